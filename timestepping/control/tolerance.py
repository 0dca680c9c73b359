"""How much error each step may make, so that the outputs meet the user's tolerance."""

import bisect
from collections.abc import Callable

import numpy as np

from timestepping import rules
from timestepping.door.door import Door
from timestepping.linear.linearization import Linearization
from timestepping.numerics.times import Grid


class Tolerance:
    """The error that a run may make, and the part of it that the next step may use."""

    def __init__(self, door: Door, rtol: float, atol: float, outputs: Grid | np.ndarray) -> None:
        self._door, self._outputs = door, outputs
        self.rtol, self.atol = rtol, atol
        self.steps_taken = 0
        self._noise: np.ndarray | None = None
        self._growth: np.ndarray | None = None
        self.restart()

    def restart(self) -> None:
        """Forget what was foreseen."""
        self._discount = np.ones(self._door.system.fields)
        self._forgetting = 1.0

    @property
    def share(self) -> float:
        """The next step's part of the tolerance."""
        return self._forgetting / (self.steps_taken + rules.FIRST_SHARES)

    def relative(self, share: float) -> float:
        """Return this share of the tolerance, as a part of the solution's range."""
        return share * self.rtol * float(self._discount.min())

    def measure(self, error: np.ndarray, u: np.ndarray, share: float) -> float:
        """Return the size of an error, as a multiple of this share of the tolerance."""
        scale, error = self._door.scale, error * self._door.emphasis
        unit = scale.tolerance(u, share * self.rtol, share * self.atol)
        if self._noise is not None:
            unit = unit + self._noise
        if self._discount.max() == 1:
            return scale.norm(error, unit)
        # An error in the mean is heat gained or lost, which diffusion never removes.
        return max(scale.norm(error, unit * self._discount), scale.mean(error, unit))

    def allow_for_noise(self, t: float, u: np.ndarray, response: Callable[[np.ndarray], np.ndarray]) -> None:
        """Allow an error in proportion to the step's `response` to a load that is no more exact than that."""
        door = self._door
        if door.system.noisy:
            change = response(door.system.noisy_load(door.inside(t), u))
            self._noise = rules.DATA_NOISE * door.reduce.norm(
                door.scale.weigh(change, np.ones(door.system.fields))[0]
            )

    def foresee_growth(
        self, t: float, u: np.ndarray, velocity: np.ndarray, linearization: Linearization | None
    ) -> None:
        """Weigh errors by how much a reaction will amplify them, as ahead of a front or before ignition.

        An error grows at the local rate g until the run ends, or until the solution there, whose distance
        from the unstable state is about |u'| / g, has crossed its range.
        """
        door = self._door
        if door.structure.diffusive and linearization:
            rates = door.local_rates(t, u, linearization)
            self._growth = rates if rates is not None and door.reduce.any(rates > 0) else None
        door.amplification = 1.0
        if self._growth is not None:
            by_time = np.exp(self._growth * (self._outputs[len(self._outputs) - 1] - t))
            span = door.scale.spread(door.scale.span(u))
            by_range = self._growth * span / np.abs(velocity)
            headroom = door.scale.tolerance(u, self.share * self.rtol) / door.scale.tolerance(u, 0)
            largest = max(rules.AMPLIFIED_NOISE * headroom.min(), 1)
            door.amplification = np.clip(np.fmin(by_time, by_range), 1, largest)

    def foresee_decay(self, t: float, error: np.ndarray, linearization: Linearization | None) -> None:
        """Allow for the smoothing of an error at time t, from its decay rate λ in each field.

        Without this discount, most steps after a shock would go into instants that no output shows.
        """
        self.restart()
        door, (start, end) = self._door, self._door.window
        if not door.structure.diffusive or linearization is None:
            return
        error = door.without_tallies(door.without_fixed(error))
        error = error / (door.reduce.max(np.abs(error)) or 1.0)
        by_field = door.scale.by_field(
            np.array([error, *(linearization.apply(a, 1 - a, error) for a in (0, 1))])
        )
        stiffness, mass = door.reduce.inner(by_field[0], by_field[1:]).real
        rate = stiffness / np.where(mass > 0, mass, np.inf)
        self._forgetting = float(np.clip(rate.min() * (t - start), 1, rules.MOST_FORGETTING))
        seen = min(self._outputs[min(bisect.bisect_left(self._outputs, t), len(self._outputs) - 1)], end)
        decay = (
            np.maximum(np.minimum(rate, rules.FASTEST_DECAY / (t - start)) * (seen - t), 1)
            ** rules.SMOOTHING_POWER
        )
        largest = rules.LARGEST_ERROR / (self.share * self.rtol)
        self._discount = np.minimum(decay, max(largest, 1))
