"""Tools that know no equation."""

from timestepping.numerics.arithmetic import solver_arithmetic
from timestepping.numerics.differences import Differences
from timestepping.numerics.fitting import CHECKS, fit_function, scattered
from timestepping.numerics.interpolation import Point, settled_derivative
from timestepping.numerics.mentions import landmarks, reads
from timestepping.numerics.numbers import plain_array
from timestepping.numerics.panels import Fit, integrate_each, pulses
from timestepping.numerics.times import time_margin

__all__ = [
    "CHECKS",
    "Differences",
    "Fit",
    "Point",
    "fit_function",
    "integrate_each",
    "landmarks",
    "plain_array",
]
__all__ += ["pulses", "reads", "scattered", "settled_derivative", "solver_arithmetic", "time_margin"]
