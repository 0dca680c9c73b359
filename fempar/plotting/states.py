"""Which states of a record are drawn, in which panels, and under what names."""

from typing import Any

import numpy as np

from fempar.plotting.figures import plain_text
from fempar.records.record import Record
from timestepping.numerics import plain_array


def panel_names(record: Record) -> list[str]:
    """Name the panels: one for each field, or two for the parts of a complex one."""
    names = [plain_text(name) for name in record.fields or [record.name]]
    if record.states.dtype.kind == "c":
        return [f"{part} {name}" for name in names for part in ("Re", "Im")]
    return names


def panel_values(record: Record, state: np.ndarray) -> list[np.ndarray]:
    """Split a state into the real nodal values of each panel."""
    parts = (np.real, np.imag) if record.states.dtype.kind == "c" else (np.real,)
    return [part(field) for field in state.reshape(-1, record.space.size) for part in parts]


def time_label(record: Record, i: int) -> str:
    """Write a state's time, with enough digits to tell it from its neighbours."""
    if record.steady:
        return ""
    around = record.t[max(i - 1, 0) : i + 2]
    digits = next((n for n in range(4, 17) if len({f"{t:.{n}g}" for t in around}) == len(around)), 17)
    return f"t = {float(f'{record.t[i]:.{digits}g}'):.{max(digits, 7)}g}"


def nearest_states(record: Record, t: Any, *, several: bool) -> list[int]:
    """Find the states nearest to a time, or if `several` are allowed, to each of a list."""
    times = record.t
    if t is None:
        return [len(times) - 1]
    if record.steady:
        raise ValueError("A steady solution has no times. Leave out t.")
    wanted = np.atleast_1d(plain_array("t", t))
    if wanted.dtype.kind not in "iuf" or wanted.ndim != 1 or not wanted.size:
        raise TypeError(
            f"t must be a time, or for curves a list of times, not {t!r}. For a date, give its duration "
            "since t = 0."
        )
    if len(wanted) > 1 and not several:
        raise ValueError(
            "t must be one time, except in 1D. Call plot for each time, or use plot_line or animate."
        )
    slack = 1e-9 * (np.ptp(times) or abs(times[0])) + 4 * np.spacing(np.abs(times).max())
    for time in wanted:
        if not times[0] - slack <= time <= times[-1] + slack:
            raise ValueError(
                f"t = {time:g} lies outside the stored times, {times[0]:g} to {times[-1]:g}. "
                "Give a time between them, or leave out t for the last."
            )
    return [int(np.abs(times - time).argmin()) for time in wanted]


def states_needed(record: Record, t: Any) -> list[int]:
    """List those at some times, their neighbours, which decide the labels, and both ends."""
    last, drawn = len(record.t) - 1, np.array(nearest_states(record, t, several=True))
    return sorted({0, last, *np.clip(drawn[:, None] + [-1, 0, 1], 0, last).ravel().tolist()})
