"""A run on the same mesh whose error in time is negligible."""

from collections.abc import Iterable

import numpy as np

from fempar.verification.subjects import Subject
from timestepping import IntegrationError
from timestepping.methods import Radau

# Radau's stages and rtol. Neighbours differ in both, so they cannot agree by taking the same steps.
_RUNGS = ((3, 1e-6), (5, 1e-8), (7, 1e-10), (5, 1e-12), (7, 1e-13))
# The range is sampled at so many even times, whichever ones the norm looks at.
_SAMPLES = 9


class Reference:
    """The solution at the times of a study's runs, as accurate as the errors to be measured ask.

    Its own error is bounded by its distance from the run before it, which is far less accurate.
    """

    def __init__(self, subject: Subject, times: Iterable[np.ndarray]) -> None:
        self._subject, self._rung = subject, 1
        self._times = np.zeros(0)
        self.even_times = np.linspace(*subject.span, _SAMPLES)
        self.cover([self.even_times, *times])
        self.samples = self._states

    def cover(self, times: Iterable[np.ndarray]) -> None:
        """Get ready to be asked for these times too."""
        merged = np.unique(np.concatenate([self._times, *times]))
        if len(merged) > len(self._times):
            self._times = merged
            self._rougher, self._states = self._solve(self._rung - 1), self._solve(self._rung)

    def states(self, times: np.ndarray) -> np.ndarray:
        """Return the states at some of its times."""
        return self._states[np.searchsorted(self._times, times)]

    def doubts(self, times: np.ndarray) -> np.ndarray:
        """Return how far the less accurate run is from those."""
        rows = np.searchsorted(self._times, times)
        return self._states[rows] - self._rougher[rows]

    def improve(self) -> bool:
        """Solve again more accurately, and tell whether that was possible."""
        if self._rung + 1 == len(_RUNGS):
            return False
        self._rung += 1
        self._rougher, self._states = self._states, self._solve(self._rung)
        return True

    def _solve(self, rung: int) -> np.ndarray:
        stages, rtol = _RUNGS[rung]
        try:
            return self._subject.run(
                self._subject.span, method=Radau(stages), rtol=rtol, t_eval=self._times
            ).u
        except IntegrationError as error:
            error.add_note(f"This was the study's reference run, with rtol={rtol:g}.")
            raise
