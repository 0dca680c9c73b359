"""Step control: which step an adaptive method tries next, and whether it is kept."""

import math
from abc import ABC, abstractmethod
from collections.abc import Iterator, Sequence

import numpy as np

from timestepping import rules
from timestepping.control.growth import GrowthWatch
from timestepping.control.review import Review
from timestepping.control.tolerance import Tolerance
from timestepping.door.door import Door
from timestepping.numerics.interpolation import Step
from timestepping.numerics.panels import Fit
from timestepping.numerics.times import time_margin
from timestepping.results import StepFailure


class AdaptiveStepper(ABC):
    """A method that estimates the error of each step."""

    order: int  # the estimate shrinks as the step to the power order + 1
    steps_per_attempt: int = 1
    has_history = False  # which a new step size disturbs
    solves_per_setup: float  # the work of an attempt, for each factorization that a new step size needs
    trial_state: np.ndarray  # at the end of the step just tried

    @abstractmethod
    def restart(self, t: float, u: np.ndarray, disturbed: bool) -> None:
        """Start from this state, at which the data kink, or jump if it is `disturbed`."""

    @abstractmethod
    def attempt(self, t: float, size: float) -> float:
        """Try a step of this size that ends at t, and return its error as a multiple of what is allowed."""

    @abstractmethod
    def accept(self) -> Step:
        """Keep the step just tried. Its dense output is valid until the next attempt."""

    @abstractmethod
    def best_factor(self, error: float) -> float:
        """Return the factor on the step size at which the error would be just what is allowed."""


def _shortest_start(t: float) -> float:
    return rules.SHORTEST_STEP * time_margin(t) / rules.SHORTEST_RETRY


class Controller:
    """Chooses steps that meet the tolerance, and holds each for as long as a new one would not pay.

    No step is longer than `longest`, or spans a feature of one of the `fits`.
    """

    def __init__(self, door: Door, stepper: AdaptiveStepper, tolerance: Tolerance) -> None:
        self._door, self._stepper, self._tolerance = door, stepper, tolerance
        self.fits: Sequence[Fit] = ()
        self.longest = math.inf
        self._size = 0.0
        # The first step that suited the last piece of each kind: after a jump or not, with an output or not.
        self._openings: dict[tuple[bool, bool], float] = {}
        self._regret = 0.0
        self._growth = GrowthWatch(door)

    def cross(self, t: float, u: np.ndarray, end: float, disturbed: bool) -> Iterator[Step]:
        """Yield the steps from t to the end. The data kink at t, or jump if they are `disturbed`."""
        stepper, stats, start = self._stepper, self._door.stats, t
        stepper.restart(t, u, disturbed or not self._size)
        self._tolerance.restart(t)
        is_first, kind = not self._size, (disturbed, self._tolerance.next_output(t) < end)
        if is_first or stepper.order == 1:
            wanted = self._first_size(t, u, end)
        elif disturbed:
            wanted = self._openings.get(kind) or self._first_size(t, u, end)
        else:
            wanted = self._openings.get(kind, self._size)
        if self._tolerance.open_ended and (is_first or any(self._door.scale.resting(u))):
            wanted = min(wanted, max(rules.WARY_STEP * (end - t), _shortest_start(t)))
        review = Review(self._door, t, u, end, self._tolerance.open_ended)
        while t < end:
            # Equal steps that fit the rest exactly need no extra factorization at the end.
            count = max(math.ceil((end - t) / min(wanted, self.longest) - 1e-9), 1)
            origin, size = t, (end - t) / count
            for index in range(1, count + 1):
                target = end if index == count else origin + index * size
                review.note_attempt(t, u, size if count > 1 else math.inf)
                if not all(fit.is_plain_on(t, target) for fit in self.fits):
                    wanted = size * rules.BLIND_RETRY
                    break
                try:
                    error = self._attempt(u, target, size)
                except StepFailure as cause:
                    error, review.failure = math.nan, cause
                if not error <= 1:
                    stats.rejected += stepper.steps_per_attempt
                    review.note_rejection(t, u)
                    wanted = size * self._after_rejection(error)
                    break
                step = stepper.accept()
                stats.steps += stepper.steps_per_attempt
                self._tolerance.steps_taken += 1
                review.note_acceptance()
                best = rules.SAFETY * stepper.best_factor(error)
                if t == start and not is_first:
                    self._openings[kind] = size * (min(best, rules.LARGEST_GROWTH) if self._pays(best) else 1)
                t, u = target, step.u
                factor = self._after_acceptance(best, size, count - index)
                self._size = size * factor
                yield step
                if factor != 1:
                    wanted = self._size
                    break

    def _attempt(self, u: np.ndarray, t: float, size: float) -> float:
        error = self._stepper.attempt(t, size)
        if error <= 1:
            trial = self._stepper.trial_state
            if self._growth.outruns(t, u, trial, size):
                raise StepFailure("the solution grows faster than the steps can follow")
            if self._growth.turns_negative(t, u, trial):
                raise StepFailure("an unknown that cannot be negative turned so")
            if peak := self._door.skipped_peak(t, u, trial):
                raise StepFailure(peak)
        return error

    def _first_size(self, t: float, u: np.ndarray, end: float) -> float:
        """Resolve the fastest transient that is large enough to matter."""
        tolerance, power = self._tolerance, self._stepper.order + 1
        matrices = self._door.linearize(t, u)
        transient, rate = self._door.transient(t, u, matrices)
        size = rules.FIRST_STEP * (end - t) * tolerance.rtol ** (1 / power)
        if rate and not self._door.has_faded:  # Beside a full node, the fastest one holds next to no heat.
            tolerance.foresee_decay(t + 1 / rate, 0.0, self._door.decay_rates(transient, matrices))
            error = max(tolerance.measure(transient, u + transient), 1e-30)
            size = min((self._stepper.order / rate) * error ** (-1 / power), rules.FIRST_STEP_REACH * size)
        # An unknown that is headed for zero may be allowed next to no error there, but is not there yet.
        return max(size, _shortest_start(t), rules.SHORTEST_SHARE * (end - t) / rules.SHORTEST_RETRY)

    @property
    def _cost(self) -> float:
        """The price of a new step size, in steps."""
        is_free = self._door.is_tiny and not self._stepper.has_history
        return 0.0 if is_free else self._door.setup_cost / self._stepper.solves_per_setup

    def _after_rejection(self, error: float) -> float:
        self._regret = 0.0
        if not math.isfinite(error):
            return rules.BLIND_RETRY
        return max(rules.RETRY_SAFETY * self._stepper.best_factor(error), rules.SHORTEST_RETRY)

    def _pays(self, factor: float) -> bool:
        return factor >= rules.LEAST_GROWTH or not self._cost

    def _after_acceptance(self, best: float, size: float, steps_left: int) -> float:
        factor = min(best, rules.LARGEST_GROWTH, self.longest / size)
        if not self._pays(factor):
            self._regret = 0.0
            return 1.0
        if not steps_left or not self._cost:
            return factor
        # Change once holding has wasted as much as a change costs, if enough is left to win that back.
        saving = 1 - 1 / factor
        self._regret += saving
        due = self._regret >= self._cost or factor == rules.LARGEST_GROWTH
        if not due or steps_left * saving < self._cost:
            return 1.0
        self._regret = 0.0
        return factor
