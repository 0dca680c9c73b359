"""Cut what can be seen of a mesh into straight pieces, fine enough to show the polynomials on it."""

import numpy as np
from scipy.sparse import coo_array

from fempar.meshes.shape_functions import shape_functions
from fempar.meshes.topology import prime_facets
from fempar.spaces.lattices import lattice
from fempar.spaces.space import Space

_PIECES = {1: 2_000, 2: 40_000, 3: 60_000}  # about as many as a picture can tell apart
_MOST_PARTS = 64


class Samples:
    """Points on the cells of a 1D or 2D mesh, or on the surface of a 3D one, in one patch for each.

    Attributes
    ----------
    points
        The coordinates (patches, points of a patch, dim).
    pieces
        The segments or triangles of one patch.
    cells
        The cell that each patch belongs to.
    """

    def __init__(self, space: Space) -> None:
        mesh, dim = space.mesh, space.mesh.refdom.dim()
        self._space = space
        self._is_curved = len(mesh.elem.doflocs) > len(mesh.t)
        sides = _outer_sides(space) if dim == 3 else [(None, np.arange(mesh.nelements))]
        self.cells = np.concatenate([cells for _, cells in sides])
        corners = len(mesh.refdom.facets[0]) if dim == 3 else len(mesh.t)
        flat, self.pieces = lattice(corners, self._parts(dim, corners))
        self._corner_weights = _corner_weights(flat, corners)
        self._groups = [
            (flat if local is None else mesh.refdom.p[:, local] @ self._corner_weights.T, local, cells)
            for local, cells in sides
        ]
        self.points = np.concatenate([space.map(reference, cells).T for reference, _, cells in self._groups])
        self._shapes = [shape_functions(space.element, reference)[0] for reference, _, _ in self._groups]

    @property
    def simplices(self) -> np.ndarray:
        """The pieces of all patches, as rows of indices into the flattened points."""
        starts = self.points.shape[1] * np.arange(len(self.points))
        return (starts[:, None, None] + self.pieces).reshape(-1, self.pieces.shape[1])

    def values(self, state: np.ndarray) -> np.ndarray:
        """Evaluate a state at the points (patches, points of a patch)."""
        groups = zip(self._shapes, self._groups, strict=True)
        return np.concatenate(
            [(shapes @ state[self._space.cell_dofs[:, cells]]).T for shapes, (*_, cells) in groups]
        )

    def normals(self, cosine_of_edge: float) -> np.ndarray:
        """Find outward normals at the points, blended between patches that meet at less than an edge."""
        x = self.points - self.points[:, :1]
        first, second, third = (x[:, corner] for corner in self.pieces.T)
        of_pieces = _unit(np.cross(second - first, third - first))
        centre = self._space.element.doflocs.mean(axis=0)[:, None]
        outwards = self.points.mean(axis=1) - self._space.map(centre, self.cells)[:, 0].T
        of_pieces *= np.sign(np.einsum("pki,pi->p", of_pieces, outwards))[:, None, None]
        if self._is_curved:
            normals = np.zeros_like(x)
            for corner in self.pieces.T:
                np.add.at(normals.swapaxes(0, 1), corner, of_pieces.swapaxes(0, 1))
            return _unit(normals)
        t = self._space.mesh.t
        vertices = np.concatenate([t[local][:, cells].T for _, local, cells in self._groups])
        at_corners = _blended(_unit(of_pieces.sum(axis=1)), vertices, cosine_of_edge)
        return _unit(self._corner_weights @ at_corners)

    def _parts(self, dim: int, corners: int) -> int:
        """Choose into how many parts to cut an edge."""
        degree = max(self._space.degree, 2 if self._is_curved else 1)
        # In 2D matplotlib blends colours, not values, so even a linear triangle needs cutting.
        if degree == 1 and dim != 2 and corners < 4:
            return 1
        affordable = (_PIECES[dim] / len(self.cells)) ** (1 / min(dim, 2))
        return degree * int(np.clip(affordable, degree, _MOST_PARTS) / degree)


def outline(space: Space) -> np.ndarray:
    """Trace the boundary of a 2D mesh, as lines (facets, points, 2)."""
    along = np.linspace(0, 1, 9)
    ends = space.mesh.refdom.p
    lines = [space.map(ends[:, local] @ [1 - along, along], cells).T for local, cells in _outer_sides(space)]
    return np.concatenate(lines)


def _outer_sides(space: Space) -> list[tuple[list[int] | None, np.ndarray]]:
    """For each facet of the reference cell, list its corners and the cells where it is on the boundary."""
    mesh = space.mesh
    prime_facets(mesh)
    is_outer = mesh.f2t[1] == -1
    if mesh.elem.nodal_dofs == 0:  # a periodic mesh has no boundary at its seams, but they can be seen
        middles = space.map(mesh.refdom.p[:, mesh.refdom.facets].mean(axis=2), slice(None))
        from_one_side = np.empty((len(middles), mesh.nfacets))
        from_one_side[:, mesh.t2f] = middles
        apart = np.abs(from_one_side[:, mesh.t2f] - middles).max(axis=0) > 1e-9 * np.ptp(middles)
        is_outer[mesh.t2f[apart]] = True
    return [
        (local, np.flatnonzero(is_outer[row]))
        for local, row in zip(mesh.refdom.facets, mesh.t2f, strict=True)
    ]


def _corner_weights(flat: np.ndarray, corners: int) -> np.ndarray:
    """Weigh the corners, in cyclic order, at reference points (dim, n) of a line, triangle or square."""
    if corners < 4:
        return np.vstack([1 - flat.sum(axis=0), flat]).T
    a, b = flat
    return np.column_stack([(1 - a) * (1 - b), a * (1 - b), a * b, (1 - a) * b])


def _blended(normals: np.ndarray, vertices: np.ndarray, cosine: float) -> np.ndarray:
    """Average at each corner of each face the normals of the faces there that are nearly parallel to it."""
    corner = np.arange(vertices.size)
    face = corner // vertices.shape[1]
    ones = np.ones(vertices.size)
    pairs = (
        coo_array((ones, (corner, vertices.ravel()))) @ coo_array((ones, (vertices.ravel(), face)))
    ).tocoo()
    is_smooth = (normals[face[pairs.row]] * normals[pairs.col]).sum(axis=1) > cosine
    total = coo_array((is_smooth.astype(float), (pairs.row, pairs.col)), shape=pairs.shape) @ normals
    return _unit(total).reshape(*vertices.shape, 3)


def _unit(vectors: np.ndarray) -> np.ndarray:
    length = np.linalg.norm(vectors, axis=-1, keepdims=True)
    return vectors / np.where(length > 0, length, 1)
