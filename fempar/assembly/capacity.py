"""The stored heat. With a capacity c(u) it is the enthalpy ∫ c du, whose changes conserve energy."""

from collections.abc import Iterator
from contextlib import suppress
from functools import cached_property
from typing import Any

import numpy as np

from fempar.assembly.antiderivatives import Antiderivatives
from fempar.assembly.state import State, read_only
from fempar.assembly.terms import Term
from fempar.assembly.wiring import Site
from fempar.spaces.patches import Patch

_MOST_MARKS = 64
_HALVINGS, _EXCESS = 24, 1.001
_DISTANCES = np.pi * np.geomspace(1e-4, 1e4, 50)


class Capacity(Term):
    """∫ H(u) v, with H the integral of the capacity from the field's offset to u."""

    is_counted = False
    is_carried = False  # whether it is nonlinear, and its material moves

    def load_on(self, site: Site, state: State) -> np.ndarray:
        if not self.is_nonlinear:
            return super().load_on(site, state)
        return site.load(self.enthalpies.on(site, state)(site.interpolate(state.fields[self.field]), state.t))

    def matrices_on(self, patch: Patch, state: State) -> dict[int, np.ndarray]:
        return {self.field: patch.mass(self.sample(patch, state).values)}

    def integrand(self, site: Site, values: np.ndarray, state: State) -> np.ndarray:
        return values * site.interpolate(state.fields[self.field])

    def may_vanish(self, state: State) -> bool:
        """Tell whether it is zero anywhere at the start, or at any of a wide choice of values of u or t."""
        coefficient = self.coefficient
        if coefficient.table is not None or not coefficient.names:
            return coefficient.is_zero or (
                coefficient.table is not None and not coefficient.table.values.all()
            )
        patches = self.support.stream() if self.is_constant else self.support.usual
        if any(not self.sample(patch, state).values.all() for patch in patches):
            return True
        for variables, count in self._far_and_wide(state):
            with suppress(Exception):  # It need not be defined at values that the run never comes to.
                if not coefficient.unchecked(variables, count).all():
                    return True
        return False

    def _far_and_wide(self, state: State) -> Iterator[tuple[dict[str, Any], int]]:
        """Yield variables around the start and around the numbers that it mentions."""
        marks = self.coefficient.landmarks(-np.inf, np.inf)[:_MOST_MARKS]
        u = np.r_[state.offsets[self.field], marks, 0.0][:, None] + np.r_[-_DISTANCES, _DISTANCES]
        u = read_only(u.ravel() if self.is_nonlinear else np.zeros(1))
        later = np.r_[state.t + _DISTANCES, 1.001 * marks[marks > state.t]].tolist() if self.is_timed else []
        for place in self.support.places("x" in self.coefficient.names):
            for t in [state.t, *later]:
                yield (
                    {"x": place[:, None] + 0 * u, "t": t} | dict.fromkeys(self.coefficient.fields, u),
                    len(u),
                )

    def shares(self, state: State) -> np.ndarray:
        """Return its diagonal, as it is and as it would be with the mean capacity over the field's range."""
        u, limits, diagonals = (
            state.fields[self.field],
            state.limits[self.field],
            np.zeros((2, state.fields.shape[1])),
        )
        low, high = min(u.min(), limits[0]), max(u.max(), limits[1])
        for patch in self.support.usual:
            enthalpy, ones = self.enthalpies.on(patch, state), np.ones(patch.weights.shape)
            mean = (enthalpy(high * ones, state.t) - enthalpy(low * ones, state.t)) / (high - low or 1.0)
            diagonals += [patch.diagonal(self.sample(patch, state).values), patch.diagonal(mean)]
        return diagonals

    def affordable(self, state: State, change: np.ndarray) -> np.ndarray:
        """Return the share of each node's change whose enthalpy is what its present capacity suggests."""
        shares = np.ones(len(change))
        for patch in self.support.usual:
            enthalpy, x = self.enthalpies.on(patch, state), patch.x.reshape(len(patch.x), -1)
            nodes = self.support.node_wiring.nodes if self.enthalpies.is_uniform else patch.dofs[:, None]
            nodes = nodes if self.enthalpies.is_uniform else nodes.repeat(len(patch.weights), axis=1)
            u, step = state.fields[self.field][nodes], change[nodes]
            capacity = enthalpy.integrand(u.ravel(), x=np.tile(x, len(patch.dofs)), t=state.t).reshape(
                u.shape
            )
            start, low = enthalpy(u, state.t), np.zeros(u.shape)
            for share in 0.5 ** np.arange(_HALVINGS):
                trial = np.minimum(low + share, 1)
                is_within = np.abs(enthalpy(u + trial * step, state.t) - start) <= _EXCESS * np.abs(
                    capacity * step
                )
                low = np.where(is_within, trial, low)
            np.minimum.at(shares, nodes, np.where(capacity > 0, low, 1))
        return shares

    @cached_property
    def enthalpies(self) -> Antiderivatives:
        """The integrals of a capacity that depends on u."""
        return Antiderivatives(self.coefficient, self.field, lambda patch: patch.x)
