"""How a run in given steps begins: damped if its data are rough, plainly, or from the user's own values."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from timestepping.door.door import Door
from timestepping.numerics.interpolation import Point
from timestepping.numerics.numbers import plain_array
from timestepping.results import doubt

Start = str | ArrayLike | Callable[[float], ArrayLike] | None

_USAGE = 'start must be "plain", an array of states, or a function of t that returns one'
_LONG_WINDOW = 30.0  # times the life of a transient
_RESOLVED = 2.0  # λh, beyond which the trapezoidal rule changes the sign of a mode
_NOTABLE = 0.02  # of the range


def checked_start(start: Any) -> Start:
    """Check the option, as far as that can be done without the system."""
    if isinstance(start, str) and start != "plain":
        raise ValueError(f"{_USAGE}, not {start!r}. Leave it out for damped steps after rough data.")
    if start is None or isinstance(start, str) or callable(start):
        return start
    if not np.ndim(states := _numbers("start", start)):
        raise TypeError(f"{_USAGE}, not {start!r}. The time at which a run starts goes in t_span.")
    return states


def is_rough(door: Door, t: float, u: np.ndarray, h: float, shift: float) -> bool:
    """Tell whether a state holds a large transient that is far shorter than the window, and than a step.

    A cheap estimate rules out most states. The others are filtered with the factors of M + shift · J.
    """
    matrices = door.linearize(t, u)
    transient, rate = door.transient(t, u, matrices)
    is_fast = rate * (door.window[1] - t) > _LONG_WINDOW and rate * h > _RESOLVED
    if not (is_fast and door.exceeds(transient, u, _NOTABLE)):
        return False
    solve = matrices.solver(1.0, shift)
    stiff = change = solve(shift * door.rhs(t, u))
    # Each pass keeps λτ / (1 + λτ) of a mode. So many leave nothing notable of one that the steps resolve.
    for _ in range(math.ceil(math.log(1 / _NOTABLE, 1 + h / (_RESOLVED * shift))) - 1):
        stiff = solve(matrices.apply(0, shift, stiff))
    return door.exceeds(stiff, u + change, _NOTABLE)


def own_values(door: Door, start: Start, first: Point, times: list[float], name: str) -> list[Point]:
    """Return the user's states at these times, which follow the first point."""
    system, points = door.system, [first]
    size = system.size - system.tallies
    if callable(start):
        states = [_numbers(f"start({t:g})", start(t)) for t in times]
    else:
        states = _rows(door, np.asarray(start), first, len(times), name)
    for t, values in zip(times, states, strict=True):
        if values.shape != (size,):
            raise ValueError(f"Each state in start must have shape ({size},), not {values.shape}.")
        if np.iscomplexobj(values) and not door.is_complex:
            raise ValueError("start is complex, but the run is real. Make the initial values complex too.")
        state = system.shift(np.pad(values, (0, system.tallies)).astype(first[1].dtype))
        points.append((t, _with_tallies(door, points[-1], t, door.impose(t, state))))
    return points[1:]


def _numbers(name: str, given: Any) -> np.ndarray:
    values = plain_array(name, given)
    if values.dtype.kind not in "iufc":
        raise TypeError(f"{_USAGE}, but {name} is {given!r:.60}.")
    if not np.isfinite(values).all():
        raise ValueError(f"{name} holds NaN or infinity. Every entry must be finite.")
    return values


def _rows(door: Door, given: np.ndarray, first: Point, needed: int, name: str) -> list[np.ndarray]:
    """Return the states of an array, less the initial one if it begins with that."""
    system, size = door.system, door.system.size - door.system.tallies
    rows = (
        list(given[:, None] if given.ndim == 1 and size == 1 else np.atleast_2d(given)) if given.size else []
    )
    if rows and rows[0].shape == (size,):
        state = system.shift(np.pad(rows[0], (0, system.tallies)).astype(np.result_type(given, float)))
        is_initial = not door.exceeds(door.without_fixed(state - first[1]), first[1], 1e-9)
        if is_initial and len(rows) == needed + 1:
            return rows[1:]
        is_moving = door.reduce.any(door.without_tallies(door.without_fixed(door.rhs(*first))))
        if is_initial and is_moving and len(rows) == needed:
            doubt(
                f"start begins with the initial values, which {name} takes for the state after its first "
                f"step, since it needs {needed} more. Append a state; if that is meant, repeat the first."
            )
    if len(rows) != needed:
        wanted = {0: "no starting values", 1: "the state at the end of its first step"}.get(
            needed, f"the states at the ends of its first {needed} steps"
        )
        raise ValueError(
            f"{name} needs {wanted}, but start holds {len(rows)}. Only the initial values themselves may "
            'stand first; start="plain" lets the run find its own.'
        )
    return rows


def _with_tallies(door: Door, before: Point, t: float, u: np.ndarray) -> np.ndarray:
    """Keep the books across a step that no method has taken, by the trapezoidal rule."""
    if count := door.system.tallies:
        gain = (t - before[0]) / 2 * (door.rhs(*before) + door.rhs(t, u))
        u[-count:] += (door.mass(*before) + gain - door.mass(t, u))[-count:]
    return u
