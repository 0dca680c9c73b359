"""Decide whether a stored run can be continued."""

from collections.abc import Callable
from datetime import datetime
from pathlib import Path

import numpy as np

from fempar.spaces.space import Space
from fempar.storage import hdf5
from fempar.storage.conductivities import Packed
from fempar.storage.files import RunFiles
from fempar.storage.header import Header
from fempar.storage.space_arrays import read_space_arrays, same_array, space_arrays

OTHER_MESH, OTHER_GROUPS = "another mesh", "a mesh with other regions or boundaries"


def check_same_problem(files: RunFiles, wanted: Header, space: Space) -> None:
    """Raise ValueError unless the stored states belong to this space and these fields."""

    def in_the_mesh() -> str | None:
        with hdf5.opened(files.mesh_path, files.header.run) as file:
            theirs, ours = read_space_arrays(file, files.header), space_arrays(space)
        if not all(
            same_array(ours[name], theirs[name]) for name in ("mesh/points", "mesh/cells", "mesh/unknowns")
        ):
            return OTHER_MESH
        is_same = all(same_array(ours.get(name), theirs.get(name)) for name in ours.keys() | theirs.keys())
        return None if is_same else OTHER_GROUPS

    check_same_run(files.path, files.header, wanted, in_the_mesh)


def check_same_run(path: Path, stored: Header, wanted: Header, in_the_mesh: Callable[[], str | None]) -> None:
    """Do so by the headers, and by what a function finds to differ in the mesh."""
    if difference := _difference(stored, wanted, in_the_mesh):
        raise ValueError(
            f"resume=True cannot continue {path}: it holds {difference}. "
            "Give another output, or leave out resume to replace it."
        )
    old, origin = stored.origin, wanted.origin
    if old and origin and datetime.fromisoformat(old) != datetime.fromisoformat(origin):
        raise ValueError(
            f"resume=True cannot continue {path}: it counts time from {old}, and this run from "
            f'{origin}. Give the dated tables origin="{old}"; if there are none, start t_span there.'
        )


def _difference(stored: Header, wanted: Header, in_the_mesh: Callable[[], str | None]) -> str | None:
    if stored.steady:
        return "a steady solution"
    if stored.degree != wanted.degree:
        return f"degree {stored.degree}, and this problem has degree {wanted.degree}"
    if difference := (OTHER_MESH if stored.mesh != wanted.mesh else in_the_mesh()):
        return difference
    if (stored.regions, stored.boundaries) != (wanted.regions, wanted.boundaries):
        return OTHER_GROUPS
    if stored.symmetry != wanted.symmetry:
        return f"symmetry={stored.symmetry!r}, and this problem has symmetry={wanted.symmetry!r}"
    if stored.fields != wanted.fields:
        return f"the fields {stored.fields}, and this problem has {wanted.fields}"
    if stored.complex != wanted.complex:
        return "complex values" if stored.complex else "real values, and this problem has complex ones"
    if stored.heat_flows != wanted.heat_flows:
        return "the heat flows of other boundaries than this problem's"
    if None not in (stored.borders, wanted.borders) and stored.borders != wanted.borders:
        return "the flows between other regions than those that touch, or are joined, in this problem"
    return None


def conductivities_that_hold(files: RunFiles, packed: Packed) -> list[int | None] | None:
    """Return the header's entry for a run that goes on with these: one that has changed is dropped."""
    if files.header.conductivities is None:
        return None
    kept = []
    for field, (checksum, ours) in enumerate(zip(files.header.conductivities, packed, strict=True)):
        theirs = files.packed_conductivity(field)
        kept.append(
            checksum if ours is not None and theirs is not None and np.array_equal(ours, theirs) else None
        )
    return kept
