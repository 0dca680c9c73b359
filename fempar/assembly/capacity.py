"""The stored heat. With a capacity c(u) it is the enthalpy ∫ c du, whose changes conserve energy."""

from functools import cached_property

import numpy as np

from fempar.assembly.antiderivatives import Antiderivatives
from fempar.assembly.state import State
from fempar.assembly.terms import Term
from fempar.assembly.wiring import Site
from fempar.spaces.patches import Patch


class Capacity(Term):
    """∫ H(u) v, with H the integral of the capacity from the field's offset to u."""

    is_counted = False

    def load_on(self, site: Site, state: State) -> np.ndarray:
        if not self.is_nonlinear:
            return super().load_on(site, state)
        return site.load(self.enthalpies.on(site, state)(site.interpolate(state.fields[self.field]), state.t))

    def matrices_on(self, patch: Patch, state: State) -> dict[int, np.ndarray]:
        return {self.field: patch.mass(self.sample(patch, state).values)}

    def integrand(self, site: Site, values: np.ndarray, state: State) -> np.ndarray:
        return values * site.interpolate(state.fields[self.field])

    @cached_property
    def enthalpies(self) -> Antiderivatives:
        """The integrals of a capacity that depends on u."""
        return Antiderivatives(self.coefficient, self.field, lambda patch: patch.x)
