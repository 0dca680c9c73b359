"""Newton's method for the implicit equations of a step."""

from collections.abc import Callable
from contextlib import suppress

import numpy as np

from timestepping import rules
from timestepping.door.door import Door
from timestepping.engines.damped_newton import damped_newton, persist
from timestepping.engines.implicit import Implicit, Inverse
from timestepping.linear.linearization import Linearization
from timestepping.numerics.reductions import Reductions
from timestepping.results import StepFailure
from timestepping.systems.base import Terms


class Newton:
    """Solves one step's equations after another, keeping a factorization for as long as that pays."""

    def __init__(self, door: Door, terms: Terms) -> None:
        self._door = door
        self._constant = door.structure.is_constant(terms)
        self._linear = door.structure.is_linear(terms) and door.structure.constant_mass
        # What is left undone in a peak, or in an equation without a mass term, no later step can mend.
        self._is_forgiving = door.structure.linear_mass and not door.structure.singular_mass
        self.inverse: Inverse | None = None
        self._shift = 0.0
        self._kept: list[tuple[float, Inverse]] = []
        self._fewest_iterations = self._wasted_iterations = 0
        self._rate = 1.0
        self.linearization: Linearization | None = None

    def solve(self, implicit: Implicit, guess: np.ndarray, tolerance: float) -> np.ndarray:
        """Solve to a share of the solution's range, with fresh matrices if the old ones fail."""
        if self._constant:
            if self.inverse is None or implicit.shift != self._shift:
                self._refresh(implicit, guess)
            assert self.inverse is not None
            return guess - self.inverse(implicit.residual(guess))
        if self._linear and (exact := implicit.linear_inverse(guess)):
            (self.inverse, self.linearization), self._shift = exact, implicit.shift
            return guess - self.inverse(implicit.residual(guess))
        if self._wasted_iterations < rules.WASTE_BEFORE_REFRESH * self._door.setup_cost:
            try:
                if self._finds_inverse(implicit):
                    return self._iterate(implicit, guess, tolerance)
            except StepFailure:
                pass
        self._refresh(implicit, guess)
        try:
            return self._iterate(implicit, guess, tolerance)
        except StepFailure:
            if self._door.structure.fading_mass:
                with suppress(StepFailure):
                    return damped_newton(implicit, guess, rules.FADING_ITERATIONS, tolerance)
            self.inverse = None
            raise

    def insist(
        self, implicit: Implicit, guess: np.ndarray, safe_guess: Callable[[], np.ndarray]
    ) -> np.ndarray:
        """Solve to full accuracy where no shorter step can be taken instead."""
        try:
            return self.solve(implicit, guess, rules.FULL_ACCURACY)
        except StepFailure:
            if self._constant:
                raise
        return persist(implicit, safe_guess())

    def _finds_inverse(self, implicit: Implicit) -> bool:
        """Take up factors of the old matrices that suit this step, or make them where that is nearly free."""
        if self.inverse is None or self.linearization is None:
            return False
        if implicit.shift == self._shift:
            return True
        if self._door.is_tiny and self._rate < rules.TRUSTED_RATE:
            self.inverse, self._shift = implicit.inverse(self.linearization), implicit.shift
            self._kept.clear()
            return True
        for shift, inverse in reversed(self._kept):
            if abs(implicit.shift - shift) <= rules.SIMILAR_SHIFT * abs(shift):
                self._rate = self._rate if inverse is self.inverse else 1.0
                self.inverse, self._shift = inverse, shift
                return True
        return False

    def _refresh(self, implicit: Implicit, u: np.ndarray) -> None:
        # Old factors serve again after the next jump, unless they were poor.
        # Others go first, to make room.
        is_sound = self.inverse is not None and self._rate < rules.TRUSTED_RATE and not self._constant
        spare = self.linearization.most_solvers - 1 if self.linearization and is_sound else 0
        self.inverse, self._kept = None, self._kept[max(len(self._kept) - spare, 0) :]
        linearization = self.linearization = implicit.linearize(u)
        self.inverse, self._shift = implicit.inverse(linearization), implicit.shift
        self._kept.append((self._shift, self.inverse))
        self._fewest_iterations, self._wasted_iterations = rules.MOST_ITERATIONS, 0
        self._rate = 1.0

    def _iterate(self, implicit: Implicit, u: np.ndarray, tolerance: float) -> np.ndarray:
        """Run simplified Newton with Anderson's acceleration."""
        assert self.inverse is not None
        scale = self._door.scale
        mixer, emphasis = _Anderson(self._door.reduce), self._door.emphasis
        previous, rate, resting = np.inf, 0.0, 0
        for iteration in range(1, rules.MOST_ITERATIONS + 1):
            correction = -self.inverse(implicit.residual(u))
            if iteration <= 2 or resting:
                reached = u + correction
                span, unit = scale.span(reached), scale.tolerance(reached, tolerance)
                # A field that has only now been stirred by another shows nothing yet of the rate.
                resting, before = sum(scale.resting(reached)), resting
                previous, rate = (np.inf, 0.0) if resting < before else (previous, rate)
            size = scale.norm(correction * emphasis, unit)
            stalled = size > rules.STALLED_RATE * previous and scale.norm(correction, span) < rules.ROUND_OFF
            rate = max(rate, size / previous)
            if previous < np.inf:
                self._rate = max(rate, rules.BEST_RATE)
                # A large part that has settled at once hides the rate of a small one, and given steps have no
                # estimate that would notice.
                feared = max(rate, (tolerance <= rules.FULL_ACCURACY) / rules.UNTRUSTED_MARGIN)
                remaining = size * feared / (1 - rate) if rate < 1 else np.inf
            else:
                self._rate *= rules.RATE_AGEING
                trusted = iteration == 1 and self._rate < rules.TRUSTED_RATE and self._is_forgiving
                remaining = size * (self._rate if trusted else rules.UNTRUSTED_MARGIN)
            if stalled or (remaining <= 1 and self._hidden_heat(implicit, u, correction, tolerance) <= 1):
                self._fewest_iterations = min(self._fewest_iterations, max(iteration, 2))
                self._wasted_iterations += max(iteration - self._fewest_iterations, 0)
                return u + correction
            if not size < previous:
                break
            previous = size
            u = u + correction
            if iteration > 2 or not self._door.is_tiny:  # There, mixing costs as much as an iteration.
                u = mixer.next(u, scale.weigh(correction * emphasis, span).ravel())
        raise StepFailure(implicit.failure)

    def _hidden_heat(
        self, implicit: Implicit, u: np.ndarray, correction: np.ndarray, tolerance: float
    ) -> float:
        """Measure the heat that a correction moves beyond what M foresaw, as at a peak of capacity."""
        door = self._door
        if door.structure.linear_mass:
            return 0.0
        assert self.linearization is not None
        t, worst, unit = implicit.t, 0.0, door.scale.tolerance(u + correction, rules.HEAT_SHARE * tolerance)
        for state, change in zip(np.atleast_2d(u), np.atleast_2d(correction), strict=True):
            heat = door.mass(t, state + change) - door.mass(t, state)
            worst = max(worst, door.heat_norm(heat - self.linearization.apply(1, 0, change), unit))
        return worst


class _Anderson:
    """Anderson's acceleration: the mix of recent iterates whose corrections cancel best."""

    def __init__(self, reduce: Reductions) -> None:
        self._reduce = reduce
        self._iterates: list[np.ndarray] = []
        self._corrections: list[np.ndarray] = []

    def next(self, iterate: np.ndarray, correction: np.ndarray) -> np.ndarray:
        iterates, corrections = (
            self._iterates[-rules.ANDERSON_MEMORY :],
            self._corrections[-rules.ANDERSON_MEMORY :],
        )
        self._iterates, self._corrections = [*iterates, iterate], [*corrections, correction]
        if not iterates:
            return iterate
        changes = correction - np.array(corrections)
        lengths = self._reduce.norm(changes)
        if not (np.isfinite(lengths).all() and lengths.all()):
            return iterate
        changes /= lengths[:, None]
        gram, aim = (self._reduce.products(changes, other).conj() for other in (changes, correction))
        mix = aim if len(aim) == 1 else np.linalg.lstsq(gram, aim, rcond=1e-12)[0]
        return iterate - (mix / lengths).dot((iterate - np.array(iterates)).reshape(len(mix), -1)).reshape(
            iterate.shape
        )
