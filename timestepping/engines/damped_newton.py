"""Full Newton with safeguards, for equations that no shorter step can replace."""

from contextlib import suppress

import numpy as np

from timestepping import rules
from timestepping.engines.implicit import Implicit, Inverse
from timestepping.results import SPREAD_THE_SWITCH, StepFailure

_ITERATIONS_WHILE_HELD = 12
_GREATEST_WEIGHT = 1e6
_RUNAWAY = 1e3  # times the range


def persist(implicit: Implicit, u: np.ndarray) -> np.ndarray:
    """Run damped Newton. Where that is caught, as at the fold of a boiling curve, relax towards a root.

    Relaxing solves the equations with more and more of a term that holds u back, and then with less and less.
    """
    try:
        return damped_newton(implicit, u, rules.MOST_ITERATIONS)
    except StepFailure as first:
        failure, weight, scale = first, 1.0, implicit.door.scale
        farthest = np.inf
        for _ in range(rules.RELAXATIONS):
            if any(implicit.door.is_at_a_switch(implicit.t, state) for state in failure.near):
                failure.remedy = failure.remedy or SPREAD_THE_SWITCH
                raise failure from None
            if (
                (held := implicit.held_at(u, weight)) is None
                or weight > _GREATEST_WEIGHT
                or any(scale.span(u) > farthest)
            ):
                break
            try:
                u, weight = damped_newton(held, u, _ITERATIONS_WHILE_HELD), weight / 2
            except StepFailure as latest:
                failure, weight = latest, 4 * weight
            else:
                farthest = np.minimum(farthest, _RUNAWAY * scale.span(u))
                with suppress(StepFailure):
                    if weight < 1:
                        return damped_newton(implicit, u, _ITERATIONS_WHILE_HELD)
        raise first from None


def damped_newton(
    implicit: Implicit, u: np.ndarray, iterations: int, accuracy: float = rules.FULL_ACCURACY
) -> np.ndarray:
    """Run full Newton, shortening each correction until it brings the solution nearer."""
    scale = implicit.door.scale
    residual = implicit.residual(u)
    previous, was_stuck = np.inf, False
    for iteration in range(iterations):
        inverse = implicit.exact_inverse(u)
        correction = -inverse(residual)
        size = scale.norm(correction, scale.span(u))
        converged = scale.norm(correction, scale.tolerance(u, accuracy)) <= 1
        if converged or rules.STALLED_RATE * previous < size < rules.ROUND_OFF:
            return u + correction
        previous = size
        # A restrained correction moves a front by many nodes at once, even if the residual rises meanwhile.
        restrained = implicit.restrained(u, correction) if 2 * iteration < iterations else correction
        if size < rules.ROUND_OFF or implicit.door.reduce.any(restrained != correction):
            u = u + restrained
            residual = implicit.residual(u)
            continue
        try:
            (u, residual), was_stuck = _line_search(implicit, u, residual, correction, inverse), False
        except StepFailure:
            if was_stuck:
                raise
            # The search may have crept up to a kink. Just beyond it, the matrix is that of the other side.
            u, was_stuck = u + correction * (rules.ROUND_OFF / size), True
            residual, previous = implicit.residual(u), np.inf
    raise StepFailure(implicit.failure)


def _line_search(
    implicit: Implicit, u: np.ndarray, residual: np.ndarray, correction: np.ndarray, inverse: Inverse
) -> tuple[np.ndarray, np.ndarray]:
    measure = implicit.door.residual_measure(residual, inverse, u + correction)
    start = measure(residual)
    failure = StepFailure(implicit.failure)
    for length in 0.5 ** np.arange(rules.HALVINGS):
        trial = u + length * correction
        try:
            trial_residual = implicit.residual(trial)
        except StepFailure as cause:
            failure = cause
            continue
        if measure(trial_residual) < start:
            return trial, trial_residual
    failure.near = np.atleast_2d(u)
    raise failure
