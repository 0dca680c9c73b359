"""The times of a run, checked: its span, steps, outputs and breaks."""

from collections.abc import Iterable
from dataclasses import dataclass
from numbers import Integral, Real
from typing import Any

import numpy as np

from timestepping.numerics.numbers import plain_array
from timestepping.numerics.times import Grid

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
        grid = None if steps is None else Grid(start, end, check_steps(steps))
        outputs: Grid | np.ndarray = grid or Grid(start, end, _ADAPTIVE_OUTPUTS - 1)
        if t_eval is not None:
            outputs = _times("t_eval", t_eval, start, end)
            if not len(outputs):
                raise ValueError("t_eval is empty. Give at least one time, or leave it out.")
            if np.any(disorder := np.diff(outputs) <= 0):
                i = int(np.argmax(disorder))
                raise ValueError(
                    f"t_eval must increase, but {outputs[i + 1]:g} follows {outputs[i]:g}. "
                    "Sort it and drop repeats, as numpy.unique does."
                )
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


def _times(name: str, given: Any, start: float, end: float) -> np.ndarray:
    listed = given if isinstance(given, np.ndarray) or not isinstance(given, Iterable) else list(given)
    plain = plain_array(name, given if isinstance(given, str) else listed)
    try:
        times = np.atleast_1d(np.array(plain, dtype=float))
    except (TypeError, ValueError) as error:
        raise TypeError(f"{name} must be a list of times, not {given!r:.60}.") from error
    if times.ndim != 1:
        raise ValueError(f"{name} must be a flat list of times, but has shape {times.shape}.")
    # Sums such as those of numpy.arange miss the end by round-off.
    slack = 1e-12 * (end - start) + 4 * np.spacing(max(abs(start), abs(end)))
    outside = ~((times >= start - slack) & (times <= end + slack))
    if outside.any():
        raise ValueError(
            f"{name} holds {times[outside][0]:g}, which is outside t_span = ({start:g}, {end:g}). "
            "Remove that time, or widen the span."
        )
    return np.clip(times, start, end)
