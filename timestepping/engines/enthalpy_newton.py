"""Newton's method for a stage whose mass term may have a steep rise, as latent heat gives it."""

import numpy as np

from timestepping import rules
from timestepping.door.door import Door
from timestepping.engines.levels import Level
from timestepping.engines.newton import ImplicitStep, Inverse, damped_newton
from timestepping.linear.linearization import Linearization
from timestepping.results import StepFailure
from timestepping.systems.base import Terms


class EnthalpyNewton:
    """Solves m(u) - shift · F(t, u) = known.

    The unknown that is carried on is the mass term, as the last linear equations give it. Those conserve heat,
    so what the iteration leaves undone is not lost, but made up for by the next stage.
    """

    linearization: Linearization
    inverse: Inverse

    def __init__(self, door: Door) -> None:
        self._door, self._shift = door, 0.0
        self._lumps = None if door.structure.constant_mass else door.system.lumps
        self._is_constant = door.structure.is_constant()

    def solve(
        self, t: float, shift: float, known: np.ndarray, guess: np.ndarray, accuracy: float, insists: bool
    ) -> Level:
        """Solve to a share of the range. If it `insists`, it takes what iterations it needs."""
        door = self._door
        implicit, guess = ImplicitStep(door, Terms.ALL, t, shift, known), door.impose(t, guess)
        try:
            u, mass = self._iterate(implicit, guess, accuracy)
        except StepFailure:
            self._shift = 0.0
            if not insists:
                raise
            u = damped_newton(implicit, guess, rules.MOST_ITERATIONS)
            mass = door.mass(t, u)
        return Level(t, u, mass, door.without_fixed((mass - known) / shift))

    def bounded(self, u: np.ndarray, change: np.ndarray, mass: np.ndarray) -> np.ndarray:
        """Shorten a change where it would store more heat than the mass term that it was meant to reach."""
        if self._lumps is None:
            return change
        by_heat = self._lumps.values(mass, 1.0) - u
        return np.where(np.abs(by_heat) < rules.BOUNDING * np.abs(change), by_heat, change)

    def _iterate(
        self, implicit: ImplicitStep, u: np.ndarray, accuracy: float
    ) -> tuple[np.ndarray, np.ndarray]:
        door, scale, t, shift = self._door, self._door.scale, implicit.t, implicit.shift
        leeway = 0.0 if self._is_constant else rules.SIMILAR_SHIFT
        is_fresh = abs(shift - self._shift) > (leeway + 1e-12) * shift
        if is_fresh:
            self._refresh(t, u, shift)
        previous = np.inf
        for iteration in range(rules.ENTHALPY_ITERATIONS):
            mass = door.mass(t, u)
            residual = implicit.known + shift * door.rhs(t, u) - mass
            change = self.inverse(residual)
            if not iteration:
                unit = scale.tolerance(u + change, accuracy)
            size = scale.norm(change * door.emphasis, unit)
            if not is_fresh and size > max(1, rules.SLOW_RATE * previous):
                self._refresh(t, u, shift)
                change = self.inverse(residual)
                size = scale.norm(change * door.emphasis, unit)
            mass = mass + self.linearization.apply(1, 0, change)
            u = u + self.bounded(u, change, mass)
            if size <= 1 or self._is_constant:
                return u, mass
            if not size < np.inf:
                break
            previous, is_fresh = size, False
        raise StepFailure(implicit.failure)

    def _refresh(self, t: float, u: np.ndarray, shift: float) -> None:
        self.linearization = self._door.linearize(t, u)
        self.inverse, self._shift = (
            self.linearization.solver(1.0, shift, rules.LINEAR_ACCURACY * (not self._is_constant)),
            shift,
        )
