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


def halved(mesh: Mesh, by_parent: bool = False) -> Subdivision:
    """Return the children that halving every edge gives: all first ones first, or else cell by cell."""
    linear = linear_element(mesh)
    quadratic = _QUADRATIC[type(linear)]()
    prime_facets(mesh)
    prime_edges(mesh)
    tables, cuts = _children(mesh, linear, quadratic)

    def listed(values: np.ndarray) -> np.ndarray:
        return (values if by_parent else values.swapaxes(-1, -2)).reshape(*values.shape[:-2], -1)

    parent = np.broadcast_to(np.arange(mesh.nelements)[:, None], (mesh.nelements, tables.shape[2]))
    nodes = np.ascontiguousarray(Dofs(mesh, quadratic).element_dofs.T)
    t = np.array([listed(np.take_along_axis(nodes, table[cuts], axis=1)) for table in tables])
    corners = quadratic.doflocs.T.astype(np.float32)[:, tables].take(cuts, axis=2)
    return Subdivision(t, listed(parent), listed(corners))


def to_halved(mesh: Mesh) -> sparse.csr_array:
    """Return the matrix that interpolates from the vertices to those of the children."""
    linear = linear_element(mesh)
    quadratic = _QUADRATIC[type(linear)]()
    return from_vertices(linear, mesh.t, quadratic, Dofs(mesh, quadratic).element_dofs)


def _children(mesh: Mesh, linear: skfem.Element, quadratic: skfem.Element) -> tuple[np.ndarray, np.ndarray]:
    """Return the corners (corners, cuts, children) as second-order nodes of a parent, and each cell's cut."""
    node_at = {tuple(place): i for i, place in enumerate(quadratic.doflocs)}
    # Every shape has a half-size copy of itself at each corner.
    table = [[node_at[tuple((a + b) / 2)] for b in linear.doflocs] for a in linear.doflocs]
    if isinstance(mesh, skfem.MeshTri1):
        table.append([3, 4, 5])
    if not isinstance(mesh, skfem.MeshTet1):
        return np.array(table).T[:, None], np.zeros(mesh.nelements, dtype=np.intp)

    tables = np.array(
        [table + [[*ends, ring[i - 1], ring[i]] for i in range(4)] for ends, ring in _OCTAHEDRON_CUTS]
    )
    for cut, child in product(range(3), range(8)):  # keep the parent's orientation
        if np.linalg.det(np.diff(quadratic.doflocs[tables[cut, child]], axis=0)) < 0:
            tables[cut, child, :2] = tables[cut, child, 1::-1].copy()
    weights, _ = shape_functions(mesh.elem(), quadratic.doflocs.T)
    nodes = mesh.doflocs.take(mesh.dofs.element_dofs, axis=1)

    def squared(a: int, b: int) -> np.ndarray:
        return (((weights[a] - weights[b]) @ nodes) ** 2).sum(axis=0)

    # The shortest diagonal keeps the cells from degenerating over many refinements (Zhang). Of two, that
    # between the more equal edges keeps a box's cells free of obtuse angles.
    edges = dict(enumerate(mesh.refdom.edges, 4))
    lengths = [
        squared(a, b) + 1e-6 * np.abs(squared(*edges[a]) - squared(*edges[b]))
        for (a, b), _ in _OCTAHEDRON_CUTS
    ]
    return tables.transpose(2, 0, 1), np.argmin(lengths, axis=0)
