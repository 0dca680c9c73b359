"""The stored heat. With a capacity c(u) it is the enthalpy ∫ c du, whose changes conserve energy."""

from collections.abc import Callable
from functools import cached_property

import numpy as np
from scipy.interpolate import PPoly

from fempar.assembly.state import State
from fempar.assembly.terms import Blocks, Term
from fempar.equation.table import Table
from fempar.spaces.patches import Patch
from timestepping.numerics import fit_function
from timestepping.systems import BLOWN_UP, StepFailure

_GAUSS_POINTS, _GAUSS_WEIGHTS = np.polynomial.legendre.leggauss(8)
_MOST_PANELS = 128
_ACCURACY = 1e-10


class Capacity(Term):
    """∫ H(u) v, with H the integral of the capacity from the field's offset to u."""

    _panels = 1
    _antiderivative: "_Antiderivative | None" = None

    def vector(self, state: State) -> np.ndarray:
        if not self.indices:
            return super().vector(state)
        return np.sum([patch.load(self._enthalpy(patch, state)) for patch in self.support.patches], axis=0)

    def blocks(self, state: State) -> Blocks:
        for patch in self.support.patches:
            yield self.field, patch.pattern.matrix(patch.mass(self.sample(patch, state).values))

    def load(self, patch: Patch, values: np.ndarray, state: State) -> np.ndarray:
        return patch.load(values * patch.interpolate(state.fields[self.field]))

    def local_matrix(self, patch: Patch, values: np.ndarray) -> np.ndarray:
        return patch.mass(values)

    def sensitivity(self, patch: Patch, slope: np.ndarray, state: State) -> np.ndarray:
        raise AssertionError("The enthalpy's derivative is the capacity itself.")

    def _enthalpy(self, patch: Patch, state: State) -> np.ndarray:
        rise, offset = patch.interpolate(state.fields[self.field]), state.offsets[self.field]
        self._limits = state.limits[self.field] + offset
        if not np.isfinite(rise).all():
            raise StepFailure(BLOWN_UP)
        if self.coefficient.names != self.coefficient.fields:
            x = patch.x.reshape(len(patch.x), -1)
            return self._by_quadrature(x, state.t, rise.ravel(), offset).reshape(rise.shape)
        if self._antiderivative is None:
            table = self.coefficient.table
            self._antiderivative = _Antiderivative(lambda w: self._capacity({}, w + offset), table, offset)
        return self._antiderivative(rise)

    def _capacity(self, others: dict[str, object], u: np.ndarray) -> np.ndarray:
        """Evaluate. Where that fails, take the value at the nearest limit; `Sample` judges if that may be."""
        values = self.coefficient.unchecked({**others, **dict.fromkeys(self.indices, u)}, len(u))
        if (bad := self.coefficient.rejects(values)).any():
            inside = np.where(bad, np.clip(u, *self._limits), u)
            values = self.coefficient({**others, **dict.fromkeys(self.indices, inside)}, len(u))
        return np.broadcast_to(values, len(u))

    def _by_quadrature(self, x: np.ndarray, t: float, rise: np.ndarray, offset: float) -> np.ndarray:
        """Integrate a capacity that depends on x or t too, with as many panels as the extreme points need."""

        def integrate(points: np.ndarray | slice, panels: int) -> np.ndarray:
            ends = rise[points]
            where = {"x": np.tile(x[:, points], len(_GAUSS_POINTS)), "t": t}
            total = np.zeros(len(ends))
            for panel in range(panels):
                u = offset + np.outer(panel + (1 + _GAUSS_POINTS) / 2, ends / panels)
                total += _GAUSS_WEIGHTS @ self._capacity(where, u.ravel()).reshape(u.shape)
            return total * ends / (2 * panels)

        extremes = np.argsort(rise)[np.linspace(0, len(rise) - 1, 16).astype(int)]
        while self._panels < _MOST_PANELS:
            coarse, fine = integrate(extremes, self._panels), integrate(extremes, 2 * self._panels + 7)
            if np.abs(coarse - fine).max() <= _ACCURACY * np.abs(fine).max():
                break
            self._panels *= 2
        return integrate(slice(None), self._panels)


class _Antiderivative:
    """The integral from 0 of a function of one variable, tabulated as far as it has been asked for."""

    def __init__(
        self, function: Callable[[np.ndarray], np.ndarray], table: Table | None, offset: float
    ) -> None:
        self._function, self._least_reach = function, 1e-4 * abs(offset)
        self._edges, self._pieces = np.zeros(1), np.zeros((9, 0))
        self._complete = table is not None
        if table is not None:
            knots = np.unique(np.r_[table.points - offset, 0.0])
            margin = np.ptp(knots) or 1.0
            # The outer pieces are constant, so extrapolating them continues the table rightly.
            self._edges = np.r_[knots[0] - margin, knots, knots[-1] + margin]
            values = table(self._edges + offset)
            self._pieces = np.array([np.diff(values) / np.diff(self._edges), values[:-1]])

    def __call__(self, points: np.ndarray) -> np.ndarray:
        if not self._complete:
            self._reach(points.min(), 0)
            self._reach(points.max(), -1)
        return self._integral(points) if len(self._edges) > 1 else np.zeros_like(points)

    def _reach(self, target: float, side: int) -> None:
        """Extend the table in stages, each at most four times as far, so that narrow peaks are seen."""
        direction = 1 if side else -1
        while direction * (target - (edge := self._edges[side])) > 0:
            known = max(np.ptp(self._edges), self._least_reach) or abs(target)
            self._extend(edge + direction * min(3 * known, max(2 * abs(target - edge), known / 4)), side)

    def _extend(self, end: float, side: int) -> None:
        stops = np.sort([self._edges[side], end])
        fit = fit_function(self._function, stops, _ACCURACY, against_size=True).as_ppoly()
        self._edges = np.r_[self._edges, fit.x[1:]] if side else np.r_[fit.x[:-1], self._edges]
        self._pieces = np.hstack([self._pieces, fit.c] if side else [fit.c, self._pieces])
        self.__dict__.pop("_integral", None)

    @cached_property
    def _integral(self) -> PPoly:
        powers = np.arange(len(self._pieces), 0, -1)[:, None]
        raised = self._pieces / powers
        areas = (raised * np.diff(self._edges) ** powers).sum(axis=0)
        # Summed outward from 0, so that far panels cost the near ones no digits.
        zero = int(np.searchsorted(self._edges, 0.0))
        starts = np.r_[-np.cumsum(areas[:zero][::-1])[::-1], 0.0, np.cumsum(areas[zero:])][:-1]
        return PPoly(np.vstack([raised, starts]), self._edges)
