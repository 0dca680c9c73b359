"""Steady states: the solutions of F(t, u) = 0."""

import time
from collections.abc import Iterator
from contextlib import suppress

import numpy as np

from timestepping.control.controller import Controller
from timestepping.control.tolerance import Tolerance
from timestepping.door.door import Door
from timestepping.engines.adaptive_block import AdaptiveBlock
from timestepping.engines.balancing import balanced
from timestepping.engines.damped_newton import damped_newton
from timestepping.engines.implicit import ImplicitStep
from timestepping.linear.backend import LinearSolver, check_linear_solver
from timestepping.methods import Radau
from timestepping.numerics.arithmetic import solver_arithmetic
from timestepping.results import IntegrationError, Stats, StepFailure, doubt
from timestepping.systems.base import BaseSystem, Terms

_NEWTON_ITERATIONS = 30
_TRANSIENT_RTOL = 1e-2
_MOST_DECADES = 30
_DOUBTFUL = 1e-2
_MOST_STEPS = 1000
_REMEDY = (
    "There may be none, if the body cannot shed its heat. Otherwise give a better first guess as initial, or "
    "look at the transient."
)


class _Frozen(Door):
    """A door that shows the data as they are at one time."""

    time: float

    def inside(self, t: float) -> float:
        return self.time

    def anchor(self, u: np.ndarray, h: float) -> None:
        """Do nothing, since frozen data do not drift."""


def find_steady_state(
    system: BaseSystem, guess: np.ndarray, t: float, linear_solver: LinearSolver
) -> tuple[np.ndarray, Stats]:
    """Solve by Newton's method. Where that fails or has a choice of roots, follow the transient first."""
    started = time.perf_counter()
    guess = system.shift(guess)
    door = _Frozen(system, guess, (0.0, 1.0), check_linear_solver(linear_solver), 1e-11)
    door.time, door.stats.method = t, "steady"
    with solver_arithmetic():
        system.prepare([t])
        search = _Search(door, door.impose(t, guess))
        try:
            u = search.root()
            if system.structure.conserving and system.fields == 1:  # Several may differ in their units.
                with suppress(StepFailure):  # as where a conductivity vanishes at the root
                    _check_condition(door, u)
        except StepFailure as failure:
            remedy = system.advice(t, search.latest) or failure.remedy or _REMEDY
            raise IntegrationError(f"No steady state was found: {failure.cause}. {remedy}") from None
    door.stats.seconds = time.perf_counter() - started
    return system.observe(t, u), door.stats


def _check_condition(door: Door, u: np.ndarray) -> None:
    """Estimate Skeel's condition number. A drift into a dead end makes it grow exponentially."""
    matrices = door.linearize(0.0, u)
    response = matrices.solver(0.0, 1.0)(door.without_tallies(np.abs(matrices.stiffness)))
    if door.reduce.max(np.abs(response)) * np.finfo(float).eps > _DOUBTFUL:
        doubt(
            "This steady state is lost in round-off: its equations are nearly singular, as where a "
            "transport piles u up against a closed boundary. Give that an outflow, or a fixed value."
        )


class _Search:
    """Looks for the steady state that the transient from a guess would settle on."""

    def __init__(self, door: _Frozen, guess: np.ndarray) -> None:
        self._door, self.latest = door, guess
        self._balance = ImplicitStep(door, Terms.ALL, 0.0, 1.0, 0.0, mass_factor=0.0)

    def root(self) -> np.ndarray:
        u, scale = self.latest, self._door.scale
        if not self._door.structure.nonlinear:
            return u - self._balance.exact_inverse(u)(self._balance.residual(u))
        # Derivatives need a range to be taken over, which a uniform guess lacks.
        nudge = 1e-6 * self._door.scale.spread(self._door.system.offset)
        first = self._newton(u + self._door.without_tallies(self._door.without_fixed(nudge)))
        if first is not None and not self._passes_growth(u, first):
            return first
        try:
            for later in self._decades(u):
                root = self._newton(later)
                if root is not None:
                    settled = scale.norm(np.array([root - later, later - u]), scale.span(later)) < 0.02
                    if settled or not self._passes_growth(later, root):
                        return root
                    first = root if first is None else first
                u = later
            raise StepFailure("Newton's method did not converge, and the transient does not settle")
        except StepFailure:
            if first is None:
                raise
        doubt("This steady state is probably unstable: the transient from initial does not settle on it.")
        return first

    def _newton(self, u: np.ndarray) -> np.ndarray | None:
        try:
            return damped_newton(self._balance, u, _NEWTON_ITERATIONS)
        except StepFailure:
            return None

    def _passes_growth(self, start: np.ndarray, root: np.ndarray) -> bool:
        """Tell whether a source rises with u between two states, so that Newton may have skipped a root."""
        door = self._door
        for share in np.linspace(0, 1, 40) ** 2:
            try:
                gain = door.system.local_growth(door.time, start + share * (root - start))
            except StepFailure:
                return True
            if gain is not None and door.reduce.any(door.without_fixed(gain) > 0):
                return True
        return False

    def _decades(self, u: np.ndarray) -> Iterator[np.ndarray]:
        """Follow the transient roughly, and yield its state each time that the time has grown tenfold."""
        door, horizon = self._door, np.zeros(1)
        tolerance = Tolerance(door, _TRANSIENT_RTOL, 0.0, horizon)
        controller = Controller(door, AdaptiveBlock(door, Radau(), tolerance), tolerance)
        linearization = door.linearize(0.0, u)
        fastest = door.reduce.max(np.abs(linearization.stiffness / linearization.inertia))
        t = 0.0
        if door.structure.singular_mass:
            u = balanced(door, t, door.mass(t, u), u, 1 / (fastest or 1.0))
        for end in (10.0 ** np.arange(1, _MOST_DECADES) / (fastest or 1.0)).tolist():
            door.open(0.0, end)
            horizon[0] = end
            for step in controller.cross(t, u, end, disturbed=False):
                t, u = step.t, step.u
                self.latest = u
                if door.stats.steps > _MOST_STEPS:
                    return
            door.scale.record(u)
            yield u
