"""Crossing a course to a tolerance: by projection where that applies, and otherwise in adaptive steps."""

import math
from collections.abc import Iterator
from itertools import pairwise

import numpy as np

from timestepping.control.controller import Controller
from timestepping.control.tolerance import Tolerance
from timestepping.control.trace import Trace, fit_trace
from timestepping.engines.inputs import sample_inputs
from timestepping.engines.krylov import KrylovProjection
from timestepping.engines.steps import Step
from timestepping.equations import time_margin
from timestepping.methods import Krylov, Method, Radau
from timestepping.results import StepFailure
from timestepping.running.course import Course
from timestepping.running.planning import adaptive_stepper, default_stepping

# Where nothing tells how the data vary, no step may span more than this share of the run.
_BLIND_STEP = 1 / 40


def steps_to_tolerance(course: Course) -> Iterator[Step]:
    """Yield every step."""
    equations, options, schedule = course.equations, course.options, course.schedule
    tolerance = Tolerance(equations, options.rtol, options.atol, schedule.outputs)
    kinks = equations.dynamics.kinks()
    traces = _look_ahead(course, course.stops(schedule.breaks, kinks))
    jumps = {*schedule.breaks, *(jump for trace in traces or () for jump in trace.jumps.tolist())}
    stops = course.stops(list(jumps), kinks)
    u, _ = course.enter(stops[0], stops[1], course.known[-1][1])
    may_project = options.method is None or isinstance(options.method, Krylov)
    if may_project and (projection := _project(course, u, np.array(stops), tolerance)):
        yield from _projected_steps(course, projection, stops)
        return
    blind = traces is None or equations.dynamics.opaque
    longest = _BLIND_STEP * (schedule.end - schedule.start) if blind else math.inf

    def cross(method: Method, t: float, u: np.ndarray) -> Iterator[Step]:
        stepper = adaptive_stepper(equations, course.use(method), tolerance)
        controller = Controller(equations, stepper, tolerance, traces or (), longest)
        for start, end in pairwise([t, *(stop for stop in stops if stop > t)]):
            u, _ = course.enter(start, end, u)
            for step in controller.cross(start, u, end, disturbed=start in jumps):
                u = step.u
                yield step

    t, method = course.start, options.method or default_stepping(equations, len(stops) - 2)
    try:
        for step in cross(method, t, u):
            t, u, _ = step
            yield step
    except StepFailure:
        if options.method is not None or isinstance(method, Radau):
            raise
        # BDF starts at order 1, with steps that may be too short for the clock to resolve.
        yield from cross(Radau(), t, u)


def _look_ahead(course: Course, stops: list[float]) -> list[Trace] | None:
    """Search the data for jumps and pulses. Return None if they cannot be looked at."""
    dynamics = course.equations.dynamics
    signals = dynamics.signals() if dynamics.forced else ()
    traces = []
    for signal in signals:
        rtol = 0.02 if signal.indicative else min(max(course.options.rtol, 1e-7), 1e-3)
        try:
            traces.append(fit_trace(signal.values, np.array(stops), rtol, against_size=signal.indicative))
        except StepFailure:
            return None  # The run itself will come upon the bad value, and keep all before it.
    return traces


def _project(
    course: Course, u: np.ndarray, stops: np.ndarray, tolerance: Tolerance
) -> KrylovProjection | None:
    """Build the Krylov solution. Return None where it does not apply and was not asked for."""
    equations, asked = course.equations, course.method is not None
    if not equations.is_constant() or not equations.linearize(course.start, u).hermitian:
        if asked:
            raise ValueError(
                "The Krylov method needs a linear problem whose operators are constant and symmetric: no "
                "coefficient of u that depends on u or t, and no advection. "
                'Use "radau", or leave method out.'
            )
        return None
    inputs = equations.dynamics.inputs() if equations.dynamics.forced else ()
    if inputs is None and not asked:
        return None
    course.use(Krylov())
    try:
        inputs = sample_inputs(equations, u, stops) if inputs is None else inputs
        return KrylovProjection(equations, u, stops, _outputs_ahead(course), inputs, tolerance)
    except StepFailure:
        if asked:
            raise
        return None


def _projected_steps(course: Course, projection: KrylovProjection, stops: list[float]) -> Iterator[Step]:
    """Go from output to output, since there is nothing to compute between them."""
    equations, pieces = course.equations, pairwise(stops)
    equations.window = next(pieces)
    for t in map(float, _outputs_ahead(course)):
        while t > equations.window[1] + time_margin(t):
            equations.window = next(pieces)
        equations.stats.steps += 1
        yield Step(t, projection.state(t), projection.state)


def _outputs_ahead(course: Course) -> np.ndarray:
    outputs = np.asarray(course.schedule.outputs)
    return outputs[outputs > course.start]
