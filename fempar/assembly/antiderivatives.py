"""Integrals of a coefficient over u, such as the enthalpy, tabulated as far as they have been asked for."""

from collections.abc import Callable
from functools import cached_property, partial
from typing import Any

import numpy as np
from scipy.interpolate import PPoly

from fempar.assembly.state import State, read_only
from fempar.assembly.wiring import Site
from fempar.equation.coefficients import Coefficient
from timestepping.numerics import Fit, extremes, fit_function, integrate_each, scattered
from timestepping.systems import BLOWN_UP, StepFailure, doubt

_ACCURACY = 1e-10
_AMID_NOISE = 1e-6  # for a function that holds fewer digits, as a difference quotient does
_CHECKS = 2048
_WITNESSES = 16  # the points whose peaks place the edges, unless others show more
_CHECKED_PIECES = 100_000
_MOST_ENTRIES = 5e7
_FAR = 1e100
# Data that start from 0 are first read an instant later, and no polynomial fits so short a range.
_TRACE = 1e-90
_NARROWEST = 1e-20  # of a table, whose coefficients would overflow on what a far part of the body first sees


class Antiderivative:
    """The integral from a field's offset to its value, as a function of their difference."""

    def __init__(self, coefficient: Coefficient, state: State, field: int) -> None:
        self._coefficient, self._offset = coefficient, float(state.offsets[field])
        self._limits = state.limits[field] + self._offset
        self._edges, self._accuracy = np.zeros(1), _ACCURACY

    def __call__(self, rise: np.ndarray, t: float) -> np.ndarray:
        """Integrate up to each value."""
        low, high = extremes(rise)
        if not self._edges.item(0) <= low <= high <= self._edges.item(-1):
            if not np.isfinite(low + high):
                raise StepFailure(BLOWN_UP)
            if (size := max(-low, high)) > _TRACE or len(self._edges) > 1:
                self._reach(low, 0, t, size)
                self._reach(high, -1, t, size)
        return self._integrate(rise, t) if len(self._edges) > 1 else np.zeros_like(rise)

    @property
    def edges(self) -> np.ndarray:
        """Values between which it is smooth."""
        return self._edges

    def integrand(self, rise: np.ndarray, **others: Any) -> np.ndarray:
        """Evaluate. Where that fails, take the value at the nearest limit; `Sample` judges if that may be."""
        coefficient, u = self._coefficient, read_only(rise + self._offset)
        values = coefficient.unchecked({**others, **dict.fromkeys(coefficient.fields, u)}, len(u))
        if (bad := coefficient.rejects(values)).any():
            inside = np.where(bad, np.clip(u, *self._limits), u)
            values = coefficient({**others, **dict.fromkeys(coefficient.fields, inside)}, len(u))
        return values if len(values) == len(u) else np.full(len(u), values[0])

    def _reach(self, target: float, side: int, t: float, size: float) -> None:
        """Extend the table in stages, each at most four times as far, so that narrow peaks are seen."""
        direction = 1 if side else -1
        while direction * (target - (edge := self._edges[side])) > 0:
            known = max(np.ptp(self._edges), 1e-4 * abs(self._offset)) or max(size, _NARROWEST)
            self._extend(edge + direction * min(3 * known, max(2 * abs(target - edge), known / 4)), side, t)

    def _fit(
        self, function: Callable[[np.ndarray], np.ndarray], stops: np.ndarray, hints: Any, panels: int
    ) -> Fit:
        hints = np.r_[hints, self._coefficient.landmarks(*(stops + self._offset)) - self._offset]
        fit = fit_function(
            function, stops, self._accuracy, against_size=True, hints=hints, checks=_CHECKS, panels=panels
        )
        if not fit.resolved and self._accuracy < _AMID_NOISE:
            self._accuracy = _AMID_NOISE
            return self._fit(function, stops, hints, panels)
        if fit.narrowest[0] < np.inf and not fit.resolved and fit.range > 1e-3 * fit.samples.max():
            self._warn(fit.narrowest[1], "more peaks or noise than could be found")
        return fit

    def _warn(self, rise: float, what: str) -> None:
        doubt(
            f"{self._coefficient.label} has {what}, as near u = {rise + self._offset:.6g}, so its "
            "integral over u may be wrong. Give it as a Table, by region if need be, or widen its peaks."
        )

    def _extend(self, end: float, side: int, t: float) -> None:
        raise NotImplementedError

    def _integrate(self, rise: np.ndarray, t: float) -> np.ndarray:
        raise NotImplementedError


