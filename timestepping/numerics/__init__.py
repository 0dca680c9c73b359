"""Tools that know no equation."""

from timestepping.numerics.arithmetic import solver_arithmetic
from timestepping.numerics.differences import Differences
from timestepping.numerics.fitting import fit_function
from timestepping.numerics.interpolation import Point, time_derivative
from timestepping.numerics.times import time_margin

__all__ = ["Differences", "Point", "fit_function", "solver_arithmetic", "time_derivative", "time_margin"]
