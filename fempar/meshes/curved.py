"""Give a mesh the curvature that a file's second-order nodes describe."""

import numpy as np
from skfem import Mesh, MeshHex1, MeshHex2, MeshQuad1, MeshQuad2, MeshTet1, MeshTet2, MeshTri1, MeshTri2

from fempar.meshes.raw import Block
from fempar.meshes.shapes import GMSH_LAYOUT, OLD_VTK_LAYOUT, SHAPES, VTK_LAYOUT, Corners, Layout
from fempar.meshes.topology import find_sets, prime_edges

HEX_CORNERS = [6, 2, 5, 7, 1, 3, 4, 0]  # scikit-fem's corners, in the numbering of `shapes`
_SECOND_ORDER = {MeshTri1: MeshTri2, MeshQuad1: MeshQuad2, MeshTet1: MeshTet2, MeshHex1: MeshHex2}


def curve(mesh: Mesh, blocks: list[Block], layout: Layout, points: np.ndarray, vertices: np.ndarray) -> Mesh:
    """Return the second-order mesh, or `mesh` itself if nothing is curved.

    `vertices` gives the row of `points` for each vertex of `mesh`.
    """
    blocks = [block for block in blocks if block.is_quadratic]
    if not blocks or mesh.dim() == 1:
        return mesh
    bulges = _Bulges(blocks, layout, points)
    if bulges.are_rounding():
        return mesh
    prime_edges(mesh)
    if isinstance(mesh, MeshHex1):
        parts = [mesh.edges, mesh.facets, mesh.t[np.argsort(HEX_CORNERS)]]
    elif isinstance(mesh, MeshQuad1):
        parts = [mesh.facets, mesh.t]
    else:
        parts = [mesh.edges if mesh.dim() == 3 else mesh.facets]
        bulges.add_diagonals(blocks)
    middles = [bulges.middle(vertices[corners]).T for corners in parts]
    curved = _SECOND_ORDER[type(mesh)](np.ascontiguousarray(np.hstack([mesh.p, *middles])), mesh.t)
    for cache in ("_facets", "_t2f", "_f2t", "_edges", "_t2e", "_f2e"):
        if hasattr(mesh, cache):
            setattr(curved, cache, getattr(mesh, cache))
    return curved


def _node_order(block: Block, declared: Layout, points: np.ndarray) -> tuple[Corners, ...]:
    """Trust the format's order of mid-nodes, unless another fits far better: converters often keep theirs."""
    sample = block.nodes[:: 1 + len(block.nodes) // 500]
    extra = sample[:, SHAPES[block.shape].corners :].T

    def misfit(order: tuple[Corners, ...]) -> float:
        return sum(
            np.square(points[nodes] - points[sample[:, local]].mean(axis=1))[nodes >= 0].sum()
            for local, nodes in zip(order, extra, strict=False)
        )

    other = min((layout[block.shape] for layout in (VTK_LAYOUT, GMSH_LAYOUT, OLD_VTK_LAYOUT)), key=misfit)
    return other if misfit(other) < 0.5 * misfit(declared[block.shape]) else declared[block.shape]


class _Bulges:
    """How far the middle of each edge, face and cell lies from the mean of its corners."""

    def __init__(self, blocks: list[Block], layout: Layout, points: np.ndarray) -> None:
        self._points = points
        # Both tables are keyed by the number of corners.
        self._corners: dict[int, list[np.ndarray]] = {}
        self._offsets: dict[int, list[np.ndarray]] = {}
        for block in blocks:
            extra = block.nodes[:, SHAPES[block.shape].corners :].T
            for local, nodes in zip(_node_order(block, layout, points), extra, strict=False):
                if (nodes >= 0).any():
                    self._add(block.nodes[nodes >= 0][:, local].T, points[nodes[nodes >= 0]])

    def are_rounding(self) -> bool:
        """Tell whether every second-order node lies where a first-order cell would put it."""
        for size, tables in self._corners.items():
            for corners, offsets in zip(tables, self._offsets[size], strict=True):
                length = np.linalg.norm(self._points[corners[1]] - self._points[corners[0]], axis=1)
                if (np.linalg.norm(offsets, axis=1) > 1e-9 * length).any():
                    return False
        return True

    def middle(self, corners: np.ndarray) -> np.ndarray:
        """Locate the middle of each edge, quadrilateral or hexahedron, given as a column of corners."""
        return self._points[corners].mean(axis=0) + self._offset(corners)

    def add_diagonals(self, blocks: list[Block]) -> None:
        """Lead the edges that splitting makes through the middle of the face or cell that they cross."""
        crossed = [
            block.corners[:, local].T
            for size in (4, 8)
            for block in blocks
            for local in VTK_LAYOUT[block.shape]
            if len(local) == size
        ]
        for corners, middle in [(corners, self.middle(corners)) for corners in crossed]:
            for ends in [[0, 2], [1, 3]] if len(corners) == 4 else [[0, 6], [1, 7], [2, 4], [3, 5]]:
                self._add(corners[ends], middle)

    def _add(self, corners: np.ndarray, middles: np.ndarray) -> None:
        self._corners.setdefault(len(corners), []).append(corners)
        self._offsets.setdefault(len(corners), []).append(middles - self._points[corners].mean(axis=0))

    def _offset(self, corners: np.ndarray) -> np.ndarray:
        size = len(corners)
        offset = np.zeros((corners.shape[1], self._points.shape[1]))
        found = np.full(corners.shape[1], -1)
        if size in self._corners:
            found = find_sets(np.hstack(self._corners[size]), corners)
            offset[found >= 0] = np.vstack(self._offsets[size])[found[found >= 0]]
        if size > 2 and (found < 0).any():
            # Gordon and Hall's blending of the sides: it reproduces 8- and 20-node cells exactly.
            weights = {2: 0.5} if size == 4 else {2: -0.25, 4: 0.5}
            parts = VTK_LAYOUT["quad" if size == 4 else "hexahedron"]
            for part_size, weight in weights.items():
                local = np.array([part for part in parts if len(part) == part_size]).T
                sides = corners[:, found < 0][local]
                bulges = self._offset(sides.reshape(part_size, -1)).reshape(*sides.shape[1:], -1)
                offset[found < 0] += weight * bulges.sum(axis=0)
        return offset
