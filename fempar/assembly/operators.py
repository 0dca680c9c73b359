"""Sums of terms, of which all that is constant is assembled once."""

import math
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import cached_property, reduce
from operator import add
from typing import Any, cast

import numpy as np
from scipy import sparse

from fempar.assembly.accounts import Accounts
from fempar.assembly.forms import FormTerm
from fempar.assembly.jacobians import Jacobian, Refill
from fempar.assembly.state import State
from fempar.assembly.terms import Term
from fempar.assembly.timing import Timed, Timetable
from fempar.assembly.wiring import Wiring
from fempar.equation.coefficients import Coefficient
from fempar.records.books import SOURCES
from fempar.spaces.patches import Patch
from timestepping.numerics import Multiplier, multiplier
from timestepping.systems import Times

# Newton's method returns to the times of a step's stages again and again.
_REMEMBERED_TIMES = 8
_USES_BEFORE_REFILLING = 16  # Finding the places costs about so many matrices.


class Operator:
    """The function u -> loads + sign · matrices @ u + terms that must be evaluated each time.

    Loads and matrices are constant, or `Timed`.
    """

    def __init__(self, accounts: Accounts, fields: int, sign: float = -1.0) -> None:
        self.accounts, self.fields = accounts, fields
        self._join = np.add if sign > 0 else np.subtract
        self.constant = Jacobian(accounts, fields)
        self.matrix: sparse.csr_array | None = None
        self.load: np.ndarray | None = None
        self.timed_loads: list[Timed] = []
        self.timed_matrices: list[Timed] = []
        self.varying: list[Term] = []
        self.forms: list[FormTerm] = []
        self._spreads: dict[Term, tuple[Wiring, Multiplier]] = {}
        self.forget()

    def finish(self) -> None:
        """Join the constant matrices, and sort the other terms."""
        matrix = self.constant.total()
        self.matrix = matrix if matrix.nnz else None
        del self.constant
        self._loads = [term for term in self.varying if not term.matrix_varies]
        self.others = [term for term in self.varying if term.matrix_varies]
        self._is_timed = bool(self.forms) or any(term.is_timed for term in self.others)
        self._timetable = Timetable([*self.timed_matrices, *self.timed_loads])
        self._timed_products = [multiplier(item.value) for item in self.timed_matrices]
        self._timed_vectors = np.array([item.value for item in self.timed_loads])
        self._has_data = bool(self.timed_matrices or self.timed_loads or self._loads)

    def forget(self) -> None:
        """Drop the values that were kept, since the user's functions may have changed."""
        for form in self.forms:
            form.forget()
        self._data_by_time: dict[Times, tuple[np.ndarray, np.ndarray | None]] = {}
        self._exact_loads: dict[float, np.ndarray] = {}
        self._stand_ins: dict[Times, list[float]] = {}  # the weights of those, at other times
        self._latest: tuple[object, np.ndarray] | None = None

    @property
    def is_empty(self) -> bool:
        """Whether it is zero."""
        return (
            self.matrix is None and self.load is None and not (self._has_data or self.varying or self.forms)
        )

    def add_load(self, vector: np.ndarray, term: Term, patch: Patch, local: np.ndarray) -> None:
        """Add a term's local load to a vector, and to its tallies."""
        if not term.only_counts:
            patch.add_to(vector[term.field * patch.size : (term.field + 1) * patch.size], local)
        self.accounts.tally(term, patch, local, vector[self.accounts.size :])

    def keep_load(self, vector: np.ndarray, factors: list[Coefficient]) -> None:
        """Keep a load that was assembled once."""
        vector = self.accounts.close(vector)
        if factors:
            self.timed_loads.append(Timed(vector, factors))
        elif vector.any():
            self.load = vector if self.load is None else self.load + vector

    def zeros(self, dtype: Any = float) -> np.ndarray:
        """Return a vector for all unknowns and tallies."""
        return np.zeros(self.accounts.size + self.accounts.count, dtype)

    def __call__(self, t: Times, state: State, u: np.ndarray) -> np.ndarray:
        """Evaluate at a time, or for a stack of states at theirs. The result may be one that is kept."""
        factors, total = self._data(t, state) if self._has_data else (u, self.load)
        if self.matrix is not None:
            total = self._join(0.0 if total is None else total, self._product(u))
        for index, product in enumerate(self._timed_products):
            total = self._join(0.0 if total is None else total, factors[..., index, None] * product(u))
        if self.others or self.forms:
            rest = self._rest(state) if u.ndim == 1 else self._stacked_rest(t, state)
            total = rest if total is None else total + rest
        return total if total is not None else self.zeros()

    def interpolate_loads(
        self, known: Sequence[float], times: Sequence[float], at: Callable[[float], State]
    ) -> None:
        """Let the polynomial through the varying loads at a few times stand in for them at others."""
        if self._loads:
            kept = self._exact_loads
            self._exact_loads = {t: kept[t] if t in kept else self.sum_of(self._loads, at(t)) for t in known}
            self._stand_ins = {
                t: [
                    math.prod((t - other) / (own - other) for other in known if other != own) for own in known
                ]
                for t in times
            }

    def weights(self, state: State) -> list[float]:
        """Return the factors of `matrices`."""
        factors = self._data(state.t, state)[0][: len(self.timed_matrices)] if self.timed_matrices else ()
        return [1.0] * (self.matrix is not None) + list(factors)

    @property
    def matrices(self) -> list[sparse.csr_array]:
        """The matrices that were assembled once."""
        return [self.matrix] * (self.matrix is not None) + [item.value for item in self.timed_matrices]

    def sum_of(self, terms: list[Term], state: State) -> np.ndarray:
        """Evaluate some terms, into a new vector."""
        vectors, by_patches = [], None
        for term in terms:
            if (wiring := term.wiring(state)) is not None:
                vectors.append(self._spread(term, wiring)(term.load_on(wiring, state)))
                continue
            by_patches = self.zeros(state.fields.dtype) if by_patches is None else by_patches
            for patch in term.support.patches(state.t):
                self.add_load(by_patches, term, patch, term.load_on(patch, state))
        if by_patches is not None:
            vectors.append(self.accounts.close(by_patches))
        return reduce(add, vectors) if vectors else self.zeros(state.fields.dtype)

    @cached_property
    def _product(self) -> Multiplier:
        return multiplier(self.matrix)

    def _spread(self, term: Term, wiring: Wiring) -> Multiplier:
        if (kept := self._spreads.get(term)) is None or kept[0] is not wiring:
            maps = zip(wiring.patches, wiring.to_local(term.is_flux), strict=True)
            matrix = reduce(add, (self.accounts.spread(term, patch) @ to_local for patch, to_local in maps))
            matrix.sort_indices()
            kept = self._spreads[term] = wiring, multiplier(matrix)
        return kept[1]

    def _data(self, t: Times, state: State) -> tuple[np.ndarray, np.ndarray | None]:
        """Return the factors of all that is timed, and the sum of the loads."""
        known = self._data_by_time
        if t not in known:
            if len(known) >= _REMEMBERED_TIMES:
                del known[next(iter(known))]
            factors, loads = self._timetable(t), [] if self.load is None else [self.load]
            if self.timed_loads:
                loads.append(factors[..., len(self.timed_matrices) :].dot(self._timed_vectors))
            if weights := self._stand_ins.get(t):
                loads.append(np.dot(weights, list(self._exact_loads.values())))
            elif self._loads:
                loads.append(
                    np.array([self.sum_of(self._loads, single) for single in _unstacked(t, state)])
                    if isinstance(t, tuple)
                    else self.sum_of(self._loads, state)
                )
            known[t] = factors, reduce(add, loads) if loads else None
        return known[t]

    def _rest(self, state: State) -> np.ndarray:
        """Evaluate the terms that act on u, unless an output's heat flow has just done so."""
        key = self._is_timed and state.t, state.fields.tobytes()
        if self._latest is None or self._latest[0] != key:
            vector = self.sum_of(self.others, state)
            for form in self.forms:
                added = form.vector(state)
                counted = np.r_[added, added.sum() * (np.arange(self.accounts.count) == SOURCES)]
                vector = vector + self.accounts.close(counted)
            self._latest = key, vector
        return self._latest[1]

    def _stacked_rest(self, times: Times, state: State) -> np.ndarray:
        if not self._is_timed and all(wirings := [term.wiring(state) for term in self.others]):
            pairs = zip(self.others, cast(list[Wiring], wirings), strict=True)
            return reduce(add, [self._spread(term, on)(term.load_on(on, state)) for term, on in pairs])
        return np.array([self._rest(single) for single in _unstacked(times, state)])


