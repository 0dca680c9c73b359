"""Local refinement of lines, triangles and tetrahedra, by halving their longest edges.

A sweep marks edges, and with each the longest edge of every face and cell that holds it. Each cell is then
halved at its marked edges, the longest first. Two cells cut the face between them alike, since they see
its edges in the same order. These are the partitions of Rivara for triangles, and of Plaza and Carey for
tetrahedra. They need no record of earlier rounds, so any mesh will do as a start.
"""

from itertools import combinations

import numpy as np
from scipy.sparse import coo_array
from skfem import Mesh

from fempar.meshes.subdivision import Subdivision, linear_element
from fempar.meshes.topology import label_bodies, number_parts
from fempar.messages import written

_SHORTEST = 64 * np.finfo(float).eps  # of its coordinates, for an edge that can be halved


def bisected(
    mesh: Mesh, levels: np.ndarray, twins: np.ndarray | None = None, scaling: np.ndarray | None = None
) -> Subdivision:
    """Bisect each cell at least so many times, and others as far as it takes to leave no node hanging.

    `dim` levels halve all edges of a cell. `twins` (2, corners, pairs) holds the vertices of facets that
    match corner by corner, and that are to go on matching. `scaling` (cells, dim, dim) maps each cell's edges
    to those whose lengths count.
    """
    dim, reference = mesh.dim(), linear_element(mesh).doflocs.T.astype(np.float32)
    if len(mesh.t) != dim + 1:
        raise TypeError(f"cannot bisect a {type(mesh).__name__}; split its cells into simplices first")
    levels = np.asarray(levels)
    if levels.shape != (mesh.nelements,) or levels.dtype.kind not in "biu" or levels.min() < 0:
        raise ValueError(f"levels must hold a whole number, 0 or more, for each of {mesh.nelements} cells")
    levels, points, t = levels.astype(int), mesh.p[:, : mesh.nvertices], mesh.t
    parent, corners = np.arange(mesh.nelements), reference[..., None].repeat(mesh.nelements, axis=2)
    twins = np.zeros((2, dim, 0), dtype=int) if twins is None else twins
    while levels.max() > 0:
        edges = _Edges(points, t, twins, None if scaling is None else scaling[parent])
        is_marked = edges.closure(levels)
        middles = np.where(is_marked, points.shape[1] + np.cumsum(is_marked) - 1, -1)
        points = np.hstack([points, _middles(points[:, edges.ends[:, is_marked]])])
        (t,), corners, source, depths = _halved(t[None], corners, edges.of_cells[None], edges.ranks, middles)
        parent, levels = parent[source], levels[source] - depths
        if edges.of_twins.size:
            twins, *_ = _halved(twins, np.zeros((0, *twins.shape[1:])), edges.of_twins, edges.ranks, middles)
    return Subdivision(t, parent, corners)


def _middles(ends: np.ndarray) -> np.ndarray:
    """Return the middles of edges (dim, 2, n), unless round-off would give them their places."""
    is_lost = np.abs(ends[:, 0] - ends[:, 1]).max(axis=0) < _SHORTEST * np.abs(ends).max(axis=(0, 1))
    if is_lost.any():
        raise ValueError(
            f"The cells at x = {written(ends[:, 0, is_lost.argmax()])} are too small for floating point to "
            "halve them again. Ask for less there, or move that place nearer to the origin."
        )
    return ends.mean(axis=1)


def _pairs(corners: int) -> np.ndarray:
    """List the ends (edges, 2) of a simplex's edges."""
    return np.array([*combinations(range(corners), 2)], dtype=int).reshape(-1, 2)