class TableAntiderivative(Antiderivative):
    """Of a `Table` c of u that does not repeat, exactly.

    The integral is A(u) + u B(u), with B = (c + c(-∞)) / 2, and A is piecewise linear too. So one
    interpolation of A + iB gives it. Where c jumps, both do.
    """

    def __init__(self, coefficient: Coefficient, state: State, field: int) -> None:
        super().__init__(coefficient, state, field)
        assert coefficient.table is not None
        line = coefficient.table._line
        knots, values = line.knots - self._offset, line.heights
        if 0 not in knots:
            place = knots.searchsorted(0.0)
            knots, values = np.insert(knots, place, 0.0), np.insert(values, place, line(self._offset))
        self._edges = np.unique(knots)
        integrals = _summed_from_zero(knots, np.diff(knots) * (values[1:] + values[:-1]) / 2)
        slopes = (values + values[0]) / 2
        parts = integrals - knots * slopes + 1j * slopes
        self._table = np.r_[knots, _FAR], np.r_[parts, parts[-1] + _FAR * (values[-1] - slopes[-1])]

    def __call__(self, rise: np.ndarray, t: float) -> np.ndarray:
        parts = np.interp(rise, *self._table)
        return parts.real + rise * parts.imag


class UniformAntiderivative(Antiderivative):
    """Of a function of u alone, as one piecewise polynomial."""

    def __init__(self, coefficient: Coefficient, state: State, field: int) -> None:
        super().__init__(coefficient, state, field)
        self._pieces = np.zeros((9, 0))

    def _extend(self, end: float, side: int, t: float) -> None:
        fit = self._fit(self.integrand, np.sort([self._edges[side], end]), (), 256).as_ppoly()
        self._edges = np.r_[self._edges, fit.x[1:]] if side else np.r_[fit.x[:-1], self._edges]
        self._pieces = np.hstack([self._pieces, fit.c] if side else [fit.c, self._pieces])
        self.__dict__.pop("_integral", None)

    def _integrate(self, rise: np.ndarray, t: float) -> np.ndarray:
        return self._integral(rise)

    @cached_property
    def _integral(self) -> PPoly:
        powers = np.arange(len(self._pieces), 0, -1)[:, None]
        raised = self._pieces / powers
        areas = (raised * np.diff(self._edges) ** powers).sum(axis=0)
        return PPoly(np.vstack([raised, _summed_from_zero(self._edges, areas)[:-1]]), self._edges)


