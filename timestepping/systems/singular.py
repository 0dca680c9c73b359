"""Brings a singular M into the form that steppers expect, in which what it lacks is whole rows."""

import numpy as np
from scipy import linalg, sparse
from scipy.sparse.csgraph import connected_components

_MOST_DENSE = 500
_NEGLIGIBLE = 1e-14


def rows_that_vanish(mass: sparse.csr_array) -> tuple[sparse.csr_array, np.ndarray]:
    """Return a regular P that combines equations, and the rows of P M that are zero but for round-off.

    Of a large block of M, only the sum of all its rows is tried, as for a floating network of capacitors.
    """
    size, sizes = mass.shape[0], abs(mass).max(axis=1).toarray().ravel()
    idle, combining = sizes == 0, sparse.eye_array(size, dtype=mass.dtype, format="csr")
    labels = connected_components(abs(mass), directed=False)[1]
    counts, order = np.bincount(labels), np.argsort(labels, kind="stable")
    entries = []
    for count in np.unique(counts[counts > 1]).tolist():
        blocks = order[counts[labels[order]] == count].reshape(-1, count)
        for members, combinations in _dependent(mass, blocks, np.where(idle, 1.0, sizes)):
            rows = members[linalg.qr(combinations, pivoting=True, mode="r")[1][: len(combinations)]]
            # Each takes the place of one equation, and holds none of the others that are replaced.
            weights = np.linalg.solve(combinations[:, np.searchsorted(members, rows)], combinations)
            weights -= members == rows[:, None]
            entries.append((weights.ravel(), rows.repeat(count), np.tile(members, len(rows))))
            idle[rows] = True
    if entries:
        values, rows, columns = map(np.concatenate, zip(*entries, strict=True))
        combining = combining + sparse.csr_array((values, (rows, columns)), mass.shape)
    return combining, idle


def _dependent(
    mass: sparse.csr_array, blocks: np.ndarray, sizes: np.ndarray
) -> list[tuple[np.ndarray, np.ndarray]]:
    """Return the members of each singular block, with the combinations of their rows that vanish."""
    count = blocks.shape[1]
    if count > _MOST_DENSE:
        floats = (np.abs(mass.sum(axis=0)) <= _NEGLIGIBLE * abs(mass).sum(axis=0))[blocks].all(axis=1)
        return [(members, np.ones((1, count))) for members in blocks[floats]]
    inside = mass[blocks.ravel()][:, blocks.ravel()].tocoo()
    dense = np.zeros((blocks.size, count), mass.dtype)
    dense[inside.row, inside.col % count] = inside.data / sizes[blocks.ravel()][inside.row]
    dense = dense.reshape(-1, count, count)
    left, values, _ = np.linalg.svd(dense / (np.abs(dense).max(axis=1, keepdims=True) + 1e-300))
    null = values < _NEGLIGIBLE * count
    return [
        (blocks[index], left[index][:, null[index]].conj().T / sizes[blocks[index]])
        for index in np.flatnonzero(null.any(axis=1))
    ]
