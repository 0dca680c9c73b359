"""A finite-element problem as the system that steppers advance."""

from collections import defaultdict
from collections.abc import Callable, Iterator, Mapping, Sequence
from functools import cached_property, partial, reduce
from operator import add, or_

import numpy as np
from scipy import sparse

from fempar.assembly.accounts import Accounts
from fempar.assembly.advice import advise
from fempar.assembly.binding import bind_terms, is_refinable
from fempar.assembly.capacity import Capacity
from fempar.assembly.cautions import Cautions
from fempar.assembly.constants import assemble_constants
from fempar.assembly.enthalpy import NodalMass
from fempar.assembly.forms import FormTerm
from fempar.assembly.jacobians import Jacobian
from fempar.assembly.kirchhoff import OwnDiffusion
from fempar.assembly.nodal import FixedValues, initial_values
from fempar.assembly.operators import Derivative, Operator
from fempar.assembly.points import PointSupport
from fempar.assembly.pointwise import check_pointwise, check_pointwise_at
from fempar.assembly.refining import Refiner
from fempar.assembly.state import State
from fempar.assembly.support import Support
from fempar.assembly.terms import Diffusion, Reaction, Supply, Term
from fempar.assembly.timing import field_signal, product_signal, time_signal, varies_in_time
from fempar.equation.coefficients import Coefficient
from fempar.equation.pieces import Equation, Kind
from fempar.spaces.space import Space
from timestepping.numerics import Multiplier, multiplier, solver_arithmetic, time_margin
from timestepping.systems import (
    LOOKS,
    BaseSystem,
    Input,
    Signal,
    StepFailure,
    Structure,
    Terms,
    Times,
    leading,
)

_PARTS = (Terms.A, Terms.B1, Terms.B2)
_SHARES = (0.01, 0.25, 0.5, 0.75, 0.99)