class Derivative:
    """The derivative of a sum of operators, without their signs."""

    def __init__(self, operators: Sequence[Operator], size: int) -> None:
        self._operators, self._size = operators, size
        self._matrices = [matrix for operator in operators for matrix in operator.matrices]
        self._terms = [term for operator in operators for term in operator.others]
        self._forms = [form for operator in operators for form in operator.forms]
        self._refill: Refill | None = None
        self._uses = 0

    def __call__(self, state: State) -> sparse.csr_array:
        """Evaluate."""
        weights = [weight for operator in self._operators for weight in operator.weights(state)]
        self._uses += 1
        varies = self._terms or any(operator.timed_matrices for operator in self._operators)
        is_due = self._uses == _USES_BEFORE_REFILLING and varies and not self._forms
        if is_due and Refill.suits(self._matrices, self._terms):
            self._refill = Refill(self._operators[0].accounts, self._matrices, self._terms)
        if self._refill is not None:
            return self._refill(np.array(weights), state)
        matrices = [m if w == 1 else w * m for w, m in zip(weights, self._matrices, strict=True)]
        if self._terms or self._forms:
            matrices.append(self._collected(state))
        return reduce(add, matrices) if matrices else sparse.csr_array((self._size, self._size))

    def _collected(self, state: State) -> sparse.csr_array:
        derivative = Jacobian(self._operators[0].accounts, self._operators[0].fields)
        for term in self._terms:
            for patch in term.support.patches(state.t):
                derivative.add_derivative(term, patch, state)
        for form in self._forms:
            if (matrix := form.matrix(state)) is not None:
                derivative.add_form(matrix)
        return derivative.total()


def _unstacked(times: Any, state: State) -> list[State]:
    return [replace(state, t=t, fields=state.fields[:, index]) for index, t in enumerate(times)]
