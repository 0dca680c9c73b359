"""The loop of solving, estimating and refining."""

import math
import warnings
from collections.abc import Iterator
from contextlib import contextmanager

import numpy as np

from fempar.adapting.comparing import Trial, compared
from fempar.adapting.indicators import Indicators
from fempar.adapting.limit import Limit, unknowns, unknowns_when_halved
from fempar.adapting.planning import Step, around, bisections
from fempar.adapting.report import Progress
from fempar.adapting.running import Job
from fempar.posing.base import Solvable
from fempar.posing.refinement import refined
from timestepping import IntegrationError

_MARGIN = 0.8  # of the tolerance: the estimate must be under this, since it has an error of its own
_AIM = 0.5  # of the tolerance, so that a prediction that is a little off needs no further round
_WASTE = 0.15  # of the tolerance: a mesh with a smaller error has too many cells
_RETREATS = 2  # from such meshes
_GROWTH = 12  # of the cells in one round, beyond which predictions are poor
_FEW = 1500  # unknowns, which take hardly longer to solve for than none
_SAVING = 2.5  # in unknowns, for which it pays to return a mesh and not the refinement that checked it
_IN_TIME = 0.1  # the tolerance in time, as a share of the error that a round is expected to have
_LOOSEST, _FIRST_IN_TIME = 1e-3, 1e-4
_RETRIES = 2  # on finer meshes, after a solve that fails
_TOO_FEW = 500  # unknowns, to give up at
_SEARCHES = 8  # rounds that refine where a solve warns of its cells
_MOST_ROUNDS = 40


