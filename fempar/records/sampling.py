"""Values, gradients and fluxes at points."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse

from fempar.meshes.shape_functions import shape_functions
from fempar.records.interior import Interior
from fempar.spaces.location import Locator
from fempar.spaces.patches import Patch
from fempar.spaces.quadrature import Quadrature
from fempar.spaces.space import Space
from timestepping.numerics import plain_array


def sampled(
    space: Space, locator: Locator, states: Any, points: ArrayLike, outside: float | None
) -> np.ndarray:
    """Evaluate states at points (dim, ...), with a value for those outside the body, or else an error."""
    dim, x = space.mesh.dim(), plain_array("points", points)
    if x.dtype.kind not in "iuf":
        raise TypeError(f"points must be real coordinates, not {points!r:.60}.")
    x = x[None] if dim == 1 and x.ndim == 1 else x
    if x.ndim < 2 or len(x) != dim:
        remedy = "Transpose it." if x.ndim == 2 and x.shape[1] == dim else "For one point, use probe."
        raise ValueError(
            f"points must have the shape ({dim}, m), a row for each coordinate, not {x.shape}. {remedy}"
        )
    if not np.isfinite(x).all():
        raise ValueError("points must have finite coordinates.")
    cells, reference = locator.locate(flat := x.reshape(dim, -1).astype(float))
    is_outside = space.team.combine(cells < 0, np.minimum)
    if outside is None and (missed := np.flatnonzero(is_outside)).size:
        raise ValueError(
            f"{locator.outside(flat[:, missed[0]], space.team)} In all, {len(missed):,} of the "
            f"{len(cells):,} points are outside; pass outside=numpy.nan to accept that."
        )
    weights = shape_functions(space.element, reference)[0]
    rows = np.arange(len(cells) + 1) * weights.shape[1]
    matrix = sparse.csr_array(
        (weights.ravel(), space.cell_dofs[:, cells].T.ravel(), rows), (len(cells), space.size)
    )
    values = np.empty((len(states), len(cells)), np.result_type(states.dtype, float))
    for row, state in zip(values, states, strict=True):
        row[:] = matrix @ state
    values[:, cells < 0] = -np.inf
    values = space.team.combine(values, np.maximum)
    if outside is not None:
        values[:, is_outside] = outside
    return values.reshape(len(states), *x.shape[1:])


def checked_probes(probes: Any) -> Mapping[Any, ArrayLike]:
    """Refuse what is no dict from labels to points."""
    if not isinstance(probes, Mapping):
        raise TypeError(
            f'probes must be a dict from labels to points, such as {{"core": (0, 0)}}, not {probes!r:.60}.'
        )
    return probes


def gradient_at(space: Space, locator: Locator, states: Any, point: ArrayLike) -> np.ndarray:
    """Return the gradient (times, dim)."""
    patches = [Patch(space, cells, rule) for cells, rule in _around(space, locator, point)]
    slopes = np.hstack([patch.shape_gradients()[:, 0, :, 0] for patch in patches]) / len(patches)
    return states[:, np.concatenate([patch.dofs[:, 0] for patch in patches])] @ slopes.T


def flux_at(
    space: Space, locator: Locator, interior: Interior, t: np.ndarray, states: Any, point: ArrayLike
) -> np.ndarray:
    """Return the flux (times, dim)."""
    sides = [interior.fluxes(cells, rule, 0) for cells, rule in _around(space, locator, point)]
    rows = [
        np.mean([side(time, state) for side in sides], axis=0)
        for time, state in zip(t.tolist(), states, strict=True)
    ]
    return np.reshape(rows, (len(t), space.mesh.dim()))


def _around(space: Space, locator: Locator, point: ArrayLike) -> list[tuple[np.ndarray, Quadrature]]:
    """Return the cells of one material that meet in a point, each with the point as a rule."""
    cells, reference = locator.holders(point)
    own = np.flatnonzero(space.parts[cells] == space.parts[cells[0]])
    return [(cells[[i]], Quadrature(reference[:, [i]], np.ones(1))) for i in own]
