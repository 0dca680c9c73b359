"""What engines take from the driver and hand back to it."""

from typing import NamedTuple

import numpy as np

from timestepping.interpolation import Dense

Point = tuple[float, np.ndarray]


class Step(NamedTuple):
    """The state at the end of a step, and a function that gives the states within it."""

    t: float
    u: np.ndarray
    dense: Dense
