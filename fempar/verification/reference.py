"""A run on the same mesh whose error in time is negligible."""

from collections.abc import Sequence

import numpy as np

from fempar.posing.base import Solvable
from fempar.solving.entry import solve
from fempar.verification.norms import Meter, Norm, field_ranges
from timestepping import IntegrationError
from timestepping.methods import Radau
from timestepping.running import FULL_ACCURACY
from timestepping.systems import Terms

# Radau's stages and rtol. Neighbours differ in both, so they cannot agree by taking the same steps.
_RUNGS = ((3, 1e-6), (5, 1e-8), (7, 1e-10), (5, 1e-12), (7, 1e-13))
# The range is sampled at these shares of the span, whichever times the norm looks at.
_SAMPLES = np.arange(9) / 8
_EPSILON = float(np.finfo(float).eps)


class Reference:
    """The solution at the times of runs with equal steps, as accurate as the errors to be measured ask.

    Its own error is bounded by its distance from the run before it, which is far less accurate.
    """

    def __init__(
        self,
        problem: Solvable,
        span: tuple[float, float],
        counts: Sequence[int],
        norm: Norm,
        breaks: Sequence[float],
    ) -> None:
        self._problem, self._span, self._norm, self._breaks = problem, span, norm, breaks
        # Division rounds equal fractions to the same number, so the grids merge exactly.
        self._shares = np.unique(np.concatenate([_SAMPLES, *map(self._shares_of, counts)]))
        self._times = np.clip(span[0] + self._shares * (span[1] - span[0]), *span)
        self._rungs = list(_RUNGS)
        self._rougher, self._states = self._climb(), self._climb()
        system, initial = problem.assemble(span[0])
        matrices = system.matrices(span[0], initial, Terms.A) if norm.kind == "energy" else None
        # Where each step iterates, what Newton's method leaves undone adds up over a few steps.
        self._least = 0.0 if system.structure.is_constant() else 3 * FULL_ACCURACY
        space = problem._space
        self.meter = Meter(space, norm, field_ranges(self._states, space.size), matrices)

    def times(self, steps: int) -> np.ndarray:
        """Return the times at which the norm looks at a run of so many steps."""
        return self._times[self._rows(steps)]

    def states(self, steps: int) -> np.ndarray:
        """Return the states at those times."""
        return self._states[self._rows(steps)]

    def uncertainty(self, steps: int) -> float:
        """Bound what cannot be told from zero at those times: its own error, and the noise of any run."""
        states = self.states(steps)
        noise = 4 * _EPSILON * np.abs(states) * np.random.default_rng(0).choice([-1, 1], states.shape[1])
        changes = (states - self._rougher[self._rows(steps)], noise)
        step = (self._span[1] - self._span[0]) / steps
        return max(self._least, *(self.meter(change, self.times(steps), step=step) for change in changes))

    def improve(self) -> bool:
        """Solve again more accurately, and tell whether that was possible and of any use."""
        if not self._rungs or self._rungs[0][1] < self._least / 10:
            return False
        self._rougher, self._states = self._states, self._climb()
        return True

    def _climb(self) -> np.ndarray:
        stages, rtol = self._rungs.pop(0)
        try:
            return solve(
                self._problem,
                self._span,
                method=Radau(stages),
                rtol=rtol,
                t_eval=self._times,
                breaks=self._breaks,
            ).u
        except IntegrationError as error:
            error.add_note(f"This was the study's reference run, with rtol={rtol:g}.")
            raise

    def _shares_of(self, steps: int) -> np.ndarray:
        return np.arange(1, steps + 1) / steps if self._norm.needs_every_step else np.ones(1)

    def _rows(self, steps: int) -> np.ndarray:
        return np.searchsorted(self._shares, self._shares_of(steps))