class Rounds:
    """Grades a mesh. Errors are in units of the tolerance.

    Attributes
    ----------
    sizes, errors
        Those of the mesh that each round would have returned.
    doubts
        The warnings that refining has given.
    is_full
        Whether the limit allows no finer mesh.
    """

    def __init__(self, job: Job, rtol: float, atol: float, limit: Limit, progress: Progress) -> None:
        self._job, self._rtol, self._atol, self._limit, self._progress = job, rtol, atol, limit, progress
        self.sizes: list[int] = []
        self.errors: list[float] = []
        self.doubts: list[Warning] = []
        self.is_full, self._searches = False, _SEARCHES
        self._keeps_coarse = True  # whether the aim is the mesh itself, and not its refinement

    def run(self, problem: Solvable) -> Trial:
        """Return the first mesh that meets the tolerance, or else the last."""
        if not self._limit.allows_check:
            self.is_full = True
            return self._note(Trial(problem, math.nan, []))
        expected, step, retreats = _FIRST_IN_TIME / (_IN_TIME * self._rtol), None, _RETREATS
        while True:
            in_time = _IN_TIME * self._rtol
            in_time = max(in_time, min(in_time * expected, _LOOSEST)) if expected > 2 else in_time
            coarse, fine, indicators = self._compared(problem, in_time)
            problem, places = coarse.problem, fine.places if self._searches else []
            trial = self._note(self._candidate(coarse, fine, indicators))
            if trial.error > _MARGIN or places:
                # A step that was to meet the tolerance has shown by how much predictions fall short.
                aim = _AIM / np.clip(fine.error / expected, 1, 1.5) if step and 0 < expected < 1 else _AIM
                aim *= fine.error / coarse.error if self._keeps_coarse and coarse.error else 1
                step = self._step(problem, indicators, aim, places)
                if not (finer := self._next(problem, step)):
                    return self._note(fine) if trial is coarse and self._limit.allows_halving else trial
                problem, expected = finer
                step = None if places else step
            elif step and retreats and not self._keeps_coarse and _is_wasteful(trial, coarse, fine):
                # The cells have come to resolve something, so the error has fallen faster than foreseen.
                problem, expected, retreats = self._shorter(step, problem, fine.error), 1.0, retreats - 1
            elif self._job.options and in_time > 2 * _IN_TIME * self._rtol * max(coarse.error, 1):
                # An error in time that is not well below the difference could have hidden a part of it.
                del self.sizes[-1], self.errors[-1]
                expected = 1.0
            else:
                return trial

    def _compared(self, problem: Solvable, in_time: float) -> tuple[Trial, Trial, Indicators]:
        """Compare. A nonlinear solve may fail only because its mesh is too coarse."""
        job, retries = self._job.with_accuracy(in_time, _IN_TIME * self._atol), _RETRIES
        while True:
            self._progress.begin(len(self.sizes) + 1, size := unknowns_when_halved(problem))
            try:
                return compared(problem, job, self._rtol, self._atol, self._progress.show)
            except IntegrationError as error:
                with self._keeping_doubts():
                    problem = refined(problem).problem
                if (retries <= 0 and size > _TOO_FEW) or self._limit.filling(problem) > 1:
                    raise IntegrationError(f"adapt has tried up to {size:,} unknowns. {error}") from None
                retries -= 1

    def _candidate(self, coarse: Trial, fine: Trial, indicators: Indicators) -> Trial:
        """Take the refinement, unless so many cells will do as they are that halving all is a waste."""
        if not self._limit.allows_halving or (coarse.error <= _MARGIN and not coarse.places):
            return coarse
        size = unknowns(fine.problem)
        self._keeps_coarse &= size > _FEW and not coarse.places
        if self._keeps_coarse:
            growth = np.exp2(bisections(indicators, _AIM * fine.error / coarse.error)).mean()
            saves = _SAVING * growth * unknowns(coarse.problem) < size
            self._keeps_coarse = saves and 2 * growth * size < self._limit.most
        return coarse if self._keeps_coarse else fine

    def _step(self, problem: Solvable, indicators: Indicators, aim: float, places: list[np.ndarray]) -> Step:
        """Plan a refinement, which begins at the places that a solve has warned of."""
        mesh = problem._space.mesh
        growth = max(_GROWTH, min(_FEW / unknowns_when_halved(problem), 6 ** mesh.dim()))
        if places:
            self._searches -= 1
            with self._keeping_doubts():
                problem, indicators = around(problem, indicators, places)
        return Step(problem, indicators, aim, growth * mesh.nelements, 2 ** min(1 + len(self.sizes), 4))

    def _next(self, problem: Solvable, step: Step) -> tuple[Solvable, float] | None:
        """Return a finer problem and the error expected of its refinement, if there is one to be had."""
        if self.is_full or len(self.sizes) >= _MOST_ROUNDS:
            return None
        cells, filled = problem._space.mesh.nelements, self._limit.filling(problem)
        room = cells / filled
        while room > 1.02 * cells:
            with self._keeping_doubts():
                finer, expected = step.taken(room)
            if (filling := self._limit.filling(finer)) <= 1:
                self.is_full = filling > 0.8 and expected > step.aim
                return None if finer._space.mesh.nelements == cells else (finer, expected)
            # Neighbours have to be cut too, which the count of cells does not foresee.
            added = min(room, finer._space.mesh.nelements) - cells
            room = cells + 0.95 * added * (1 - filled) / (filling - filled)
        self.is_full = True
        return None

    def _shorter(self, step: Step, reached: Solvable, error: float) -> Solvable:
        """Take a step again, with as many cells as would have met the aim at the optimal rate."""
        space, cells = reached._space, step.problem._space.mesh.nelements
        share = np.clip((error / _AIM) ** (space.mesh.dim() / (space.degree + 1)), 1 / _GROWTH, 0.5)
        self.is_full = False
        with self._keeping_doubts():
            return step.taken(cells + share * (space.mesh.nelements - cells))[0]

    @contextmanager
    def _keeping_doubts(self) -> Iterator[None]:
        with warnings.catch_warnings(record=True, action="always") as caught:
            yield
        self.doubts += [item.message for item in caught if isinstance(item.message, Warning)]

    def _note(self, trial: Trial) -> Trial:
        self.sizes.append(unknowns(trial.problem))
        self.errors.append(trial.error)
        self._progress.end(len(self.sizes), self.sizes[-1], trial.error * self._rtol)
        return trial


def _is_wasteful(trial: Trial, coarse: Trial, fine: Trial) -> bool:
    """Tell whether the error would be far below the tolerance if it fell at the full order."""
    difference, contraction = coarse.error - fine.error, 2 ** (trial.problem._space.degree + 1)
    return difference / (contraction - 1) + difference * (trial is coarse) < _WASTE
