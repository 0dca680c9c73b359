"""Facets and edges by counting sorts, numbered exactly as scikit-fem numbers them.

scikit-fem finds them with ``np.unique`` over rows, which takes ten or more times as long.
"""

from collections.abc import Sequence
from itertools import chain

import numpy as np
from scipy.sparse import coo_array, csr_array
from skfem import Mesh, MeshHex1, MeshLine1, MeshQuad1, MeshTet1, MeshTri1

# Other kinds of mesh (wedges, a user's own) keep scikit-fem's way of numbering.
_KNOWN_MESHES = (MeshLine1, MeshTri1, MeshQuad1, MeshTet1, MeshHex1)
_SPARSEST_NODES = 50  # node numbers for each set, beyond which it pays to renumber them before counting


def prime_facets(mesh: Mesh) -> None:
    """Fill the caches behind ``mesh.facets``, ``mesh.t2f`` and ``mesh.f2t``, unless they are full."""
    if hasattr(mesh, "_f2t") or not isinstance(mesh, _KNOWN_MESHES):
        return
    corners = _corners_of(mesh.t, mesh.refdom.facets)
    number, first, last = number_sets(corners)
    # The four corners of a hexahedron's face must stay in cyclic order.
    facets = [row[first] for row in corners]
    mesh._facets = np.array(facets if isinstance(mesh, MeshHex1) else _sorted(facets))
    mesh._t2f = number.astype(np.intp).reshape(-1, mesh.nelements)
    f2t = np.array([first, last], dtype=np.int32) % np.int32(mesh.nelements)
    f2t[1, f2t[0] == f2t[1]] = -1
    mesh._f2t = f2t


def prime_edges(mesh: Mesh) -> None:
    """Fill the caches behind ``mesh.edges``, ``mesh.t2e`` and ``mesh.f2e``, which degree 2 needs in 3D."""
    if hasattr(mesh, "_f2e") or not isinstance(mesh, (MeshTet1, MeshHex1)):
        return
    prime_facets(mesh)
    ends = _corners_of(mesh.t, mesh.refdom.edges)
    number, first, _ = number_sets(ends)
    mesh._edges = np.array(_sorted([row[first] for row in ends]))
    mesh._t2e = number.astype(np.intp).reshape(-1, mesh.nelements)
    number, _, _ = number_sets(_corners_of(mesh.facets, mesh.brefdom.facets))
    mesh._f2e = number.astype(np.intp).reshape(-1, mesh.nfacets)


def number_sets(nodes: np.ndarray | Sequence[np.ndarray]) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Number the columns as sets, lexicographically; also give each number's first and last column."""
    rows = _sorted(list(nodes))
    if rows[-1].max() > _SPARSEST_NODES * len(rows[0]):
        rows = list(np.unique(rows, return_inverse=True)[1].reshape(len(rows), -1))
    # Transposing a sparse matrix is a stable counting sort. So sort by one row after another, from the last.
    count, base = len(rows[0]), int(rows[-1].max()) + 1
    order, starts, keys = np.arange(count, dtype=np.int32), np.array([0, count], dtype=np.int32), rows[-1]
    for done in range(1, len(rows) + 1):
        keys = keys if done == 1 else rows[-done][order]
        transposed = csr_array((order, keys, starts), shape=(len(starts) - 1, base)).tocsc()
        order, starts = transposed.data, transposed.indptr
    is_new = np.zeros(count + 1, dtype=bool)
    is_new[starts] = True
    for row in chain([transposed.indices], (row[order] for row in rows[2:])):
        is_new[1:-1] |= row[1:] != row[:-1]
    del rows, keys, transposed, row
    rank = np.cumsum(is_new[:-1], dtype=np.int32)
    rank -= 1
    number = np.empty_like(rank)
    number[order] = rank
    return number, order[is_new[:-1]], order[is_new[1:]]


def find_sets(known: np.ndarray, wanted: np.ndarray) -> np.ndarray:
    """Return the column of `known` that holds the same nodes as each column of `wanted`, or -1."""
    found = np.full(wanted.shape[1], -1)
    valid = (wanted >= 0).all(axis=0)
    if not valid.any() or not known.size:
        return found
    wanted = wanted[:, valid]
    is_used = np.zeros(max(known.max(), wanted.max()) + 1, dtype=bool)
    is_used[wanted] = True
    candidates = columns_within(known, is_used)
    number, first, _ = number_sets(np.hstack([known[:, candidates], wanted]))
    position = np.minimum(first[number[len(candidates) :]], len(candidates))
    found[valid] = np.append(candidates, -1)[position]
    return found


def columns_within(nodes: np.ndarray, is_marked: np.ndarray) -> np.ndarray:
    """Return the indices of the columns whose nodes are all marked."""
    columns = np.flatnonzero(is_marked[nodes[0]])
    return columns[is_marked[nodes[1:, columns]].all(axis=0)]


def count_bodies(mesh: Mesh) -> int:
    """Count the parts of the mesh that share no node with each other."""
    return len(np.unique(label_bodies(mesh.t, mesh.nvertices)[mesh.t[0]]))


def label_bodies(cells: np.ndarray, count: int) -> np.ndarray:
    """Give each of `count` nodes the number of its body, for cells (nodes of a cell, cells)."""
    from scipy.sparse.csgraph import connected_components

    others = cells[1:].ravel()
    hubs = np.tile(cells[0], len(cells) - 1)
    links = coo_array((np.ones(len(hubs), dtype=bool), (hubs, others)), shape=(count, count))
    return connected_components(links, directed=False)[1]


def _corners_of(cells: np.ndarray, parts: Sequence[Sequence[int]]) -> list[np.ndarray]:
    """List the corners of every cell's first part, then of every cell's second part, and so on."""
    return [cells[list(local)].ravel() for local in zip(*parts, strict=True)]


def _sorted(rows: list[np.ndarray]) -> list[np.ndarray]:
    """Sort each column; for so few rows, exchanges are far faster than ``np.sort``."""
    for end in range(1, len(rows)):
        for i in range(end, 0, -1):
            out = None if i == end else rows[i]  # The first exchange meets a row of the caller's.
            rows[i - 1], rows[i] = np.minimum(rows[i - 1], rows[i]), np.maximum(rows[i - 1], rows[i], out=out)
    return rows
