"""Cells that lie within those of a coarser mesh, and so inherit its geometry and its groups."""

from typing import Any, NamedTuple

import numpy as np
import skfem
from skfem import Mesh

from fempar.meshes.mapping import use_tolerant_mapping
from fempar.meshes.shape_functions import holders, shape_functions
from fempar.meshes.topology import prime_edges, prime_facets

# The straight and the curved mesh of each shape, by its dimension and its number of corners.
_KINDS = {
    (1, 2): (skfem.MeshLine1,),
    (2, 3): (skfem.MeshTri1, skfem.MeshTri2),
    (2, 4): (skfem.MeshQuad1, skfem.MeshQuad2),
    (3, 4): (skfem.MeshTet1, skfem.MeshTet2),
    (3, 8): (skfem.MeshHex1, skfem.MeshHex2),
}


def mesh_classes(dim: int, corners: int) -> tuple[Any, ...]:
    """Return the class of a straight mesh of such cells, and that of a curved one if there is any."""
    return _KINDS.get((dim, corners), ())


def linear_element(mesh: Mesh) -> skfem.Element:
    """Return the first-order element of the mesh's cells, or refuse a mesh that cannot be subdivided."""
    kinds = mesh_classes(mesh.dim(), len(mesh.t))
    if mesh.elem not in [kind.elem for kind in kinds]:
        raise TypeError(
            f"cannot refine a {type(mesh).__name__}; give a mesh of lines, triangles, quadrilaterals, "
            "tetrahedra or hexahedra"
        )
    return kinds[0].elem()


class Ancestry(NamedTuple):
    """The mesh that another was refined from, and the facet there that each of its own lies in, or -1."""

    mesh: Mesh
    facets: np.ndarray

    @staticmethod
    def of(mesh: Mesh) -> "Ancestry | None":
        """Return that of a refined mesh."""
        return getattr(mesh, "ancestry", None)

    def through(self, parents: np.ndarray) -> "Ancestry":
        """Return that of the facets with these parents."""
        return Ancestry(self.mesh, np.where(parents >= 0, self.facets[parents], -1).astype(np.int32))


class Subdivision:
    """The children of a mesh's cells.

    Attributes
    ----------
    t
        The vertices (corners, children).
    parent
        The cell that each child lies in.
    corners
        The reference coordinates (dim, corners, children) of its corners there. They come from halving, so
        single precision holds them exactly.
    """

    def __init__(self, t: np.ndarray, parent: np.ndarray, corners: np.ndarray) -> None:
        self._kinds = _KINDS[corners.shape[:2]]
        if len(t) == 3:  # triangles of degree 3 and up rely on ascending corners
            order = np.argsort(t, axis=0)
            t, corners = np.take_along_axis(t, order, 0), np.take_along_axis(corners, order[None], 1)
        self.t, self.parent, self.corners = np.ascontiguousarray(t), parent, corners

    def keep(self, children: np.ndarray) -> None:
        """Drop all but these, which ascend."""
        if len(children) < len(self.parent):
            self.t, self.parent = self.t.take(children, axis=1), self.parent[children]
            self.corners = self.corners.take(children, axis=2)

    def of(self, coarse: Mesh) -> Mesh:
        """Build the mesh of the children, with the shape, the regions and the boundaries of their parents."""
        is_curved = coarse.elem is not type(linear_element(coarse))
        prime_facets(coarse)
        if is_curved:
            prime_edges(coarse)
        kind = self._kinds[is_curved]
        fine = kind(self._positions(coarse, self._kinds[0].elem(), self.t), self.t)
        prime_facets(fine)
        if is_curved:
            prime_edges(fine)
            fine.doflocs = self._positions(coarse, kind.elem(), fine.dofs.element_dofs)
        if coarse.subdomains is not None:
            fine._subdomains = _inherited(coarse.subdomains, self.parent, coarse.nelements)
        facets = self._parent_facets(coarse, fine)
        if coarse.boundaries is not None:
            fine._boundaries = _inherited(coarse.boundaries, facets, coarse.nfacets)
        fine.ancestry = (Ancestry.of(coarse) or Ancestry(coarse, np.arange(coarse.nfacets))).through(facets)
        use_tolerant_mapping(fine)
        return fine

    def located(self, element: skfem.Element, nodes: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Find a parent for each of an element's nodes (nodes of a child, children), and its place there."""
        node, child = holders(nodes)
        blend, _ = shape_functions(self._kinds[0].elem(), element.doflocs.T)
        return self.parent[child], np.einsum("nk,ikn->in", blend[node], self.corners[..., child])

    def _parent_facets(self, coarse: Mesh, fine: Mesh) -> np.ndarray:
        """Return the coarse facet that each fine facet lies in, or -1."""
        found, reference = np.full(fine.nfacets, -1), linear_element(coarse).doflocs
        touched = np.zeros(self.t.shape, dtype=np.uint8)  # a bit for each facet of the parent
        for bit, (corners, normal) in enumerate(
            zip(coarse.refdom.facets, coarse.refdom.normals, strict=True)
        ):
            heights = np.einsum("i,ikn->kn", normal.astype(np.float32), self.corners)
            touched |= (heights == np.float32(normal @ reference[corners[0]])).view(np.uint8) << bit
        for facets, corners in zip(fine.t2f, fine.refdom.facets, strict=True):
            children = np.flatnonzero(shared := np.bitwise_and.reduce(touched[corners]))
            found[facets[children]] = coarse.t2f[
                np.bitwise_count(shared[children] - 1), self.parent[children]
            ]
        return found

    def _positions(self, coarse: Mesh, element: skfem.Element, nodes: np.ndarray) -> np.ndarray:
        parent, points = self.located(element, nodes)
        weights, _ = shape_functions(coarse.elem(), points)
        shaping = coarse.dofs.element_dofs[:, parent]
        # Steps from the nearest node leave a coordinate as it is, to the last bit, where a face keeps it.
        nearest = coarse.doflocs[:, shaping[weights.argmax(axis=1), np.arange(len(parent))]]
        steps = (w * (coarse.doflocs[:, row] - nearest) for w, row in zip(weights.T, shaping, strict=True))
        return np.ascontiguousarray(nearest + sum(steps))


def _inherited(groups: dict[str, np.ndarray], parent: np.ndarray, count: int) -> dict[str, np.ndarray]:
    inherited = {}
    for name, members in groups.items():
        is_member = np.zeros(count + 1, dtype=bool)  # the extra place stands for no parent
        is_member[np.asarray(members, dtype=np.intp)] = True
        inherited[name] = np.flatnonzero(is_member[parent]).astype(np.int32)
    return inherited
