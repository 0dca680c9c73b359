"""Sums of terms, of which all that is constant is assembled once."""

from collections import defaultdict
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse

from fempar.assembly.capacity import Capacity
from fempar.assembly.forms import FormTerm
from fempar.assembly.state import Sample, State
from fempar.assembly.terms import Supply, Support, Term
from fempar.assembly.timing import product_at, separate
from fempar.equation.coefficients import Coefficient
from fempar.spaces.patches import Patch
from fempar.spaces.pattern import MatrixSum, block_matrix


@dataclass(frozen=True)
class TimedLoad:
    """A fixed vector times factors that depend on t alone."""

    vector: np.ndarray
    factors: list[Coefficient]


class Operator:
    """The function u -> load + timed loads - matrix @ u + terms that must be evaluated each time."""

    def __init__(self, fields: int, size: int) -> None:
        self._shape = fields, size
        self._sums = self._new_sums()
        self.matrix: sparse.csr_array | None = None
        self.load: np.ndarray | None = None
        self.timed: list[TimedLoad] = []
        self.varying: list[Term | FormTerm] = []

    def add_matrix(self, field: int, matrix: sparse.csr_array) -> None:
        """Add a constant matrix to a field's own block."""
        self._sums[field][field].add(matrix)

    def add_load(self, field: int, vector: np.ndarray) -> None:
        """Add a constant vector to a field's rows."""
        self.load = self.expand(field, vector) + (0.0 if self.load is None else self.load)

    def finish(self) -> None:
        """Join the constant matrices."""
        matrix = block_matrix(self._sums)
        self.matrix, self._sums = matrix if matrix.nnz else None, []

    @property
    def is_empty(self) -> bool:
        """Whether it is zero."""
        return self.matrix is None and self.load is None and not self.timed and not self.varying

    def expand(self, field: int, vector: np.ndarray) -> np.ndarray:
        """Place one field's vector among all unknowns."""
        fields, size = self._shape
        return vector if fields == 1 else np.pad(vector, (field * size, (fields - 1 - field) * size))

    def vectors(self, state: State, sign: float = -1.0) -> list[np.ndarray]:
        """Return the summands of the function, with this sign on the matrix."""
        vectors = [] if self.load is None else [self.load]
        if self.matrix is not None:
            product = self.matrix @ state.fields.ravel()
            vectors.append(product if sign > 0 else -product)
        vectors += [product_at(load.factors, state.t) * load.vector for load in self.timed]
        return vectors + [self.expand(term.field, term.vector(state)) for term in self.varying]

    def derivative(self, state: State) -> list[sparse.csr_array]:
        """Return matrices that add up to the constant one plus the terms' blocks."""
        matrices = [] if self.matrix is None else [self.matrix]
        terms = [term for term in self.varying if term.matrix_varies or isinstance(term, FormTerm)]
        if terms:
            sums = self._new_sums()
            for term in terms:
                for column, block in term.blocks(state):
                    sums[term.field][column].add(block)
            matrices.append(block_matrix(sums))
        return matrices

    def _new_sums(self) -> list[list[MatrixSum]]:
        fields, size = self._shape
        return [[MatrixSum(size) for _ in range(fields)] for _ in range(fields)]


def assemble_constants(terms: Iterable[tuple[Term, Operator]], state: State) -> np.ndarray:
    """Give each term to its operator, in one pass over each part of the mesh.

    Returns the diagonal of the mass matrix for unit capacity, which falls out of the same pass.
    """
    by_support: dict[Support, list[tuple[Term, Operator]]] = defaultdict(list)
    for term, operator in terms:
        by_support[term.support].append((term, operator))
    weights = np.zeros(state.fields.shape)
    for support, pairs in by_support.items():
        once = [(term, operator) for term, operator in pairs if _is_assembled_once(term)]
        for term, operator in (pair for pair in pairs if pair not in once):
            operator.varying.append(term)
        loads = np.zeros((len(once), support.space.size))
        for patch in support.stream() if len(once) == len(pairs) else support.patches:
            for term, _ in pairs:
                if isinstance(term, Capacity):
                    weights[term.field] += patch.diagonal(1.0)
            for (term, operator), load in zip(once, loads, strict=True):
                values = _constant_factor(term, patch, state)
                if (local := term.local_matrix(patch, values)) is not None:
                    operator.add_matrix(term.field, patch.pattern.matrix(local))
                if isinstance(term, Supply) or (state.offsets[term.field] and _sees_offset(term)):
                    load += term.load(patch, values, replace(state, fields=0 * state.fields))
        for (term, operator), load in zip(once, loads, strict=True):
            _keep_load(term, operator, load)
    return weights.ravel()


def _is_assembled_once(term: Term) -> bool:
    return separate(term.coefficient) is not None if isinstance(term, Supply) else term.is_constant


def _sees_offset(term: Term) -> bool:
    return not (term.has_gradient or isinstance(term, Capacity))


def _constant_factor(term: Term, patch: Patch, state: State) -> np.ndarray:
    values = np.ones((1, 1))
    for factor in _factors(term)[0]:
        values = values * Sample(factor, {}, patch, state).values
    return values


def _factors(term: Term) -> tuple[Sequence[Coefficient], list[Coefficient]]:
    factors = separate(term.coefficient)
    assert factors is not None
    return factors


def _keep_load(term: Term, operator: Operator, load: np.ndarray) -> None:
    if of_time := _factors(term)[1]:
        operator.timed.append(TimedLoad(operator.expand(term.field, load), of_time))
    elif load.any():
        operator.add_load(term.field, load)
