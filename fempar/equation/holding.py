"""The `fixed` values of a problem, which are held inside the body."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from fempar.equation.coefficients import coefficient
from fempar.equation.conditions import Dirichlet
from fempar.equation.pieces import HeldPiece, Kind, Piece
from fempar.equation.places import check_chooses_alike, chosen_by
from fempar.spaces.space import Space


def held_pieces(space: Space, fixed: Any) -> list[Piece]:
    """Check the `fixed` argument of a problem, and return its pieces."""
    if fixed is None:
        return []
    if not isinstance(fixed, Mapping):
        raise TypeError(
            f'fixed must be a dict from regions, or functions of x, to values, such as {{"cable": 60}}, '
            f"not {fixed!r:.60}."
        )
    pieces: list[Piece] = []
    for place, given in fixed.items():
        label = "fixed at the nodes chosen by a function" if callable(place) else f"fixed[{place!r}]"
        value = given.value if isinstance(given, Dirichlet) else given
        if isinstance(value, Mapping):
            raise TypeError(f"{label} is a dict. Give each region its own entry in fixed.")
        dofs = _nodes_where(space, place) if callable(place) else _nodes_of(space, place)
        cells = np.flatnonzero(np.isin(space.cell_dofs, dofs).any(axis=0))
        parsed = coefficient(label, value, space.mesh.dim(), only=("x", "t"))
        pieces.append(HeldPiece(Kind.FIXED, parsed, cells, place=place, dofs=dofs))
    return pieces


def _nodes_of(space: Space, region: Any) -> np.ndarray:
    try:
        cells = space.region_cells(region)
    except ValueError as error:
        if str(region) in (space.mesh.boundaries or {}):
            raise ValueError(
                f"fixed: {region!r} is a boundary, not a region. Hold it with "
                f"boundary={{{region!r}: fempar.Dirichlet(value)}}, also if it lies inside the body."
            ) from None
        raise ValueError(f"fixed: {error}") from None
    if not space.team.anywhere(len(cells)):
        raise ValueError(f"fixed: the region {region!r} has no cells. Check how the mesh's groups were made.")
    return np.unique(space.cell_dofs[:, cells])


def _nodes_where(space: Space, function: Any) -> np.ndarray:
    check_chooses_alike(space.mesh, function, space.doflocs, "nodes for fixed")
    # A node that is meant to lie at 0.3 may lie at 0.30000000000000004.
    rounded = space.doflocs.round(12 - math.ceil(math.log10(space.team.max(np.abs(space.doflocs).ravel()))))
    dofs = np.flatnonzero(sum(chosen_by(function, x, "nodes for fixed") for x in (space.doflocs, rounded)))
    if not space.team.anywhere(len(dofs)):
        raise ValueError(
            "The function that chooses nodes for fixed holds at no node. Widen it, or refine the mesh there; "
            "compare with a tolerance, as in abs(x[0] - 0.5) < 1e-9."
        )
    return dofs
