"""An element's shape functions as arrays."""

import numpy as np
import skfem


def shape_functions(element: skfem.Element, points: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Evaluate values (n, nb) and gradients (dim, n, nb) at reference points (dim, n)."""
    pairs = [element.lbasis(points, i) for i in range(len(element.doflocs))]
    values = np.stack([np.broadcast_to(value, points.shape[1:]) for value, _ in pairs], axis=-1)
    gradients = np.stack([np.broadcast_to(gradient, points.shape) for _, gradient in pairs], axis=-1)
    return values, gradients
