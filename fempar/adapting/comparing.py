"""The error on a mesh and on its uniform refinement, from the difference of the two solutions."""

import warnings
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from fempar.adapting.difference import Difference
from fempar.adapting.estimating import estimated
from fempar.adapting.grain import even_coordinates, has_flat_cells
from fempar.adapting.indicators import Indicators
from fempar.adapting.running import Job, Solve
from fempar.assembly.coarseness import TooCoarse
from fempar.posing.base import Solvable
from fempar.posing.refinement import refined
from timestepping import AccuracyWarning


@dataclass(frozen=True)
class Trial:
    """A problem, its estimated error in units of the tolerance, and the warnings of its solve."""

    problem: Solvable
    error: float
    doubts: list[Warning]
    has_rims: bool = False  # whether those make most of the error

    @property
    def places(self) -> list[np.ndarray]:
        """Where the solve has found its cells too coarse for the data."""
        texts = [text for doubt in self.doubts for text in doubt.args if isinstance(text, TooCoarse)]
        return [text.place for text in texts if text.place is not None]


def compared(
    problem: Solvable, job: Job, rtol: float, atol: float, show: Callable[[float], None]
) -> tuple[Trial, Trial, Indicators]:
    """Solve on the problem's mesh and on its refinement, and estimate the error of each."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", AccuracyWarning)
        coarse, mesh = Solve(problem, job, caught), problem._space.mesh
        coarse.problem = problem = problem._with(_scaling=even_coordinates(coarse.system))
        # Copies of a cell show its error best, but those of a flat one are too stiff in just the same way.
        refinement = refined(
            problem, np.full(mesh.nelements, mesh.dim()) if has_flat_cells(problem) else None
        )
        fine = Solve(refinement.problem, job, caught)
        difference = Difference(coarse, fine, refinement)
        difference.gather(show)
        indicators = estimated(difference, rtol, atol)
    spans = difference.ranges.spans()
    has_rims = (
        2 * (difference.rims.errors(spans).sum(axis=1) / (rtol * spans + atol)).max() > indicators.error()
    )
    trials = (
        Trial(problem, indicators.error(-1.0), coarse.doubts, bool(has_rims)),
        Trial(fine.problem, indicators.error(), fine.doubts, bool(has_rims)),
    )
    return *trials, indicators
