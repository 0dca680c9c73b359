"""The options of a run, checked against each other."""

from dataclasses import dataclass
from numbers import Real
from typing import Any

from timestepping.linear.backend import LinearSolver, check_linear_solver
from timestepping.methods import Krylov, Method, find_method
from timestepping.running.planning import adapts, check_spacing
from timestepping.running.schedule import Schedule
from timestepping.running.starting import Start, checked_start

DEFAULT_RTOL = 1e-4


@dataclass(frozen=True)
class Options:
    """Everything that the user chose about a run."""

    schedule: Schedule
    method: Method | None
    rtol: float
    atol: float
    linear_solver: LinearSolver
    progress: bool | None
    start: Start = None

    @classmethod
    def checked(
        cls,
        t_span: Any,
        method: Any,
        steps: Any,
        rtol: Any,
        atol: Any,
        t_eval: Any,
        breaks: Any,
        linear_solver: Any,
        progress: Any,
        start: Any = None,
    ) -> "Options":
        """Build the options from the arguments of `integrate`."""
        schedule = Schedule.checked(t_span, steps, t_eval, breaks)
        for name, value in (("rtol", rtol), ("atol", 0 if atol is None else atol)):
            if isinstance(value, bool) or not isinstance(value, Real):
                raise TypeError(f"{name} must be a number, not {value!r}.")
        if not 1e-14 <= rtol < 1:
            raise ValueError(f"rtol must be at least 1e-14 and below 1, not {rtol!r}. The default is 1e-4.")
        if atol is not None and not 0 <= atol < float("inf"):
            raise ValueError(f"atol must be finite and not negative, not {atol!r}. It has the units of u.")
        if progress not in (None, True, False):
            raise TypeError(f"progress must be True, False or None (a bar on long runs), not {progress!r}.")
        if method is not None:
            method = find_method(method)
            method.check()
        if not isinstance(method, Krylov):
            if steps is None and method is not None and not adapts(method):
                raise ValueError(
                    f"{method.name} cannot choose its own step size, so it needs steps, such as steps=100. "
                    'Without steps, use "radau", "bdf5", Overimplicit.l_stable(k), or leave method out.'
                )
            if steps is not None and (rtol != DEFAULT_RTOL or atol is not None):
                raise ValueError(
                    "steps fixes the step size, so rtol and atol could not be honoured. Give steps for "
                    "fixed steps, or a tolerance for adaptive ones; t_eval sets the output times."
                )
        solver, start = check_linear_solver(linear_solver), checked_start(start)
        options = cls(schedule, method, float(rtol), float(atol or 0), solver, progress, start)
        if options.takes_given_steps and method and schedule.grid:
            check_spacing(method, schedule.grid)
        if not (options.takes_given_steps or start is None or isinstance(start, str)):
            raise ValueError(
                "start gives the first values of a multistep method in given steps, so it needs both, as in "
                'method="bdf2", steps=100. Adaptive steps start themselves.'
            )
        return options

    @property
    def takes_given_steps(self) -> bool:
        """Whether the steps are given. To the Krylov method, `steps` gives only the output times."""
        return self.schedule.grid is not None and not isinstance(self.method, Krylov)

    @property
    def solver_accuracy(self) -> float:
        """The relative residual that iterative linear solvers reach."""
        return 1e-10 if self.takes_given_steps else min(max(0.01 * self.rtol, 1e-13), 1e-5)
