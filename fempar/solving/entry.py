"""Solving problems: in time, step by step, or for the steady state."""

import os
import time
from collections.abc import Callable, Iterable, Iterator
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from fempar.assembly.ledger import Ledger
from fempar.assembly.uniqueness import check_steady_is_unique
from fempar.distributing.solution import solution_on
from fempar.distributing.system import for_steppers
from fempar.equation.calendar import Calendar
from fempar.equation.exact import at_nodes, is_in_space
from fempar.meshes.part import refuse_distributed
from fempar.posing.base import Solvable, checked_problem
from fempar.solution import Solution
from fempar.solving.now import Until
from fempar.solving.steering import Steering
from fempar.solving.streaming import stream_to_disk
from timestepping.methods import Method
from timestepping.numerics import plain_array
from timestepping.running import (
    DEFAULT_RTOL,
    LinearSolver,
    Options,
    Run,
    Start,
    collect,
    drive,
    find_steady_state,
)


def in_seconds(problem: Solvable, t_span: Any, **others: Any) -> tuple[Any, ...]:
    """Return a span and other times, with their dates as seconds on the problem's clock."""
    return Calendar(checked_problem(problem)._equations.values()).in_seconds(t_span, **others)


def _as_states(problem: Solvable, start: Start) -> Start:
    if not (start is None or isinstance(start, str)):
        refuse_distributed(
            problem._space.mesh, "start with values of your own", 'Use start="plain", or none.'
        )
    return at_nodes(problem._space, problem._fields, start, "start") if is_in_space(start) else start


def _checked_options(problem: Solvable, *given: Any) -> Options:
    """Check the arguments, on which all ranks must agree. Only the first shows its progress."""
    team = problem._space.team
    with team.together():
        options = Options.checked(*given)
        if team.is_distributed:
            schedule = options.schedule
            times = schedule.outputs, schedule.breaks, schedule.grid or ()
            team.check_same(
                [
                    ("t_span", (schedule.start, schedule.end)),
                    ("t_eval, steps or breaks", [np.asarray(some).tobytes() for some in times]),
                    (
                        "method, rtol or atol",
                        (options.method and options.method.name, options.rtol, options.atol),
                    ),
                ]
            )
    return replace(options, progress=False) if team.rank else options


def solve(
    problem: Solvable,
    t_span: Any,
    *,
    method: Method | str | None = None,
    steps: int | ArrayLike | None = None,
    start: Start = None,
    rtol: float = DEFAULT_RTOL,
    atol: float | None = None,
    t_eval: ArrayLike | None = None,
    breaks: Iterable[Any] = (),
    output: str | os.PathLike[str] | None = None,
    resume: bool = False,
    progress: bool | None = None,
    linear_solver: LinearSolver = "auto",
    until: Callable[[Any], Any] | None = None,
) -> Solution:
    """Advance a problem in time.

    Parameters
    ----------
    problem
        A `Problem`, `Coupled` or `SplitProblem`.
    t_span
        An end time, or (start, end). Here and in `steps`, `t_eval` and `breaks`, durations count in seconds,
        and dates in seconds from the origin of the problem's dated tables, or else from the start.
    method
        A method or its name. None picks the fastest one that is safe for the problem.
    steps
        The number of equal steps, or a list of the times at which the steps end. Without it the step adapts.
    start
        How given steps begin. By default, another method takes a few damped steps after rough data; "plain"
        takes none. An array of states, a function of t that returns one, or a function of x and t gives the
        starting values of a multistep method. `stats.substituted` counts other methods' steps.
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
    until
        A condition, such as ``lambda now: now.probe(p) >= 75``. The run ends at the first instant at which it
        is true, which is its last state, and `Solution.reached` tells whether it did. `now` has `.t`, `.u`
        and the questions of a `Solution`, answered with plain numbers.

    Returns
    -------
    Solution

    Raises
    ------
    IntegrationError
        If the run cannot go on. Its `partial` is the solution so far.
    """
    started = time.perf_counter()
    calendar = Calendar(checked_problem(problem)._equations.values())
    span, steps, t_eval, breaks = calendar.in_seconds(t_span, steps=steps, t_eval=t_eval, breaks=breaks)
    start = _as_states(problem, start)
    options = _checked_options(
        problem, span, method, steps, rtol, atol, t_eval, breaks, linear_solver, progress, start
    )
    if resume and output is None:
        raise ValueError('resume=True goes on from a file, so it needs output, such as output="run.xdmf".')
    schedule = options.schedule
    stops = schedule.start, *schedule.breaks, schedule.end
    space = problem._space
    ledger = Ledger(space, problem._equations, schedule.start, stops, options.takes_given_steps)
    condition = None if until is None else Until(until, ledger, problem._fields)
    origin = str(date) if (date := calendar.origin_of(t_span)) else None
    with space.team.with_one_voice():
        if output is not None:
            return stream_to_disk(
                ledger, options, output, resume, problem._fields, started, condition, origin
            )
        return _in_memory(ledger, options, problem._fields, started, condition, origin)


