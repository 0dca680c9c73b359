"""The left-hand side of an assembled system: its state, its mass term and its stored heat."""

from functools import cached_property
from itertools import pairwise

import numpy as np
from scipy import sparse

from fempar.assembly.accounts import Accounts
from fempar.assembly.capacity import Capacity
from fempar.assembly.enthalpy import NodalMass
from fempar.assembly.fading import presence
from fempar.assembly.nodal import FixedValues, initial_values, stored_heat
from fempar.assembly.operators import Derivative, Operator
from fempar.assembly.state import State
from fempar.assembly.ties import Ties
from fempar.equation.pieces import Equation
from fempar.equation.places import NOT_ALIKE
from fempar.meshes.part import refuse_distributed
from fempar.spaces.space import Space
from timestepping.numerics import Multiplier, multiplier
from timestepping.systems import BaseSystem, Times, leading


class StoringSystem(BaseSystem):
    """The unknowns of a finite-element problem, the heat that they hold, and how its books begin."""

    space: Space
    equations: list[Equation]
    start: float
    accounts: Accounts
    bounds_of_whole: np.ndarray | None = None  # as a `State` has them
    _needs_slopes = False
    _capacity: Operator
    _fading: list[Capacity]  # those that depend on u, and may vanish

    def _take_initial_data(self, shifted: bool) -> None:
        self.dirichlet = FixedValues(self.space, self.equations)
        held = self.dirichlet.indices
        self.ties = ties = Ties(self.space, self.equations, held)
        self.idle, self.fixed = ties.followers, np.r_[held, ties.followers]
        team, initial = self.space.team, np.array([self._initial_values(item) for item in self.equations])
        if ties:
            self._capacities = self._nodal_capacities(initial)
            initial = ties.settled(initial.ravel(), self._capacities).reshape(initial.shape)
        self.initial = initial.ravel()
        self.offset = np.zeros(self.fields)
        if shifted:
            self.offset = np.clip(0.0, team.min(initial), team.max(initial))
            self.offset *= [all(joint.is_even for joint in item.joints) for item in self.equations]
        self._fixed_offsets = self.offset[held // self.space.size]
        given = initial - self.offset[:, None]
        self._first = given.ravel().copy()
        self._first[held] = self.dirichlet(self.start) - self._fixed_offsets
        own, self._first = self._first, self.space.sharing.spread(ties.spread(self._first))
        if self.space.sharing.disagrees(own, self._first):
            raise ValueError(f"A fixed value, or its place, {NOT_ALIKE}")
        both = np.hstack([given, self._first.reshape(given.shape)]).real
        self._limits = np.c_[team.min(both), team.max(both)]
        self._strays: dict[str, float] = {}

    def _initial_values(self, equation: Equation) -> np.ndarray:
        space = self.space
        own = initial_values(space, equation, self.start)
        if np.iscomplexobj(own):
            refuse_distributed(space.mesh, "A complex initial")
        values = space.sharing.spread(own)
        is_function = equation.initial_values is None
        # Random values need not agree.
        if (
            is_function
            and space.sharing.disagrees(own, values)
            and np.array_equal(own, initial_values(space, equation, self.start))
        ):
            raise ValueError(f"initial {NOT_ALIKE}")
        return values

    def _nodal_capacities(self, initial: np.ndarray) -> np.ndarray:
        """Return the heat that each unknown of a tie holds for a unit of u."""
        capacities = np.ones_like(initial)
        for field, (equation, u) in enumerate(zip(self.equations, initial, strict=True)):
            sides = [
                faces.vertices(self.space.mesh).ravel()
                for joint in equation.joints
                for faces in (joint.common.a, joint.common.b)
            ]
            cells = np.flatnonzero(np.isin(self.space.mesh.t, np.concatenate([[-1], *sides])).any(axis=0))
            stored = stored_heat(self.space, equation, cells, self.start, u)
            capacities[field, stored > 0] = stored[stored > 0]
        return capacities.ravel()

    def _open_books(self) -> None:
        """Count from `initial`: what the fixed values add in the first instant has entered through them."""
        self._offsets = np.r_[self.offset.repeat(self.space.size), np.zeros(self.tallies)]
        self._constant_mass: sparse.csr_array | None = None
        given = self.initial - self._offsets[: self.accounts.size]
        self._heat_at_start = self.opening = np.zeros(self.tallies)
        if self.tallies:
            before, after = (self._heat(self.start, u) for u in (given, self._first))
            self.opening = self._first_jump(given[: self.accounts.size])
            self._heat_at_start = after - self.opening
            counted = self.opening if self.structure.drifting_mass else before - self._heat_at_start
            self.initial = np.r_[self.initial, counted]
        if self.structure.constant_mass:
            self._constant_mass = self._mass_with_tallies(self.start, self._first)
            self._capacity.matrix = leading(self._constant_mass, self.tallies)  # to hold its entries once
            del self._mass_derivative

    def _first_jump(self, given: np.ndarray) -> np.ndarray:
        """Book what the fixed values add at once. Rises and falls go apart, since their heat might cancel."""
        booked, t = np.zeros(self.tallies), self.start
        for before, after in pairwise([given, np.maximum(given, self._first), self._first]):
            if self.space.team.any(jump := after - before):
                if self.structure.linear_mass:
                    by_unknown = self.mass_matrix(t, after).sum(axis=0) * jump
                else:
                    masses = [self._capacity(t, self.state(t, u), u) for u in (before, after)]
                    by_unknown = (masses[1] - masses[0]) * (jump != 0)
                booked = booked + self.accounts.attribute(
                    self._heat(t, after) - self._heat(t, before), by_unknown
                )
        return booked

    def state(self, t: Times, u: np.ndarray) -> State:
        """Wrap the unknowns, or a stack of them, for the terms."""
        if isinstance(t, tuple):
            stack = u[:, : self.accounts.size].reshape(len(u), self.fields, -1).swapaxes(0, 1)
            return State(t[0], stack, self.offset, self._limits, self._strays)
        fields = u[: self.fields * self.space.size].reshape(self.fields, -1)
        return State(
            t, fields, self.offset, self._limits, self._strays, self._needs_slopes, self.bounds_of_whole
        )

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
        return self._mass_derivative(self.state(t, u))

    @cached_property
    def _mass_derivative(self) -> Derivative:
        return Derivative([self._capacity], self.accounts.size)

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
        if not (is_nodal and self.ties.is_even) or self.structure.singular_mass:
            return None
        linear = np.ones(self.size)
        linear[: self.accounts.size] = sum(matrix.diagonal() for matrix in self._capacity.matrices)
        return NodalMass(varying, linear, self.state(self.start, self._first), self.ties)

    def presence(self, t: float, u: np.ndarray) -> np.ndarray:
        state, shares = self.state(t, u), super().presence(t, u)
        for term in self._fading:
            shares[term.support.node_wiring.nodes + term.field * self.space.size] = presence(term, state)
        return shares

    def restrained(self, t: float, u: np.ndarray, change: np.ndarray) -> np.ndarray:
        state, change = self.state(t, u), change.copy()
        for term in (
            term for term in self._capacity.varying if isinstance(term, Capacity) and term.is_carried
        ):
            shares = term.affordable(state, self.state(t, change).fields[term.field])
            change[term.field * len(shares) : (term.field + 1) * len(shares)] *= shares
        return change

    def fixed_values(self, t: float) -> np.ndarray:
        return self.dirichlet(t) - self._fixed_offsets

    def shift(self, values: np.ndarray) -> np.ndarray:
        size = self.accounts.size
        u = values - self._offsets[: values.shape[-1]]
        if u.shape[-1] > size and not self.structure.drifting_mass:
            u[size:] -= self._heat(self.start, u) - self._heat_at_start
        return u

    def peek(self, t: float, u: np.ndarray) -> np.ndarray:
        """Do as `observe` does, for a state that is no output and so must not warn."""
        values, size = u + self._offsets, self.accounts.size
        held = self.dirichlet.indices
        values[held] = fixed = self.dirichlet(t)
        if t == self.start:
            # Data are read an instant after t = 0, which should not leave a trace such as 1e-200.
            values[held], values[size:] = np.where(np.abs(fixed) < 1e-90, 0.0, fixed), 0.0
        elif self.tallies and not self.structure.drifting_mass:
            values[size:] += self._heat(t, u) - self._heat_at_start
        return values
