"""The translation or rotation that lays one boundary on another."""

from collections.abc import Iterator
from functools import partial

import numpy as np
import skfem
from scipy.spatial.transform import Rotation

from fempar.meshes.topology import label_bodies, number_parts
from fempar.meshes.touching.common import Common, greatest
from fempar.meshes.touching.curvature import CORNER
from fempar.meshes.touching.faces import Faces, ridges_of
from fempar.meshes.touching.search import facing, without_hidden

_ALIGNED = 1e-9
_STRAIGHT = 1e-4


def laid_on(mesh: skfem.Mesh, a: Faces, b: Faces) -> tuple[Common, np.ndarray] | None:
    """Move b so that it faces all of a. Return their pieces and the rotation, or None if no motion fits."""
    fits, slack = [], sum(_rim_slack(mesh, faces) for faces in (a, b))
    for rotation in _rotations(a, b):
        turned = b.moved(rotation, np.zeros(len(rotation)))
        for anchor in (partial(_middle_of_rim, mesh), _centroid):
            common = facing(
                mesh, a, turned.moved(np.eye(len(rotation)), anchor(a) - anchor(turned)), is_meant=True
            )
            common = without_hidden(common[common.touches], np.zeros(mesh.nelements, dtype=int))
            left = max(_uncovered(common, side, faces) for side, faces in enumerate((a, b)))
            if left <= slack + 1e-4 * a.areas.sum():
                if not left and np.abs(common.gaps).max() <= _ALIGNED * a.widths.min():
                    return common, rotation
                fits.append(
                    (
                        left / a.widths.mean() + np.abs(common.gaps / a.widths.mean() ** 2) @ common.areas,
                        common,
                        rotation,
                    )
                )
        if fits:
            return min(fits, key=lambda fit: fit[0])[1:]
    return None


def _rotations(a: Faces, b: Faces) -> Iterator[np.ndarray]:
    """Yield no rotation, and then those that turn the mean normal of b against that of a."""
    dim = len(a.nodes)
    yield np.eye(dim)
    start, end, apart = (
        np.r_[v, np.zeros(3 - dim)] for v in (_mean_normal(b), -_mean_normal(a), _centroid(a) - _centroid(b))
    )
    if dim == 1 or min(np.linalg.norm(start), np.linalg.norm(end)) < 1e-6:
        return
    # A flat side of a sector holds the axis. Along it, no rotation changes a normal or moves a centroid.
    axes = [np.cross(start, end), np.cross(apart / (np.linalg.norm(apart) or 1.0), end - start)]
    for axis in axes if dim == 3 else [np.array([0.0, 0.0, 1.0])]:
        if (length := np.linalg.norm(axis)) > 1e-6:
            axis = axis / length
            angle = np.arctan2(np.cross(start, end) @ axis, start @ end - (start @ axis) * (end @ axis))
            yield Rotation.from_rotvec(angle * axis).as_matrix()[:dim, :dim]


def _mean_normal(faces: Faces) -> np.ndarray:
    return faces.normals @ faces.areas / faces.areas.sum()


def _centroid(faces: Faces) -> np.ndarray:
    return faces.centres @ faces.areas / faces.areas.sum()


def _middle_of_rim(mesh: skfem.Mesh, faces: Faces) -> np.ndarray:
    """Return the centre of the box around the rim, whose corners two meshes of a curved side still share."""
    dim, count, _ = faces.corners.shape
    _, first, last, _ = number_parts(faces.vertices(mesh), ridges_of(count, max(dim, 2)))
    on_rim = first[first == last] if (first == last).any() else first
    x = np.hstack(
        [np.roll(faces.corners, -step, axis=1).reshape(dim, -1)[:, on_rim] for step in range(max(dim - 1, 1))]
    )
    return (x.min(axis=1) + x.max(axis=1)) / 2


def _uncovered(common: Common, side: int, faces: Faces) -> float:
    """Return the measure of what the pieces leave of these faces."""
    face = np.argsort(faces.keys)[np.searchsorted(np.sort(faces.keys), (common.a, common.b)[side].keys)]
    left, slack = 1 - np.bincount(face, common.shares[side], len(faces)), greatest(face, common.slack)
    return float((left * (left > np.pad(slack, (0, len(faces) - len(slack))))) @ faces.areas)


def _rim_slack(mesh: skfem.Mesh, faces: Faces) -> float:
    """Bound the area between the rim of a surface and the curves that it stands for."""
    if len(faces.nodes) < 3:
        return 0.0
    _, first, last, ends = number_parts(faces.vertices(mesh), ridges_of(faces.corners.shape[1], 3))
    ends = ends[:, first == last]
    if not ends.size:
        return 0.0
    edges = np.diff(mesh.p[:, ends], axis=1)[:, 0]
    away, lengths = np.hstack([edges, -edges]), np.tile(np.linalg.norm(edges, axis=0), 2)
    _, one, other, _ = number_parts(ends, [[0], [1]])
    cosines = -(away[:, one] * away[:, other]).sum(axis=0) / (lengths[one] * lengths[other])
    bends = np.arccos(cosines.clip(-1, 1))
    # The edges that refining has made of one chord count together.
    pairs, count = np.array([one, other]) % ends.shape[1], ends.shape[1]
    chords = label_bodies(pairs[:, bends < _STRAIGHT], count)
    spans = np.bincount(chords, lengths[:count])[chords[pairs]]
    return float((bends * (bends >= _STRAIGHT) * (bends < CORNER)) @ spans.prod(axis=0)) / 6
