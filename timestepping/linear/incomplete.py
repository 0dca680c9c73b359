"""Incomplete factors as a preconditioner, for matrices in which advection outweighs diffusion."""

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import LinearOperator, spilu

from timestepping.linear.direct import SINGULAR
from timestepping.results import StepFailure

# Dropping is stable as long as it takes away much less than the upwinding adds.
_DROPPED_PER_UPWINDING = 0.1
_MOST_FILL = 100  # times the entries of the matrix


def incomplete_factors(matrix: sparse.csr_array, smooth: np.ndarray, upwinding: float) -> LinearOperator:
    """Factorize the matrix with a share of the diffusion that upwinding would add, and drop small entries.

    The factors of central differences themselves grow without bound once anything is dropped. A smaller share
    gives larger factors and fewer iterations. The added diffusion annihilates `smooth`.
    """
    links = sparse.csr_array((matrix - matrix.T) / 2)
    # Each link takes the sign of diffusion, and keeps the phase of a complex shift.
    links.data *= np.where((links.data * matrix.trace().conj()).real < 0, -upwinding, upwinding)
    upwinded = sparse.csr_array(matrix + sparse.diags_array(links @ smooth / smooth) - links)
    try:
        factor = spilu(
            upwinded.T,
            drop_tol=_DROPPED_PER_UPWINDING * upwinding,
            fill_factor=_MOST_FILL,
            drop_rule="basic,area",
            permc_spec="NATURAL",  # The band's order needs half the entries of minimum degree.
            diag_pivot_thresh=0.0,
            relax=1,
            panel_size=2,
            options={"SymmetricMode": True, "Equil": False, "RowPerm": "NOROWPERM"},
        )
    except RuntimeError as error:
        raise StepFailure(SINGULAR) from error
    return LinearOperator(matrix.shape, lambda vector: factor.solve(vector, trans="T"), dtype=matrix.dtype)
