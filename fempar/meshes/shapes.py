"""The shapes of cells: their corners, their faces, and where second-order nodes sit."""

from collections.abc import Mapping
from typing import NamedTuple

Corners = tuple[int, ...]
# For each shape: the corners that each node after the corners lies in the middle of.
Layout = Mapping[str, tuple[Corners, ...]]


class Shape(NamedTuple):
    """A shape whose corners go around its base, and then around its top."""

    dim: int
    corners: int
    faces: tuple[Corners, ...]
    quadratic_sizes: tuple[int, ...]  # the node counts of its second-order cells
    plural: str


def corner_lists(text: str) -> tuple[Corners, ...]:
    """Spell out ``"01 12"`` as ``((0, 1), (1, 2))``."""
    return tuple(tuple(map(int, word)) for word in text.split())


SHAPES = {
    "vertex": Shape(0, 1, (), (), "points"),
    "line": Shape(1, 2, corner_lists("0 1"), (3,), "lines"),
    "triangle": Shape(2, 3, corner_lists("01 12 20"), (6, 7), "triangles"),
    "quad": Shape(2, 4, corner_lists("01 12 23 30"), (8, 9), "quadrilaterals"),
    "tetra": Shape(3, 4, corner_lists("012 013 123 023"), (10, 11, 14, 15), "tetrahedra"),
    "pyramid": Shape(3, 5, corner_lists("0123 014 124 234 304"), (13, 14), "pyramids"),
    "wedge": Shape(3, 6, corner_lists("012 345 0143 1254 2035"), (15, 18), "wedges"),
    "hexahedron": Shape(3, 8, corner_lists("0123 4567 0154 1265 2376 3047"), (20, 27), "hexahedra"),
}

VTK_LAYOUT: Layout = {
    "line": corner_lists("01"),
    "triangle": corner_lists("01 12 20"),
    "quad": corner_lists("01 12 23 30 0123"),
    "tetra": corner_lists("01 12 20 03 13 23"),
    "pyramid": corner_lists("01 12 23 30 04 14 24 34 0123"),
    "wedge": corner_lists("01 12 20 34 45 53 03 14 25 0143 1254 2035"),
    "hexahedron": corner_lists("01 12 23 30 45 56 67 74 04 15 26 37 0374 1265 0154 3267 0123 4567 01234567"),
}


def layout(**differences: str) -> Layout:
    """Describe a format's order of second-order nodes by how it differs from VTK's."""
    return {**VTK_LAYOUT, **{shape: corner_lists(text) for shape, text in differences.items()}}


GMSH_LAYOUT = layout(
    tetra="01 12 20 03 23 13",
    pyramid="01 03 04 12 14 23 24 34 0123",
    wedge="01 02 03 12 14 25 34 35 45 0143 0253 1254",
    hexahedron="01 03 04 12 15 23 26 37 45 47 56 67 0123 0154 0374 1265 2376 4567 01234567",
)
# VTK's Lagrange hexahedron had two upright edges swapped until VTK 9.
OLD_VTK_LAYOUT = layout(
    hexahedron="01 12 23 30 45 56 67 74 04 15 37 26 0374 1265 0154 3267 0123 4567 01234567"
)
