"""Each cell's part in the error, and how that will fall as the cell is cut."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy.spatial import KDTree

from fempar.meshes.shape_functions import shape_functions
from fempar.posing.refinement import Refinement
from fempar.spaces.elements import nodal_element
from fempar.spaces.space import Space

_ROUGH = 0.8  # of the degree: a vertex with a lower exponent is taken for singular
BESIDE = 0.25  # of its size: a cell so near to a point source shares its singularity
_SLOWEST = 0.2  # the order of Kellogg's checkerboard, at a ratio of 161


def orders(exponents: np.ndarray, degree: int) -> np.ndarray:
    """Return the orders (2, n) in the cell size of both parts of the error, where u is like r^exponent.

    The local one runs from the 1/2 of a jump to degree + 1. What spreads from a singularity has order 2α.
    """
    smooth = exponents / degree
    return np.array([0.5 + smooth * (degree + 0.5), np.clip(2 * exponents, _SLOWEST, degree + 1)])


def near(space: Space, points: Sequence[np.ndarray], reach: float) -> np.ndarray:
    """Mark the cells that are within this share of their own size of any of some points."""
    if not points:
        return np.zeros(space.mesh.nelements, dtype=bool)
    corners = space.mesh.p[:, space.mesh.t]
    low, high = corners.min(axis=1), corners.max(axis=1)
    distances, _ = KDTree(points).query((low + high).T / 2, p=np.inf)
    return distances <= (0.501 + reach) * (high - low).max(axis=0)


@dataclass(frozen=True)
class Indicators:
    """The error on the uniform refinement of a mesh is √(Σ local) + Σ spread, in units of the tolerance.

    Attributes
    ----------
    local, spread
        For each cell, the square of the error between its nodes, and what it adds to the error at all nodes.
    orders
        Those (2, cells) at which the two errors fall.
    exponents
        How smooth the solution is at each unknown that is a vertex.
    sources
        The places of point sources, which are singular but need not be vertices.
    """

    space: Space
    local: np.ndarray
    spread: np.ndarray
    orders: np.ndarray
    exponents: np.ndarray
    sources: Sequence[np.ndarray]

    def after(self, halvings: np.ndarray | float) -> tuple[np.ndarray, np.ndarray]:
        """Predict both parts once the cells' sizes are halved so often. At -1 is the mesh itself."""
        factors = np.exp2(-halvings * self.orders)
        return self.local * factors[0] ** 2, self.spread * factors[1]

    def error(self, halvings: np.ndarray | float = 0.0) -> float:
        """Predict the whole error likewise."""
        local, spread = self.after(halvings)
        return float(np.sqrt(local.sum()) + spread.sum())

    def scaled(self, factor: float) -> "Indicators":
        """Multiply the error."""
        return replace(self, local=self.local * factor**2, spread=self.spread * factor)

    def at_singularities(self) -> np.ndarray:
        """Mark the cells that have a singular vertex, or a point source."""
        is_rough = self._corners().min(axis=0) < _ROUGH * self.space.degree
        return is_rough | near(self.space, self.sources, BESIDE)

    def inherited(self, refinement: Refinement) -> "Indicators":
        """Predict them for a finer mesh. Only the children that touch a singularity stay slow."""
        parent, space, degree = refinement.parent, refinement.problem._space, self.space.degree
        # A new vertex is singular if it lies between singular ones, as on an edge of the body.
        blend, _ = shape_functions(nodal_element(space.mesh, 1), space.element.doflocs.T)
        nodal = np.empty(self.space.size)
        nodal[self.space.cell_dofs] = ((blend[..., None] > 1e-9) * self._corners()).max(axis=1)
        matrix = refinement.prolongation
        exponents = np.maximum.reduceat(nodal[matrix.indices], matrix.indptr[:-1])
        finer = replace(self, space=space, exponents=exponents)
        is_slow = finer.at_singularities() | ~self.at_singularities()[parent]
        children, slow = np.bincount(parent), np.bincount(parent, is_slow).clip(1)
        halvings = np.log2(children) / space.mesh.dim()
        smooth = replace(self, orders=orders(np.full(1, degree), degree))
        local, spread = (
            np.where(is_slow, (own / slow)[parent], (fast / children)[parent])
            for own, fast in zip(self.after(halvings), smooth.after(halvings), strict=True)
        )
        rates = np.where(is_slow, self.orders[:, parent], smooth.orders)
        return replace(finer, local=local, spread=spread, orders=rates)

    def _corners(self) -> np.ndarray:
        return self.exponents[self.space.cell_dofs[: len(self.space.mesh.t)]]
