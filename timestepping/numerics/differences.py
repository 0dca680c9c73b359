"""Sparse Jacobians by finite differences, for operators that come without one."""

from collections.abc import Callable

import numpy as np
from scipy import sparse

_LARGEST_BY_COLUMNS = 2500


class Differences:
    """Differentiates functions whose Jacobian probably has a given pattern.

    Columns that share no row are found together (Curtis, Powell and Reid). A wrong guess at the
    pattern is noticed, and where the system is small enough each column is then found alone.
    That is always done if `every_row_counts`, however small it is beside the others.
    """

    def __init__(self, pattern: sparse.csr_array, every_row_counts: bool = False) -> None:
        self._every_row_counts = every_row_counts
        self._entries = pattern.tocoo()
        self._colours = _colour(pattern)

    def jacobian(self, function: Callable[[np.ndarray], np.ndarray], u: np.ndarray) -> sparse.csr_array:
        """Return the matrix of derivatives at u."""
        base, sizes = function(u), np.abs(u)
        common = np.full(len(u), 1e-7 * (sizes.max() or 1.0))
        colours: np.ndarray | None = self._colours
        jacobian = self._with_steps(function, u, base, common, colours)
        probe = common * np.sin(1 + np.arange(len(u)) ** 1.5)
        expected = function(u + probe) - base
        wrong = np.linalg.norm(jacobian @ probe - expected) > 1e-3 * np.linalg.norm(expected)
        if (wrong or self._every_row_counts) and len(u) <= _LARGEST_BY_COLUMNS:
            jacobian, colours = self._with_steps(function, u, base, common, None), None
        own = np.minimum(common, 1e-5 * np.where(sizes > 1e-200, sizes, common))
        if not np.any(own < common):
            return jacobian
        # The common step may dwarf a small unknown. Its own is better, unless lost in round-off.
        change = (self._with_steps(function, u, base, own, colours) - jacobian).tocoo()
        noise = 4 * np.finfo(float).eps * (np.abs(base) + abs(jacobian) @ sizes)
        change.data *= np.abs(change.data) * own[change.col] > noise[change.row]
        return jacobian + change.tocsr()

    def _with_steps(
        self,
        function: Callable[[np.ndarray], np.ndarray],
        u: np.ndarray,
        base: np.ndarray,
        steps: np.ndarray,
        colours: np.ndarray | None,
    ) -> sparse.csr_array:
        """Find the columns of one colour together, or each alone."""
        groups, entries = np.arange(len(u)) if colours is None else colours, self._entries
        changes = np.array([function(u + steps * (groups == i)) - base for i in range(groups.max() + 1)])
        if colours is None:
            return sparse.csr_array(changes.T / steps)
        slopes = changes[colours[entries.col], entries.row] / steps[entries.col]
        return sparse.csr_array((slopes, entries.coords), entries.shape)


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
