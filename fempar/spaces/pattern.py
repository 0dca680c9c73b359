"""From local entries to sparse matrices."""

from collections.abc import Sequence
from functools import cached_property
from itertools import combinations

import numpy as np
from scipy import sparse

from fempar.meshes.topology import number_parts


class Pattern:
    """The nonzeros that some cells give, and the place among them of each local entry.

    Patches share the pattern of all the cells that they cover together, so that their matrices add up in one
    array of entries, with no sparse sum. That array holds the diagonal, and then two entries for each link
    between unknowns: the one above the diagonal and the one below.
    """

    def __init__(self, dofs: np.ndarray, size: int, cells: np.ndarray | slice = slice(None)) -> None:
        self._dofs, self._size, self._cells = dofs, size, cells

    @property
    def count(self) -> int:
        """The length of the array of entries."""
        return self._size + 2 * self._links[1].shape[1]

    def places(self, batch: slice) -> np.ndarray:
        """Return the places (nb * nb, cells) of the local entries, for a batch of its cells."""
        dofs = self._own_dofs[:, batch]
        places = np.empty((len(dofs), *dofs.shape), np.intp)
        for i, row in enumerate(dofs):
            places[i, i] = row
        for (i, j), links in zip(self._pairs, self._links[0][:, batch], strict=True):
            above = self._size + 2 * links.astype(np.intp)
            np.add(above, dofs[i] > dofs[j], out=places[i, j])
            np.add(above, dofs[i] < dofs[j], out=places[j, i])
            if (is_collapsed := dofs[i] == dofs[j]).any():
                places[i, j, is_collapsed] = places[j, i, is_collapsed] = dofs[i, is_collapsed]
        return places.reshape(-1, dofs.shape[1])

    def matrix(self, entries: np.ndarray) -> sparse.csr_array:
        """Make the matrix with these entries, less those that are zero."""
        places = self._places_by_row
        structure = places.indices.copy(), places.indptr.copy()
        matrix = sparse.csr_array((entries[places.data], *structure), places.shape)
        matrix.eliminate_zeros()
        return matrix

    @cached_property
    def _own_dofs(self) -> np.ndarray:
        return (
            self._dofs[:, self._cells] if isinstance(self._cells, slice) else self._dofs.take(self._cells, 1)
        )

    @cached_property
    def _pairs(self) -> list[tuple[int, int]]:
        return list(combinations(range(len(self._dofs)), 2))

    @cached_property
    def _links(self) -> tuple[np.ndarray, np.ndarray]:
        """The link (pairs, cells) of each pair of unknowns, and the links' ends (2, links), in order."""
        dofs = self._own_dofs
        if not self._pairs:
            return np.zeros((0, dofs.shape[1]), int), np.zeros((2, 0), int)
        number, _, _, ends = number_parts(dofs, self._pairs)
        return number, ends

    @cached_property
    def _places_by_row(self) -> sparse.csr_array:
        """The matrix whose entries are their own places."""
        kind = sparse.get_index_dtype(maxval=self.count)
        low, high = self._links[1]
        above = np.arange(self._size, self.count, 2, dtype=kind)
        if not (is_proper := low < high).all():
            low, high, above = low[is_proper], high[is_proper], above[is_proper]
        diagonal = np.arange(self._size, dtype=kind)
        # In this order, each row comes out sorted.
        places, rows, columns = (
            np.concatenate(parts, dtype=kind)
            for parts in ((above + 1, diagonal, above), (high, diagonal, low), (low, diagonal, high))
        )
        return sparse.csr_array((places, (rows, columns)), (self._size, self._size))


class MatrixSum:
    """Adds up local entries and whole matrices."""

    def __init__(self, size: int) -> None:
        self._size = size
        self._entries: dict[Pattern, np.ndarray] = {}
        self._matrices: list[sparse.csr_array] = []

    def add_local(self, pattern: Pattern, places: np.ndarray, local: np.ndarray) -> None:
        """Add local entries at their places in a pattern."""
        if pattern not in self._entries:
            self._entries[pattern] = np.zeros(pattern.count, local.dtype)
        entries = self._entries[pattern]
        entries = self._entries[pattern] = entries.astype(np.result_type(entries, local), copy=False)
        np.add.at(entries, places.ravel(), local.ravel())

    def add(self, matrix: sparse.csr_array) -> None:
        """Add a matrix."""
        self._matrices.append(matrix)

    def total(self) -> sparse.csr_array:
        """Return the sum."""
        self._matrices += [pattern.matrix(entries) for pattern, entries in self._entries.items()]
        self._entries.clear()
        # The smallest first, so that the large ones are copied least often.
        first, *others = sorted(self._matrices, key=lambda matrix: matrix.nnz) or [
            sparse.csr_array((self._size, self._size))
        ]
        return sum(others, first)


def block_matrix(blocks: Sequence[Sequence[MatrixSum]]) -> sparse.csr_array:
    """Join the sums for each pair of fields."""
    if len(blocks) == 1:
        return blocks[0][0].total()
    return sparse.block_array([[block.total() for block in row] for row in blocks], format="csr")
