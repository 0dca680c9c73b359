"""The choice of linear solver for a run, and the ordering of the unknowns that it solves for."""

import math
from collections.abc import Callable
from importlib.util import find_spec
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import reverse_cuthill_mckee

from timestepping.linear import direct
from timestepping.linear.iterative import (
    LOOSE,
    IterativeSolver,
    ScaledMatrix,
    expected_iterations,
    solve_by_products,
)
from timestepping.results import StepFailure
from timestepping.systems.base import leading

LinearSolver = str | Callable[[sparse.csc_array], Any]
SolveTo = Callable[[np.ndarray, float], np.ndarray]

_NAMES = ("auto", "direct", "superlu", "rslab", "iterative")
# Factorizing costs about (bandwidth)³. Past this multiple of the nonzeros, iterating is faster.
_DIRECT_LIMIT = 600
# rslab factorizes faster than SuperLU where the dense blocks are large, and solves a little slower.
_BANDWIDTH_FOR_RSLAB = 300
_SMALLEST_FOR_ALTERNATIVES = 5000
_LARGEST_FOR_FALLBACK = 200_000
# Measured on triangle meshes: iterations that cost as much as one solve with factors, and solves per matrix.
_ITERATIONS_PER_SOLVE = 20
_TYPICAL_USES = 30
_ITERATIVE_SETUP_COST = 6.0
# Likewise for multigrid: cycles that cost as much as that solve, and the iterations that show it not to suit.
_CYCLES_PER_SOLVE = 3
_MOST_CYCLES = 12
_BANDWIDTH_FOR_MULTIGRID = 120  # below which factors cost little more than its setup


class Layout(NamedTuple):
    """The pattern of a sparse matrix, without its entries."""

    indices: np.ndarray
    indptr: np.ndarray


