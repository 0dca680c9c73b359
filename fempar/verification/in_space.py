"""Convergence as the mesh is refined."""

from collections.abc import Iterable
from itertools import combinations
from numbers import Integral
from typing import Any

import numpy as np
import skfem

from fempar.posing.base import Solvable, checked_problem
from fempar.posing.refinement import refined
from fempar.solving.entry import in_seconds, solve, solve_steady
from fempar.verification.exact import exact_fields
from fempar.verification.findings import CLEARANCE, Row, mark_stalled, notes_on
from fempar.verification.norms import Exact, Meter, Norm, field_ranges
from fempar.verification.study import Study
from timestepping.methods import Radau
from timestepping.running import Schedule

_OUTPUTS = 20
_LOOSEST_RTOL, _TIGHTEST_RTOL = 1e-5, 1e-12
# The tolerance in time is at most this share of the error in space.
_TIME_SHARE = 1e-3
# Below this tolerance, the default steppers take many more steps than one of higher order.
_HIGH_ORDER_BELOW = 1e-7
_MOST_CELLS = 20_000_000
_CAUSES = (
    "The mesh may still be too coarse, or the solution is not smooth: re-entrant corners, corners between "
    "materials or conditions, and jumps in the data all cost order."
)


def convergence_in_space(
    problem: Solvable,
    t_span: Any,
    levels: int = 4,
    exact: Any = None,
    *,
    norm: str = "L2",
    when: str = "end",
    breaks: Iterable[Any] = (),
) -> Study:
    """Measure the error and order as the mesh is refined, with the error in time kept far smaller.

    Parameters
    ----------
    problem, breaks
        As for `solve`.
    t_span
        As for `solve`, or None for the steady state.
    levels
        The number of meshes. The first is the problem's own, and each further one halves every edge.
    exact
        The solution as a function of `x` and `t`, or a dict of them for a `Coupled` problem. Without it,
        a mesh's error is estimated by its difference from the next, so the finest mesh has no row.
    norm
        "L2", "H1" or "max". Coupled fields count in units of their ranges.
    when
        "end", or "max" for the largest error over 20 even times.

    Returns
    -------
    Study
    """
    chosen = Norm.checked(norm, when)
    if chosen.kind == "energy":
        raise ValueError("norm='energy' sums over time steps, so it suits studies in time. Use norm='H1'.")
    space, fields = checked_problem(problem)._space, problem._fields
    _check_levels(levels, space.mesh)
    known = exact_fields(exact, fields, space.mesh.dim())
    schedule = _checked_schedule(problem, t_span, breaks)

    level = _Level(problem, schedule, chosen)
    # The first mesh may be too coarse to show the range.
    second = level.finer()
    second.solve(_LOOSEST_RTOL)
    ranges, size = field_ranges(second.states, second.problem._space.size), _diameter(space.mesh)
    # Values far from zero are rounded more coarsely than their range suggests.
    magnitudes = np.abs(second.states).reshape(len(second.states), len(ranges), -1).max(axis=(0, 2))
    noise = max(_TIGHTEST_RTOL, 4 * np.finfo(float).eps * (magnitudes / ranges).max())
    rows, rtol = [], _LOOSEST_RTOL
    for number in range(levels if known else levels - 1):
        if number:
            level = level.finer()
        error, in_l2 = _settled_error(level, known, ranges, rtol)
        row = Row(level.states.shape[1], size / 2**number, error, level.seconds)
        # The solves amplify round-off by their condition, the square of the cells across the body.
        amplified = np.finfo(float).eps * (np.ptp(space.mesh.p, axis=1).max() * 2**number / size) ** 2
        rows.append(row.at_round_off() if in_l2 <= max(CLEARANCE * noise, amplified) else row)
        # Aiming at the next mesh's error saves solving it twice.
        rtol = min(_LOOSEST_RTOL, _TIME_SHARE * in_l2 / 2 ** (space.degree + 2))

    rows, expected = mark_stalled(rows), space.degree + (chosen.kind != "h1")
    notes = notes_on(rows, expected, _CAUSES)
    if not known:
        notes.append(
            "Each error is the difference from the next finer mesh. At order p, the true error is at most "
            "1/(1-2^-p) times that."
        )
    return Study(
        f"degree {space.degree}",
        rows,
        expected=expected,
        unit=Meter(space, chosen, ranges).unit,
        caption=chosen.caption(None if schedule is None else schedule.end, coupled=len(fields) > 1),
        in_time=False,
        notes=notes,
    )


