"""From the user's mesh, region names and boundary names to cells and facets."""

import warnings
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import skfem

from fempar.equation.coefficients import coefficient
from fempar.meshes.part import part_of, team_of
from fempar.meshes.read import as_mesh
from fempar.meshes.subdivision import Ancestry
from fempar.meshes.topology import outer_facets, prime_facets
from fempar.meshes.touching.curvature import bends_of
from fempar.meshes.touching.faces import Faces
from fempar.messages import listed, unknown_name
from fempar.spaces.space import Space

Boundary = str | int | Callable[..., Any]
Pair = tuple[str, str]
_Test = Callable[[np.ndarray], np.ndarray]

NOT_ALIKE = (
    "differs from rank to rank at the same point. Each rank sees only a part of the mesh, so a function must "
    "not use such numbers as x.max() or mesh.p.max()."
)
_WITNESSES = 32  # on each rank


def checked_mesh(given: Any, is_joined: bool = False) -> skfem.Mesh:
    """Read a path, or check a mesh and drop the nodes that no cell uses."""
    given = as_mesh(given, is_joined)
    if given.doflocs.shape[0] != given.refdom.dim():
        raise ValueError(
            f"mesh has {given.refdom.dim()}D cells with {given.doflocs.shape[0]} coordinates. Drop the "
            "unused coordinates, or read the file with fempar.read_mesh."
        )
    used = np.zeros(given.nvertices, dtype=bool)
    used[given.t] = True
    if not used.all():
        # Keeping the order of the nodes keeps the numbers of the facets, and so the boundaries.
        kept = np.r_[used, np.ones(given.doflocs.shape[1] - len(used), dtype=bool)]
        given = replace(
            given, doflocs=np.ascontiguousarray(given.doflocs[:, kept]), t=(np.cumsum(used) - 1)[given.t]
        )
    return given


def by_region(space: Space, label: str, given: Any, cells: np.ndarray) -> list[tuple[str, Any, np.ndarray]]:
    """Split a value that may be a dict by region into labels, values, and masks over these cells."""
    if not isinstance(given, Mapping):
        return [(label, given, np.ones(len(cells), dtype=bool))]
    masks: dict[Any, np.ndarray] = {}
    for name in (name for name in given if name is not ...):
        try:
            masks[name] = _mask(space, name)[cells]
        except ValueError as error:
            raise ValueError(f"{label}: {error}") from None
    cover = sum(masks.values(), np.zeros(len(cells), dtype=int))
    if np.any(cover > 1):
        sharing = [name for name, mask in masks.items() if mask[np.argmax(cover > 1)]]
        raise ValueError(
            f"{label} covers some cells twice, since the regions {listed(sharing)} overlap. "
            "Name regions that do not overlap."
        )
    if ... in given:
        masks[...] = cover == 0
    elif np.any(cover == 0):
        others = [name for name in space.mesh.subdomains or {} if _mask(space, name)[cells][cover == 0].any()]
        remedy = f"Add {listed(others)}, or" if others else "They are in no region: add"
        raise ValueError(
            f"{label} gives no value for {np.sum(cover == 0)} cells. {remedy} the key ... for all other "
            "cells; write 0 where there is none."
        )
    return [
        (f"{label}[{'...' if name is ... else repr(name)}]", given[name], mask)
        for name, mask in masks.items()
        if space.team.any(mask)
    ]


def cells_by_key(space: Space, keys: Iterable[Any]) -> dict[Any, np.ndarray]:
    """Return the cells that each key of a dict by region stands for."""
    cells = {key: space.region_cells(key) for key in keys if key is not ...}
    is_listed = np.isin(space.region_cells(None), np.concatenate([[-1], *cells.values()]))
    return cells | {...: np.flatnonzero(~is_listed)}


def _mask(space: Space, region: str) -> np.ndarray:
    mask = np.zeros(space.mesh.nelements, dtype=bool)
    mask[space.region_cells(region)] = True
    return mask


def boundary_facets(mesh: skfem.Mesh, boundary: Boundary) -> np.ndarray:
    """Return the facets of a boundary given by name, or by a function of x."""
    prime_facets(mesh)
    if callable(boundary):
        return _facets_where(mesh, boundary)
    named = mesh.boundaries or {}
    key = boundary if boundary in named else str(boundary)
    if key not in named:
        error = unknown_name(
            "boundary", boundary, named, "Choose facets by a function, such as lambda x: x[0] < 1e-9."
        )
        is_region = key in (mesh.subdomains or {})
        raise (
            ValueError(f"{error} {key!r} is a region: heat it with source, or hold it with fixed.")
            if is_region
            else error
        )
    facets = named_facets(mesh, key)
    if not team_of(mesh).anywhere(len(facets)):
        raise ValueError(f"The boundary {boundary!r} has no facets. Check how the mesh's groups were made.")
    return facets


