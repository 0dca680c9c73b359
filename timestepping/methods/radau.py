"""Radau IIA collocation, written as a block method with uneven nodes."""

from functools import cache, cached_property

import numpy as np
from numpy.polynomial import Legendre, Polynomial, legendre

from timestepping.methods.block import BlockMethod
from timestepping.methods.tables import whole_number
from timestepping.methods.trees import Tableau, quadrature_order


class Radau(BlockMethod):
    """The Radau IIA method: L-stable collocation of order ``2 * stages - 1``.

    ``C`` is the Butcher matrix, ``cᵢⱼ = ∫ ℓⱼ`` from 0 to node i with ℓⱼ the Lagrange polynomials of the
    nodes. A block is one step, and its last stage is the new value.

    Parameters
    ----------
    stages : int
        One stage is the backward Euler method.
    """

    def __init__(self, stages: int = 3) -> None:
        self.stages = whole_number(stages, "stages")
        nodes, butcher = _collocation(self.stages)
        column = np.ones((self.stages, 1))
        super().__init__(-column, butcher, 0 * column, self.stages, nodes)
        self.name = "radau" if stages == 3 else repr(self)

    @cached_property
    def order(self) -> int:
        """The order of the quadrature rule in the last row, which a collocation method inherits."""
        return quadrature_order(Tableau(self.C, self.C[-1], self.nodes))

    def _inconsistency(self) -> str:
        return "its weights do not sum to 1"

    def __repr__(self) -> str:
        return f"Radau({self.stages})"


@cache
def _collocation(stages: int) -> tuple[np.ndarray, np.ndarray]:
    """The nodes, which are the zeros of Pₛ − Pₛ₋₁ moved to (0, 1], and the Butcher matrix."""
    x = polished_roots(Legendre.basis(stages) - Legendre.basis(stages - 1))
    x[-1] = 1.0
    return (x + 1) / 2, integrals_to(x, x)


def polished_roots(polynomial: Legendre | Polynomial) -> np.ndarray:
    """Real roots in ascending order. One Newton step removes the error of the eigenvalue solver."""
    x = np.sort(polynomial.roots().real)
    return x - polynomial(x) / polynomial.deriv()(x)


def integrals_to(x: np.ndarray, ends: np.ndarray) -> np.ndarray:
    """Half the integrals of the Lagrange polynomials of the points x, from −1 to each of the ends."""
    # In the Legendre basis the interpolation problem is well conditioned for any number of stages.
    integrals = legendre.legval(ends, legendre.legint(np.eye(len(x)), lbnd=-1)) / 2
    return np.linalg.solve(legendre.legvander(x, len(x) - 1).T, integrals).T
