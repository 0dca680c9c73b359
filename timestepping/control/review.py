"""When to give up: stops a run that would go on for ever."""

import numpy as np

from timestepping import rules
from timestepping.door.door import Door
from timestepping.numerics.times import time_margin
from timestepping.results import SPREAD_THE_SWITCH, StepFailure


class Review:
    """Watches the attempts to cross one piece. `failure` is the latest that may be to blame."""

    def __init__(self, door: Door, t: float, u: np.ndarray, end: float, open_ended: bool = False) -> None:
        self._door, self._end, self._open_ended = door, end, open_ended
        self.failure: StepFailure | None = None
        self._attempts = self._rejections = self._kept_in_a_row = 0
        self._start, self._reviewed, self._progress = t, (t, u), 0.0
        self._looked, self._was_stuck = (t, 0), False

    def note_attempt(self, t: float, u: np.ndarray, size: float) -> None:
        """Count an attempt from this state, and raise if steps are too short ever to finish."""
        if size < max(rules.SHORTEST_STEP * time_margin(t), rules.SHORTEST_SHARE * (self._end - t)):
            raise self._verdict(size)
        self._attempts += 1
        if self._attempts % rules.ATTEMPTS_PER_REVIEW:
            return
        (then, before), scale = self._reviewed, self._door.scale
        is_event = scale.norm(u - before, scale.span(u)) > rules.HEADWAY
        pace = (self._start, self._attempts) if is_event else (then, rules.ATTEMPTS_PER_REVIEW)
        if self._is_hopeless(t, *pace) and t - then <= rules.SPEEDING_UP * self._progress:
            raise self._verdict((t - then) / rules.ATTEMPTS_PER_REVIEW)
        self._reviewed, self._progress = (t, u), t - then

    def note_acceptance(self) -> None:
        """Count a step that was kept."""
        self._kept_in_a_row += 1
        if self._kept_in_a_row > rules.FAILURE_MEMORY:
            self.failure = None

    def note_rejection(self, t: float, u: np.ndarray) -> None:
        """Count a rejection, and raise if the solution is caught at a switch."""
        self._rejections, self._kept_in_a_row = self._rejections + 1, 0
        if self._rejections % rules.REJECTIONS_PER_LOOK:
            return
        then, attempts = self._looked
        effort = rules.SWITCH_EFFORT * (self._attempts - attempts)
        is_stuck = self._is_hopeless(t, then, effort) and self._door.is_at_a_switch(t, u)
        if is_stuck and self._was_stuck:
            raise StepFailure(
                f"the step size fell to {(t - then) / (self._attempts - attempts):.1e}, as the solution "
                "is caught where the equations switch with u",
                SPREAD_THE_SWITCH,
            )
        self._looked, self._was_stuck = (t, self._attempts), is_stuck

    def _is_hopeless(self, t: float, since: float, attempts: int) -> bool:
        left = self._end - t
        if self._open_ended and t > self._start:
            left = min(left, rules.PATIENCE * (t - self._start))
        return left * attempts > rules.MOST_STEPS * (t - since)

    def _verdict(self, size: float) -> StepFailure:
        failure = self.failure
        cause = f"the step size fell to {size:.1e}, too small ever to finish"
        if failure is not None and failure.remedy:
            return StepFailure(f"{failure.cause}, and {cause}", failure.remedy)
        return StepFailure(
            f"{cause}, because {failure.cause}" if failure else cause,
            "The solution may blow up here, or a coefficient may jump: check the signs and sizes of the "
            "sources, list jumps in time in breaks, smooth jumps in u, or loosen rtol or atol.",
        )
