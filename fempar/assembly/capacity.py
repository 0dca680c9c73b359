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

    def load_on(self, patch: Site, state: State) -> np.ndarray:
        if not self.indices:
            return super().load_on(patch, state)
        return patch.load(
            self.enthalpies.on(patch, state)(patch.interpolate(state.fields[self.field]), state.t)
        )

    def matrices_on(self, patch: Patch, state: State) -> dict[int, np.ndarray]:
        return {self.field: patch.mass(self.sample(patch, state).values)}

    def load(self, patch: Site, values: np.ndarray, state: State) -> np.ndarray:
        return patch.load(values * patch.interpolate(state.fields[self.field]))

    def local_matrix(self, patch: Patch, values: np.ndarray) -> np.ndarray:
        return patch.mass(values)

    def sensitivity(self, patch: Patch, slope: np.ndarray, state: State) -> np.ndarray:
        raise AssertionError("The enthalpy's derivative is the capacity itself.")

    @cached_property
    def enthalpies(self) -> Antiderivatives:
        """The integrals of a capacity that depends on u."""
        return Antiderivatives(self.coefficient, self.field, lambda patch: patch.x)
