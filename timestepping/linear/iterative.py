"""Preconditioned Krylov solvers, for matrices that are cheaper to iterate on than to factorize."""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cached_property
from itertools import chain

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import LinearOperator, bicgstab, cg, gmres

from timestepping.linear.incomplete import incomplete_factors
from timestepping.linear.multigrid import multigrid
from timestepping.linear.relaxation import OverRelaxation
from timestepping.results import StepFailure

LOOSE = 1e-3
# In iterations without it: what a solve with multigrid costs, and what setting it up does.
_MULTIGRID_SOLVE = 35
_MULTIGRID_SETUP = 100
_ITERATIONS_FOR_SWEEPS = 45  # expected without them; with fewer, they do not earn their setup
# The cheap hierarchy first, then one that copes with stretched cells and contrasts: (strength, iterations).
_HIERARCHIES = ((0.0, 80), (0.05, 400))
_SKEWNESS_FOR_MULTIGRID = 0.2  # at a cell Péclet number of about 1, beyond which its smoother diverges
# Incomplete factors of growing size, for what is not symmetric: (share of upwinding, iterations).
_UPWINDINGS = ((0.1, 300), (0.02, 500), (0.003, 1000))
# Single precision halves the memory traffic, and serves down to this residual and up to this condition.
_SINGLE_RESIDUAL = 1e-4
_SINGLE_CONDITION = 1e4
_MODERATE_CONDITION = 1e3


@dataclass(frozen=True)
class ScaledMatrix:
    """A matrix with a unit diagonal, the vector that it nearly annihilates, and a rough condition number."""

    matrix: sparse.csr_array
    symmetric: bool
    smooth: np.ndarray
    condition: float

    @cached_property
    def skewness(self) -> float:
        """The size of a typical row of the skew part, which grows as the cell Péclet number."""
        skew = self.matrix - self.matrix.T
        return float(np.linalg.norm(skew.data) / (2 * math.sqrt(skew.shape[0])))

    @cached_property
    def excess(self) -> float:
        """The factor by which an entry exceeds the diagonal. The condition grows by as much."""
        return 1.0 if self.symmetric else float(np.abs(self.matrix.data).max(initial=1.0))


