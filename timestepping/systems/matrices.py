"""A system of equations given by its matrices."""

from collections.abc import Callable, Sequence
from copy import copy
from dataclasses import dataclass, field
from functools import cached_property, partial
from typing import Any

import numpy as np
from scipy import sparse

from timestepping.numerics.differences import LARGEST_BY_COLUMNS, Differences, MissingEntry
from timestepping.numerics.fitting import scattered
from timestepping.numerics.mentions import landmarks, reads
from timestepping.systems.base import LOOKS, BaseSystem, Derivative, Signal, Structure, Terms
from timestepping.systems.checks import (
    check_derivatives,
    checked_matrix,
    checked_pattern,
    checked_vector,
    constant_vector,
    finite,
)
from timestepping.systems.singular import rows_that_vanish

# How many entries the look ahead at the user's functions may compute, for its first checks.
_ENTRIES_TO_LOOK_AT = 4_000_000
_LOOKS_FOR_SIZES = 16


@dataclass(frozen=True)
class Nonlinear:
    """A nonlinear operator.

    Parameters
    ----------
    apply
        The function (t, u) -> vector.
    jacobian
        The function (t, u) -> matrix of its derivatives. Without it they are found by differences.
    sparsity
        A sparse or dense matrix that is not zero wherever that of the derivatives may be, in place of
        `jacobian`. Differences then cost a few calls of `apply`, however many unknowns there are. An entry
        that is found to be missing raises a ValueError, which names it.
    """

    apply: Callable[[float, np.ndarray], np.ndarray]
    jacobian: Callable[[float, np.ndarray], Any] | None = None
    sparsity: Any = field(default=None, kw_only=True, compare=False)

    def __post_init__(self) -> None:
        if not callable(self.apply) or not (self.jacobian is None or callable(self.jacobian)):
            raise TypeError("Nonlinear takes functions of (t, u): apply gives a vector, jacobian a matrix.")
        if self.jacobian is not None and self.sparsity is not None:
            raise ValueError(
                "sparsity serves to find a Jacobian by differences. Give it or jacobian, not both."
            )


