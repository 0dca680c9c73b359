"""Sparse Jacobians by finite differences, for operators that come without one."""

from collections.abc import Callable

import numpy as np
from scipy import sparse

_LARGEST_BY_COLUMNS = 2500


class Differences:
    """Differentiates functions whose Jacobian probably has a given pattern.

    Columns that share no row are found together (Curtis, Powell and Reid). A wrong guess at the
    pattern is noticed, and where the system is small enough each column is then found alone.
    """

    def __init__(self, pattern: sparse.csr_array) -> None:
        self._entries = pattern.tocoo()
        self._colours = _colour(pattern)

    def jacobian(self, function: Callable[[np.ndarray], np.ndarray], u: np.ndarray) -> sparse.csr_array:
        """Return the matrix of derivatives at u."""
        entries, colours = self._entries, self._colours
        base = function(u)
        step = 1e-7 * (np.abs(u).max() or 1.0)

        def slope(direction: np.ndarray) -> np.ndarray:
            return (function(u + step * direction) - base) / step

        slopes = np.array([slope(colours == colour) for colour in range(colours.max() + 1)])
        jacobian = sparse.csr_array(
            (slopes[colours[entries.col], entries.row], entries.coords), entries.shape
        )
        probe = np.sin(1 + np.arange(len(u)) ** 1.5)
        expected = slope(probe)
        wrong = np.linalg.norm(jacobian @ probe - expected) > 1e-3 * np.linalg.norm(expected)
        if wrong and len(u) <= _LARGEST_BY_COLUMNS:
            columns = np.arange(len(u))
            return sparse.csr_array(np.array([slope(columns == j) for j in columns]).T)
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
