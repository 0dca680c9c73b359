"""The shapes of Abaqus's element types, and the labels of their faces."""

import re
from typing import NamedTuple

from fempar.meshes.raw import MeshError, damaged
from fempar.meshes.shapes import SHAPES, Corners, corner_lists

_SOLID = re.compile(r"(?:[A-Z]*C3D|Q3D|COH3D|SC|CSS)(\d+)")
_PLANE = re.compile(r"(?:[A-Z]*C2D|COH2D|[A-Z]*CAX|CGAX|COHAX|CPS|CPEG?|WARP2D)(\d)")
_SHELL = re.compile(r"(?:S|DS|STRI|M3D|SFM3D|R3D)(\d)")
_LINE = re.compile(r"(?:T[23]D|R2D|RB[23]D|RAX|[A-Z]*C1D)(\d)")
_BEAM = re.compile(r"(?:B[23]|PIPE[23]|D?SAX|MG?AX|SFMG?AX)(\d)")  # here the digit is the degree
_DISCRETE = re.compile(r"MASS|ROTARYI|HEATCAP|SPRING|DASHPOT|CONN|D?GAP|DCOUP|JOINT|ITS|CIN|D$")

_SHAPES = {
    (shape.dim, size): name
    for name, shape in SHAPES.items()
    for size in (shape.corners, *shape.quadratic_sizes)
} | {(3, 15): "wedge", (2, 2): "line"}
_FACES = {
    **{name: shape.faces for name, shape in SHAPES.items()},
    "wedge": corner_lists("012 354 0341 1452 2530"),
    "hexahedron": corner_lists("0123 4765 0451 1562 2673 3740"),
}


class ElementType(NamedTuple):
    """What an element's name says about it."""

    shape: str
    size: int
    is_shell: bool = False

    def faces(self, label: str) -> tuple[Corners, ...]:
        """Return the corners of the face with this label; of all faces if the label is empty."""
        faces, whole = _FACES[self.shape], (tuple(range(SHAPES[self.shape].corners)),)
        if label in ("SPOS", "SNEG", "SP", "SN") or (self.is_shell and label in ("", "S1", "S2")):
            return whole if SHAPES[self.shape].dim < 3 else ()
        if not label:
            return faces
        parts = re.fullmatch(r"(S|E|END)(\d)", label)
        # CalculiX counts a shell's edges from S3.
        number = int(parts[2]) - 2 * (self.is_shell and parts[1] == "S") if parts else 0
        if not 1 <= number <= len(faces):
            raise damaged(f"{SHAPES[self.shape].plural} have no face {label}")
        return (faces[number - 1],)


def element_type(name: str) -> ElementType | None:
    """Look up an element's name; None stands for springs, masses and others that fill no space."""
    if _DISCRETE.match(name):
        return None
    if beam := _BEAM.match(name):
        return ElementType("line", 3 if beam[1] == "2" else 2)
    for pattern, dim in ((_SOLID, 3), (_PLANE, 2), (_SHELL, 2), (_LINE, 1)):
        if (match := pattern.match(name)) and (dim, int(match[1])) in _SHAPES:
            return ElementType(_SHAPES[dim, int(match[1])], int(match[1]), pattern is _SHELL)
    raise MeshError(f"elements of type {name} are not supported; use a standard type such as DC3D4 or DC2D3")
