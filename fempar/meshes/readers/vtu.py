"""VTK's XML unstructured grids, ``.vtu`` and ``.pvtu``.

meshio keeps the cells of only the last piece, skips voxels, and fails on quadratic wedges and pyramids, on
current file versions and on much raw appended data.
"""

import base64
import lzma
import re
import zlib
from collections.abc import Callable
from xml.etree import ElementTree

import numpy as np

from fempar.meshes.raw import MeshError, RawMesh, damaged
from fempar.meshes.readers.numbers import BinaryStream, parse_numbers
from fempar.meshes.readers.source import Source, decode
from fempar.meshes.readers.vtk_cells import Cells, Piece, join_pieces

_DECOMPRESSORS: dict[str, Callable[[bytes], bytes]] = {
    "vtkZLibDataCompressor": zlib.decompress,
    "vtkLZMADataCompressor": lzma.decompress,
}


def read(source: Source) -> RawMesh:
    """Read a VTU file, or all those that a PVTU file lists."""
    file = _File(source)
    listed = [piece.attrib["Source"] for piece in file.root.iterfind("PUnstructuredGrid/Piece")]
    files = [_File(Source.open(source.sibling(name))) for name in listed] or [file]
    return join_pieces([piece for file in files for piece in file.pieces()])


class _File:
    def __init__(self, source: Source) -> None:
        xml, self.appended, self.is_raw = source.data, b"", False
        if start := re.search(rb"<AppendedData([^>]*)>\s*_", xml):  # raw bytes are not valid XML
            self.appended, self.is_raw = xml[start.end() :], b"raw" in start[1]
            xml = xml[: start.start()] + b"</VTKFile>"
        self.root = ElementTree.fromstring(decode(xml).lstrip())
        self.byte_order = ">" if self.root.get("byte_order") == "BigEndian" else "<"
        self.size = "u8" if self.root.get("header_type") == "UInt64" else "u4"
        arrays = self.root.iterfind(".//*[@offset]")
        self.offsets = sorted({int(array.attrib["offset"]) for array in arrays})

    def pieces(self) -> list[Piece]:
        pieces = self.root.iterfind("UnstructuredGrid/Piece")
        return [self._piece(piece) for piece in pieces if int(piece.attrib["NumberOfCells"])]

    def _piece(self, piece: ElementTree.Element) -> Piece:
        (coordinates,) = piece.findall("Points/DataArray")
        points = self._array(coordinates).reshape(-1, int(coordinates.get("NumberOfComponents", 3)))
        lists = {array.get("Name", "").lower(): array for array in piece.iterfind("Cells/DataArray")}
        types, ends, nodes = (self._array(lists[name]) for name in ("types", "offsets", "connectivity"))
        if len(points) != int(piece.attrib["NumberOfPoints"]) or len(ends) != int(
            piece.attrib["NumberOfCells"]
        ):
            raise damaged("it holds other numbers of points or cells than it announces")
        sizes = np.diff(ends.astype(np.int64), prepend=0)
        data = {
            array.get("Name", ""): self._array(array)
            for array in piece.iterfind("CellData/DataArray")
            if int(array.get("NumberOfComponents") or 1) == 1 and array.get("type") not in ("String", "Bit")
        }
        return Piece(points, Cells(types, np.cumsum(sizes) - sizes, sizes, nodes), data)

    def _array(self, array: ElementTree.Element) -> np.ndarray:
        dtype = np.dtype(array.attrib["type"].lower()).newbyteorder("<" if self.byte_order == "<" else ">")
        text = "".join([array.text or "", *(child.tail or "" for child in array)]).encode()
        form = array.get("format", "ascii")
        if form == "ascii":
            return parse_numbers(text, float if dtype.kind == "f" else int)
        if form == "appended":
            start = int(array.attrib["offset"])
            end = next((offset for offset in self.offsets if offset > start), None)
            text = self.appended[start:end]
        if not (form == "appended" and self.is_raw):
            # The header and the data may be encoded apart, each with its own padding.
            text = b"".join(map(base64.b64decode, re.findall(rb"[^=]+=*", text.partition(b"<")[0].strip())))
        return np.frombuffer(self._unpack(BinaryStream(text, 0, self.byte_order)), dtype)

    def _unpack(self, stream: BinaryStream) -> bytes:
        compressor = self.root.get("compressor")
        if not compressor:
            return stream.take(stream.integer(self.size), "u1").tobytes()
        if compressor not in _DECOMPRESSORS:
            raise MeshError(f"{compressor} is not supported; save it with ZLib compression, or none")
        lengths = stream.take(int(stream.take(3, self.size)[0]), self.size).tolist()
        return b"".join(_DECOMPRESSORS[compressor](stream.take(length, "u1").tobytes()) for length in lengths)