class IterativeSolver:
    """CG or BiCGStab, with a strong preconditioner once cheap iterations have cost as much as its setup.

    Unless it is to `insist`, it gives up where the next preconditioner would cost about as much as factors.
    """

    def __init__(self, scaled: ScaledMatrix, insist: bool = True) -> None:
        self._scaled = scaled
        self._method = cg if scaled.symmetric and scaled.matrix.dtype.kind != "c" else bicgstab
        self._condition = scaled.condition * scaled.excess
        self._well_conditioned = self._condition < _SINGLE_CONDITION
        self._preconditioner: LinearOperator | None = None
        self._stronger = _preconditioners(scaled, self._well_conditioned, insist)
        self._limit = _MULTIGRID_SOLVE + _MULTIGRID_SETUP
        self._iterations = 0
        self._sweeps: OverRelaxation | None = None
        self._may_sweep = self._method is cg

    def __call__(self, right_side: np.ndarray, tolerance: float) -> np.ndarray:
        """Solve to a relative tolerance."""
        while (solution := self.attempt(right_side, tolerance, self._limit)) is None:
            self._strengthen()
        if self._preconditioner is None:
            self._limit -= max(self._iterations - _MULTIGRID_SOLVE, 0)
            if self._limit <= self._iterations:
                self._strengthen()
        return solution

    @property
    def products(self) -> int:
        """How often the latest solve applied the matrix, and the preconditioner with it."""
        return self._iterations * (1 if self._method is cg else 2)

    def start_with_multigrid(self) -> bool:
        """Set up multigrid at once, unless the matrix does not suit it."""
        if suits := _suits_multigrid(self._scaled):
            self._strengthen()
        return suits

    def attempt(self, right_side: np.ndarray, tolerance: float, limit: int) -> np.ndarray | None:
        """Solve, or return None if that takes more iterations than the limit."""
        self._iterations = 0
        size = np.abs(right_side).max()
        if size == 0:
            return np.zeros_like(right_side)
        tolerance = residual_for(tolerance, self._condition)
        if self._may_sweep and expected_iterations(self._condition, tolerance) > _ITERATIONS_FOR_SWEEPS:
            self._may_sweep, matrix = False, self._scaled.matrix
            self._sweeps = OverRelaxation(matrix, self._condition) if OverRelaxation.suit(matrix) else None
        unit = right_side / size  # SciPy tests for breakdown in absolute terms.
        solution = (self._with_sweeps if self._sweeps else self._plainly)(unit, tolerance, limit)
        if solution is None or not np.isfinite(solution).all():
            return None
        return size * solution.astype(right_side.dtype, copy=False)

    def _plainly(self, unit: np.ndarray, tolerance: float, limit: int) -> np.ndarray | None:
        single = tolerance >= _SINGLE_RESIDUAL and self._well_conditioned
        matrix = self._single if single else self._scaled.matrix
        unit = unit.astype(matrix.dtype, copy=False)
        solution, failed = self._method(
            matrix, unit, rtol=tolerance, maxiter=limit, M=self._preconditioner, callback=self._count
        )
        if self._method is bicgstab and not failed:
            # Its own record of the residual drifts, after large swings on the way.
            round_off = 100 * np.finfo(matrix.dtype).eps * self._scaled.excess * np.linalg.norm(solution)
            residual = np.linalg.norm(matrix @ solution - unit)
            failed = not residual <= 2 * tolerance * np.linalg.norm(unit) + round_off
        return None if failed else solution

    def _with_sweeps(self, unit: np.ndarray, tolerance: float, limit: int) -> np.ndarray | None:
        sweeps = self._sweeps
        assert sweeps is not None
        swept = sweeps.forward(sweeps.relaxation * unit)
        solution, failed = cg(sweeps.operator, swept, rtol=tolerance, maxiter=limit, callback=self._count)
        return None if failed else sweeps.backward(solution)

    def _count(self, iterate: np.ndarray) -> None:
        self._iterations += 1

    def _strengthen(self) -> None:
        self._preconditioner = self._sweeps = None  # to free their memory first
        self._may_sweep = False
        self._preconditioner, limit = next(self._stronger, (None, 0))
        if self._preconditioner is None:
            raise StepFailure(
                f"the iterative linear solver did not converge in {self._limit} iterations",
                'Pass linear_solver="direct", if memory allows.',
            )
        self._limit = limit

    @cached_property
    def _single(self) -> sparse.csr_array:
        matrix = self._scaled.matrix
        data = matrix.data.astype(np.complex64 if matrix.dtype.kind == "c" else np.float32)
        return sparse.csr_array((data, matrix.indices, matrix.indptr), matrix.shape)


def residual_for(tolerance: float, condition: float) -> float:
    """Return the relative residual at which to stop."""
    if tolerance > LOOSE:  # So large a residual would hide errors in the smooth components.
        tolerance /= math.sqrt(min(condition, 1e6))
    # The error can exceed the residual by the condition number; callers allow for a moderate one.
    return max(tolerance * min(_MODERATE_CONDITION / condition, 1), min(tolerance, 1e-10))


def expected_iterations(condition: float, tolerance: float) -> float:
    """Return the classical bound for CG without a preconditioner."""
    return math.sqrt(condition) / 2 * math.log(2 / max(tolerance, 1e-16))


def _suits_multigrid(scaled: ScaledMatrix) -> bool:
    return scaled.symmetric or scaled.skewness < _SKEWNESS_FOR_MULTIGRID


def _preconditioners(
    scaled: ScaledMatrix, single: bool, insist: bool
) -> Iterator[tuple[LinearOperator, int]]:
    """Set up one preconditioner after another, the cheapest first, each with its limit of iterations."""
    matrix, smooth = scaled.matrix, scaled.smooth
    cycles = ((multigrid(matrix, smooth, strength, single), limit) for strength, limit in _HIERARCHIES)
    upwindings = _UPWINDINGS if insist else _UPWINDINGS[:1]
    factors = ((incomplete_factors(matrix, smooth, share), limit) for share, limit in upwindings)
    if scaled.symmetric:
        yield from cycles
    elif _suits_multigrid(scaled):
        yield from chain(cycles, factors)
    else:
        yield from chain(factors, cycles if insist else ())


def solve_by_products(apply: Callable[[np.ndarray], np.ndarray], right_side: np.ndarray) -> np.ndarray:
    """Solve by GMRES with a well-conditioned matrix that is known only by its products."""
    shape, size = right_side.shape, right_side.size
    operator = LinearOperator((size, size), lambda x: apply(x.reshape(shape)).ravel(), dtype=right_side.dtype)
    restart = int(np.clip(2e7 // size, 20, 200))
    return gmres(operator, right_side.ravel(), rtol=1e-7, restart=restart, maxiter=3)[0].reshape(shape)
