"""Find the cell that holds a point, and the point's reference coordinates in it."""

from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike
from scipy.spatial import KDTree

from fempar.meshes.shape_functions import shape_functions
from fempar.meshes.topology import number_sets
from fempar.messages import written
from fempar.spaces.elements import nodal_element
from fempar.spaces.space import Space

_CELLS_AT_ONCE = 1 << 16
_NEWTON_STEPS = 25
_NEIGHBOURS = 12  # the nearest cells, one of which holds nearly every point
# Mesh files keep as few as seven digits, so a corner may miss its nominal position by this fraction.
_FILE_PRECISION = 1e-6
# Boundary facets that meet at a smaller angle than this are taken to stand for a curve.
_COSINE_OF_CORNER = np.cos(np.radians(40))


class Locator:
    """Locates points in a mesh. Every tolerance is relative to the cell at hand, so units do not matter."""

    def __init__(self, space: Space) -> None:
        self._space = space
        self._mesh = space.mesh
        self._geometry = space.mesh.elem()
        self._centre = self._geometry.doflocs.mean(axis=0)[:, None]
        self._corners = len(space.mesh.t)
        self._dim = space.mesh.refdom.dim()
        self._curved = len(self._geometry.doflocs) > self._corners

    def interpolation(self, point: ArrayLike) -> tuple[np.ndarray, np.ndarray]:
        """Return the unknowns and weights whose product is the value at a point."""
        x = self._checked(point)
        if (found := self.find(x)) is None:
            raise self._outside(x)
        cell, reference = found
        values, _ = shape_functions(self._space.element, reference[:, None])
        return self._space.cell_dofs[:, cell], values[0]

    def find(self, x: np.ndarray) -> tuple[int, np.ndarray] | None:
        """Return the cell that holds a point and the reference coordinates, or None if it is outside."""
        found = self._within(x, self._cells_near(x, margin=0.01))
        if found is None and self._dim > 1:
            found = self._beyond_a_chord(x, self._cells_near(x, margin=0.25))
        return found

    def contains(self, points: np.ndarray) -> np.ndarray:
        """Mark those of many points (dim, n) that `find` would find."""
        origin, size, centres, radii = self._boxes
        scaled = (points.T - origin) / size
        distances, cells = self._tree.query(scaled, np.arange(1, min(_NEIGHBOURS, len(radii)) + 1), p=np.inf)
        is_near, inside = distances[:, 0] <= 1.5 * radii.max() + 1e-6, np.zeros(len(scaled), dtype=bool)
        for candidates in cells.T:
            if len(open_ := np.flatnonzero(is_near & ~inside)):
                nodes = self._space.cell_nodes(candidates[open_]) - points[:, None, open_]
                gaps = np.abs(self._invert(nodes, self._centre)[1])
                inside[open_] = (gaps <= _FILE_PRECISION * np.ptp(nodes, axis=1)).all(axis=0)
        doubtful, places = np.unique(points[:, is_near & ~inside], axis=1, return_inverse=True)
        inside[is_near & ~inside] = np.array([self.find(x) is not None for x in doubtful.T], bool)[places]
        return inside

    @cached_property
    def _tree(self) -> KDTree:
        return KDTree(self._boxes[2].T)

    def _checked(self, point: ArrayLike) -> np.ndarray:
        example = ("0.5", "(0.5, 0.2)", "(0.5, 0.2, 0.1)")[self._dim - 1]
        try:
            x = np.atleast_1d(np.asarray(point).astype(float, casting="same_kind").squeeze())
        except (TypeError, ValueError):
            raise TypeError(f"point must be real coordinates such as {example}, not {point!r}.") from None
        if x.shape != (self._dim,):
            raise ValueError(
                f"point must be one point in {self._dim}D, such as {example}, but it has the shape "
                f"{np.shape(point)}. Call probe once for each point."
            )
        if not np.isfinite(x).all():
            raise ValueError(f"point must have finite coordinates, not {_written(x)}.")
        return x

    @cached_property
    def _boxes(self) -> tuple[np.ndarray, float, np.ndarray, np.ndarray]:
        """The mesh's origin and size, and in those units each cell's centre (dim, cells) and radius."""
        origin = self._mesh.doflocs.min(axis=1)
        size = float(np.ptp(self._mesh.doflocs, axis=1).max())
        points = ((self._mesh.doflocs - origin[:, None]) / size).astype(np.float32)
        nodes = self._mesh.dofs.element_dofs
        centres = np.empty((self._dim, nodes.shape[1]), np.float32)
        radii = np.empty(nodes.shape[1], np.float32)
        for start in range(0, nodes.shape[1], _CELLS_AT_ONCE):
            cells = slice(start, start + _CELLS_AT_ONCE)
            coordinates = np.take(points, nodes[:, cells], axis=1)
            low, high = coordinates.min(axis=1), coordinates.max(axis=1)
            centres[:, cells], radii[cells] = (low + high) / 2, (high - low).max(axis=0) / 2
        # A quadratic cell can bulge out of its nodes' box, by at most the Lebesgue constant, which is 2.
        return origin, size, centres, radii * (2 if self._curved else 1)

    def _cells_near(self, x: np.ndarray, margin: float) -> np.ndarray:
        """List the cells whose box, widened by a fraction of its size, holds the point."""
        origin, size, centres, radii = self._boxes
        scaled = np.clip((x - origin) / size, -9, 9).astype(np.float32)
        reach = radii * np.float32(1 + 2 * margin) + np.float32(1e-6)  # covers the rounding to float32
        cells = np.flatnonzero(np.abs(centres[0] - scaled[0]) <= reach)
        return cells[(np.abs(centres[:, cells] - scaled[:, None]) <= reach[cells]).all(axis=0)]

    def _within(self, x: np.ndarray, cells: np.ndarray) -> tuple[int, np.ndarray] | None:
        """Find the cell that holds the point, up to rounding."""
        if not len(cells):
            return None
        nodes = self._space.cell_nodes(cells) - x[:, None, None]
        extent, magnitude = np.ptp(nodes, axis=1), np.abs(x)[:, None]
        tolerance = _FILE_PRECISION * extent + np.minimum(_FILE_PRECISION * magnitude, 0.01 * extent)
        tolerance += 4 * np.spacing(magnitude)
        # In a strongly curved cell, Newton's method can miss from the centre and still hit from a node.
        for starts in [self._centre, *([self._geometry.doflocs.T] if self._curved else [])]:
            start, cell = np.indices((starts.shape[1], len(cells))).reshape(2, -1)
            reference, gap = self._invert(nodes[:, :, cell], starts[:, start])
            miss = (np.abs(gap) / tolerance[:, cell]).max(axis=0)
            best = miss.argmin()
            if miss[best] <= 1:
                return cells[cell[best]], reference[:, best]
        return None

    def _beyond_a_chord(self, x: np.ndarray, cells: np.ndarray) -> tuple[int, np.ndarray] | None:
        """Accept a point of a curved boundary that the mesh's approximation of it just misses."""
        if not len(cells):
            return None
        if self._curved:
            nodes = self._space.cell_nodes(cells) - x[:, None, None]
            straight, _ = shape_functions(nodal_element(self._mesh, 1), self._geometry.doflocs.T)
            bulge = np.linalg.norm(nodes - straight @ nodes[:, : self._corners], axis=0).max(axis=0)
            allowed = bulge / 10
        else:
            cells, feet, allowed = self._feet_on_chords(x, cells)
            nodes = self._space.cell_nodes(cells) - feet[:, None]
        reference, gap = self._invert(nodes, self._centre)
        distance = np.linalg.norm(gap, axis=0)
        close = np.flatnonzero(distance < allowed)
        if not len(close):
            return None
        best = close[distance[close].argmin()]
        return cells[best], reference[:, best]

    def _feet_on_chords(self, x: np.ndarray, cells: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Project on boundary facets that stand for a curve through x; give cells, feet and distances."""
        sides, owners = self._boundary_facets_around(cells)
        local = np.array(self._mesh.refdom.facets)[sides].T
        nodes = self._space.cell_nodes(owners) - x[:, None, None]
        corners = np.take_along_axis(nodes, local[None], axis=1)
        along = corners[:, 1] - corners[:, 0]
        across = corners[:, -1] - corners[:, 0]
        normals = np.array([along[1], -along[0]]) if self._dim == 2 else np.cross(along, across, axis=0)
        outwards = np.sign((normals * (corners[:, 0] - nodes.mean(axis=1))).sum(axis=0))
        normals *= outwards / np.linalg.norm(normals, axis=0)
        height = -(normals * corners[:, 0]).sum(axis=0)

        numbers = self._mesh.t[local, owners]
        near = np.flatnonzero(np.isin(owners, cells) & (height > 0))
        touching = (numbers[:, None, near, None] == numbers[None, :, None, :]).any(axis=(0, 1))
        cosines = normals[:, near].T @ normals
        bends = np.where(touching & (cosines > _COSINE_OF_CORNER), np.arccos(np.clip(cosines, -1, 1)), 0)
        length = np.linalg.norm(corners - np.roll(corners, 1, axis=1), axis=0).max(axis=0)
        # An arc rises above its chord by length * bend / 8; a cap above a triangle by about twice that.
        sag = length[near] * bends.max(axis=1, initial=0) / (6 if self._dim == 2 else 3)
        near = near[height[near] < sag]
        return owners[near], x[:, None] - height[near] * normals[:, near], height[near]

    def _boundary_facets_around(self, cells: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """List the boundary facets that touch these cells, as a local facet number and a cell each."""
        t = self._mesh.t
        is_marked = np.zeros(self._mesh.doflocs.shape[1], dtype=bool)
        is_marked[t[:, cells]] = True
        patch = np.flatnonzero(is_marked[t].any(axis=0))
        facets = np.hstack([t[local][:, patch] for local in self._mesh.refdom.facets])
        _, first, last = number_sets(facets)
        lone = first[first == last]
        # The patch's own rim is lone too, but has no marked vertex.
        side, cell = np.divmod(lone[is_marked[facets[:, lone]].any(axis=0)], len(patch))
        return side, patch[cell]

    def _invert(self, nodes: np.ndarray, start: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Find where cells (dim, nodes, cells) come nearest to the origin: reference points and gaps."""
        reference = np.broadcast_to(start, (self._dim, nodes.shape[2])).copy()
        scaled = nodes / np.ptp(nodes, axis=1, keepdims=True)
        active = np.arange(nodes.shape[2])
        for _ in range(1 if self._mesh.affine else _NEWTON_STEPS):
            if not len(active):
                break
            values, gradients = shape_functions(self._geometry, reference[:, active])
            residual = np.einsum("cn,inc->ci", values, scaled[:, :, active])
            jacobian = np.einsum("jcn,inc->cij", gradients, scaled[:, :, active])
            jacobian[np.linalg.det(jacobian) == 0] = np.eye(self._dim)
            step = np.linalg.solve(jacobian, residual[..., None])[..., 0].T
            moved = np.clip(reference[:, active] - step, -0.25, 1.25)
            unsettled = np.abs(moved - reference[:, active]).max(axis=0) > 1e-11
            reference[:, active] = moved
            active = active[unsettled]
        reference = np.clip(reference, 0, 1)
        if self._corners == self._dim + 1:
            reference /= np.maximum(reference.sum(axis=0), 1)
        values, _ = shape_functions(self._geometry, reference)
        return reference, np.einsum("cn,inc->ic", values, nodes)

    def _outside(self, x: np.ndarray) -> ValueError:
        points = self._mesh.doflocs
        nearest = points[:, np.hypot.reduce(np.abs(points - x[:, None]), axis=0).argmin()]
        return ValueError(
            f"The point {_written(x)} lies outside the mesh, which spans {_written(points.min(axis=1))} to "
            f"{_written(points.max(axis=1))}. The nearest node is at {_written(nearest)}. "
            "Check the coordinates and their units."
        )


def _written(x: np.ndarray) -> str:
    return written(x, digits=9)
