"""Nastran bulk data, in small, large and free fields.

meshio ignores the coordinate system of each grid point, ``INCLUDE`` and blank mid-side nodes.
"""

import re

import numpy as np

from fempar.meshes.raw import Block, MeshError, Numbering, RawMesh, damaged, labelled_groups, rows_by_label
from fempar.meshes.readers.numbers import parse_numbers
from fempar.meshes.readers.source import Source
from fempar.meshes.shapes import SHAPES, layout
from fempar.messages import listed

# The shape of each card, and the most nodes that it can have, counting those that only Gmsh writes.
_ELEMENTS = {
    **dict.fromkeys([b"CROD", b"CBAR", b"CBEAM", b"CTUBE"], ("line", 2)),
    **dict.fromkeys([b"CTRIA3", b"CTRIAR", b"CTRAX3", b"CPLSTN3", b"CPLSTS3"], ("triangle", 3)),
    **dict.fromkeys([b"CTRIA6", b"CTRIAX", b"CTRAX6", b"CPLSTN6", b"CPLSTS6"], ("triangle", 6)),
    **dict.fromkeys([b"CQUAD4", b"CQUADR", b"CSHEAR", b"CQUADX4", b"CPLSTN4", b"CPLSTS4"], ("quad", 4)),
    **dict.fromkeys([b"CQUAD8", b"CQUADX8", b"CPLSTN8", b"CPLSTS8"], ("quad", 8)),
    **dict.fromkeys([b"CQUAD", b"CQUAD9", b"CQUADX"], ("quad", 9)),
    **dict.fromkeys([b"CPYRAM", b"CPYRA"], ("pyramid", 14)),
    b"CTETRA": ("tetra", 10),
    b"CPENTA": ("wedge", 18),
    b"CHEXA": ("hexahedron", 27),
}
_LAYOUT = layout(
    wedge="01 12 20 03 14 25 34 45 53 0143 1254 2035",
    hexahedron="01 12 23 30 04 15 26 37 45 56 67 74 0123 0154 1265 2376 3047 4567 01234567",
)
_INCLUDE = re.compile(r"(?im)^[ \t]*INCLUDE[ \t]+(?P<file>'[^']*'|\"[^\"]*\"|\S+)")


def read(source: Source) -> RawMesh:
    """Read a Nastran file; property numbers become groups."""
    text = source.text_with_includes(_INCLUDE).encode("ascii", "replace").upper()
    *control, bulk = re.split(rb"(?m)^[ \t]*BEGIN[ \t]+BULK.*", re.sub(rb"\$.*", b"", text), maxsplit=1)
    bulk, end, _ = bulk.partition(b"ENDDATA")
    if re.search(rb"(?m)^[ \t]*(=|BEGIN\b)", bulk):
        raise MeshError("replicated cards and superelements are not supported; export plain bulk data")
    cards = _Cards(bulk)
    grids = cards.named(b"GRID")
    if not len(grids):
        raise MeshError("it holds no Nastran GRID cards; check its format and its extension")
    numbering = Numbering(cards.numbers(grids, 0, 1, int)[:, 0])

    blocks = []
    for name, (shape, size) in _ELEMENTS.items():
        if len(rows := cards.named(name)):
            table = cards.numbers(rows, 1, 1 + size, int)
            tags, corners = table[:, 1:], SHAPES[shape].corners
            sizes = (corners, *SHAPES[shape].quadratic_sizes)
            tags = tags[:, : next(size for size in sizes if not tags[:, size:].any())]
            is_given = (tags != 0) | (np.arange(tags.shape[1]) < corners)
            nodes = np.full(tags.shape, -1)
            nodes[is_given] = numbering.rows(tags[is_given])
            blocks.append(Block(shape, nodes, labelled_groups(table[:, 0], unlabelled=0)))

    raw = RawMesh(_coordinates(cards, grids), blocks, layout=_LAYOUT)
    skipped = [name.decode() for name in np.unique(cards.names) if name not in _ELEMENTS]
    if skipped := [name for name in skipped if re.match(r"C(TRI|QUA|TET|HEX|PEN|PYR|HBDY|ONROD)", name)]:
        raw.notes.append(f"its {listed(skipped)} elements were left out")
    if control and not end:
        raw.notes.append("it does not close with ENDDATA; check that it is complete")
    raw.note_many_unused_nodes()
    return raw


