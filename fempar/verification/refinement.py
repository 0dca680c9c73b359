"""The same problem on a finer mesh, and the values of a coarse solution there."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import skfem
from scipy import sparse

from fempar.meshes.refine import refine
from fempar.meshes.shape_functions import shape_functions
from fempar.posing.base import Solvable
from fempar.posing.coupled import Coupled
from fempar.posing.problem import Problem
from fempar.posing.split_problem import SplitProblem
from fempar.spaces.elements import nodal_element
from fempar.spaces.space import Space


def refined(problem: Solvable) -> tuple[Solvable, sparse.csr_array]:
    """Halve every edge. Return the new problem, and the matrix that carries one field's values to it."""
    coarse = problem._space
    mesh = refine(coarse.mesh)
    carry = _prolongation(coarse, Space(mesh, coarse.degree))
    if isinstance(problem, Coupled):
        # Each field's mesh may have its own names for regions and boundaries.
        fields = {
            name: _moved(field, mesh if field.mesh is coarse.mesh else refine(field.mesh), carry)
            for name, field in problem.problems.items()
        }
        return Coupled(**fields), carry
    return _moved(problem, mesh, carry), carry


def _moved(problem: Any, mesh: skfem.Mesh, carry: sparse.csr_array) -> Any:
    initial = problem.initial
    if not (callable(initial) or isinstance(initial, Mapping)) and np.ndim(initial):
        initial = carry @ np.asarray(initial)
    if isinstance(problem, Problem):
        return replace(problem, mesh=mesh, initial=initial)
    basis = skfem.Basis(mesh, problem.basis.elem, quadrature=(problem.basis.X, problem.basis.W))
    return SplitProblem(
        basis, A=problem.A, B1=problem.B1, B2=problem.B2, initial=initial, boundary=problem.boundary
    )


def _prolongation(coarse: Space, fine: Space) -> sparse.csr_array:
    """Evaluate each coarse shape function at the fine nodes. It is exact, since the spaces are nested."""
    _, first = np.unique(fine.cell_dofs, return_index=True)
    node, child = np.unravel_index(first, fine.cell_dofs.shape)
    parent = child % coarse.mesh.nelements
    # The fine vertices are numbered as the coarse mesh's second-order nodes, which places them in the parent.
    halves = Space(coarse.mesh, 2)
    corners = (halves.cell_dofs[:, None, parent] == fine.mesh.t[None, :, child]).argmax(axis=0)
    blend, _ = shape_functions(nodal_element(fine.mesh, 1), fine.element.doflocs.T)
    points = np.einsum("nk,kni->in", blend[node], halves.element.doflocs[corners])
    values, _ = shape_functions(coarse.element, points)
    rows = np.repeat(np.arange(fine.size), values.shape[1])
    columns = coarse.cell_dofs[:, parent].T.ravel()
    return sparse.csr_array((values.ravel(), (rows, columns)), shape=(fine.size, coarse.size))
