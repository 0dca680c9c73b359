"""An element's shape functions as arrays."""

import numpy as np
import skfem
from scipy import sparse


def shape_functions(element: skfem.Element, points: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Evaluate values (n, nb) and gradients (dim, n, nb) at reference points (dim, n)."""
    pairs = [element.lbasis(points, i) for i in range(len(element.doflocs))]
    values = np.stack([np.broadcast_to(value, points.shape[1:]) for value, _ in pairs], axis=-1)
    gradients = np.stack([np.broadcast_to(gradient, points.shape) for _, gradient in pairs], axis=-1)
    return values, gradients


def from_vertices(
    linear: skfem.Element, t: np.ndarray, element: skfem.Element, nodes: np.ndarray
) -> sparse.csr_array:
    """Return the matrix that interpolates to an element's nodes (nodes of a cell, cells)."""
    node, cell = holders(nodes)
    weights, starts = shape_functions(linear, element.doflocs.T)[0][node], len(t) * np.arange(len(node) + 1)
    matrix = sparse.csr_array((weights.ravel(), t.T[cell].ravel(), starts), (len(node), t.max() + 1))
    matrix.eliminate_zeros()
    return matrix.copy()  # which frees the room of the zeros


def holders(nodes: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return a row and a column at which each number stands in an array."""
    holder, columns = np.zeros(nodes.max() + 1, dtype=np.intp), np.arange(nodes.shape[1])
    for row in nodes:
        holder[row] = columns
        columns += len(row)
    return np.divmod(holder, nodes.shape[1])
