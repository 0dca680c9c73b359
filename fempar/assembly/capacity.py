"""The stored heat. With a capacity c(u) it is the enthalpy ∫ c du, whose changes conserve energy."""

from functools import cached_property

import numpy as np

from fempar.assembly.antiderivatives import Antiderivatives
from fempar.assembly.state import State
from fempar.assembly.terms import Term
from fempar.assembly.wiring import Site
from fempar.spaces.patches import Patch

_HALVINGS, _EXCESS = 24, 1.001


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

    def affordable(self, state: State, change: np.ndarray) -> np.ndarray:
        """Return the share of each node's change whose enthalpy is what its present capacity suggests."""
        shares, is_uniform = np.ones(len(change)), self.enthalpies.is_uniform
        for patch in self.support.usual[:1] if is_uniform else self.support.usual:
            enthalpy = self.enthalpies.on(patch, state)
            x = np.tile(patch.x.reshape(len(patch.x), -1), len(patch.dofs))
            at_points = patch.dofs[:, None].repeat(len(patch.weights), axis=1)
            nodes = self.support.node_wiring.nodes if is_uniform else at_points.ravel()
            u, step = state.fields[self.field][nodes], change[nodes]
            foreseen = _EXCESS * np.abs(step * enthalpy.integrand(u, x=x, t=state.t))
            start, low = enthalpy(u, state.t), np.zeros(len(u))
            for share in 0.5 ** np.arange(_HALVINGS):
                trial = np.minimum(low + share, 1)
                low = np.where(np.abs(enthalpy(u + trial * step, state.t) - start) <= foreseen, trial, low)
            np.minimum.at(shares, nodes, np.where(foreseen > 0, low, 1))
        return shares

    @cached_property
    def enthalpies(self) -> Antiderivatives:
        """The integrals of a capacity that depends on u."""
        return Antiderivatives(self.coefficient, self.field, lambda patch: patch.x)
