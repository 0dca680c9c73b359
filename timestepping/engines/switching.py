"""The default for latent heat: explicit steps while they are the cheaper, and implicit ones otherwise."""

import math

import numpy as np

from timestepping import rules
from timestepping.control.controller import AdaptiveStepper
from timestepping.control.tolerance import Tolerance
from timestepping.door.door import Door
from timestepping.engines.chebyshev import AdaptiveChebyshev
from timestepping.engines.diagonal import AdaptiveDiagonal
from timestepping.engines.levels import AdaptiveLevels, Level
from timestepping.methods import RKC, TRBDF2
from timestepping.numerics.interpolation import Step
from timestepping.results import StepFailure

# Measured on melting in 1D and 2D: the stages that cost as much as implicit steps over the same time.
_STAGES_FOR_SOLVES, _STAGES_PER_SETUP_COST = 25, 4


class Switching(AdaptiveStepper):
    """Gives each step to RKC or to TR-BDF2. `stats.method` names the one that took the last."""

    order = 2

    def __init__(self, door: Door, tolerance: Tolerance) -> None:
        self._door = door
        explicit, implicit = RKC(), TRBDF2()
        self._explicit = AdaptiveChebyshev(door, explicit, tolerance)
        self._implicit = AdaptiveDiagonal(door, implicit, tolerance)
        self._names = {self._explicit: explicit.name, self._implicit: implicit.name}
        self._engine: AdaptiveLevels = self._explicit
        self._steps = 0

    def restart(self, t: float, u: np.ndarray, disturbed: bool) -> None:
        self._engine.restart(t, u, disturbed)

    def attempt(self, t: float, size: float) -> float:
        door, is_explicit = self._door, self._engine is self._explicit
        most = _STAGES_FOR_SOLVES + _STAGES_PER_SETUP_COST * door.setup_cost
        if (self._stages(size) <= most) != is_explicit:
            start, self._engine = self._engine.start, self._implicit if is_explicit else self._explicit
            self._engine.take_over(start if is_explicit else self._explicit.stages.level_with(start))
        self.solves_per_setup = self._engine.solves_per_setup
        error = self._engine.attempt(t, size)
        self.trial_state = self._engine.trial_state
        return error

    def accept(self) -> Step:
        self._steps += 1
        self._door.stats.method = self._names[self._engine]
        return self._engine.accept()

    def best_factor(self, error: float) -> float:
        return self._engine.best_factor(error)

    def _stages(self, size: float) -> float:
        stages = self._explicit.stages
        try:
            if self._engine is self._explicit:
                self._explicit.survey()
            elif self._steps % rules.STEPS_PER_SURVEY == 0:
                stages.stiffness.survey(Level.at(self._door, *self._engine.start[:2]))
        except StepFailure:  # as where the capacity vanishes
            stages.stiffness.radius = math.inf
        return stages.count(size) if stages.stiffness.radius < math.inf else math.inf
