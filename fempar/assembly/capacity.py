"""The stored heat. With a capacity c(u) it is the enthalpy ∫ c du, whose changes conserve energy."""

from contextlib import suppress
from functools import cached_property

import numpy as np

from fempar.assembly.antiderivatives import Antiderivatives
from fempar.assembly.state import State, read_only
from fempar.assembly.terms import Term
from fempar.assembly.wiring import Site
from fempar.spaces.patches import Patch

_MOST_MARKS = 64
_DISTANCES = np.pi * np.geomspace(1e-4, 1e4, 50)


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

    def may_vanish(self, state: State) -> bool:
        """Tell whether it is zero anywhere at the start, or at any of a wide choice of values of u."""
        coefficient = self.coefficient
        if coefficient.table is not None or not coefficient.names:
            return coefficient.is_zero or (
                coefficient.table is not None and not coefficient.table.values.all()
            )
        if any(not self.sample(patch, state).values.all() for patch in self.support.usual):
            return True
        marks = np.r_[state.offsets[self.field], coefficient.landmarks(-np.inf, np.inf)[:_MOST_MARKS], 0.0]
        u = read_only((marks[:, None] + np.r_[-_DISTANCES, _DISTANCES]).ravel())
        for place in self.support.places("x" in coefficient.names) if self.is_nonlinear else ():
            variables = {"x": place[:, None] + 0 * u, "t": state.t} | dict.fromkeys(coefficient.fields, u)
            with suppress(Exception):  # It need not be defined at values that the solution never takes.
                if not coefficient.unchecked(variables, len(u)).all():
                    return True
        return False

    @cached_property
    def enthalpies(self) -> Antiderivatives:
        """The integrals of a capacity that depends on u."""
        return Antiderivatives(self.coefficient, self.field, lambda patch: patch.x)
