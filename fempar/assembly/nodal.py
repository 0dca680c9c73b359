"""Data that are given at the nodes: fixed values and initial values."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from fempar.assembly.state import read_only
from fempar.equation.coefficients import Coefficient
from fempar.equation.mesh_data import SITE, CellData
from fempar.equation.pieces import Equation, Kind, Piece
from fempar.meshes.shape_functions import shape_functions
from fempar.meshes.topology import distinct
from fempar.spaces.patches import cell_patches, cells_by_local_facet
from fempar.spaces.space import Space


class FixedPart(NamedTuple):
    """One Dirichlet datum, with its points, its places among the fixed unknowns, and its weight there."""

    value: Coefficient
    x: np.ndarray
    places: np.ndarray
    weights: np.ndarray


class FixedValues:
    """The Dirichlet data of all fields. A node in several places takes the mean of their values.

    Attributes
    ----------
    indices
        The fixed unknowns, in ascending order.
    parts, moving
        All data, and those that depend on t.
    """

    def __init__(self, space: Space, equations: Sequence[Equation]) -> None:
        found = [
            (value, dofs, field * space.size)
            for field, equation in enumerate(equations)
            for value, dofs in fixed_dofs(space, equation)
        ]
        listed = np.concatenate([np.zeros(0, dtype=int), *(dofs + start for _, dofs, start in found)])
        self.indices, counts = np.unique(listed, return_counts=True)
        self.parts: list[FixedPart] = []
        for value, dofs, start in found:
            places = np.searchsorted(self.indices, dofs + start)
            x = read_only(space.sampled_at[:, dofs]) if "x" in value.names else np.zeros((0, len(dofs)))
            self.parts.append(FixedPart(value, x, places, 1 / counts[places]))
        self.moving = [part for part in self.parts if "t" in part.value.names]
        self._constant = self._add(
            np.zeros(len(self.indices)), [p for p in self.parts if "t" not in p.value.names], 0.0
        )

    def __call__(self, t: float) -> np.ndarray:
        """Return the values at time t."""
        return self._add(self._constant.copy(), self.moving, t) if self.moving else self._constant

    @staticmethod
    def _add(values: np.ndarray, parts: Sequence[FixedPart], t: float) -> np.ndarray:
        for value, x, places, weights in parts:
            values[places] += weights * (value({"x": x, "t": t}, len(places)) if len(x) else value.at_time(t))
        return values


def fixed_dofs(space: Space, equation: Equation) -> list[tuple[Coefficient, np.ndarray]]:
    """Return each fixed value with its unknowns. Those held inside the body overrule the boundary's."""
    found = [(piece.coefficient, piece.dofs) for piece in equation.held if len(piece.dofs)]
    held = np.concatenate([np.zeros(0, dtype=int), *(dofs for _, dofs in found)])
    for piece in equation.of_kind(Kind.FIXED):
        if piece.on_facets and len(dofs := np.setdiff1d(facet_dofs(space, piece.indices), held)):
            found.append((piece.coefficient, dofs))
    return found


def facet_dofs(space: Space, facets: np.ndarray) -> np.ndarray:
    """Return the unknowns that lie on these facets."""
    if not len(facets):
        return np.zeros(0, dtype=int)
    reference = space.mesh.refdom
    vertices = space.element.doflocs.T
    found = []
    for local, cells in cells_by_local_facet(space, facets):
        corners = vertices[:, reference.facets[local]]
        # At a point of the facet with no symmetry, only the facet's own shape functions are nonzero.
        mix = np.sqrt(np.arange(2, corners.shape[1] + 2))
        values, _ = shape_functions(space.element, corners @ mix[:, None] / mix.sum())
        found.append(space.cell_dofs[np.abs(values[0]) > 1e-10][:, cells].ravel())
    return np.unique(np.concatenate(found))


def initial_values(space: Space, equation: Equation, t: float) -> np.ndarray:
    """Interpolate the initial data. Where regions meet, their values are weighted by the heat they store."""
    if equation.initial_values is not None:
        return equation.initial_values
    pieces = equation.of_kind(Kind.INITIAL)
    if len(pieces) == 1 and not pieces[0].coefficient.data:
        return np.broadcast_to(_at_nodes(space, pieces[0], np.arange(space.size), t), space.size).copy()
    total, weights = np.zeros(space.size), np.zeros(space.size)
    for piece in (piece for piece in pieces if len(piece.indices)):
        dofs, first = np.unique(space.cell_dofs[:, piece.indices], return_index=True)
        values, data = np.zeros(space.size), piece.coefficient.data
        values[dofs] = (
            data.at(space.sampled_at[:, dofs], piece.indices[first % len(piece.indices)])
            if data
            else _at_nodes(space, piece, dofs, t)
        )
        stored = stored_heat(space, equation, piece.indices, t, values)
        is_by_cell = isinstance(data, CellData)
        total += (
            stored_heat(space, equation, piece.indices, t, values, data.values)
            if data and is_by_cell
            else stored * values
        )
        weights += stored
    return total / weights


def _at_nodes(space: Space, piece: Piece, dofs: np.ndarray, t: float) -> np.ndarray:
    x = space.sampled_at[:, dofs] if "x" in piece.coefficient.names else None
    return piece.coefficient({"x": x, "t": t}, len(dofs))


def stored_heat(
    space: Space,
    equation: Equation,
    cells: np.ndarray,
    t: float,
    u: np.ndarray,
    factors: np.ndarray | None = None,
) -> np.ndarray:
    """Return each unknown's share of the capacity of these cells, perhaps with a factor for each cell."""
    stored = np.zeros(space.size)
    for storage in equation.of_kind(Kind.CAPACITY):
        for patch in cell_patches(space, distinct(cells[np.isin(cells, storage.indices)])):
            variables: dict[str, np.ndarray] = dict.fromkeys(
                storage.coefficient.fields, patch.interpolate(u).ravel()
            )
            variables["x"] = patch.x.reshape(len(patch.x), -1)
            capacity = storage.coefficient({**variables, "t": t, SITE: patch}, patch.weights.size)
            # Where no region stores anything, they count by their volumes.
            capacity = np.resize(capacity, patch.weights.shape) + 1e-100
            stored += patch.diagonal(capacity if factors is None else capacity * factors[patch.cells])
    return stored