class _Level:
    """The problem on one mesh, and its most accurate solution so far."""

    def __init__(self, problem: Solvable, schedule: Schedule | None, norm: Norm) -> None:
        self.problem, self.norm, self._schedule = problem, norm, schedule
        self.rtol = np.inf
        self._finer: _Level | None = None
        self._counted = slice(1, None) if schedule and norm.when == "max" else slice(-1, None)

    def solve(self, rtol: float) -> None:
        """Solve, unless that has been done as accurately."""
        rtol, schedule = max(rtol, _TIGHTEST_RTOL), self._schedule
        if self.rtol <= rtol:
            return
        if schedule is None:
            solution, self.rtol = solve_steady(self.problem), 0.0
        else:
            span = (schedule.start, schedule.end)
            times = np.linspace(*span, _OUTPUTS + 1)
            method = Radau(5) if rtol < _HIGH_ORDER_BELOW and not self._is_constant() else None
            solution = solve(
                self.problem, span, method=method, rtol=rtol, t_eval=times, breaks=schedule.breaks
            )
            self.rtol = rtol
        self.times, self.states, self.seconds = solution.t, solution.u, solution.stats.seconds

    def _is_constant(self) -> bool:
        """Tell whether the operators and data suit the Krylov method, which beats any stepper."""
        assert self._schedule is not None
        system, _ = self.problem.assemble(self._schedule.start)
        return system.structure.is_constant() and system.inputs() is not None

    def finer(self) -> "_Level":
        """Return the next level."""
        if self._finer is None:
            problem, self._carry = refined(self.problem)
            self._finer = _Level(problem, self._schedule, self.norm)
        return self._finer

    def error(self, norm: Norm, exact: Exact, ranges: np.ndarray) -> float:
        """Return the distance from the exact solution, or else the next level, as a share of the range."""
        space, states, times = self.problem._space, self.states[self._counted], self.times[self._counted]
        if exact:
            return Meter(space, norm, ranges)(states, times, exact)
        finer = self.finer()
        carried = (self._carry @ states.reshape(-1, space.size).T).T.reshape(len(states), -1)
        return Meter(finer.problem._space, norm, ranges)(carried - finer.states[self._counted], times)


def _settled_error(level: _Level, exact: Exact, ranges: np.ndarray, rtol: float) -> tuple[float, float]:
    """Tighten the tolerance until it is far below the error. Return that in the study's norm and in L²."""
    involved = [level] if exact else [level, level.finer()]
    l2 = Norm("l2", level.norm.when)  # the norm in which rtol holds
    while True:
        for one in involved:
            one.solve(rtol)
        in_l2 = level.error(l2, exact, ranges)
        if max(one.rtol for one in involved) <= max(_TIME_SHARE * in_l2, _TIGHTEST_RTOL):
            return in_l2 if level.norm == l2 else level.error(level.norm, exact, ranges), in_l2
        rtol = _TIME_SHARE * in_l2 / 4


def _diameter(mesh: skfem.Mesh) -> float:
    """Return the largest distance between two corners of a cell."""
    return float(
        max(np.linalg.norm(mesh.p[:, a] - mesh.p[:, b], axis=0).max() for a, b in combinations(mesh.t, 2))
    )


def _check_levels(levels: Any, mesh: skfem.Mesh) -> None:
    if isinstance(levels, bool) or not isinstance(levels, Integral):
        raise TypeError(f"levels is the number of meshes, a whole number such as 4, not {levels!r}.")
    if levels < 2:
        raise ValueError(f"levels is the number of meshes to compare, so it must be 2 or more, not {levels}.")
    if int(levels) - 1 > np.log2(_MOST_CELLS / mesh.nelements) / mesh.dim():
        raise ValueError(
            f"levels={levels} would refine {mesh.nelements} cells to more than {_MOST_CELLS:,}, since each "
            f"level has {2 ** mesh.dim()} times as many. Use fewer levels, or start from a coarser mesh."
        )


def _checked_schedule(problem: Solvable, t_span: Any, breaks: Any) -> Schedule | None:
    if t_span is not None:
        t_span, breaks = in_seconds(problem, t_span, breaks=breaks)
        return Schedule.checked(t_span, None, None, breaks)
    if problem.assemble()[0].structure.forced:
        raise ValueError(
            "t_span=None asks for the steady state, but the data vary in time. Give an end time."
        )
    if breaks is not None and np.size(breaks):
        raise ValueError("t_span=None asks for the steady state, which has no breaks. Leave them out.")
    return None
