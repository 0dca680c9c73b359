"""VTK's list of cells, which its legacy files, its XML files and XDMF have in common."""

from typing import NamedTuple

import numpy as np

from fempar.meshes.raw import Block, MeshError, RawMesh, damaged, rows_by_label, whole_numbers
from fempar.meshes.readers.labels import CellData, select, with_groups

_TYPES = {
    "vertex": [1, 2],
    "line": [3, 21, 35, 68],
    "triangle": [5, 22, 34, 69],
    "quad": [8, 9, 23, 28, 70],
    "tetra": [10, 24, 71],
    "hexahedron": [11, 12, 25, 29, 72],
    "wedge": [13, 26, 32, 73],
    "pyramid": [14, 27],
}
_SHAPES = {code: shape for shape, codes in _TYPES.items() for code in codes}
_EMPTY, POLYLINE, POLYGON, _PIXEL, _VOXEL = 0, 4, 7, 8, 11


class Cells(NamedTuple):
    """Cell ``i`` has the VTK type ``types[i]`` and the nodes ``nodes[starts[i]:starts[i] + sizes[i]]``."""

    types: np.ndarray
    starts: np.ndarray
    sizes: np.ndarray
    nodes: np.ndarray


class Piece(NamedTuple):
    """Cells with their points and data."""

    points: np.ndarray
    cells: Cells
    data: CellData


def join_pieces(pieces: list[Piece]) -> RawMesh:
    """Make one mesh of the pieces, joined where their points coincide."""
    if not pieces:
        raise MeshError("it holds no unstructured mesh")
    clouds: list[np.ndarray] = []
    labelled = []
    for points, cells, data in pieces:
        same = (i for i, cloud in enumerate(clouds) if np.array_equal(cloud, points))
        index = next(same, len(clouds))
        clouds[index : index + 1] = [points]
        for block, rows in _blocks(cells, len(points)):
            block.nodes += sum(map(len, clouds[:index]))
            labelled.append((block, select(data, rows, len(cells.types))))
    points = np.vstack(clouds)
    if len(clouds) > 1:
        points, row = np.unique(points, axis=0, return_inverse=True)
        for block, _ in labelled:
            block.nodes = row.ravel()[block.nodes]
    notes: list[str] = []
    return RawMesh(points, with_groups(labelled, notes), notes=notes)


def record_starts(lengths: np.ndarray) -> np.ndarray:
    """Find the records in a flat list, given the length that a record would have at each position."""
    size = len(lengths)
    if size == 0:
        return np.zeros(0, dtype=int)
    if lengths[0] > 0 and size % lengths[0] == 0 and (lengths[:: lengths[0]] == lengths[0]).all():
        return np.arange(0, size, lengths[0])
    # Pointer doubling: each pass finds as many records as are already known.
    jump = np.append(np.minimum(np.arange(size) + np.clip(lengths, 1, size), size), size)
    starts = np.zeros(1, dtype=int)
    while starts[-1] < size:
        starts = np.concatenate([starts, jump[starts]])
        jump = jump[jump]
    starts = starts[starts < size]
    if lengths[starts].min() < 1 or starts[-1] + lengths[starts[-1]] != size:
        raise damaged("its list of cells does not add up")
    return starts


def _blocks(cells: Cells, point_count: int) -> list[tuple[Block, np.ndarray]]:
    types, starts, sizes, nodes = map(whole_numbers, cells)
    if len(types) != len(starts) or (sizes < 0).any() or (starts + sizes > len(nodes)).any():
        raise damaged("its list of cells does not add up")
    blocks = []
    for code, of_type in rows_by_label(types).items():
        if code == _EMPTY:
            continue
        for size, subset in rows_by_label(sizes[of_type]).items():
            rows = of_type[subset]
            table = nodes[starts[rows, None] + np.arange(size)]
            if table.size and not 0 <= table.min() <= table.max() < point_count:
                raise damaged("it refers to nodes that it does not define")
            if code in (_PIXEL, _VOXEL):
                table = table[:, [0, 1, 3, 2, 4, 5, 7, 6][:size]]
            blocks.append((Block(_shape(code, size), table), rows))
    return blocks


def _shape(code: int, size: int) -> str:
    shape = {(POLYLINE, 2): "line", (POLYGON, 3): "triangle", (POLYGON, 4): "quad"}.get((code, size))
    if shape is None and code not in _SHAPES:
        kind = {POLYLINE: "polylines", 6: "strips", POLYGON: "polygons", 42: "polyhedra"}.get(code, "cells")
        raise MeshError(
            f"it holds {kind} of VTK type {code}, which are not supported; "
            "turn them into simplices (in ParaView: the Tetrahedralize filter)"
        )
    return shape or _SHAPES[code]
