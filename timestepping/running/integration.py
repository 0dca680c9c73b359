"""The entry point: advance a system in time."""

from collections.abc import Iterable

from numpy.typing import ArrayLike

from timestepping.linear.backend import LinearSolver
from timestepping.methods import Method
from timestepping.results import Result
from timestepping.running.collecting import collect
from timestepping.running.driver import drive
from timestepping.running.options import DEFAULT_RTOL, Options
from timestepping.running.run import Run
from timestepping.systems.base import BaseSystem
from timestepping.systems.matrices import initial_state


def integrate(
    system: BaseSystem,
    u0: ArrayLike,
    t_span: float | tuple[float, float],
    *,
    method: Method | str | None = None,
    steps: int | None = None,
    rtol: float = DEFAULT_RTOL,
    atol: float | None = None,
    t_eval: ArrayLike | None = None,
    breaks: Iterable[float] = (),
    progress: bool | None = None,
    linear_solver: LinearSolver = "auto",
) -> Result:
    """Advance a `System` in time.

    Parameters
    ----------
    system, u0
        The equations and their initial values.
    t_span, method, steps, rtol, atol, t_eval, breaks, progress, linear_solver
        As for `fempar.solve`. Errors are weighted by the diagonal of M.

    Returns
    -------
    Result
        With the times `t`, the states `u` and the work counters `stats`.

    Raises
    ------
    IntegrationError
        If the run cannot go on. Its `partial` is the result so far.
    """
    state = initial_state(system, u0)
    options = Options.checked(t_span, method, steps, rtol, atol, t_eval, breaks, linear_solver, progress)
    run = Run(system, state, options)
    remedy = "Ask for fewer times with t_eval, or stream them to disk with output= of fempar.solve."
    return collect(run, drive(run), lambda t, u: Result(t, u, run.stats), remedy)
