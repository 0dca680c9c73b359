"""The three ways across a run's time span: equal steps, adaptive steps, and projection.

Each cuts the span at the times where the data jump or kink, and yields the steps of one piece after another.
"""

import math
from collections.abc import Iterator, Sequence
from itertools import pairwise

import numpy as np

from timestepping.control.controller import Controller
from timestepping.control.tolerance import Tolerance
from timestepping.control.trace import Trace, fit_trace
from timestepping.dynamics import Terms
from timestepping.engines.collocation import Point
from timestepping.engines.fixed import Stretch
from timestepping.engines.inputs import sample_inputs
from timestepping.engines.krylov import KrylovProjection
from timestepping.engines.newton import ImplicitStep, Newton
from timestepping.engines.steps import Step
from timestepping.equations import Equations, time_margin
from timestepping.methods import Krylov, Method, Radau
from timestepping.results import StepFailure
from timestepping.running.options import Options
from timestepping.running.planning import adaptive_stepper, default_stepping, fixed_stepper
from timestepping.schedule import Grid

# Where nothing tells how the data vary, no step may span more than this share of the run.
_BLIND_STEP = 1 / 40


class Route:
    """The steps from the last of the `known` states to the end of the schedule."""

    def __init__(self, equations: Equations, options: Options, known: Sequence[Point], shocked: bool) -> None:
        self._equations, self._options, self._known, self._shocked = equations, options, known, shocked
        self._start, self._u0 = known[-1]
        self._end = options.schedule.end
        self._tolerance = Tolerance(equations, options.rtol, options.atol, options.schedule.outputs)
        self.method: Method | None = options.method

    def steps(self) -> Iterator[Step]:
        """Yield every step."""
        schedule = self._options.schedule
        if schedule.grid is not None and not isinstance(self.method, Krylov):
            yield from self._equal_steps(self._use(self.method or Radau()), schedule.grid)
            return
        kinks = self._equations.dynamics.kinks()
        traces = self._scan(self._stops(schedule.breaks, kinks))
        jumps = [*schedule.breaks, *(jump for trace in traces or () for jump in trace.jumps.tolist())]
        stops = self._stops(jumps, kinks)
        projection = self._project(stops) if self.method is None or isinstance(self.method, Krylov) else None
        if projection is not None:
            yield from self._projected_steps(projection, stops)
            return
        method = self._use(self._options.method or default_stepping(self._equations, len(stops) - 2))
        stepper = adaptive_stepper(self._equations, method, self._tolerance)
        longest = _BLIND_STEP * (schedule.end - schedule.start) if traces is None else math.inf
        controller = Controller(self._equations, stepper, self._tolerance, traces or (), longest)
        disturbances, u = set(jumps), self._u0
        for start, end in pairwise(stops):
            u, _ = self._enter(start, end, u)
            for step in controller.cross(start, u, end, disturbed=start in disturbances):
                u = step.u
                yield step

    def _use(self, method: Method) -> Method:
        self.method = method
        self._equations.stats.method = method.name
        return method

    def _stops(self, *groups: Sequence[float]) -> list[float]:
        """Merge times into the ends of the pieces, dropping those that only round-off tells apart."""
        stops = [self._start]
        for t in sorted(float(t) for group in groups for t in group):
            gap = max(16 * time_margin(t), 1e-17 * (self._end - self._start))
            if stops[-1] + gap < t < self._end - gap:
                stops.append(t)
        return [*stops, self._end]

    def _scan(self, stops: list[float]) -> list[Trace] | None:
        """Look ahead in the data for jumps and pulses. Return None if they cannot be looked at."""
        dynamics = self._equations.dynamics
        signals = dynamics.signals() if dynamics.forced else ()
        if signals is None:
            return None
        traces = []
        for signal in signals:
            rtol = 0.02 if signal.indicative else min(max(self._options.rtol, 1e-7), 1e-3)
            try:
                traces.append(fit_trace(signal.values, np.array(stops), rtol, against_size=signal.indicative))
            except StepFailure:
                return None  # The run itself will come upon the bad value, and keep all before it.
        return traces

    def _enter(self, start: float, end: float, u: np.ndarray) -> tuple[np.ndarray, bool]:
        """Begin a piece. Return its first state, and whether the fixed values jumped."""
        equations = self._equations
        equations.window = (start, end)
        if start == self._start:
            return u, self._shocked
        after = equations.impose(start, u)
        if not equations.differ(u, after):
            return after, False
        # A jump is the limit of a steep ramp, across which the free rows of the mass term are continuous.
        system = ImplicitStep(equations, Terms.ALL, start, 0.0, equations.mass(start, u))
        return Newton(equations, Terms.ALL).insist(system, after, lambda: after), True

    def _equal_steps(self, method: Method, grid: Grid) -> Iterator[Step]:
        equations = self._equations
        stepper = fixed_stepper(equations, method, grid.h)
        last_smooth = min((t for t in equations.dynamics.kinks() if t >= self._end), default=math.inf)
        t, u = self._start, self._u0
        for start, end in pairwise(self._stops(self._options.schedule.breaks)):
            u, shocked = self._enter(start, end, u)
            resumed = start == self._start and len(self._known) > 1
            rough = equations.dynamics.diffusive and not resumed
            rough = rough and (shocked or equations.is_rough(start, u))
            first, last = math.ceil(grid.position(start)), math.floor(grid.position(end))
            horizon = last_smooth if end == self._end else end
            # A break between grid times cuts a step in two, and the starter takes both parts.
            if first != grid.position(start) and first <= last:
                yield (step := stepper.starter.step((start, u), grid[first]))
                equations.stats.steps += 1
                t, u = step.t, step.u
            if first < last:
                known = [*_on_grid(self._known[:-1], grid, first), (grid[first], u)]
                for step in stepper.cross(
                    Stretch(grid, first, last, known[-1:] if t != self._start else known, rough, horizon)
                ):
                    equations.stats.steps += 1
                    t, u = step.t, step.u
                    yield step
            if last != grid.position(end):
                yield (step := stepper.starter.step((t, u), end))
                t, u = step.t, step.u

    def _project(self, stops: list[float]) -> KrylovProjection | None:
        """Build the Krylov solution. Return None where it does not apply and was not asked for."""
        equations, asked = self._equations, self.method is not None
        dynamics = equations.dynamics
        inputs = dynamics.inputs() if dynamics.forced else ()
        if not equations.is_constant() or not equations.linearize(self._start, self._u0).hermitian:
            if asked:
                raise ValueError(
                    "The Krylov method needs a linear problem whose operators are constant and symmetric: no "
                    "coefficient of u that depends on u or t, and no advection. "
                    'Use "radau", or leave method out.'
                )
            return None
        if inputs is None and not asked:
            return None
        self._use(Krylov())
        outputs = np.asarray(self._options.schedule.outputs)
        outputs = np.r_[
            outputs[(outputs > self._start) & (outputs < self._end)], outputs[-1:].clip(self._start)
        ]
        times = np.array(stops)
        try:
            inputs = sample_inputs(equations, self._u0, times) if inputs is None else inputs
            return KrylovProjection(equations, self._u0, times, np.unique(outputs), inputs, self._tolerance)
        except StepFailure:
            if asked:
                raise
            return None

    def _projected_steps(self, projection: KrylovProjection, stops: list[float]) -> Iterator[Step]:
        """Go from output to output, since there is nothing to compute between them."""
        pieces = pairwise(stops)
        self._equations.window = next(pieces)
        for t in np.asarray(self._options.schedule.outputs).tolist():
            if t > self._start:
                while t > self._equations.window[1] + time_margin(t):
                    self._equations.window = next(pieces)
                self._equations.stats.steps += 1
                yield Step(t, projection.state(t), projection.state)


def _on_grid(points: Sequence[Point], grid: Grid, index: int) -> list[Point]:
    """Return the points that lie on the grid times just before `grid[index]`, oldest first."""
    kept: list[Point] = []
    for t, u in reversed(points):
        if grid.position(t) != index - len(kept) - 1:
            break
        kept.insert(0, (t, u))
    return kept
