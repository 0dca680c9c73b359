"""More layers of ghosts around a part, for a term that reaches beyond the cells that touch a node."""

from copy import copy
from dataclasses import replace

import numpy as np
from skfem import Mesh

from fempar.meshes.cell_list import CellList
from fempar.meshes.part import Part, part_of
from fempar.meshes.topology import outer_facets

_OUTER = ("outer",)  # a name that no boundary has, for the facets that are outer in the whole


def with_outer_facets(mesh: Mesh) -> Mesh:
    """Return a copy that names them, so that they can be told from the cuts once it is cut."""
    marked = copy(mesh)
    marked._boundaries = {**(mesh.boundaries or {}), _OUTER: outer_facets(mesh)}
    return marked


def take_rim(mesh: Mesh) -> np.ndarray:
    """Drop that name from a cutting, and return the facets at which it was cut."""
    rim = np.setdiff1d(outer_facets(mesh), mesh.boundaries.pop(_OUTER))
    mesh._boundaries = mesh.boundaries or None
    return rim


def widened(mesh: Mesh, layers: int) -> Mesh:
    """Return a part with so many layers of ghosts, and any other mesh as it is. All ranks take part."""
    if (part := part_of(mesh)) is None or part.team.size == 1 or part.layers >= layers:
        return mesh
    cells, ranks = _cells_around(mesh, part, layers)
    own = CellList.of(with_outer_facets(mesh), part.cells, part.vertex_numbers(mesh))
    listed = CellList.joined(part.team.exchanged([own.picked(some) for some in part.asked_for(cells, ranks)]))
    wide, vertices = listed.mesh(), None if part.vertices is None else listed.vertices
    narrow = mesh if part.narrow is None else part.narrow
    result = replace(
        part, cells=cells, vertices=vertices, ranks=ranks, rim=take_rim(wide), narrow=narrow, layers=layers
    )
    if coarser := part.coarser:  # Only the rows of own vertices are ever used.
        rows = np.zeros(wide.nvertices, dtype=np.intp)
        rows[wide.t[:, result.own]] = mesh.t[:, part.own]
        coarser = coarser._replace(weights=coarser.weights[rows])
    return replace(result, bodies=result.fetched(part, part.bodies), coarser=coarser).put_on(wide)


def _cells_around(mesh: Mesh, part: Part, layers: int) -> tuple[np.ndarray, np.ndarray]:
    """Return their numbers and their owners. Each owner knows all the cells that touch one of its own."""

    def touching(cells: np.ndarray) -> np.ndarray:
        is_reached = np.zeros(mesh.nvertices, dtype=bool)
        is_reached[mesh.t[:, cells]] = True
        is_near = is_reached[mesh.t].any(axis=0) if len(cells) else cells
        return np.array([part.cells[is_near], part.ranks[is_near]])

    known = touching(part.own)
    for _ in range(layers - 1):
        asked = part.asked_for(*known[:, known[1] != part.team.rank])
        known = np.hstack([known, *part.team.exchanged(list(map(touching, asked)))])
        known = known[:, np.unique(known[0], return_index=True)[1]]
    return known[0], known[1]
