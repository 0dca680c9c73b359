"""How smooth a solution is at each vertex, from how its highest derivative grows when the cells are halved.

Where u is like r^α, the derivative of degree p on the edges from that vertex grows by 2^(p - α). Those edges
lie within cells, so the kink at an interface and the jump at a contact do not count.
"""

from itertools import permutations
from math import comb

import numpy as np
from scipy import sparse

from fempar.spaces.space import Space


class Smoothness:
    """Watches the edges of a fine space that start at some of its unknowns: the coarse vertices."""

    def __init__(self, space: Space, vertices: np.ndarray, fields: int) -> None:
        self._degree, self._size = space.degree, space.size
        is_vertex = np.zeros(space.size, dtype=bool)
        is_vertex[vertices] = True
        dofs = space.cell_dofs
        edges = np.hstack([dofs[nodes][:, is_vertex[dofs[nodes[0]]]] for nodes in _edges(space)])
        # An edge is known by its first two nodes, and several cells share it.
        edges = edges[:, np.unique(edges[0].astype(np.int64) * space.size + edges[1], return_index=True)[1]]
        self._starts, (nodes, count) = edges[0], edges.shape
        signs = np.tile([(-1.0) ** k * comb(space.degree, k) for k in range(nodes)], count)
        self._differences = sparse.csr_array(
            (signs, edges.T.ravel(), nodes * np.arange(count + 1)), shape=(count, space.size)
        )
        self._largest = np.zeros((2, fields, count))

    def note(self, coarse: np.ndarray, fine: np.ndarray) -> None:
        """Look at both solutions (fields, unknowns) at one time, each in the fine space."""
        for largest, state in zip(self._largest, (coarse, fine), strict=True):
            for row, u in zip(largest, state, strict=True):
                np.maximum(row, np.abs(self._differences @ u), out=row)

    def exponents(self, units: np.ndarray) -> np.ndarray:
        """Return α, from 0 to the degree, for each fine unknown. Changes far below `units` count as none."""
        squares = ((self._largest / units[:, None]) ** 2).sum(axis=1)
        coarse, fine = (np.bincount(self._starts, row, self._size) + 1e-8 for row in squares)
        return np.clip(self._degree - np.log2(fine / coarse) / 2, 0, self._degree)


def _edges(space: Space) -> list[np.ndarray]:
    """List the local nodes along each edge of a cell, from either end."""
    places, shares = space.element.doflocs, np.linspace(0, 1, space.degree + 1)[:, None, None]
    return [
        np.abs(a + shares * (b - a) - places).sum(axis=2).argmin(axis=1)
        for a, b in permutations(places[: len(space.mesh.t)], 2)
    ]
