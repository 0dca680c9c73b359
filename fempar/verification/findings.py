"""What a list of errors shows: its orders, and the floors that hide them."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from itertools import pairwise

import numpy as np

# A floor of a tenth of the error moves the order between doublings by 0.14 at most.
CLEARANCE = 10.0
_ORDER_SLACK = 0.3


@dataclass(frozen=True)
class Remark:
    """A few words in a row, and the note that explains them below the table, if they need one."""

    words: str
    note: str = ""
    hides_order: bool = False
    costs_order: bool = False  # it accounts for an order that falls short
    is_noise: bool = False  # it says that the error is too small to be measured


ROUND_OFF = Remark(
    "round-off",
    "The error is near the round-off of the arithmetic and of the solves, so it shows no order.",
    hides_order=True,
    is_noise=True,
)


@dataclass(frozen=True)
class Row:
    """One run. `error` is a share of the solution's range."""

    count: int
    size: float
    error: float
    seconds: float
    remarks: tuple[Remark, ...] = ()

    @property
    def shows_order(self) -> bool:
        """Whether the error is that of the discretization under study."""
        return not any(remark.hides_order for remark in self.remarks)

    def remarked(self, remark: Remark | None) -> "Row":
        """Return the row with this remark before its others."""
        return replace(self, remarks=(remark, *self.remarks)) if remark else self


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
        is_graded: bool = False,
    ) -> None:
        self.label = label
        self.h = np.array([row.size for row in rows])
        self.errors = unit * np.array([row.error for row in rows])
        self.seconds = np.array([row.seconds for row in rows])
        self.orders = observed_orders(rows)
        self.expected = expected
        self.notes = tuple(notes)
        self._rows, self._caption, self._in_time = tuple(rows), caption, in_time
        self._size_name = "mean time step" if is_graded else "time step" if in_time else "cell size"


def observed_orders(rows: Sequence[Row]) -> np.ndarray:
    """Return the slope from each row to the next, or NaN where either shows no order."""
    shown = np.array([row.shows_order for row in rows])
    return np.where(shown[:-1] & shown[1:], _slopes(rows), np.nan)


def _slopes(rows: Sequence[Row]) -> np.ndarray:
    with np.errstate(divide="ignore", invalid="ignore"):
        return np.diff(np.log([row.error for row in rows])) / np.diff(np.log([row.size for row in rows]))


def is_regular(rows: Sequence[Row], expected: int) -> bool:
    """Tell whether there are orders, and none falls short or jumps."""
    orders = observed_orders(rows)
    is_off = np.any(orders < expected - _ORDER_SLACK) or np.any(np.abs(np.diff(orders)) > 1)
    return bool(np.isfinite(orders).any() and not is_off)


def mark_stalled(rows: Sequence[Row], ceiling: Callable[[int], float], expected: int) -> list[Row]:
    """Mark errors that do not fall as they should, and that round-off at its worst would account for.

    `ceiling` gives that worst by a row's index. It is seldom reached, so an error that falls is believed.
    """
    is_noise = [ROUND_OFF in row.remarks for row in rows]
    for (coarse, fine), slope in zip(pairwise(range(len(rows))), _slopes(rows), strict=True):
        if is_noise[coarse] and rows[coarse].error <= rows[fine].error <= CLEARANCE * rows[coarse].error:
            is_noise[fine] = True  # Noise adds up as the run is refined.
        elif (is_noise[coarse] or slope < expected - _ORDER_SLACK) and rows[fine].error <= ceiling(fine):
            is_noise[fine] = True
            is_noise[coarse] |= rows[coarse].error <= min(CLEARANCE * rows[fine].error, ceiling(coarse))
    return [
        row.remarked(ROUND_OFF) if noise and row.shows_order else row
        for row, noise in zip(rows, is_noise, strict=True)
    ]


def believed(rows: Sequence[Row], expected: int) -> list[Row]:
    """Take back the floors down to three errors that fall just as they should, which no noise does.

    A solution that has decayed is computed far below the round-off of its range.
    """
    fits = np.abs(_slopes(rows) - expected) <= _ORDER_SLACK
    if not len(triples := np.flatnonzero(fits[:-1] & fits[1:])):
        return list(rows)
    return [
        replace(row, remarks=tuple(r for r in row.remarks if not r.is_noise))
        if index <= triples[-1] + 2
        else row
        for index, row in enumerate(rows)
    ]


def notes_on(rows: Sequence[Row], expected: int, causes: str) -> list[str]:
    """Explain each remark once, and say if the orders jump, or fall short for one of the usual `causes`."""
    remarks = {remark.words: remark.note for row in rows for remark in row.remarks if remark.note}
    notes = [f"{words}: {note}" for words, note in remarks.items()]
    orders = observed_orders(rows)
    pairs = np.flatnonzero(np.isfinite(orders))
    if len(pairs) and orders[last := pairs[-1]] < expected - _ORDER_SLACK:
        coarse, fine = (row.remarks for row in rows[last : last + 2])
        # Two runs that were not started alike cannot be compared either.
        known = [
            r.words for r in (*coarse, *fine) if r.costs_order or (r.note and (r in coarse) != (r in fine))
        ]
        why = f"See the remark {known[-1]!r}." if known else causes
        notes.append(f"The observed order {orders[last]:.2f} is below the expected {expected}. {why}")
    elif len(pairs) > 1 and abs(orders[pairs[-1]] - orders[pairs[-2]]) > 1:
        notes.append("The orders have not settled, so the last one may be chance. Add a finer run.")
    return notes
