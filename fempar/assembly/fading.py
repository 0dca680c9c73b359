"""Capacities that can be zero."""

from collections.abc import Iterator
from contextlib import suppress
from typing import Any

import numpy as np

from fempar.assembly.capacity import Capacity
from fempar.assembly.state import State, read_only

_MOST_MARKS = 64
_DISTANCES = np.pi * np.geomspace(1e-4, 1e4, 50)


def may_vanish(term: Capacity, state: State) -> bool:
    """Tell whether a capacity is zero anywhere at the start, or at any of a wide choice of u and t."""
    coefficient = term.coefficient
    if coefficient.table is not None:
        return not coefficient.table.values.all()
    if not coefficient.names:
        return coefficient.is_zero
    if any(not term.sample(patch, state).values.all() for patch in term.patches_to_inspect()):
        return True
    for variables, count in () if term.is_constant else _far_and_wide(term, state):
        with suppress(Exception):  # It need not be defined at values that the run never comes to.
            if not coefficient.unchecked(variables, count).all():
                return True
    return False


def _far_and_wide(term: Capacity, state: State) -> Iterator[tuple[dict[str, Any], int]]:
    """Yield variables around the start, and around the numbers that the function mentions."""
    coefficient, marks = term.coefficient, term.coefficient.landmarks(-np.inf, np.inf)[:_MOST_MARKS]
    u = np.r_[state.offsets[term.field], marks, 0.0][:, None] + np.r_[-_DISTANCES, _DISTANCES]
    u = read_only(u.ravel() if term.is_nonlinear else np.zeros(1))
    fields = dict.fromkeys(coefficient.fields, u)
    later = np.r_[state.t + _DISTANCES, 1.001 * marks[marks > state.t]].tolist() if term.is_timed else []
    for place in term.support.places("x" in coefficient.names):
        for t in [state.t, *later]:
            yield {"x": place[:, None] + 0 * u, "t": t, **fields}, len(u)


def presence(term: Capacity, state: State) -> np.ndarray:
    """Return the capacity at each of its nodes, as a share of the mean one over the field's range."""
    u, limits = state.fields[term.field], state.limits[term.field]
    low, high, diagonals = min(u.min(), limits[0]), max(u.max(), limits[1]), np.zeros((2, len(u)))
    for patch in term.support.usual:
        enthalpy, ones = term.enthalpies.on(patch, state), np.ones(patch.weights.shape)
        mean = (enthalpy(high * ones, state.t) - enthalpy(low * ones, state.t)) / (high - low or 1.0)
        diagonals += [patch.diagonal(term.sample(patch, state).values), patch.diagonal(mean)]
    present, usual = diagonals[:, term.support.node_wiring.nodes]
    return present / (usual + 1e-300)
