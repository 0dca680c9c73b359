"""The nodal scikit-fem elements."""

from numbers import Integral

import skfem
from skfem.refdom import RefHex, RefLine, RefQuad, RefTet, RefTri

_NODAL = {
    RefLine: ("lines", (skfem.ElementLineP1, skfem.ElementLineP2)),
    RefTri: ("triangles", (skfem.ElementTriP1, skfem.ElementTriP2, skfem.ElementTriP3, skfem.ElementTriP4)),
    RefQuad: ("quadrilaterals", (skfem.ElementQuad1, skfem.ElementQuad2)),
    RefTet: ("tetrahedra", (skfem.ElementTetP1, skfem.ElementTetP2)),
    RefHex: ("hexahedra", (skfem.ElementHex1, skfem.ElementHex2)),
}


def nodal_element(mesh: skfem.Mesh, degree: int) -> skfem.Element:
    """Return the Lagrange element of this degree on the mesh's cells."""
    if mesh.refdom not in _NODAL:
        raise ValueError(
            f"mesh: a {type(mesh).__name__} is not supported. Use lines, triangles, quadrilaterals, "
            "tetrahedra or hexahedra; fempar.read_mesh splits wedges into tetrahedra."
        )
    cells, elements = _NODAL[mesh.refdom]
    if isinstance(degree, bool) or not isinstance(degree, Integral):
        raise TypeError(f"degree must be a whole number such as 1 or 2, not {degree!r}.")
    if not 1 <= degree <= len(elements):
        raise ValueError(f"degree must be between 1 and {len(elements)} on {cells}, not {degree}.")
    return elements[degree - 1]()


def nodal_degree(mesh: skfem.Mesh, element: skfem.Element) -> int | None:
    """Return the degree of a Lagrange element, or None for any other element."""
    _, elements = _NODAL.get(mesh.refdom, ("", ()))
    return elements.index(type(element)) + 1 if type(element) in elements else None
