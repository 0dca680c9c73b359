"""Exodus II, in classic netCDF or in HDF5.

meshio drops side sets and the names of blocks, and needs the netCDF4 package.
"""

import io
import re
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from fempar.meshes.limits import Allowance
from fempar.meshes.raw import Block, MeshError, RawMesh, damaged, merge_groups, rows_by_label
from fempar.meshes.readers.datasets import reserve
from fempar.meshes.readers.source import Source, decode
from fempar.meshes.shapes import SHAPES, corner_lists, layout

_SHAPES = {
    **{"SPH": "vertex", "CIR": "vertex", "BAR": "line", "BEA": "line", "TRU": "line", "EDG": "line"},
    **{"ROD": "line", "TRI": "triangle", "QUA": "quad", "SHE": "quad"},
    **{"TET": "tetra", "PYR": "pyramid", "WED": "wedge", "HEX": "hexahedron"},
}
_SIDES = {
    **{name: shape.faces for name, shape in SHAPES.items()},
    "tetra": corner_lists("013 123 032 021"),
    "pyramid": corner_lists("014 124 234 304 0321"),
    "wedge": corner_lists("0143 1254 0352 021 345"),
    "hexahedron": corner_lists("0154 1265 2376 0473 0321 4567"),
}
_LAYOUT = layout(
    wedge="01 12 20 03 14 25 34 45 53 0143 1254 2035",
    hexahedron="01 12 23 30 04 15 26 37 45 56 67 74 01234567 0123 4567 0374 1265 0154 3267",
)
_MESH_VARIABLES = re.compile(r"coord[xyz]?|connect\d+|(eb|ns|ss)_(names|prop1)|(node_ns|elem_ss|side_ss)\d+")

Variables = dict[str, np.ndarray]


def read(source: Source) -> RawMesh:
    """Read an Exodus file: blocks become regions; side sets and node sets become boundaries."""
    variables, types = _load(source.data, source.allowance)
    axes = [variables[name] for name in ("coordx", "coordy", "coordz") if name in variables]
    if not axes and "coord" not in variables:
        raise MeshError("it holds no Exodus coordinates")
    points = np.column_stack(axes) if axes else variables["coord"].T

    blocks, sides_of = [], []
    for index, name in _members(variables, "connect", "eb").items():
        kind, nodes = types[f"connect{index}"].upper(), variables[f"connect{index}"].astype(np.int64) - 1
        if kind[:3] not in _SHAPES:
            raise MeshError(f"its elements of type {kind} are not supported; split them into simplices")
        shape = _SHAPES[kind[:3]]
        if kind.startswith("SHE") and nodes.shape[1] in (2, 3, 6):
            shape = "line" if points.shape[1] == 2 else "triangle"
        blocks.append(Block.named(shape, nodes, [name]))
        # A shell's first two sides are its faces; its edges follow.
        is_shell = "SHE" in kind or (shape == "triangle" and points.shape[1] == 3)
        sides_of.append((tuple(range(SHAPES[shape].corners)),) * 2 * is_shell + _SIDES[shape])

    starts = np.cumsum([0] + [len(block.nodes) for block in blocks])
    side_sets = _members(variables, "elem_ss", "ss")
    sides = []
    for index, name in side_sets.items():
        cells, numbers = variables[f"elem_ss{index}"].astype(np.int64) - 1, variables[f"side_ss{index}"]
        for owner, of_block in rows_by_label(np.searchsorted(starts, cells, side="right") - 1).items():
            for side, subset in rows_by_label(numbers[of_block]).items():
                if not (0 <= owner < len(blocks) and 1 <= side <= len(sides_of[owner])):
                    raise damaged(f"the side set {name!r} names a side that does not exist")
                rows = cells[of_block[subset]] - starts[owner]
                sides.append(blocks[owner].side(name, rows, sides_of[owner][side - 1]))

    # Node sets are numbered apart from side sets, so the same number may mean another place.
    node_sets = merge_groups(
        (
            f"nodeset {name}" if name.isdigit() and name in side_sets.values() else name,
            variables[f"node_ns{index}"].astype(np.int64) - 1,
        )
        for index, name in _members(variables, "node_ns", "ns").items()
    )
    return RawMesh(points, blocks + sides, node_sets, _LAYOUT)


def _members(variables: Variables, prefix: str, kind: str) -> dict[int, str]:
    """Name the blocks or sets that have data, by their index in the file."""
    names, numbers = variables.get(f"{kind}_names"), variables.get(f"{kind}_prop1")
    members = {}
    for index in sorted(int(key.removeprefix(prefix)) for key in variables if key.startswith(prefix)):
        name = "" if names is None else _text(names[index - 1].tobytes())
        members[index] = name or str(index if numbers is None else int(numbers[index - 1]))
    return members


def _load(data: bytes, allowance: Allowance) -> tuple[Variables, dict[str, str]]:
    """Return the arrays that describe the mesh, and the element type of each block."""
    if data.startswith((b"CDF\x01", b"CDF\x02")):
        from scipy.io import netcdf_file

        with netcdf_file(_CountedReads(data, allowance), mmap=False) as file:
            arrays = {name: variable.data for name, variable in file.variables.items()}
            return _collect(arrays, lambda name: vars(file.variables[name]), allowance)
    if data.startswith(b"\x89HDF"):
        import h5py

        with h5py.File(io.BytesIO(data), "r") as file:
            return _collect(file, lambda name: file[name].attrs, allowance)
    if not data.startswith(b"CDF\x05"):
        raise MeshError("it does not start as an Exodus file does; check its format and its extension")
    try:
        import netCDF4
    except ImportError:
        raise MeshError("Exodus files in 64-bit data form (CDF-5) need `pip install netCDF4`") from None
    with netCDF4.Dataset("mesh", memory=data) as dataset:
        return _collect(dataset.variables, lambda name: dataset.variables[name].__dict__, allowance)


class _CountedReads(io.BytesIO):
    """SciPy loads all variables as it opens a file, and any number of them may claim the same bytes."""

    def __init__(self, data: bytes, allowance: Allowance) -> None:
        super().__init__(data)
        self._room = allowance.content

    def read(self, size: int | None = -1) -> bytes:
        data = super().read(size)
        self._room.spend(len(data))
        return data


def _collect(
    arrays: Mapping[str, Any], attributes: Callable[[str], Mapping[str, Any]], allowance: Allowance
) -> tuple[Variables, dict[str, str]]:
    wanted = {name: arrays[name] for name in arrays if _MESH_VARIABLES.fullmatch(name)}
    types = {name: _text(attributes(name)["elem_type"]) for name in wanted if name.startswith("connect")}
    for variable in wanted.values():
        reserve(variable, allowance)
    return {name: np.array(variable[:]) for name, variable in wanted.items()}, types


def _text(value: bytes | str) -> str:
    return (value if isinstance(value, str) else decode(value.partition(b"\0")[0])).strip()
