"""A space as plain arrays, and back."""

import zlib
from typing import Any

import numpy as np
import skfem
from skfem.generic_utils import OrientedBoundary

from fempar.meshes.topology import find_sets, prime_edges, prime_facets
from fempar.spaces.space import Space
from fempar.storage.header import Header

_MESHES = {
    f"Mesh{cells}{kind}": getattr(skfem, f"Mesh{cells}{kind}")
    for cells in ("Line", "Tri", "Quad", "Tet", "Hex")
    for kind in ("1", "2", "1DG")
    if hasattr(skfem, f"Mesh{cells}{kind}")
}


def mesh_kind(mesh: skfem.Mesh) -> str:
    """Name the scikit-fem class that rebuilds this mesh."""
    for name, kind in _MESHES.items():
        if kind.elem is mesh.elem:
            return name
    raise ValueError(f"A {type(mesh).__name__} cannot be stored. Use a mesh of first or second order.")


def space_arrays(space: Space) -> dict[str, np.ndarray]:
    """List the arrays that define a space, by their names in the HDF5 file."""
    mesh = space.mesh
    arrays = {"mesh/points": mesh.doflocs.T, "mesh/cells": mesh.t.T, "mesh/unknowns": space.doflocs.T}
    for i, cells in enumerate((mesh.subdomains or {}).values()):
        arrays[f"mesh/regions/{i}"] = np.arange(mesh.nelements)[cells if len(cells) else slice(0)]
    for i, facets in enumerate((mesh.boundaries or {}).values()):
        prime_facets(mesh)
        # A facet's vertices outlast any change in how scikit-fem numbers facets.
        arrays[f"mesh/boundaries/{i}"] = mesh.facets[:, np.asarray(facets) if len(facets) else slice(0)].T
        if getattr(facets, "ori", None) is not None:
            arrays[f"mesh/orientations/{i}"] = facets.ori
    return {
        name: np.ascontiguousarray(array, "<f8" if array.dtype.kind == "f" else "<i4")
        for name, array in arrays.items()
    }


def read_space_arrays(file: Any, header: Header) -> dict[str, np.ndarray]:
    """Read back from an open HDF5 file what `space_arrays` listed."""
    names = ["points", "cells", "unknowns", *(f"regions/{i}" for i in range(len(header.regions)))]
    for i in range(len(header.boundaries)):
        names += [f"boundaries/{i}", *([f"orientations/{i}"] if f"mesh/orientations/{i}" in file else [])]
    arrays = {f"mesh/{name}": file[f"mesh/{name}"][()] for name in names}
    if checksum(arrays) != header.mesh_checksum:
        raise ValueError("the mesh does not match its checksum")
    return arrays


def checksum(arrays: dict[str, np.ndarray]) -> int:
    """Compute the CRC-32 of the arrays, taken in the order of their names."""
    value = 0
    for name in sorted(arrays):
        value = zlib.crc32(arrays[name].ravel().data, value)
    return value


def build_space(arrays: dict[str, np.ndarray], header: Header) -> Space:
    """Rebuild the space, and check that it numbers its unknowns as the stored one did."""
    points, cells = (np.ascontiguousarray(arrays[f"mesh/{name}"].T) for name in ("points", "cells"))
    kind = _MESHES[header.mesh]
    mesh = kind(points, cells, sort_t=kind.sort_t and bool((cells[1:] > cells[:-1]).all()))
    if header.degree > 1 or header.mesh.endswith("2"):
        prime_edges(mesh)
    mesh._subdomains = {name: arrays[f"mesh/regions/{i}"] for i, name in enumerate(header.regions)} or None
    boundaries = {}
    for i, name in enumerate(header.boundaries):
        prime_facets(mesh)
        facets = find_sets(mesh.facets, arrays[f"mesh/boundaries/{i}"].T).astype(np.int32)
        orientation = arrays.get(f"mesh/orientations/{i}")
        boundaries[name] = facets if orientation is None else OrientedBoundary(facets, orientation)
    mesh._boundaries = boundaries or None
    space = Space(mesh, header.degree, header.symmetry)
    if not same_array(space.doflocs.T, arrays["mesh/unknowns"]):
        raise ValueError("its unknowns are not where its mesh and degree put them")
    return space


def same_array(one: np.ndarray | None, other: np.ndarray | None) -> bool:
    """Compare indices exactly, and coordinates up to the rounding that differs between machines."""
    if one is None or other is None or one.shape != other.shape:
        return False
    if one.dtype.kind != "f":
        return np.array_equal(one, other)
    return bool((np.abs(one - other) <= 1e-13 * np.abs(one).max(axis=0)).all())
