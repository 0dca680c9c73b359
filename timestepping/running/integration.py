"""The entry point: advance a system in time."""

from collections.abc import Callable, Iterable
from functools import partial
from types import SimpleNamespace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from timestepping.linear.backend import LinearSolver
from timestepping.methods import Method
from timestepping.results import Result
from timestepping.running.collecting import collect
from timestepping.running.driver import drive
from timestepping.running.events import check_until, verdict
from timestepping.running.options import DEFAULT_RTOL, Options
from timestepping.running.run import Run
from timestepping.running.starting import Start
from timestepping.systems.base import BaseSystem
from timestepping.systems.matrices import initial_state

_FOLLOWED = 16


def integrate(
    system: BaseSystem,
    u0: ArrayLike,
    t_span: float | tuple[float, float],
    *,
    method: Method | str | None = None,
    steps: int | ArrayLike | None = None,
    start: Start = None,
    rtol: float = DEFAULT_RTOL,
    atol: float | ArrayLike | None = None,
    t_eval: ArrayLike | None = None,
    breaks: Iterable[float] = (),
    progress: bool | None = None,
    linear_solver: LinearSolver = "auto",
    until: Callable[[Any], Any] | None = None,
) -> Result:
    """Advance a `System` in time.

    Parameters
    ----------
    system, u0
        The equations and their initial values.
    t_span, method, steps, start, t_eval, breaks, progress, linear_solver
        As for `fempar.solve`.
    rtol, atol
        If `atol` is a number, the error stays near rtol · range + atol, as a root mean square that is
        weighted by the diagonal of M. If it is an array, each unknown is held to rtol · |u[i]| + atol[i].
    until
        A function of `now`, which has `.t` and `.u`. The run ends at the first instant at which it is true,
        and `stats.reached` tells whether it did.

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
    options = Options.checked(
        t_span, method, steps, rtol, atol, t_eval, breaks, linear_solver, progress, start
    )
    run = Run(system, state, options)
    if until is not None:
        check_until(until)
        run.until = partial(_ask, until, run)
    remedy = "Ask for fewer times with t_eval, or stream them to disk with output= of fempar.solve."
    return collect(run, drive(run), lambda t, u: Result(t, u, run.stats), remedy)


def _ask(until: Callable[[Any], Any], run: Run, t: float, u: np.ndarray) -> tuple[bool, list[float]]:
    values = run.door.system.observe(run.door.inside(t), u)
    values.flags.writeable = False
    # Nothing tells which unknowns the condition reads, so of many only the extremes are followed.
    readings = values.real.tolist() if len(values) <= _FOLLOWED else [values.real.min(), values.real.max()]
    return verdict(until(SimpleNamespace(t=t, u=values))), readings
