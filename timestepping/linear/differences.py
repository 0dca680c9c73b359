"""Sparse Jacobians by finite differences, for operators that come without one."""

from collections.abc import Callable

import numpy as np
from scipy import sparse

_LARGEST_BY_COLUMNS = 4000


def difference_jacobian(
    function: Callable[[np.ndarray], np.ndarray], u: np.ndarray, pattern: sparse.csr_array
) -> sparse.csr_array:
    """Differentiate a function whose Jacobian probably has this pattern.

    Columns that share no row are found together (Curtis, Powell and Reid). A wrong guess at the
    pattern is noticed, and where the system is small enough each column is then found alone.
    """
    base = function(u)
    step = 1e-7 * (np.abs(u).max() or 1.0)

    def slope(direction: np.ndarray) -> np.ndarray:
        return (function(u + step * direction) - base) / step

    entries = pattern.tocoo()
    colours = _colour(pattern)
    slopes = np.array([slope(colours == colour) for colour in range(colours.max() + 1)])
    jacobian = sparse.csr_array((slopes[colours[entries.col], entries.row], entries.coords), pattern.shape)
    probe = np.sin(1 + np.arange(len(u)) ** 1.5)
    expected = slope(probe)
    wrong = np.linalg.norm(jacobian @ probe - expected) > 1e-3 * np.linalg.norm(expected)
    if wrong and len(u) <= _LARGEST_BY_COLUMNS:
        columns = np.arange(len(u))
        return sparse.vstack([sparse.csr_array(slope(columns == j)[None]) for j in columns]).T.tocsr()
    return jacobian


def _colour(pattern: sparse.csr_array) -> np.ndarray:
    """Colour the columns so that two of one colour share no row."""
    from pyamg.graph import vertex_coloring

    ones = sparse.csr_array(pattern != 0, dtype=float)
    conflicts = sparse.csr_array(ones.T @ ones)
    conflicts.indices, conflicts.indptr = (
        conflicts.indices.astype(np.int32),
        conflicts.indptr.astype(np.int32),
    )
    return vertex_coloring(conflicts, method="MIS")
