"""Cut a mesh open along facets, so that a function may jump there."""

import numpy as np
from skfem import Mesh

from fempar.meshes.mapping import use_tolerant_mapping
from fempar.meshes.subdivision import Ancestry
from fempar.meshes.topology import label_bodies, prime_edges, prime_facets


def cut(mesh: Mesh, facets: np.ndarray) -> Mesh:
    """Give each side of these facets its own vertices, unless cells around the cut's end join the sides.

    Cells and their sides keep their numbers, and a boundary that is cut gets both sides. If no vertex is
    shared, the mesh itself is returned.
    """
    prime_facets(mesh)
    is_on_cut, is_open = np.zeros(mesh.nvertices, dtype=bool), mesh.f2t[1] >= 0
    is_on_cut[mesh.facets[:, facets]], is_open[facets] = True, False
    # The corners of cells at one vertex stay together where an open facet lies between them.
    corners = np.flatnonzero(is_on_cut[mesh.t])
    corner, passages = np.nonzero(is_on_cut[mesh.facets] & is_open)
    vertices, cells = mesh.facets[corner, passages], mesh.f2t[:, passages]
    links = (mesh.t[:, cells] == vertices).argmax(axis=0) * mesh.nelements + cells
    fans = label_bodies(np.searchsorted(corners, links), len(corners))
    owners = mesh.t.ravel()[corners[np.unique(fans, return_index=True)[1]]]
    if len(owners) == is_on_cut.sum():
        return mesh
    if not mesh.elem.nodal_dofs:
        raise ValueError(
            f"contact cannot cut a {type(mesh).__name__}. Give the plain mesh, and use periodic."
        )

    # Copies follow their vertex, so that cells whose vertices ascend stay so.
    copies = np.maximum(np.bincount(owners, minlength=mesh.nvertices), 1)
    starts, order = np.cumsum(copies) - copies, np.argsort(owners, kind="stable")
    ranks = np.empty_like(order)
    ranks[order] = np.arange(len(order)) - np.searchsorted(owners[order], owners[order])
    t = starts[mesh.t].astype(mesh.t.dtype, order="C")
    t.ravel()[corners] += ranks[fans]
    opened = type(mesh)(
        np.ascontiguousarray(mesh.p[:, : mesh.nvertices].repeat(copies, axis=1)), t, sort_t=False
    )
    prime_facets(opened)
    if len(mesh.elem.doflocs) > len(t):
        prime_edges(opened)
        opened.doflocs = np.zeros((mesh.dim(), opened.dofs.N))
        opened.doflocs[:, opened.dofs.element_dofs] = mesh.doflocs[:, mesh.dofs.element_dofs]
    use_tolerant_mapping(opened)

    parents = np.empty(opened.nfacets, dtype=int)
    parents[opened.t2f] = mesh.t2f
    opened._subdomains = mesh.subdomains
    if ancestry := Ancestry.of(mesh):
        opened.ancestry = ancestry.through(parents)
    opened._boundaries = mesh.boundaries and {
        name: np.flatnonzero(np.isin(parents, facets)).astype(np.int32)
        for name, facets in mesh.boundaries.items()
    }
    return opened
