"""The user's numbers as an array. Durations count in seconds; what only looks like a number is refused."""

import datetime
from typing import Any

import numpy as np


def plain_array(name: str, given: Any) -> np.ndarray:
    """Return an array of whatever type, but with no durations, dates or hidden entries in it."""
    if type(given) is np.ndarray and given.dtype.kind == "f":
        return given
    _refuse_masked(name, given)
    try:
        values = np.asarray(given)
    except ValueError:
        raise ValueError(f"{name} has rows of different lengths.") from None
    if values.dtype.kind == "O" or (values.dtype.kind == "m" and isinstance(given, list | tuple)):
        # NumPy would give a bare number in a list the unit of the durations beside it.
        items = given if isinstance(given, list | tuple) and values.ndim == 1 else values.ravel()
        return np.array([_in_seconds(name, item) for item in items]).reshape(values.shape)
    return _in_seconds(name, values)


def _in_seconds(name: str, value: Any) -> Any:
    kind = value.dtype.kind if isinstance(value, np.ndarray | np.generic) else None
    if kind == "M" or isinstance(value, datetime.date | datetime.time):
        raise TypeError(
            f"{name} holds dates, which are no numbers. Subtract the date at which t = 0, as in "
            "dates - dates[0]; durations count in seconds."
        )
    if kind == "m":
        if np.datetime_data(value.dtype)[0] in ("Y", "M"):
            raise TypeError(
                f"{name} holds months or years, which have no fixed length. Give days or seconds."
            )
        return value / np.timedelta64(1, "s")
    return value.total_seconds() if isinstance(value, datetime.timedelta) else value


def _refuse_masked(name: str, given: Any, place: tuple[int, ...] = ()) -> None:
    if isinstance(given, list | tuple):
        for index, item in enumerate(given):
            if not isinstance(item, float | int):
                _refuse_masked(name, item, (*place, index))
    elif isinstance(given, np.ma.MaskedArray) and given.mask.any():
        position = ", ".join(map(str, [*place, *np.argwhere(given.mask)[0]]))
        raise ValueError(
            f"{name} is masked{position and f' at position {position}'}, so it has no value there. "
            "Leave those entries out, or fill them in."
        )
