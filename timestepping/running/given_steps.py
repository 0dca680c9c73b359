"""Crossing the span in the steps that the user asked for."""

import math
from collections.abc import Iterator, Sequence
from itertools import pairwise

import numpy as np

from timestepping import rules
from timestepping.control.growth import GrowthWatch
from timestepping.engines.fixed import FixedStepper, Stretch
from timestepping.methods import Radau
from timestepping.numerics.interpolation import Point, Step, Substitute
from timestepping.numerics.times import Grid, least_gaps, time_margin
from timestepping.results import doubt
from timestepping.running.looking_ahead import prepare_given_steps
from timestepping.running.planning import fixed_stepper
from timestepping.running.run import Run
from timestepping.running.starting import is_rough, own_values


def given_steps(run: Run) -> Iterator[Step]:
    """Yield every step. One that a break cuts in two counts once."""
    grid, stats = run.schedule.grid, run.stats
    assert grid is not None
    stepper = fixed_stepper(run.door, run.use(run.method or Radau()), grid.size(1))
    t, u = run.known[-1]
    stops = run.stops(run.schedule.breaks)
    check_pulses, outputs = prepare_given_steps(run, stops), run.schedule.outputs
    run.review = check_pulses
    last = run.end if run.until else outputs[len(outputs) - 1]
    last -= 2 * time_margin(last)
    growth, is_watched = (
        GrowthWatch(run.door),
        bool(run.door.structure.nonlinear or run.door.structure.drifting_mass),
    )
    is_substituted = False
    for start, end in _pieces(run, stops):
        for step in _cross(run, stepper, grid, (start, u), end):
            is_substituted |= isinstance(step, Substitute)
            if isinstance(grid.position(step.t), int):
                stats.steps, stats.substituted = stats.steps + 1, stats.substituted + is_substituted
                is_substituted = False
            if is_watched and (matter := _too_fast(run, growth, u, step, step.t - t)):
                is_watched = False
                doubt(f"{matter}. Take more steps, or leave steps out.")
            run.check_method(step.t, step.u)
            if step.t >= last:
                check_pulses(run.end)
                run.review = lambda end: None
            t, u, _ = step
            yield step


def _pieces(run: Run, stops: Sequence[float]) -> Iterator[tuple[float, float]]:
    """Cut the pieces between the stops wherever the data are known to jump, one jump at a time."""
    jumps, length = run.door.system.jumps(), run.end - run.start
    for start, end in pairwise(stops):
        while jumps:
            t = min(instants.after(start + least_gaps(start, length)) for instants in jumps)
            if t >= end - least_gaps(end, length):
                break
            yield start, t
            run.jumps.discard(start)
            run.jumps.add(start := t)
        yield start, end


def _too_fast(run: Run, growth: GrowthWatch, last: np.ndarray, step: Step, h: float) -> str:
    """Describe what a step from `last` could not follow, if anything."""
    if (
        run.door.structure.drifting_mass
        and (factor := run.door.drift(step.t - h, step.t, last, step.u)) > rules.LARGEST_DRIFT
    ):
        return f"The capacity changes {factor:.2g}-fold with t within the step of {h:.3g} to t = {step.t:g}"
    if not run.door.structure.nonlinear:
        return ""
    if growth.outruns(step.t, last, step.u, h):
        return (
            f"At t = {step.t:g} a source, reaction or flux makes the solution grow faster than steps of "
            f"{h:.3g} can follow, so they may have landed on a state that is not physical"
        )
    peak = run.door.skipped_peak(step.t, last, step.u, grossly=True)
    return peak and f"{peak}, which the step of {h:.3g} to t = {step.t:g} has leapt over"


def _cross(run: Run, stepper: FixedStepper, grid: Grid, point: Point, end: float) -> Iterator[Step]:
    """Cross one piece. A break between grid times cuts a step in two, each a stretch of its own."""
    t = start = point[0]
    u, jumped = run.enter(start, end, point[1])
    first, last = math.ceil(grid.position(start)), math.floor(grid.position(end))
    earlier = (
        _history(run, grid, first)
        if t == run.start and len(run.known) > 1 and first == grid.position(t)
        else []
    )
    if earlier:  # whose terms are those of their own times
        run.door.open(_last_restart(run), end)
    given = _given(run, stepper, [*earlier, (start, u)], first, last)
    rough = run.options.start is None and _is_rough(
        run, stepper, Stretch(grid, first, last, [(t, u)]), jumped
    )
    run.door.reach(grid[last])  # The grid may miss a jump by more than the clock's round-off.
    if first != grid.position(start) and first <= last:
        t, u, _ = step = _part(stepper, (t, u), grid[first], rough)
        yield step
    if first < last:
        known = [*(() if rough else earlier), (grid[first], u)]
        for step in stepper.cross(Stretch(grid, first, last, known, rough, given)):
            t, u, _ = step
            yield step
    if last != grid.position(end):
        yield _part(stepper, (t, u), end, rough and last - first < rules.DAMPED_STEPS)


def _part(stepper: FixedStepper, start: Point, end: float, rough: bool) -> Step:
    return next(stepper.cross(Stretch(Grid(start[0], end, 1), 0, 1, [start], rough)))


def _given(run: Run, stepper: FixedStepper, known: list[Point], first: int, last: int) -> list[Point]:
    """Return the user's starting values after the grid time `first`, if the known states begin the run."""
    start, grid, name = run.options.start, run.schedule.grid, run.stats.method
    if start is None or isinstance(start, str) or known[0][0] != run.schedule.start or run.is_steered:
        return []
    assert grid is not None
    if last < (count := stepper.past - 1):
        raise ValueError(
            f"{name} starts from {count + 1} states, but the run ends or its data jump after {last} whole "
            'steps. Take more steps, or use start="plain".'
        )
    return own_values(run.door, start, known[0], [grid[index + 1] for index in range(count)], name)[first:]


def _is_rough(run: Run, stepper: FixedStepper, stretch: Stretch, jumped: bool) -> bool:
    """Tell whether a piece begins with a shock that calls for damped steps."""
    (t, u), grid = stretch.known[-1], stretch.grid
    if not (run.door.structure.diffusive and stepper.damped_steps):
        return False
    if jumped:
        return True
    is_resumed = t == run.start and len(run.known) > 1
    if is_resumed and grid.position(t) - grid.position(_last_restart(run)) >= rules.DAMPED_STEPS:
        return False
    h = max(grid.size(min(stretch.first + n + 1, grid.steps)) for n in range(rules.DAMPED_STEPS))
    return is_rough(run.door, t, u, h, h * stepper.damping_shift(stretch))


def _last_restart(run: Run) -> float:
    jumps = (instants.before(run.start + time_margin(run.start)) for instants in run.door.system.jumps())
    return max([*jumps, *(t for t in (run.schedule.start, *run.schedule.breaks) if t <= run.start)])


def _history(run: Run, grid: Grid, index: int) -> list[Point]:
    """Return a resumed run's states at the grid times just before `grid[index]`, back to the last restart."""
    kept: list[Point] = []
    restart = _last_restart(run)
    # The state at a restart is the one before it, and the first may hold a shock.
    is_plain = run.options.start is not None and restart == run.schedule.start
    for t, u in reversed(run.known[:-1]):
        if grid.position(t) != index - len(kept) - 1 or (t <= restart + time_margin(t) and not is_plain):
            break
        kept.insert(0, (t, u))
    return kept
