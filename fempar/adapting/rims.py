"""Rims that a function draws through cells: of a material, a held place or a boundary.

The cells misplace such a rim by a part of their size, and two meshes may well misplace it alike. A drop in u
that is missed across a rim shifts the body by about half of it, on either side.
"""

from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

from fempar.assembly.features import integrate
from fempar.assembly.support import Support
from fempar.assembly.system import AssembledSystem
from fempar.assembly.terms import Diffusion, Term
from fempar.equation.pieces import HeldPiece
from fempar.equation.places import boundary_facets, chosen_by
from fempar.meshes.topology import outer_facets
from fempar.posing.base import Solvable
from fempar.spaces.quadrature import dense
from fempar.spaces.space import Space

_POINTS = 64  # in a cell that a rim runs through
_CONTRAST = 1.2  # of the conductivities within one cell


class Rims:
    """Estimates the errors that they cause, for each cell of a problem."""

    def __init__(self, problem: Solvable, system: AssembledSystem, volumes: np.ndarray) -> None:
        self._space = space = problem._space
        self._shares = np.zeros((system.fields, space.mesh.nelements))  # of each field's range
        self._areas = volumes ** (1 - 1 / space.mesh.dim())
        self._drops: list[tuple[int, np.ndarray, np.ndarray]] = []  # as multiples of the change in a cell
        for term in system.terms:
            coefficient = term.coefficient
            if isinstance(term, Diffusion) and "x" in coefficient.names and not coefficient.has_data:
                self._drops.append((term.field, *_within_layers(term, system)))
        posed: Any = getattr(problem, "problems", {"u": problem})
        for field, (one, equation) in enumerate(zip(posed.values(), system.equations, strict=True)):
            self._drops += [(field, *_beside(space, held)) for held in equation.held if callable(held.place)]
            for function in filter(callable, one.boundary or ()):
                for cells, shares in _misplaced(space, function):
                    np.add.at(self._shares[field], cells, shares)
        self._changes = [np.zeros(len(cells)) for _, cells, _ in self._drops]

    def note(self, state: np.ndarray) -> None:
        """Look at a state (fields, unknowns)."""
        for (field, cells, _), changes in zip(self._drops, self._changes, strict=True):
            np.maximum(
                changes, np.ptp(state[field].real[self._space.cell_dofs[:, cells]], axis=0), out=changes
            )

    def errors(self, ranges: np.ndarray) -> np.ndarray:
        """Return each cell's part (fields, cells) in the root mean square of the error."""
        errors = self._shares * ranges[:, None]
        for (field, cells, factors), changes in zip(self._drops, self._changes, strict=True):
            errors[field, cells] += np.minimum(factors * changes, ranges[field]) * self._areas[cells]
        return errors / 2


def _within_layers(term: Term, system: AssembledSystem) -> tuple[np.ndarray, np.ndarray]:
    """Return cells and the resistance that they miss: they take the mean of k, where layers add up 1 / k."""
    state, support = system.state(system.start, system.shift(system.initial)), term.support
    signed = term.over_x(term.coefficient, state, state.t, 0.5)

    def conductivity(x: np.ndarray) -> np.ndarray:
        return np.abs(signed(x)) + 1e-100

    rule = dense(support.reference, max(support.check_points, _POINTS // 2))
    mean = integrate(support, conductivity, support.cover(rule))
    is_cut = mean.high > _CONTRAST * mean.low
    inverse = integrate(support, lambda x: 1 / conductivity(x), support.cover(rule, is_cut))
    return support.indices[is_cut], (mean.total * inverse.total)[is_cut] / mean.volume[is_cut] ** 2 - 1


def _beside(space: Space, held: HeldPiece) -> tuple[np.ndarray, np.ndarray]:
    """Return the cells whose nodes are held only in part, and how much of each should be held."""
    cells = held.indices[~np.isin(space.cell_dofs[:, held.indices], held.dofs).all(axis=0)]
    return cells, _chosen_shares(Support(space, cells, False, False), held.place)[0] if len(cells) else cells


def _misplaced(space: Space, function: Callable[..., Any]) -> Iterator[tuple[np.ndarray, np.ndarray]]:
    """Yield the cells at the rim of a boundary, and their parts in the share by which its area is off."""
    mesh, outer = space.mesh, outer_facets(space.mesh)
    if mesh.dim() == 1:
        return
    is_chosen = np.isin(outer, boundary_facets(mesh, function))
    vertices = mesh.facets[:, outer]
    at_vertices = chosen_by(function, mesh.p[:, vertices.ravel()], "a boundary").reshape(vertices.shape)
    # A facet whose vertices agree is whole, even if only they lie on the function's curve.
    is_cut = (at_vertices != is_chosen).any(axis=0)
    if is_cut.any() and is_chosen.any():
        shares, areas = _chosen_shares(Support(space, outer[is_cut], True, False), function)
        whole = sum(patch.weights.sum() for patch in Support(space, outer[is_chosen], True, False).cover())
        excess = (is_chosen[is_cut] - shares) * areas / whole
        if excess.any():  # Along a rim, most of these cancel.
            yield mesh.f2t[0, outer[is_cut]], np.abs(excess) * abs(excess.sum()) / np.abs(excess).sum()


def _chosen_shares(support: Support, function: Callable[..., Any]) -> tuple[np.ndarray, np.ndarray]:
    """Return the share of each member in which a function is true, and the members' sizes."""
    rule = dense(support.reference, _POINTS)
    found = integrate(support, lambda x: 1.0 * chosen_by(function, x, "a place"), support.cover(rule))
    return found.total / np.where(found.volume > 0, found.volume, 1.0), found.volume
