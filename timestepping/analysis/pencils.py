"""Measure a sparse matrix against a positive definite one, at any size."""

from collections.abc import Callable

import numpy as np
from scipy import linalg, sparse
from scipy.sparse.linalg import LinearOperator, cg, eigsh, splu

from timestepping.linear.iterative import IterativeSolver, ScaledMatrix
from timestepping.results import StepFailure

_DENSE_UP_TO = 200
_FACTORIZE_UP_TO = 5000
_MOST_DIRECTIONS = 10_000


class NotDefinite(ValueError):
    """The matrix is not positive definite, or could not be shown to be."""


class Metric:
    """A Hermitian matrix S with a unit diagonal, which nearly annihilates the vector `smooth`.

    A large S is found to be indefinite only if a solve stumbles on that, unless it is `doubtful`.
    """

    def __init__(self, S: sparse.csr_array, smooth: np.ndarray, *, doubtful: bool = False) -> None:
        self._S, size = S, S.shape[0]
        if size > _FACTORIZE_UP_TO:
            if doubtful:
                _require_positive_curvature(S)
            self._solve = _iterative_solver(S, smooth)
        else:
            self._solve = _direct_solver(S)

    def norm(self, J: sparse.csr_array) -> float:
        """‖S^(−1/2) J S^(−1/2)‖₂."""
        if not (magnitude := abs(J).max()):
            return 0.0
        # ARPACK's tolerance is relative only for eigenvalues that are not tiny.
        J, adjoint = J / magnitude, J.conj().T / magnitude
        return float(magnitude * np.sqrt(self._largest(lambda v: adjoint @ self._solve(J @ v))))

    def largest_quotient(self, A: sparse.csr_array) -> float:
        """The largest (A v, v) / (S v, v), for a positive semidefinite A."""
        magnitude = abs(A).max()
        return float(magnitude * self._largest(lambda v: A @ v / magnitude))

    def _largest(self, apply: Callable[[np.ndarray], np.ndarray]) -> float:
        S, size = self._S, self._S.shape[0]
        if size <= _DENSE_UP_TO:
            return abs(linalg.eigvalsh(apply(np.eye(size, dtype=S.dtype)), S.toarray())[-1])
        operator, inverse = (LinearOperator(S.shape, f, dtype=S.dtype) for f in (apply, self._solve))
        start = _random_vector(S)
        return abs(eigsh(operator, 1, S, Minv=inverse, v0=start, ncv=12, tol=1e-2)[0][0])


def _random_vector(S: sparse.csr_array) -> np.ndarray:
    return np.random.default_rng(0).standard_normal(S.shape[0]).astype(S.dtype)


def _direct_solver(S: sparse.csr_array) -> Callable[[np.ndarray], np.ndarray]:
    """Factorize without pivoting, so that the pivots have the signs of the eigenvalues."""
    try:
        factors = splu(S.tocsc(), "MMD_AT_PLUS_A", diag_pivot_thresh=0, options={"SymmetricMode": True})
    except RuntimeError:
        raise NotDefinite("it is singular") from None
    if (factors.U.diagonal().real <= 0).any() or (factors.perm_r != factors.perm_c).any():
        raise NotDefinite("it has a negative eigenvalue")
    return factors.solve


def _iterative_solver(S: sparse.csr_array, smooth: np.ndarray) -> Callable[[np.ndarray], np.ndarray]:
    iterate = IterativeSolver(ScaledMatrix(S, S.dtype.kind != "c", smooth, condition=np.inf))

    def solve(right_side: np.ndarray) -> np.ndarray:
        try:
            solution = iterate(right_side, 1e-4)
        except StepFailure:
            raise NotDefinite("the solves with it did not converge") from None
        if np.vdot(solution, right_side).real < 0:
            raise NotDefinite("it has a negative eigenvalue")
        return solution

    return solve


def _require_positive_curvature(S: sparse.csr_array) -> None:
    """CG cannot shrink the residual along a negative eigenvalue before it meets a p with (S p, p) ≤ 0."""

    def apply(direction: np.ndarray) -> np.ndarray:
        product = S @ direction
        if np.vdot(direction, product).real <= 0:
            raise NotDefinite("it has a negative eigenvalue")
        return product

    operator = LinearOperator(S.shape, apply, dtype=S.dtype)
    if cg(operator, _random_vector(S), rtol=1e-8, maxiter=_MOST_DIRECTIONS)[1]:
        raise NotDefinite("the solves with it did not converge")
