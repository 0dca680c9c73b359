"""Finding the first instant at which the user's condition holds."""

import inspect
from collections.abc import Callable, Sequence
from itertools import pairwise
from numbers import Number
from typing import Any, NamedTuple

import numpy as np
from numpy.polynomial import polynomial

from timestepping.door.door import Door
from timestepping.numerics.interpolation import Dense, Point
from timestepping.numerics.times import time_margin

# From a time and a state: whether the run is to end there, and the numbers that this was decided on.
Condition = Callable[[float, np.ndarray], tuple[bool, Sequence[float]]]

_SHARES = np.linspace(0, 1, 5)  # of a step, at which it is looked at
_TO_SLOPE = polynomial.polyder(np.linalg.inv(polynomial.polyvander(_SHARES, len(_SHARES) - 1)))
_CLEAR_OF_A_JUMP = 4  # in margins of the clock: any nearer, a time would count as that of the state before
_HALVINGS = 64  # Near t = 0, the clock would allow a thousand.
_EXAMPLE = "as in until=lambda now: now.u.max() >= 75"


def check_until(until: Any) -> None:
    """Refuse what cannot be called with the present instant."""
    if not callable(until):
        raise TypeError(
            f"until must be a function that tells when to stop, {_EXAMPLE}, not {until!r:.60}. "
            "An end time goes in t_span."
        )
    try:
        inspect.signature(until).bind(None)
    except TypeError:
        raise TypeError(f"until must take one argument, which has .t and .u, {_EXAMPLE}.") from None
    except ValueError:  # Some built-in functions have no signature.
        pass


def verdict(answer: Any) -> bool:
    """Return what the user's function has answered, if that is true or false."""
    if isinstance(answer, bool | np.bool_):
        return bool(answer)
    if isinstance(answer, np.ndarray) and not answer.ndim:
        return verdict(answer[()])
    if answer is None:
        what, remedy = "None", "Return the result of a comparison"
    elif isinstance(answer, Number):
        what, remedy = f"the number {answer}", "No change of sign is looked for: compare it with a threshold"
    elif isinstance(answer, np.ndarray):
        what, remedy = (
            f"an array of shape {answer.shape}",
            "Reduce it with .any() or .all(), or compare one value",
        )
    else:
        what, remedy = f"{answer!r:.60}", "Return the result of a comparison"
    raise TypeError(f"until must return True or False, but returned {what}. {remedy}, {_EXAMPLE}.")


def looks_within(start: Any, end: Any) -> np.ndarray:
    """Return the times inside a step, or each of many, at which a `Watch` always looks."""
    return (start + np.multiply.outer(_SHARES[1:-1], end - start)).T


class _Look(NamedTuple):
    t: float
    u: np.ndarray
    holds: bool
    readings: Sequence[float]


class Watch:
    """Follows a condition along the steps of a run. The state or the data may jump at the `jumps`.

    A condition that holds only briefly does so about a peak of a number that it has read. So besides a few
    even looks at each step, there is one wherever the polynomial through those readings turns.
    """

    def __init__(self, door: Door, condition: Condition, jumps: set[float]) -> None:
        self._door, self._condition, self._jumps = door, condition, jumps
        self._last: _Look | None = None

    def holds(self, t: float, u: np.ndarray) -> bool:
        """Look at one state, and go on from it."""
        self._last = self._look(t, u)
        return self._last.holds

    def search(self, dense: Dense, t: float, u: np.ndarray) -> Point | None:
        """Go on to a state in the step that has just been taken. Return the event, if it is on the way."""
        opening, last = self._door.window[0], self._last
        if last is not None and t <= last.t + time_margin(t):
            return (t, u) if t > last.t and self.holds(t, u) else None
        if last is None or (opening in self._jumps and last.t <= opening + time_margin(opening)):
            after = opening + _CLEAR_OF_A_JUMP * time_margin(opening)
            last = self._look(after, dense(after)) if after < t else self._look(t, u)
            if last.holds:
                return last.t, last.u
        looks = [last, *(self._look(at, dense(at)) for at in looks_within(last.t, t).tolist())]
        looks.append(end := self._look(t, u))
        looks += [self._look(at, dense(at)) for at in _turns(looks)]
        self._last = end
        for before, look in pairwise(sorted(looks, key=lambda look: look.t)):
            if look.holds:
                return self._bisect(dense, before.t, look)
        return None

    def _look(self, t: float, u: np.ndarray) -> _Look:
        return _Look(t, u, *self._condition(t, u))

    def _bisect(self, dense: Dense, before: float, found: _Look) -> Point:
        """Return a state that was itself seen to satisfy the condition, however noisy the dense output is."""
        for _ in range(_HALVINGS):
            middle = before + (found.t - before) / 2
            if not before < middle < found.t:
                break
            if (look := self._look(middle, dense(middle))).holds:
                found = look
            else:
                before = middle
        return found.t, found.u


def _turns(looks: Sequence[_Look]) -> list[float]:
    """Return the times at which the readings of even looks peak or dip."""
    start, end, shares = looks[0].t, looks[-1].t, set()
    # With `and` or `or`, some looks have read more than others.
    for values in map(np.array, zip(*(look.readings for look in looks), strict=False)):
        slope = _TO_SLOPE @ (values - values[0])
        sizes = np.abs(slope)
        if sizes[1:].sum() > max(sizes[0], 1e-12 * abs(values[0])) and np.isfinite(slope).all():
            roots = polynomial.polyroots(polynomial.polytrim(slope, 1e-10 * sizes.max()))
            shares |= {root.real for root in roots.tolist() if not root.imag and 0 < root.real < 1}
    return [t for share in sorted(shares) if start < (t := start + share * (end - start)) < end]
