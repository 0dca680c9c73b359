"""Facets and edges by counting sorts, numbered exactly as scikit-fem numbers them.

scikit-fem finds them with ``np.unique`` over rows, which takes ten or more times as long.
"""

from collections.abc import Sequence

import numpy as np
from scipy.sparse import coo_array, csr_array
from skfem import Mesh, MeshHex1, MeshLine1, MeshQuad1, MeshTet1, MeshTri1

from fempar.meshes.part import part_of

# Other kinds of mesh (wedges, a user's own) keep scikit-fem's way of numbering.
_KNOWN_MESHES = (MeshLine1, MeshTri1, MeshQuad1, MeshTet1, MeshHex1)
_SPARSEST_NODES = (
    50  # node numbers for each one listed, beyond which it pays to renumber them before counting
)


def prime_facets(mesh: Mesh) -> None:
    """Fill the caches behind ``mesh.facets``, ``mesh.t2f`` and ``mesh.f2t``, unless they are full."""
    if hasattr(mesh, "_f2t") or not isinstance(mesh, _KNOWN_MESHES):
        return
    number, first, last, mesh._facets = number_parts(mesh.t, mesh.refdom.facets)
    if isinstance(mesh, MeshHex1):  # The four corners of its faces must stay in cyclic order.
        local, cell = np.divmod(first, mesh.nelements)
        mesh._facets = mesh.t[np.array(mesh.refdom.facets).T.take(local, axis=1), cell]
    mesh._t2f = number.astype(np.intp)
    f2t = np.array([first, last])
    f2t %= mesh.nelements
    f2t[1, f2t[0] == f2t[1]] = -1
    mesh._f2t = f2t


def outer_facets(mesh: Mesh) -> np.ndarray:
    """Return the facets that have a cell on one side only, also in the whole of a distributed mesh."""
    prime_facets(mesh)
    facets, part = np.flatnonzero(mesh.f2t[1] < 0), part_of(mesh)
    return facets if part is None else np.setdiff1d(facets, part.rim)


def prime_edges(mesh: Mesh) -> None:
    """Fill the caches behind ``mesh.edges``, ``mesh.t2e`` and ``mesh.f2e``, which degree 2 needs in 3D."""
    if hasattr(mesh, "_f2e") or not isinstance(mesh, (MeshTet1, MeshHex1)):
        return
    prime_facets(mesh)
    number, _, _, mesh._edges = number_parts(mesh.t, mesh.refdom.edges)
    mesh._t2e = number.astype(np.intp)
    mesh._f2e = number_parts(mesh.facets, mesh.brefdom.facets)[0].astype(np.intp)


def number_sets(nodes: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Number the columns as sets, lexicographically; also give each number's first and last column."""
    number, first, last, _ = number_parts(nodes, [range(len(nodes))])
    return number[0], first, last


def number_parts(
    cells: np.ndarray, parts: Sequence[Sequence[int]]
) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
    """Number the parts of cells, such as their edges, as sets of nodes in lexicographic order.

    Returns the numbers (parts, cells), where in those each number comes first and last, and the sorted nodes
    (corners, numbers). Fresh memory costs more than the sorting does, so every array goes as soon as it can.
    """
    names, kind = None, cells.dtype
    if cells.max() > _SPARSEST_NODES * cells.size:
        names, inverse = np.unique(cells, return_inverse=True)
        cells = inverse.reshape(cells.shape)
    order, rows = _sort_columns(_sorted_corners(cells, parts), int(cells.max()) + 1)
    is_new = np.zeros(len(order) + 1, dtype=bool)
    is_new[[0, -1]] = True
    for index in range(len(rows)):
        is_new[1:-1] |= rows[index][1:] != rows[index][:-1]
    starts = np.flatnonzero(is_new)
    nodes = np.empty((len(rows), len(starts) - 1), kind)
    for corner in nodes:
        corner[:] = rows.pop(0)[starts[:-1]]
    number = np.empty_like(order)
    number[order] = np.arange(len(starts) - 1, dtype=np.int32).repeat(np.diff(starts))
    first, last = order[starts[:-1]], order[starts[1:] - 1]
    return number.reshape(len(parts), -1), first, last, nodes if names is None else names[nodes]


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


def distinct(indices: np.ndarray) -> np.ndarray:
    """Do as ``np.unique``, whose hashing takes seconds for millions of indices."""
    ordered = np.sort(indices, axis=None)
    return ordered[np.r_[True, ordered[1:] != ordered[:-1]][: len(ordered)]]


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


def _sorted_corners(cells: np.ndarray, parts: Sequence[Sequence[int]]) -> list[np.ndarray]:
    """List the corners of every cell's first part, then of every cell's second part, and so on, ascending."""
    rows = [np.empty((len(parts), cells.shape[1]), np.int32) for _ in parts[0]]
    for index, part in enumerate(parts):
        # For so few rows, exchanges are far faster than ``np.sort``.
        for end, local in enumerate(part):
            rows[end][index] = cells[local]
            for i in range(end, 0, -1):
                low, high = rows[i - 1][index], rows[i][index]
                least = np.minimum(low, high)
                np.maximum(low, high, out=high)
                low[:] = least
    return [row.ravel() for row in rows]


def _sort_columns(rows: list[np.ndarray], base: int) -> tuple[np.ndarray, list[np.ndarray]]:
    """Return the stable lexicographic order of columns of numbers below `base`, and the rows in that order.

    Transposing a sparse matrix is a counting sort, which takes linear time. This uses up `rows`.
    """
    count, width, trailing = len(rows[0]), len(rows), rows[2:]
    order, starts, keys = np.arange(count, dtype=np.int32), np.array([0, count], dtype=np.int32), rows.pop()
    while True:
        matrix = csr_array((order, keys, starts), shape=(len(starts) - 1, base)).tocsc()
        order, starts = matrix.data, matrix.indptr
        if not rows:
            break
        del matrix, keys
        keys = rows.pop()[order]
    # The last matrix has the first row for its columns, and the second for its rows.
    second = [matrix.indices] if width > 1 else []
    del keys
    first = np.arange(base, dtype=np.int32).repeat(np.diff(starts))
    return order, [first, *second, *(trailing.pop(0)[order] for _ in range(len(trailing)))]
