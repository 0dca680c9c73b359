"""Solving problems: in time, step by step, or for the steady state."""

import os
import time
from collections.abc import Iterable, Iterator
from numbers import Real
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from fempar.assembly.heat_flow import HeatFlow
from fempar.assembly.system import AssembledSystem
from fempar.assembly.uniqueness import check_steady_is_unique
from fempar.posing.base import Solvable, checked_problem
from fempar.solution import Solution
from fempar.solving.steering import steered
from fempar.solving.streaming import stream_to_disk
from timestepping.methods import Method
from timestepping.running import DEFAULT_RTOL, LinearSolver, Options, Run, collect, find_steady_state


def solve(
    problem: Solvable,
    t_span: float | tuple[float, float],
    *,
    method: Method | str | None = None,
    steps: int | None = None,
    rtol: float = DEFAULT_RTOL,
    atol: float | None = None,
    t_eval: ArrayLike | None = None,
    breaks: Iterable[float] = (),
    output: str | os.PathLike[str] | None = None,
    resume: bool = False,
    progress: bool | None = None,
    linear_solver: LinearSolver = "auto",
) -> Solution:
    """Advance a problem in time.

    Parameters
    ----------
    problem
        A `Problem`, `Coupled` or `SplitProblem`.
    t_span
        An end time, or (start, end).
    method
        A method or its name. None picks the fastest one that is safe for the problem.
    steps
        The number of equal steps. Without it the step adapts.
    rtol, atol
        The error in time at each output stays near rtol · range + atol, as a root mean square over the body.
        The range is that of the solution's values.
    t_eval
        The output times. By default, every one of `steps`, or 101 even times.
    breaks
        Times at which the data jump or kink. An output at a break holds the state just before it.
    output
        A .pvd or .xdmf file, to which each state is written as it is reached and from which it is read back.
    resume
        Whether to go on from the last state in `output`, if that file exists.
    progress
        Whether to show a bar. None shows one on long runs in a terminal or notebook.
    linear_solver
        "auto", "direct", "superlu", "rslab", "iterative", or a function that takes a sparse matrix and
        returns a function that solves with it.

    Returns
    -------
    Solution

    Raises
    ------
    IntegrationError
        If the run cannot go on. Its `partial` is the solution so far.
    """
    started = time.perf_counter()
    options = Options.checked(t_span, method, steps, rtol, atol, t_eval, breaks, linear_solver, progress)
    if resume and output is None:
        raise ValueError('resume=True goes on from a file, so it needs output, such as output="run.xdmf".')
    schedule = options.schedule
    system = _assembled(problem, schedule.start)
    heat_flow = HeatFlow(system, (schedule.start, *schedule.breaks, schedule.end))
    if output is not None:
        return stream_to_disk(system, options, output, resume, problem._fields, heat_flow, started)
    run = Run(system, system.initial, options)

    def build(t: np.ndarray, u: np.ndarray) -> Solution:
        run.stats.seconds = time.perf_counter() - started
        return Solution(system.space, t, u, run.stats, fields=problem._fields, heat_flow=heat_flow)

    return collect(
        run, build, 'Stream them to disk with output="run.xdmf", or ask for fewer times with t_eval.'
    )


def march(
    problem: Solvable,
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
) -> Iterator[tuple[float, Any]]:
    """Yield (t, u) at each output time, and keep nothing. The options are those of `solve`.

    The loop may stop early, and it may steer: if it changes what a function of t or u returns, as a
    thermostat would, the run restarts from that output. For a `Coupled` problem, u is a dict by field.
    """
    options = Options.checked(t_span, method, steps, rtol, atol, t_eval, breaks, linear_solver, progress)
    system = _assembled(problem, options.schedule.start)
    outputs = steered(system, options, Run(system, system.initial, options))
    if names := problem._fields:
        return ((t, dict(zip(names, u.reshape(len(names), -1), strict=True))) for t, u in outputs)
    return outputs


def solve_steady(
    problem: Solvable, *, t: float | None = None, linear_solver: LinearSolver = "auto"
) -> Solution:
    """Find the state that no longer changes.

    Parameters
    ----------
    problem
        If it is nonlinear, its initial values are the first guess.
    t
        The time at which to hold data that vary in time.
    linear_solver
        As for `solve`.

    Returns
    -------
    Solution
        With one state.
    """
    started = time.perf_counter()
    if t is not None and not (isinstance(t, Real) and np.isfinite(t)):
        raise TypeError(f"t must be a finite number, not {t!r}.")
    at = float(t or 0)
    system = _assembled(problem, at)
    if system.structure.forced and t is None:
        raise ValueError(
            "The problem's data vary in time. Say when to hold them, as in solve_steady(problem, t=0)."
        )
    check_steady_is_unique(system, at)
    u, stats = find_steady_state(system, system.initial, at, linear_solver)
    stats.seconds = time.perf_counter() - started
    flow = HeatFlow(system, ())
    return Solution(
        system.space, np.array([at]), u[None], stats, fields=problem._fields, heat_flow=flow, steady=True
    )


def _assembled(problem: Any, t: float) -> AssembledSystem:
    return AssembledSystem(checked_problem(problem)._space, problem._equations, t)
