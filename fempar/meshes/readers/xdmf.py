"""XDMF 2 and 3, with data in the XML, in HDF5 or in raw binary files.

meshio reads only files with exactly one grid, which leaves out time series and FEniCS's mesh tags.
"""

import math
import re
from collections.abc import Iterator
from contextlib import ExitStack
from pathlib import Path
from typing import Any, NamedTuple
from xml.etree import ElementTree
from xml.etree.ElementTree import Element

import numpy as np

from fempar.meshes.limits import MOST_NESTING, too_large
from fempar.meshes.raw import MeshError, RawMesh, damaged, whole_numbers
from fempar.meshes.readers.datasets import reserve
from fempar.meshes.readers.numbers import parse_numbers
from fempar.meshes.readers.source import Source
from fempar.meshes.readers.vtk_cells import Cells, Piece, join_pieces, record_starts

# The names of each topology, its code in mixed lists, its VTK type, and its nodes (0: a count precedes).
_TOPOLOGIES = [
    ("polyvertex", 1, 2, 0),
    ("polyline", 2, 4, 0),
    ("polygon", 3, 7, 0),
    ("triangle", 4, 5, 3),
    ("quadrilateral", 5, 9, 4),
    ("tetrahedron", 6, 10, 4),
    ("pyramid", 7, 14, 5),
    ("wedge", 8, 13, 6),
    ("hexahedron", 9, 12, 8),
    ("edge_3", 34, 21, 3),
    ("quadrilateral_9 quad_9", 35, 28, 9),
    ("triangle_6 tri_6", 36, 22, 6),
    ("quadrilateral_8 quad_8", 37, 23, 8),
    ("tetrahedron_10 tet_10", 38, 24, 10),
    ("pyramid_13", 39, 27, 13),
    ("wedge_15", 40, 26, 15),
    ("wedge_18", 41, 32, 18),
    ("hexahedron_20 hex_20", 48, 25, 20),
    ("hexahedron_27 hex_27", 50, 29, 27),
]
_BY_NAME = {name: (vtk, size) for names, _, vtk, size in _TOPOLOGIES for name in names.split()}


def read(source: Source) -> RawMesh:
    """Read all grids of an XDMF file, and of a time series the first; integer cell data become groups."""
    root = ElementTree.fromstring(source.text.lstrip())
    with ExitStack() as stack:
        file = _File(source, root, stack)
        # Room is taken for all grids before any is read: they may refer to the same data over and over.
        grids = [file.reserved(grid) for domain in root.iter("Domain") for grid in _grids(domain)]
        pieces = [file.piece(grid) for grid in grids]
    return join_pieces(pieces)


def _grids(parent: Element) -> Iterator[Element]:
    children = parent.findall("Grid")
    for grid in children[:1] if parent.get("CollectionType", "").lower() == "temporal" else children:
        if grid.find("Grid") is not None:
            yield from _grids(grid)
        elif len(grid) and grid.get("GridType", "Uniform").lower() == "uniform":
            yield grid


class _Grid(NamedTuple):
    geometry: Element
    topology: Element
    data: dict[str, Element]