class System(BaseSystem):
    """The system M u' + A u = B1(t, u) + B2(t, u) + load(t).

    Parameters
    ----------
    M, A
        Square matrices, sparse or dense, real or complex. `M` may be None for the identity. It may be
        singular, if the index is 1; the initial values are then made consistent, keeping M u.
    B1
        A matrix, a function t -> matrix, or a `Nonlinear`.
    B2
        A function (t, u) -> vector, a `Nonlinear`, or a matrix. Implicit–explicit methods take it explicitly.
    load
        A vector, or a function t -> vector.
    derivatives
        Functions (t, u) -> u'', u''', ..., which multiderivative methods need unless the system is linear
        with constant matrices.
    """

    def __init__(
        self,
        M: Any,
        A: Any,
        B1: Any = None,
        B2: Any = None,
        load: Any = None,
        *,
        derivatives: Sequence[Derivative] = (),
    ) -> None:
        self._A = checked_matrix("A", A)
        self.size = self._A.shape[0]
        self._M = (
            sparse.eye_array(self.size, format="csr") if M is None else checked_matrix("M", M, self.size)
        )
        diagonal = np.abs(self._M.diagonal())
        self.weights = np.where(diagonal > 0, diagonal, diagonal.mean() or 1.0)
        combining, idle = rows_that_vanish(self._M)
        self._combining = combining if combining.nnz > self.size else None
        if idle.any():
            self._M = sparse.csr_array(sparse.diags_array(1.0 * ~idle) @ self._M)
        self._load: Any = load if load is None or callable(load) else constant_vector("load", load, self.size)
        B2 = Nonlinear(B2) if callable(B2) else B2
        self._operators: dict[Terms, Any] = {
            term: given
            if callable(given) or isinstance(given, Nonlinear)
            else checked_matrix(name, given, self.size)
            for term, name, given in ((Terms.B1, "B1", B1), (Terms.B2, "B2", B2))
            if given is not None
        }
        self._patterns = {
            term: checked_pattern(f"The sparsity of {term.name}", operator.sparsity, self.size)
            for term, operator in self._operators.items()
            if isinstance(operator, Nonlinear) and operator.sparsity is not None
        }
        self._floors: np.ndarray | None = None
        nonlinear = varying = Terms(0)
        for term, operator in self._operators.items():
            nonlinear |= term if isinstance(operator, Nonlinear) else Terms(0)
            varying |= Terms(0) if sparse.issparse(operator) else term
        forced = callable(load) or bool(varying)
        self.structure = Structure(
            nonlinear, varying, singular_mass=bool(idle.any()), forced=forced, opaque=forced
        )
        self.derivatives = check_derivatives(derivatives)
        self._latest: tuple[float, sparse.csr_array] | None = None

    def __repr__(self) -> str:
        return f"System({self.size} unknowns)"

    def mass(self, t: float, u: np.ndarray) -> np.ndarray:
        """Evaluate M u."""
        return self._M @ u

    def rhs(self, t: float, u: np.ndarray, terms: Terms = Terms.ALL) -> np.ndarray:
        """Evaluate these terms of -A u + B1(t, u) + B2(t, u) + load(t)."""
        total = -(self._A @ u) if Terms.A in terms else np.zeros_like(u)
        if Terms.A in terms and self._load is not None:
            total = total + (self._returned("load(t)", self._load(t)) if callable(self._load) else self._load)
        for term in self._operators:
            if term in terms:
                total = total + self._apply(term, t, u)
        return total if self._combining is None else self._combining @ total

    def matrices(
        self, t: float, u: np.ndarray, terms: Terms = Terms.ALL
    ) -> tuple[sparse.csr_array, sparse.csr_array]:
        """Return M and the Jacobian of A u - B1(t, u) - B2(t, u), for these terms."""
        jacobian = self._A if Terms.A in terms else sparse.csr_array(self._A.shape)
        for term in self._operators:
            if term in terms:
                jacobian = jacobian - self._jacobian(term, t, u)
        return self._M, jacobian if self._combining is None else self._combining @ jacobian

    def by_component(self, atol: np.ndarray) -> "System":
        """Return a copy whose differences resolve each unknown down to its entry in `atol`."""
        if atol.shape != (self.size,):
            raise ValueError(
                f"atol must be a number or have shape ({self.size},), one entry for each unknown, "
                f"not {atol.shape}."
            )
        system = copy(self)
        system._floors = atol
        return system

    def advice(self, t: float, u: np.ndarray) -> str:
        """Point to a Jacobian that is known to be wrong."""
        if "_differences" not in vars(self) or not self._differences.has_missed:
            return ""
        return (
            f"Above {LARGEST_BY_COLUMNS:,} unknowns, differences find only the entries of a Jacobian that "
            "M or A have too, and this one seems to have others. Mark them with Nonlinear(apply, sparsity=…)."
        )

    def local_growth(self, t: float, u: np.ndarray) -> np.ndarray | None:
        """Return the diagonal of the Jacobian of the nonlinear terms."""
        terms = list(self.structure.nonlinear)
        return np.sum([self._diagonal(term, t, u).real for term in terms], axis=0) if terms else None

    def signals(self, start: float, end: float, u: np.ndarray, looks: int = LOOKS) -> Sequence[Signal]:
        """Return a generic mix of the entries of each function of t, with u held near its first value."""
        mix = 2 + np.sin(np.arange(self.size) ** 1.5)
        near = u + 1e-3 * (np.abs(u).max() or 1.0) * (mix - 1)
        checks = int(np.clip(_ENTRIES_TO_LOOK_AT // self.size, 128, 4 * looks))

        def signal(name: str, function: Any, vector: Callable[[float], np.ndarray]) -> Signal:
            if self._floors is not None:
                vector = _levelled(vector, start, end, self._floors * self.weights)

            def values(times: np.ndarray) -> np.ndarray:
                mixed = np.array([mix @ vector(t) for t in times.tolist()])
                return mixed.real + mixed.imag

            return Signal(values, name, landmarks(function, start, end)[:checks], checks, indicative=True)

        functions: list[tuple[str, Any, Callable[[float], np.ndarray]]] = [
            ("load(t)", self._load, lambda t: self._returned("load(t)", self._load(t)))
        ]
        for term, operator in self._operators.items():
            function = operator.apply if isinstance(operator, Nonlinear) else operator
            functions.append((str(term.name), function, partial(self._apply, term, u=near)))
        return [signal(*item) for item in functions if callable(item[1]) and reads(item[1], 0)]

    def _apply(self, term: Terms, t: float, u: np.ndarray) -> np.ndarray:
        operator = self._operators[term]
        if isinstance(operator, Nonlinear):
            return self._returned(f"{term.name}(t, u)", operator.apply(t, u.copy()))
        return self._jacobian(term, t, u) @ u

    def _jacobian(self, term: Terms, t: float, u: np.ndarray) -> sparse.csr_array:
        operator = self._operators[term]
        if isinstance(operator, Nonlinear):
            if operator.jacobian is not None:
                return checked_matrix(
                    f"The Jacobian of {term.name}", operator.jacobian(t, u), self.size, running=True
                )
            return self._by_differences(term, t, u)
        if not callable(operator):
            return operator
        if self._latest is None or self._latest[0] != t:
            self._latest = t, checked_matrix("B1(t)", _call_with_time(operator, t), self.size, running=True)
        return self._latest[1]

    def _diagonal(self, term: Terms, t: float, u: np.ndarray) -> np.ndarray:
        if self._operators[term].jacobian is not None:
            return self._jacobian(term, t, u).diagonal()
        differences = self._patterns.get(term) or self._differences
        return differences.diagonal(partial(self._apply, term, t), u, self._floors)

    def _by_differences(self, term: Terms, t: float, u: np.ndarray) -> sparse.csr_array:
        differences = self._patterns.get(term) or self._differences
        try:
            return differences.jacobian(partial(self._apply, term, t), u, self._floors)
        except MissingEntry as entry:
            raise ValueError(
                f"The sparsity of {term.name} lacks the entry ({entry.row}, {entry.column}): "
                f"{term.name}(t, u)[{entry.row}] changes with u[{entry.column}]. Mark every entry that can "
                "ever be other than zero, with a row for each value and a column for each unknown."
            ) from None

    @cached_property
    def _differences(self) -> Differences:
        pattern = abs(self._M) + abs(self._A) + sparse.eye_array(self.size)
        return Differences(pattern, every_row_counts=self.structure.singular_mass)

    def _returned(self, name: str, value: Any) -> np.ndarray:
        return finite(name, checked_vector(name, value, self.size))


def _levelled(
    vector: Callable[[float], np.ndarray], start: float, end: float, floors: np.ndarray
) -> Callable[[float], np.ndarray]:
    """Count each entry in its usual size, and beyond that by its logarithm, so that none hides another."""
    usual = np.abs([vector(t) for t in scattered(start, end, _LOOKS_FOR_SIZES).tolist()]).max(axis=0)
    usual = usual + floors / (end - start) + 1e-100 * usual.max() + 1e-300

    def levelled(t: float) -> np.ndarray:
        entries = vector(t)
        return np.arcsinh((entries.real + entries.imag) / usual)

    return levelled


def _call_with_time(operator: Callable[[float], Any], t: float) -> Any:
    try:
        return operator(t)
    except TypeError as error:
        if error.__traceback__ and error.__traceback__.tb_next:
            raise
        raise TypeError("B1 as a function takes t alone. Wrap a function of (t, u) in Nonlinear.") from error


def initial_state(system: BaseSystem, u0: Any) -> np.ndarray:
    """Check the initial values, and copy them as floats."""
    if not isinstance(system, BaseSystem):
        raise TypeError(
            f"system must be a timestepping.System, not a {type(system).__name__}. "
            "A fempar problem is solved by fempar.solve."
        )
    return constant_vector("u0", u0, system.size)
