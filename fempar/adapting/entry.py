"""A tolerance for the error in space."""

import math
import warnings
from collections.abc import Iterable
from contextlib import closing
from dataclasses import replace
from numbers import Real
from typing import Any, TypeVar

import numpy as np
from numpy.typing import ArrayLike

from fempar.adapting.limit import Limit, unknowns, unknowns_when_halved
from fempar.adapting.report import Adaptation, Progress
from fempar.adapting.rounds import Rounds
from fempar.adapting.running import Job
from fempar.meshes.part import refuse_distributed
from fempar.posing.base import Solvable, checked_problem
from fempar.posing.refinement import on_simplices
from fempar.solving.entry import in_seconds
from timestepping import AccuracyWarning
from timestepping.numerics import plain_array
from timestepping.running import LinearSolver, Options
from timestepping.systems import doubt

Kind = TypeVar("Kind", bound=Solvable)

_RIMS = (
    " Most of that comes from a function of x whose rim runs through cells, and may be far too high. "
    "A region or a named boundary, which the cells follow, has no such error."
)


def adapt(
    problem: Kind,
    t_span: Any = None,
    *,
    rtol: float = 1e-3,
    atol: float | None = None,
    max_unknowns: int = 500_000,
    t_eval: ArrayLike | None = None,
    breaks: Iterable[Any] = (),
    t: Any = None,
    progress: bool | None = None,
    linear_solver: LinearSolver = "auto",
) -> Kind:
    """Return the same problem on a mesh that is graded to meet a tolerance in space.

    Parameters
    ----------
    problem
        A `Problem`, `Coupled` or `SplitProblem`. Its mesh must fit the geometry, and may be very coarse.
        Quadrilaterals and hexahedra are split, with a warning.
    t_span
        As for `solve`; one mesh serves the whole run. Without it, the mesh is for the steady state.
    rtol, atol
        The error in space at each output is to stay under rtol · range + atol, as a root mean square over the
        body, for each field. At the start, only initial values without a jump count.
    max_unknowns
        The most that refining may lead to. If that stops it, an `AccuracyWarning` gives the error reached.
    t_eval, breaks
        As for `solve`. After a shock, it is the first output that decides the size of the cells.
    t
        As for `solve_steady`.
    progress
        Whether to show the rounds. None shows them on long jobs in a terminal or notebook.
    linear_solver
        As for `solve`.

    Returns
    -------
    Problem, Coupled or SplitProblem
        Its `adaptation` holds the estimated `error`, whether that has `converged`, and the `unknowns` and
        `errors` of each round. It prints as a table.

    Raises
    ------
    IntegrationError
        If the problem cannot be solved, on finer meshes either.
    """
    refuse_distributed(checked_problem(problem)._space.mesh, "adapt", "Adapt first, and distribute its mesh.")
    if t_span is None:
        job = _steady_job(problem, t, t_eval, breaks, linear_solver)
    elif t is not None:
        raise ValueError(
            "t holds the data of a steady state, and t_span asks for a run. Give one of the two."
        )
    span, t_eval, breaks = (
        (1, None, ()) if t_span is None else in_seconds(problem, t_span, t_eval=t_eval, breaks=breaks)
    )
    if isinstance(rtol, Real) and not 1e-10 <= rtol < 1:
        raise ValueError(f"rtol must be at least 1e-10 and below 1, not {rtol!r}. The default is 1e-3.")
    if atol is not None and np.ndim(atol):
        raise TypeError(f"atol must be one number, in the units of u, not {atol!r}.")
    options = Options.checked(span, None, None, rtol, atol, t_eval, breaks, linear_solver, progress)
    if t_span is not None:
        job = Job(options.schedule.start, options.linear_solver, replace(options, progress=False))
    first = _split(problem)
    limit = Limit(max_unknowns, first)
    with closing(Progress(progress)) as shown:
        rounds = Rounds(job, options.rtol, options.atol, limit, shown)
        result = rounds.run(first)
    errors = tuple(error * options.rtol for error in rounds.errors)
    report = Adaptation(tuple(rounds.sizes), errors, options.rtol, result.error <= 1, str(job))
    adapted: Any = result.problem._with(adaptation=report, _scaling=None)
    for warning in {str(warning): warning for warning in rounds.doubts + result.doubts}.values():
        if isinstance(warning, AccuracyWarning):
            doubt(str(warning))
        else:
            warnings.warn(warning, stacklevel=2)
    if not report.converged:
        doubt(_shortfall(adapted, report, limit.most, rounds.is_full) + _RIMS * result.has_rims)
    return adapted


def _steady_job(problem: Solvable, t: Any, t_eval: Any, breaks: Any, linear_solver: LinearSolver) -> Job:
    if t_eval is not None or (breaks is not None and np.size(breaks)):
        raise ValueError(
            "t_eval and breaks belong to a run. Give its t_span, or leave them out for the steady state."
        )
    given = plain_array("t", 0 if t is None else in_seconds(problem, None, t=t)[1])
    if given.ndim or given.dtype.kind not in "biuf" or not np.isfinite(given):
        raise TypeError(f"t must be a finite number, not {t!r}.")
    return Job(float(given), linear_solver, may_vary=t is not None)


def _split(problem: Solvable) -> Solvable:
    mesh = problem._space.mesh
    if len(mesh.t) == mesh.dim() + 1:
        return problem
    old, new = ("quadrilaterals", "triangles") if mesh.dim() == 2 else ("hexahedra", "tetrahedra")
    warnings.warn(f"adapt has split the {old} into {new}, since only those can be graded.", stacklevel=3)
    return on_simplices(problem)


def _shortfall(problem: Solvable, report: Adaptation, most: int, is_full: bool) -> str:
    size, limit = unknowns(problem), f"max_unknowns = {most:,}"
    if math.isnan(report.error):
        return (
            f"adapt has left the mesh as it is, and its error unknown: checking its {size:,} unknowns takes "
            f"{unknowns_when_halved(problem):,}, beyond {limit}. Start from a coarser mesh, or raise that."
        )
    error = f"an estimated error of {report.error:.2g} against rtol = {report.rtol:g}"
    reached = f"at {size:,} unknowns, with {error}"
    if is_full:
        may_rise = problem._space.degree == 1 and not any(one.lumped for one in problem._equations.values())
        remedies = f"Raise that{', give the problem degree=2,' * may_rise} or loosen rtol."
        return f"adapt has stopped {reached}, because of {limit}. {remedies}"
    return (
        f"adapt has stopped {reached}, since refining no longer helps: the solution is too singular for the "
        "cells that round-off allows, or the data are noisy. Loosen rtol, or round off the corner or jump. "
        "In place of a point that is held, hold a small region."
    )
