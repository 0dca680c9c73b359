"""Crossing the span to a tolerance: by projection where that applies, and otherwise in adaptive steps."""

import math
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from itertools import pairwise

import numpy as np

from timestepping import rules
from timestepping.control.controller import Controller
from timestepping.control.tolerance import Tolerance
from timestepping.engines.inputs import sample_inputs
from timestepping.engines.krylov import KrylovProjection
from timestepping.engines.sweeps import Sweeps
from timestepping.methods import TRBDF2, Krylov, Method, Radau
from timestepping.numerics.interpolation import Step
from timestepping.numerics.panels import NODES, Fit
from timestepping.numerics.times import time_margin
from timestepping.results import StepFailure
from timestepping.running.looking_ahead import fit_data
from timestepping.running.planning import adaptive_stepper, default_stepping, has_met_a_peak
from timestepping.running.run import Run


def steps_to_tolerance(run: Run) -> Iterator[Step]:
    """Yield every step."""
    door, options, schedule = run.door, run.options, run.schedule
    tolerance = Tolerance(door, options.rtol, options.atol, schedule.outputs)
    kinks = door.system.kinks()
    fits = fit_data(run, run.stops(schedule.breaks, kinks))
    jumps = {*schedule.breaks, *(jump for fit in fits or () for jump in fit.jumps.tolist())}
    stops = run.stops(list(jumps), kinks)
    u, _ = run.enter(stops[0], stops[1], run.known[-1][1])
    may_project = options.method is None or isinstance(options.method, Krylov)
    if may_project and (projection := _project(run, u, np.array(stops), tolerance, fits or ())):
        yield from _opening_windows(run, stops, _projected_steps(run, projection))
        return
    blind = fits is None or door.structure.opaque
    longest = rules.BLIND_STEP * (schedule.end - schedule.start) if blind else math.inf

    t, is_default = run.start, options.method is None

    def cross(method: Method) -> Iterator[Step]:
        stepper = adaptive_stepper(door, run.use(method), tolerance, is_default)
        controller, state = Controller(door, stepper, tolerance, fits or (), longest), u
        for start, end in pairwise([t, *(stop for stop in stops if stop > t)]):
            state, _ = run.enter(start, end, state)
            for step in controller.cross(start, state, end, disturbed=start in jumps):
                state = step.u
                yield step

    def until_a_peak(steps: Iterator[Step]) -> Iterator[Step]:
        for step in steps:
            yield step
            if has_met_a_peak(door, options.rtol):
                yield from cross(TRBDF2())
                return

    method = options.method or default_stepping(door, len(stops) - 2, options.rtol)
    sweeps = None if blind else _swept_steps(run, method, u, stops, fits or (), tolerance)
    steps = sweeps or cross(method)
    if is_default and isinstance(method, Radau) and not door.structure.linear_mass:
        steps = until_a_peak(steps)
    try:
        for step in steps:
            t, u, _ = step
            yield step
    except StepFailure:
        if not sweeps and (not is_default or isinstance(run.method, Radau)):
            raise
        # Steps of a low order may be too short for the clock to resolve.
        yield from cross(options.method or Radau())


def _swept_steps(
    run: Run, method: Method, u: np.ndarray, stops: list[float], fits: Sequence[Fit], tolerance: Tolerance
) -> Iterator[Step] | None:
    """Return Radau's steps, taken many at a time, if the problem allows that."""
    door, system = run.door, run.door.system
    if not isinstance(method, Radau) or door.structure.may_grow or system.noisy:
        return None
    if (family := door.band_family(run.start, u, method.k)) is None:
        return None
    if door.fixed_unknowns:
        sides = np.array(
            [[system.fixed_values(t + n * time_margin(t)) for t in stops[1:-1]] for n in (-1, 1)]
        )
        if sides.size and np.abs(sides[1] - sides[0]).max() > 1e-9 * np.abs(sides).max():
            return None
    run.use(method)
    edges = np.array(run.stops(stops, *(fit.edges for fit in fits)))
    return _opening_windows(run, stops, Sweeps(door, method, family, tolerance).cross(edges, u))


def _opening_windows(run: Run, stops: list[float], steps: Iterable[Step]) -> Iterator[Step]:
    """Keep the door's window on the piece that each step ends in."""
    door, pieces = run.door, pairwise(stops)
    door.open(*next(pieces))
    for step in steps:
        while step.t > door.window[1] + time_margin(step.t):
            door.open(*next(pieces))
        yield step


def _project(
    run: Run, u: np.ndarray, stops: np.ndarray, tolerance: Tolerance, fits: Sequence[Fit]
) -> KrylovProjection | None:
    """Build the Krylov solution. Return None where it does not apply and was not asked for."""
    door, asked = run.door, run.method is not None
    if not door.structure.is_constant() or not door.linearize(run.start, u).hermitian:
        if asked:
            raise ValueError(
                "The Krylov method needs a linear problem whose operators are constant and symmetric: no "
                "coefficient of u that depends on u or t, and no advection. "
                'Use "radau", or leave method out.'
            )
        return None
    inputs = door.system.inputs() if door.structure.forced else ()
    if inputs is None and not asked:
        return None
    run.use(Krylov())
    # What the search has found, the finer fits of the inputs must not lose.
    hints = np.concatenate([stops[:0], *(fit.points[:, len(NODES) // 2] for fit in fits)])
    try:
        inputs = sample_inputs(door, u, stops) if inputs is None else inputs
        inputs = [replace(item, signal=replace(item.signal, hints=hints)) for item in inputs]
        return KrylovProjection(door, u, stops, _outputs_ahead(run), inputs, tolerance)
    except StepFailure:
        if asked:
            raise
        return None


def _projected_steps(run: Run, projection: KrylovProjection) -> Iterator[Step]:
    """Go from output to output, since there is nothing to compute between them."""
    for t in map(float, _outputs_ahead(run)):
        run.stats.steps += 1
        yield Step(t, projection.state(t), projection.state)


def _outputs_ahead(run: Run) -> np.ndarray:
    outputs = np.asarray(run.schedule.outputs)
    return outputs[outputs > run.start]
