"""Melting fronts, which stay at a node or a quadrature point until its latent heat is used up.

Two nested meshes may hold a front at the same place, and then agree. It belongs up to half a cell away.
"""

import numpy as np

from fempar.adapting.grain import edge_lengths
from fempar.adapting.worst import WorstOutput
from fempar.assembly.capacity import Capacity
from fempar.assembly.state import State
from fempar.assembly.system import AssembledSystem
from fempar.posing.base import Solvable
from fempar.spaces.patches import Patch

_NOTABLE = 0.2  # the latent heat, as a share of the sensible heat in the same range of u
_SHIFT = 0.25  # of the change in a cell, for each of the two that a front marks


class Fronts:
    """Estimates each cell's part in the root mean square of the error that they cause."""

    def __init__(self, problem: Solvable, system: AssembledSystem, volumes: np.ndarray) -> None:
        self._system, self._areas = system, volumes ** (1 - 1 / system.space.mesh.dim())
        self._terms = [term for term in system.terms if isinstance(term, Capacity) and term.reads_itself]
        self._sizes = edge_lengths(problem).mean(axis=0) if self._terms else volumes
        self.worst = WorstOutput(system.fields, len(volumes))

    def note(self, t: float, values: np.ndarray) -> None:
        """Look at one output (fields, unknowns)."""
        if not self._terms:
            return
        state = self._system.state(t, self._system.shift(values.ravel()))
        drops = np.zeros((len(values), len(self._areas)))
        for term in self._terms:
            changes = self._changes(values[term.field])
            for patch in term.support.usual:
                change = changes[patch.cells]
                drops[term.field, patch.cells] = change * _latent_shares(term, patch, state, change)
        self.worst.note(_SHIFT * drops * self._areas)

    def _changes(self, u: np.ndarray) -> np.ndarray:
        """Return the change in each cell at the steepest slope beside it, since u is flat ahead."""
        dofs, steepest = self._system.space.cell_dofs, np.zeros(len(u))
        np.maximum.at(steepest, dofs.ravel(), np.tile(np.ptp(u[dofs], axis=0) / self._sizes, len(dofs)))
        return np.minimum(self._sizes * steepest[dofs].max(axis=0), np.ptp(u))


def _latent_shares(term: Capacity, patch: Patch, state: State, change: np.ndarray) -> np.ndarray:
    """Return up to 1 for the cells that have a whole peak of capacity within this change of their values."""
    middle, enthalpy = state.fields[term.field][patch.dofs].mean(axis=0), term.enthalpies.on(patch, state)
    low, high = (np.tile(middle + side * change, len(patch.weights)) for side in (-1, 1))
    x = patch.x.reshape(len(patch.x), -1)
    beside = np.maximum(*(enthalpy.integrand(end, x=x, t=state.t) for end in (low, high)))
    excess = (enthalpy(high, state.t) - enthalpy(low, state.t)) / (beside * (high - low) + 1e-100) - 1
    return (excess.clip(max=1) * (excess > _NOTABLE)).reshape(-1, len(change)).mean(axis=0)