def same_pattern(first: sparse.csr_array, second: sparse.csr_array | Layout) -> bool:
    """Tell whether two matrices store the same entries in the same order."""
    return np.array_equal(first.indptr, second.indptr) and np.array_equal(first.indices, second.indices)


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
    rows, is_free
        The unknowns that its solvers have equations for, and which of those are free: here, all.
    closed
        If totals are to be kept and it may iterate, a row of ones on each field without `held` unknowns.
    setup_cost
        About how many solves the latest setup was worth.
    """

    solve_by_products = staticmethod(solve_by_products)
    is_free = True

    def __init__(
        self,
        choice: LinearSolver,
        pattern: sparse.csr_array,
        fixed: np.ndarray,
        fields: int = 1,
        held: np.ndarray | None = None,
    ) -> None:
        free = np.ones(pattern.shape[0], dtype=bool)
        free[fixed] = False
        order = reverse_cuthill_mckee(pattern, symmetric_mode=True)
        self.size = len(free)
        self._mass: tuple[sparse.csr_array, sparse.csr_array] | None = None
        self._picks: tuple[Layout, sparse.csr_array] | None = None
        self.rows = self.order = order[free[order]].astype(np.intp)
        bandwidth = _typical_bandwidth(pattern, order)
        self._automatic = choice == "auto"
        large = len(order) >= _SMALLEST_FOR_ALTERNATIVES
        wide = large and bandwidth >= _BANDWIDTH_FOR_RSLAB
        self._library = "rslab" if wide and choice != "superlu" and direct.rslab_is_usable() else "superlu"
        if choice == "rslab":
            self._library = choice
        self._custom = choice if callable(choice) else None
        too_wide = bandwidth**3 > _DIRECT_LIMIT * pattern.nnz
        self._iterative = choice == "iterative" or (self._automatic and large and too_wide)
        self.fields, self.field_size = fields, self.size // fields
        may_iterate = self._iterative or (large and self._automatic)
        closed = np.arange(fields if held is not None and may_iterate else 0)
        closed = closed if held is None else np.setdiff1d(closed, held // self.field_size)
        self.closed = 1.0 * (self.order // self.field_size == closed[:, None])
        self._may_cycle = bandwidth >= _BANDWIDTH_FOR_MULTIGRID
        self._factor_cost = float(np.clip(bandwidth / 6, 10, 100))
        self.setup_cost = _ITERATIVE_SETUP_COST if self._iterative else self._factor_cost

    def with_ghosts(self, x: np.ndarray, width: int = 0) -> np.ndarray:
        """Return values at the rows of a matrix, which is so wide, as its columns list them."""
        return x

    def restrict(self, matrix: sparse.csr_array) -> sparse.csr_array:
        """Keep the free rows and columns, in the solver's order."""
        matrix = leading(matrix, matrix.shape[0] - self.size)
        if self._picks is None or not same_pattern(matrix, self._picks[0]):
            # The entries' own places go through the reordering, and then serve each matrix of this pattern.
            places = np.arange(matrix.nnz, dtype=matrix.indices.dtype)
            numbered = sparse.csr_array((places, matrix.indices, matrix.indptr), matrix.shape)
            # Transposing twice sorts the rows, in linear time.
            picked = numbered[self.order].tocsc()[:, self.order].tocsr()
            self._picks = Layout(matrix.indices.copy(), matrix.indptr.copy()), picked
        picked = self._picks[1]
        restricted = sparse.csr_array((matrix.data[picked.data], picked.indices, picked.indptr), picked.shape)
        if not picked.has_canonical_format:
            restricted = restricted.copy()  # Its pattern is shared.
            restricted.sum_duplicates()
        return restricted

    def restrict_mass(self, matrix: sparse.csr_array) -> sparse.csr_array:
        """Do likewise, but only once for a matrix that stays the same."""
        if self._mass is None or self._mass[0] is not matrix:
            self._mass = matrix, self.restrict(matrix)
        return self._mass[1]

    def set_up(self, scaled: ScaledMatrix, accuracy: float) -> SolveTo:
        """Return a function of a right side and a tolerance, which direct solvers have no use for."""
        if self._iterative:
            return self._iterate(scaled)
        if self._automatic and accuracy >= LOOSE and len(self.order) >= _SMALLEST_FOR_ALTERNATIVES:
            # A short step's matrix is close to M, and a loose solve with it needs only a few iterations.
            iterations = expected_iterations(scaled.condition, accuracy / math.sqrt(scaled.condition))
            if (
                iterations - _ITERATIONS_PER_SOLVE
            ) * _TYPICAL_USES < self._factor_cost * _ITERATIONS_PER_SOLVE:
                self.setup_cost = _ITERATIVE_SETUP_COST
                return self._iterate_for_a_while(scaled, iterations)
            if self._may_cycle and (iterate := IterativeSolver(scaled)).start_with_multigrid():
                self.setup_cost = _ITERATIVE_SETUP_COST
                return self._cycle_for_a_while(scaled, iterate)
        solve = self._factorize(scaled, accuracy)
        return lambda right_side, tolerance: solve(right_side)

    def _factorize(self, scaled: ScaledMatrix, accuracy: float = 0.0) -> direct.Solve:
        self.setup_cost = self._factor_cost
        if self._custom is not None:
            return direct.custom(self._custom, scaled.matrix, min(accuracy, LOOSE))
        if self._library == "rslab":
            return direct.rslab(scaled.matrix, scaled.symmetric)
        return direct.superlu(scaled.matrix)

    def _iterate(self, scaled: ScaledMatrix) -> SolveTo:
        """Iterate. Where that fails, was not the user's choice and memory allows, factorize after all."""
        may_factorize = self._automatic and len(self.order) <= _LARGEST_FOR_FALLBACK
        iterate = IterativeSolver(scaled, insist=not may_factorize)

        def attempt(right_side: np.ndarray, tolerance: float) -> np.ndarray | None:
            try:
                return iterate(right_side, tolerance)
            except StepFailure:
                if not may_factorize:
                    raise
            self._iterative = False
            return None

        return self._until_it_fails(scaled, attempt)

    def _iterate_for_a_while(self, scaled: ScaledMatrix, iterations: float) -> SolveTo:
        """Iterate until the extra work would have paid for the factors."""
        iterate = IterativeSolver(scaled)
        budget = self._factor_cost * _ITERATIONS_PER_SOLVE

        def attempt(right_side: np.ndarray, tolerance: float) -> np.ndarray | None:
            nonlocal budget
            budget -= iterations - _ITERATIONS_PER_SOLVE
            limit = int(2 * iterations) + 10
            return iterate.attempt(right_side, tolerance, limit) if budget > 0 else None

        return self._until_it_fails(scaled, attempt)

    def _cycle_for_a_while(self, scaled: ScaledMatrix, iterate: IterativeSolver) -> SolveTo:
        """Do likewise with multigrid, whose cheap setup lets the step size follow the solution closely."""
        budget = self._factor_cost * _CYCLES_PER_SOLVE

        def attempt(right_side: np.ndarray, tolerance: float) -> np.ndarray | None:
            nonlocal budget
            if budget <= 0:
                return None
            solution = iterate.attempt(right_side, tolerance, _MOST_CYCLES)
            budget -= iterate.products - _CYCLES_PER_SOLVE
            self._may_cycle &= solution is not None and iterate.products <= _MOST_CYCLES
            return solution

        return self._until_it_fails(scaled, attempt)

    def _until_it_fails(
        self, scaled: ScaledMatrix, attempt: Callable[[np.ndarray, float], np.ndarray | None]
    ) -> SolveTo:
        factor: direct.Solve | None = None

        def solve(right_side: np.ndarray, tolerance: float) -> np.ndarray:
            nonlocal factor
            if factor is None:
                if (solution := attempt(right_side, tolerance)) is not None:
                    return solution
                factor = self._factorize(scaled)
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
