"""Radau IIA collocation, written as a block method with uneven nodes."""

from functools import cache, cached_property
from itertools import count

import numpy as np
from numpy.polynomial import Legendre, legendre

from timestepping.methods.block import BlockMethod
from timestepping.methods.tables import whole_number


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
        # Legendre polynomials integrate to 0; with monomials the first error would drown in round-off.
        x = 2 * self.nodes - 1
        return next(n for n in count(1) if abs(self.C[-1] @ Legendre.basis(n)(x)) > 1e-8)

    def _inconsistency(self) -> str:
        return "its weights do not sum to 1"

    def __repr__(self) -> str:
        return f"Radau({self.stages})"


@cache
def _collocation(stages: int) -> tuple[np.ndarray, np.ndarray]:
    """The nodes, which are the zeros of Pₛ − Pₛ₋₁ moved to (0, 1], and the Butcher matrix."""
    radau = Legendre.basis(stages) - Legendre.basis(stages - 1)
    x = np.sort(radau.roots().real)
    x -= radau(x) / radau.deriv()(x)  # one Newton step removes the error of the eigenvalue solver
    x[-1] = 1.0
    # In the Legendre basis the interpolation problem is well conditioned for any number of stages.
    integrals = legendre.legval(x, legendre.legint(np.eye(stages), lbnd=-1)) / 2
    return (x + 1) / 2, np.linalg.solve(legendre.legvander(x, stages - 1).T, integrals).T
