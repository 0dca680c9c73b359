"""Steady states: the solutions of F(t, u) = 0."""

import time

import numpy as np

from timestepping.arithmetic import solver_arithmetic
from timestepping.dynamics import Dynamics, Terms
from timestepping.engines.newton import ImplicitStep, damped_newton
from timestepping.equations import Equations
from timestepping.linear.backend import LinearSolver, check_linear_solver
from timestepping.results import IntegrationError, Stats, StepFailure

_PSEUDO_STEPS = 200
_NEWTON_ITERATIONS = 30


def find_steady_state(
    dynamics: Dynamics, guess: np.ndarray, t: float, linear_solver: LinearSolver
) -> tuple[np.ndarray, Stats]:
    """Solve by Newton's method, and follow the transient for a while wherever that fails."""
    started = time.perf_counter()
    guess = dynamics.shift(guess)
    equations = Equations(dynamics, guess, (-np.inf, np.inf), check_linear_solver(linear_solver), 1e-11)
    equations.stats.method = "steady"
    with solver_arithmetic():
        try:
            u = _converge(equations, t, equations.impose(t, guess))
        except StepFailure as failure:
            remedy = (
                failure.remedy or "There may be none: check that the body can shed the heat that it gains."
            )
            raise IntegrationError(f"No steady state was found: {failure.cause}. {remedy}") from None
    equations.stats.seconds = time.perf_counter() - started
    return dynamics.observe(t, u), equations.stats


def _converge(equations: Equations, t: float, u: np.ndarray) -> np.ndarray:
    balance = ImplicitStep(equations, Terms.ALL, t, 1.0, 0.0, mass_factor=0.0)
    if not equations.dynamics.nonlinear:
        return u - balance.exact_inverse(u)(balance.residual(u))
    step = 0.0
    for attempt in range(_PSEUDO_STEPS):
        try:
            if attempt % 4 == 0:
                return damped_newton(balance, u, _NEWTON_ITERATIONS)
        except StepFailure as cause:
            failure = cause
        step = step or 1 / (equations.transient(t, u)[1] or 1.0)
        try:
            u = damped_newton(ImplicitStep(equations, Terms.ALL, t, step, equations.mass(t, u)), u, 15)
            step *= 4
            equations.stats.steps += 1
        except StepFailure as cause:
            step, failure = step / 8, cause
            equations.stats.rejected += 1
            if equations.stats.rejected > 10 + equations.stats.steps / 3:
                break  # The transient itself is blowing up.
    raise failure
