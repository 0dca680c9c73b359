"""Where a block's error is estimated."""

import numpy as np

from timestepping import rules
from timestepping.methods import BlockMethod, Radau
from timestepping.numerics.interpolation import lagrange_slopes, lagrange_weights


class Probes:
    """The points at which the defect of the polynomial through a block's values is taken.

    The defect at the start of the block is the usual estimate for Radau IIA (Hairer and Wanner). It
    misses the error between the stages where the solution follows moving data closely, so the defect
    is also taken inside the block. That makes dense output as good as the steps.
    """

    def __init__(self, method: BlockMethod) -> None:
        self.nodes = np.r_[0.0, method.nodes]
        between = np.linspace(0, self.nodes[-1], 201)
        self.points = np.array(
            [0.0, between[np.abs(np.prod(between[:, None] - self.nodes, axis=1)).argmax()]]
        )
        self.weights = np.array([lagrange_weights(self.nodes, point) for point in self.points])
        self.slopes = np.array([lagrange_slopes(self.nodes, point) for point in self.points])
        self.overestimate = rules.RADAU_OVERESTIMATE ** (method.k - 1) if isinstance(method, Radau) else 1.0
