"""Cells of degree 1 seen as finite volumes: each pair of nodes has a face between them."""

import numpy as np

from fempar.spaces.patches import Patch, node_patch
from fempar.spaces.space import Space


def pairs(nodes: int) -> tuple[np.ndarray, ...]:
    """Return the first and the second node of every pair."""
    return np.triu_indices(nodes, 1)


def edge_vectors(space: Space, patch: Patch) -> np.ndarray:
    """Return e (dim, pairs, points, cells), for which ∫ Γ·e flows from a pair's first node to its second.

    They lie along the edges, with the weights of the Laplacian (Xu and Zikatanov), so that a flow along the
    lines of a grid does not spread across them. Those of node i sum to -∇φ_i, as Galerkin's fluxes do.
    """
    corners, (first, second) = node_patch(space, patch.cells), pairs(len(patch.dofs))
    gradients = corners.shape_gradients().swapaxes(1, 2)
    weights = -(gradients[:, first] * gradients[:, second]).sum(axis=0)
    vectors = weights * (corners.x[:, second] - corners.x[:, first])[:, :, None]
    if not space.mesh.affine:
        vectors = patch.values @ (vectors * corners.determinant) / patch.determinant
    nodes = np.eye(len(patch.dofs))
    lack = -patch.shape_gradients().swapaxes(1, 2)  # of which something is left on warped or curved cells
    lack -= np.einsum("ne,ieqc->inqc", nodes[:, first] - nodes[:, second], vectors)
    return vectors + (lack[:, first] - lack[:, second]) / len(nodes)
