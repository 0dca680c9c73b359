"""Coefficients given as measured points."""

import numpy as np
from numpy.typing import ArrayLike

from timestepping.numerics import plain_array


class Table:
    """A piecewise-linear coefficient, constant beyond its ends.

    `Table(u=points, values=values)` is a property that depends on the solution, and
    `Table(t=points, values=values)` is a history. In a `Coupled` problem the keyword may name any field.
    Adaptive runs step onto the points of a history.

    Parameters
    ----------
    values
        One number for each point.
    **points
        One keyword that names the variable, with its points in increasing order. Durations count in seconds.
    """

    def __init__(self, *, values: ArrayLike, **points: ArrayLike) -> None:
        if len(points) != 1:
            raise TypeError(
                "Table takes one variable: Table(u=[...], values=[...]) or Table(t=[...], values=[...])."
            )
        ((self.variable, given),) = points.items()
        self.points, self.values = _column(self.variable, given), _column("values", values)
        if len(self.points) != len(self.values):
            raise ValueError(
                f"Table has {len(self.points)} points in {self.variable} but {len(self.values)} values. "
                "Give one value for each point."
            )
        if np.any(disorder := np.diff(self.points) <= 0):
            before, after = self.points[np.argmax(disorder) :][:2]
            raise ValueError(
                f"Table: the points in {self.variable} must increase, but {after:g} follows {before:g}. "
                "Sort them, and write a jump as two points a small distance apart."
            )

    def __call__(self, at: ArrayLike) -> np.ndarray:
        """Interpolate."""
        return np.interp(
            at if isinstance(at, float) else plain_array("Table", at).astype(float, copy=False),
            self.points,
            self.values,
        )

    def __repr__(self) -> str:
        return f"Table({self.variable}={self.points.tolist()}, values={self.values.tolist()})"


def _column(name: str, given: ArrayLike) -> np.ndarray:
    plain = plain_array(f"Table: {name}", given)
    try:
        column = np.array(plain, dtype=float)
    except (TypeError, ValueError) as error:
        raise TypeError(f"Table: {name} must be a list of numbers, not {given!r:.60}.") from error
    if column.ndim != 1 or not len(column) or not np.isfinite(column).all():
        raise ValueError(f"Table: {name} must be a flat list of finite numbers, not {given!r:.60}.")
    return column