class _Cards:
    """All data fields in one array, in which a card and its continuations lie side by side."""

    def __init__(self, text: bytes) -> None:
        lines = np.array(re.findall(rb"(?m)^ {0,71}\S.{0,400}", text.expandtabs(8)) or [b"-"], dtype="S")
        is_free = np.strings.find(lines, b",", 0, 10) >= 0
        heads = lines.astype("S8")
        words = np.array(b",".join(lines[is_free].tolist()).split(b","), dtype="S")
        word_counts = np.strings.count(lines[is_free], b",") + 1
        first_words = np.cumsum(word_counts) - word_counts
        heads[is_free] = np.strings.strip(words[first_words])
        heads = np.strings.strip(heads)

        is_large = np.strings.find(heads, b"*") >= 0
        lengths = np.where(is_large, 4, 8)
        # After a full line's data comes a continuation mark, unless the data simply go on.
        last_words = np.strings.strip(words[first_words + word_counts - 1])
        ends_in_data = np.strings.isdigit(last_words) | (np.strings.find(last_words, b".") >= 0)
        data_counts = word_counts - 1 - (~ends_in_data & (word_counts > lengths[is_free] + 1))
        lengths[is_free] = np.maximum(lengths[is_free], data_counts)
        offsets = np.cumsum(lengths) - lengths

        self._fields = np.zeros(lengths.sum() + 1, dtype=f"S{max(16, words.itemsize)}")
        for width, rows in ((8, ~is_free & ~is_large), (16, ~is_free & is_large)):
            table = lines[rows].astype("S80").view("S1").reshape(-1, 80)[:, 8:72]
            self._fields[offsets[rows, None] + np.arange(64 // width)] = table.copy().view(f"S{width}")
        within = np.arange(data_counts.sum()) - np.repeat(np.cumsum(data_counts) - data_counts, data_counts)
        targets = np.repeat(offsets[is_free], data_counts) + within
        self._fields[targets] = words[np.repeat(first_words + 1, data_counts) + within]

        is_first = np.strings.isalpha(heads.astype("S1"))
        self.names = np.strings.rstrip(heads[is_first], b"* ")
        self._starts = offsets[is_first]
        self._ends = np.append(self._starts[1:], lengths.sum())

    def named(self, name: bytes) -> np.ndarray:
        """Return the indices of the cards of one kind."""
        return np.flatnonzero(self.names == name)

    def numbers(self, cards: np.ndarray, first: int, count: int, dtype: type, blank: int = 0) -> np.ndarray:
        """Return `count` fields of each card as numbers."""
        index = self._starts[cards, None] + np.arange(first, first + count)
        fields = np.strings.strip(self._fields[np.where(index < self._ends[cards, None], index, -1)])
        text = b" ".join(np.where(fields == b"", b"%d" % blank, fields).ravel().tolist())
        if dtype is float:
            text = re.sub(rb"(?<=[\d.])(?=[-+])", b"E", text)  # 1.5-3 is short for 1.5E-3
        values = parse_numbers(text, dtype)
        if values.size != fields.size:
            raise damaged("some numbers do not keep to their columns")
        return values.reshape(fields.shape)


def _coordinates(cards: _Cards, grids: np.ndarray) -> np.ndarray:
    default = cards.numbers(cards.named(b"GRDSET"), 1, 1, int).sum()
    points = cards.numbers(grids, 2, 3, float)
    systems = {
        int(row[0]): (kind, int(row[1]), row[2:].reshape(3, 3))
        for kind in "RCS"
        for row in cards.numbers(cards.named(b"CORD2" + kind.encode()), 0, 11, float)
    }
    for system, rows in rows_by_label(cards.numbers(grids, 1, 1, int, blank=default)[:, 0]).items():
        points[rows] = _to_basic(points[rows], system, systems)
    return points


def _to_basic(local: np.ndarray, system: int, systems: dict[int, tuple[str, int, np.ndarray]]) -> np.ndarray:
    """Convert from a system given by its origin, a point on its z axis and one in its xz plane."""
    if system == 0:
        return local
    if system not in systems:
        raise MeshError(
            f"its nodes use the local coordinate system {system}, which no CORD2R, CORD2C or CORD2S card "
            "defines; export it in global coordinates"
        )
    kind, reference, anchors = systems[system]
    origin, on_z, in_xz = _to_basic(anchors, reference, {k: v for k, v in systems.items() if k != system})
    y = np.cross(on_z - origin, in_xz - origin)
    axes = np.array([np.cross(y, on_z - origin), y, on_z - origin])
    r, theta, phi = local[:, 0], np.radians(local[:, 1]), np.radians(local[:, 2])
    if kind == "C":
        local = np.column_stack([r * np.cos(theta), r * np.sin(theta), local[:, 2]])
    elif kind == "S":
        across = r * np.sin(theta)
        local = np.column_stack([across * np.cos(phi), across * np.sin(phi), r * np.cos(theta)])
    return origin + local @ (axes / np.linalg.norm(axes, axis=1, keepdims=True))
