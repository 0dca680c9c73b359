"""Newton's method for a stage whose mass term may have a steep rise, as latent heat gives it."""

from typing import NamedTuple

import numpy as np

from timestepping import rules
from timestepping.door.door import Door
from timestepping.engines.damped_newton import damped_newton, persist
from timestepping.engines.implicit import ImplicitStep, Inverse
from timestepping.engines.levels import Level
from timestepping.linear.linearization import Linearization
from timestepping.results import StepFailure
from timestepping.systems.base import Terms

_MOST_CUTS = 8
_RESOLUTION = 1e-6  # of the range, to which u is found from the heat


class _Iterate(NamedTuple):
    u: np.ndarray
    mass: np.ndarray
    lack: np.ndarray  # the heat that each unknown still needs


class EnthalpyNewton:
    """Solves m(u) - shift · F(t, u) = known.

    What is carried on is the mass term, as the last linear equations give it. Those conserve heat,
    so what the iteration leaves undone is not lost, but made up for by the next stage.
    """

    linearization: Linearization
    inverse: Inverse

    def __init__(self, door: Door) -> None:
        self._door, self._shift = door, 0.0
        self._lumps = None if door.structure.constant_mass else door.system.lumps
        self._resolution: np.ndarray | float = 0.0
        self._is_constant = door.structure.is_constant()

    def solve(
        self, t: float, shift: float, known: np.ndarray, guess: np.ndarray, accuracy: float, insists: bool
    ) -> Level:
        """Solve to a share of the range. If it `insists`, it takes what iterations it needs."""
        door = self._door
        implicit, guess = ImplicitStep(door, Terms.ALL, t, shift, known), door.impose(t, guess)
        try:
            u, mass = self._iterate(implicit, guess, accuracy)
            if door.structure.fading_mass:  # A full node could never take up what was left undone.
                mass = door.mass(t, u)
        except StepFailure:
            self.forget()
            if not (insists or door.structure.fading_mass):
                raise
            u = (
                persist(implicit, guess)
                if insists
                else damped_newton(implicit, guess, rules.FADING_ITERATIONS, accuracy)
            )
            mass = door.mass(t, u)
        return Level(t, u, mass, door.without_fixed((mass - known) / shift))

    def forget(self) -> None:
        """Let the next stage begin with a new matrix."""
        self._shift = 0.0

    def bounded(self, change: np.ndarray, mass: np.ndarray, aim: np.ndarray) -> np.ndarray:
        """Shorten a change at each node where it would take the mass term beyond its aim."""
        if self._lumps is None:
            return change
        by_heat = self._lumps.values(aim, _RESOLUTION) - self._lumps.values(mass, _RESOLUTION)
        return np.where(np.abs(by_heat) + self._resolution < 0.9 * np.abs(change), by_heat, change)

    def _iterate(
        self, implicit: ImplicitStep, u: np.ndarray, accuracy: float
    ) -> tuple[np.ndarray, np.ndarray]:
        scale, shift = self._door.scale, implicit.shift
        leeway = 0.0 if self._is_constant else rules.SIMILAR_SHIFT
        is_stale = abs(shift - self._shift) > (leeway + 1e-12) * shift
        now, previous = self._at(implicit, u), np.inf
        for iteration in range(rules.ENTHALPY_ITERATIONS):
            if is_stale:
                self._refresh(implicit, now.u)
            change = self.inverse(now.lack)
            if not iteration:
                unit = scale.tolerance(now.u + change, accuracy)
            size = self._size(change, unit)
            if is_slow := not is_stale and size > max(1, rules.SLOW_RATE * previous):
                self._refresh(implicit, now.u)
                change = self.inverse(now.lack)
                size = self._size(change, unit)
            aim = now.mass + self.linearization.apply(1, 0, change)
            change = self.bounded(change, now.mass, aim)
            has_rate = iteration and not (is_stale or is_slow)
            if size <= max(previous / size - 1 if has_rate and size else 1, 1) or self._is_constant:
                return now.u + change, aim
            if not size < np.inf:
                break
            (now, is_stale), previous = self._along(implicit, now, change), size
        raise StepFailure(implicit.failure)

    def _size(self, change: np.ndarray, unit: np.ndarray) -> float:
        door = self._door
        return door.scale.norm(door.felt(change, self.linearization) * door.amplification, unit)

    def _along(self, implicit: ImplicitStep, start: _Iterate, change: np.ndarray) -> tuple[_Iterate, bool]:
        """Make a change, or as much of it as leaves nothing lacking in its direction. Tell if it was cut.

        The equations of diffusion minimise a convex function, so with such cuts the iteration cannot cycle.
        """
        direction, inner = self._door.without_tallies(change), self._door.reduce.inner
        length, first = 1.0, inner(direction, start.lack).real
        near, far = [0.0, first], [1.0, 0.0]
        for _ in range(_MOST_CUTS):
            trial = self._at(implicit, start.u + length * change)
            lack = inner(direction, trial.lack).real
            if not first > 0 or (-rules.OVERSHOOT * first <= lack and (length == 1 or lack <= 0)):
                break
            moved, kept = (near, far) if lack > 0 else (far, near)
            moved[:], kept[1] = (length, lack), kept[1] / (1 if length == 1 else 2)
            length = near[0] + (far[0] - near[0]) * near[1] / (near[1] - far[1])
        return trial, length < 1

    def _at(self, implicit: ImplicitStep, u: np.ndarray) -> _Iterate:
        mass = self._door.mass(implicit.t, u)
        return _Iterate(u, mass, implicit.known + implicit.shift * self._door.rhs(implicit.t, u) - mass)

    def _refresh(self, implicit: ImplicitStep, u: np.ndarray) -> None:
        accuracy = 0.0 if self._is_constant else rules.LINEAR_ACCURACY
        self.linearization, self._shift = implicit.linearize(u), implicit.shift
        self.inverse = self.linearization.solver(1.0, self._shift, accuracy)
        if self._lumps is not None:
            self._resolution = self._door.scale.spread(self._door.scale.tolerance(u, _RESOLUTION))
