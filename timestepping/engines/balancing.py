"""Consistent states for a singular mass term, whose rows of zeros are equations for every instant."""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, replace

import numpy as np

from timestepping import rules
from timestepping.door.door import Door
from timestepping.engines.damped_newton import damped_newton
from timestepping.engines.implicit import ImplicitStep, Inverse
from timestepping.engines.newton import Newton
from timestepping.linear.linearization import Linearization
from timestepping.results import StepFailure
from timestepping.systems.base import Terms

# As shares of the span: steps of which the last changes no mass term by more than round-off.
_INSTANTS = 10.0 ** np.arange(-4, -21, -2)
_SETTLED, _NEARLY_SETTLED = 1e-5, 1e-2  # of the range; each change is some twenty times the next
_UNDETERMINED = (
    "the equations without a derivative in time do not determine their unknowns",
    "A part without capacity needs something that sets its level, such as a fixed value, a Convection "
    "condition or a reaction, which acts at the first guess in initial. In a System, M with the Jacobian's "
    "rows in place of its rows of zeros must be regular (index 1); to be found by differences in a large "
    "system, that Jacobian needs its sparsity.",
)


@dataclass
class _Instant(ImplicitStep):
    """A step that leaves some unknowns as they are."""

    moving: np.ndarray | float = 1.0

    def inverse(self, linearization: Linearization) -> Inverse:
        solve = super().inverse(linearization)
        return lambda residual: solve(residual) * self.moving


def balanced(door: Door, t: float, mass: np.ndarray, guess: np.ndarray, span: float) -> np.ndarray:
    """Return the state with this mass term that satisfies those equations.

    It is the limit of an implicit Euler step as that shrinks. Where the capacity vanishes in a range of u,
    which equations those are is itself unknown, and the limit is approached step by step.
    """
    inertia = door.linearize(t, guess).inertia
    # A field that is at rest has no range yet, against which its change could be seen to be nothing.
    is_idle = door.scale.by_field(np.isinf(inertia))[0]
    moves = door.reduce.sum(is_idle) + np.logical_not(door.scale.resting(guess))
    moving = np.minimum(door.scale.spread(moves), 1)
    steps = [_Instant(door, Terms.ALL, t, share * span, mass, moving=moving) for share in _INSTANTS.tolist()]
    with suppress(StepFailure):
        u = Newton(door, Terms.ALL).solve(steps[-1], guess, rules.FULL_ACCURACY)
        if door.structure.nonlinear and not door.structure.diffusive and door.exceeds(u - guess, guess, 1):
            # Beside a state that has run away, any correction looks small. A new matrix tells the truth.
            damped_newton(steps[-1], u, 1, _SETTLED)
        return _without_drift(steps[-1], guess, u, inertia)
    try:
        if door.structure.fading_mass:
            return _limit(steps, guess)
        u = damped_newton(steps[-1], guess, rules.MOST_ITERATIONS)
        return _without_drift(steps[-1], guess, u, inertia)
    except StepFailure as failure:
        check_determined(door, t, guess)
        raise StepFailure(
            f"no state was found that satisfies the equations without a capacity, as {failure.cause}",
            failure.remedy or "See that they have a solution, and give a first guess at it as initial.",
        ) from None


def _without_drift(step: _Instant, guess: np.ndarray, u: np.ndarray, inertia: np.ndarray) -> np.ndarray:
    """Shorten the instant if it has moved an unknown, as it may one that is tiny, or in a very long run."""
    door = step.door
    if door.structure.diffusive or any(door.scale.resting(guess)):  # where the drift would be all the range
        return u
    drift = step.shift * door.without_fixed(door.rhs(step.t, u)) / inertia
    if door.scale.norm(drift, door.scale.span(u)) > rules.ROUND_OFF:
        with suppress(StepFailure):
            return damped_newton(replace(step, shift=step.shift * _INSTANTS[-1]), u, rules.MOST_ITERATIONS)
    return u


def _limit(steps: Sequence[ImplicitStep], u: np.ndarray) -> np.ndarray:
    """Solve ever shorter steps, until the state settles, or has nearly done so when round-off sets in."""
    scale, change, is_solved = steps[0].door.scale, np.inf, False
    for step in steps:
        try:
            before, u = u, damped_newton(step, u, rules.MOST_ITERATIONS, _SETTLED)
        except StepFailure:
            if change < _NEARLY_SETTLED:
                return u
            if step is steps[-1]:
                raise
            continue
        change, is_solved = scale.norm(u - before, scale.span(u)) if is_solved else np.inf, True
        if change < _SETTLED:
            break
    return u


def check_determined(door: Door, t: float, u: np.ndarray) -> None:
    """Raise if the system's index is not 1 at this state."""
    if not door.linearize(t, u).has_index_one(exactly=not door.structure.diffusive):
        raise StepFailure(*_UNDETERMINED)
