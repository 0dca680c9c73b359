"""From local entries to sparse matrices."""

from collections.abc import Sequence

import numpy as np
from scipy import sparse

# Finding each entry's place costs more than a matrix does, and the constant matrices are few.
_USES_BEFORE_REFILLING = 2


class Pattern:
    """The nonzeros of a patch's matrices. The first matrices find them, and later ones only refill them."""

    def __init__(self, dofs: np.ndarray, size: int) -> None:
        self._dofs, self._shape = dofs, (size, size)
        self._first: sparse.csr_array | None = None
        self._uses = 0
        self._slots: np.ndarray | None = None

    def matrix(self, local: np.ndarray) -> sparse.csr_array:
        """Add up local entries (nb * nb, cells)."""
        self._uses += 1
        if self._first is None or self._uses <= _USES_BEFORE_REFILLING:
            self._first = sparse.coo_array((local.ravel(), self._positions()), self._shape).tocsr()
            return self._first
        structure = self._first.indices, self._first.indptr
        if self._slots is None:
            numbered = sparse.csr_array((np.arange(self._first.nnz), *structure), self._shape)
            self._slots = numbered[self._positions()]
        entries = np.bincount(self._slots, local.ravel(), self._first.nnz)
        return sparse.csr_array((entries, *structure), self._shape)

    def _positions(self) -> tuple[np.ndarray, np.ndarray]:
        count = len(self._dofs)
        return np.repeat(self._dofs, count, axis=0).ravel(), np.tile(self._dofs, (count, 1)).ravel()


class MatrixSum:
    """Adds many sparse matrices in a balanced tree, which keeps both the time and the memory low."""

    def __init__(self, size: int) -> None:
        self._size = size
        self._partial: list[sparse.csr_array] = []

    def add(self, matrix: sparse.csr_array) -> None:
        """Add a matrix."""
        while self._partial and self._partial[-1].nnz <= 1.5 * matrix.nnz:
            matrix = self._partial.pop() + matrix
        self._partial.append(matrix)

    def total(self) -> sparse.csr_array:
        """Return the sum."""
        *larger, total = self._partial or [sparse.csr_array((self._size, self._size))]
        for matrix in reversed(larger):
            total = matrix + total
        return total


def block_matrix(blocks: Sequence[Sequence[MatrixSum]]) -> sparse.csr_array:
    """Join the sums for each pair of fields."""
    if len(blocks) == 1:
        return blocks[0][0].total()
    return sparse.block_array([[block.total() for block in row] for row in blocks], format="csr")
