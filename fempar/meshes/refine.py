"""Uniform refinement that keeps regions, boundaries and curved geometry, which scikit-fem's loses."""

from itertools import product

import numpy as np
import skfem
from scipy import sparse
from skfem import Mesh
from skfem.assembly import Dofs

from fempar.meshes.shape_functions import from_vertices, shape_functions
from fempar.meshes.subdivision import Subdivision, linear_element
from fempar.meshes.topology import prime_edges, prime_facets

# The nodes of a second-order element are the refined vertices.
_QUADRATIC = {
    skfem.ElementLineP1: skfem.ElementLineP2,
    skfem.ElementTriP1: skfem.ElementTriP2,
    skfem.ElementQuad1: skfem.ElementQuad2,
    skfem.ElementTetP1: skfem.ElementTetP2,
    skfem.ElementHex1: skfem.ElementHex2,
}
# A tetrahedron's inner octahedron is cut along one of three diagonals: its ends, and the ring around it.
_OCTAHEDRON_CUTS = [((4, 9), (5, 6, 7, 8)), ((5, 7), (4, 8, 9, 6)), ((6, 8), (4, 5, 9, 7))]


def refine(mesh: Mesh) -> Mesh:
    """Halve every edge of a mesh.

    Parameters
    ----------
    mesh
        Lines, triangles, quadrilaterals, tetrahedra or hexahedra, straight or curved.

    Returns
    -------
    skfem.Mesh
        A mesh of the same kind and the same geometry, with the same regions and boundaries. The children
        of cell ``i`` are the cells ``i + k * mesh.nelements``.
    """
    return halved(mesh).of(mesh)


def halved(mesh: Mesh) -> Subdivision:
    """Return the children that halving every edge gives."""
    linear = linear_element(mesh)
    quadratic = _QUADRATIC[type(linear)]()
    prime_facets(mesh)
    prime_edges(mesh)
    local = _children(mesh, linear, quadratic)
    parent = np.arange(local.shape[1]) % mesh.nelements
    corners = quadratic.doflocs.T.astype(np.float32)[:, local]
    return Subdivision(Dofs(mesh, quadratic).element_dofs[local, parent], parent, corners)


def to_halved(mesh: Mesh) -> sparse.csr_array:
    """Return the matrix that interpolates from the vertices to those of the children."""
    linear = linear_element(mesh)
    quadratic = _QUADRATIC[type(linear)]()
    return from_vertices(linear, mesh.t, quadratic, Dofs(mesh, quadratic).element_dofs)


def _children(mesh: Mesh, linear: skfem.Element, quadratic: skfem.Element) -> np.ndarray:
    """Return the corners of all children, as second-order nodes of their parents."""
    node_at = {tuple(place): i for i, place in enumerate(quadratic.doflocs)}
    # Every shape has a half-size copy of itself at each corner.
    table = [[node_at[tuple((a + b) / 2)] for b in linear.doflocs] for a in linear.doflocs]
    if isinstance(mesh, skfem.MeshTri1):
        table.append([3, 4, 5])
    if not isinstance(mesh, skfem.MeshTet1):
        return np.repeat(np.array(table, dtype=np.int8).T, mesh.nelements, axis=1)

    tables = np.array(
        [table + [[*ends, ring[i - 1], ring[i]] for i in range(4)] for ends, ring in _OCTAHEDRON_CUTS],
        dtype=np.int8,
    )
    for cut, child in product(range(3), range(8)):  # keep the parent's orientation
        if np.linalg.det(np.diff(quadratic.doflocs[tables[cut, child]], axis=0)) < 0:
            tables[cut, child, :2] = tables[cut, child, 1::-1].copy()
    # The shortest diagonal keeps the cells from degenerating over many refinements (Zhang).
    weights, _ = shape_functions(mesh.elem(), quadratic.doflocs.T)
    nodes = mesh.doflocs[:, mesh.dofs.element_dofs]
    lengths = [np.linalg.norm((weights[a] - weights[b]) @ nodes, axis=0) for (a, b), _ in _OCTAHEDRON_CUTS]
    return tables[np.argmin(lengths, axis=0)].T.reshape(4, -1)
