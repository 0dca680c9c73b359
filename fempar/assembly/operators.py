"""Sums of terms, of which all that is constant is assembled once."""

from collections import defaultdict
from collections.abc import Iterable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy import sparse

from fempar.assembly.accounts import Accounts, Entries
from fempar.assembly.capacity import Capacity
from fempar.assembly.forms import FormTerm
from fempar.assembly.state import Sample, State
from fempar.assembly.support import Support
from fempar.assembly.terms import Reaction, Supply, Term
from fempar.assembly.timing import product_at
from fempar.equation.coefficients import Coefficient
from fempar.records.books import SOURCES
from fempar.spaces.patches import Patch
from fempar.spaces.pattern import MatrixSum, block_matrix

# Newton's method returns to the times of a step's stages again and again.
_REMEMBERED_TIMES = 8


@dataclass(frozen=True)
class TimedLoad:
    """A fixed vector times factors that depend on t alone."""

    vector: np.ndarray
    factors: list[Coefficient]


class Jacobian:
    """Collects local matrices, and what they add to the tallies."""

    def __init__(self, accounts: Accounts, fields: int) -> None:
        self._accounts = accounts
        self._sums = [[MatrixSum(accounts.size // fields) for _ in range(fields)] for _ in range(fields)]
        self._entries: list[Entries] = []

    def add(self, term: Term, patch: Patch, column: int, local: np.ndarray) -> None:
        """Add a term's derivative by one field."""
        self._sums[term.field][column].add(patch.pattern.matrix(local))
        self._entries += self._accounts.tally_matrix(term, patch, column, local)

    def add_form(self, matrix: sparse.csr_array) -> None:
        """Add the derivative of a user's form."""
        self._sums[0][0].add(matrix)
        self._entries += self._accounts.tally_form(matrix)

    def total(self) -> sparse.csr_array:
        """Return the sum."""
        return self._accounts.close_matrix(block_matrix(self._sums), self._entries)


class Operator:
    """The function u -> load + timed loads + sign · matrix @ u + terms that must be evaluated each time."""

    def __init__(self, accounts: Accounts, fields: int, sign: float = -1.0) -> None:
        self._accounts, self._fields, self._sign = accounts, fields, sign
        self.constant = Jacobian(accounts, fields)
        self.matrix: sparse.csr_array | None = None
        self.load: np.ndarray | None = None
        self.timed: list[TimedLoad] = []
        self.varying: list[Term] = []
        self.forms: list[FormTerm] = []
        self.forget()

    def finish(self) -> None:
        """Join the constant matrices, and sort the other terms."""
        matrix = self.constant.total()
        self.matrix = matrix if matrix.nnz else None
        del self.constant
        self._loads = [term for term in self.varying if not term.matrix_varies]
        self._others = [term for term in self.varying if term.matrix_varies]
        self._is_timed = bool(self.forms) or any("t" in term.coefficient.names for term in self._others)

    def forget(self) -> None:
        """Drop the values that were kept, since the user's functions may have changed."""
        for form in self.forms:
            form.forget()
        self._loads_by_time: dict[float, np.ndarray] = {}
        self._latest: tuple[float, np.ndarray, np.ndarray] | None = None

    @property
    def is_empty(self) -> bool:
        """Whether it is zero."""
        return self.matrix is None and self.load is None and not (self.timed or self.varying or self.forms)

    def add_load(self, vector: np.ndarray, term: Term, patch: Patch, local: np.ndarray) -> None:
        """Add a term's local load to a vector, and to its tallies."""
        vector[term.field * patch.size : (term.field + 1) * patch.size] += (load := patch.scatter(local))
        self._accounts.tally(term, patch, local, load, vector[self._accounts.size :])

    def keep_load(self, vector: np.ndarray, factors: list[Coefficient]) -> None:
        """Keep a load that was assembled once."""
        vector = self._accounts.close(vector)
        if factors:
            self.timed.append(TimedLoad(vector, factors))
        elif vector.any():
            self.load = vector if self.load is None else self.load + vector

    def zeros(self, dtype: Any = float) -> np.ndarray:
        """Return a vector for all unknowns and tallies."""
        return np.zeros(self._accounts.size + self._accounts.count, dtype)

    def __call__(self, state: State, u: np.ndarray) -> np.ndarray:
        """Evaluate, into a new vector."""
        total = self.zeros(u.dtype) if self.matrix is None else self.matrix @ u
        if self._sign < 0:
            np.subtract(0.0 if self.load is None else self.load, total, out=total)
        elif self.load is not None:
            total += self.load
        for load in self.timed:
            total += product_at(load.factors, state.t) * load.vector
        if self._loads:
            total += self._timed_loads(state)
        return total + self._rest(state) if self._others or self.forms else total

    def derivative(self, state: State) -> list[sparse.csr_array]:
        """Return matrices that add up to the constant one plus the derivatives of the other terms."""
        matrices = [] if self.matrix is None else [self.matrix]
        if self._others or self.forms:
            derivative = Jacobian(self._accounts, self._fields)
            for term in self._others:
                for patch in term.support.patches(state.t):
                    for column, local in term.matrices_on(patch, state).items():
                        derivative.add(term, patch, column, local)
            for form in self.forms:
                if (matrix := form.matrix(state)) is not None:
                    derivative.add_form(matrix)
            matrices.append(derivative.total())
        return matrices

    def _timed_loads(self, state: State) -> np.ndarray:
        known = self._loads_by_time
        if state.t not in known:
            if len(known) >= _REMEMBERED_TIMES:
                del known[next(iter(known))]
            known[state.t] = self._accounts.close(self.sum_of(self._loads, state))
        return known[state.t]

    def _rest(self, state: State) -> np.ndarray:
        """Evaluate the terms that act on u, unless an output's heat flow has just done so."""
        latest = self._latest
        if latest is None or (self._is_timed and latest[0] != state.t) or (latest[1] != state.fields).any():
            vector = self.sum_of(self._others, state)
            for form in self.forms:
                added = form.vector(state)
                vector = vector + np.r_[added, added.sum() * (np.arange(self._accounts.count) == SOURCES)]
            latest = self._latest = state.t, state.fields.copy(), self._accounts.close(vector)
        return latest[2]

    def sum_of(self, terms: list[Term], state: State) -> np.ndarray:
        """Evaluate some terms, into a new vector."""
        vector = self.zeros(state.fields.dtype)
        for term in terms:
            for patch in term.support.patches(state.t):
                self.add_load(vector, term, patch, term.load_on(patch, state))
        return vector


def assemble_constants(terms: Iterable[tuple[Term, Operator]], state: State) -> np.ndarray:
    """Give each term to its operator, in one pass over each part of the mesh.

    Returns the diagonal of the mass matrix for unit capacity, which falls out of the same pass.
    """
    by_support: dict[Support, list[tuple[Term, Operator]]] = defaultdict(list)
    for term, operator in terms:
        by_support[term.support].append((term, operator))
    weights, at_offsets = np.zeros(state.fields.shape), replace(state, fields=0 * state.fields)
    for support, pairs in by_support.items():
        once = [(term, operator, operator.zeros()) for term, operator in pairs if term.is_assembled_once]
        for term, operator in (pair for pair in pairs if not pair[0].is_assembled_once):
            operator.varying.append(term)
        for patch in support.stream() if len(once) == len(pairs) else support.patches(state.t):
            for term, _ in pairs:
                if isinstance(term, Capacity):
                    weights[term.field] += patch.diagonal(1.0)
            for term, operator, load in once:
                values = np.ones((1, 1))
                for factor in _factors(term)[0]:
                    values = values * Sample(factor, {}, patch, state).values
                if (local := term.local_matrix(patch, values)) is not None:
                    operator.constant.add(term, patch, term.field, local)
                if isinstance(term, Supply) or (state.offsets[term.field] and isinstance(term, Reaction)):
                    operator.add_load(load, term, patch, term.load(patch, values, at_offsets))
        for term, operator, load in once:
            operator.keep_load(load, _factors(term)[1])
    return weights.ravel()


def _factors(term: Term) -> tuple[list[Coefficient], list[Coefficient]]:
    factors = term.coefficient.factors()
    assert factors is not None
    return factors
