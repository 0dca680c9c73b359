"""Algebraic multigrid from pyamg, as a preconditioner."""

from functools import partial

import numpy as np
from numpy.typing import DTypeLike
from scipy import sparse
from scipy.linalg import pinv
from scipy.sparse.linalg import LinearOperator

from timestepping.linear.direct import by_parts

_COARSEST = 300
_MOST_LEVELS = 20


def multigrid(matrix: sparse.csr_array, smooth: np.ndarray, strength: float, single: bool) -> LinearOperator:
    """Return a V-cycle of smoothed aggregation, which ignores couplings weaker than `strength`.

    `smooth` is the vector that the matrix nearly annihilates. `single` asks for single precision.
    pyamg's own setup and cycle keep 1 × 1 blocks, and take twice as long or more, so this uses its parts.
    """
    from pyamg.relaxation.relaxation import gauss_seidel

    real = matrix
    if matrix.dtype.kind == "c":
        # M + (p + iq) J is spectrally close to M + (p + |q|) J, whose hierarchy is real.
        real = matrix.real + np.sign(matrix.diagonal().imag.sum()) * matrix.imag
    dtype = np.float32 if single else float
    coarsest = _compact(real, dtype)
    smooth = (smooth / smooth.max()).astype(dtype)
    levels: list[tuple[sparse.csr_array, ...]] = []
    while coarsest.shape[0] > _COARSEST and len(levels) < _MOST_LEVELS:
        fine = coarsest
        prolongation, smooth = _prolongation(fine, smooth, strength)
        restriction = prolongation.T.tocsr()
        coarsest = _compact(restriction @ (fine @ prolongation), dtype)
        levels.append((fine, prolongation, restriction))
    inverse = pinv(coarsest.toarray())

    def cycle(right_side: np.ndarray, depth: int = 0) -> np.ndarray:
        right_side = right_side.astype(dtype, copy=False)
        if depth == len(levels):
            return inverse @ right_side
        fine, prolongation, restriction = levels[depth]
        solution = np.zeros_like(right_side)
        gauss_seidel(fine, solution, right_side, sweep="forward")
        solution += prolongation @ cycle(restriction @ (right_side - fine @ solution), depth + 1)
        gauss_seidel(fine, solution, right_side, sweep="backward")
        return solution

    return LinearOperator(matrix.shape, partial(by_parts, cycle), dtype=matrix.dtype)


def _prolongation(
    matrix: sparse.csr_array, smooth: np.ndarray, strength: float
) -> tuple[sparse.csr_array, np.ndarray]:
    """Return the smoothed prolongation from aggregates, and the coarse vector that stands for `smooth`."""
    from pyamg.aggregation import fit_candidates, standard_aggregation
    from pyamg.strength import symmetric_strength_of_connection

    strong = symmetric_strength_of_connection(matrix, strength) if strength else matrix
    tentative, coarse = fit_candidates(standard_aggregation(strong)[0], smooth[:, None])
    tentative = tentative.tocsr()
    # Local weights need no random estimate of a spectral radius, so runs repeat exactly.
    sums = _absolute(matrix) @ np.ones_like(smooth)
    weights = np.divide(4 / 3, sums, out=np.zeros_like(sums), where=sums != 0)
    change = matrix @ tentative
    change.data *= weights.repeat(np.diff(change.indptr))
    return _compact(tentative - change, matrix.dtype), coarse.ravel()


def _absolute(matrix: sparse.csr_array) -> sparse.csr_array:
    return sparse.csr_array((np.abs(matrix.data), matrix.indices, matrix.indptr), matrix.shape)


def _compact(matrix: sparse.csr_array, dtype: DTypeLike) -> sparse.csr_array:
    """Give a matrix the types that pyamg's kernels take."""
    structure = (part.astype(np.int32, copy=False) for part in (matrix.indices, matrix.indptr))
    return sparse.csr_array((np.ascontiguousarray(matrix.data, dtype), *structure), matrix.shape)
