"""The terms that carry a field along: a velocity, a flux in conservation form, and a moving material."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace

import numpy as np

from fempar.assembly.capacity import Capacity
from fempar.assembly.state import VAST, Reading, State
from fempar.assembly.support import Support
from fempar.assembly.terms import Term
from fempar.assembly.wiring import Site, Wiring
from fempar.equation.coefficients import Coefficient
from fempar.equation.linearity import is_linear
from fempar.spaces.patches import Patch
from timestepping.systems import StepFailure, Terms

# Of the range, to each side: wiggles that are far smaller do not matter, however steep a flux is across them.
_REACH_OF_A_SPEED = 0.02


class Flow(Term, ABC):
    """A term that is the divergence of what it carries, or that less the part of a uniform field."""

    has_gradient, linear_part = True, Terms.B1

    @property
    def carries_itself(self) -> bool:
        """Whether it moves its own field through the cells, and so has a direction to be upwinded."""
        return self.reads_itself if self.is_flux else not self.only_counts

    @property
    def bends(self) -> bool:
        """Whether what it carries may be other than linear in the level."""
        return self.is_nonlinear

    @property
    def may_turn(self) -> bool:
        """Whether its speed may change with the level in any way, and so make shocks and fans."""
        return self.is_flux and self.bends and self.carries_itself

    @abstractmethod
    def carried(self, patch: Patch, state: State, levels: np.ndarray) -> np.ndarray:
        """Return the flux (dim, m, points, cells) for levels (m, points, cells) of its shifted field."""


def speed(flows: Sequence[Flow], patch: Patch, state: State, span: float) -> np.ndarray:
    """Return b (dim, points, cells): by how much the flows carry more for a higher level of their field."""
    u = patch.interpolate(state.fields[flows[0].field])
    near = _REACH_OF_A_SPEED * (span or abs(state.offsets[flows[0].field]) or 1.0)
    state, total = replace(state, strays={}), 0 * u  # These levels are not the solution's.
    for flow in flows:
        reach = near if flow.bends else VAST
        try:
            above, below = flow.carried(patch, state, np.array([u + reach, u - reach])).swapaxes(0, 1)
            total = total + (above - below) / (2 * reach)
        except StepFailure:  # as for a power of an amount that is running out
            above, here = flow.carried(patch, state, np.array([u + reach, u])).swapaxes(0, 1)
            total = total + (above - here) / reach
    return total


class Advection(Flow):
    """∫ (b·∇u) v."""

    bends = False

    def integrand(self, site: Site, values: np.ndarray, state: State) -> np.ndarray:
        return -(values * site.gradient(state.fields[self.field])).sum(axis=0)

    def local_matrix(self, patch: Patch, values: np.ndarray) -> np.ndarray:
        return patch.advection(values)

    def carried(self, patch: Patch, state: State, levels: np.ndarray) -> np.ndarray:
        return self.sample(patch, state).values[:, None] * levels


class Transport(Flow):
    """∫ Γ·∇v on the right-hand side."""

    is_flux, sees_level, is_counted = True, True, False

    def __init__(self, coefficient: Coefficient, field: int, reading: Reading, support: Support) -> None:
        super().__init__(coefficient, field, reading, support)
        self.is_load = not reading.fields
        if reading.fields:
            self.is_nonlinear = not is_linear(coefficient, reading.gradients, support.places(several=True).T)

    def carried(self, patch: Patch, state: State, levels: np.ndarray) -> np.ndarray:
        if not self.reads_itself:
            return self.sample(patch, state).values[:, None] + 0 * levels
        return self.sample(patch, state, levels).values + 0 * levels


class Crossing(Term):
    """∮ (b·n) u v: the heat that a material of linear capacity takes out of the body, counted from u = 0."""

    sees_level, only_counts, linear_part = True, True, Terms.B1

    def integrand(self, site: Site, values: np.ndarray, state: State) -> np.ndarray:
        u = site.interpolate(state.fields[self.field]) + state.offsets[self.field]
        return -_dot(values, site.normals) * u

    def local_matrix(self, patch: Patch, values: np.ndarray) -> np.ndarray:
        return patch.mass((values * patch.normals).sum(axis=0))


class Motion(Flow):
    """∫ (w·∇H) v in the body, and on facets ∮ (w·n) H v, which is what crosses them.

    The enthalpy H is interpolated from the nodes, so that no peak of the capacity can fall between points.
    """

    def __init__(
        self, velocity: Coefficient, field: int, reading: Reading, support: Support, capacity: Capacity
    ) -> None:
        super().__init__(velocity, field, reading, support)
        self._enthalpies, self.only_counts = capacity.enthalpies, support.on_facets
        self.is_timed, self.is_nonlinear = self.is_timed or capacity.is_timed, True
        self._capacity = capacity.coefficient
        self._at_zero: dict[Site | None, np.ndarray] = {}

    def wiring(self, state: State) -> Wiring | None:
        return self.support.wiring if self._enthalpies.is_uniform else None

    def integrand(self, site: Site, values: np.ndarray, state: State) -> np.ndarray:
        u, enthalpy = state.fields[self.field], self._enthalpies.on(site, state)
        if isinstance(site, Patch):
            nodal = self._at_nodes(site, u)
            heat = enthalpy(nodal, state.t) - self._origin(site, state, nodal.shape[1:])
            return -(self._weights(site, values) * heat).sum(axis=0)
        heat, nodes = np.zeros_like(u), self.support.node_wiring.nodes
        heat[..., nodes] = enthalpy(u[..., nodes], state.t) - self._origin(site, state, (1,))
        if self.only_counts:
            return -_dot(values, site.normals) * site.interpolate(heat)
        return -_dot(values, site.gradient(heat))

    def matrices_on(self, patch: Patch, state: State) -> dict[int, np.ndarray]:
        by_field, nodal = super().matrices_on(patch, state), self._at_nodes(patch, state.fields[self.field])
        x = np.tile(patch.x.reshape(len(patch.x), -1), len(nodal))
        capacity = self._enthalpies.on(patch, state).integrand(nodal.ravel(), x=x, t=state.t)
        trials = self._weights(patch, self.sample(patch, state).values) * capacity.reshape(nodal.shape)
        own = np.einsum("qi,jqc->ijc", patch.values, trials * patch.weights)
        return by_field | {self.field: own.reshape(-1, own.shape[-1]) + by_field.get(self.field, 0.0)}

    def carried(self, patch: Patch, state: State, levels: np.ndarray) -> np.ndarray:
        return self.sample(patch, state).values[:, None] * self._enthalpies.on(patch, state)(levels, state.t)

    def _at_nodes(self, patch: Patch, u: np.ndarray) -> np.ndarray:
        """Return the values at each cell's nodes, once for each point if the capacity differs among those."""
        return u[patch.dofs][:, None].repeat(1 if self._enthalpies.is_uniform else len(patch.weights), axis=1)

    def _weights(self, patch: Patch, velocity: np.ndarray) -> np.ndarray:
        """Return the weights (nodes, points, cells) of the nodes' enthalpies in the integrand."""
        if self.only_counts:
            return patch.values.T[..., None] * (velocity * patch.normals).sum(axis=0)
        return np.einsum("iqc,iqjc->jqc", velocity, patch.shape_gradients())

    def _origin(self, site: Site, state: State, shape: tuple[int, ...]) -> np.ndarray | float:
        """Return H at u = 0, from which what crosses is counted. That keeps it apart from any first guess."""
        key = None if self._enthalpies.is_uniform else site
        if self.only_counts and (key not in self._at_zero or self.is_timed):
            enthalpy = self._enthalpies.on(site, state)
            zero = np.full(shape if key else 1, -state.offsets[self.field])
            x = site.x.reshape(len(site.x), -1)[:, : zero.size]
            if self._reaches_zero(x[:, :1], state):
                self._at_zero[key] = enthalpy(zero, state.t)
            else:
                capacity = enthalpy.integrand(0 * zero.ravel(), x=x, t=state.t)
                self._at_zero[key] = zero * capacity.reshape(zero.shape)
        return self._at_zero.get(key, 0.0)

    def _reaches_zero(self, x: np.ndarray, state: State) -> bool:
        """Tell whether the capacity is defined near u = 0, and has no pole there."""
        u, capacity = state.offsets[self.field] * np.array([1e-9, 1e-6]), self._capacity
        with suppress(StepFailure):
            variables = {"x": x.repeat(2, axis=1), "t": state.t} | dict.fromkeys(capacity.fields, u)
            nearer, near = capacity.unchecked(variables, 2) + 0 * u
            return bool(0 <= nearer <= 100 * near < np.inf)
        return False


def _dot(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    """Multiply vectors, of which one may be a stack."""
    return np.einsum("i...,i...->...", first, second)
