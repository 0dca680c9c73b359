"""The engine for TR-BDF2, with Newton's method on the enthalpy."""

import math

import numpy as np

from timestepping import rules
from timestepping.control.tolerance import Tolerance
from timestepping.door.door import Door
from timestepping.engines.enthalpy_newton import EnthalpyNewton
from timestepping.engines.levels import AdaptiveLevels, Level
from timestepping.methods import TRBDF2
from timestepping.numerics.interpolation import Step


class DiagonalStages:
    """Takes single steps, solving each stage to `accuracy` as a share of the range."""

    def __init__(self, door: Door, method: TRBDF2) -> None:
        self._door, self._method = door, method
        self.newton, self.accuracy = EnthalpyNewton(door), rules.FULL_ACCURACY

    def step(
        self, start: Level, t: float, h: float, before: Level | None = None, insists: bool = False
    ) -> list[Level]:
        """Return the levels of a step to time t. One from `before` its start helps to guess."""
        method, levels = self._method, [start]
        for index, time in enumerate((start.t + h * method.nodes.item(0), t)):
            weights = h * np.array([method.D[index, 0], *method.C[index, :index]])
            known = start.mass + weights.dot([level.slope for level in levels])
            guess = self._guess(before, levels[-1], time)
            levels.append(self.newton.solve(time, h * method.C.item(0), known, guess, self.accuracy, insists))
            before = start
        return levels

    def insist(self, start: Level, t: float, h: float) -> Level:
        """Step to time t, where no shorter step can be taken instead."""
        return self.step(start, t, h, insists=True)[-1]

    def finish(self, start: Level, end: Level) -> Step:
        """Give a step its dense output. Each state is one more stage, so stiff nodes and kinks are right."""
        shift = (end.t - start.t) * self._method.C.item(0)

        def dense(t: float) -> np.ndarray:
            _, u, mass, slope = start.towards(end, t)
            return self.newton.solve(t, shift, mass - shift * slope, u, self.accuracy, insists=True).u

        return Step(end.t, end.u, dense)

    def _guess(self, before: Level | None, last: Level, t: float) -> np.ndarray:
        if before is None:
            return last.u
        ahead = (t - last.t) / (last.t - before.t)
        change = ahead * (last.u - before.u)
        return last.u + self.newton.bounded(change, last.mass, last.mass + ahead * (last.mass - before.mass))


class AdaptiveDiagonal(AdaptiveLevels):
    """Estimates the error from the companion of order 3, smoothed by the step's own matrix."""

    solves_per_setup = 8.0

    def __init__(self, door: Door, method: TRBDF2, tolerance: Tolerance) -> None:
        self._method, self._stages = method, DiagonalStages(door, method)
        super().__init__(door, self._stages, tolerance)

    def take_over(self, level: Level) -> None:
        super().take_over(level)
        self._stages.newton.forget()

    def attempt(self, t: float, size: float) -> float:
        door, stages, tolerance = self._door, self._stages, self._tolerance
        start = self.start = self.start.anchored(door, size)
        stages.accuracy = rules.NEWTON_SHARE * min(tolerance.relative, rules.ROUGH_SHARE * tolerance.rtol)
        before = None if door.structure.drifting_mass else self._before
        _, self._middle, end = levels = stages.step(start, t, size, before)
        door.scale.glimpse(end.u)
        matrices, smooth = stages.newton.linearization, stages.newton.inverse
        error = smooth((size * self._method.error_weights).dot([level.slope for level in levels]))
        tolerance.allow_for_noise(t, end.u, lambda load: smooth(size * load))
        self._foresee(end, door.rates_for(t, end.u, matrices), door.decay_rates(error, matrices))
        if door.contrast > 1 and door.system.lumps:
            in_peak = max(door.reduce.sum(np.greater(door.peak, 2)), 1)  # whose errors average out
            error = (1 + (rules.KINK_UNDERESTIMATE - 1) / math.sqrt(in_peak)) * error
        felt = door.felt(error, matrices) / door.peak  # which the measure applies again
        self._strain = tolerance.measure(felt, end.u, heat=door.rise_by(error, matrices))
        return self._strain

    def accept(self) -> Step:
        self._before = self._middle
        return super().accept()
