"""Assembles what is constant, or only changes by a factor, once."""

from collections import defaultdict
from collections.abc import Iterable
from dataclasses import replace

import numpy as np

from fempar.assembly.capacity import Capacity
from fempar.assembly.jacobians import Jacobian
from fempar.assembly.operators import Operator
from fempar.assembly.state import Sample, State
from fempar.assembly.support import Support
from fempar.assembly.terms import Reaction, Supply, Term
from fempar.assembly.timing import Timed
from fempar.equation.coefficients import Coefficient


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
        timed = {
            term: Jacobian(operator.accounts, operator.fields)
            for term, operator, _ in once
            if term.matrix_varies
        }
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
                    timed.get(term, operator.constant).add(term, patch, term.field, local)
                if isinstance(term, Supply) or (state.offsets[term.field] and isinstance(term, Reaction)):
                    operator.add_load(load, term, patch, term.load(patch, values, at_offsets))
        for term, operator, load in once:
            if isinstance(term, Supply) or load.any():
                operator.keep_load(load, _factors(term)[1])
            if term in timed:
                operator.timed_matrices.append(Timed(timed[term].total(), _factors(term)[1]))
    return weights.ravel()


def _factors(term: Term) -> tuple[list[Coefficient], list[Coefficient]]:
    factors = term.coefficient.factors()
    assert factors is not None
    return factors
