"""Preconditioned Krylov solvers, for matrices that are cheaper to iterate on than to factorize."""

from functools import cached_property, partial

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import LinearOperator, bicgstab, cg

from timestepping.linear.direct import by_parts
from timestepping.results import StepFailure

# Multigrid needs about as much work as this many plain iterations, whatever the matrix.
_PLAIN_ITERATIONS = 250
_MULTIGRID_ITERATIONS = 300
# Single precision halves the memory traffic, and reaches residuals down to this one.
_SINGLE_PRECISION_LIMIT = 1e-4


class IterativeSolver:
    """CG or BiCGStab on a matrix with a unit diagonal, with algebraic multigrid once that pays.

    `smooth` is the vector that the matrix nearly annihilates: the constant, in the scaled unknowns.
    """

    def __init__(self, matrix: sparse.csr_array, symmetric: bool, smooth: np.ndarray) -> None:
        self._matrix = matrix
        self._smooth = smooth
        self._method = cg if symmetric and matrix.dtype.kind != "c" else bicgstab
        self._multigrid: LinearOperator | None = None

    def __call__(self, right_side: np.ndarray, tolerance: float) -> np.ndarray:
        """Solve to a relative residual."""
        if self._multigrid is None:
            solution = self.plain(right_side, tolerance, _PLAIN_ITERATIONS)
            if solution is not None:
                return solution
            self._multigrid = self._build_multigrid()
        solution = self._iterate(self._matrix, right_side, tolerance, _MULTIGRID_ITERATIONS, self._multigrid)
        if solution is None:
            raise StepFailure(
                f"the iterative linear solver did not converge in {_MULTIGRID_ITERATIONS} iterations",
                'Pass linear_solver="direct", if memory allows.',
            )
        return solution

    def plain(self, right_side: np.ndarray, tolerance: float, iterations: int) -> np.ndarray | None:
        """Solve without multigrid, or return None if that takes more iterations than these."""
        matrix = self._single if tolerance >= _SINGLE_PRECISION_LIMIT else self._matrix
        return self._iterate(matrix, right_side, tolerance, iterations, None)

    def _iterate(
        self,
        matrix: sparse.csr_array,
        right_side: np.ndarray,
        tolerance: float,
        iterations: int,
        preconditioner: LinearOperator | None,
    ) -> np.ndarray | None:
        size = np.abs(right_side).max()
        if size == 0:
            return np.zeros_like(right_side)
        unit = (right_side / size).astype(matrix.dtype)  # SciPy tests for breakdown in absolute terms.
        solution, failed = self._method(matrix, unit, rtol=tolerance, maxiter=iterations, M=preconditioner)
        return None if failed or not np.isfinite(solution).all() else size * solution.astype(right_side.dtype)

    @cached_property
    def _single(self) -> sparse.csr_array:
        matrix = self._matrix
        data = matrix.data.astype(np.complex64 if matrix.dtype.kind == "c" else np.float32)
        return sparse.csr_array((data, matrix.indices, matrix.indptr), matrix.shape)

    def _build_multigrid(self) -> LinearOperator:
        import pyamg

        matrix = self._matrix
        real = matrix
        if matrix.dtype.kind == "c":
            # M + (p + iq) J is spectrally close to M + (p + |q|) J, whose hierarchy is real.
            real = matrix.real + np.sign(matrix.diagonal().imag.sum()) * matrix.imag
        hierarchy = pyamg.smoothed_aggregation_solver(
            sparse.csr_array((real.data, real.indices.astype(np.int32), real.indptr.astype(np.int32))),
            B=self._smooth[:, None],
            strength=("symmetric", {"theta": 0.02}),
            # Local weights need no random estimate of a spectral radius, so runs repeat exactly.
            smooth=("jacobi", {"weighting": "local"}),
            presmoother=("gauss_seidel", {"sweep": "forward"}),
            postsmoother=("gauss_seidel", {"sweep": "backward"}),
            improve_candidates=None,
            max_coarse=500,
        )
        cycle = hierarchy.aspreconditioner().matvec
        return LinearOperator(matrix.shape, partial(by_parts, cycle), dtype=matrix.dtype)
