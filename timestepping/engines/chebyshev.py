"""The stabilised explicit engine, which advances the mass term and finds the unknowns from it."""

import math
from contextlib import suppress

import numpy as np

from timestepping import rules
from timestepping.control.tolerance import Tolerance
from timestepping.door.door import Door
from timestepping.engines.implicit import ImplicitStep
from timestepping.engines.levels import AdaptiveLevels, Level
from timestepping.engines.newton import Newton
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

    def step(self, start: Level, t: float, h: float, count: int = 0, before: float | None = None) -> Level:
        """Step to time t, with this many stages or else as many as it needs.

        Given a time `before` the start, costly loads are evaluated at the end alone, and interpolated.
        """
        door, count = self._door, count or self.count(h)
        if count > _MOST_STAGES or (table := self._method.table(count)).reach < h * self.stiffness.radius:
            raise StepFailure(
                f"a step of {h:.3g} would be unstable with {min(count, _MOST_STAGES)} stages", _REMEDY
            )
        # The rows are the two latest changes, which take turns, and the latest slope and the first.
        weights, work = table.weights * (1, 1, h, h), np.zeros((4, len(start.u)), start.u.dtype)
        weights[::2, :2] = weights[::2, 1::-1]
        level, work[3] = start, start.slope
        times = [*(start.t + h * table.nodes[:-1]).tolist(), t]
        if before is not None:
            door.system.interpolate_loads(
                *([*map(door.inside, some)] for some in ((before, start.t, t), times))
            )
        for index, time in enumerate(times):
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
                if not door.reduce.any(~np.isfinite(defect := self.defect(start, end))):
                    if not door.structure.is_constant():
                        stiffness.survey(end, defect)
                    is_within_reach = h * stiffness.radius <= rules.RADIUS_MARGIN * reach
                    if is_within_reach and self._is_confirmed(start, end, defect, reach):
                        return end
            stiffness.radius = 2 * max(radius, reach / h)
        self.step(start, t, h)  # which names the cause, if it fails
        raise StepFailure("the explicit steps are unstable", _REMEDY)

    def _is_confirmed(self, start: Level, end: Level, defect: np.ndarray, reach: float) -> bool:
        """Tell whether a wild step, which may have been stiffer on its way, ends alike with more stages."""
        scale, h = self._door.scale, end.t - start.t
        if self._door.structure.is_constant() or scale.largest(defect, end.u) < rules.LARGEST_AT_A_NODE:
            return True
        count = min(RKC().stages_for(4 * max(reach, h * self.stiffness.radius)), _MOST_STAGES)
        again = self.step(start, end.t, h, count).u
        return scale.largest(again - end.u, again) < rules.LARGEST_AT_A_NODE

    def finish(self, start: Level, end: Level) -> Step:
        """Give a step its dense output."""

        def dense(t: float) -> np.ndarray:
            level = start.towards(end, t)
            return self._values(t, level.mass, level.u)

        return Step(end.t, end.u, dense)

    def level_with(self, other: Level) -> Level:
        """Return the level that has the mass term of another method's."""
        return Level.at(self._door, other.t, self._values(other.t, other.mass, other.u), other.mass)

    def defect(self, start: Level, end: Level) -> np.ndarray:
        """Estimate a step's error in the unknowns, from its distance to the trapezoidal rule."""
        heat = 0.4 * (end.t - start.t) * (start.slope + end.slope) - 0.8 * (end.mass - start.mass)
        return self.stiffness.change_by(heat)

    def _values(self, t: float, mass: np.ndarray, guess: np.ndarray) -> np.ndarray:
        door = self._door
        if self._lumps is None:
            guess = door.impose(t, guess)
            return self._newton.insist(ImplicitStep(door, Terms(0), t, 0.0, mass), guess, lambda: guess)
        u = self._lumps.values(mass, self._accuracy)
        return door.impose(t, u) if door.fixed_unknowns else u


class AdaptiveChebyshev(AdaptiveLevels):
    """Surveys the stiffness now and then, and whenever a step fails twice."""

    solves_per_setup = math.inf

    def __init__(self, door: Door, method: RKC, tolerance: Tolerance) -> None:
        self.stages = ChebyshevStages(door, method, rules.INVERSE_SHARE * tolerance.rtol)
        super().__init__(door, self.stages, tolerance)
        self._misses, self._interval = 0, 1.0
        self._age = math.inf  # the steps since the latest survey
        self._error: np.ndarray | None = None

    def survey(self) -> None:
        """Bring the stiffness up to date, if that is due."""
        if self._age < self._interval and (self._misses < 2 or not self._age):
            return
        stiffness, before = self.stages.stiffness, self.stages.stiffness.radius
        stiffness.survey(self.start, self._error)
        # The next one comes before the radius, at its present pace, has used up half of its margin.
        leeway = (rules.RADIUS_MARGIN - 1) / 2 * before / max(stiffness.radius - before, 1e-300)
        interval = min(rules.STEPS_PER_SURVEY, self._age * min(leeway, 2)) if before else 1
        self._interval, self._age = max(interval, 1), 0

    def attempt(self, t: float, size: float) -> float:
        self.start, stiffness = self.start.anchored(self._door, size), self.stages.stiffness
        self.survey()
        if self._error is not None and not self._misses and self._age % rules.STEPS_PER_DECAY == 0:
            stiffness.follow(self.start, self._error)
        self._misses += 1
        if self._door.system.lumps:
            self._door.peak = 1.0  # The defect counts heat at the least capacity already.
        is_near = self._before is not None and size / 4 < self.start.t - self._before.t < 8 * size
        before = self._before.t if self._before and is_near and not self._door.system.noisy else None
        end = self.stages.step(self.start, t, size, before=before)
        self._error = self.stages.defect(self.start, end)
        # An unstable step can widen the range by so much that its own error looks small in the mean.
        # At some node it is still several times that range.
        scale = self._door.scale
        if (pointwise := scale.largest(self._error, end.u)) < 2:
            scale.glimpse(end.u)
        self._foresee(end, stiffness.growth, stiffness.decay_rates)
        pointwise /= rules.LARGEST_AT_A_NODE
        self._strain = max(self._tolerance.measure(self._error, end.u), pointwise)
        return max(self._tolerance.as_a_burst, pointwise)

    def accept(self) -> Step:
        self._misses, self._age, self._before = 0, self._age + 1, self.start
        return super().accept()
