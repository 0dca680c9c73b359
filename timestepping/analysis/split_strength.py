"""Estimate how strong B1 and B2 are against A in an assembled system."""

from collections.abc import Callable
from typing import Any

import numpy as np
from scipy import linalg, sparse
from scipy.sparse.linalg import LinearOperator, eigsh, splu

from timestepping.linear.iterative import IterativeSolver, ScaledMatrix
from timestepping.results import StepFailure
from timestepping.systems.base import BaseSystem, Terms

_DENSE_UP_TO = 200
_FACTORIZE_UP_TO = 5000
_SHIFT = 1e-2  # relative to the diagonal of A; hides the modes that are smooth over some 20 cells
_STRICT_SHIFT = 1e-12  # only keeps a singular A invertible
_INDEFINITE = (
    "A is not positive semidefinite, so λ1 and λ2 are not defined. Move the negative part, "
    "such as a growth term, to B1."
)


def estimate_split(
    system: Any, u: np.ndarray | None = None, t: float = 0.0, *, strict: bool = False
) -> tuple[float, float]:
    """Estimate the constants λ1 and λ2 of Akrivis's conditions, at one time and state.

    They are defined by ``‖B(v) − B(w)‖⋆ ≤ λ ‖v − w‖ + μ |v − w|``, with ‖·‖ the energy norm of A, ‖·‖⋆
    its dual and |·| the L² norm. Only λ limits stability; terms of lower order than A belong to μ.

    The estimate is the norm of ``S^(−1/2) J S^(−1/2)``, where J is the Jacobian of B1 or B2 without the
    fixed unknowns, and ``S = (A + ε diag A) / (1 + ε)`` with ε = 0.01. The diagonal hides the smooth
    modes, on which lower-order terms are strong, and makes a singular A harmless. A diffusion term comes
    out up to 1 % high. Advection adds about 3.5 times the cell Péclet number, which vanishes as the mesh
    is refined.

    Parameters
    ----------
    system : System or problem
        A `System`, or anything with a method ``assemble(t)`` that returns one and its initial state.
    u : ndarray, optional
        The state at which nonlinear terms are linearised; a problem's initial state by default. Take the
        largest estimates over the states that the solution passes through.
    t : float
        The time.
    strict : bool
        Count lower-order terms too (ε = 0, μ = 0). This is an upper bound, and the one to use if A is so
        anisotropic that its weak direction is hidden along with the smooth modes. It is huge if B acts
        on the null space of A.

    Returns
    -------
    lambda1, lambda2 : float
        Ready for ``analyze(method).check_split(lambda1, lambda2)``.
    """
    system, state = _system_and_state(system, u, t)
    free = np.setdiff1d(np.arange(system.size), system.fixed)

    def restricted(terms: Terms) -> list[sparse.csr_array]:
        matrices = [sparse.csr_array(matrix)[free][:, free] for matrix in system.matrices(t, state, terms)]
        if not all(np.isfinite(matrix.data).all() for matrix in matrices):
            raise ValueError(f"The Jacobian of {terms.name} is not finite at t = {t:g} and this state u.")
        return matrices

    jacobians = [restricted(terms)[1] for terms in (Terms.B1, Terms.B2)]
    if not any(J.count_nonzero() for J in jacobians):
        return 0.0, 0.0
    M, A = restricted(Terms.A)
    diagonal = _diagonal(M, A)
    # With a unit diagonal, neither the units nor the grading of the mesh affect the tolerances.
    scale = sparse.diags_array(diagonal**-0.5)
    shift = _STRICT_SHIFT if strict else _SHIFT
    S = (scale @ A @ scale + shift * sparse.eye_array(len(free))) / (1 + shift)
    if abs(S - S.conj().T).max() > 1e-8:
        raise ValueError("A must be self-adjoint for λ1 and λ2 to be defined. Move its skew part to B1.")
    norm = _norm_against(S.astype(np.result_type(S.dtype, *(J.dtype for J in jacobians))), diagonal**0.5)
    lambda1, lambda2 = (norm(scale @ J @ scale) if J.count_nonzero() else 0.0 for J in jacobians)
    return lambda1, lambda2


