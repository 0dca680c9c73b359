"""Cells of degree 1 seen as finite volumes: each pair of nodes has a face between them."""

import numpy as np

from fempar.spaces.patches import Patch, node_patch
from fempar.spaces.space import Space


def pairs(nodes: int) -> tuple[np.ndarray, ...]:
    """Return the first and the second node of every pair."""
    return np.triu_indices(nodes, 1)


def edge_areas(space: Space, patch: Patch) -> np.ndarray:
    """Return the faces as vectors (dim, pairs, cells) from the first node to the second.

    They lie along the edges, with the weights of the Laplacian (Xu and Zikatanov), so that a flow along the
    lines of a grid does not spread across them. Those of node i sum to -∫ ∇φ_i, as Galerkin's fluxes do.
    """
    corners, (first, second) = node_patch(space, patch.cells), pairs(len(patch.dofs))
    gradients, sizes = corners.shape_gradients(), np.abs(corners.determinant)
    shares = patch.load(1.0) * sizes / sizes.mean(axis=0)
    weights = -((gradients[:, :, first] * gradients[:, :, second]).sum(axis=0) * shares[:, None]).sum(axis=0)
    areas = weights * (corners.x[:, second] - corners.x[:, first])
    nodes = np.eye(len(patch.dofs))
    lack = -(patch.shape_gradients() * patch.weights[:, None]).sum(axis=1)
    lack -= (nodes[:, first] - nodes[:, second]) @ areas  # which is zero but on warped or curved cells
    return areas + (lack[:, first] - lack[:, second]) / len(nodes)
