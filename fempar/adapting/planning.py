"""From indicators to the next mesh: the fewest cells that are predicted to meet an error."""

from dataclasses import dataclass

import numpy as np

from fempar.adapting.indicators import Indicators, near
from fempar.posing.base import Solvable
from fempar.posing.refinement import refined
from fempar.spaces.space import Space

_LAST_STEP = 5  # the growth in cells that is left for the last round
_AT_ONCE = 16  # halvings of one cell
_SMALLEST = 1e-9  # of its coordinates: a smaller cell would lose its shape to round-off
_TINIEST = 1e-30  # of the body, for a cell at the origin


def bisections(indicators: Indicators, error: float, most_cells: float = np.inf) -> np.ndarray:
    """Return how often to bisect each cell, for this error or else for so many cells.

    A cell is cut until its children's parts in the error are under a threshold that is the same for all.
    """
    dim, deepest = indicators.space.mesh.dim(), _deepest(indicators.space)
    # Where some cells can shrink no further, it is no use to bring the others far below their error.
    error = max(error, 1.5 * indicators.error(np.where(deepest < _AT_ONCE * dim, deepest / dim, np.inf)))
    if indicators.error() <= error:
        return np.zeros(len(indicators.local), dtype=int)
    with np.errstate(divide="ignore"):
        sizes = np.log2([indicators.local / error, indicators.spread]) - np.log2(error)
    slopes = 1 + indicators.orders * [[2], [1]] / dim

    def levels(threshold: float) -> np.ndarray:
        return np.ceil(((sizes - threshold) / slopes).max(axis=0)).clip(0, deepest)

    low, high = -40.0, sizes.max() - 1e-6
    while high - low > 0.05:
        tried = levels(middle := (low + high) / 2)
        if np.exp2(tried).sum() > most_cells or indicators.error(tried / dim) <= error:
            low = middle
        else:
            high = middle
    return levels(high if np.exp2(levels(low)).sum() > most_cells else low).astype(int)


@dataclass(frozen=True)
class Step:
    """A refinement of a problem, for the error `aim`.

    Cells at singularities are first halved one ring at a time, up to `depth` times, which needs no solve.
    If the aim takes more than `reach` cells, it stops well short, so that only the last round is dear.
    """

    problem: Solvable
    indicators: Indicators
    aim: float
    reach: float
    depth: int

    def taken(self, room: float) -> tuple[Solvable, float]:
        """Refine to at most about so many cells. Return the problem and its predicted error."""
        problem, indicators = self.problem, self.indicators
        dim, cells = problem._space.mesh.dim(), problem._space.mesh.nelements
        # Low orders often last only until something is resolved, so it goes no further than full ones need.
        growth = (indicators.error() / self.aim) ** (dim / (problem._space.degree + 1))
        room = min(room, cells * max(growth, 2))
        most = min(room, self.reach)
        levels = bisections(indicators, self.aim, most)
        for _ in range(self.depth):
            if not (deep := indicators.at_singularities() & (levels > dim)).any():
                break
            refinement = refined(problem, dim * deep)
            problem, indicators = refinement.problem, indicators.inherited(refinement)
            levels = bisections(indicators, self.aim, most)
        wanted = np.exp2(bisections(indicators, self.aim, room)).sum()
        if self.reach < wanted < _LAST_STEP * self.reach:
            levels = bisections(indicators, self.aim, wanted / _LAST_STEP)
        levels = np.where(indicators.at_singularities(), levels.clip(max=dim), levels)
        return refined(problem, levels).problem if levels.any() else problem, indicators.error(levels / dim)


def around(
    problem: Solvable, indicators: Indicators, places: list[np.ndarray]
) -> tuple[Solvable, Indicators]:
    """Quarter the cells at some places."""
    space = problem._space
    levels = np.minimum(2 * space.mesh.dim() * near(space, places, 0), _deepest(space))
    refinement = refined(problem, levels.astype(int))
    return refinement.problem, indicators.inherited(refinement)


def _deepest(space: Space) -> np.ndarray:
    """Return how often each cell can be bisected at most, at once."""
    corners = space.mesh.p[:, space.mesh.t]
    sizes = np.abs(corners - corners[:, :1]).max(axis=(0, 1))
    least = np.maximum(_SMALLEST * np.abs(corners[:, 0]).max(axis=0), _TINIEST * np.ptp(space.mesh.p))
    return space.mesh.dim() * np.floor(np.log2(sizes / least)).clip(0, _AT_ONCE)
