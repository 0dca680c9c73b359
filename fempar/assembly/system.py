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
from fempar.assembly.fading import may_vanish
from fempar.assembly.forms import FormTerm
from fempar.assembly.jacobians import Jacobian
from fempar.assembly.kirchhoff import OwnDiffusion
from fempar.assembly.operators import Derivative, Operator
from fempar.assembly.passage import Passage
from fempar.assembly.points import PointSupport
from fempar.assembly.pointwise import check_pointwise, check_pointwise_at
from fempar.assembly.refining import Refiner
from fempar.assembly.state import State
from fempar.assembly.storing import StoringSystem
from fempar.assembly.support import Support
from fempar.assembly.terms import Reaction, Supply, Term, leaves_in_use
from fempar.assembly.timing import field_signal, product_signal, time_signal, varies_in_time
from fempar.equation.calendar import Calendar
from fempar.equation.coefficients import Coefficient
from fempar.equation.pieces import Equation, Kind
from fempar.equation.polyline import Polyline
from fempar.spaces.space import Space
from timestepping.numerics import Instants, solver_arithmetic, time_margin
from timestepping.systems import (
    LOOKS,
    Input,
    Signal,
    StepFailure,
    Structure,
    Terms,
    Times,
)

_PARTS = (Terms.A, Terms.B1, Terms.B2)


