"""One method's runs in a study in time, and the share that other methods had in them."""

import sys
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from fempar.verification.findings import Remark
from fempar.verification.spacing import USUAL_STEPS, Spacing, block_of
from fempar.verification.subjects import Subject
from timestepping import IntegrationError
from timestepping.methods import Method

# A default study goes on doubling until so many runs are the method's own, which gives two orders.
_OWN_RUNS = 3
_MOST_RUNS = 10
_DAMPED = Remark(
    "damped start",
    "The data are rough, so another method took the first steps to damp them. An order beside such a "
    'row is not that of the plain scheme; give start="plain" to see that.',
)


def warmed(run: Callable[[], Any], is_cold: bool = False) -> Any:
    """Return a run free of one-off costs: a second one, if the first built tables or imported anything."""
    modules, result = len(sys.modules), run()
    return run() if is_cold or len(sys.modules) > modules else result


def too_few_steps(count: int, substituted: int) -> Remark | None:
    """Return the remark on a run that is mostly another method's."""
    note = (
        f"The starting method took {substituted} of {count} steps, so the error is not that of the method "
        "under study. Take more steps."
    )
    return Remark("too few steps", note, hides_order=True) if 2 * substituted > count else None


@dataclass(frozen=True)
class Trial:
    """One run: its states at the times that the norm looks at, or None if it failed."""

    count: int
    times: np.ndarray
    states: np.ndarray | None
    seconds: float
    remarks: tuple[Remark, ...]


class Trials:
    """Runs a method with several numbers of steps."""

    def __init__(
        self, subject: Subject, spacing: Spacing, method: Method, start: Any, every_step: bool
    ) -> None:
        self.method, self._subject, self._spacing = method, subject, spacing
        self._start, self._every_step = start, every_step
        self._is_warm = False
        self._is_damped: dict[tuple[int, bool], bool] = {}
        self._too_few = 0
        self.failure: IntegrationError | None = None

    def each(self, counts: list[int] | None) -> Iterator[Trial]:
        """Yield a run for each number of steps, or for the default ones."""
        if counts is not None:
            yield from map(self._trial, counts)
            return
        for doublings in range(_MOST_RUNS):
            if doublings >= max(len(USUAL_STEPS), self._too_few + _OWN_RUNS):
                return
            yield self._trial(self._spacing.usual_count(self.method, doublings))

    def scatter(self, trial: Trial) -> np.ndarray:
        """Measure a run's round-off, by two more whose steps are shorter in their last digits alone.

        That changes how everything is rounded. The second difference cancels all else that it changes.
        """
        nudge = 2 * np.spacing(np.abs(self._subject.span).max())
        near, far = (self._run(trial.count, self._start, shift).u for shift in (nudge, 2 * nudge))
        return ((trial.states - near) - (near - far)) / np.sqrt(6)

    def _times(self, count: int) -> np.ndarray:
        return self._spacing.ends(count)[0 if self._every_step else -1 :]

    def _run(self, count: int, start: Any, shortened: float = 0.0) -> Any:
        first, last = self._subject.span

        def moved(times: np.ndarray) -> np.ndarray:
            return times - shortened * ((times - first) / (last - first))

        steps = moved(self._spacing.ends(count)) if self._spacing.is_graded else count
        options = {"method": self.method, "steps": steps, "t_eval": moved(self._times(count)), "start": start}
        return self._subject.run((first, last - shortened), **options)

    def _trial(self, count: int) -> Trial:
        try:
            run = warmed(lambda: self._run(count, self._start), is_cold=not self._is_warm)
        except IntegrationError as error:
            self.failure = error
            failed = Remark("failed", f"With {count} steps: {error}", hides_order=True)
            return Trial(count, self._times(count), None, np.nan, (failed,))
        self._is_warm |= run.stats.substituted < count
        remarks = tuple(self._remarks(count, run.stats.substituted))
        return Trial(count, self._times(count), run.u, run.stats.seconds, remarks)

    def _remarks(self, count: int, substituted: int) -> Iterator[Remark]:
        if remark := too_few_steps(count, substituted):
            self._too_few += 1
            yield remark
        is_partial = self._spacing.has_partial_block(self.method, count)
        if substituted and self._start is None and self._has_damped(count, substituted, is_partial):
            yield _DAMPED
        if is_partial:
            size, lead = block_of(self.method)
            note = (
                f"A block advances {size} steps, and another method takes those left over at the end or "
                f"before a break. Choose {f'{lead} more than ' * bool(lead)}a multiple of {size} steps, "
                "between any two breaks too, or leave steps out."
            )
            yield Remark("partial block", note, costs_order=True)
        if substituted:
            yield Remark(f"{substituted} substituted")

    def _has_damped(self, count: int, substituted: int, is_partial: bool) -> bool:
        """Tell whether a plain start substitutes fewer steps. Runs that substitute alike share the answer."""
        if (key := (substituted, is_partial)) not in self._is_damped:
            try:
                self._is_damped[key] = self._run(count, "plain").stats.substituted < substituted
            except IntegrationError:
                self._is_damped[key] = True
        return self._is_damped[key]
