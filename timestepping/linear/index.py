"""Whether the equations that have no derivative in time determine their unknowns."""

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

_MOST_DENSE = 1000


def idle_rows(mass: sparse.csr_array) -> np.ndarray:
    """Mark the rows of zeros."""
    return abs(mass).sum(axis=1) == 0


def has_index_one(mass: sparse.csr_array, jacobian: sparse.csr_array, exactly: bool) -> bool:
    """Tell whether M is regular once J has filled its rows of zeros.

    Unless it is small and to be judged `exactly`, only empty lines and floating levels are looked for.
    """
    idle = idle_rows(mass)
    if not idle.any():
        return True
    filled = mass + sparse.diags_array(1.0 * idle) @ jacobian
    if not all(abs(filled).sum(axis=axis).all() for axis in (0, 1)):
        return False
    if exactly and len(idle) <= _MOST_DENSE:
        dense = filled.toarray()
        for axis in (1, 0):
            dense /= np.abs(dense).max(axis=axis, keepdims=True)
        return bool(np.linalg.matrix_rank(dense) == len(idle))
    if abs(mass[:, idle]).sum():
        return True  # The equations are not those of the unknowns with the same numbers.
    block = jacobian[idle][:, idle]
    count, parts = connected_components(abs(block), directed=False)
    leaks = (np.abs(block.sum(axis=axis)) > 1e-12 * abs(block).sum(axis=axis) for axis in (0, 1))
    return all(len(np.unique(parts[leak])) == count for leak in leaks)