class _Edges:
    """The edges of a mesh, ranked by length. Those that lie on each other in twins are of one kind."""

    def __init__(
        self, points: np.ndarray, t: np.ndarray, twins: np.ndarray, scaling: np.ndarray | None
    ) -> None:
        self._corners = len(t)
        self.of_cells, _, _, self.ends = number_parts(t, _pairs(len(t)).tolist())
        count, base = self.ends.shape[1], np.array([points.shape[1], 1], dtype=np.int64)
        sought = np.sort(twins[:, _pairs(twins.shape[1])], axis=2)
        self.of_twins = np.searchsorted(base @ self.ends, base @ sought)
        self._kinds = label_bodies(self.of_twins.reshape(2, -1), count)
        lengths = np.zeros(self._kinds.max() + 1)
        vectors = points[:, self.ends[0]] - points[:, self.ends[1]]
        if scaling is None:
            lengths[self._kinds] = np.linalg.norm(vectors, axis=0)
        else:
            scaled = np.einsum("cij,jec->iec", scaling, vectors[:, self.of_cells])
            np.maximum.at(lengths, self._kinds[self.of_cells], np.linalg.norm(scaled, axis=0))
        # Lengths that differ by round-off are ties. Those are broken at random, since any regular order
        # would lead from one edge to the next through all of a regular mesh.
        coarsely = (lengths / lengths.max()).astype(np.float32).view(np.int32).astype(np.int64)
        keys = coarsely * len(lengths) + np.random.default_rng(0).permutation(len(lengths))
        self.ranks = np.empty(count, dtype=np.int32)
        self.ranks[np.argsort(keys[self._kinds], kind="stable")] = np.arange(count)

    def closure(self, levels: np.ndarray) -> np.ndarray:
        """Mark the edges that these levels ask for in one sweep, and all that those entail."""
        from scipy.sparse.csgraph import breadth_first_order

        pairs, ranks, kinds = _pairs(self._corners), self.ranks[self.of_cells], self._kinds[self.of_cells]
        start = self._kinds.max() + 1
        arcs = []
        # The first level halves the longest edge of the cell, the next that of each face, the last all.
        for level, size in enumerate(range(self._corners, 1, -1), start=1):
            for part in combinations(range(self._corners), size):
                own = np.flatnonzero(np.isin(pairs, part).all(axis=1))
                longest = np.take_along_axis(kinds[own], ranks[own].argmax(axis=0)[None], axis=0)[0]
                wanted = longest[levels >= level]
                arcs.append(np.array([np.full_like(wanted, start), wanted]))
                arcs += [np.array([kinds[edge], longest])[:, kinds[edge] != longest] for edge in own]
        tails, heads = np.hstack(arcs)
        graph = coo_array((np.ones(len(tails), dtype=bool), (tails, heads)), shape=(start + 1,) * 2)
        is_reached = np.zeros(start + 1, dtype=bool)
        is_reached[breadth_first_order(graph.tocsr(), start, return_predecessors=False)] = True
        return is_reached[self._kinds]


def _halved(
    t: np.ndarray, corners: np.ndarray, edges: np.ndarray, ranks: np.ndarray, middles: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
    """Halve simplices (copies, corners, n) at those of their edges (copies, edges, n) that have a middle.

    All copies follow the first. Also returns the children's corners, sources and numbers of cuts.
    """
    pairs, source, depths = _pairs(t.shape[1]), np.arange(t.shape[2]), np.zeros(t.shape[2], dtype=int)
    waiting = np.where(middles >= 0, ranks, -1)[edges[0]]
    while (is_cut := waiting.max(axis=0) >= 0).any():
        cut = np.flatnonzero(is_cut)
        edge, first = waiting[:, cut].argmax(axis=0), cut + np.arange(len(cut))
        (i, j), vertices = pairs[edge].T, middles[edges[:, edge, source[cut]]]
        places = (corners[:, i, cut] + corners[:, j, cut]) / 2
        t, corners, waiting, source, depths = (
            array.repeat(1 + is_cut, axis=-1) for array in (t, corners, waiting, source, depths + is_cut)
        )
        # The middle takes the place of either end, which keeps the orientation. The edges from it are new.
        for child, end in ((first, j), (first + 1, i)):
            t[:, end, child], corners[:, end, child] = vertices, places
            waiting[:, child] = np.where((pairs[:, :1] == end) | (pairs[:, 1:] == end), -1, waiting[:, child])
    return t, corners, source, depths
