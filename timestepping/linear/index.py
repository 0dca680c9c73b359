"""Whether the equations that have no derivative in time determine their unknowns."""

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components, structural_rank

_MOST_DENSE = 1000


def idle_rows(mass: sparse.csr_array) -> np.ndarray:
    """Mark the rows of zeros."""
    return abs(mass).sum(axis=1) == 0


def has_index_one(mass: sparse.csr_array, jacobian: sparse.csr_array, exactly: bool) -> bool:
    """Tell whether M is regular once J has filled its rows of zeros.

    Unless it is small and to be judged `exactly`, only its pattern and any floating level are looked for.
    """
    idle = idle_rows(mass)
    filled = sparse.csr_array(mass + sparse.diags_array(1.0 * idle) @ jacobian)
    filled.eliminate_zeros()
    if not idle.any() or structural_rank(filled) < len(idle):
        return not idle.any()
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
