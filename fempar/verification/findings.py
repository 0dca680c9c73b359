"""What a list of errors shows: its orders, and the floors that hide them."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

ROUND_OFF = "round-off"
# A floor of a tenth of the error moves the order between doublings by 0.14 at most.
CLEARANCE = 10.0
# Errors that have stopped falling below this share of the range are the noise of the solves.
_STALLED_BELOW = 1e-8
_ORDER_SLACK = 0.3


@dataclass(frozen=True)
class Row:
    """One run. `error` is a share of the solution's range; a run with a `remark` shows no order."""

    count: int
    size: float
    error: float
    seconds: float
    remark: str = ""
    note: str = ""

    def at_round_off(self) -> "Row":
        """Return the row, marked as lost in round-off."""
        note = "The error is near the round-off of the arithmetic and of the solves, so it shows no order."
        return replace(self, remark=ROUND_OFF, note=note)


class Findings:
    """The data of a `Study`, for its tables and plots."""

    def __init__(
        self,
        label: str,
        rows: Sequence[Row],
        *,
        expected: int,
        unit: float,
        caption: str,
        in_time: bool,
        notes: Sequence[str],
    ) -> None:
        self.label = label
        self.h = np.array([row.size for row in rows])
        self.errors = unit * np.array([row.error for row in rows])
        self.seconds = np.array([row.seconds for row in rows])
        self.orders = observed_orders(rows)
        self.expected = expected
        self.notes = tuple(notes)
        self._rows, self._caption, self._in_time = tuple(rows), caption, in_time


def observed_orders(rows: Sequence[Row]) -> np.ndarray:
    """Return the slope from each row to the next, or NaN where either has a remark."""
    errors = np.array([np.nan if row.remark else row.error for row in rows])
    with np.errstate(divide="ignore", invalid="ignore"):
        return np.diff(np.log(errors)) / np.diff(np.log([row.size for row in rows]))


def mark_stalled(rows: Sequence[Row]) -> list[Row]:
    """Mark round-off that could not be foreseen, such as that of an ill-conditioned matrix."""
    floor = 0.0
    # Only a stall that lasts to the finest run is a floor. An earlier one is an error changing sign.
    for row, order in zip(rows[:0:-1], observed_orders(rows)[::-1], strict=True):
        if order < 0.5 and row.error < _STALLED_BELOW:
            floor = max(floor, row.error)
        elif not row.remark:
            break
    return [row.at_round_off() if row.error < CLEARANCE * floor and not row.remark else row for row in rows]


def notes_on(rows: Sequence[Row], expected: int, causes: str) -> list[str]:
    """Explain each remark once, and say if the orders jump, or fall short for one of the usual `causes`."""
    notes = list({row.remark: f"{row.remark}: {row.note}" for row in rows if row.remark}.values())
    orders = observed_orders(rows)
    orders = orders[np.isfinite(orders)]
    if len(orders) and orders[-1] < expected - _ORDER_SLACK:
        notes.append(f"The observed order {orders[-1]:.2f} is below the expected {expected}. {causes}")
    elif len(orders) > 1 and abs(orders[-1] - orders[-2]) > 1:
        notes.append("The orders have not settled, so the last one may be chance. Add a finer run.")
    return notes
