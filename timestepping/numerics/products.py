"""Products and bounds that cost little on short vectors, where the calls outweigh the arithmetic."""

import math
from collections.abc import Callable
from functools import partial

import numpy as np
from scipy import sparse
from scipy.sparse._sparsetools import csr_matvec

Multiplier = Callable[[np.ndarray], np.ndarray]

_DENSE_ENTRIES = 4000  # below which a dense product is the faster
_MOST_ROWS = 8  # of a stack that is multiplied row by row


def multiplier(matrix: sparse.csr_array) -> Multiplier:
    """Return a function that multiplies a vector, or each row of a stack of them, by the matrix."""
    if math.prod(matrix.shape) <= _DENSE_ENTRIES:
        transposed = matrix.toarray().T
        return lambda x: x.dot(transposed)
    matrix = sparse.csr_array(matrix)
    (rows, columns), dtype = matrix.shape, matrix.dtype
    # SciPy's own kernel, whose dispatch takes longer than a product with a few thousand entries.
    add_product = partial(csr_matvec, rows, columns, matrix.indptr, matrix.indices, matrix.data)

    def multiply(x: np.ndarray) -> np.ndarray:
        if x.dtype != dtype or x.shape[-1] != columns or x.size > _MOST_ROWS * columns:
            return (matrix @ x.T).T
        if x.ndim == 1:
            add_product(x, product := np.zeros(rows, dtype))
            return product
        products = np.zeros((len(x), rows), dtype)
        for index in range(len(x)):
            add_product(x[index], products[index])
        return products

    return multiply


def extremes(values: np.ndarray) -> tuple[float, float]:
    """Return the least and the greatest of real values, or NaN if there is one."""
    return values.item(values.argmin()), values.item(values.argmax())
