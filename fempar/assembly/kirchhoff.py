"""Diffusion whose conductivity depends on the field itself."""

from collections.abc import Callable, Iterator
from contextlib import suppress
from functools import cache, cached_property

import numpy as np

from fempar.assembly.antiderivatives import Antiderivatives
from fempar.assembly.state import State, read_only
from fempar.assembly.terms import Diffusion
from fempar.assembly.wiring import Site, Wiring
from fempar.spaces.patches import Patch
from timestepping.numerics import extremes
from timestepping.systems import StepFailure

_SAMPLES = 2048
_HALVINGS = 40
_LEAST_JUMP = 1e-3  # of the greatest k
_SPANS = np.triu_indices(33, 1)
_GAUSS_POINTS = (1 + np.array([-1, 1]) / np.sqrt(3)) / 2


class OwnDiffusion(Diffusion):
    """∫ k(u) ∇u·∇v, by quadrature or as ∫ ∇Φ·∇v, with Kirchhoff's Φ = ∫ k du interpolated from the nodes.

    The potential samples nothing in u, and costs one product with a constant matrix. A lumped equation, whose
    other terms are taken at the nodes too, uses it if k depends on u alone. Others do so once quadrature
    cannot see k: where k vanishes over a range of u, the points of a cell at a front may all lie in that
    range, and the front would never move; where k jumps, the sum over points jumps too, and has no root.
    """

    by_potential = False
    _checked = np.inf, -np.inf

    def choose_form(self, state: State, lumped: bool) -> None:
        """Decide for the potential at the start if possible, so that no method's steps play a part."""
        if self.sample(self.support.usual[0], state).values.ndim == 2:
            marks = self.coefficient.landmarks(-np.inf, np.inf)[:_SAMPLES]
            beside = np.r_[marks * (1 - 1e-9), -1e-9], np.r_[marks * (1 + 1e-9), 1e-9]
            self.by_potential = (lumped and self._potentials.is_uniform) or self._jumps(*beside, state)

    def wiring(self, state: State) -> Wiring | None:
        if not self.uses_potential(state):
            return super().wiring(state)
        return self.support.node_wiring if self._potentials.is_uniform else None

    def load_on(self, patch: Site, state: State) -> np.ndarray:
        if not self.by_potential:
            return super().load_on(patch, state)
        if self.coefficient.table is None:
            self.sample(patch, state)  # which judges whether k is valid here
        potential, u = self._potentials.on(patch, state), state.fields[self.field]
        if isinstance(patch, Wiring):
            return -potential(patch.interpolate(u), state.t)
        nodal = potential(u.take(patch.dofs), state.t)
        return -np.einsum("ijc,jc->ic", self._stiffness(patch), nodal - nodal[0])

    def matrices_on(self, patch: Patch, state: State) -> dict[int, np.ndarray]:
        if not self.uses_potential(state):
            return super().matrices_on(patch, state)
        nodal, x = state.fields[self.field].take(patch.dofs), _centres(patch).reshape(len(patch.x), -1)
        conductivity = self._potentials.on(patch, state).integrand(nodal.ravel(), x=x, t=state.t)
        return {
            self.field: (self._stiffness(patch) * conductivity.reshape(nodal.shape)).reshape(
                -1, nodal.shape[1]
            )
        }

    def uses_potential(self, state: State) -> bool:
        """Tell whether it does so from this state on."""
        if not self.by_potential:
            (low, high), limits = extremes(state.fields[self.field]), state.limits[self.field].tolist()
            low, high = min(low, limits[0]), max(high, limits[1])
            if (low < self._checked[0] or high > self._checked[1]) and 0 < high - low < np.inf:
                margin = 0.2 * (high - low)
                self._checked = low - margin * (low < limits[0]), high + margin * (high > limits[1])
                u = np.linspace(*self._checked, _SAMPLES) + state.offsets[self.field]
                self.by_potential = self._escapes_quadrature(low, high, state) or self._jumps(
                    u[:-1], u[1:], state
                )
        return self.by_potential

    def _jumps(self, left: np.ndarray, right: np.ndarray, state: State) -> bool:
        """Tell whether k changes between some pair of values by an amount that no halving diminishes."""
        if self.coefficient.table is not None:
            return len(self.coefficient.table._line.jumps.times) > 0
        with suppress(Exception):  # The solution may never take these values, so k need not be defined there.
            for _ in range(_HALVINGS):
                u = np.array([left, (left + right) / 2, right])
                k = np.array(
                    [np.where(bad, np.nan, values) for values, bad in self._samples(u.ravel(), state)]
                )
                changes = np.abs(np.diff(k.reshape(-1, *u.shape), axis=1)).max(axis=0)
                half, pair = np.nonzero(changes > _LEAST_JUMP * np.nanmax(k, initial=0))
                if not 0 < len(pair) <= 8 * _SAMPLES:
                    return False
                left, right = u[half, pair], u[half + 1, pair]
            return True
        return False

    def _escapes_quadrature(self, low: float, high: float, state: State) -> bool:
        """Tell whether a cell could span values over which Gauss's points see under half of the mean of k."""
        coefficient, offset = self.coefficient, state.offsets[self.field]
        marks = coefficient.landmarks(low + offset, high + offset)
        u = np.union1d(np.linspace(low, high, _SAMPLES) + offset, marks)
        for values, bad in self._samples(u, state):
            if values.max() <= 2 * values.min():
                continue
            integral = np.r_[0.0, np.cumsum(np.diff(u) * (values[1:] + values[:-1]) / 2)]
            starts, ends = (np.linspace(u[0], u[-1], 33)[indices] for indices in _SPANS)
            true = np.interp(ends, u, integral) - np.interp(starts, u, integral)
            seen = np.interp(starts + np.outer(_GAUSS_POINTS, ends - starts), u, values).mean(axis=0)
            is_defined = np.interp(ends, u, np.cumsum(bad)) == np.interp(starts, u, np.cumsum(bad))
            if np.any(is_defined & (true > 2 * seen * (ends - starts) + 0.01 * integral[-1])):
                return True
        return False

    def _samples(self, u: np.ndarray, state: State) -> Iterator[tuple[np.ndarray, np.ndarray]]:
        """Yield k at a few places, with 0 where it is not valid, and where that is."""
        coefficient = self.coefficient
        for place in self.support.places("x" in coefficient.names):
            variables = {"x": place[:, None] + 0 * u, "t": state.t} | dict.fromkeys(
                self.reading.values, read_only(u)
            )
            try:
                values = coefficient.unchecked(variables, len(u))
            except StepFailure:
                return
            if values.shape != u.shape:
                return  # A matrix has no potential.
            bad = coefficient.rejects(values)
            yield np.where(bad, 0.0, values), bad

    @cached_property
    def _potentials(self) -> Antiderivatives:
        return Antiderivatives(self.coefficient, self.field, _centres)

    @cached_property
    def _stiffness(self) -> Callable[[Patch], np.ndarray]:
        return cache(lambda patch: patch.stiffness(1.0).reshape(len(patch.dofs), len(patch.dofs), -1))


def _centres(patch: Patch) -> np.ndarray:
    """Return each cell's centre (dim, nodes, cells), once for each of its nodes."""
    return patch.x.mean(axis=1, keepdims=True).repeat(len(patch.dofs), axis=1)
