"""The stabilised explicit engine, which advances the mass term and finds the unknowns from it."""

import math
from contextlib import suppress

import numpy as np

from timestepping import rules
from timestepping.control.controller import AdaptiveStepper
from timestepping.control.tolerance import Tolerance
from timestepping.door.door import Door
from timestepping.engines.levels import Level
from timestepping.engines.newton import ImplicitStep, Newton
from timestepping.engines.stiffness import Stiffness
from timestepping.methods import RKC
from timestepping.numerics.interpolation import Step
from timestepping.results import StepFailure
from timestepping.systems.base import Terms

_MOST_STAGES = 1000  # Round-off grows as their square.
_REMEDY = 'Take more steps, or use an implicit method such as "radau".'


class ChebyshevStages:
    """Takes single steps, with the unknowns found from the mass term to a share of their range."""

    def __init__(self, door: Door, method: RKC, accuracy: float) -> None:
        self._door, self._method, self._accuracy = door, method, accuracy
        self._lumps, self._newton = door.system.lumps, Newton(door, Terms(0))
        self.stiffness = Stiffness(door)

    def count(self, h: float) -> int:
        """Return the stages that a step needs."""
        return self._method.stages_for(h * self.stiffness.radius)

    def step(self, start: Level, t: float, h: float) -> Level:
        """Step to time t."""
        door, stiffness = self._door, h * self.stiffness.radius
        if (count := self.count(h)) > _MOST_STAGES or (table := self._method.table(count)).reach < stiffness:
            raise StepFailure(
                f"a step of {h:.3g} would be unstable with {min(count, _MOST_STAGES)} stages", _REMEDY
            )
        # The rows are the two latest changes, which take turns, and the latest slope and the first.
        weights, work = table.weights * (1, 1, h, h), np.zeros((4, len(start.u)), start.u.dtype)
        weights[::2, :2] = weights[::2, 1::-1]
        level, work[3] = start, start.slope
        for index, time in enumerate([*(start.t + h * table.nodes[:-1]).tolist(), t]):
            work[index % 2] = change = weights[index].dot(work)
            mass = start.mass + change
            level = Level.at(door, time, self._values(time, mass, level.u), mass)
            work[2] = level.slope
        return level

    def insist(self, start: Level, t: float, h: float) -> Level:
        """Step, and do so again with more stages if the problem turns out to have grown stiffer."""
        door, stiffness = self._door, self.stiffness
        if not stiffness.radius:
            stiffness.survey(start)
        for _ in range(rules.STIFFER_TRIES):
            reach, radius = self._method.table(min(self.count(h), _MOST_STAGES)).reach, stiffness.radius
            with suppress(StepFailure):
                end = self.step(start, t, h)
                if door.scale.norm(self.defect(start, end), door.scale.span(start.u) + 1e-300) < np.inf:
                    if not door.structure.is_constant():
                        stiffness.survey(end, self.defect(start, end))
                    if h * stiffness.radius <= rules.RADIUS_MARGIN * reach:
                        return end
            stiffness.radius = 2 * max(radius, reach / h)
        self.step(start, t, h)  # which names the cause, if it fails
        raise StepFailure("the explicit steps are unstable", _REMEDY)

    def finish(self, start: Level, end: Level) -> Step:
        """Give a step its dense output."""

        def dense(t: float) -> np.ndarray:
            level = start.towards(end, t)
            return self._values(t, level.mass, level.u)

        return Step(end.t, end.u, dense)

    def defect(self, start: Level, end: Level) -> np.ndarray:
        """Estimate by how much a step's error may change the unknowns, from its distance to the trapezoidal rule."""
        heat = 0.4 * (end.t - start.t) * (start.slope + end.slope) - 0.8 * (end.mass - start.mass)
        return self.stiffness.change_by(heat)

    def _values(self, t: float, mass: np.ndarray, guess: np.ndarray) -> np.ndarray:
        door = self._door
        if self._lumps is None:
            guess = door.impose(t, guess)
            return self._newton.insist(ImplicitStep(door, Terms(0), t, 0.0, mass), guess, lambda: guess)
        u = self._lumps.values(mass, self._accuracy)
        return door.impose(t, u) if door.fixed_unknowns else u


class AdaptiveChebyshev(AdaptiveStepper):
    """Surveys the stiffness now and then, and whenever a step fails twice."""

    order, solves_per_setup = 2, math.inf

    def __init__(self, door: Door, method: RKC, tolerance: Tolerance) -> None:
        self._door, self._tolerance = door, tolerance
        self.stages = ChebyshevStages(door, method, rules.INVERSE_SHARE * tolerance.rtol)
        self._age, self._misses, self._worst = math.inf, 0, 0.0
        self._error: np.ndarray | None = None

    def restart(self, t: float, u: np.ndarray, disturbed: bool) -> None:
        self._start = Level.at(self._door, t, u)

    def attempt(self, t: float, size: float) -> float:
        door, stiffness, tolerance = self._door, self.stages.stiffness, self._tolerance
        start = self._start = self._start.anchored(door, size)
        if self._age >= rules.STEPS_PER_SURVEY or (self._misses > 1 and self._age):
            stiffness.survey(start, self._error)
            tolerance.watch_shapes(start.u)
            self._age = 0
        self._misses += 1
        end = self._end = self.stages.step(start, t, size)
        door.stats._ev = getattr(door.stats, "_ev", 0) + self.stages.count(size)
        u = self.trial_state = end.u
        error = self._error = self.stages.defect(start, end)
        door.scale.glimpse(u)
        tolerance.foresee_growth(t, u, (u - start.u) / size, stiffness.growth)
        tolerance.foresee_decay(t, size, stiffness.decay_rates, rules.ROUGH_SHARE)
        return tolerance.measure(error, u)

    def accept(self) -> Step:
        start, self._start, self._misses = self._start, self._end, 0
        self._age += 1
        return self.stages.finish(start, self._end)

    def best_factor(self, error: float) -> float:
        if error <= 1:  # Errors come in bursts, as nodes pass a kink, so a lull is no reason to hurry.
            error = self._worst = max(error, rules.BURST_MEMORY * self._worst)
        return float(max(error, 1e-30) ** (-1 / 3))
