"""How a system's data vary in time, in the forms that step control and the Krylov method use."""

import math
from collections.abc import Callable, Sequence
from contextlib import suppress
from functools import partial, reduce
from itertools import pairwise
from operator import mul
from typing import Any, NamedTuple

import numpy as np

from fempar.assembly.state import read_only
from fempar.equation.coefficients import Coefficient, Shape
from timestepping.numerics import CHECKS, extremes, reads, scattered
from timestepping.systems import Signal, Times

_LEAST_PART = 2048
_LOOKS_AT_EACH_PART = 8
_WHOLE_LOOKS = 2e7  # the points to spend on looks at the whole pool
_WITNESSES = 64
_TIES = 8
_SNAPSHOTS, _FIXED_SHAPES = 64, 6


class Timed(NamedTuple):
    """A fixed vector or matrix times factors that depend on t alone."""

    value: Any
    factors: list[Coefficient]


class Timetable:
    """Gives the products of the factors of several `Timed` things, evaluating each factor once."""

    def __init__(self, items: Sequence[Timed]) -> None:
        self._products = [item.factors for item in items]
        self._factors = list(dict.fromkeys(factor for item in items for factor in item.factors))
        self._places = [[self._factors.index(factor) for factor in factors] for factors in self._products]

    def __call__(self, t: Times) -> np.ndarray:
        """Return the products at a time, or a row of them for each of several."""
        if not isinstance(t, tuple):
            values = [factor.at_time(t) for factor in self._factors]
            return np.array([math.prod(map(values.__getitem__, places)) for places in self._places], float)
        times = np.array(t)
        rows = {
            factor: factor.table(times) if factor.table else np.array([*map(factor.at_time, t)], float)
            for factor in self._factors
        }
        return np.array([reduce(mul, map(rows.__getitem__, factors)) for factors in self._products]).T


def product_signal(factors: Sequence[Coefficient]) -> Signal:
    """Return the product of factors of t alone."""
    tables = [leaf.table for factor in factors for leaf in factor.leaves() if "t" in leaf.names]
    periods = {table.period if table else None for table in tables}
    return Signal(
        lambda times: np.prod([_values(factor, times) for factor in factors], axis=0),
        kinks=[table._line.kinks for table in tables if table],
        period=periods.pop() if len(periods) == 1 else None,
        sources=factors,
    )


def varies_in_time(leaf: Coefficient) -> bool:
    """Tell whether it may use t. One that only names it is there to be steered."""
    return "t" in leaf.names and reads(leaf.function, "t")


def time_signal(leaf: Coefficient, start: float, end: float) -> Signal:
    """Return the signal of a function or table of t alone."""
    checks, is_level = (0, leaf.table.hold) if leaf.table else (CHECKS, False)
    return Signal(
        partial(_values, leaf),
        leaf.label,
        leaf.landmarks(start, end),
        checks,
        is_level=is_level,
        sources=[leaf],
    )


def field_signal(
    leaf: Coefficient, pool: dict[str, np.ndarray], start: float, end: float, looks: int
) -> Signal:
    """Return the signal of a function of t and of other variables, given a pool of values for those.

    All points cannot be watched at all times. So a survey looks at another part of the pool at each of many
    times, and at all of it where the function mentions a time. The points that changed most are then watched.
    """
    size = next(iter(pool.values())).shape[-1]
    order = np.random.default_rng(0).permutation(size)
    marks = leaf.landmarks(start, end)
    affordable = int(np.clip(_WHOLE_LOOKS / size, 8, looks))
    parts = np.array_split(order, np.clip(size // _LEAST_PART, 1, looks // _LOOKS_AT_EACH_PART))
    times = scattered(start, end, looks)
    changed: set[int] = set()
    hints, heights = [marks], []

    def look(part: np.ndarray, times: np.ndarray) -> None:
        values = map(_at_points(leaf, pool, part), [start, *times.tolist()])
        for t, (old, new) in zip(times, pairwise(values), strict=True):
            (low, high), centred = extremes(new), new - new.sum() / len(new)
            heights.append((high - low, math.sqrt(centred.dot(centred) / len(new))))
            if (change := np.abs(new - old)).any():
                changed.update(part[change == change.max()][:_TIES].tolist())
                hints.append(t[None])

    for index, part in enumerate(parts):
        look(part, times[index :: len(parts)])
    look(order, marks[:affordable])
    # A few fixed shapes, each with a history of its own, give snapshots of low rank.
    at, seen = _at_points(leaf, pool, np.array([0, *changed])), np.concatenate([*hints[1:], [start]])
    snapshots = np.array([at(t) for t in seen[:: len(seen) // _SNAPSHOTS + 1].tolist()])
    moves = bool(np.linalg.matrix_rank(snapshots, rtol=1e-4) > _FIXED_SHAPES)
    height, spread = max(heights)
    if (
        moves and spread < height / 10 and min(heights)[0] < height / 2
    ):  # The parts lost sight of a small spot.
        look(order, np.linspace(start, end, affordable + 2)[1:-1])
    at = _at_points(leaf, pool, np.array([*sorted(changed), *order[:_WITNESSES]]))
    usual = np.median([at(t) for t in times[:5].tolist()], axis=0)
    mix = 2 + np.sin(np.arange(len(usual)) ** 1.5)

    def summaries(times: np.ndarray) -> np.ndarray:
        rows = np.reshape([at(t) for t in times.tolist()], (len(times), len(usual)))
        if not moves:
            return np.vecdot(rows, mix)
        # What moves passes the points one by one, so only its height is steady. Broad changes count as well.
        changes = np.abs(rows - usual)
        return changes.max(axis=1) + np.sort(changes[:, len(changed) :])[:, : _WITNESSES * 3 // 4].sum(axis=1)

    def values(times: np.ndarray) -> np.ndarray:
        return np.concatenate([*map(summaries, np.array_split(times, len(times) // _SNAPSHOTS + 1))])

    return Signal(
        values, leaf.label, np.concatenate(hints), 2 * looks, moves, "x" in leaf.names, sources=[leaf]
    )


def _at_points(
    leaf: Coefficient, pool: dict[str, np.ndarray], points: np.ndarray
) -> Callable[[float], np.ndarray]:
    variables = {name: read_only(values.take(points, axis=-1)) for name, values in pool.items()}
    return lambda t: leaf.glance({**variables, "t": t}, len(points))


def _values(factor: Coefficient, times: np.ndarray) -> np.ndarray:
    """Evaluate a coefficient of t alone at many times."""
    if factor.table is not None:
        return factor.table(times)
    if not len(times):
        return times
    if factor.is_product:
        return np.prod([_values(part, times) for part in factor.parts], axis=0)
    if len(times) > 1 and not any(map(varies_in_time, factor.leaves())):
        return np.full(len(times), _values(factor, times[:1])[0])
    rows = history(factor, times)
    return rows @ np.sqrt(np.arange(1, rows.shape[1] + 1))  # so that no change in the components cancels


def history(factor: Coefficient, times: np.ndarray) -> np.ndarray:
    """Return the components of a coefficient of t alone, in a row for each time."""
    if factor.function is not None:
        with suppress(Exception):  # Whatever is wrong, the slow way below explains it.
            plain = np.array(list(map(factor.function, times.tolist())))
            is_plain = plain.shape[1:] == (factor.dim,) * (factor.shape is Shape.VECTOR)
            if is_plain and plain.dtype.kind in "biuf" and not factor.allowed.rejects(plain).any():
                return plain.reshape(len(times), -1).astype(float)
    return np.array([factor({"t": t}, 1).ravel() for t in times.tolist()])
