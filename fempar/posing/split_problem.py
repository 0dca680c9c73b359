"""Equations given by the user's own weak forms."""

import inspect
from collections.abc import Sequence
from typing import Any

import skfem

from fempar.equation.conditions import boundary_pieces
from fempar.equation.initial import with_initial
from fempar.equation.mesh_data import on_mesh
from fempar.equation.pieces import Kind, cell_pieces
from fempar.meshes.part import refuse_distributed
from fempar.posing.base import Solvable
from fempar.spaces.space import Space
from timestepping.systems import Derivative, check_derivatives


class SplitProblem(Solvable):
    """The equation u' + A u = B1(t, u) + B2(t, u), from scikit-fem forms.

    Forms see the time as `w.t` and the solution as `w.u`. They may be complex.

    Parameters
    ----------
    basis
        A `skfem.Basis` of Lagrange elements.
    A
        A constant `BilinearForm`.
    B1
        A `BilinearForm`, or a `LinearForm` if it is nonlinear.
    B2
        A `LinearForm`. Implicit–explicit methods take it explicitly.
    initial, boundary
        As for `Problem`.
    derivatives
        Functions (t, u) -> u'', u''', ... at the nodes, for multiderivative methods on nonlinear problems.
    """

    def __init__(
        self,
        basis: skfem.CellBasis,
        *,
        A: Any,
        B1: Any = None,
        B2: Any = None,
        initial: Any = 0,
        boundary: Any = None,
        derivatives: Sequence[Derivative] = (),
    ) -> None:
        if not isinstance(basis, skfem.CellBasis) or basis.tind is not None:
            raise TypeError(
                "basis must be a skfem.Basis on a whole mesh, such as skfem.Basis(mesh, ElementTriP1())."
            )
        refuse_distributed(basis.mesh, "A SplitProblem", "Pose it as a Problem, or use one process.")
        self.basis, self.mesh = basis, basis.mesh
        self.A, self.B1, self.B2 = A, B1, B2
        self.initial, self.boundary = initial, boundary
        self.derivatives = check_derivatives(derivatives)
        space = self._space = Space.from_basis(basis)
        forms = {
            name: _form(name, form) for name, form in (("A", A), ("B1", B1), ("B2", B2)) if form is not None
        }
        if not isinstance(forms.get("A"), skfem.BilinearForm):
            raise TypeError("A must be a skfem.BilinearForm, a function of (u, v, w).")
        initial, boundary = on_mesh(space, "initial", initial), on_mesh(space, "boundary", boundary)
        pieces = cell_pieces(space, Kind.CAPACITY, "capacity", 1.0) + boundary_pieces(space, boundary)
        self._equations = {
            "u": with_initial(space, pieces, initial, forms=forms, derivatives=self.derivatives)
        }

    def __repr__(self) -> str:
        return f"SplitProblem({', '.join(self._equations['u'].forms)}; {self._space.size} unknowns)"


def _form(name: str, given: Any) -> Any:
    if isinstance(given, skfem.BilinearForm | skfem.LinearForm):
        return given
    count = len(inspect.signature(given).parameters) if inspect.isfunction(given) else 0
    if count not in (2, 3):
        raise TypeError(
            f"{name} must be a skfem.BilinearForm of (u, v, w) or a skfem.LinearForm of (v, w), not a "
            f"{type(given).__name__}. For assembled matrices, use timestepping.System."
        )
    return skfem.BilinearForm(given) if count == 3 else skfem.LinearForm(given)
