"""The times of a run, checked: its span, steps, outputs and breaks."""

import math
from collections.abc import Iterable
from dataclasses import dataclass
from numbers import Integral, Real
from typing import Any

import numpy as np

from timestepping.numerics.numbers import plain_array
from timestepping.numerics.times import Grid, ListedGrid, least_gaps

_ADAPTIVE_OUTPUTS = 101


@dataclass(frozen=True)
class Schedule:
    """When a run starts, ends, steps, reports and restarts."""

    start: float
    end: float
    grid: Grid | None
    outputs: Grid | np.ndarray
    breaks: tuple[float, ...]

    @classmethod
    def checked(cls, t_span: Any, steps: Any, t_eval: Any, breaks: Any) -> "Schedule":
        """Build the schedule from the user's options."""
        start, end = check_span(t_span)
        grid = None if steps is None else _grid(steps, start, end)
        outputs: Grid | np.ndarray = grid or Grid(start, end, _ADAPTIVE_OUTPUTS - 1)
        if t_eval is not None:
            outputs = _times("t_eval", t_eval, start, end)
            if not len(outputs):
                raise ValueError("t_eval is empty. Give at least one time, or leave it out.")
            _check_increasing("t_eval", outputs)
        stops = np.unique(_times("breaks", () if breaks is None else breaks, start, end))
        return cls(start, end, grid, outputs, tuple(stops.tolist()))


def check_span(t_span: Any) -> tuple[float, float]:
    """Return the start and end of a span given as an end time or a pair."""
    usage = f"t_span must be an end time or a pair (start, end), not {t_span!r:.60}."
    if isinstance(t_span, str | bool) or t_span is None:
        raise TypeError(usage)
    plain = plain_array("t_span", t_span)
    try:
        times = np.asarray(plain, dtype=float)
    except (TypeError, ValueError) as error:
        raise TypeError(usage) from error
    if times.shape not in ((), (2,)):
        raise ValueError(f"{usage} Output times go in t_eval.")
    start, end = times.tolist() if times.ndim else (0.0, float(times))
    if not np.isfinite(times).all():
        raise ValueError(
            f"t_span must be finite, not {t_span!r}. For the final state, solve the steady problem."
        )
    if not end > start:
        raise ValueError(f"t_span must end after it starts, but runs from {start:g} to {end:g}.")
    return start, end


def check_steps(steps: Any) -> int:
    """Return a number of steps as an int."""
    if isinstance(steps, bool | np.timedelta64) or not isinstance(steps, Real):
        raise TypeError(f"steps must be a whole number, not {steps!r}.")
    if not (isinstance(steps, Integral) or float(steps).is_integer()) or steps < 1:
        raise ValueError(f"steps is the number of steps, a whole number of at least 1, not {steps!r}.")
    return int(float(steps))


def _grid(steps: Any, start: float, end: float) -> Grid:
    """Return so many equal steps, or those that end at these times. The start may stand before them."""
    if isinstance(steps, str) or not np.iterable(steps):
        return Grid(start, end, check_steps(steps))
    try:
        times = _times("steps", steps, start, end)
    except ValueError as error:
        raise ValueError(f"{error} A list in steps gives the time at which each step ends.") from None
    times = np.r_[start, times[1:] if len(times) and times[0] == start else times]
    _check_increasing("steps", times, " For sizes of steps, give their numpy.cumsum.")
    if len(times) < 2 or end - times[-1] > 1e-9 * (times[-1] - times[-2]) + _slack(start, end):
        raise ValueError(
            f"A list in steps gives the time at which each step ends, so its last must be {end:.15g}, the "
            f"end of t_span, and not {times[-1]:.15g}. Append it; for sizes, give their numpy.cumsum."
        )
    times[-1] = end
    if np.any(is_lost := np.diff(times) < least_gaps(times[1:], 0)):
        raise ValueError(
            f"The step to t = {times[1:][is_lost][0]:.17g} in steps is too short for round-off to tell its "
            "ends apart. Drop that time, or count time from nearer to it."
        )
    return ListedGrid(start, end, len(times) - 1, tuple(times.tolist()))


def _check_increasing(name: str, times: np.ndarray, hint: str = "") -> None:
    if np.any(disorder := np.diff(times) <= 0):
        i = int(np.argmax(disorder))
        raise ValueError(
            f"{name} must increase, but {times[i + 1]:g} follows {times[i]:g}. "
            f"Sort it and drop repeats, as numpy.unique does.{hint}"
        )


def _slack(start: float, end: float) -> float:
    """Sums such as those of numpy.arange miss the end by round-off."""
    return 1e-12 * (end - start) + 4 * math.ulp(max(abs(start), abs(end)))


def _times(name: str, given: Any, start: float, end: float) -> np.ndarray:
    listed = given if isinstance(given, np.ndarray) or not isinstance(given, Iterable) else list(given)
    plain = plain_array(name, given if isinstance(given, str) else listed)
    try:
        times = np.atleast_1d(np.array(plain, dtype=float))
    except (TypeError, ValueError) as error:
        raise TypeError(f"{name} must be a list of times, not {given!r:.60}.") from error
    if times.ndim != 1:
        raise ValueError(f"{name} must be a flat list of times, but has shape {times.shape}.")
    slack = _slack(start, end)
    outside = ~((times >= start - slack) & (times <= end + slack))
    if outside.any():
        raise ValueError(
            f"{name} holds {times[outside][0]:.15g}, which is outside t_span = ({start:g}, {end:g}). "
            "Remove that time, or widen the span."
        )
    return np.clip(times, start, end)
