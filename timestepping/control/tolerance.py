"""How much error each step may make, so that the outputs meet the user's tolerance."""

import bisect
import math
from collections.abc import Callable

import numpy as np

from timestepping import rules
from timestepping.door.door import Door
from timestepping.numerics.times import Grid, time_margin


class Tolerance:
    """The error that a run may make, and the part of it that the next step may use.

    If the run is `open_ended`, any instant may turn out to be its last output.
    """

    def __init__(
        self, door: Door, rtol: float, atol: float, outputs: Grid | np.ndarray, open_ended: bool = False
    ) -> None:
        self._door, self._outputs, self.open_ended = door, outputs, open_ended
        self.rtol, self.atol = rtol, atol
        self.steps_taken = 0
        self.as_a_burst = 0.0  # the latest error, in the larger allowance for one that does not recur
        self._noise: np.ndarray | None = None
        self._presence: np.ndarray | float = 1.0
        self.restart()

    def restart(self, t: float | None = None) -> None:
        """Forget what was foreseen, at a time when the solution is disturbed."""
        self._rates, self._discounts = [0.0] * self._door.system.fields, [1.0] * self._door.system.fields
        self._forgetting, self._fading, self._power = 1.0, 0.0, 0.0
        self._since = self._door.window[0] if t is None else t

    @property
    def share(self) -> float:
        """The next step's part of the tolerance."""
        return self._forgetting / (self.steps_taken + rules.FIRST_SHARES)

    @property
    def relative(self) -> float:
        """That part of the tolerance, as a part of the solution's range."""
        return max(self.share, self._fading) * self.rtol * min(self._discounts)

    def measure(
        self, error: np.ndarray, u: np.ndarray, overestimate: float = 1.0, heat: np.ndarray | None = None
    ) -> float:
        """Return the size of an error, as a multiple of the allowance and of how much it is overestimated.

        Its mean is taken from `heat`, the rise that its heat would make, if that is given.
        """
        scale, error = self._door.scale, error * (self._door.emphasis * self._presence)
        lasting = min(self.share * overestimate, rules.LARGEST_SHARE)
        fading = max(min(max(self.share, self._fading) * overestimate, rules.LARGEST_SHARE), self._fading)
        unit = self._allowance(u, lasting)
        size = scale.norm(
            error, (unit if fading == lasting else self._allowance(u, fading)) * self._discounts
        )
        # An error in the mean is heat gained or lost, which diffusion never removes.
        kept = scale.mean(error if heat is None else heat, unit)
        self.as_a_burst = max(size * max(fading / rules.ROUGH_SHARE, 1 / rules.BURST), kept / rules.BURST)
        return max(size, kept)

    def _allowance(self, u: np.ndarray, share: float) -> np.ndarray:
        allowed = self._door.scale.tolerance(u, self.rtol, self.atol, share)
        return allowed if self._noise is None else allowed + self._noise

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
            self._noise = rules.DATA_NOISE * door.scale.sizes(change)

    def foresee_growth(self, t: float, u: np.ndarray, velocity: np.ndarray, rates: np.ndarray | None) -> None:
        """Weigh errors by how much a reaction will amplify them, as ahead of a front or before ignition.

        An error grows at the local rate g until the run ends, or until the solution there, whose distance
        from the unstable state is about |u'| / g, has crossed its range.
        """
        door = self._door
        door.amplification = 1.0
        self._presence = door.presence(t, u) if door.structure.fading_mass else 1.0
        if door.structure.diffusive and rates is not None and door.reduce.any(rates > 0):
            by_time = np.exp(rates * (self._outputs[len(self._outputs) - 1] - t))
            by_range = rates * door.scale.spread(door.scale.span(u)) / np.abs(velocity)
            headroom = door.scale.tolerance(u, self.share * self.rtol) / door.scale.tolerance(u, 0)
            largest = max(rules.AMPLIFIED_NOISE * headroom.min(), 1)
            door.amplification = np.clip(np.fmin(by_time, by_range), 1, largest)

    def foresee_decay(
        self, t: float, h: float, rates: list[float] | None, power: float | None = None, rough: bool = False
    ) -> None:
        """Allow for the smoothing of the error of a step to t, from its decay rate λ in each field.

        Without this discount, most steps after a shock would go into instants that no output shows.
        Errors are `rough` where they come from nodes that pass a kink, which disturbs the solution anew.
        """
        door, age = self._door, t - self._since
        if door.has_faded:
            # u jumps as a node fills up, so there it counts only by its heat, or by the length of the step.
            self._presence = np.clip(self._presence, h / (door.window[1] - door.window[0]), 1)
        if not door.structure.diffusive or rates is None:
            return
        self._forgetting = min(max(1, min(rates) * age), rules.MOST_FORGETTING)
        most, e_folds = (rules.ROUGH_SHARE, rules.ROUGH_E_FOLDS) if rough else (rules.FADING_SHARE, 1)
        self._fading = most * min(min(rates) * h / e_folds, 1)
        fastest = math.inf if rough else rules.FASTEST_DECAY / age
        self._power = rules.SMOOTHING_POWER if power is None else power
        self._rates = [min(rate, fastest) for rate in rates]
        self._discounts = self._discounts_for(t, h)

    def tightening(self, t: float, h: float) -> float:
        """Return by what factor the allowance will shrink in a step from t, which is nearer to an output."""
        return max(min(self._discounts) / min(self._discounts_for(t + h, h)), 1)

    def _discounts_for(self, t: float, h: float) -> list[float]:
        wait = 0.0 if self.open_ended else self.next_output(t - h) - t
        largest = max(rules.LARGEST_ERROR / (max(self.share, self._fading) * self.rtol), 1)
        return [min(max(1, rate * wait) ** self._power, largest) for rate in self._rates]

    def next_output(self, t: float) -> float:
        """Return the first output time after t, or else the last."""
        return float(
            self._outputs[
                min(bisect.bisect_right(self._outputs, t + 2 * time_margin(t)), len(self._outputs) - 1)
            ]
        )
