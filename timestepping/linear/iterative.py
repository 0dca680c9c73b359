"""Preconditioned Krylov solvers, for matrices whose factors would be too large."""

from functools import partial

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import LinearOperator, bicgstab, cg

from timestepping.linear.direct import by_parts
from timestepping.results import StepFailure

# Multigrid needs about as much work as this many plain iterations, whatever the matrix.
_PLAIN_ITERATIONS = 200
_MULTIGRID_ITERATIONS = 300


class IterativeSolver:
    """CG or BiCGStab on a matrix with a unit diagonal, with algebraic multigrid once that pays.

    `smooth` is the vector that the matrix nearly annihilates: the constant, in the scaled unknowns.
    """

    def __init__(self, matrix: sparse.csr_array, symmetric: bool, smooth: np.ndarray) -> None:
        self._matrix = matrix
        self._smooth = smooth
        self._self_adjoint = symmetric and matrix.dtype.kind != "c"
        self._multigrid: LinearOperator | None = None

    def __call__(self, right_side: np.ndarray, tolerance: float) -> np.ndarray:
        """Solve to a relative residual."""
        size = np.linalg.norm(right_side)
        if size == 0:
            return np.zeros_like(right_side)
        # SciPy tests for breakdown in absolute terms.
        unit = right_side / size
        iterate = partial(cg if self._self_adjoint else bicgstab, self._matrix, unit, rtol=tolerance)
        solution = None
        if self._multigrid is None:
            solution, failed = iterate(maxiter=_PLAIN_ITERATIONS)
            if not failed:
                return size * solution
            if not np.linalg.norm(self._matrix @ solution - unit) < 1:
                solution = None
            self._multigrid = self._build_multigrid()
        solution, failed = iterate(x0=solution, M=self._multigrid, maxiter=_MULTIGRID_ITERATIONS)
        if failed or not np.isfinite(solution).all():
            raise StepFailure(
                f"the iterative linear solver did not converge in {_MULTIGRID_ITERATIONS} iterations",
                'Pass linear_solver="direct", if memory allows.',
            )
        return size * solution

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
