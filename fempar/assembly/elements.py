"""The nodal scikit-fem elements, and their shape functions as arrays."""

from numbers import Integral

import numpy as np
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


def shape_functions(element: skfem.Element, points: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Evaluate values (n, nb) and gradients (dim, n, nb) at reference points (dim, n)."""
    pairs = [element.lbasis(points, i) for i in range(len(element.doflocs))]
    values = np.stack([np.broadcast_to(value, points.shape[1:]) for value, _ in pairs], axis=-1)
    gradients = np.stack([np.broadcast_to(gradient, points.shape) for _, gradient in pairs], axis=-1)
    return values, gradients
