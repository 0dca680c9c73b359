"""The same problem on a finer mesh, and the values of a coarse solution there."""

import warnings
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import cache, cached_property, partial
from typing import Any

import numpy as np
import skfem
from scipy import sparse

from fempar.equation.mesh_data import PerCell, PerNode, with_arrays
from fempar.meshes.bisection import bisected
from fempar.meshes.refine import halved
from fempar.meshes.shape_functions import shape_functions
from fempar.meshes.split import split_cells
from fempar.meshes.subdivision import Subdivision
from fempar.posing.base import Solvable
from fempar.posing.bridging import bridged, doubt_changed_contacts
from fempar.posing.coupled import Coupled
from fempar.posing.problem import DATA, Problem
from fempar.posing.split_problem import SplitProblem
from fempar.spaces.elements import nodal_element
from fempar.spaces.space import Space
from timestepping import AccuracyWarning


@dataclass(frozen=True, eq=False)
class Refinement:
    """A problem on a finer mesh. It unpacks as `problem, prolongation`."""

    problem: Solvable
    _coarse: Space
    _children: Subdivision

    @property
    def parent(self) -> np.ndarray:
        """The coarse cell that each fine cell lies in."""
        return self._children.parent

    @cached_property
    def prolongation(self) -> sparse.csr_array:
        """The matrix that carries one field's values to the finer space, exactly."""
        return _prolongation(self._children, self._coarse, self.problem._space)

    def __iter__(self) -> Iterator[Any]:
        return iter((self.problem, self.prolongation))


def refined(problem: Solvable, levels: np.ndarray | None = None) -> Refinement:
    """Halve every edge, or bisect each simplex at least as many times as `levels` says.

    `dim` bisections halve all edges of a cell, and a cell with 0 is cut only as its neighbours demand. The
    result has the finer `.problem`, the `.prolongation` to its space, and each fine cell's `.parent`.
    """
    mesh, scaling = _whole(problem), problem._scaling
    children = halved(mesh) if levels is None else bisected(mesh, levels, _twins(problem), scaling)
    finer = _moved(problem, children)._with(_scaling=None if scaling is None else scaling[children.parent])
    return Refinement(finer, problem._space, children)


def on_simplices(problem: Solvable) -> Solvable:
    """Return the problem with its quadrilaterals or hexahedra split, or itself if it has none."""
    mesh = _whole(problem)
    return problem if len(mesh.t) == mesh.dim() + 1 else _moved(problem, split_cells(mesh, _twins(problem)))


def _singles(problem: Any) -> list[Any]:
    return list(problem.problems.values()) if isinstance(problem, Coupled) else [problem]


def _whole(problem: Solvable) -> skfem.Mesh:
    """Return the mesh before any cut, with its corners in the order that the space has."""
    first = _singles(problem)[0]
    return (first._uncut if isinstance(first, Problem) else first._space).mesh


def _twins(problem: Solvable) -> np.ndarray:
    """Return the vertices (2, corners, pairs) of the joined faces that match, corner by corner."""
    mesh = _whole(problem)
    twins = [np.zeros((2, len(mesh.refdom.facets[0]), 0), dtype=int)]
    for joint in (joint for field in _singles(problem) for joint in field._equations["u"].joints):
        a, b = (faces[joint.common.coincide] for faces in (joint.common.a, joint.common.b))
        across = ((a.corners[:, :, None] - b.corners[:, None]) ** 2).sum(axis=0).argmin(axis=1)
        twins.append(np.array([a.vertices(mesh), np.take_along_axis(b.vertices(mesh), across, axis=0)]))
    return np.concatenate(twins, axis=2)


def _moved(problem: Any, children: Subdivision) -> Solvable:
    fields = _singles(problem)
    meshes: dict[int, skfem.Mesh] = {}  # The fields' meshes may differ in their groups.
    for field in fields:
        if id(field.mesh) not in meshes:
            meshes[id(field.mesh)] = mesh = children.of(_whole(field))
            if hasattr(field.mesh, "file_pairs"):
                mesh.file_pairs = list(field.mesh.file_pairs)
    with warnings.catch_warnings():
        # The coarse problem has voiced its doubts, and small cells make an overlap of every pressed-in fit.
        warnings.simplefilter("ignore", AccuracyWarning)
        moved = [_posed_on(meshes[id(field.mesh)], field, children) for field in fields]
        fine = Coupled(**dict(zip(problem._fields, moved, strict=True))) if problem._fields else moved[0]
    for old, new in zip(fields, moved, strict=True):
        if isinstance(old, Problem):
            doubt_changed_contacts(old, new)
    return fine


def _posed_on(mesh: skfem.Mesh, problem: Any, children: Subdivision) -> Any:
    """Pose one field's problem on the mesh of the children."""
    whole, coarse, values = _whole(problem), problem._space, problem._equations["u"].initial_values
    to_vertices = cache(lambda: _prolongation(children, Space(whole), Space(mesh)))

    def finer(data: PerCell | PerNode) -> PerCell | PerNode:
        if isinstance(data, PerCell):
            return PerCell(data.array[children.parent])
        rows = to_vertices() @ data.array.reshape(len(data.array), -1)
        return PerNode(rows.reshape(-1, *data.array.shape[1:]))

    given = {"boundary": problem.boundary, "initial": problem.initial}
    if isinstance(problem, Problem):
        given = {name: getattr(problem, name) for name in DATA} | {"contact": bridged(problem)}
        pose: Callable[..., Any] = partial(replace, problem, mesh=mesh)
    else:
        pose = partial(SplitProblem, _basis(mesh, problem), A=problem.A, B1=problem.B1, B2=problem.B2)
    is_nodal = values is not None and not hasattr(problem.initial, "_last_state")
    given = with_arrays(given | {"initial": 0} if is_nodal else given, finer)
    if is_nodal:
        # Only the finer problem knows where its space is cut.
        space = pose(**given)._space if len(coarse.jumps) else Space(mesh, coarse.degree)
        given["initial"] = _prolongation(children, coarse, space) @ values
    return pose(**given)


def _basis(mesh: skfem.Mesh, problem: SplitProblem) -> skfem.CellBasis:
    """Return the user's basis on another mesh, with the same quadrature if the cells have the same shape."""
    old = problem.basis
    rule = (old.X, old.W) if mesh.refdom is old.mesh.refdom else None
    return skfem.Basis(mesh, nodal_element(mesh, problem._space.degree), quadrature=rule)


def _prolongation(children: Subdivision, coarse: Space, fine: Space) -> sparse.csr_array:
    """Evaluate each coarse shape function at the fine nodes."""
    parent, points = children.located(fine.element, fine.cell_dofs)
    values, _ = shape_functions(coarse.element, points)
    starts = np.arange(fine.size + 1) * values.shape[1]
    columns = coarse.cell_dofs[:, parent].T.ravel()
    matrix = sparse.csr_array((values.ravel(), columns, starts), shape=(fine.size, coarse.size))
    matrix.eliminate_zeros()
    return matrix
