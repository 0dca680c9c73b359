"""Newton's matrix, from the local matrices of the terms."""

from collections.abc import Sequence
from copy import copy

import numpy as np
from scipy import sparse

from fempar.assembly.accounts import Accounts, Entries
from fempar.assembly.state import State
from fempar.assembly.terms import Term
from fempar.spaces.patches import Patch
from fempar.spaces.pattern import MatrixSum, block_matrix

# Local entries, each of which takes some 100 bytes while its place is found. With more, the factors or the
# iterations outweigh what refilling saves.
_MOST_REFILLED = 500_000


class Jacobian:
    """Collects local matrices, and what they add to the tallies."""

    def __init__(self, accounts: Accounts, fields: int) -> None:
        self._accounts = accounts
        self._sums = [[MatrixSum(accounts.size // fields) for _ in range(fields)] for _ in range(fields)]
        self._entries: list[Entries] = []

    def add(self, term: Term, patch: Patch, column: int, local: np.ndarray) -> None:
        """Add a term's derivative by one field."""
        if not term.only_counts:
            self._sums[term.field][column].add_local(patch.pattern, patch.places, local)
        self._entries += self._accounts.tally_matrix(term, patch, column, local)

    def add_derivative(self, term: Term, patch: Patch, state: State) -> None:
        """Add the whole of it."""
        for column, local in term.matrices_on(patch, state).items():
            if term.is_wide:
                self._sums[term.field][column].add(sparse.csr_array(local))
            else:
                self.add(term, patch, column, local)

    def add_form(self, matrix: sparse.csr_array) -> None:
        """Add the derivative of a user's form."""
        self._sums[0][0].add(matrix)
        self._entries += self._accounts.tally_form(matrix)

    def total(self) -> sparse.csr_array:
        """Return the sum."""
        return self._accounts.close_matrix(block_matrix(self._sums), self._entries)


class Refill:
    """A weighted sum of given matrices plus the derivatives of some terms, always on the same pattern.

    The place of every entry is found once, so that a new matrix takes no sorting and no sparse sum.
    """

    def __init__(
        self, accounts: Accounts, matrices: Sequence[sparse.csr_array], terms: Sequence[Term]
    ) -> None:
        size = accounts.size + accounts.count
        self._sites = [(term, patch) for term in terms for patch in term.support.patches(0.0)]
        given = [matrix.tocoo() for matrix in matrices]
        keys = [matrix.row.astype(np.int64) * size + matrix.col for matrix in given]
        sources = []
        for term, patch in self._sites:
            spread, (nodes, cells) = accounts.spread(term, patch).tocoo(), patch.dofs.shape
            test, cell = np.divmod(spread.col, cells)
            local = (test * nodes + np.arange(nodes)[:, None]) * cells + cell
            for column in term.columns:
                keys.append(
                    (spread.row.astype(np.int64) * size + patch.dofs[:, cell] + column * patch.size).ravel()
                )
                sources.append((np.tile(spread.data, nodes), local.ravel(), nodes**2 * cells))
        pattern, slots = np.unique(np.concatenate(keys), return_inverse=True)
        places = np.split(slots, np.cumsum([len(key) for key in keys]))
        self._given = np.zeros((len(given), len(pattern)))
        for row, matrix, place in zip(self._given, given, places, strict=False):
            row[place] = matrix.data
        maps = (
            sparse.csr_array((weights, (place, local)), (len(pattern), count))
            for (weights, local, count), place in zip(sources, places[len(given) :], strict=False)
        )
        self._maps = [{column: next(maps) for column in term.columns} for term, _ in self._sites]
        rows, columns = np.divmod(pattern, size)
        structure = columns.astype(np.int32), np.searchsorted(rows, np.arange(size + 1)).astype(np.int32)
        self._template = sparse.csr_array((np.ones(len(pattern)), *structure), (size, size))

    @staticmethod
    def suits(matrices: Sequence[sparse.csr_array], terms: Sequence[Term]) -> bool:
        """Tell whether the pattern stays the same, and its places are worth their memory."""
        if any(term.support.moves or term.is_wide for term in terms):
            return False
        sizes = (
            patch.dofs.size * len(patch.dofs) * len(term.columns)
            for term in terms
            for patch in term.support.patches(0.0)
        )
        return 0 < sum(sizes) + sum(matrix.nnz for matrix in matrices) <= _MOST_REFILLED

    def __call__(self, weights: np.ndarray, state: State) -> sparse.csr_array:
        """Return the sum for these weights of the given matrices."""
        matrix = copy(self._template)  # which skips SciPy's checks of the pattern
        matrix.data = weights.dot(self._given)
        for (term, patch), maps in zip(self._sites, self._maps, strict=True):
            for column, local in term.matrices_on(patch, state).items():
                matrix.data += maps[column] @ local.ravel()
        return matrix
