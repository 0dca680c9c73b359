"""Cutting a mesh into parts with METIS, and refining those."""

from typing import Any, NamedTuple

import numpy as np
from scipy import sparse
from skfem import Mesh

from fempar.meshes.cell_list import CellList
from fempar.meshes.part import Part
from fempar.meshes.refine import refine
from fempar.meshes.topology import label_bodies, outer_facets

_OUTER = ("outer",)  # a name that no boundary has, for the facets that are outer in the whole


class Share(NamedTuple):
    """Cells, with the owner and the body of each, and the sizes of the whole as `Part` has them."""

    cells: CellList
    ranks: np.ndarray
    bodies: np.ndarray
    whole: tuple[int, int, int]

    @classmethod
    def of_whole(cls, mesh: Mesh, count: int, is_as_given: bool) -> "Share":
        """Share a whole mesh among so many ranks."""
        marked = type(mesh).__new__(type(mesh))
        outer = outer_facets(mesh)
        vars(marked).update(vars(mesh), _boundaries={**(mesh.boundaries or {}), _OUTER: outer})
        bodies = label_bodies(mesh.t, mesh.nvertices)[mesh.t[0]]
        whole = mesh.nelements, mesh.nvertices * is_as_given, int(bodies.max()) + 1
        return cls(CellList.of(marked), _partition(mesh, count), bodies, whole)

    def around(self, rank: int) -> "Share":
        """Keep a rank's own cells, and those that touch them."""
        t, is_own = self.cells.t, np.zeros(len(self.cells.vertices), dtype=bool)
        is_own[t[:, self.ranks == rank]] = True
        kept = np.flatnonzero(is_own[t].any(axis=0))
        return Share(self.cells.picked(kept), self.ranks[kept], self.bodies[kept], self.whole)

    def part(self, team: Any, refinements: int) -> Mesh:
        """Return this rank's mesh. Its cells get the numbers that refining the whole would give them."""
        share, mesh, numbers = self, self.cells.mesh(), self.cells.cells
        for level in range(refinements):
            if level:  # Only then, since a second layer of ghosts costs less than cutting it off.
                share = share._replace(cells=CellList.of(mesh, numbers)).around(team.rank)
                mesh, numbers = share.cells.mesh(), share.cells.cells
            mesh, children, (count, _, bodies) = refine(mesh), 2 ** mesh.dim(), share.whole
            numbers = (numbers + count * np.arange(children, dtype=np.int64)[:, None]).ravel()
            share = Share(
                share.cells,
                np.tile(share.ranks, children),
                np.tile(share.bodies, children),
                (count * children, 0, bodies),
            )
        vars(mesh).pop("ancestry", None)
        rim = np.setdiff1d(outer_facets(mesh), mesh.boundaries.pop(_OUTER))
        mesh._boundaries = mesh.boundaries or None
        vertices = self.cells.vertices if share.whole[1] else None
        return Part(team, numbers, vertices, share.ranks, share.bodies, rim, share.whole).put_on(mesh)


def _partition(mesh: Mesh, count: int) -> np.ndarray:
    """Return a rank for each cell, so that few facets lie between two."""
    import pymetis

    if count == 1:
        return np.zeros(mesh.nelements, dtype=np.int32)
    pairs = mesh.f2t[:, mesh.f2t[1] >= 0]
    graph = sparse.csr_array(
        (np.ones(pairs.size, bool), np.hstack([pairs, pairs[::-1]])), (mesh.nelements,) * 2
    )
    cut = pymetis.part_graph(count, adjacency=pymetis.CSRAdjacency(graph.indptr, graph.indices))
    ranks = np.asarray(cut.vertex_part, dtype=np.int32)
    if len(np.unique(ranks)) < count:  # as happens to a handful of cells
        ranks = (np.arange(mesh.nelements) * count // mesh.nelements).astype(np.int32)
    return ranks
