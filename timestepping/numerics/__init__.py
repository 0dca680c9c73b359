"""Tools that know no equation."""

from timestepping.numerics.arithmetic import solver_arithmetic
from timestepping.numerics.differences import Differences
from timestepping.numerics.fitting import CHECKS, fit_function, scattered
from timestepping.numerics.instants import Instants
from timestepping.numerics.interpolation import Point, settled_derivative
from timestepping.numerics.mentions import landmarks, mentioned, reads
from timestepping.numerics.numbers import plain_array
from timestepping.numerics.panels import Fit, integrate_each, pulses
from timestepping.numerics.products import Multiplier, extremes, multiplier
from timestepping.numerics.reductions import Reductions
from timestepping.numerics.times import time_margin

__all__ = ["CHECKS", "Differences", "Fit", "Multiplier", "Point", "extremes", "fit_function"]
__all__ += ["integrate_each", "landmarks", "multiplier", "plain_array", "pulses", "reads", "scattered"]
__all__ += ["Instants", "Reductions", "mentioned", "settled_derivative", "solver_arithmetic", "time_margin"]