class AssembledSystem(StoringSystem):
    """The assembled equations of one or more fields, for a start at time t.

    The split is automatic. A holds the constant self-adjoint terms and the loads, B1 the other linear
    terms, and B2 the nonlinear ones. Diffusion that varies is in A as it is at the start, so that only
    the difference is left for an explicit method.

    If `shifted`, the unknowns are u less a constant near its initial values. Round-off then does not
    depend on where the temperature scale has its zero.

    With `books`, the heat stored and gained is counted, through named boundaries and these further sets of
    facets. The values that `observe` gives, and that `shift` takes, then end with the accounts.
    """

    may_be_steered = False

    def __init__(
        self,
        space: Space,
        equations: Mapping[str, Equation],
        t: float,
        shifted: bool = True,
        books: Sequence[np.ndarray] | None = None,
    ) -> None:
        self.space, self.equations, self.fields = space, list(equations.values()), len(equations)
        self.start, self.derivatives = t + time_margin(t), self.equations[0].derivatives
        self.prepared_for: Sequence[float] = ()
        self._calendar, self.runs_from = Calendar(self.equations), t  # later if it is resumed
        try:
            with space.team.together(), solver_arithmetic():
                self.terms = bind_terms(space, equations, books is not None)
                # Nothing tells how the user's forms treat a constant, so with them u cannot be shifted.
                self._take_initial_data(shifted and not self.equations[0].forms)
                self._examine_functions()
                self._assemble(books)
                self._check_start()
                self._open_books()
        except StepFailure as failure:
            raise ValueError(f"{failure.cause}. {failure.remedy}") from None

    def _examine_functions(self) -> None:
        state = self.state(self.start, self._first)
        self.repeatable = check_pointwise(self.terms, state)
        groups: dict[Support, list[Term]] = defaultdict(list)
        for term in self.terms:
            if is_refinable(type(term), term.coefficient) and term.support.dim:
                groups[term.support].append(term)
        for term in (term for term in self.terms if isinstance(term, Passage)):
            term.resolve(self.repeatable, state)
        self._refiners = [Refiner(terms, self.repeatable, state) for terms in groups.values()]

    def _assemble(self, books: Sequence[np.ndarray] | None) -> None:
        self.forms = [
            FormTerm(name, form, self.space.basis, self.start, self._first)
            for name, form in self.equations[0].forms.items()
        ]
        self._coefficients = [term.coefficient for term in self.terms]
        self._coefficients += [part.value for part in self.dirichlet.parts]
        self.structure = Structure.of_all(self.space.team.gathered(self._find_structure()))
        self._needs_slopes = self.structure.singular_mass
        self.accounts = Accounts(self.space, self.equations, books, self.ties)
        self.tallies, self.size = self.accounts.count, self.accounts.size + self.accounts.count
        self._capacity = Operator(
            Accounts(self.space, self.equations, None, self.ties), self.fields, sign=1.0
        )
        self._parts = {part: Operator(self.accounts, self.fields) for part in _PARTS}
        homes = [
            (term, self._capacity if isinstance(term, Capacity) else self._parts[term.part])
            for term in self.terms
        ]
        self.weights = self.ties.gathered(assemble_constants(homes, self.state(self.start, self._first)))
        for form in self.forms:
            self._parts[form.part].forms.append(form)
        for operator in (self._capacity, *self._parts.values()):
            operator.finish()
        used = [part for part in _PARTS if not self._parts[part].is_empty]
        self._operators = {
            Terms(value): [self._parts[part] for part in used if part in Terms(value)]
            for value in range(Terms.ALL.value + 1)
        }
        self._derivatives: dict[Terms, Derivative] = {}

    def _find_structure(self) -> Structure:
        capacities = [term for term in self.terms if isinstance(term, Capacity)]
        others: list[Term | FormTerm] = [
            *(term for term in self.terms if term not in capacities),
            *self.forms,
        ]
        leaves = [leaf for coefficient in self._coefficients for leaf in coefficient.leaves()]
        vanishing = [term for term in capacities if may_vanish(term, self.state(self.start, self._first))]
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
        self._cautions = Cautions(self.space, self.equations, self.terms, self.fixed)
        self._cautions.review_start(state, self.repeatable)

    @property
    def is_complex(self) -> bool:
        """Whether the initial values or the forms are."""
        return self._first.dtype.kind == "c" or any(form.is_complex for form in self.forms)

    def _derivative(self, terms: Terms) -> Derivative:
        if terms not in self._derivatives:
            self._derivatives[terms] = Derivative(self._operators[terms], self.size)
        return self._derivatives[terms]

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
            for term in self._parts[part].varying:
                for patch in term.support.usual:
                    if (local := term.held_matrix(patch, state)) is not None:
                        frozen.add(term, patch, term.field, local)
            if (matrix := frozen.total()).nnz:
                matrices[part] = matrix
        return matrices

    def observe(self, t: float, u: np.ndarray) -> np.ndarray:
        if self._cautions.is_watching or self._strays:
            self._cautions.review(self.state(t, u))
        self._calendar.review(self.runs_from, t)
        return self.peek(t, u)

    def advice(self, t: float, u: np.ndarray) -> str:
        return advise(self.terms, self.state(t, u))

    def signals(self, start: float, end: float, u: np.ndarray, looks: int = LOOKS) -> Sequence[Signal]:
        state = self.state(start, u)
        signals: dict[object, Signal] = {}
        for leaf, pool in self.timed_leaves(state):
            if leaf.names == {"t"}:
                signals[id(leaf.function or leaf.table)] = time_signal(leaf, start, end)
            else:
                signals[pool] = field_signal(leaf, pool(), start + time_margin(start), end, looks)
        places = [term.support for term in self.terms if isinstance(term.support, PointSupport)]
        return [
            *signals.values(),
            *(place.presence(start, end, looks, self.may_be_steered) for place in places if place.travels),
            *(form.signal(start, end, state) for form in self.forms if "t" in form.uses),
        ]

    def timed_leaves(self, state: State) -> Iterator[tuple[Coefficient, Callable[[], dict[str, np.ndarray]]]]:
        """Yield the user's functions of t, each with a way to get values for its other variables."""
        sites = [(leaf, partial(term.pool, leaf, state)) for leaf, term in leaves_in_use(self.terms)]
        sites += [
            (leaf, partial(dict, x=x)) for value, x, *_ in self.dirichlet.parts for leaf in value.leaves()
        ]
        return ((leaf, pool) for leaf, pool in sites if varies_in_time(leaf))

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

    def kinks(self) -> Sequence[Instants]:
        return [line.kinks for line in self._histories()]

    def jumps(self) -> Sequence[Instants]:
        return [line.jumps for line in self._histories() if len(line.jumps.times)]

    def _histories(self) -> list[Polyline]:
        tables = dict.fromkeys(leaf.table for item in self._coefficients for leaf in item.leaves())
        return [table._line for table in tables if table and table.variable == "t"]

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