def named_facets(mesh: skfem.Mesh, name: Any) -> np.ndarray:
    """Return those of a known name. A part's rim is no boundary, though scikit-fem takes it for one."""
    facets, part = np.unique(np.asarray(mesh.boundaries[name], dtype=np.intp)), part_of(mesh)
    return facets if part is None else np.setdiff1d(facets, part.rim)


def pair_names(pair: Sequence[Boundary]) -> tuple[Pair, ...]:
    """Return the name of the flow from one place into another, unless a function chooses one of them."""
    return () if any(map(callable, pair)) else ((str(pair[0]), str(pair[1])),)


def facet_midpoints(mesh: skfem.Mesh, facets: np.ndarray) -> np.ndarray:
    """Return the mean (dim, facets) of each facet's vertices."""
    return mesh.p[:, mesh.facets[:, facets]].mean(axis=1)


def chosen_by(function: Callable[..., Any], x: np.ndarray, what: str) -> np.ndarray:
    """Mark the points at which a function that chooses something is true."""
    test = coefficient(f"The function that chooses {what}", function, len(x), only=("x",))
    values = np.broadcast_to(test({"x": x.copy()}, x.shape[1]), x.shape[1])
    if not np.isin(values, (0, 1)).all():
        raise ValueError(f"{test.label} must give True or False, as x[0] < 1e-9 does.")
    return values.astype(bool)


def check_chooses_alike(mesh: skfem.Mesh, function: Callable[..., Any], x: np.ndarray, what: str) -> None:
    """Refuse a function whose choice among some points depends on which part of the mesh it sees."""
    if not (team := team_of(mesh)).is_distributed:
        return
    own, count = chosen_by(function, x, what) if x.size else np.zeros(0, dtype=bool), x.shape[1]
    some = (
        np.r_[x.argmin(axis=1), x.argmax(axis=1), own.argmax(), 0 : count : count // _WITNESSES + 1]
        if count
        else slice(0)
    )
    points, verdicts = (
        np.hstack(parts) for parts in zip(*team.gathered((x[:, some], own[some])), strict=True)
    )
    if points.size and not np.array_equal(
        chosen_by(function, np.hstack([x, points]), what), np.r_[own, verdicts]
    ):
        raise ValueError(f"The function that chooses {what} {NOT_ALIKE}")


def _facets_where(mesh: skfem.Mesh, function: Callable[..., Any]) -> np.ndarray:
    holds = partial(chosen_by, function, what="a boundary")
    outer = outer_facets(mesh)
    check_chooses_alike(mesh, function, facet_midpoints(mesh, outer), "a boundary")
    by_midpoint, by_vertices = _tested(mesh, outer, holds)
    if ancestry := Ancestry.of(mesh):
        by_midpoint |= np.isin(ancestry.facets[outer], _chords(ancestry.mesh, holds))
    has_midpoints = team_of(mesh).anywhere(by_midpoint.any())
    if not (has_midpoints or team_of(mesh).anywhere(by_vertices.any())):
        raise ValueError(
            f"The function that chooses a boundary holds on no outer facet. The mesh runs from "
            f"{team_of(mesh).min(mesh.p)} to {team_of(mesh).max(mesh.p)}; "
            "compare with a tolerance, as in x[0] < 1e-9."
        )
    if has_midpoints and (left_out := np.sum(by_vertices & ~by_midpoint)):
        warnings.warn(
            f"{left_out} facets are left out of a boundary: its function holds at their vertices but not at "
            "their midpoints. On a curved boundary, widen its tolerance.",
            stacklevel=2,
        )
    return outer[by_midpoint if has_midpoints else by_vertices]


def _tested(mesh: skfem.Mesh, facets: np.ndarray, holds: _Test) -> tuple[np.ndarray, np.ndarray]:
    """Test facets at their midpoints, and at their vertices, which alone lie on a curved boundary."""
    if not len(facets):
        return np.zeros(0, dtype=bool), np.zeros(0, dtype=bool)
    vertices = mesh.facets[:, facets]
    at_vertices = holds(mesh.p[:, vertices.ravel()]).reshape(vertices.shape)
    return holds(facet_midpoints(mesh, facets)), np.all(at_vertices, axis=0)


def _chords(mesh: skfem.Mesh, holds: _Test) -> np.ndarray:
    """Return the chosen facets that stand for a curve, whose parts the function may miss when refined.

    Elsewhere it chooses afresh, so that the rim of a patch comes ever nearer to where the function puts it.
    """
    by_midpoint, by_vertices = _tested(mesh, outer := outer_facets(mesh), holds)
    if not by_midpoint.any():
        return outer[by_vertices]
    chosen = outer[by_midpoint]
    return chosen[by_vertices[by_midpoint] & (bends_of(mesh, Faces.of(mesh, chosen)).angles > 0)]
