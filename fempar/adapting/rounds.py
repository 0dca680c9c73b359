"""The loop of solving, estimating and refining."""

import math
import warnings
from dataclasses import dataclass, field

import numpy as np

from fempar.adapting.comparing import Trial, compared
from fempar.adapting.indicators import Indicators
from fempar.adapting.planning import around, bisections, graded, unknowns, unknowns_when_halved
from fempar.adapting.report import Progress
from fempar.adapting.running import Job
from fempar.posing.base import Solvable
from fempar.posing.refinement import refined
from timestepping import IntegrationError

LARGEST_CHECK = 1_000_000  # unknowns, to which the solve that checks a mesh may go whatever the limit

_MARGIN = 0.85  # of the tolerance: the estimate must be under this, since it has an error of its own
_AIM = 0.6  # of the tolerance, so that a prediction that is a little off needs no further round
_GROWTH = 8  # of the cells in one round, beyond which predictions are poor
_SAVING = 2.5  # in unknowns, for which it pays to return a mesh and not the refinement that checked it
_FEW = 2000  # unknowns, of which it is not worth a round to save any
_IN_TIME = 0.1  # the tolerance in time, as a share of the error that a round is expected to have
_LOOSEST, _FIRST_IN_TIME = 1e-3, 1e-4
_RETRIES = 2  # on finer meshes, after a solve that fails
_SEARCHES = 8  # rounds that refine where a solve warns of its cells
_MOST_ROUNDS = 40


@dataclass
class Rounds:
    """Grades a mesh. Errors are in units of the tolerance.

    Attributes
    ----------
    sizes, errors
        Those of the mesh that each round would have returned.
    obstacle
        Why the tolerance was not met, if it was not.
    """

    job: Job
    rtol: float
    atol: float
    limit: int
    progress: Progress
    sizes: list[int] = field(default_factory=list)
    errors: list[float] = field(default_factory=list)
    obstacle: str = ""
    _searches: int = _SEARCHES
    _keeps_coarse: bool = False

    def run(self, problem: Solvable) -> Trial:
        """Return the first mesh that meets the tolerance, or else the last."""
        if unknowns_when_halved(problem) > max(self.limit, LARGEST_CHECK):
            self.obstacle = "limit"
            return self._note(Trial(problem, math.nan, []))
        # Only where no refinement fits the limit is it the mesh itself that has to.
        self._may_halve = unknowns_when_halved(problem) <= self.limit
        in_time, is_full = max(_IN_TIME * self.rtol, _FIRST_IN_TIME), False
        while True:
            coarse, fine, indicators = self._compared(problem, in_time)
            # An error in time that is not well below the tolerance could hide one in space.
            is_sharp = self.job.options is None or in_time <= 2 * _IN_TIME * self.rtol
            places = fine.places if self._searches else []
            keeps_coarse = self._keeps_coarse = self._prefers_coarse(coarse, fine, indicators)
            trial = self._note(coarse if keeps_coarse else fine)
            if trial.error <= _MARGIN and not places:
                if is_sharp:
                    return trial
                in_time = _IN_TIME * self.rtol
                continue
            problem, expected, is_last = coarse.problem, 0.0, is_full
            if not is_full and len(self.sizes) < _MOST_ROUNDS:
                target = _AIM * fine.error / coarse.error if keeps_coarse else _AIM
                problem, expected, is_full = self._next(problem, indicators, target, keeps_coarse, places)
            if problem is coarse.problem:
                if self._may_halve and keeps_coarse and fine.error < coarse.error:
                    trial = self._note(fine)
                if trial.error > 1:
                    self.obstacle = "limit" if is_last or is_full else "stalled"
                return trial
            share = _IN_TIME * (expected if expected > 2 else 1)
            in_time = min(share * self.rtol, max(_LOOSEST, _IN_TIME * self.rtol))

    def _compared(self, problem: Solvable, in_time: float) -> tuple[Trial, Trial, Indicators]:
        """Compare. A nonlinear solve may fail only because its mesh is too coarse."""
        job, retries = self.job.with_accuracy(max(in_time, 1e-13), _IN_TIME * self.atol), _RETRIES
        while True:
            self.progress.begin(len(self.sizes) + 1, unknowns_when_halved(problem))
            try:
                return compared(problem, job, self.rtol, self.atol, self.progress.show)
            except IntegrationError as error:
                with warnings.catch_warnings(action="ignore"):
                    finer = refined(problem).problem
                if not retries or unknowns_when_halved(finer) > self.limit:
                    raise IntegrationError(
                        f"adapt could not solve on {unknowns(finer):,} unknowns. {error}"
                    ) from None
                problem, retries = finer, retries - 1

    def _prefers_coarse(self, coarse: Trial, fine: Trial, indicators: Indicators) -> bool:
        """Tell whether most cells are fine enough as they are, so that halving them all would be a waste."""
        if not self._may_halve or unknowns(fine.problem) > self.limit:
            return True
        if coarse.places or coarse.error <= _MARGIN:
            return not coarse.places
        ratio = unknowns(fine.problem) / unknowns(coarse.problem)
        if ratio <= _SAVING or unknowns(fine.problem) < _FEW or (self.sizes and not self._keeps_coarse):
            return False
        own, halved = (
            np.exp2(bisections(indicators, target)).mean()
            for target in (_AIM * fine.error / coarse.error, _AIM if fine.error > _MARGIN else math.inf)
        )
        return (
            _SAVING * own < ratio * halved
            and _SAVING * own < ratio
            and 2 * own * unknowns(fine.problem) < self.limit
        )

    def _next(
        self,
        problem: Solvable,
        indicators: Indicators,
        target: float,
        keeps_coarse: bool,
        places: list[np.ndarray],
    ) -> tuple[Solvable, float, bool]:
        """Return the next problem, the error expected of its refinement, and whether the limit has bound it."""

        def filling(candidate: Solvable) -> float:
            if self._may_halve:
                return unknowns_when_halved(candidate) / self.limit
            largest = max(self.limit, LARGEST_CHECK)
            return max(unknowns(candidate) / self.limit, unknowns_when_halved(candidate) / largest)

        cells, depth = problem._space.mesh.nelements, 2 ** min(len(self.sizes), 4)
        room, start = cells / filling(problem), problem
        with warnings.catch_warnings(action="ignore"):  # The user has seen those of the first problem.
            if places:
                start, indicators = around(problem, indicators, places)
                self._searches -= 1
            # Equal factors of growth keep all rounds before the last cheap.
            wanted = min(np.exp2(bisections(indicators, target)).sum(), room) / cells
            steps = math.ceil(math.log(max(wanted, 2), _GROWTH))
            most = min(cells * (wanted ** (1 / steps) if steps > 1 else _GROWTH), room)
            is_full = False
            while most > cells:
                finer, expected = graded(start, indicators, target, most, depth)
                if (share := filling(finer)) <= 1:
                    return finer, expected, is_full and share > 0.8
                # Neighbours have to be cut too, which the count of cells does not foresee.
                added = min(most, finer._space.mesh.nelements) - cells
                most, is_full = (
                    cells + 0.95 * added * (1 - filling(problem)) / (share - filling(problem)),
                    True,
                )
                if most < 1.02 * cells:
                    break
        return problem, 0.0, True

    def _note(self, trial: Trial) -> Trial:
        self.sizes.append(unknowns(trial.problem))
        self.errors.append(trial.error)
        self.progress.end(len(self.sizes), self.sizes[-1], trial.error * self.rtol)
        return trial