class AssembledSystem(BaseSystem):
    """The assembled equations of one or more fields, for a start at time t.

    The split is automatic. A holds the constant self-adjoint terms and the loads, B1 the other linear
    terms, and B2 the nonlinear ones. Diffusion that varies is in A as it is at the start, so that only
    the difference is left for an explicit method.

    If `shifted`, the unknowns are u less a constant near its initial values. Round-off then does not
    depend on where the temperature scale has its zero.

    With `books`, the heat stored and gained is counted, through named boundaries and these further sets of
    facets. The values that `observe` gives, and that `shift` takes, then end with the accounts.
    """

    def __init__(
        self,
        space: Space,
        equations: Mapping[str, Equation],
        t: float,
        shifted: bool = True,
        books: Sequence[np.ndarray] | None = None,
    ) -> None:
        self.space, self.equations, self.fields = space, list(equations.values()), len(equations)
        self.terms = bind_terms(space, equations, books is not None)
        self.start, self.derivatives = t + time_margin(t), self.equations[0].derivatives
        self.prepared_for: Sequence[float] = ()
        try:
            with solver_arithmetic():
                # Nothing tells how the user's forms treat a constant, so with them u cannot be shifted.
                self._take_initial_data(shifted and not self.equations[0].forms)
                self._examine_functions()
                self._assemble(books)
                self._check_start()
                self._open_books()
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

    def _examine_functions(self) -> None:
        state = self.state(self.start, self._first)
        self._repeatable = check_pointwise(self.terms, state)
        groups: dict[Support, list[Term]] = defaultdict(list)
        for term in self.terms:
            if is_refinable(type(term), term.coefficient) and term.support.dim:
                groups[term.support].append(term)
        self._refiners = [Refiner(terms, self._repeatable, state) for terms in groups.values()]

    def _assemble(self, books: Sequence[np.ndarray] | None) -> None:
        self.forms = [
            FormTerm(name, form, self.space.basis, self.start, self._first)
            for name, form in self.equations[0].forms.items()
        ]
        self._coefficients = [term.coefficient for term in self.terms]
        self._coefficients += [part.value for part in self.dirichlet.parts]
        self.structure = self._find_structure()
        self.accounts = Accounts(self.space, self.equations, books)
        self.tallies, self.size = self.accounts.count, self.accounts.size + self.accounts.count
        self._capacity = Operator(Accounts(self.space, self.equations, None), self.fields, sign=1.0)
        self._parts = {part: Operator(self.accounts, self.fields) for part in _PARTS}
        homes = [
            (term, self._capacity if isinstance(term, Capacity) else self._parts[term.part])
            for term in self.terms
        ]
        self.weights = assemble_constants(homes, self.state(self.start, self._first))
        for form in self.forms:
            self._parts[form.part].forms.append(form)
        for operator in (self._capacity, *self._parts.values()):
            operator.finish()
        used = [part for part in _PARTS if not self._parts[part].is_empty]
        self._operators = {
            Terms(value): [self._parts[part] for part in used if part in Terms(value)]
            for value in range(Terms.ALL.value + 1)
        }
        self._derivatives: dict[Terms | None, Derivative] = {}

    def _find_structure(self) -> Structure:
        capacities = [term for term in self.terms if isinstance(term, Capacity)]
        others: list[Term | FormTerm] = [
            *(term for term in self.terms if term not in capacities),
            *self.forms,
        ]
        leaves = [leaf for coefficient in self._coefficients for leaf in coefficient.leaves()]
        vanishing = [term for term in capacities if term.may_vanish(self.state(self.start, self._first))]
        self._fading = [term for term in vanishing if term.is_nonlinear]
        timed_forms = any("t" in form.uses for form in self.forms)
        return Structure(
            nonlinear=reduce(or_, (term.part for term in others if term.is_nonlinear), Terms(0)),
            varying=reduce(or_, (term.part for term in others if term.matrix_varies), Terms(0)),
            linear_mass=not any(term.is_nonlinear for term in capacities),
            constant_mass=not any(term.matrix_varies for term in capacities),
            drifting_mass=any("t" in term.coefficient.names for term in capacities),
            singular_mass=bool(vanishing),
            fading_mass=bool(self._fading),
            forced=timed_forms or any("t" in leaf.names for leaf in leaves),
            # How a function of both t and u varies in time shows only at the values that u will take.
            opaque=timed_forms or any("t" in leaf.names and leaf.fields for leaf in leaves),
            diffusive=True,
            conserving=any(item.of_kind(Kind.TRANSPORT) for item in self.equations),
            may_grow=any(term.may_grow for term in self.terms),
            always_real=not self.forms,
        )

    def _check_start(self) -> None:
        """Evaluate what varies once, so that a mistake in it is reported as one, and not as a failed step."""
        state = self.state(self.start, self._first)
        for term in (term for term in self.terms if not term.is_assembled_once):
            for patch in term.support.patches(self.start):
                try:
                    term.sample(patch, state)
                except StepFailure as failure:
                    if term.reading.fields:
                        failure.remedy += " The solution starts from initial, which is 0 by default."
                    raise
            if isinstance(term, OwnDiffusion):
                term.choose_form(state, self.equations[term.field].lumped)
        self._cautions = Cautions(self.space, self.equations, self.terms)
        self._cautions.review_start(state, self._repeatable)

    def _open_books(self) -> None:
        """Count from `initial`: what the fixed values add in the first instant has entered through them."""
        self._offsets = np.r_[self.offset.repeat(self.space.size), np.zeros(self.tallies)]
        self._constant_mass: sparse.csr_array | None = None
        given = self.shift(self.initial)
        self._heat_at_start = self.opening = np.zeros(self.tallies)
        if self.tallies:
            before, after = (self._heat(self.start, u) for u in (given, self._first))
            if (jump := self._first - given).any():
                on_the_way = [
                    given + share * jump for share in ([1] if self.structure.linear_mass else _SHARES)
                ]
                by_unknown = (
                    np.mean([self.mass_matrix(self.start, u).sum(axis=0) for u in on_the_way], axis=0) * jump
                )
                self.opening = self.accounts.attribute(after - before, by_unknown)
            self._heat_at_start = after - self.opening
            counted = self.opening if self.structure.drifting_mass else before - self._heat_at_start
            self.initial = np.r_[self.initial, counted]
        if self.structure.constant_mass:
            self._constant_mass = self._mass_with_tallies(self.start, self._first)
            self._capacity.matrix = leading(self._constant_mass, self.tallies)  # to hold its entries once
            self._derivatives.clear()

    @property
    def is_complex(self) -> bool:
        """Whether the initial values or the forms are."""
        return self._first.dtype.kind == "c" or any(form.is_complex for form in self.forms)

    def state(self, t: Times, u: np.ndarray) -> State:
        """Wrap the unknowns, or a stack of them, for the terms."""
        if isinstance(t, tuple):
            stack = u[:, : self.accounts.size].reshape(len(u), self.fields, -1).swapaxes(0, 1)
            return State(t[0], stack, self.offset, self._limits, self._strays)
        fields = u[: self.fields * self.space.size].reshape(self.fields, -1)
        return State(t, fields, self.offset, self._limits, self._strays)

    def mass(self, t: Times, u: np.ndarray) -> np.ndarray:
        if self._constant_mass is not None:
            return self._mass_product(u)
        size = self.accounts.size
        mass, tallies = self._capacity(t, self.state(t, u), u[..., :size]), u[..., size:]
        # Where the capacity depends on t, the heat is no function of the state, and must be integrated too.
        if self.structure.drifting_mass:
            tallies = tallies - self._heat_of_mass(mass)
        return np.concatenate([mass, tallies], axis=-1)

    def masses(self, times: tuple[float, ...], states: np.ndarray) -> np.ndarray:
        return self.mass(times, states)

    def mass_matrix(self, t: float, u: np.ndarray) -> sparse.csr_array:
        """Return ∂m/∂u, without the tallies."""
        return self._derivative(None)(self.state(t, u))

    def _derivative(self, terms: Terms | None) -> Derivative:
        """Return the derivative of these terms, or for None of the mass term."""
        if terms not in self._derivatives:
            operators = [self._capacity] if terms is None else self._operators[terms]
            self._derivatives[terms] = Derivative(
                operators, self.accounts.size if terms is None else self.size
            )
        return self._derivatives[terms]

    def _mass_with_tallies(self, t: float, u: np.ndarray) -> sparse.csr_array:
        if self._constant_mass is not None:
            return self._constant_mass
        return self.accounts.close_mass(self.mass_matrix(t, u), with_heat=self.structure.drifting_mass)

    def _heat(self, t: float, u: np.ndarray) -> np.ndarray:
        """Return the part of each account that the state itself holds."""
        if self.structure.constant_mass:
            return self._heat_of_state(u[: self.accounts.size])
        return self._heat_of_mass(self._capacity(t, self.state(t, u), u[: self.accounts.size]))

    @cached_property
    def _mass_product(self) -> Multiplier:
        return multiplier(self._constant_mass)

    @cached_property
    def _heat_of_mass(self) -> Multiplier:
        return multiplier(self.accounts.heat)

    @cached_property
    def _heat_of_state(self) -> Multiplier:
        return multiplier(self.accounts.heat @ self.mass_matrix(self.start, self._first))

    @cached_property
    def lumps(self) -> NodalMass | None:
        varying = [term for term in self._capacity.varying if isinstance(term, Capacity)]
        is_nodal = all(item.lumped for item in self.equations) and all(
            t.enthalpies.is_uniform for t in varying
        )
        if not is_nodal or self.structure.singular_mass:
            return None
        linear = np.ones(self.size)
        linear[: self.accounts.size] = sum(matrix.diagonal() for matrix in self._capacity.matrices)
        return NodalMass(varying, linear, self.state(self.start, self._first))

    def presence(self, t: float, u: np.ndarray) -> np.ndarray:
        state, shares = self.state(t, u), super().presence(t, u)
        for term in self._fading:
            nodes = term.support.node_wiring.nodes
            present, usual = term.shares(state)[:, nodes]
            shares[nodes + term.field * self.space.size] = present / (usual + 1e-300)
        return shares

    def restrained(self, t: float, u: np.ndarray, change: np.ndarray) -> np.ndarray:
        state, change = self.state(t, u), change.copy()
        for term in (
            term for term in self._capacity.varying if isinstance(term, Capacity) and term.is_carried
        ):
            own = self.state(t, change).fields[term.field]
            own *= term.affordable(state, own)
        return change

    def local_growth(self, t: float, u: np.ndarray) -> np.ndarray:
        state, gain = self.state(t, u), np.zeros(self.size)
        by_field = gain[: self.accounts.size].reshape(self.fields, -1)
        for term in self.terms:
            if isinstance(term, Reaction) or (isinstance(term, Supply) and term.reads_itself):
                by_field[term.field] += sum(term.growth(patch, state) for patch in term.support.patches(t))
        return gain

    def skipped_peak(self, t: float, u: np.ndarray, change: np.ndarray, grossly: bool = False) -> str:
        return self._cautions.skipped_peak(self.state(t, u), self.state(t, change).fields, grossly)

    def rhs(self, t: Times, u: np.ndarray, terms: Terms = Terms.ALL) -> np.ndarray:
        state = self.state(t, u)
        vectors = [operator(t, state, u) for operator in self._operators[terms]]
        total = reduce(add, vectors) if vectors else 0 * u
        if len(vectors) == 1 or total.ndim < u.ndim:  # An operator's own vector may be one that it keeps.
            total = total.copy() if total.ndim == u.ndim else np.tile(total, (len(u), 1))
        if terms is not Terms.ALL:
            for sign, matrix in self._moved_diffusion(terms):
                total = total - sign * (matrix @ u)
        return total

    def slopes(self, times: tuple[float, ...], states: np.ndarray) -> np.ndarray:
        return self.rhs(times, states)

    def matrices(
        self, t: float, u: np.ndarray, terms: Terms = Terms.ALL
    ) -> tuple[sparse.csr_array, sparse.csr_array]:
        jacobian = self._derivative(terms)(self.state(t, u))
        if terms is not Terms.ALL:
            jacobian = sum((sign * matrix for sign, matrix in self._moved_diffusion(terms)), jacobian)
        return self._mass_with_tallies(t, u), jacobian

    def _moved_diffusion(self, terms: Terms) -> list[tuple[int, sparse.csr_array]]:
        """Return the initial diffusion that these terms gain as part of A, or lose to it."""
        signs = {part: (Terms.A in terms) - (part in terms) for part in self._initial_diffusion}
        return [(sign, self._initial_diffusion[part]) for part, sign in signs.items() if sign]

    @cached_property
    def _initial_diffusion(self) -> dict[Terms, sparse.csr_array]:
        state, matrices = self.state(self.start, self._first), {}
        for part in (Terms.B1, Terms.B2):
            frozen = Jacobian(self.accounts, self.fields)
            for term in (term for term in self._parts[part].varying if isinstance(term, Diffusion)):
                for patch in term.support.usual:
                    frozen.add(term, patch, term.field, patch.stiffness(term.sample(patch, state).values))
            if (matrix := frozen.total()).nnz:
                matrices[part] = matrix
        return matrices

    def fixed_values(self, t: float) -> np.ndarray:
        return self.dirichlet(t) - self._fixed_offsets

    def shift(self, values: np.ndarray) -> np.ndarray:
        size = self.accounts.size
        u = values - self._offsets[: values.shape[-1]]
        if u.shape[-1] > size and not self.structure.drifting_mass:
            u[size:] -= self._heat(self.start, u) - self._heat_at_start
        return u

    def observe(self, t: float, u: np.ndarray) -> np.ndarray:
        if self._cautions.is_watching or self._strays:
            self._cautions.review(self.state(t, u))
        return self.peek(t, u)

    def peek(self, t: float, u: np.ndarray) -> np.ndarray:
        """Do as `observe` does, for a state that is no output and so must not warn."""
        values, size = u + self._offsets, self.accounts.size
        values[self.fixed] = fixed = self.dirichlet(t)
        if t == self.start:
            # Data are read an instant after t = 0, which should not leave a trace such as 1e-200.
            values[self.fixed], values[size:] = np.where(np.abs(fixed) < 1e-90, 0.0, fixed), 0.0
        elif self.tallies and not self.structure.drifting_mass:
            values[size:] += self._heat(t, u) - self._heat_at_start
        return values

    def advice(self, t: float, u: np.ndarray) -> str:
        return advise(self.terms, self.state(t, u))

    def signals(self, start: float, end: float, u: np.ndarray, looks: int = LOOKS) -> Sequence[Signal]:
        state, signals = self.state(start, u), {}
        for leaf, pool in self.timed_leaves(state):
            if leaf.names == {"t"}:
                signals[id(leaf.function or leaf.table)] = time_signal(leaf, start, end)
            else:
                signals[id(leaf)] = field_signal(leaf, pool(), start + time_margin(start), end, looks)
        places = [term.support for term in self.terms if isinstance(term.support, PointSupport)]
        return [
            *signals.values(),
            *(place.presence(start, end, looks) for place in places if place.travels),
            *(form.signal(start, end, state) for form in self.forms if "t" in form.uses),
        ]

    def timed_leaves(self, state: State) -> Iterator[tuple[Coefficient, Callable[[], dict[str, np.ndarray]]]]:
        """Yield the user's functions of t, each with a way to get values for its other variables."""
        sites = {
            leaf: partial(term.pool, leaf, state) for term in self.terms for leaf in term.coefficient.leaves()
        }
        for value, x, *_ in self.dirichlet.parts:
            sites |= {leaf: partial(dict, x=x) for leaf in value.leaves()}
        return ((leaf, pool) for leaf, pool in sites.items() if varies_in_time(leaf))

    def prepare(self, times: Sequence[float]) -> None:
        self.forget()
        self.prepared_for = times
        check_pointwise_at(times, self.terms, self.state(self.start, self._first))
        self._cautions.review_times(times)
        versions = [term.support.version for term in self.terms]
        self.noisy = max((refiner.prepare(times) for refiner in self._refiners), default="")
        if versions != [term.support.version for term in self.terms]:
            self._derivatives.clear()

    def interpolate_loads(self, known: Sequence[float], times: Sequence[float]) -> None:
        self._parts[Terms.A].interpolate_loads(known, times, partial(self.state, u=self._first))

    def noisy_load(self, t: float, u: np.ndarray) -> np.ndarray:
        terms = [
            term for term in self.terms if self.noisy in {leaf.label for leaf in term.coefficient.leaves()}
        ]
        return self._parts[Terms.A].sum_of(terms, self.state(t, u))

    def forget(self) -> None:
        """Drop what was kept of the latest evaluations, since the user's functions may have changed."""
        for operator in (self._capacity, *self._parts.values()):
            operator.forget()

    def kinks(self) -> Sequence[float]:
        tables = [leaf.table for coefficient in self._coefficients for leaf in coefficient.leaves()]
        return [t for table in tables if table and table.variable == "t" for t in table.points.tolist()]

    def inputs(self) -> Sequence[Input] | None:
        moving, loads = self.dirichlet.moving, self._parts[Terms.A]
        mixed = any("x" in part.value.names for part in moving)
        if mixed or loads.varying or self.structure.opaque:
            return None
        inputs = [Input(product_signal(item.factors), item.value, is_load=True) for item in loads.timed_loads]
        for value, _, places, weights in moving:
            vector = np.zeros(self.size)
            vector[self.fixed[places]] = weights
            inputs.append(Input(product_signal([value]), vector, is_load=False))
        return inputs

    def timed_matrices(self) -> Sequence[tuple[Signal, sparse.csr_array]]:
        parts = self._parts.values()
        if self.forms or not self.structure.constant_mass or any(part.others for part in parts):
            return ()
        return [(product_signal(item.factors), item.value) for part in parts for item in part.timed_matrices]
