"""The steps of a study's runs: how many there are, and where they end."""

import math
from collections.abc import Callable, Sequence
from numbers import Real
from typing import Any

import numpy as np

from timestepping.methods import Method, Overimplicit
from timestepping.running import check_steps


class _Usual(tuple[int, ...]):
    """The default numbers of steps, which unlike the same ones from the user may be fitted to a method."""


USUAL_STEPS = _Usual((8, 16, 32, 64))
# Fitting the breaks may make the default runs this many times as long.
_MOST_STRETCH = 16
_ON_THE_GRID = 1e-9  # of a step


def checked_counts(steps: Any) -> list[int] | None:
    """Return the user's numbers of steps, or None if they are left to the study."""
    if isinstance(steps, _Usual):
        return None
    example = "such as [8, 16, 32, 64]"
    if isinstance(steps, str) or not np.iterable(steps):
        raise TypeError(f"steps must be a list of numbers of steps, {example}, not {steps!r}.")
    given = list(steps)
    if any(np.ndim(count) for count in given):
        raise TypeError(
            f"steps must hold the number of steps of each run, {example}. Space them with grading."
        )
    counts = [check_steps(count) for count in given]
    if len(counts) < 2 or np.any(np.diff(counts) <= 0):
        raise ValueError(f"steps must hold two or more numbers in increasing order, {example}, not {counts}.")
    return counts


def block_of(method: Method) -> tuple[int, int]:
    """Return the steps that one block advances, and those that come before the first block."""
    return (method.s, method.l - 1) if isinstance(method, Overimplicit) and method.s > 1 else (1, 0)


class Spacing:
    """Cuts a span into any number of steps. `restarts` are the times within it at which the data jump."""

    def __init__(self, span: tuple[float, float], grading: Any, restarts: Sequence[float]) -> None:
        self.span, self._grade = span, _checked_grading(grading)
        self._restarts = np.array([t for t in restarts if span[0] < t < span[1]])
        self.is_graded = self._grade is not None

    def mean_step(self, count: int) -> float:
        """Return the span over the number of steps."""
        return (self.span[1] - self.span[0]) / count

    def ends(self, count: int) -> np.ndarray:
        """Return the end of each step."""
        start, end = self.span
        # Division rounds equal fractions to the same number, so the runs share their common times exactly.
        shares = np.arange(count + 1) / count
        if self._grade is not None:
            shares = _graded(self._grade, shares)
        times = np.r_[start + shares[1:-1] * (end - start), end]
        if self.is_graded and np.any(np.diff(times, prepend=start) <= 0):
            raise ValueError(
                f"With {count} steps, this grading makes some too short for the clock to tell their ends "
                "apart. Choose a weaker one, or let t_span start at 0."
            )
        return times

    def last_piece(self, count: int) -> tuple[tuple[float, float], int | np.ndarray]:
        """Return the span after the last restart, and its steps as a run takes them."""
        before = min(math.ceil(self._positions(count).max(initial=0)), count - 1)
        times = np.r_[self.span[0], self.ends(count)][before:]
        return (times[0], times[-1]), times[1:] if self.is_graded else count - before

    def usual_count(self, method: Method, doublings: int) -> int:
        """Return a default number of steps: whole blocks, and between the restarts too if that can be had."""
        size, lead = block_of(method)
        least = math.ceil(USUAL_STEPS[0] / size)
        fitting = (blocks for blocks in range(least, _MOST_STRETCH * least + 1) if self._fits(blocks))
        blocks = next(fitting, None)
        pieces = 1 if blocks is None else len(self._restarts) + 1
        count = size * (blocks or least) * 2**doublings
        return count + lead if pieces == 1 else count

    def _fits(self, count: int) -> bool:
        return not len(self._restarts) or bool(np.all(self._positions(count) % 1 == 0))

    def has_partial_block(self, method: Method, count: int) -> bool:
        """Tell whether steps are left over after the last whole block of any piece."""
        size, lead = block_of(method)
        stops = np.r_[0, self._positions(count), count]
        lengths = np.floor(stops[1:]) - np.ceil(stops[:-1]) - lead
        return bool(np.any(np.maximum(lengths, 0) % size))

    def _positions(self, count: int) -> np.ndarray:
        """Return how many steps come before each restart."""
        positions = np.interp(self._restarts, np.r_[self.span[0], self.ends(count)], np.arange(count + 1))
        slack = _ON_THE_GRID + 8 * np.spacing(np.abs(self.span).max()) / self.mean_step(count)
        return np.where(np.abs(positions - positions.round()) <= slack, positions.round(), positions)


def _checked_grading(grading: Any) -> Callable[[float], Any] | None:
    if grading is None or callable(grading):
        return grading
    usage = "grading must be a positive exponent such as 2, or a function from [0, 1] onto [0, 1]"
    if isinstance(grading, bool) or not isinstance(grading, Real):
        raise TypeError(f"{usage}, not {grading!r:.60}.")
    power = float(grading)
    if not 0 < power < math.inf:
        raise ValueError(f"{usage}, not {grading!r}.")
    return None if power == 1 else lambda share: share**power


def _graded(grade: Callable[[float], Any], shares: np.ndarray) -> np.ndarray:
    values = np.array([grade(share) for share in shares.tolist()])
    if values.shape != shares.shape or values.dtype.kind not in "iuf":
        raise TypeError(
            f"grading must return one real number for each number in [0, 1], not {values[0]!r:.60}."
        )
    if not np.allclose(values[[0, -1]], [0, 1], rtol=0, atol=1e-12):
        raise ValueError(
            f"grading must take 0 to 0 and 1 to 1, but takes them to {values[0]:g} and {values[-1]:g}. It "
            "gives shares of the span, as in lambda s: s**2."
        )
    if not (rises := np.diff(values) > 0).all():
        j = np.argmin(rises)
        raise ValueError(
            f"grading must increase, but is {values[j]:g} at {shares[j]:g} and {values[j + 1]:g} at "
            f"{shares[j + 1]:g}. Choose one such as 2, or lambda s: s**2."
        )
    return values