def _system_and_state(system: Any, u: np.ndarray | None, t: float) -> tuple[BaseSystem, np.ndarray]:
    start = None
    if hasattr(system, "assemble"):
        system, start = system.assemble(t)
    if not isinstance(system, BaseSystem):
        raise TypeError(f"system must be a System or a problem; got {type(system).__name__}.")
    if u is None:
        if start is None and system.structure.nonlinear:
            raise ValueError("This system is nonlinear, so pass the state u at which to linearise it.")
        return system, np.zeros(system.size) if start is None else start
    u = np.asarray(u)
    if u.shape != (system.size,):
        raise ValueError(f"u must be one state, of shape ({system.size},); got the shape {u.shape}.")
    return system, system.shift(u)


def _diagonal(M: sparse.csr_array, A: sparse.csr_array) -> np.ndarray:
    """The diagonal of A. An unknown that A does not act on gets the typical rate of the others."""
    diagonal, mass = A.diagonal().real, abs(M.diagonal())
    if (diagonal < 0).any():
        raise ValueError(_INDEFINITE)
    if not diagonal.any():
        raise ValueError("A is zero, so nothing bounds B1 and B2. Put the leading diffusion term in A.")
    acts = diagonal > 0
    if acts.all():
        return diagonal
    return np.where(acts, diagonal, mass / np.median(mass[acts] / diagonal[acts]))


def _norm_against(S: sparse.csr_array, smooth: np.ndarray) -> Callable[[sparse.csr_array], float]:
    """The function J → ‖S^(−1/2) J S^(−1/2)‖₂. `smooth` is the constant in the scaled unknowns."""
    size = S.shape[0]
    if size <= _DENSE_UP_TO:
        try:
            inverse_root = linalg.inv(linalg.cholesky(S.toarray()))
        except linalg.LinAlgError:
            raise ValueError(_INDEFINITE) from None
        return lambda J: float(linalg.norm(inverse_root.conj().T @ J.toarray() @ inverse_root, 2))

    solve = _solver(S, smooth)
    inverse = LinearOperator(S.shape, solve, dtype=S.dtype)
    start = np.random.default_rng(0).standard_normal(size).astype(S.dtype)

    def norm(J: sparse.csr_array) -> float:
        magnitude = abs(J).max()  # ARPACK's tolerance is relative only for eigenvalues that are not tiny
        J, adjoint = J / magnitude, J.conj().T / magnitude
        square = LinearOperator(S.shape, lambda v: adjoint @ solve(J @ v), dtype=S.dtype)
        largest = eigsh(square, 1, S, Minv=inverse, v0=start, ncv=12, tol=1e-2, return_eigenvectors=False)
        return float(magnitude * np.sqrt(abs(largest[0])))

    return norm


def _solver(S: sparse.csr_array, smooth: np.ndarray) -> Callable[[np.ndarray], np.ndarray]:
    """Solve with S, and refuse it if it turns out not to be positive definite."""
    if S.shape[0] <= _FACTORIZE_UP_TO:
        factors = splu(S.tocsc(), "MMD_AT_PLUS_A", diag_pivot_thresh=0, options={"SymmetricMode": True})
        if (factors.U.diagonal().real <= 0).any():
            raise ValueError(_INDEFINITE)
        return factors.solve

    iterate = IterativeSolver(ScaledMatrix(S, S.dtype.kind != "c", smooth, condition=np.inf))

    def solve(right_side: np.ndarray) -> np.ndarray:
        try:
            solution = iterate(right_side, 1e-4)
        except StepFailure:
            raise ValueError(
                "The solves with A did not converge. It must be positive semidefinite, "
                "and for strict=True definite."
            ) from None
        if np.vdot(solution, right_side).real < 0:
            raise ValueError(_INDEFINITE)
        return solution

    return solve
