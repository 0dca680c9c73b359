"""The options of a run, checked against each other."""

from dataclasses import dataclass
from numbers import Real
from typing import Any

import numpy as np

from timestepping.linear.backend import LinearSolver, check_linear_solver
from timestepping.methods import Krylov, Method, find_method
from timestepping.numerics.numbers import plain_array
from timestepping.running.planning import adapts, check_spacing
from timestepping.running.schedule import Schedule
from timestepping.running.starting import Start, checked_start

DEFAULT_RTOL = 1e-4


@dataclass(frozen=True)
class Options:
    """Everything that the user chose about a run. An array as atol is in `atols`, and leaves `atol` 0."""

    schedule: Schedule
    method: Method | None
    rtol: float
    atol: float
    linear_solver: LinearSolver
    progress: bool | None
    start: Start = None
    atols: np.ndarray | None = None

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
        if isinstance(rtol, bool) or not isinstance(rtol, Real):
            raise TypeError(f"rtol must be a number, not {rtol!r}.")
        if not 1e-14 <= float(rtol) < 1:
            raise ValueError(f"rtol must be at least 1e-14 and below 1, not {rtol!r}. The default is 1e-4.")
        absolute = _checked_atol(0 if atol is None else atol)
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
        atol, atols = (0.0, absolute) if absolute.ndim else (absolute.item(), None)
        options = cls(schedule, method, float(rtol), atol, solver, progress, start, atols)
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


def _checked_atol(atol: Any) -> np.ndarray:
    values = np.array(float(atol)) if isinstance(atol, Real) else plain_array("atol", atol)
    if isinstance(atol, bool) or values.dtype.kind not in "iuf":
        raise TypeError(
            f"atol must be a number, or real numbers for all unknowns of a System, not {atol!r:.60}."
        )
    if len(bad := np.flatnonzero(~(np.isfinite(values) & (values >= 0)))):
        name = f"atol[{bad[0]}]" if values.ndim == 1 else "atol"
        raise ValueError(
            f"{name} must be finite and not negative, not {values.item(bad[0])!r}. It has the units of u."
        )
    return values.astype(float)
