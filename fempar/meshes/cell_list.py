"""Cells as plain arrays under their numbers in a whole mesh, so that they can be picked, sent and joined."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
from skfem import Mesh

from fempar.meshes.mapping import use_tolerant_mapping
from fempar.meshes.subdivision import mesh_classes
from fempar.meshes.topology import prime_edges, prime_facets


@dataclass(frozen=True, eq=False)
class CellList:
    """Cells and vertices are in the order of their numbers, so every piece lists a cell's corners alike.

    Attributes
    ----------
    cells, vertices
        Their numbers in the whole.
    t, points
        The corners of each cell among these vertices, and where those lie.
    curves
        All the nodes (dim, nodes, cells) of curved cells; none of straight ones.
    regions, boundaries
        For each name, whether each cell is in it, and a bit for each of its facets that is.
    """

    cells: np.ndarray
    vertices: np.ndarray
    t: np.ndarray
    points: np.ndarray
    curves: np.ndarray
    regions: dict[Any, np.ndarray]
    boundaries: dict[Any, np.ndarray]

    @classmethod
    def of(cls, mesh: Mesh, cells: np.ndarray | None = None, vertices: np.ndarray | None = None) -> Self:
        """List a mesh, which is the whole unless the numbers are given."""
        prime_facets(mesh)
        is_curved = mesh.elem is not mesh_classes(mesh.dim(), len(mesh.t))[0].elem
        nodes = mesh.dofs.element_dofs if is_curved else mesh.t[:0]
        bits = 1 << np.arange(len(mesh.t2f), dtype=np.uint8)[:, None]
        return cls(
            np.arange(mesh.nelements) if cells is None else cells,
            np.arange(mesh.nvertices) if vertices is None else vertices,
            mesh.t,
            mesh.p[:, : mesh.nvertices],
            mesh.doflocs[:, nodes],
            {name: _marked(own, mesh.nelements) for name, own in (mesh.subdomains or {}).items()},
            {
                name: (_marked(own, mesh.nfacets)[mesh.t2f] * bits).sum(axis=0, dtype=np.uint8)
                for name, own in (mesh.boundaries or {}).items()
            },
        )

    @classmethod
    def joined(cls, lists: Sequence["CellList"]) -> "CellList":
        """Join lists that have no cell in common."""
        vertices, first = np.unique(np.concatenate([one.vertices for one in lists]), return_index=True)
        cells = np.concatenate([one.cells for one in lists])
        whole = cls(
            cells,
            vertices,
            np.hstack([np.searchsorted(vertices, one.vertices)[one.t] for one in lists]),
            np.hstack([one.points for one in lists])[:, first],
            np.concatenate([one.curves for one in lists], axis=-1),
            {name: np.concatenate([one.regions[name] for one in lists]) for name in lists[0].regions},
            {name: np.concatenate([one.boundaries[name] for one in lists]) for name in lists[0].boundaries},
        )
        return whole.picked(np.argsort(cells))

    def picked(self, indices: np.ndarray) -> "CellList":
        """Keep some cells, and the vertices that they use."""
        t = self.t[:, indices]
        is_used = _marked(t, len(self.vertices))
        return CellList(
            self.cells[indices],
            self.vertices[is_used],
            np.ascontiguousarray((np.cumsum(is_used, dtype=np.int32) - 1)[t]),
            self.points[:, is_used],
            self.curves[..., indices],
            {name: marks[indices] for name, marks in self.regions.items()},
            {name: bits[indices] for name, bits in self.boundaries.items()},
        )

    def mesh(self) -> Mesh:
        """Build their mesh. A group that has no member here keeps its name."""
        kind = mesh_classes(len(self.points), len(self.t))[bool(self.curves.size)]
        is_sorted = kind.sort_t and bool((self.t[1:] > self.t[:-1]).all())
        mesh = kind(np.ascontiguousarray(self.points), self.t, sort_t=is_sorted)
        prime_facets(mesh)
        if self.curves.size:
            prime_edges(mesh)
            mesh.doflocs = np.zeros((len(self.points), mesh.dofs.N))
            mesh.doflocs[:, mesh.dofs.element_dofs] = self.curves
        shifts = np.arange(len(mesh.t2f), dtype=np.uint8)[:, None]
        mesh._subdomains = {name: np.flatnonzero(marks) for name, marks in self.regions.items()} or None
        mesh._boundaries = {
            name: np.unique(mesh.t2f[bits >> shifts & 1 > 0]) for name, bits in self.boundaries.items()
        } or None
        use_tolerant_mapping(mesh)
        return mesh


def _marked(members: np.ndarray, count: int) -> np.ndarray:
    marks = np.zeros(count, dtype=bool)
    marks[np.asarray(members, dtype=np.intp)] = True
    return marks
