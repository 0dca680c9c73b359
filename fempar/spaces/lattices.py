"""Regular subdivisions of reference cells, for showing polynomials with straight pieces."""

import numpy as np


def lattice(corners: int, parts: int) -> tuple[np.ndarray, np.ndarray]:
    """Cut the edges of a line, triangle or square into `parts`; return points (dim, n) and simplices."""
    if corners == 2:
        first = np.arange(parts)
        return np.linspace(0, 1, parts + 1)[None], np.column_stack([first, first + 1])
    steps = np.indices((parts + 1, parts + 1))
    inside = steps.sum(axis=0) <= (parts if corners == 3 else 2 * parts)
    number = np.full(inside.shape, -1)
    number[inside] = np.arange(inside.sum())
    origin, right, up, across = number[:-1, :-1], number[1:, :-1], number[:-1, 1:], number[1:, 1:]
    triangles = np.stack([[origin, right, up], [right, across, up]], axis=-1).reshape(3, -1).T
    return steps[:, inside] / parts, triangles[(triangles >= 0).all(axis=1)]


def matching_rows(known: np.ndarray, wanted: np.ndarray) -> np.ndarray:
    """Return, for each wanted reference point (n, dim), the row of `known` that holds it."""
    return np.abs(wanted[:, None] - known).sum(axis=-1).argmin(axis=1)
