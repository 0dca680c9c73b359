"""From indicators to the next mesh: the fewest cells that are predicted to meet an error."""

from math import comb

import numpy as np

from fempar.adapting.indicators import Indicators
from fempar.meshes.topology import prime_edges, prime_facets
from fempar.posing.base import Solvable
from fempar.posing.refinement import refined
from fempar.spaces.space import Space

_SMALLEST = 1e-9  # of its coordinates: a smaller cell would lose its shape to round-off
_TINIEST = 1e-30  # of the body, for a cell at the origin


def unknowns(problem: Solvable) -> int:
    """Count those of all fields."""
    return problem._space.size * len(problem._equations)


def unknowns_when_halved(problem: Solvable) -> int:
    """Count those of the uniform refinement, which has the nodes of twice the degree."""
    mesh = problem._space.mesh
    prime_facets(mesh)
    prime_edges(mesh)
    edges = [mesh.edges.shape[1]] if mesh.dim() == 3 else []
    parts = [mesh.nvertices, *edges, *[mesh.nfacets] * (mesh.dim() > 1), mesh.nelements]
    inside = (comb(2 * problem._space.degree - 1, dim) * int(count) for dim, count in enumerate(parts))
    return sum(inside) * len(problem._equations)


def bisections(indicators: Indicators, error: float, most_cells: float = np.inf) -> np.ndarray:
    """Return how often to bisect each cell, for this error or else for so many cells.

    A cell is cut until its children's parts in the error are under a threshold that is the same for all.
    """
    dim = indicators.space.mesh.dim()
    if indicators.error() <= error:
        return np.zeros(len(indicators.local), dtype=int)
    with np.errstate(divide="ignore"):
        sizes = np.log2([indicators.local / error, indicators.spread]) - np.log2(error)
    slopes, deepest = 1 + indicators.orders * [[2], [1]] / dim, _deepest(indicators.space)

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


def graded(
    problem: Solvable, indicators: Indicators, error: float, most_cells: float, depth: int
) -> tuple[Solvable, float]:
    """Refine for an error, within so many cells. Return the problem and its predicted error.

    Cells at singularities are first halved one ring at a time, up to `depth` times, which needs no solve.
    """
    dim = problem._space.mesh.dim()
    levels = bisections(indicators, error, most_cells)
    for _ in range(depth):
        if not (deep := indicators.at_singularities() & (levels > dim)).any():
            break
        refinement = refined(problem, dim * deep)
        problem, indicators = refinement.problem, indicators.inherited(refinement)
        levels = bisections(indicators, error, most_cells)
    return refined(problem, levels).problem if levels.any() else problem, indicators.error(levels / dim)


def around(
    problem: Solvable, indicators: Indicators, places: list[np.ndarray]
) -> tuple[Solvable, Indicators]:
    """Quarter the cells at some places."""
    space = problem._space
    corners = space.mesh.p[:, space.mesh.t]
    low, high, is_near = corners.min(axis=1), corners.max(axis=1), np.zeros(corners.shape[2], dtype=bool)
    for place in places:
        distances = np.maximum(low - place[:, None], place[:, None] - high).max(axis=0).clip(0)
        is_near |= distances == distances.min()
    refinement = refined(problem, np.minimum(2 * space.mesh.dim() * is_near, _deepest(space)).astype(int))
    return refinement.problem, indicators.inherited(refinement)


def _deepest(space: Space) -> np.ndarray:
    """Return how often each cell can be bisected at most, at once."""
    corners = space.mesh.p[:, space.mesh.t]
    sizes = np.abs(corners - corners[:, :1]).max(axis=(0, 1))
    least = np.maximum(_SMALLEST * np.abs(corners[:, 0]).max(axis=0), _TINIEST * np.ptp(space.mesh.p))
    return space.mesh.dim() * np.floor(np.log2(sizes / least)).clip(0, 16)
