"""Find the cell that holds a point, and the point's reference coordinates in it."""

from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike
from scipy.sparse import csr_array
from scipy.spatial import KDTree

from fempar.meshes.shape_functions import shape_functions
from fempar.meshes.topology import outer_facets
from fempar.meshes.touching.boxes import overlapping
from fempar.meshes.touching.common import greatest
from fempar.meshes.touching.faces import Faces
from fempar.messages import written
from fempar.spaces.space import Space
from fempar.teams.team import ALONE, Team

_CELLS_AT_ONCE = 1 << 16
_NEWTON_STEPS = 25
_FEW = 40  # So many points are sooner compared with every cell than a tree is built.
_NEIGHBOURS = ((1, 2), (3, 4, 5, 6, 7, 8))  # the nearest cells, one of which holds nearly every point
_BESIDE = 24  # cells, about as many as meet in a vertex
# Mesh files keep as few as seven digits, so a corner may miss its nominal position by this fraction.
_FILE_PRECISION = 1e-6
_ROUND_OFF = 1e-8  # of that
# Boundary facets that meet at a smaller angle than this are taken to stand for a curve.
_CORNER = np.radians(40)

Found = tuple[np.ndarray, np.ndarray]  # cells, or -1, and reference coordinates (dim, n)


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
        _, cell, reference = self._one(point)
        return self._space.cell_dofs[:, cell], shape_functions(self._space.element, reference)[0][0]

    def holders(self, point: ArrayLike) -> Found:
        """Return all the cells that hold a point, with the one that `locate` would choose first."""
        x, cell, reference = self._one(point)
        others = np.setdiff1d(self._near(x)[1], cell)
        references, misses = self._misses(x.repeat(len(others), axis=1), others)
        is_held = misses <= _ROUND_OFF
        return np.r_[cell, others[is_held]], np.hstack([reference, references[:, is_held]])

    def locate(self, x: np.ndarray) -> Found:
        """Find a cell for each of the points (dim, n)."""
        cells, reference = np.full(x.shape[1], -1), np.zeros(x.shape)
        for ranks in _NEIGHBOURS if x.shape[1] > _FEW else ():
            nearest = np.full((len(cells), len(ranks)), self._mesh.nelements)
            nearest[cells < 0] = self._tree.query(x[:, cells < 0].T, ranks)[1]
            for candidates in nearest.T:
                open_ = np.flatnonzero((cells < 0) & (candidates < self._mesh.nelements))
                found, misses = self._misses(x[:, open_], candidates[open_])
                held = open_[is_held := misses <= _ROUND_OFF]
                cells[held], reference[:, held] = candidates[held], found[:, is_held]
        for search in (self._within, self._beyond_a_chord):
            if len(open_ := np.flatnonzero(cells < 0)):
                points, candidates, found, misses = search(x[:, open_])
                order = np.lexsort([misses, points])
                best = order[np.diff(points[order], prepend=-1) > 0]
                held = open_[points[best := best[misses[best] <= 1]]]
                cells[held], reference[:, held] = candidates[best], found[:, best]
        return cells, reference

    def within(self, x: np.ndarray, cells: np.ndarray) -> np.ndarray:
        """Return the reference coordinates of points whose cells are known."""
        return self._invert(self._space.cell_nodes(cells) - x[:, None], self._centre)[0]

    def beside(self, x: np.ndarray, among: np.ndarray) -> Found:
        """Find the nearest points within some of the cells, for points within a quarter of a cell of them."""
        ranks = np.arange(min(_BESIDE, len(among))) + 1
        cells = among[KDTree(self._tree.data[among]).query(x.T, ranks)[1]].ravel()
        nodes = self._space.cell_nodes(cells) - x.repeat(len(ranks), axis=1)[:, None]
        reference, gaps = self._invert(nodes, self._centre)
        distances = np.linalg.norm(gaps, axis=0)
        best = distances.reshape(-1, len(ranks)).argmin(axis=1) + len(ranks) * np.arange(x.shape[1])
        is_near = distances[best] <= np.ptp(nodes[..., best], axis=1).max(axis=0) / 4
        return np.where(is_near, cells[best], -1), reference[:, best]

    @cached_property
    def _tree(self) -> KDTree:
        nodes = self._mesh.dofs.element_dofs[: self._corners]
        return KDTree(sum(self._mesh.doflocs.T[row] for row in nodes) / len(nodes), balanced_tree=False)

    def _one(self, point: ArrayLike) -> tuple[np.ndarray, int, np.ndarray]:
        x = self._checked(point)[:, None]
        (cell,), reference = self.locate(x)
        if cell < 0:
            raise self.outside(x[:, 0])
        return x, cell, reference

    def _checked(self, point: ArrayLike) -> np.ndarray:
        example = ("0.5", "(0.5, 0.2)", "(0.5, 0.2, 0.1)")[self._dim - 1]
        try:
            x = np.atleast_1d(np.asarray(point).astype(float, casting="same_kind").squeeze())
        except (TypeError, ValueError):
            raise TypeError(f"point must be real coordinates such as {example}, not {point!r}.") from None
        if x.shape != (self._dim,):
            raise ValueError(
                f"point must be one point in {self._dim}D, such as {example}, but it has the shape "
                f"{np.shape(point)}. For the values at several, use sample; for other answers, ask in turn."
            )
        if not np.isfinite(x).all():
            raise ValueError(f"point must have finite coordinates, not {_written(x)}.")
        return x

    @cached_property
    def _boxes(self) -> tuple[np.ndarray, float, np.ndarray, np.ndarray]:
        """The mesh's origin and size, and in those units each cell's centre and half widths."""
        origin = self._mesh.doflocs.min(axis=1)
        size = float(np.ptp(self._mesh.doflocs, axis=1).max())
        points = ((self._mesh.doflocs - origin[:, None]) / size).astype(np.float32)
        nodes = self._mesh.dofs.element_dofs
        centres = np.empty((self._dim, nodes.shape[1]), np.float32)
        radii = np.empty_like(centres)
        for start in range(0, nodes.shape[1], _CELLS_AT_ONCE):
            cells = slice(start, start + _CELLS_AT_ONCE)
            coordinates = np.take(points, nodes[:, cells], axis=1)
            low, high = coordinates.min(axis=1), coordinates.max(axis=1)
            centres[:, cells], radii[:, cells] = (low + high) / 2, (high - low) / 2
        # A quadratic cell can bulge out of its nodes' box, by at most the Lebesgue constant, which is 2.
        return origin, size, centres, radii * 2 if self._curved else radii

    def _near(self, x: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Pair points with the cells whose box, a little widened, holds them."""
        origin, size, centres, radii = self._boxes
        scaled = np.clip((x - origin[:, None]) / size, -9, 9).astype(np.float32)
        reach = radii * np.float32(1.02) + np.float32(2e-6)  # covers the rounding to float32
        if x.shape[1] > _FEW:
            return overlapping((scaled, scaled), (centres - reach, centres + reach))
        found = []
        for point in scaled.T:
            cells = np.flatnonzero(np.abs(centres[0] - point[0]) <= reach[0])
            found.append(cells[(np.abs(centres[:, cells] - point[:, None]) <= reach[:, cells]).all(axis=0)])
        return np.repeat(np.arange(len(found)), list(map(len, found))), np.concatenate(found)

    def _misses(self, x: np.ndarray, cells: np.ndarray, start: np.ndarray | None = None) -> Found:
        """Return the nearest reference point in each point's cell, and its distance in roundings."""
        nodes = self._space.cell_nodes(cells) - x[:, None]
        extent, magnitude = np.ptp(nodes, axis=1), np.abs(x)
        tolerance = _FILE_PRECISION * extent + np.minimum(_FILE_PRECISION * magnitude, 0.01 * extent)
        reference, gap = self._invert(nodes, self._centre if start is None else start)
        return reference, (np.abs(gap) / (tolerance + 4 * np.spacing(magnitude))).max(axis=0)

    def _within(self, x: np.ndarray) -> tuple[np.ndarray, ...]:
        """Try the cells around each point. Return each trial's point, cell, reference and miss."""
        points, cells = self._near(x)
        if self._curved:
            may_hold = self._may_hold(x[:, points], cells)
            points, cells = points[may_hold], cells[may_hold]
        trials = [(points, cells, *self._misses(x[:, points], cells))]
        # In a strongly curved cell, Newton's method can miss from the centre and still hit from a node.
        if self._curved and (is_open := ~np.isin(points, points[trials[0][3] <= 1])).any():
            points, cells = points[is_open], cells[is_open]
            trials += [
                (points, cells, *self._misses(x[:, points], cells, node[:, None]))
                for node in self._geometry.doflocs
            ]
        return tuple(np.concatenate(part, axis=-1) for part in zip(*trials, strict=True))

    def _may_hold(self, x: np.ndarray, cells: np.ndarray) -> np.ndarray:
        """Rule out curved cells without Newton's method, by the affine map that fits each one best."""
        cells, own = np.unique(cells, return_inverse=True)
        nodes, ideal = self._space.cell_nodes(cells).T, self._geometry.doflocs
        if self._corners == self._dim + 1:
            ideal = np.c_[ideal, 1 - ideal.sum(axis=1)]
        centres, middle = nodes.mean(axis=1), ideal.mean(axis=0)
        inverses = np.linalg.pinv(nodes := nodes - centres[:, None]) @ (ideal - middle)
        # Between the nodes the map errs by at most twice as much as at them.
        margins = 2 * np.abs(nodes @ inverses + middle - ideal).max(axis=1) + 0.02
        fitted = np.einsum("ci,cij->cj", x.T - centres[own], inverses[own]) + middle
        return (np.abs(fitted - 0.5) <= 0.5 + margins[own]).all(axis=1)

    def _beyond_a_chord(self, x: np.ndarray) -> tuple[np.ndarray, ...]:
        """Likewise try the points of a curved boundary that the mesh's approximation of it just misses."""
        if not len(outer_facets(self._mesh)):  # as in an inner part of a distributed mesh
            return np.zeros(0, dtype=int), np.zeros(0, dtype=int), x[:, :0], np.zeros(0)
        faces, sags = self._chords
        reach = sags * (20 if self._curved else 2)
        points, near = overlapping(
            (x, x), (faces.corners.min(axis=1) - reach, faces.corners.max(axis=1) + reach)
        )
        faces, x = faces[near], x[:, points]
        heights = ((x - faces.centres) * faces.normals).sum(axis=0) * (not self._curved)
        reference, gap = self._invert(faces.nodes - (x - heights * faces.normals)[:, None], self._centre)
        distances = np.linalg.norm(gap, axis=0)
        is_over = self._curved | (distances < heights)
        return (
            points,
            faces.cells,
            reference,
            np.where(is_over, np.maximum(distances, heights) / sags[near], np.inf),
        )

    @cached_property
    def _chords(self) -> tuple[Faces, np.ndarray]:
        """The outer faces that stand for a curve, and how far that may lie from them."""
        faces = Faces.of(self._mesh, outer_facets(self._mesh))
        if self._curved:
            straight, _ = shape_functions(faces.straight.element, self._geometry.doflocs.T)
            sags = np.linalg.norm(faces.nodes - straight @ faces.straight.nodes, axis=0).max(axis=0) / 10
        else:
            vertices = faces.vertices(self._mesh)
            incidence = csr_array(
                (np.ones(vertices.size), (np.indices(vertices.shape)[1].ravel(), vertices.ravel()))
            )
            own, other = (incidence @ incidence.T).nonzero()
            bends = np.arccos((faces.normals[:, own] * faces.normals[:, other]).sum(axis=0).clip(-1, 1))
            lengths = np.linalg.norm(faces.corners - np.roll(faces.corners, 1, axis=1), axis=0).max(axis=0)
            # An arc rises above its chord by length * bend / 8; a cap above a triangle by about twice that.
            sags = lengths * greatest(own, bends * (bends < _CORNER)) / (6 if self._dim == 2 else 3)
        return faces[sags > 0], sags[sags > 0]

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

    def outside(self, x: np.ndarray, team: Team = ALONE) -> ValueError:
        """Word the error for a point that no cell holds, in this part or in all those of a team."""

        def nearest_of(points: np.ndarray) -> np.ndarray:
            return points[:, np.hypot.reduce(np.abs(points - x[:, None]), axis=0).argmin()]

        points = self._mesh.doflocs
        nearest = nearest_of(np.transpose(team.gathered(nearest_of(points))))
        return ValueError(
            f"The point {_written(x)} lies outside the mesh, which spans {_written(team.min(points))} to "
            f"{_written(team.max(points))}. The nearest node is at {_written(nearest)}. "
            "Check the coordinates and their units."
        )


def _written(x: np.ndarray) -> str:
    return written(x, digits=9)
