"""How much error each step may make, so that the outputs meet the user's tolerance."""

import bisect
import weakref

import numpy as np

from timestepping.equations import Equations
from timestepping.linear.linearization import Linearization
from timestepping.schedule import Grid

# However fast an error decays, it must stay small enough to behave linearly.
_LARGEST_ERROR = 3e-3
_LARGEST_DISCOUNT = 1000.0
_MOST_FORGETTING = 5.0
_LARGEST_AMPLIFICATION = 1e6


class Tolerance:
    """The error that a run may make, and the part of it that the next step may use."""

    def __init__(self, equations: Equations, rtol: float, atol: float, outputs: Grid | np.ndarray) -> None:
        self._equations, self._outputs = equations, outputs
        self.rtol, self.atol = rtol, atol
        self.steps_taken = 0
        self._growth: np.ndarray | None = None
        self._growth_of: weakref.ref[Linearization] | None = None
        self.restart()

    def restart(self) -> None:
        """Forget what was foreseen."""
        self._discount = np.ones(self._equations.dynamics.fields)
        self._forgetting = 1.0

    @property
    def share(self) -> float:
        """The next step's part. Such parts sum to the logarithm of the number of steps, whatever that is."""
        return self._forgetting / (self.steps_taken + 15)

    def relative(self, share: float) -> float:
        """Return this share of the tolerance, as a part of the solution's range."""
        return share * self.rtol * float(self._discount.min())

    def measure(self, error: np.ndarray, u: np.ndarray, share: float) -> float:
        """Return the size of an error, as a multiple of this share of the tolerance."""
        scale, error = self._equations.scale, error * self._equations.emphasis
        unit = scale.tolerance(u, share * self.rtol, share * self.atol)
        if self._discount.max() == 1:
            return scale.norm(error, unit)
        # An error in the mean is heat gained or lost, which diffusion never removes.
        return max(scale.norm(error, unit * self._discount), scale.mean(error, unit))

    def foresee_growth(
        self, t: float, u: np.ndarray, velocity: np.ndarray, linearization: Linearization | None
    ) -> None:
        """Weigh errors by how much a reaction will amplify them, as ahead of a front or before ignition.

        An error grows at the local rate g until the run ends, or until the solution there, whose distance
        from the unstable state is about |u'| / g, has crossed its range.
        """
        equations = self._equations
        if linearization is not None and not (self._growth_of and self._growth_of() is linearization):
            gain = equations.dynamics.local_growth(equations.inside(t), u)
            self._growth = None if gain is None or gain.max() <= 0 else gain / linearization.mass.diagonal()
            self._growth_of = weakref.ref(linearization)
        equations.amplification = 1.0
        if self._growth is not None:
            by_time = np.exp(self._growth * (self._outputs[len(self._outputs) - 1] - t))
            span = equations.dynamics.spread(equations.scale.span(u))
            by_range = self._growth * span / np.abs(velocity)
            # Round-off must not be amplified into an error that no step could meet.
            headroom = equations.scale.tolerance(u, self.share * self.rtol) / equations.scale.tolerance(u, 0)
            largest = np.clip(0.01 * headroom.min(), 1, _LARGEST_AMPLIFICATION)
            equations.amplification = np.clip(np.fmin(by_time, by_range), 1, largest)

    def foresee_decay(self, t: float, error: np.ndarray, linearization: Linearization | None) -> None:
        """Allow for the smoothing of an error at time t, from its decay rate λ in each field.

        Errors that die within the time already crossed do not add up over all of its steps, so each may be
        larger. And just after a shock, errors lie in a thin layer and have no mean. They shrink at least as
        (λ τ)^(-3/4) in the time τ to the next output. Without that discount, most steps would go into the
        first instants, which no output shows.
        """
        self.restart()
        dynamics, (start, end) = self._equations.dynamics, self._equations.window
        if not dynamics.diffusive or linearization is None:
            return
        error = self._equations.without_fixed(error / (np.abs(error).max() or 1.0))
        stiffness, mass = (
            np.vecdot(error.reshape(dynamics.fields, -1), product.reshape(dynamics.fields, -1)).real
            for product in (linearization.apply(0, 1, error), linearization.apply(1, 0, error))
        )
        rate = stiffness / np.where(mass > 0, mass, np.inf)
        self._forgetting = float(np.clip(rate.min() * (t - start), 1, _MOST_FORGETTING))
        seen = min(self._outputs[min(bisect.bisect_left(self._outputs, t), len(self._outputs) - 1)], end)
        decay = np.maximum(np.minimum(rate, 5 / (t - start)) * (seen - t), 1) ** 0.75
        largest = min(_LARGEST_DISCOUNT, _LARGEST_ERROR / (self.share * self.rtol))
        self._discount = np.minimum(decay, max(largest, 1))
