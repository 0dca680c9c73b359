"""Cutting a mesh into parts with METIS, and refining those."""

from dataclasses import replace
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
            mesh, *_ = _refined(mesh, np.ones(mesh.nelements, dtype=bool))
        bodies = label_bodies(mesh.t, mesh.nvertices)[mesh.t[0]]
        whole = Whole(
            given.nelements, given.nvertices, int(bodies.max()) + 1, mesh.nelements // given.nelements
        )
        return cls(CellList.of(mesh), _partition(mesh, count), bodies, whole)

    def around(self, rank: int) -> "Share":
        """Keep a rank's own cells, and those that touch them."""
        kept = _touching(self.cells.t, self.ranks == rank)
        return Share(self.cells.picked(kept), self.ranks[kept], self.bodies[kept], self.whole)

    def part(self, team: Any, refinements: int) -> Mesh:
        """Return this rank's mesh, refined so often."""
        mesh, count = self.cells.mesh(), 2 ** len(self.cells.points)
        vertices = self.cells.vertices if self.whole.children == 1 else None
        part = Part(team, self.cells.cells, vertices, self.ranks, self.bodies, np.zeros(0), self.whole, None)
        for _ in range(refinements):
            fine, kept, weights = _refined(mesh, part.ranks == team.rank)
            parents, child = np.divmod(kept, count)
            part = replace(
                part,
                cells=count * part.cells.astype(np.int64)[parents] + child,
                vertices=None,
                ranks=part.ranks[parents],
                bodies=part.bodies[parents],
                whole=part.whole._replace(children=count * part.whole.children),
                coarser=Coarser(part, mesh.t, mesh.p[:, : mesh.nvertices], weights),
            )
            mesh = fine
        return replace(part, rim=take_rim(mesh)).put_on(mesh)


def _touching(t: np.ndarray, is_own: np.ndarray) -> np.ndarray:
    """List the marked cells, and those that share a vertex with one."""
    is_reached, others = np.zeros(t.max() + 1, dtype=bool), np.flatnonzero(~is_own)
    for vertices in t:
        is_reached[vertices[is_own]] = True
    is_kept = is_own.copy()
    is_kept[others] = is_reached[t[:, others]].any(axis=0)
    return np.flatnonzero(is_kept)


def _refined(mesh: Mesh, is_own: np.ndarray) -> tuple[Mesh, np.ndarray, sparse.csr_array]:
    """Halve every edge, and keep the children that touch an own one.

    Also return their places among all children, and the interpolation to their vertices.
    """
    children = halved(mesh, by_parent=True)
    kept = _touching(children.t, is_own[children.parent])
    children.keep(kept)
    order = np.flatnonzero(np.bincount(children.t.ravel()))
    if len(children.t) != 3:  # A triangle's corners ascend, so all ranks must keep its vertices in one order.
        order = order[
            np.argsort(holders(children.t)[1][order], kind="stable")
        ]  # near in space, near in memory
    numbers = np.empty(order.max() + 1, dtype=np.int32)
    numbers[order] = np.arange(len(order))
    children.t = numbers.take(children.t)
    fine = children.of(mesh)
    del fine.ancestry
    return fine, kept, to_halved(mesh)[order]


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
