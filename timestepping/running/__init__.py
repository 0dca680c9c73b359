"""A run from its options to its outputs."""

from timestepping.linear.backend import LinearSolver
from timestepping.linear.distributed import mass_solver
from timestepping.linear.layout import Layout, check_capacity, end_petsc, start_petsc
from timestepping.rules import FULL_ACCURACY
from timestepping.running.collecting import collect
from timestepping.running.driver import drive
from timestepping.running.events import check_until, verdict
from timestepping.running.options import DEFAULT_RTOL, Options
from timestepping.running.run import Run
from timestepping.running.schedule import Schedule, check_steps
from timestepping.running.starting import Start
from timestepping.running.steady import find_steady_state

__all__ = ["DEFAULT_RTOL", "FULL_ACCURACY", "LinearSolver", "Options", "Run", "Schedule"]
__all__ += ["Start", "check_steps", "check_until", "collect", "drive", "find_steady_state", "verdict"]
__all__ += ["Layout", "check_capacity", "mass_solver", "end_petsc", "start_petsc"]
