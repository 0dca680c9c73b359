"""Products and bounds that cost little on short vectors, where the calls outweigh the arithmetic."""

import math
from collections.abc import Callable

import numpy as np
from scipy import sparse

Multiplier = Callable[[np.ndarray], np.ndarray]

_DENSE_ENTRIES = 40_000  # below which a dense product is the faster


def multiplier(matrix: sparse.csr_array) -> Multiplier:
    """Return a function that multiplies a vector, or each row of a stack of them, by the matrix."""
    if math.prod(matrix.shape) <= _DENSE_ENTRIES:
        transposed = matrix.toarray().T
        return lambda x: x.dot(transposed)
    return lambda x: matrix @ x if x.ndim == 1 else (matrix @ x.T).T


def extremes(values: np.ndarray) -> tuple[float, float]:
    """Return the least and the greatest of real values, or NaN if there is one."""
    return values.item(values.argmin()), values.item(values.argmax())
