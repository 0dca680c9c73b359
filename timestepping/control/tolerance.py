"""How much error each step may make, so that the outputs meet the user's tolerance."""

import bisect
from collections.abc import Callable

import numpy as np

from timestepping import rules
from timestepping.door.door import Door
from timestepping.numerics.times import Grid


class Tolerance:
    """The error that a run may make, and the part of it that the next step may use."""

    def __init__(self, door: Door, rtol: float, atol: float, outputs: Grid | np.ndarray) -> None:
        self._door, self._outputs = door, outputs
        self.rtol, self.atol = rtol, atol
        self.steps_taken = 0
        self._noise = [0.0] * door.system.fields
        self._shapes: np.ndarray | None = None
        self._watched: np.ndarray | None = None
        self.restart()

    def restart(self, t: float | None = None) -> None:
        """Forget what was foreseen, at a time when the solution is disturbed."""
        self._discounts = [1.0] * self._door.system.fields
        self._forgetting, self._fading = 1.0, 0.0
        self._since = self._door.window[0] if t is None else t

    @property
    def share(self) -> float:
        """The next step's part of the tolerance."""
        return self._forgetting / (self.steps_taken + rules.FIRST_SHARES)

    @property
    def relative(self) -> float:
        """That part of the tolerance, as a part of the solution's range."""
        return max(self.share, self._fading) * self.rtol * min(self._discounts)

    def measure(self, error: np.ndarray, u: np.ndarray, overestimate: float = 1.0) -> float:
        """Return the size of an error, as a multiple of the allowance and of how much it is overestimated."""
        scale, error = self._door.scale, error * self._door.emphasis
        lasting = min(self.share * overestimate, rules.LARGEST_SHARE)
        fading = max(min(max(self.share, self._fading) * overestimate, rules.LARGEST_SHARE), self._fading)
        units = np.array(
            [
                (max(lasting * whole, noise) + extra, (max(fading * whole, noise) + extra) * discount)
                for (span, noise), extra, discount in zip(
                    scale.spans_and_noises(u), self._noise, self._discounts, strict=True
                )
                for whole in [self.rtol * span + self.atol]
            ]
        )
        size = scale.norm(error, units[:, 1])
        if fading == lasting and max(self._discounts) == 1:
            return size
        # An error in the mean is heat gained or lost, which diffusion never removes.
        return max(
            size,
            scale.projection(error, units[:, 0] * (rules.L if self._shapes is not None else 1), self._shapes),
        )

    def watch_shapes(self, u: np.ndarray) -> None:
        """Let an error count as lasting where it has the shape of this state, or of its change since the last."""
        self._shapes = self._door.scale.shapes(
            [u] if self._watched is None else [u, u - self._watched][: rules.NS]
        )
        self._watched = u

    def measure_steps(
        self, errors: np.ndarray, decays: np.ndarray, states: np.ndarray, overestimate: float
    ) -> np.ndarray:
        """Measure the errors (steps, probes, unknowns) of the next steps, given λ h for each."""
        scale, reduce = self._door.scale, self._door.reduce
        weighted = scale.weigh(errors, scale.tolerance(states, self.rtol, self.atol)).reshape(
            len(errors), -1, scale.field_size
        )
        shares = 1 / (self.steps_taken + rules.FIRST_SHARES + np.arange(len(errors)))
        shares = np.maximum(shares, rules.FADING_SHARE * np.minimum(decays, 1))
        return reduce.norm(weighted).max(axis=1) / np.minimum(shares * overestimate, rules.LARGEST_SHARE)

    def allow_for_noise(self, t: float, u: np.ndarray, response: Callable[[np.ndarray], np.ndarray]) -> None:
        """Allow an error in proportion to the step's `response` to a load that is no more exact than that."""
        door = self._door
        if door.system.noisy:
            change = response(door.system.noisy_load(door.inside(t), u))
            sizes = door.reduce.norm(door.scale.weigh(change, np.ones(door.system.fields))[0])
            self._noise = (rules.DATA_NOISE * sizes).tolist()

    def foresee_growth(self, t: float, u: np.ndarray, velocity: np.ndarray, rates: np.ndarray | None) -> None:
        """Weigh errors by how much a reaction will amplify them, as ahead of a front or before ignition.

        An error grows at the local rate g until the run ends, or until the solution there, whose distance
        from the unstable state is about |u'| / g, has crossed its range.
        """
        door = self._door
        door.amplification = 1.0
        if door.structure.diffusive and rates is not None and door.reduce.any(rates > 0):
            by_time = np.exp(rates * (self._outputs[len(self._outputs) - 1] - t))
            by_range = rates * door.scale.spread(door.scale.span(u)) / np.abs(velocity)
            headroom = door.scale.tolerance(u, self.share * self.rtol) / door.scale.tolerance(u, 0)
            largest = max(rules.AMPLIFIED_NOISE * headroom.min(), 1)
            door.amplification = np.clip(np.fmin(by_time, by_range), 1, largest)

    def foresee_decay(self, t: float, h: float, rates: list[float] | None, most: float | None = None) -> None:
        """Allow for the smoothing of the error of a step to t, from its decay rate λ in each field.

        Without this discount, most steps after a shock would go into instants that no output shows.
        """
        door, age = self._door, t - self._since
        if not door.structure.diffusive or rates is None:
            return
        self._forgetting = min(max(1, min(rates) * age), rules.MOST_FORGETTING)
        self._fading = (most or rules.FADING_SHARE) * min(min(rates) * h * rules.D, 1)
        seen = float(self._outputs[min(bisect.bisect_right(self._outputs, t - h), len(self._outputs) - 1)])
        largest = max(rules.LARGEST_ERROR / (max(self.share, self._fading) * self.rtol), 1)
        self._discounts = [
            min(max(1, min(rate, rules.FASTEST_DECAY / age) * (seen - t)) ** rules.SMOOTHING_POWER, largest)
            for rate in rates
        ]
