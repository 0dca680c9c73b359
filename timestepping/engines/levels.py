"""What the one-step methods that carry the mass term have in common."""

from collections.abc import Iterator
from typing import NamedTuple, Protocol

import numpy as np

from timestepping import rules
from timestepping.control.controller import AdaptiveStepper
from timestepping.control.tolerance import Tolerance
from timestepping.door.door import Door
from timestepping.engines.fixed import FixedStepper, Stretch
from timestepping.numerics.interpolation import Step


class Level(NamedTuple):
    """A state with its mass term and its slope, which is zero at the fixed unknowns."""

    t: float
    u: np.ndarray
    mass: np.ndarray
    slope: np.ndarray

    @classmethod
    def at(cls, door: Door, t: float, u: np.ndarray, mass: np.ndarray | None = None) -> "Level":
        """Complete a state."""
        slope = door.rhs(t, u)
        if door.fixed_unknowns:
            slope[door.system.fixed] = 0
        return cls(t, u, door.mass(t, u) if mass is None else mass, slope)

    def anchored(self, door: Door, h: float) -> "Level":
        """Return the level from which a step begins."""
        if not door.structure.drifting_mass:
            return self
        door.anchor(self.u, h)
        return self.at(door, self.t, self.u)

    def towards(self, end: "Level", t: float) -> "Level":
        """Follow Hermite's cubic in the mass term, which has no kink where u has. The state is a guess."""
        h = end.t - self.t
        s = (t - self.t) / h
        weights = [
            [s * s * (3 - 2 * s), h * s * (1 - s) ** 2, h * s * s * (s - 1)],
            [6 * s * (1 - s) / h, (1 - s) * (1 - 3 * s), s * (3 * s - 2)],
        ]
        change, slope = np.dot(weights, [end.mass - self.mass, self.slope, end.slope])
        return Level(t, self.u + s * (end.u - self.u), self.mass + change, slope)


class Stages(Protocol):
    """The stages of one method."""

    def insist(self, start: Level, t: float, h: float) -> Level:
        """Step to time t, where no shorter step can be taken instead."""

    def finish(self, start: Level, end: Level) -> Step:
        """Give a step its dense output."""


class AdaptiveLevels(AdaptiveStepper):
    """Takes such a method's adaptive steps, from `start`."""

    order = 2
    start: Level
    _end: Level

    def __init__(self, door: Door, stages: Stages, tolerance: Tolerance) -> None:
        self._door, self._finish, self._tolerance = door, stages.finish, tolerance
        self._strain = 0.0  # the latest error, in allowances for one that recurs

    def restart(self, t: float, u: np.ndarray, disturbed: bool) -> None:
        self.take_over(Level.at(self._door, t, u))

    def take_over(self, level: Level) -> None:
        """Go on from a level that this engine has not made."""
        self.start = level
        self._before: Level | None = None  # an earlier one on the same piece

    def accept(self) -> Step:
        start, self.start = self.start, self._end
        return self._finish(start, self._end)

    def best_factor(self, error: float) -> float:
        if error <= 1:
            error = self._strain * self._tolerance.tightening(self._end.t, self._h)
        return float(max(error, 1e-30) ** (-1 / 3))

    def _foresee(self, end: Level, growth: np.ndarray | None, decay: list[float] | None) -> None:
        """Note where an attempt has ended, and the rates at which its error will grow or decay."""
        self._end, self.trial_state = end, end.u
        h = self._h = end.t - self.start.t
        self._tolerance.foresee_growth(end.t, end.u, (end.u - self.start.u) / h, growth)
        self._tolerance.foresee_decay(end.t, h, decay, rough=True)


class LevelStepper(FixedStepper):
    """Takes such a method's given steps."""

    def __init__(self, door: Door, stages: Stages, order: int) -> None:
        super().__init__(door, order, past=1, damped_steps=rules.DAMPED_STEPS)
        self._stages = stages

    def advance(self, stretch: Stretch, index: int) -> Iterator[Step]:
        grid, level = stretch.grid, Level.at(self.door, *self.trail[-1])
        for end in range(index + 1, stretch.last + 1):
            h = grid.size(end)
            start = level.anchored(self.door, h)
            level = self._stages.insist(start, grid[end], h)
            yield from self.steps_to([(level.t, level.u)], h)
