"""Consistent states for a singular mass term, whose rows of zeros are equations for every instant."""

from contextlib import suppress

import numpy as np

from timestepping import rules
from timestepping.door.door import Door
from timestepping.engines.damped_newton import damped_newton
from timestepping.engines.implicit import ImplicitStep
from timestepping.engines.newton import Newton
from timestepping.results import StepFailure
from timestepping.systems.base import Terms

# As shares of the span: steps of which the last changes no mass term by more than round-off.
_INSTANTS = 10.0 ** np.arange(-4, -21, -2)
_UNDETERMINED = (
    "the equations without a derivative in time do not determine their unknowns",
    "A part without capacity needs something that sets its level, such as a fixed value, a Convection "
    "condition or a reaction. In a System, M with the Jacobian's rows in place of its rows of zeros must be "
    "regular (index 1).",
)


def balanced(door: Door, t: float, mass: np.ndarray, guess: np.ndarray, span: float) -> np.ndarray:
    """Return the state with this mass term that satisfies those equations.

    It is the limit of an implicit Euler step as that shrinks. Where the capacity vanishes in a range of u,
    which equations those are is itself unknown, and the limit is approached step by step.
    """
    steps = [ImplicitStep(door, Terms.ALL, t, share * span, mass) for share in _INSTANTS.tolist()]
    with suppress(StepFailure):
        return Newton(door, Terms.ALL).solve(steps[-1], guess, rules.FULL_ACCURACY)
    with suppress(StepFailure):
        return damped_newton(steps[-1], guess, rules.MOST_ITERATIONS if door.structure.linear_mass else 8)
    u = None
    for step in steps:
        try:
            u = damped_newton(step, guess if u is None else u, rules.MOST_ITERATIONS)
        except StepFailure as failure:
            if u is not None and not door.structure.linear_mass:
                return u
            check_determined(door, t, guess)
            raise StepFailure(
                f"no state was found that satisfies the equations without a capacity, as {failure.cause}",
                failure.remedy or "See that they have a solution, and give a first guess at it as initial.",
            ) from None
    assert u is not None
    return u


def check_determined(door: Door, t: float, u: np.ndarray) -> None:
    """Raise if the system's index is not 1 at this state."""
    if not door.linearize(t, u).has_index_one(exactly=not door.structure.diffusive):
        raise StepFailure(*_UNDETERMINED)