def _in_memory(
    ledger: Ledger,
    options: Options,
    fields: tuple[str, ...],
    started: float,
    until: Until | None,
    origin: str | None,
) -> Solution:
    space = ledger.system.space
    run = Run(for_steppers(ledger.system), ledger.system.initial, options)
    if until:
        until.attach(run)

    def build(t: np.ndarray, u: np.ndarray) -> Solution:
        ledger.settle()
        run.stats.seconds = space.team.combine(time.perf_counter() - started, np.maximum)
        return solution_on(
            space,
            t,
            u,
            run.stats,
            fields=fields,
            heat_flow=ledger,
            books=ledger.books,
            interior=ledger.interior,
            origin=origin,
        )

    outputs = ((t, ledger.note(t, values)[0]) for t, values in drive(run))
    remedy = 'Stream them to disk with output="run.xdmf", or ask for fewer times with t_eval.'
    return collect(run, outputs, build, remedy)


def march(
    problem: Solvable,
    t_span: Any,
    *,
    method: Method | str | None = None,
    steps: int | ArrayLike | None = None,
    start: Start = None,
    rtol: float = DEFAULT_RTOL,
    atol: float | None = None,
    t_eval: ArrayLike | None = None,
    breaks: Iterable[Any] = (),
    progress: bool | None = None,
    linear_solver: LinearSolver = "auto",
    until: Callable[[Any], Any] | None = None,
) -> Iterator[tuple[float, Any]]:
    """Yield (t, u) at each output time, and keep nothing. The options are those of `solve`.

    The loop may stop early, and it may steer: if it edits u, or changes what one of the problem's functions
    returns, as a thermostat would, the run restarts from that output. For a `Coupled` problem, u is a dict
    by field. With `until`, the instant at which that becomes true is the last one yielded.
    """
    t_span, steps, t_eval, breaks = in_seconds(problem, t_span, steps=steps, t_eval=t_eval, breaks=breaks)
    start = _as_states(problem, start)
    options = _checked_options(
        problem, t_span, method, steps, rtol, atol, t_eval, breaks, linear_solver, progress, start
    )
    return iter(Steering(checked_problem(problem), options, until))


def solve_steady(problem: Solvable, *, t: Any = None, linear_solver: LinearSolver = "auto") -> Solution:
    """Find the state that no longer changes.

    Parameters
    ----------
    problem
        If it is nonlinear, its initial values are the first guess.
    t
        The time at which to hold data that vary in time. With dated tables it may be a date.
    linear_solver
        As for `solve`.

    Returns
    -------
    Solution
        With one state.
    """
    started = time.perf_counter()
    given = plain_array("t", 0 if t is None else in_seconds(problem, None, t=t)[1])
    if given.ndim or given.dtype.kind not in "biuf" or not np.isfinite(given):
        raise TypeError(f"t must be a finite number, not {t!r}.")
    at = float(given)
    ledger = Ledger(checked_problem(problem)._space, problem._equations, at)
    system = ledger.system
    if system.structure.forced and t is None:
        raise ValueError(
            "The problem's data vary in time. Say when to hold them, as in solve_steady(problem, t=0)."
        )
    check_steady_is_unique(system, at)
    with system.space.team.with_one_voice():
        values, stats = find_steady_state(for_steppers(system), system.initial, at, linear_solver)
    u, _ = ledger.note(at, values)
    stats.seconds = system.space.team.combine(time.perf_counter() - started, np.maximum)
    return solution_on(
        system.space,
        [at],
        u[None],
        stats,
        fields=problem._fields,
        heat_flow=ledger,
        steady=True,
        books=ledger.books,
        interior=ledger.interior,
    )
