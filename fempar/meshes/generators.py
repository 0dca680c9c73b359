"""Meshes of an interval, a rectangle and a box, with named sides."""

import math
from collections.abc import Sequence
from itertools import permutations
from numbers import Integral, Real

import numpy as np
from skfem import Mesh, MeshLine1, MeshTet1, MeshTri1

from fempar.meshes.topology import prime_facets

_SIDES = [("left", "right"), ("bottom", "top"), ("back", "front")]


def interval(a: float, b: float, cells: int) -> Mesh:
    """Divide the interval from `a` to `b` into equal cells.

    Parameters
    ----------
    a, b
        The ends, with ``a < b``.
    cells
        The number of cells.

    Returns
    -------
    skfem.MeshLine1
        With the boundaries ``"left"`` (at `a`) and ``"right"`` (at `b`).
    """
    a, b = finite_number("a", a), finite_number("b", b)
    if not a < b:
        raise ValueError(f"an interval needs a < b, but a = {a} and b = {b}; give the left end first")
    return _grid([(a, b)], cells)


def rectangle(width: float, height: float, cells: int | Sequence[int]) -> Mesh:
    """Divide a rectangle with one corner at the origin into triangles.

    Parameters
    ----------
    width, height
        The lengths along x and y.
    cells
        The number of divisions: one for both axes, or one per axis. Each grid cell holds two triangles.

    Returns
    -------
    skfem.MeshTri1
        With the boundaries ``"left"`` (x = 0), ``"right"``, ``"bottom"`` (y = 0) and ``"top"``.
    """
    return _grid(_spans(width=width, height=height), cells)


def box(width: float, height: float, depth: float, cells: int | Sequence[int]) -> Mesh:
    """Divide a box with one corner at the origin into tetrahedra.

    Parameters
    ----------
    width, height, depth
        The lengths along x, y and z.
    cells
        The number of divisions: one for all axes, or one per axis. Each grid cell holds six tetrahedra.

    Returns
    -------
    skfem.MeshTet1
        With the boundaries ``"left"`` (x = 0), ``"right"``, ``"bottom"`` (y = 0), ``"top"``,
        ``"back"`` (z = 0) and ``"front"``.
    """
    return _grid(_spans(width=width, height=height, depth=depth), cells)


def finite_number(name: str, value: object) -> float:
    """Return the argument called `name` as a float, or say why it is not one."""
    if isinstance(value, bool) or not isinstance(value, Real):
        raise TypeError(f"{name} must be a number, not {value!r}")
    if not math.isfinite(value):
        raise ValueError(f"{name} must be finite, not {value}")
    return float(value)


def _spans(**lengths: float) -> list[tuple[float, float]]:
    for name, length in lengths.items():
        if finite_number(name, length) <= 0:
            raise ValueError(f"{name} must be positive, not {length}")
    return [(0.0, float(length)) for length in lengths.values()]


def _divisions(cells: int | Sequence[int], dim: int) -> list[int]:
    given = np.asarray(cells, dtype=object)
    counts = [given.item()] * dim if given.ndim == 0 else list(given)
    if not all(isinstance(count, Integral) and not isinstance(count, bool) for count in counts):
        raise TypeError(f"cells must be a whole number, or one per axis, not {cells!r}")
    if len(counts) != dim:
        raise ValueError(f"cells must be one number, or one per axis ({dim} here), not {cells!r}")
    if min(counts) < 1:
        raise ValueError(f"cells must be at least 1, not {cells!r}")
    counts = [int(count) for count in counts]
    if math.prod(counts) * math.factorial(dim + 1) >= 2**31:
        raise ValueError(f"cells={cells!r} is more than a mesh can hold; it counts divisions along each axis")
    return counts


def _grid(spans: list[tuple[float, float]], cells: int | Sequence[int]) -> Mesh:
    """Build Kuhn's triangulation: one simplex for each order in which the axes lead across a grid cell."""
    dim = len(spans)
    axes = [np.linspace(*span, n + 1) for span, n in zip(spans, _divisions(cells, dim), strict=True)]
    if any((np.diff(axis) <= 0).any() for axis in axes):
        raise ValueError("the cells are too small for floating point; use fewer, or move the ends nearer 0")
    points = np.array(np.meshgrid(*axes, indexing="ij")).reshape(dim, -1)
    nodes = np.arange(points.shape[1], dtype=np.int32).reshape([len(axis) for axis in axes])
    origins = nodes[(slice(-1),) * dim].ravel()
    strides = np.array(nodes.strides) // nodes.itemsize
    paths = np.array([[0, *np.cumsum(steps)] for steps in permutations(strides)], dtype=np.int32)
    if dim == 3:  # give the mirror images a positive volume too, as viewers expect
        paths[[1, 2, 5], 2:] = paths[[1, 2, 5], :1:-1]
    simplices = (paths.T[:, None, :] + origins[:, None]).reshape(dim + 1, -1)
    mesh = (MeshLine1, MeshTri1, MeshTet1)[dim - 1](points, np.ascontiguousarray(simplices))

    prime_facets(mesh)
    outer = mesh.boundary_facets()
    corners = points[:, mesh.facets[:, outer]]
    mesh._boundaries = {
        name: outer[(corners[i] == end).all(axis=0)]
        for i, axis in enumerate(axes)
        for name, end in zip(_SIDES[i], axis[[0, -1]], strict=True)
    }
    return mesh
