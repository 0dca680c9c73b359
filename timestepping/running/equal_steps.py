"""Crossing a course in the equal steps that the user asked for."""

import math
from collections.abc import Iterator
from itertools import pairwise

import numpy as np

from timestepping.engines.fixed import DAMPED_STEPS, FixedStepper, Stretch
from timestepping.engines.steps import Point, Step
from timestepping.methods import Radau
from timestepping.running.course import Course
from timestepping.running.planning import fixed_stepper
from timestepping.schedule import Grid


def equal_steps(course: Course) -> Iterator[Step]:
    """Yield every step."""
    grid = course.schedule.grid
    assert grid is not None
    stepper = fixed_stepper(course.equations, course.use(course.method or Radau()), grid.h)
    u = course.known[-1][1]
    for start, end in pairwise(course.stops(course.schedule.breaks)):
        for step in _cross(course, stepper, grid, (start, u), end):
            course.equations.stats.steps += isinstance(grid.position(step.t), int)
            u = step.u
            yield step


def _cross(course: Course, stepper: FixedStepper, grid: Grid, point: Point, end: float) -> Iterator[Step]:
    """Cross one piece. A break between grid times cuts a step in two, and the starter takes both parts."""
    t = start = point[0]
    u, jumped = course.enter(start, end, point[1])
    rough = course.equations.dynamics.diffusive and (jumped or _starts_rough(course, start, u, grid.h))
    first, last = math.ceil(grid.position(start)), math.floor(grid.position(end))
    if first != grid.position(start) and first <= last:
        t, u, _ = step = stepper.starter.step((t, u), grid[first])
        yield step
    if first < last:
        earlier = _history(course, grid, first) if t == course.start and not rough else []
        stretch = Stretch(grid, first, last, [*earlier, (grid[first], u)], rough)
        for step in stepper.cross(stretch):
            t, u, _ = step
            yield step
    if last != grid.position(end):
        yield stepper.starter.step((t, u), end)


def _starts_rough(course: Course, start: float, u: np.ndarray, h: float) -> bool:
    resumed = start == course.start and len(course.known) > 1
    if resumed and start - _last_restart(course) >= DAMPED_STEPS * h:
        return False
    return course.equations.is_rough(start, u)


def _last_restart(course: Course) -> float:
    return max(t for t in (course.schedule.start, *course.schedule.breaks) if t <= course.start)


def _history(course: Course, grid: Grid, index: int) -> list[Point]:
    """Return a resumed run's states at the grid times just before `grid[index]`, back to the last restart."""
    kept: list[Point] = []
    for t, u in reversed(course.known[:-1]):
        if grid.position(t) != index - len(kept) - 1 or t <= _last_restart(course):
            break
        kept.insert(0, (t, u))
    return kept
