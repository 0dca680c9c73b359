"""Uniform refinement that keeps regions, boundaries and curved geometry, which scikit-fem's loses."""

from itertools import product

import numpy as np
import skfem
from skfem import Mesh
from skfem.assembly import Dofs

from fempar.meshes.mapping import use_tolerant_mapping
from fempar.meshes.shape_functions import shape_functions
from fempar.meshes.topology import prime_edges, prime_facets

# The first- and second-order element of each shape. The nodes of the second are the refined vertices.
_ELEMENTS = {
    skfem.MeshLine1: (skfem.ElementLineP1, skfem.ElementLineP2),
    skfem.MeshTri1: (skfem.ElementTriP1, skfem.ElementTriP2),
    skfem.MeshQuad1: (skfem.ElementQuad1, skfem.ElementQuad2),
    skfem.MeshTet1: (skfem.ElementTetP1, skfem.ElementTetP2),
    skfem.MeshHex1: (skfem.ElementHex1, skfem.ElementHex2),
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
    elements = next((pair for kind, pair in _ELEMENTS.items() if isinstance(mesh, kind)), ())
    if not elements or mesh.elem not in elements:
        raise TypeError(
            f"cannot refine a {type(mesh).__name__}; give a mesh of lines, triangles, quadrilaterals, "
            "tetrahedra or hexahedra"
        )
    linear, quadratic = (element() for element in elements)
    prime_facets(mesh)
    prime_edges(mesh)
    dofs = Dofs(mesh, quadratic)
    points = np.zeros((mesh.dim(), dofs.N))
    points[:, : mesh.nvertices] = mesh.p[:, : mesh.nvertices]
    weights = shape_functions(linear, quadratic.doflocs.T)[0].T  # (corner, second-order node)
    is_curved = mesh.elem is not type(linear)
    if is_curved:
        points[:] = mesh.p[:, : dofs.N]
    else:
        points[:, dofs.element_dofs] = weights.T @ mesh.p[:, mesh.t]

    local = _children(mesh, linear, quadratic, points, dofs.element_dofs)
    parent = np.arange(local.shape[1]) % mesh.nelements
    if isinstance(mesh, skfem.MeshTri1):  # elements of degree 3 and up rely on ascending corners
        local = np.take_along_axis(local, np.argsort(dofs.element_dofs[local, parent], axis=0), axis=0)
    fine = type(mesh)(points, np.ascontiguousarray(dofs.element_dofs[local, parent]))
    prime_facets(fine)
    if is_curved:
        prime_edges(fine)
        within_parent = quadratic.doflocs[local].T @ weights  # (axis, child, second-order node)
        fine.doflocs = np.zeros((mesh.dim(), fine.dofs.N))
        fine.doflocs[:, fine.dofs.element_dofs.T] = mesh.mapping().F(within_parent, tind=parent)

    if mesh.subdomains is not None:
        fine._subdomains = _inherit(mesh.subdomains, parent, mesh.nelements)
    if mesh.boundaries is not None:
        parent_facet = _parent_facets(mesh, fine, local, parent, weights)
        fine._boundaries = _inherit(mesh.boundaries, parent_facet, mesh.nfacets)
    use_tolerant_mapping(fine)
    return fine


def _children(
    mesh: Mesh, linear: skfem.Element, quadratic: skfem.Element, points: np.ndarray, nodes: np.ndarray
) -> np.ndarray:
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
    lengths = [
        np.linalg.norm(points[:, nodes[a]] - points[:, nodes[b]], axis=0) for (a, b), _ in _OCTAHEDRON_CUTS
    ]
    return tables[np.argmin(lengths, axis=0)].T.reshape(4, -1)


def _parent_facets(
    mesh: Mesh, fine: Mesh, local: np.ndarray, parent: np.ndarray, weights: np.ndarray
) -> np.ndarray:
    """Return the coarse facet that each fine facet lies in, or -1."""
    parent_facet = np.full(fine.nfacets, -1)
    for coarse_facets, coarse_corners in zip(mesh.t2f, mesh.refdom.facets, strict=True):
        is_on_facet = np.isclose(weights[coarse_corners].sum(axis=0), 1)[local]
        for fine_facets, fine_corners in zip(fine.t2f, mesh.refdom.facets, strict=True):
            children = np.flatnonzero(is_on_facet[fine_corners].all(axis=0))
            parent_facet[fine_facets[children]] = coarse_facets[parent[children]]
    return parent_facet


def _inherit(groups: dict[str, np.ndarray], parent: np.ndarray, count: int) -> dict[str, np.ndarray]:
    inherited = {}
    for name, members in groups.items():
        is_member = np.zeros(count, dtype=bool)
        is_member[np.asarray(members)] = True
        inherited[name] = np.flatnonzero(is_member[parent] & (parent >= 0)).astype(np.int32)
    return inherited
