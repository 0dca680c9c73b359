"""Reduce coordinates to the dimension of the cells: most formats store a plane mesh in 3D."""

import numpy as np

from fempar.meshes.raw import MeshError

_ROUNDING = 1e-6  # of the extent: files often hold single precision, or seven digits


def flatten(points: np.ndarray, is_used: np.ndarray, dim: int, notes: list[str]) -> np.ndarray:
    """Return `dim` coordinates for each point, keeping all distances between the used ones."""
    if points.shape[1] < dim:
        raise MeshError(f"its cells are {dim}D but its nodes have {points.shape[1]} coordinates")
    if points.shape[1] == dim:
        return points
    used = np.ascontiguousarray(points[is_used].T)
    extent = np.ptp(used, axis=1)
    tolerance = _ROUNDING * extent.max()
    if (extent[dim:] <= tolerance).all():
        return points[:, :dim]
    axes = np.flatnonzero(extent > tolerance)
    if len(axes) <= dim:
        axes = np.sort(np.argsort(-extent, kind="stable")[:dim])
        renamed = " and ".join(f"x[{i}] is the file's {'xyz'[axis]}" for i, axis in enumerate(axes))
        notes.append(f"the mesh is {dim}D, so {renamed}")
        return points[:, axes]

    centred = used - used.mean(axis=1, keepdims=True)
    directions = np.linalg.eigh(centred @ centred.T)[1][:, ::-1]
    if np.abs(directions[:, dim:].T @ centred).max() > 10 * tolerance:
        if dim == 2:
            raise MeshError(
                "its cells form a curved surface (a shell) in 3D, and only solids and plane meshes can be "
                "solved on; mesh the volume, and in Gmsh put it in a Physical Volume so that it is saved"
            )
        raise MeshError(
            "its cells are lines that do not lie on one straight line; mesh the surface or volume "
            "that they bound, and in Gmsh put it in a physical group so that it is saved"
        )
    notes.append(f"the mesh is {dim}D but tilted in space; it was turned onto the x{'y' * (dim - 1)} axes")
    return points @ _nearest_axes(directions[:, :dim])


def _nearest_axes(span: np.ndarray) -> np.ndarray:
    """Return the orthonormal basis of the span that is closest to the first coordinate axes."""
    left, _, right = np.linalg.svd(span[: span.shape[1]].T)
    return span @ left @ right
