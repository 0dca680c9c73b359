"""The choice of linear solver for a run, and the ordering of the unknowns that it solves for."""

from collections.abc import Callable
from importlib.util import find_spec
from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import reverse_cuthill_mckee

from timestepping.linear import direct
from timestepping.linear.iterative import IterativeSolver
from timestepping.results import StepFailure

LinearSolver = str | Callable[[sparse.csc_array], Any]
SolveTo = Callable[[np.ndarray, float], np.ndarray]

_NAMES = ("auto", "direct", "superlu", "rslab", "iterative")
# Factorizing costs about (bandwidth)³. Past this multiple of the nonzeros, iterating is faster.
_DIRECT_LIMIT = {"superlu": 600, "rslab": 4000}
_SMALLEST_FOR_RSLAB = 5000
_LARGEST_FOR_FALLBACK = 200_000


def check_linear_solver(choice: LinearSolver) -> LinearSolver:
    """Check the `linear_solver` option."""
    if callable(choice):
        return choice
    if not isinstance(choice, str) or choice.lower() not in _NAMES:
        raise ValueError(
            f"linear_solver must be one of {', '.join(map(repr, _NAMES))}, or a function such as "
            f"scipy.sparse.linalg.factorized, not {choice!r}."
        )
    if choice.lower() == "rslab" and not find_spec("rslab"):
        raise ValueError('linear_solver="rslab" needs that package: pip install rslab')
    return choice.lower()


class Backend:
    """Sets up solvers for matrices with one pattern.

    Attributes
    ----------
    order
        The free unknowns in reverse Cuthill–McKee order, which speeds up both kinds of solver.
    setup_cost
        About how many solves one setup is worth.
    """

    def __init__(self, choice: LinearSolver, pattern: sparse.csr_array, fixed: np.ndarray) -> None:
        free = np.ones(pattern.shape[0], dtype=bool)
        free[fixed] = False
        order = reverse_cuthill_mckee(pattern, symmetric_mode=True)
        self.order = order[free[order]].astype(np.intp)
        bandwidth = _typical_bandwidth(pattern, order)
        self._may_fall_back = choice == "auto" and len(order) <= _LARGEST_FOR_FALLBACK
        if choice in ("auto", "direct"):
            best = "rslab" if len(order) >= _SMALLEST_FOR_RSLAB and find_spec("rslab") else "superlu"
            too_wide = bandwidth**3 > _DIRECT_LIMIT[best] * pattern.nnz
            choice = "iterative" if too_wide and choice == "auto" else best
        self._choice = choice
        self.setup_cost = 1.0 if choice == "iterative" else float(np.clip(bandwidth / 6, 10, 100))

    def restrict(self, matrix: sparse.csr_array) -> sparse.csr_array:
        """Keep the free rows and columns, in the solver's order."""
        restricted = matrix[self.order][:, self.order]
        restricted.sort_indices()
        return restricted

    def set_up(
        self, matrix: sparse.csr_array, symmetric: bool, smooth: np.ndarray, accuracy: float
    ) -> SolveTo:
        """Return a function of a right side and a tolerance, which direct solvers have no use for."""
        if callable(self._choice):
            solve = direct.custom(self._choice, matrix, accuracy)
        elif self._choice == "iterative":
            return self._iterate(matrix, IterativeSolver(matrix, symmetric, smooth))
        else:
            solve = direct.rslab(matrix, symmetric) if self._choice == "rslab" else direct.superlu(matrix)
        return lambda right_side, tolerance: solve(right_side)

    def _iterate(self, matrix: sparse.csr_array, iterate: IterativeSolver) -> SolveTo:
        factor: direct.Solve | None = None

        def solve(right_side: np.ndarray, tolerance: float) -> np.ndarray:
            nonlocal factor
            if factor is None:
                try:
                    return iterate(right_side, tolerance)
                except StepFailure:
                    if not self._may_fall_back:
                        raise
                self._choice = "superlu"
                factor = direct.superlu(matrix)
            return factor(right_side)

        return solve


def _typical_bandwidth(pattern: sparse.csr_array, order: np.ndarray) -> float:
    """Measure the width of the band, which is about the size of a cut through the mesh."""
    position = np.empty(len(order), dtype=np.int32)
    position[order] = np.arange(len(order))
    rows = np.flatnonzero(np.diff(pattern.indptr))
    if not len(rows):
        return 0.0
    first = np.minimum.reduceat(position[pattern.indices], pattern.indptr[rows])
    return float(np.mean(position[rows] - first))
