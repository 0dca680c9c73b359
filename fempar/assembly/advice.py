"""Likely reasons why a nonlinear run has failed."""

from collections.abc import Sequence
from functools import partial

import numpy as np

from fempar.assembly.capacity import Capacity
from fempar.assembly.state import State
from fempar.assembly.terms import Term
from fempar.equation.coefficients import Coefficient
from timestepping.numerics import fit_function
from timestepping.systems import StepFailure


def advise(terms: Sequence[Term], state: State) -> str:
    """Return a remedy if the state or a coefficient shows one, and otherwise an empty string."""
    # A capacity may jump, since only its integral enters the equations.
    for term in (term for term in terms if not isinstance(term, Capacity)):
        for leaf in term.coefficient.leaves():
            is_of_a_value = len(leaf.names) == 1 and leaf.names <= term.reading.values.keys()
            if is_of_a_value and (jump := _jump(leaf, term, state)) is not None:
                (name,) = leaf.names
                return (
                    f"The {leaf.label} jumps at {name} = {jump:g}, which can leave the discrete equations "
                    "without a solution. Spread the jump over a small range, as "
                    f"Table({name}=[a, b], values=[c, d]) does."
                )
    for term in (term for term in terms if isinstance(term, Capacity) and not term.support.lumped):
        values, (low, high) = state.fields[term.field].real, state.limits[term.field]
        if (
            0.01 < max(low - values.min(), values.max() - high) / (high - low or np.inf) < 1
            and term.is_nonlinear
        ):
            return "The solution overshoots its initial and fixed values: try lumped=True, or a finer mesh."
    return ""


def _jump(coefficient: Coefficient, term: Term, state: State) -> float | None:
    """Find where a function of one field jumps, near the values that the field has."""
    index = term.reading.values[min(coefficient.names)]
    values = np.r_[state.fields[index].real, state.limits[index]] + state.offsets[index]
    margin = 0.1 * (np.ptp(values) or abs(values[0]) or 1.0)
    try:
        fit = fit_function(
            partial(_sum_at, coefficient), np.array([values.min() - margin, values.max() + margin]), 1e-3
        )
    except StepFailure:
        return None
    return float(np.round(fit.jumps[0] / margin, 9) * margin) + 0.0 if len(fit.jumps) else None


def _sum_at(coefficient: Coefficient, points: np.ndarray) -> np.ndarray:
    values = coefficient(dict.fromkeys(coefficient.names, points), len(points))
    return np.broadcast_to(values.reshape(-1, values.shape[-1]).sum(axis=0), len(points))
