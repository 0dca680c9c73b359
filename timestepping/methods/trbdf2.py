"""TR-BDF2, written as a block method."""

import math
from functools import cached_property

import numpy as np

from timestepping.methods.block import BlockMethod


class TRBDF2(BlockMethod):
    """A trapezoidal stage and then one of BDF2, by Bank and others: L-stable, with one real matrix for both.

    Attributes
    ----------
    error_weights : ndarray
        The weights of the three slopes, less those of Hosea and Shampine's companion of order 3.
    """

    name = "tr-bdf2"

    def __init__(self) -> None:
        d, w = 1 - math.sqrt(0.5), math.sqrt(0.125)
        super().__init__([[-1], [-1]], [[d, 0], [w, d]], [[d], [w]], 2, [2 * d, 1])
        self.error_weights = np.array([4 * w - 1, -1, 2 * d]) / 3

    @cached_property
    def order(self) -> int:
        """The order of the quadrature rule in the last row; up to 2, that is all the conditions."""
        weights, nodes = np.r_[self.D[-1], self.C[-1]], np.r_[0, self.nodes]
        return next(n for n in range(4) if abs(weights @ nodes**n - 1 / (n + 1)) > 1e-8)

    def __repr__(self) -> str:
        return "TRBDF2()"
