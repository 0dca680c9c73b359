"""Sparse factorizations: SuperLU, rslab where it is installed, and the user's own."""

import os
import sys
from collections.abc import Callable
from functools import cache
from importlib.util import find_spec
from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from timestepping.results import StepFailure

Solve = Callable[[np.ndarray], np.ndarray]

SINGULAR = "the matrix of the implicit equations is singular"
# As shares of the largest entry: the diagonal below which refining cannot make up for the growth of the
# factors, and the residual for each unit of the solution that passes for round-off.
_LEAST_PIVOT = 1e-10
_BACKWARD_ERROR = 1e-13

# A fork copies rslab's pools but not their threads, and the child would wait for those for ever.
_rslab_lost_its_threads = False


def _note_fork() -> None:
    global _rslab_lost_its_threads
    _rslab_lost_its_threads = "rslab" in sys.modules


if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_note_fork)


def rslab_is_usable() -> bool:
    """Tell whether rslab is installed, and can run in this process."""
    return not _rslab_lost_its_threads and find_spec("rslab") is not None


def superlu(matrix: sparse.csr_array) -> Solve:
    """Factorize with SuperLU, for a symmetric pattern and a diagonal scaled to about one.

    Pivots off the diagonal ruin an ordering that counts on the diagonal, and under advection the factors then
    fill in tenfold. So it takes either none, or an ordering that allows for any.
    """
    if np.abs(matrix.diagonal()).min() > _LEAST_PIVOT * np.abs(matrix.data).max(initial=0):
        on_diagonal = _superlu(
            matrix,
            permc_spec="MMD_AT_PLUS_A",
            diag_pivot_thresh=0.0,
            # Narrow panels suit the small supernodes of sparse rows.
            panel_size=2 if matrix.nnz < 10 * matrix.shape[0] else None,
            relax=1,
            options={"SymmetricMode": True, "Equil": False},
        )
        if (solve := _stabilized(matrix, on_diagonal)) is not None:
            return solve
    return _superlu(matrix, permc_spec="COLAMD")


def _superlu(matrix: sparse.csr_array, **options: Any) -> Solve:
    try:
        # The transpose of a CSR matrix is CSC without a copy, and SuperLU's transposed solve is the faster.
        factor = splu(matrix.T, **options)
    except RuntimeError as error:
        raise StepFailure(SINGULAR) from error
    return lambda right_side: factor.solve(right_side, trans="T")


def _stabilized(matrix: sparse.csr_array, solve: Solve) -> Solve | None:
    """Try factors on a generic vector. Refine their solutions if small pivots cost digits, or return None."""

    def refined(right_side: np.ndarray) -> np.ndarray:
        solution = solve(right_side)
        return solution + solve(right_side - matrix @ solution)

    # Rough, so that the solution is not so large that its round-off hides the factors' own.
    probe = np.sin(np.arange(1.0, matrix.shape[0] + 1) ** 2).astype(matrix.dtype)
    largest = np.abs(matrix.data).max()
    for candidate in (solve, refined):
        solution = candidate(probe)
        allowed = _BACKWARD_ERROR * (largest * np.abs(solution).max() + 1)
        if np.isfinite(allowed) and np.abs(matrix @ solution - probe).max() <= allowed:
            return candidate
    return None


def rslab(matrix: sparse.csr_array, symmetric: bool) -> Solve:
    """Factorize with rslab. SuperLU stands in where rslab cannot run, or its limited pivoting falls short."""
    if _rslab_lost_its_threads:
        return superlu(matrix)
    import rslab

    try:
        factor = rslab.ldlt(matrix.T, ordering="amf") if symmetric else rslab.lu(matrix, ordering="amf")
    except RuntimeError:
        return superlu(matrix)
    if (solve := _stabilized(matrix, factor.solve)) is None:
        return superlu(matrix)
    stand_in = cache(lambda: superlu(matrix))  # for a run that goes on in a forked child
    return lambda right_side: (stand_in() if _rslab_lost_its_threads else solve)(right_side)


def custom(factorize: Callable[[sparse.csc_array], Any], matrix: sparse.csr_array, tolerance: float) -> Solve:
    """Factorize with a function that returns a solve function, or an object with a `solve` method."""
    factor = factorize(matrix.tocsc())
    solve = getattr(factor, "solve", factor)
    if not callable(solve):
        raise TypeError(
            "linear_solver must take a sparse matrix and return a function that solves with it, "
            f"as scipy.sparse.linalg.factorized does. It returned a {type(factor).__name__}."
        )
    return checked(matrix, solve, "linear_solver", max(tolerance, 1e-6))


def checked(matrix: sparse.csr_array, solve: Solve, name: str, tolerance: float) -> Solve:
    """Wrap a solver that we do not control, so that a wrong solution is never used."""

    def checked_solve(right_side: np.ndarray) -> np.ndarray:
        solution = solve(right_side.copy())
        if np.shape(solution[0]) != () or np.shape(solution) != right_side.shape:
            raise TypeError(
                f"{name} must return the solution alone, as an array of shape {right_side.shape}."
            )
        residual = np.linalg.norm(matrix @ solution - right_side)
        size = np.linalg.norm(right_side)
        if not residual <= tolerance * size + 1e-13 * np.linalg.norm(solution):
            raise StepFailure(
                f"{name} did not converge: it left a relative residual of {residual / size:.1e}",
                'Tighten that solver, or pass linear_solver="superlu".',
            )
        return solution

    return checked_solve


def by_parts(solve: Solve, right_side: np.ndarray) -> np.ndarray:
    """Apply a real solver to a vector that may be complex."""
    if right_side.dtype.kind != "c":
        return solve(right_side)
    return solve(right_side.real.copy()) + 1j * solve(right_side.imag.copy())
