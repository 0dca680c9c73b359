"""Put the instances of a model together, and name their sets."""

from collections import Counter
from collections.abc import Iterator

import numpy as np

from fempar.meshes.raw import Block, MeshError, Numbering, RawMesh, merge_groups, rows_by_label
from fempar.meshes.readers.abaqus.model import Group, Model, Scope
from fempar.meshes.shapes import SHAPES, layout

_LAYOUT = layout(hexahedron="01 12 23 30 45 56 67 74 04 15 26 37 01234567 0123 4567 0154 1265 2376 3047")


class _Placed:
    """A scope whose nodes begin at `offset` in the whole mesh."""

    def __init__(self, scope: Scope, offset: int) -> None:
        self.points = scope.placed_points()
        self.types = [kind for kind, _ in scope.elements]
        self._offset = offset
        self._nodes = Numbering(np.concatenate([np.zeros(0, int), *scope.node_numbers]))
        self._cells = Numbering(np.concatenate([np.zeros(0, int), *(t[:, 0] for _, t in scope.elements)]))
        self._starts = np.cumsum([0, *(len(table) for _, table in scope.elements)])
        self.blocks = []
        for kind, table in scope.elements:
            tags = table[:, 1:]
            is_given = (tags != 0) | (np.arange(tags.shape[1]) < SHAPES[kind.shape].corners)
            is_given |= self._nodes.find(np.array(0)) >= 0  # unless a node has it, 0 marks an absent mid-node
            nodes = np.full(tags.shape, -1)
            nodes[is_given] = self._nodes.rows(tags[is_given]) + offset
            self.blocks.append(Block(kind.shape, nodes))

    def nodes(self, numbers: np.ndarray) -> np.ndarray:
        """Return the rows of those nodes that exist: as in Abaqus, a set may list more."""
        rows = self._nodes.find(numbers)
        return rows[rows >= 0] + self._offset

    def cells(self, numbers: np.ndarray) -> Iterator[tuple[int, np.ndarray]]:
        """Yield each block's index, with its rows, for those elements that exist."""
        rows = self._cells.find(numbers)
        rows = rows[rows >= 0]
        for index, subset in rows_by_label(np.searchsorted(self._starts, rows, side="right") - 1).items():
            yield index, rows[subset] - self._starts[index]


def assemble(model: Model) -> RawMesh:
    """Return the whole model in the neutral form."""
    model.check_closed()
    scopes = {"": model.top, **(model.instances or model.parts)}
    placed: dict[str, _Placed] = {}
    offset = 0
    for key, scope in scopes.items():
        placed[key] = _Placed(scope, offset)
        offset += len(placed[key].points)
    blocks = [block for scope in placed.values() for block in scope.blocks]
    if not blocks:
        raise MeshError("it holds no *ELEMENT data of Abaqus or CalculiX; check that it is such a file")
    raw = RawMesh(
        np.vstack([scope.points for scope in placed.values()]),
        blocks,
        layout=_LAYOUT,
        notes=list(model.notes),
    )
    if len(model.parts) > 1 and not model.instances:
        raw.notes.append(
            "it has no *ASSEMBLY, so its parts stay where each was drawn; check that it is complete"
        )

    node_sets = []
    regions: dict[tuple[str, int], list[tuple[str, np.ndarray]]] = {}
    for key, kind, name, group in _named_groups(scopes):
        for instance, numbers, face in group.members:
            owner = placed[instance or key]
            if kind == "NSET":
                node_sets.append((name, owner.nodes(numbers)))
                continue
            for index, rows in owner.cells(numbers):
                if kind == "ELSET":
                    regions.setdefault((instance or key, index), []).append((name, rows))
                    continue
                raw.blocks += [
                    owner.blocks[index].side(name, rows, f) for f in owner.types[index].faces(face)
                ]
                if not face and not owner.types[index].is_shell:
                    raw.outer_only.add(name)
    for (key, index), groups in regions.items():
        placed[key].blocks[index].groups = merge_groups(groups)
    raw.node_sets = merge_groups(node_sets)
    raw.note_many_unused_nodes()
    return raw


def _named_groups(scopes: dict[str, Scope]) -> Iterator[tuple[str, str, str, Group]]:
    """Yield each set's scope, kind and name. Sets that share a name are also ``"instance.name"``."""
    visible = [
        (key, label, group)
        for key, scope in scopes.items()
        for label, group in scope.groups.items()
        if not group.is_internal
    ]
    counts = Counter(label for _, label, _ in visible)
    spelling = {label: group.name for _, label, group in reversed(visible)}
    for key, label, group in visible:
        if not key or label not in scopes[""].groups:
            yield key, label[0], spelling[label], group
        if key and (counts[label] > 1 or label in scopes[""].groups):
            yield key, label[0], f"{scopes[key].name}.{group.name}", group
