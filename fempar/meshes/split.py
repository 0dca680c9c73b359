"""Split cells of any shape into simplices that conform across shared faces.

Each quadrilateral face is cut along the diagonal from its lowest-numbered corner, on which both of its
cells agree. A solid is the cone from its own lowest-numbered corner over those triangles.
"""

import numpy as np
from skfem import Mesh

from fempar.meshes.curved import HEX_CORNERS
from fempar.meshes.raw import Block
from fempar.meshes.shapes import SHAPES
from fempar.meshes.subdivision import Subdivision, linear_element
from fempar.meshes.topology import label_bodies
from fempar.messages import written

SIMPLICES = ("vertex", "line", "triangle", "tetra")


def split_block(block: Block, points: np.ndarray) -> Block:
    """Return the block as first-order simplices, each in the groups of the cell that it came from."""
    if block.shape in SIMPLICES:
        return block
    simplices = _simplices(block.shape, block.corners, points)
    # Faces that touch the apex give flat pieces, and so do the collapsed sides of a degenerate cell.
    is_kept = ~repeats_a_node(simplices)
    is_kept[~is_kept.any(axis=1), 0] = True  # a wholly flat cell stays, to be reported as such
    rows = np.where(is_kept, np.cumsum(is_kept).reshape(is_kept.shape) - 1, -1)
    groups = {name: rows[cells][is_kept[cells]] for name, cells in block.groups.items()}
    return Block(SIMPLICES[block.dim], simplices[is_kept], groups)


def split_cells(mesh: Mesh, twins: np.ndarray) -> Subdivision:
    """Split quadrilaterals or hexahedra. Facets that are twins (2, corners, pairs) get the same diagonal."""
    reference = linear_element(mesh).doflocs.T.astype(np.float32)
    order = np.argsort(label_bodies(twins.reshape(2, -1), mesh.nvertices), kind="stable")
    shape, ring = ("quad", mesh.t) if mesh.dim() == 2 else ("hexahedron", mesh.t[np.argsort(HEX_CORNERS)])
    simplices = order[_simplices(shape, np.argsort(order)[ring.T], mesh.p.T[order])]
    parent, piece = np.nonzero(~repeats_a_node(simplices))
    t = simplices[parent, piece].T
    corners = reference[:, (mesh.t[:, None, parent] == t).argmax(axis=0)]
    volumes, within = (np.linalg.det((x[:, 1:] - x[:, :1]).T) for x in (mesh.p[:, t], corners))
    turns = np.sign(volumes) * np.sign(within)
    if (is_tangled := np.abs(np.bincount(parent, turns)) < np.bincount(parent)).any():
        raise ValueError(
            f"The cell at x = {written(mesh.p[:, mesh.t[:, is_tangled.argmax()]].mean(axis=1))} is so warped "
            "that its simplices would overlap. Use smaller cells there, or mesh the body with simplices."
        )
    for array in (t, corners):  # viewers expect positive volumes
        array[..., :2, volumes < 0] = array[..., 1::-1, volumes < 0]
    return Subdivision(t, parent, corners)


def repeats_a_node(cells: np.ndarray) -> np.ndarray:
    """Tell which cells, with their nodes along the last axis, name a node twice."""
    return (np.diff(np.sort(cells, axis=-1), axis=-1) == 0).any(axis=-1)


def _simplices(shape: str, corners: np.ndarray, points: np.ndarray) -> np.ndarray:
    """Return the pieces (cells, pieces, corners) of cells, of which some are flat."""
    if SHAPES[shape].dim == 2:
        pieces = _halves_in_plane(corners, points) if points.shape[1] == 2 else _halves(corners)
    else:
        apex = corners.min(axis=1)
        faces = [corners[:, face] for face in SHAPES[shape].faces]
        triangles = [half for face in faces for half in (_halves(face) if face.shape[1] == 4 else [face])]
        pieces = [np.column_stack([apex, triangle]) for triangle in triangles]
    return np.stack(pieces, axis=1)


def _halves(quads: np.ndarray, turn: np.ndarray | int = 0) -> list[np.ndarray]:
    """Cut along the diagonal from the lowest corner, or along the other one where `turn` is 1."""
    start = quads.argmin(axis=1) + turn
    quads = np.take_along_axis(quads, (start[:, None] + np.arange(4)) % 4, axis=1)
    return [quads[:, [0, 1, 2]], quads[:, [0, 2, 3]]]


def _halves_in_plane(quads: np.ndarray, points: np.ndarray) -> list[np.ndarray]:
    """In 2D no neighbour shares the diagonal, so avoid one that makes a sliver or leaves the cell."""

    def area_product(turn: int) -> np.ndarray:
        sides = [points[half[:, 1:]] - points[half[:, :1]] for half in _halves(quads, turn)]
        return np.linalg.det(sides[0]) * np.linalg.det(sides[1])

    return _halves(quads, (area_product(1) > 1.5 * area_product(0)).astype(int))
