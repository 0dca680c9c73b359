"""The same problem on a finer mesh, and the values of a coarse solution there."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from functools import cache, cached_property
from typing import Any

import numpy as np
import skfem
from scipy import sparse

from fempar.equation.contact import Contact
from fempar.equation.mesh_data import PerCell, PerNode, with_arrays
from fempar.meshes.bisection import bisected
from fempar.meshes.refine import halved
from fempar.meshes.shape_functions import shape_functions
from fempar.meshes.split import split_cells
from fempar.meshes.subdivision import Subdivision
from fempar.posing.base import Solvable
from fempar.posing.coupled import Coupled
from fempar.posing.problem import DATA, Problem
from fempar.posing.split_problem import SplitProblem
from fempar.spaces.elements import nodal_element
from fempar.spaces.space import Space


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
    mesh = _whole(problem)
    children = halved(mesh) if levels is None else bisected(mesh, levels, _twins(problem))
    return Refinement(_moved(problem, children), problem._space, children)


def on_simplices(problem: Solvable) -> Solvable:
    """Return the problem with its quadrilaterals or hexahedra split, or itself if it has none."""
    mesh = _whole(problem)
    return problem if len(mesh.t) == mesh.dim() + 1 else _moved(problem, split_cells(mesh, _twins(problem)))


def _fields(problem: Any) -> list[Any]:
    return list(problem.problems.values()) if isinstance(problem, Coupled) else [problem]


def _whole(problem: Solvable) -> skfem.Mesh:
    """Return the mesh before any cut, with its corners in the order that the space has."""
    first = _fields(problem)[0]
    return (first._uncut if isinstance(first, Problem) else first._space).mesh


def _twins(problem: Solvable) -> np.ndarray:
    """Return the vertices (2, corners, pairs) of the joined faces that match, corner by corner."""
    mesh = _whole(problem)
    twins = [np.zeros((2, len(mesh.refdom.facets[0]), 0), dtype=int)]
    for joint in (joint for field in _fields(problem) for joint in field._equations["u"].joints):
        a, b = (faces[joint.common.coincide] for faces in (joint.common.a, joint.common.b))
        across = ((a.corners[:, :, None] - b.corners[:, None]) ** 2).sum(axis=0).argmin(axis=1)
        twins.append(np.array([a.vertices(mesh), np.take_along_axis(b.vertices(mesh), across, axis=0)]))
    return np.concatenate(twins, axis=2)


def _moved(problem: Any, children: Subdivision) -> Solvable:
    meshes: dict[int, skfem.Mesh] = {}  # The fields' meshes may differ in their groups.
    for field in _fields(problem):
        if id(field.mesh) not in meshes:
            meshes[id(field.mesh)] = mesh = children.of(_whole(field))
            if hasattr(field.mesh, "file_pairs"):
                mesh.file_pairs = list(field.mesh.file_pairs)
    moved = [_posed_on(meshes[id(field.mesh)], field, children) for field in _fields(problem)]
    return Coupled(**dict(zip(problem.problems, moved, strict=True))) if problem._fields else moved[0]


def _posed_on(mesh: skfem.Mesh, problem: Any, children: Subdivision) -> Any:
    coarse, values = problem._space, problem._equations["u"].initial_values
    to_vertices = cache(lambda: _prolongation(children, Space(_whole(problem)), Space(mesh)))

    def finer(data: PerCell | PerNode) -> PerCell | PerNode:
        if isinstance(data, PerCell):
            return PerCell(data.array[children.parent])
        rows = to_vertices() @ data.array.reshape(len(data.array), -1)
        return PerNode(rows.reshape(-1, *data.array.shape[1:]))

    def posed(initial: Any) -> Any:
        if isinstance(problem, Problem):
            given = {name: getattr(problem, name) for name in DATA}
            given |= {"contact": _bridged(problem), "initial": initial}
            return replace(problem, mesh=mesh, **with_arrays(given, finer))
        data = with_arrays({"initial": initial, "boundary": problem.boundary}, finer)
        return SplitProblem(_basis(mesh, problem), A=problem.A, B1=problem.B1, B2=problem.B2, **data)

    if values is None or hasattr(problem.initial, "_last_state"):
        return posed(problem.initial)
    # Only the finer problem knows where its space is cut.
    space = posed(0)._space if len(coarse.jumps) else Space(mesh, coarse.degree)
    return posed(_prolongation(children, coarse, space) @ values)


def _basis(mesh: skfem.Mesh, problem: SplitProblem) -> skfem.CellBasis:
    """Return the user's basis on another mesh, with the same quadrature if the cells have the same shape."""
    old = problem.basis
    rule = (old.X, old.W) if mesh.refdom is old.mesh.refdom else None
    return skfem.Basis(mesh, nodal_element(mesh, problem._space.degree), quadrature=rule)


def _bridged(problem: Problem) -> Any:
    """Return the contact with room for its gaps, since refining brings no straight facet nearer a curve."""
    gaps = [np.abs(joint.common.gaps).max() for joint in problem._joints if not joint.is_periodic]

    def widened(contact: Contact) -> Contact:
        # They were measured in the middles of the pieces.
        return contact if contact.gap else replace(contact, gap=3 * float(max(gaps, default=0)))

    if isinstance(problem.contact, Mapping):
        return {pair: widened(contact) for pair, contact in problem.contact.items()}
    return problem.contact and widened(problem.contact)


def _prolongation(children: Subdivision, coarse: Space, fine: Space) -> sparse.csr_array:
    """Evaluate each coarse shape function at the fine nodes."""
    parent, points = children.located(fine.element, fine.cell_dofs)
    values, _ = shape_functions(coarse.element, points)
    starts = np.arange(fine.size + 1) * values.shape[1]
    columns = coarse.cell_dofs[:, parent].T.ravel()
    matrix = sparse.csr_array((values.ravel(), columns, starts), shape=(fine.size, coarse.size))
    matrix.eliminate_zeros()
    return matrix
