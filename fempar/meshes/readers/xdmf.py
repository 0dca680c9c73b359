"""XDMF 2 and 3, with data in the XML, in HDF5 or in raw binary files.

meshio reads only files with exactly one grid, which leaves out time series and FEniCS's mesh tags.
"""

import re
from collections.abc import Iterator
from xml.etree import ElementTree
from xml.etree.ElementTree import Element

import numpy as np

from fempar.meshes.raw import MeshError, RawMesh, damaged, whole_numbers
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
    file = _File(source, root)
    return join_pieces([file.piece(grid) for domain in root.iter("Domain") for grid in _grids(domain)])


def _grids(parent: Element) -> Iterator[Element]:
    children = parent.findall("Grid")
    for grid in children[:1] if parent.get("CollectionType", "").lower() == "temporal" else children:
        if grid.find("Grid") is not None:
            yield from _grids(grid)
        elif len(grid) and grid.get("GridType", "Uniform").lower() == "uniform":
            yield grid


class _File:
    def __init__(self, source: Source, root: Element) -> None:
        self.source = source
        self.document = Element("document")  # absolute paths start above the root
        self.document.append(root)

    def piece(self, grid: Element) -> Piece:
        data = {
            attribute.get("Name", ""): self._values(items[0])
            for attribute in grid.iterfind("Attribute")
            if attribute.get("Center", "").lower() == "cell"
            and attribute.get("AttributeType", "Scalar").lower() == "scalar"
            and len(items := attribute.findall("DataItem")) == 1
            and items[0].get("ItemType", "Uniform").lower() == "uniform"
        }
        cells = self._cells(self._part(grid, "Topology"))
        return Piece(self._points(self._part(grid, "Geometry")), cells, data)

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
        if len(everywhere := self.document.findall(f".//{tag}")) == 1:
            return self._resolved(everywhere[0])
        raise damaged(f"a grid has no {tag}")

    def _find(self, path: str) -> list[Element]:
        return self.document.findall("." + path.strip())

    def _resolved(self, element: Element) -> Element:
        reference = element.get("Reference")
        if reference is None:
            return element
        found = self._find((element.text or "") if reference == "XML" else reference)
        if not found:
            raise damaged(f"a reference to a {element.tag} leads nowhere")
        return self._resolved(found[0])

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

    def _values(self, item: Element) -> np.ndarray:
        item = self._resolved(item)
        if item.get("ItemType", "Uniform").lower() != "uniform":
            raise MeshError(f"data items of type {item.get('ItemType')} are not supported; save it as .vtu")
        text, form = (item.text or "").strip(), item.get("Format", "XML").upper()
        if form == "HDF":
            import h5py

            name, _, dataset = text.rpartition(":")
            with h5py.File(self.source.sibling(name.strip()), "r") as file:
                return np.asarray(file[dataset.strip()])
        kind = (item.get("NumberType") or item.get("DataType") or "Float").lower()
        if form == "BINARY":
            code = {"float": "f", "int": "i", "char": "i"}.get(kind, "u")
            size = "1" if "char" in kind else item.get("Precision", "4")
            order = ">" if item.get("Endian", "").lower() == "big" else "<"
            values = np.fromfile(
                self.source.sibling(text), order + code + size, offset=int(item.get("Seek", 0))
            )
        else:
            values = parse_numbers(text.encode(), float if kind == "float" else int)
        shape = [int(length) for length in item.get("Dimensions", "").split()] or [len(values)]
        return (values[: np.prod(shape)] if form == "BINARY" else values).reshape(shape)


def _mixed_cells(values: np.ndarray) -> Cells:
    vtk_type, size = np.zeros(64, dtype=int), np.full(64, -1)
    for _, code, vtk, nodes in _TOPOLOGIES:
        vtk_type[code], size[code] = vtk, nodes
    codes = np.clip(values, 0, 63)
    is_counted = size[codes] == 0
    sizes = np.where(is_counted, np.roll(values, -1), size[codes])
    starts = record_starts(1 + is_counted + sizes)
    return Cells(vtk_type[codes[starts]], starts + 1 + is_counted[starts], sizes[starts], values)
