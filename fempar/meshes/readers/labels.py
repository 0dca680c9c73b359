"""Turn material and boundary numbers that are stored as cell data into groups."""

import re
from collections.abc import Mapping, Sequence

import numpy as np
from skfem.refdom import RefHex, RefLine, RefQuad, RefTet, RefTri

from fempar.meshes.curved import HEX_CORNERS
from fempar.meshes.raw import Block, damaged, labelled_groups
from fempar.messages import listed

CellData = Mapping[str, np.ndarray]

# From the surest sign of a label to the least sure; any other integer array comes after these.
_LABEL_NAMES = [
    re.compile(pattern, re.IGNORECASE)
    for pattern in (
        r"physical|material_?(id|index|number|tag)?s?$|(^|[^a-z])mat_?(id)?s?$",
        r"region|domain|cellentityids|name_to_read|marker|tags?$|(^|[^a-z])ref$|boundary_?id",
        r"block|group|zone|attribute|label|objectid|(^|[^a-z])part(_?id)?$",
    )
]
_BOOKKEEPING = re.compile(
    r"^vtk|^skfem:|geometrical|ghost|partition|rank|proc|level|global|pedigree|original|bulk_|"
    r"(cell|elem|element)[_ ]?(id|type|index|number)s?$",
    re.IGNORECASE,
)
_SKFEM_CELLS = {"line": RefLine, "triangle": RefTri, "quad": RefQuad, "tetra": RefTet, "hexahedron": RefHex}


def with_groups(pieces: Sequence[tuple[Block, CellData]], notes: list[str]) -> list[Block]:
    """Group each dimension's cells by its likeliest array of labels, and return the blocks."""
    blocks = [block for block, _ in pieces]
    for dim in sorted({block.dim for block in blocks}, reverse=True)[:2]:
        of_dim = [(block, data) for block, data in pieces if block.dim == dim and len(block.nodes)]
        arrays: dict[str, list[np.ndarray]] = {}
        for block, data in of_dim:
            for name, values in data.items():
                if values.size == len(block.nodes):
                    arrays.setdefault(name, []).append(values.ravel())
        labels = {name: np.concatenate(parts) for name, parts in arrays.items()}
        ranks = {name: rank for name, values in labels.items() if (rank := _rank(name, values)) is not None}
        if not ranks:
            continue
        varying = [name for name in ranks if labels[name].min() < labels[name].max()]
        chosen = min(ranks, key=lambda name: (ranks[name], name not in varying))
        if others := [name for name in varying if name != chosen]:
            notes.append(
                f"its {dim}D groups come from the cell data {chosen!r}, and not from {listed(others)}"
            )
        for block, data in of_dim:
            if chosen in data:
                unlabelled = 0 if chosen == "gmsh:physical" else -1
                block.groups.update(labelled_groups(data[chosen].ravel(), unlabelled=unlabelled))
    return blocks + [side for block, data in pieces for side in _apply_skfem_tags(block, data)]


def select(data: CellData, rows: np.ndarray, count: int) -> CellData:
    """Return some rows of each array that has one value for each of `count` cells."""
    if any(values.size < count for values in data.values()):
        raise damaged("some cell data are too short")
    return {name: values.ravel()[rows] for name, values in data.items() if values.size == count}


def _rank(name: str, values: np.ndarray) -> int | None:
    """Rank an array as a source of labels, 0 being best; None if it holds something else."""
    if values.dtype.kind not in "iuf" or _BOOKKEEPING.search(name):
        return None
    if values.dtype.kind == "f" and not ((values == np.rint(values)) & (np.abs(values) < 2**53)).all():
        return None
    for rank, pattern in enumerate(_LABEL_NAMES):
        if pattern.search(name):
            return rank
    is_numbering = len(values) > 8 and len(np.unique(values)) > len(values) / 2
    return None if values.dtype.kind == "f" or is_numbering else len(_LABEL_NAMES)


def _apply_skfem_tags(block: Block, data: CellData) -> list[Block]:
    """Decode the tags of ``skfem.Mesh.save``: a flag per cell for regions, a bit per facet for boundaries."""
    sides = []
    for key, values in data.items():
        name = key[len("skfem:s:") :]
        if key.startswith("skfem:s:"):
            block.groups[name] = np.flatnonzero(values)
        elif key.startswith("skfem:b:"):
            for bit, corners in enumerate(_SKFEM_CELLS[block.shape].facets):
                local = [HEX_CORNERS[i] for i in corners] if block.shape == "hexahedron" else corners
                sides.append(block.side(name, np.flatnonzero(values.astype(int) >> bit & 1), tuple(local)))
    return sides
