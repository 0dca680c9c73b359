"""The normal of a surface of flat facets as a function of position, which outlives refinement."""

import numpy as np
import skfem

_FLAT = 1e-9


class FlatSurface:
    """Gives the normal at a point by finding the plane that holds it.

    The normals point out of `cells`, of which there is one beside each facet.
    """

    def __init__(self, label: str, mesh: skfem.Mesh, facets: np.ndarray, cells: np.ndarray) -> None:
        self._origin, self._length = mesh.p.min(axis=1)[:, None], np.ptp(mesh.p, axis=1).max()
        points = (mesh.doflocs - self._origin) / self._length
        corners = points[:, mesh.facets[:, facets]]
        centres = corners.mean(axis=1)
        # The normal is the direction in which a facet's corners spread least.
        normals = np.linalg.svd((corners - centres[:, None]).T)[2][:, -1].T
        normals *= np.sign(((centres - points[:, mesh.t[:, cells]].mean(axis=1)) * normals).sum(axis=0))
        planes = np.vstack([normals, (normals * centres).sum(axis=0)])
        _, distinct = np.unique(planes.round(9) + 0.0, axis=1, return_index=True)
        self._planes = planes[:, distinct]

        nodes = points[:, np.vstack([mesh.facets[:, facets], *_middle_nodes(mesh, facets)])]
        is_flat = np.abs((nodes * normals[:, None]).sum(axis=0) - planes[-1]).max() < _FLAT
        both_ways = np.hstack([self._planes, -self._planes]).round(9) + 0.0
        faces_itself = np.unique(both_ways, axis=1).shape[1] < both_ways.shape[1]
        if not is_flat or faces_itself:
            fault = "faces both ways in one plane" if is_flat else "has curved facets"
            raise ValueError(
                f"manufacture needs the normal of {label}, which {fault}. Use a mesh with straight cells and "
                "a name for each side, or do without the flux there: fix the value, or use one conductivity."
            )

    def __call__(self, x: np.ndarray) -> np.ndarray:
        """Return the normals (dim, n) at points inside the facets."""
        normals, offsets = self._planes[:-1], self._planes[-1]
        distances = np.abs(((x - self._origin) / self._length).T @ normals - offsets)
        return normals[:, distances.argmin(axis=1)]


def _middle_nodes(mesh: skfem.Mesh, facets: np.ndarray) -> list[np.ndarray]:
    """List the second-order nodes of these facets, if the mesh has any."""
    dofs = mesh.dofs
    nodes = [dofs.facet_dofs[:, facets]] if dofs.facet_dofs.size else []
    return nodes + ([dofs.edge_dofs[0, mesh.f2e[:, facets]]] if dofs.edge_dofs.size else [])