class LocalAntiderivative(Antiderivative):
    """Of a coefficient that also depends on x or t, at fixed points x (dim, n).

    A few points place edges in u around their peaks. Every point keeps its integral up to each edge, and adds
    the rest by quadrature. A second sample on an even lattice finds peaks that lie elsewhere at other points.
    """

    def __init__(self, coefficient: Coefficient, state: State, field: int, x: np.ndarray) -> None:
        super().__init__(coefficient, state, field)
        self._x = x if "x" in coefficient.names else x[:, :1]
        self._witnesses = _spread(self._x.shape[1], _WITNESSES)
        self._table, self._tabulated_at = np.zeros((0, 0)), np.nan
        self._first_time = self._checked_at = state.t
        self._width = np.inf  # of the narrowest peak

    def _extend(self, end: float, side: int, t: float) -> None:
        self._place_edges(np.sort([end, self._edges[-1 - side]]), t)

    def _place_edges(self, stops: np.ndarray, t: float) -> None:
        for _ in range(3):
            hints = (self._edges[1:] + self._edges[:-1]) / 2
            fit = self._fit(partial(self._mixed, t=t), stops, hints, 1)
            self._edges, self._width = np.union1d(fit.edges, 0.0), min(self._width, fit.narrowest[0])
            self._tabulate(t)
            if not len(others := self._dissenters(t, self._x.shape[1])):
                return
            self._witnesses = np.union1d(self._witnesses, others[_spread(len(others), _WITNESSES)])
        self._add_lattice(t)

    def _add_lattice(self, t: float) -> None:
        """Make every piece so short that its points see a peak, wherever that lies."""
        count = self._lattice_size(256)
        if count * self._x.shape[1] > _MOST_ENTRIES:
            self._warn(
                self._edges[np.diff(self._edges).argmin()], "a narrow peak that lies elsewhere at each x"
            )
            count = int(_MOST_ENTRIES / self._x.shape[1])
        self._edges = np.union1d(np.linspace(self._edges[0], self._edges[-1], count + 1), 0.0)
        self._tabulate(t)

    def _lattice_size(self, least: float) -> int:
        return int(np.clip(np.ptp(self._edges) / (2 * self._width), least, 2**16)) + 1

    def _dissenters(self, t: float, most: int) -> np.ndarray:
        """Return the points at which an even lattice gives another integral than the table holds."""
        count = self._lattice_size(np.clip(_CHECKED_PIECES / 10 / most, 4, 256))
        points = _spread(self._x.shape[1], min(most, _CHECKED_PIECES // count + 1))
        # Each point's lattice is shifted, so that together they look at far more values of u.
        shares = np.clip((np.arange(count + 2)[:, None] - scattered(0, 1, len(points))) / count, 0, 1)
        found = self._areas(points, self._edges[0] + np.ptp(self._edges) * shares, t).sum(axis=0)
        held = self._table[-1, points] - self._table[0, points]
        return points[np.abs(found - held) > 1e-6 * np.maximum(found, held)]

    def _tabulate(self, t: float) -> None:
        points = np.arange(self._x.shape[1])
        self._table = _summed_from_zero(
            self._edges, self._areas(points, self._edges[:, None] + 0 * points, t)
        )
        self._tabulated_at = t

    def _areas(self, points: np.ndarray, edges: np.ndarray, t: float) -> np.ndarray:
        """Integrate between successive edges (edges, points), a bounded number of pieces at a time."""
        owners, starts, ends = np.tile(points, len(edges) - 1), edges[:-1].ravel(), edges[1:].ravel()
        batches = (slice(first, first + _CHECKED_PIECES) for first in range(0, len(owners), _CHECKED_PIECES))
        areas = [self._between(owners[batch], starts[batch], ends[batch], t) for batch in batches]
        return np.concatenate(areas).reshape(-1, len(points))

    def _between(self, owners: np.ndarray, starts: np.ndarray, ends: np.ndarray, t: float) -> np.ndarray:
        x = self._x.take(owners, axis=1)
        return integrate_each(
            lambda i, u: self.integrand(u, x=x.take(i, axis=1), t=t), starts, ends, 100 * _ACCURACY
        )

    def _mixed(self, rise: np.ndarray, t: float) -> np.ndarray:
        x = self._x[:, self._witnesses].repeat(len(rise), axis=1)
        values = self.integrand(np.tile(rise, len(self._witnesses)), x=x, t=t)
        return values.reshape(-1, len(rise)).sum(axis=0)

    def _integrate(self, rise: np.ndarray, t: float) -> np.ndarray:
        if "t" in self._coefficient.names and t != self._tabulated_at:
            self._tabulate(t)
            if abs(t - self._checked_at) > 0.02 * abs(self._checked_at - self._first_time):
                self._checked_at = t
                if len(self._dissenters(t, _WITNESSES)):
                    self._add_lattice(t)
        flat = rise.ravel()
        owners = np.arange(len(flat)) % self._x.shape[1]
        nearer = np.where(
            flat > 0, np.searchsorted(self._edges, flat) - 1, np.searchsorted(self._edges, flat)
        )
        rest = self._between(owners, self._edges[nearer], flat, t)
        return (self._table[nearer, owners] + rest).reshape(rise.shape)


class Antiderivatives:
    """Hands out the antiderivative of one coefficient for each patch."""

    def __init__(self, coefficient: Coefficient, field: int, points: Callable[[Any], np.ndarray]) -> None:
        self._coefficient, self._field, self._points = coefficient, field, points
        self.is_uniform = not coefficient.names & {"x", "t"}
        self._made: dict[Site | None, Antiderivative] = {}

    def on(self, patch: Site, state: State) -> Antiderivative:
        """Return the one for values at the patch's points."""
        coefficient, key = self._coefficient, None if self.is_uniform else patch
        if key not in self._made:
            if key:
                x = self._points(patch).reshape(len(patch.x), -1)
                self._made[key] = LocalAntiderivative(coefficient, state, self._field, x)
            else:
                is_finite = coefficient.table is not None and not coefficient.table.period
                kind = TableAntiderivative if is_finite else UniformAntiderivative
                self._made[key] = kind(coefficient, state, self._field)
        return self._made[key]


def _summed_from_zero(edges: np.ndarray, areas: np.ndarray) -> np.ndarray:
    """Sum outward from 0 to each edge, so that far pieces cost the near ones no digits."""
    zero = int(np.searchsorted(edges, 0.0))
    below, above = -np.cumsum(areas[:zero][::-1], axis=0)[::-1], np.cumsum(areas[zero:], axis=0)
    return np.concatenate([below, np.zeros((1, *areas.shape[1:])), above])


def _spread(size: int, count: int) -> np.ndarray:
    return np.arange(size) if size <= count else np.unique(scattered(0, size, count).astype(int))