class _File:
    def __init__(self, source: Source, root: Element, stack: ExitStack) -> None:
        self.source = source
        self.document = Element("document")  # absolute paths start above the root
        self.document.append(root)
        self._stack = stack
        self._heavy_files: dict[Path, Any] = {}
        self._found: dict[str, list[Element]] = {}
        self._geometries: dict[tuple[Any, ...], Element] = {}
        self._clouds: dict[Element, np.ndarray] = {}

    def reserved(self, grid: Element) -> _Grid:
        """Find the parts of a grid, and take room for their data. Grids may share points at no cost."""
        data = {
            attribute.get("Name", ""): items[0]
            for attribute in grid.iterfind("Attribute")
            if attribute.get("Center", "").lower() == "cell"
            and attribute.get("AttributeType", "Scalar").lower() == "scalar"
            and len(items := attribute.findall("DataItem")) == 1
            and items[0].get("ItemType", "Uniform").lower() == "uniform"
        }
        topology, geometry = self._part(grid, "Topology"), self._part(grid, "Geometry")
        items = [*data.values(), *topology.iterfind("DataItem")]
        coordinates = [self._resolved(item) for item in geometry.iterfind("DataItem")]
        content = (*geometry.items(), *((item.text, *item.items()) for item in coordinates))
        if content not in self._geometries:
            self._geometries[content] = geometry
            items += coordinates
        for item in items:
            self._reserve(self._resolved(item))
        return _Grid(self._geometries[content], topology, data)

    def piece(self, grid: _Grid) -> Piece:
        data = {name: self._values(item) for name, item in grid.data.items()}
        cells = self._cells(grid.topology)
        if grid.geometry not in self._clouds:
            self._clouds[grid.geometry] = self._points(grid.geometry)
        return Piece(self._clouds[grid.geometry], cells, data)

    def _part(self, grid: Element, tag: str) -> Element:
        """Find a grid's topology or geometry, which it may borrow from another grid."""
        if (own := grid.find(tag)) is not None:
            return self._resolved(own)
        for include in grid.iterfind("{*}include"):
            if pointer := re.fullmatch(r"xpointer\((.*)\)", include.get("xpointer", "").strip()):
                # ElementTree knows no axes such as "self::", so a choice of tags is made here.
                path = re.sub(r"\*\[self::.*\]$", "*", pointer[1])
                if found := [element for element in self._find(path) if element.tag == tag]:
                    return self._resolved(found[0])
        if len(everywhere := self._find(f"//{tag}")) == 1:
            return self._resolved(everywhere[0])
        raise damaged(f"a grid has no {tag}")

    def _find(self, path: str) -> list[Element]:
        if path not in self._found:
            self._found[path] = self.document.findall("." + path.strip())
        return self._found[path]

    def _resolved(self, element: Element) -> Element:
        for _ in range(MOST_NESTING + 1):
            if (reference := element.get("Reference")) is None:
                return element
            found = self._find((element.text or "") if reference == "XML" else reference)
            if not found:
                raise damaged(f"a reference to a {element.tag} leads nowhere")
            element = found[0]
        raise too_large(
            f"its references lead on beyond the limit of {MOST_NESTING} steps, or in a circle",
            "let each refer to the data directly",
        )

    def _points(self, geometry: Element) -> np.ndarray:
        kind = (geometry.get("GeometryType") or geometry.get("Type") or "XYZ").upper()
        arrays = [self._values(item) for item in geometry.iterfind("DataItem")]
        if kind in ("X", "XY", "XYZ"):
            return arrays[0].reshape(-1, len(kind))
        if kind in ("X_Y", "X_Y_Z"):
            return np.column_stack([array.ravel() for array in arrays])
        raise MeshError(f"the geometry type {kind} is not supported; export an unstructured grid")

    def _cells(self, topology: Element) -> Cells:
        kind = (topology.get("TopologyType") or topology.get("Type") or "").lower()
        if kind != "mixed" and kind not in _BY_NAME:
            raise MeshError(f"the topology {kind!r} is not supported; export an unstructured grid")
        (item,) = topology.findall("DataItem")
        table = whole_numbers(self._values(item))
        base = int(topology.get("BaseOffset", 0))
        if kind == "mixed":
            cells = _mixed_cells(table.ravel())
            return cells._replace(nodes=cells.nodes - base)
        code, size = _BY_NAME[kind]
        size = size or int(topology.get("NodesPerElement") or (table.shape[1] if table.ndim > 1 else 1))
        count = len(table.reshape(-1, size))
        return Cells(
            np.full(count, code), size * np.arange(count), np.full(count, size), table.ravel() - base
        )

    def _reserve(self, item: Element) -> None:
        if item.get("ItemType", "Uniform").lower() != "uniform":
            raise MeshError(f"data items of type {item.get('ItemType')} are not supported; save it as .vtu")
        allowance, form = self.source.allowance, item.get("Format", "XML").upper()
        if form == "HDF":
            dataset = self._dataset(item)
            for path in _storage(dataset):
                allowance.add_file(path)
            allowance.content.spend(dataset.id.get_storage_size())
            reserve(dataset, allowance)
        elif form == "BINARY":
            path, dtype, count = self._binary(item)
            allowance.add_file(path)
            allowance.content.spend(count * dtype.itemsize)
        else:
            allowance.content.spend(len(item.text or ""))

    def _values(self, item: Element) -> np.ndarray:
        item = self._resolved(item)
        form = item.get("Format", "XML").upper()
        if form == "HDF":
            return np.asarray(self._dataset(item))
        if form == "BINARY":
            values = np.fromfile(*self._binary(item), offset=int(item.get("Seek", 0)))
        else:
            values = parse_numbers((item.text or "").encode(), float if _kind(item) == "float" else int)
        return values.reshape(_shape(item) or -1)

    def _dataset(self, item: Element) -> Any:
        import h5py

        name, _, dataset = (item.text or "").rpartition(":")
        if (path := self.source.sibling(name.strip())) not in self._heavy_files:
            self._stack.close()  # one is open at a time, as there may be thousands
            self._heavy_files = {path: self._stack.enter_context(h5py.File(path, "r"))}
        return self._heavy_files[path][dataset.strip()]

    def _binary(self, item: Element) -> tuple[Path, np.dtype, int]:
        """Return an item's file, its type, and the number of its values that the file can hold."""
        path, kind = self.source.sibling((item.text or "").strip()), _kind(item)
        code = {"float": "f", "int": "i", "char": "i"}.get(kind, "u")
        size = "1" if "char" in kind else item.get("Precision", "4")
        dtype = np.dtype((">" if item.get("Endian", "").lower() == "big" else "<") + code + size)
        held, shape = path.stat().st_size // dtype.itemsize, _shape(item)
        return path, dtype, min(held, abs(math.prod(shape))) if shape else held


def _kind(item: Element) -> str:
    return (item.get("NumberType") or item.get("DataType") or "Float").lower()


def _shape(item: Element) -> list[int]:
    return [int(length) for length in item.get("Dimensions", "").split()]


def _storage(dataset: Any) -> list[Path]:
    """List the files that hold an HDF5 array: a virtual one is put together from others."""
    own = Path(dataset.file.filename)
    parts = [own.parent / part.file_name for part in dataset.virtual_sources()] if dataset.is_virtual else []
    return [own, *filter(Path.is_file, parts)]


def _mixed_cells(values: np.ndarray) -> Cells:
    vtk_type, size = np.zeros(64, dtype=int), np.full(64, -1)
    for _, code, vtk, nodes in _TOPOLOGIES:
        vtk_type[code], size[code] = vtk, nodes
    codes = np.clip(values, 0, 63)
    is_counted = size[codes] == 0
    sizes = np.where(is_counted, np.roll(values, -1), size[codes])
    starts = record_starts(1 + is_counted + sizes)
    return Cells(vtk_type[codes[starts]], starts + 1 + is_counted[starts], sizes[starts], values)
