"""Convergence as the mesh is refined."""

from collections.abc import Iterable
from functools import partial
from itertools import combinations
from numbers import Integral
from typing import Any

import numpy as np
import skfem

from fempar.equation.exact import exact_fields
from fempar.meshes.part import refuse_distributed
from fempar.posing.base import Solvable, checked_problem
from fempar.solving.entry import in_seconds
from fempar.verification.findings import CLEARANCE, ROUND_OFF, Remark, Row, mark_stalled, notes_on
from fempar.verification.levels import TIGHTEST_RTOL, Level
from fempar.verification.linearized import EPSILON
from fempar.verification.norms import Exact, Meter, Norm, field_ranges
from fempar.verification.study import Study
from fempar.verification.trials import too_few_steps
from timestepping.methods import Krylov, Method, find_method
from timestepping.running import FULL_ACCURACY, Schedule, check_steps

_LOOSEST_RTOL = 1e-5
# The tolerance in time is at most this share of the error in space.
_TIME_SHARE = 1e-3
# Likewise the error of the user's method, which is measured and so needs less of a margin.
_STEPPED_SHARE = 1e-2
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
    method: Method | str | None = None,
    steps: int | Iterable[int] | None = None,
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
    method
        The method in time. It takes equal steps, so many that its error is a hundredth of that in space.
    steps
        Their number instead, for all meshes or as a list with one for each. No order is given where the
        error in time then matters.

    Returns
    -------
    Study
    """
    chosen = Norm.checked(norm, when)
    if chosen.kind == "energy":
        raise ValueError("norm='energy' sums over time steps, so it suits studies in time. Use norm='H1'.")
    space, fields = checked_problem(problem)._space, problem._fields
    refuse_distributed(space.mesh, "A study")
    _check_levels(levels, space.mesh)
    known = exact_fields(exact, fields, space.mesh.dim())
    schedule = _checked_schedule(problem, t_span, breaks)
    method, counts = _checked_stepping(method, steps, levels, schedule)

    ladder = _Ladder(Level(problem, schedule, chosen, method), known, counts)
    for _ in range(levels if known else levels - 1):
        ladder.climb()
    expected = space.degree + (chosen.kind != "h1")
    rows = ladder.rows(expected)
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
        unit=ladder.unit,
        caption=chosen.caption(None if schedule is None else schedule.end, coupled=len(fields) > 1),
        in_time=False,
        notes=notes,
    )


class _Ladder:
    """Measures one mesh after another. `counts` are the user's numbers of steps on each."""

    def __init__(self, first: Level, exact: Exact, counts: list[int] | None) -> None:
        self._first, self._exact, self._counts = first, exact, counts
        self._levels: list[Level] = []
        self._rows: list[Row] = []
        self._in_l2: list[float] = []
        # The first mesh may be too coarse to show the range.
        second, space = first.finer(), first.problem._space
        second.solve(_LOOSEST_RTOL)
        self._ranges = field_ranges(states := second.accurate.u, second.problem._space.size)
        self._size, self.unit = _diameter(space.mesh), Meter(space, first.norm, self._ranges).unit
        # Values far from zero are rounded more coarsely than their range suggests.
        magnitudes = np.abs(states).reshape(len(states), len(self._ranges), -1).max(axis=(0, 2))
        self._stored = 4 * EPSILON * (magnitudes / self._ranges).max()

    def climb(self) -> None:
        """Measure the next mesh."""
        number = len(self._levels)
        level = self._levels[-1].finer() if number else self._first
        involved = [level] if self._exact else [level, level.finer()]
        error, in_l2 = self._settled_error(involved)
        remark = ROUND_OFF if in_l2 <= CLEARANCE * self._stored else None
        if level.is_stepped:
            # Nothing below the tolerance of the accurate run can be measured.
            least = TIGHTEST_RTOL * (error / in_l2 if in_l2 else 1.0)
            for index, one in enumerate(involved, number):
                if self._counts:
                    one.step(self._counts[index])
                else:
                    one.step_within(max(_STEPPED_SHARE * error, least), self._ranges)
            in_time = sum(one.in_time(self._ranges) for one in involved)
            if in_time > max(error / CLEARANCE, CLEARANCE * least):
                remark = _time_floor(
                    f"The error in time, {in_time * self.unit:.1e} with {level.solution.stats.steps} steps, "
                    "is not far below that in space. Give more steps or a method of higher order, or leave "
                    "both out."
                )
            error = level.error(level.norm, self._exact, self._ranges)
        row = Row(level.solution.u.shape[1], self._size / 2**number, error, level.solution.stats.seconds)
        if level.is_stepped and (stats := level.solution.stats).substituted:
            row = row.remarked(Remark(f"{stats.substituted} substituted"))
            row = row.remarked(too_few_steps(stats.steps, stats.substituted))
        self._rows.append(row.remarked(remark))
        self._levels.append(level)
        self._in_l2.append(in_l2)

    def rows(self, expected: int) -> list[Row]:
        """Return the rows, with the floors that only their slopes show."""
        tolerance = _time_floor(
            f"The error is near the tightest tolerance in time, {TIGHTEST_RTOL:g} of the range, so it shows "
            "no order. Use fewer levels."
        )
        rows = mark_stalled(self._rows, self._ceiling, expected)
        return [
            row.remarked(tolerance) if row.shows_order and in_l2 <= CLEARANCE * level.rtol else row
            for row, in_l2, level in zip(rows, self._in_l2, self._levels, strict=True)
        ]

    def _ceiling(self, index: int) -> float:
        """Return the most that round-off and the solves add to a row's error."""
        level, in_l2 = self._levels[index], self._in_l2[index]
        solves = max(min(level.rtol, TIGHTEST_RTOL), FULL_ACCURACY, self._stored)
        worst = (level if self._exact else level.finer()).worst_rounding(self._ranges) + CLEARANCE * solves
        return self._rows[index].error * worst / in_l2 if in_l2 else np.inf

    def _settled_error(self, involved: list[Level]) -> tuple[float, float]:
        """Tighten the tolerance until it is far below the error. Return that in the norm and in L²."""
        level, rtol = involved[0], _LOOSEST_RTOL
        if self._in_l2:  # Aiming at the next mesh's error saves solving it twice.
            rtol = min(rtol, _TIME_SHARE * self._in_l2[-1] / 2 ** (level.problem._space.degree + 2))
        error = partial(level.error, exact=self._exact, ranges=self._ranges, accurate=True)
        l2 = Norm("l2", level.norm.when)  # the norm in which rtol holds
        while True:
            for one in involved:
                one.solve(rtol)
            in_l2 = error(l2)
            if max(one.rtol for one in involved) <= max(_TIME_SHARE * in_l2, TIGHTEST_RTOL):
                return in_l2 if level.norm == l2 else error(level.norm), in_l2
            rtol = _TIME_SHARE * in_l2 / 4


def _time_floor(note: str) -> Remark:
    return Remark("time floor", note, hides_order=True)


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


def _checked_stepping(
    method: Any, steps: Any, levels: int, schedule: Schedule | None
) -> tuple[Method | None, list[int] | None]:
    if method is None and steps is None:
        return None, None
    if schedule is None:
        raise ValueError(
            "t_span=None asks for the steady state, which has no method or steps. Leave them out."
        )
    method = find_method("radau" if method is None else method)
    method.check()
    if steps is None:
        return method, None
    if isinstance(method, Krylov):
        raise ValueError("The Krylov method takes no steps. Leave steps out.")
    counts = list(steps) if np.iterable(steps) and not isinstance(steps, str) else [steps] * levels
    if len(counts) != levels:
        raise ValueError(
            f"steps must be one number of steps, or one for each of {levels} levels, not {len(counts)}."
        )
    return method, [check_steps(count) for count in counts]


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
