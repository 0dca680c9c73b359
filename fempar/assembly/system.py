"""A finite-element problem as the system that steppers advance."""

from collections.abc import Mapping, Sequence
from functools import cached_property, reduce
from operator import add, or_

import numpy as np
from scipy import sparse

from fempar.assembly.advice import advise
from fempar.assembly.binding import bind_terms
from fempar.assembly.capacity import Capacity
from fempar.assembly.cautions import Cautions
from fempar.assembly.forms import FormTerm
from fempar.assembly.nodal import FixedValues, initial_values
from fempar.assembly.operators import Operator, assemble_constants
from fempar.assembly.state import State
from fempar.assembly.terms import Diffusion, Reaction, Supply, Term
from fempar.assembly.timing import signals_of, term_signals, time_signal
from fempar.equation.pieces import Equation
from fempar.spaces.space import Space
from timestepping.numerics import solver_arithmetic, time_margin
from timestepping.systems import BaseSystem, Input, Signal, StepFailure, Structure, Terms

_PARTS = (Terms.A, Terms.B1, Terms.B2)


class AssembledSystem(BaseSystem):
    """The assembled equations of one or more fields, for a start at time t.

    The split is automatic. A holds the constant self-adjoint terms and the loads, B1 the other linear
    terms, and B2 the nonlinear ones. Diffusion that varies is in A as it is at the start, so that only
    the difference is left for an explicit method.

    If `shifted`, the unknowns are u less a constant near its initial values. Round-off then does not
    depend on where the temperature scale has its zero.
    """

    def __init__(
        self, space: Space, equations: Mapping[str, Equation], t: float, shifted: bool = True
    ) -> None:
        self.space, self.equations = space, list(equations.values())
        self.fields, self.size = len(equations), len(equations) * space.size
        self.terms = bind_terms(space, equations)
        self.start, self.derivatives = t + time_margin(t), self.equations[0].derivatives
        try:
            with solver_arithmetic():
                # Nothing tells how the user's forms treat a constant, so with them u cannot be shifted.
                self._take_initial_data(shifted and not self.equations[0].forms)
                self._assemble()
                self.structure = self._find_structure()
                self._check_start()
        except StepFailure as failure:
            raise ValueError(f"{failure.cause}. {failure.remedy}") from None

    def _take_initial_data(self, shifted: bool) -> None:
        self.dirichlet = FixedValues(self.space, self.equations)
        self.fixed = self.dirichlet.indices
        initial = np.array([initial_values(self.space, item, self.start) for item in self.equations])
        self.initial = initial.ravel()
        self.offset = np.zeros(self.fields)
        if shifted:
            self.offset = np.clip(0.0, initial.min(axis=1), initial.max(axis=1))
        self._fixed_offsets = self.offset[self.fixed // self.space.size]
        given = initial - self.offset[:, None]
        self._first = given.ravel().copy()
        self._first[self.fixed] = self.fixed_values(self.start)
        both = np.hstack([given, self._first.reshape(given.shape)]).real
        self._limits = np.c_[both.min(axis=1), both.max(axis=1)]
        self._strays: dict[str, float] = {}

    def _assemble(self) -> None:
        self._capacity = Operator(self.fields, self.space.size)
        self._parts = {part: Operator(self.fields, self.space.size) for part in _PARTS}
        homes = [
            (term, self._capacity if isinstance(term, Capacity) else self._parts[term.part])
            for term in self.terms
        ]
        self.weights = assemble_constants(homes, self.state(self.start, self._first))
        self.forms = [
            FormTerm(name, form, self.space.basis, self.start, self._first)
            for name, form in self.equations[0].forms.items()
        ]
        for form in self.forms:
            self._parts[form.part].varying.append(form)
        for operator in (self._capacity, *self._parts.values()):
            operator.finish()
        self._used_parts = [operator for operator in self._parts.values() if not operator.is_empty]
        self._coefficients = [term.coefficient for term in self.terms]
        self._coefficients += [part.value for part in self.dirichlet.parts]

    def _find_structure(self) -> Structure:
        capacities = [term for term in self.terms if isinstance(term, Capacity)]
        others: list[Term | FormTerm] = [
            *(term for term in self.terms if term not in capacities),
            *self.forms,
        ]
        leaves = [leaf for coefficient in self._coefficients for leaf in coefficient.leaves()]
        timed_forms = any("t" in form.uses for form in self.forms)
        return Structure(
            nonlinear=reduce(or_, (term.part for term in others if term.is_nonlinear), Terms(0)),
            varying=reduce(or_, (term.part for term in others if term.matrix_varies), Terms(0)),
            linear_mass=not any(term.is_nonlinear for term in capacities),
            constant_mass=not any(term.matrix_varies for term in capacities),
            drifting_mass=any("t" in term.coefficient.names for term in capacities),
            forced=timed_forms or any("t" in leaf.names for leaf in leaves),
            # How a function of both t and u varies in time shows only at the values that u will take.
            opaque=timed_forms or any("t" in leaf.names and leaf.fields for leaf in leaves),
            diffusive=True,
            always_real=not self.forms,
        )

    def _check_start(self) -> None:
        """Evaluate what varies once, so that a mistake in it is reported as one, and not as a failed step."""
        state = self.state(self.start, self._first)
        for term in self.terms:
            if term in self._capacity.varying or term in self._parts[term.part].varying:
                for patch in term.support.patches:
                    try:
                        term.sample(patch, state)
                    except StepFailure as failure:
                        if term.indices:
                            failure.remedy += " The solution starts from initial, which is 0 by default."
                        raise
        self._cautions = Cautions(self.space, self.terms)
        self._cautions.review(state)

    def state(self, t: float, u: np.ndarray) -> State:
        """Wrap the unknowns for the terms."""
        return State(t, u.reshape(self.fields, -1), self.offset, self._limits, self._strays)

    def mass(self, t: float, u: np.ndarray) -> np.ndarray:
        return reduce(add, self._capacity.vectors(self.state(t, u), sign=1.0))

    def mass_matrix(self, t: float, u: np.ndarray) -> sparse.csr_array:
        """Return ∂m/∂u."""
        return reduce(add, self._capacity.derivative(self.state(t, u)))

    def local_growth(self, t: float, u: np.ndarray) -> np.ndarray:
        state = self.state(t, u)
        gain = np.zeros(state.fields.shape)
        for term in self.terms:
            if isinstance(term, Reaction) or (
                isinstance(term, Supply) and term.field in term.indices.values()
            ):
                gain[term.field] += sum(term.growth(patch, state) for patch in term.support.patches)
        return gain.ravel()

    def rhs(self, t: float, u: np.ndarray, terms: Terms = Terms.ALL) -> np.ndarray:
        state = self.state(t, u)
        vectors = [vector for operator in self._operators(terms) for vector in operator.vectors(state)]
        if terms is not Terms.ALL:
            vectors += [-sign * (matrix @ u) for sign, matrix in self._moved_diffusion(terms)]
        return reduce(add, vectors) if vectors else np.zeros_like(u)

    def matrices(
        self, t: float, u: np.ndarray, terms: Terms = Terms.ALL
    ) -> tuple[sparse.csr_array, sparse.csr_array]:
        state = self.state(t, u)
        matrices = [matrix for operator in self._operators(terms) for matrix in operator.derivative(state)]
        if terms is not Terms.ALL:
            matrices += [sign * matrix for sign, matrix in self._moved_diffusion(terms)]
        return self.mass_matrix(t, u), reduce(add, matrices or [sparse.csr_array((self.size,) * 2)])

    def _operators(self, terms: Terms) -> list[Operator]:
        return [self._parts[part] for part in terms] if terms is not Terms.ALL else self._used_parts

    def _moved_diffusion(self, terms: Terms) -> list[tuple[int, sparse.csr_array]]:
        """Return the initial diffusion that these terms gain as part of A, or lose to it."""
        signs = {part: (Terms.A in terms) - (part in terms) for part in self._initial_diffusion}
        return [(sign, self._initial_diffusion[part]) for part, sign in signs.items() if sign]

    @cached_property
    def _initial_diffusion(self) -> dict[Terms, sparse.csr_array]:
        state, matrices = self.state(self.start, self._first), {}
        for part in (Terms.B1, Terms.B2):
            frozen = Operator(self.fields, self.space.size)
            for term in (term for term in self._parts[part].varying if isinstance(term, Diffusion)):
                for patch in term.support.patches:
                    frozen.add_matrix(
                        term.field, patch.pattern.matrix(patch.stiffness(term.sample(patch, state).values))
                    )
            frozen.finish()
            if frozen.matrix is not None:
                matrices[part] = frozen.matrix
        return matrices

    def fixed_values(self, t: float) -> np.ndarray:
        return self.dirichlet(t) - self._fixed_offsets

    def observe(self, t: float, u: np.ndarray) -> np.ndarray:
        self._cautions.review(self.state(t, u))
        values = (u.reshape(self.fields, -1) + self.offset[:, None]).ravel()
        fixed = self.dirichlet(t)
        # Data are read an instant after t = 0, which should not leave a trace such as 1e-200.
        values[self.fixed] = np.where(np.abs(fixed) < 1e-90, 0.0, fixed) if t == self.start else fixed
        return values

    def advice(self, t: float, u: np.ndarray) -> str:
        return advise(self.terms, self.state(t, u))

    def signals(self) -> Sequence[Signal]:
        state = self.state(self.start, self._first)
        signals = [signal for term in self.terms for signal in term_signals(term, state)]
        return signals + [
            s for value, x, *_ in self.dirichlet.parts for s in signals_of(value, x, {}, self.start)
        ]

    def kinks(self) -> Sequence[float]:
        tables = [leaf.table for coefficient in self._coefficients for leaf in coefficient.leaves()]
        return [t for table in tables if table and table.variable == "t" for t in table.points.tolist()]

    def inputs(self) -> Sequence[Input] | None:
        moving, loads = self.dirichlet.moving, self._parts[Terms.A]
        mixed = any("x" in part.value.names for part in moving)
        if mixed or any(isinstance(term, Supply) for term in loads.varying) or self.structure.opaque:
            return None
        inputs = [Input(time_signal(load.factors), load.vector, is_load=True) for load in loads.timed]
        for value, _, places, weights in moving:
            vector = np.zeros(self.size)
            vector[self.fixed[places]] = weights
            inputs.append(Input(time_signal([value]), vector, is_load=False))
        return inputs
