"""Cutting a mesh into parts with METIS, and refining those."""

from typing import Any, NamedTuple

import numpy as np
from scipy import sparse
from skfem import Mesh

from fempar.meshes.cell_list import CellList
from fempar.meshes.overlap import take_rim, with_outer_facets
from fempar.meshes.part import Coarser, Part, Whole
from fempar.meshes.refine import halved, to_halved
from fempar.meshes.shape_functions import holders
from fempar.meshes.topology import label_bodies

_CELLS_FOR_GROUPS = 200_000  # beyond which those with one lowest vertex stay together: a tenth of the time


class Share(NamedTuple):
    """Cells, with the owner and the body of each."""

    cells: CellList
    ranks: np.ndarray
    bodies: np.ndarray
    whole: Whole

    @classmethod
    def of_whole(cls, given: Mesh, count: int, refinements: int) -> "Share":
        """Refine a whole mesh so often, and share it among so many ranks."""
        mesh = with_outer_facets(given)
        for _ in range(refinements):
            mesh, _ = _refined(mesh)
        bodies = label_bodies(mesh.t, mesh.nvertices)[mesh.t[0]]
        whole = Whole(
            given.nelements, given.nvertices, int(bodies.max()) + 1, mesh.nelements // given.nelements
        )
        return cls(CellList.of(mesh), _partition(mesh, count), bodies, whole)

    def around(self, rank: int) -> "Share":
        """Keep a rank's own cells, and those that touch them."""
        t, is_own = self.cells.t, np.zeros(len(self.cells.vertices), dtype=bool)
        is_own[t[:, self.ranks == rank]] = True
        kept = np.flatnonzero(is_own[t].any(axis=0))
        return Share(self.cells.picked(kept), self.ranks[kept], self.bodies[kept], self.whole)

    def part(self, team: Any, refinements: int) -> Mesh:
        """Return this rank's mesh, refined so often."""
        (cells, ranks, bodies, whole), mesh, numbers = self, self.cells.mesh(), self.cells.cells
        children, coarser = 2 ** mesh.dim(), None
        for _ in range(refinements):
            if (
                coarser
            ):  # and not after the last, since a second layer of ghosts costs less than cutting it off
                share = Share(CellList.of(mesh, numbers), ranks, bodies, whole)
                cells, ranks, bodies, _ = share.around(team.rank)
                mesh, numbers = cells.mesh(), cells.cells
                coarser = coarser._replace(weights=coarser.weights[cells.vertices])
            part = Part(team, numbers, None, ranks, bodies, numbers[:0], whole, coarser)
            fine, weights = _refined(mesh)
            coarser = Coarser(part, mesh.t, mesh.p[:, : mesh.nvertices], weights)
            mesh, ranks, bodies = fine, ranks.repeat(children), bodies.repeat(children)
            numbers = (children * numbers.astype(np.int64)[:, None] + np.arange(children)).ravel()
            whole = whole._replace(children=whole.children * children)
        vertices = cells.vertices if whole.children == 1 else None
        return Part(team, numbers, vertices, ranks, bodies, take_rim(mesh), whole, coarser).put_on(mesh)


def _refined(mesh: Mesh) -> tuple[Mesh, sparse.csr_array]:
    """Halve every edge, and keep near in memory what is near in space. Also return the interpolation."""
    children, weights = halved(mesh, by_parent=True), to_halved(mesh)
    if len(children.t) != 3:  # A triangle's corners ascend, so all ranks must keep its vertices in one order.
        order = np.argsort(holders(children.t)[1], kind="stable")
        children.t, weights = np.argsort(order).astype(np.int32).take(children.t), weights[order]
    fine = children.of(mesh)
    del fine.ancestry
    return fine, weights


def _partition(mesh: Mesh, count: int) -> np.ndarray:
    """Return a rank for each cell, so that few facets lie between two."""
    import pymetis

    if count == 1:
        return np.zeros(mesh.nelements, dtype=np.int32)
    is_large = mesh.nelements > _CELLS_FOR_GROUPS + 1000 * count
    groups = mesh.t.min(axis=0) if is_large else np.arange(mesh.nelements)
    sizes = np.bincount(groups)
    groups, sizes = (np.cumsum(sizes > 0, dtype=np.int32) - 1)[groups], sizes[sizes > 0]
    pairs = groups[mesh.f2t[:, mesh.f2t[1] >= 0]]
    pairs = pairs[:, pairs[0] != pairs[1]]
    graph = sparse.csr_array((np.ones(pairs.shape[1], np.int64), pairs), (len(sizes),) * 2)
    graph = graph + graph.T
    links = pymetis.CSRAdjacency(graph.indptr, graph.indices)
    cut = pymetis.part_graph(count, links, vweights=sizes, eweights=graph.data, recursive=not is_large)
    ranks = np.asarray(cut.vertex_part, dtype=np.int32)[groups]
    if not np.bincount(ranks, minlength=count).all():  # as happens to a handful of cells
        ranks = (np.arange(mesh.nelements) * count // mesh.nelements).astype(np.int32)
    return ranks
