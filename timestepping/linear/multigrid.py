"""Algebraic multigrid from pyamg, as a preconditioner."""

from functools import partial

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import LinearOperator

from timestepping.linear.direct import by_parts


def multigrid(matrix: sparse.csr_array, smooth: np.ndarray, strength: float, single: bool) -> LinearOperator:
    """Return a V-cycle of smoothed aggregation, which ignores couplings weaker than `strength`.

    `smooth` is the vector that the matrix nearly annihilates. `single` asks for single precision.
    """
    import pyamg

    real = matrix
    if matrix.dtype.kind == "c":
        # M + (p + iq) J is spectrally close to M + (p + |q|) J, whose hierarchy is real.
        real = matrix.real + np.sign(matrix.diagonal().imag.sum()) * matrix.imag
    dtype = np.float32 if single else float
    hierarchy = pyamg.smoothed_aggregation_solver(
        sparse.csr_array(
            (real.data.astype(dtype), real.indices.astype(np.int32), real.indptr.astype(np.int32))
        ),
        B=(smooth / smooth.max()).astype(dtype)[:, None],
        strength=("symmetric", {"theta": strength}),
        # Local weights need no random estimate of a spectral radius, so runs repeat exactly.
        smooth=("jacobi", {"weighting": "local"}),
        presmoother=("gauss_seidel", {"sweep": "forward"}),
        postsmoother=("gauss_seidel", {"sweep": "backward"}),
        improve_candidates=None,
        max_coarse=300,
    )
    *levels, coarsest = hierarchy.levels
    # pyamg's own cycle keeps 1 × 1 blocks and computes residual norms, and takes twice as long or more.
    for level in levels:
        level.A, level.P, level.R = level.A.tocsr(), level.P.tocsr(), level.R.tocsr()

    def cycle(right_side: np.ndarray, depth: int = 0) -> np.ndarray:
        if depth == len(levels):
            return hierarchy.coarse_solver(coarsest.A, right_side)
        level, right_side = levels[depth], right_side.astype(dtype, copy=False)
        solution = np.zeros_like(right_side)
        level.presmoother(level.A, solution, right_side)
        solution += level.P @ cycle(level.R @ (right_side - level.A @ solution), depth + 1)
        level.postsmoother(level.A, solution, right_side)
        return solution

    return LinearOperator(matrix.shape, partial(by_parts, cycle), dtype=matrix.dtype)
