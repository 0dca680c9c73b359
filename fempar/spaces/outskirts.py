"""Values at the nodes near a boundary, taken from the nodes further in."""

import numpy as np
from scipy import sparse

from fempar.spaces.patches import Patch
from fempar.spaces.space import Space


def leave_out(space: Space, patch: Patch, rim: np.ndarray) -> tuple[np.ndarray, sparse.csr_array]:
    """Mark the cells that do not touch the unknowns `rim`.

    Also return the matrix that extends values from their nodes to those nearby, as well as a gradient needs.
    """
    kept = np.isin(patch.dofs, rim).sum(axis=0) == 0
    is_known = np.isin(np.arange(space.size), patch.dofs[:, kept])
    owners = np.tile(np.arange(len(kept)), len(patch.dofs))
    incidence = sparse.csr_array(
        (np.ones(owners.size), (patch.dofs.ravel(), owners)), (space.size, len(kept))
    )
    links = sparse.diags_array(1.0 * ~is_known)
    for _ in range(space.degree):
        links = links @ incidence @ incidence.T
    rows, columns = (links @ sparse.diags_array(1.0 * is_known)).nonzero()
    weights = 1 / np.bincount(rows)[rows]
    if space.degree > 1 and len(rows):
        weights += _slope_weights(space.doflocs.T, rows, columns, weights)
    extension = sparse.csr_array((weights, (rows, columns)), (space.size, space.size))
    return kept, extension + sparse.diags_array(1.0 * is_known)


def _slope_weights(x: np.ndarray, rows: np.ndarray, columns: np.ndarray, shares: np.ndarray) -> np.ndarray:
    """Return what turns the mean over each row's columns into the value of the plane that fits them best."""
    groups = np.unique(rows, return_inverse=True)[1]
    mean = sparse.csr_array((shares, (groups, np.arange(len(rows)))))
    centres = (mean @ x[columns])[groups]
    away, dim = x[columns] - centres, x.shape[1]
    spreads = (mean @ (away[:, :, None] * away[:, None]).reshape(len(rows), -1)).reshape(-1, dim, dim)
    return shares * np.einsum("ni,nij,nj->n", x[rows] - centres, np.linalg.pinv(spreads, 1e-12)[groups], away)
