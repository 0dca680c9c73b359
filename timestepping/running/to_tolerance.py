"""Crossing the span to a tolerance: by projection where that applies, and otherwise in adaptive steps."""

import math
from collections.abc import Iterable, Iterator, Sequence
from contextlib import suppress
from dataclasses import replace
from functools import cached_property, partial
from itertools import pairwise

import numpy as np

from timestepping import rules
from timestepping.control.controller import Controller
from timestepping.control.tolerance import Tolerance
from timestepping.door.component_scale import ComponentScale
from timestepping.engines.eigenmodes import Eigenmodes
from timestepping.engines.inputs import sample_inputs
from timestepping.engines.krylov import KrylovProjection
from timestepping.engines.sweeps import Sweeps
from timestepping.methods import TRBDF2, Krylov, Method, Radau
from timestepping.numerics.interpolation import Step
from timestepping.numerics.panels import NODES, Fit
from timestepping.numerics.times import time_margin
from timestepping.results import StepFailure
from timestepping.running.events import looks_within
from timestepping.running.kinks import affordable_end, foldable_periods, listed, nearest
from timestepping.running.looking_ahead import TooFar, fit_data
from timestepping.running.planning import adaptive_stepper, default_stepping
from timestepping.running.run import Run
from timestepping.running.scouting import early_end, step_ends

# A run that waits for an event may have a span far longer than it needs, or than can be taken at once.
_RETREATS = 3  # So often it may give up a stretch that fails,
_RETREAT = 0.01  # for this share of it.
_SCOUTINGS = 3  # So often a projection may be made anew, up to where the last has found the event.
_MOST_STEPS_AT_ONCE = 4000


class StepsToTolerance:
    """Yields the steps of the stretch that a run looks at. Engines and factors serve the next one too."""

    def __init__(self, run: Run) -> None:
        self._run, options = run, run.options
        outputs = np.array([run.schedule.end]) if run.until else run.schedule.outputs
        self._tolerance = Tolerance(run.door, options.rtol, options.atol, outputs, bool(run.until))
        self._retreats = _RETREATS if run.until else 0
        self._kinks, self._known_jumps = run.door.system.kinks(), run.door.system.jumps()
        # An event may lie in any period, so each must be looked at.
        self._may_fold = any(kinks.period for kinks in self._kinks) and not run.until
        self._jumps: set[float] = set()
        self._controller: tuple[str, Controller] | None = None

    def __iter__(self) -> Iterator[Step]:
        run = self._run
        self._scoutings = _SCOUTINGS
        while True:
            try:
                steps = self._steps()
                yield from steps if run.options.method else _credited(run, steps)
                return
            except TooFar as cause:  # which comes before the first step
                self._retreats -= cause.end is None
                run.end = cause.end or run.start + _RETREAT * (run.end - run.start)

    def _look_ahead(self, folded: Sequence[float] = ()) -> np.ndarray:
        """Find the pieces of the stretch, and return the first state."""
        run, door = self._run, self._run.door
        breaks = run.within(run.schedule.breaks)
        kinks = listed(run, self._kinks, folded) if self._kinks else ()
        run.jumps.difference_update(t for t in self._jumps if t < run.start)
        fits = fit_data(run, run.stops(breaks, kinks), may_shorten=self._retreats > 0)
        self._fits, self._is_blind = fits or (), fits is None or door.structure.opaque
        self._jumps = {*breaks, *(jump for fit in self._fits for jump in fit.jumps.tolist())}
        stops = self._stops = run.stops(list(self._jumps), kinks)
        run.fitted = np.concatenate([stops, *(fit.points.ravel() for fit in self._fits)])
        if self._known_jumps:
            self._jumps.update(nearest(stops, listed(run, self._known_jumps, folded)))
        run.jumps |= self._jumps
        if run.is_steered:
            self._jumps.add(run.start)
        u, _ = run.enter(stops[0], stops[1], run.known[-1][1])
        self._latest = run.start, u
        return u

    def _folded(self) -> Iterator[Step] | None:
        """Return the steps of a projection that sums up the periods of the data, if there is one."""
        run, door, method = self._run, self._run.door, self._run.options.method
        suits = door.structure.is_constant() and not door.structure.singular_mass
        if not (suits and (method is None or isinstance(method, Krylov))):
            return None
        if not (periods := foldable_periods(run, door.system.inputs() or ())):
            return None
        self._may_fold = False  # If it fails on this stretch, the later ones need not try.
        if _is_projectable(run, run.known[-1][1]):
            u, ends = self._look_ahead(periods), _ends(run)
            with suppress(StepFailure):  # A shorter stretch may do.
                if projection := _project(run, u, self._stops, ends, self._tolerance, self._fits, periods):
                    self._may_fold = True
                    return _projected_steps(run, self._stops, projection, ends)
        return None

    def _counted(self, steps: Iterable[Step]) -> Iterator[Step]:
        for step in steps:
            self._run.stats.steps += 1
            yield step

    def _steps(self) -> Iterator[Step]:
        run, door, method = self._run, self._run.door, self._run.options.method
        if self._may_fold and (steps := self._folded()):
            yield from self._counted(steps)
            return
        run.end = affordable_end(run, self._kinks)
        u, stops = self._look_ahead(), self._stops
        has_inverse = not door.structure.singular_mass  # which all short cuts need
        stands_still = has_inverse and not (self._fits or self._kinks or len(stops) > 2 or self._is_blind)
        if run.effort < 1 and method is None and stands_still and self._modes:
            run.use(Krylov())  # on the whole space
            ends = step_ends(run, u, stops, ())[1:] if run.until else run.outputs
            yield from self._modes.cross(run.start, u, ends)
            return
        # On a small system, a few steps cost less than setting up to cross the stretch at once.
        at_once = isinstance(method, Krylov) or (has_inverse and not (run.is_brief and door.is_tiny))
        may_project = at_once and (method is None or isinstance(method, Krylov))
        if may_project and _is_projectable(run, u) and (steps := self._projected(u)):
            yield from self._counted(steps)
            return
        restarts = math.inf if run.is_brief else len(stops) - 2
        # A sweep measures its errors against the range of all its steps, and an event may cut those off.
        may_sweep = at_once and not run.until
        yield from self._stepped(method or default_stepping(door, restarts, run.options.rtol), may_sweep)

    def _projected(self, u: np.ndarray) -> Iterator[Step] | None:
        """Return the steps of a projection. With a condition, it is converged wherever that is looked at."""
        run, stops = self._run, self._stops
        if not run.until:
            projection = _project(run, u, stops, outputs := _ends(run), self._tolerance, self._fits)
            return _projected_steps(run, stops, projection, outputs) if projection else None
        ends = step_ends(run, u, stops, self._fits)
        if len(ends) > _MOST_STEPS_AT_ONCE:
            raise TooFar(ends.item(_MOST_STEPS_AT_ONCE // 2))
        looks = np.union1d(ends[1:], looks_within(ends[:-1], ends[1:]))
        try:
            projection = _project(run, u, stops, looks, self._tolerance, self._fits)
        except StepFailure:
            if self._retreats > 0:
                raise TooFar from None
            raise
        if projection is None:
            return None
        steps = partial(_projected_steps, run, stops, projection, ends[1:])
        if self._scoutings and (end := early_end(run, steps(), projection.allowed_error())):
            self._scoutings -= 1
            raise TooFar(end)
        return steps()

    @cached_property
    def _modes(self) -> Eigenmodes | None:
        run = self._run
        return Eigenmodes.of(run.door, *self._latest, run.schedule.end - run.start, run.options.rtol)

    def _stepped(self, method: Method, may_sweep: bool) -> Iterator[Step]:
        """Step with a method, and where it is only the default, with another if that suits better."""
        run, door, is_default = self._run, self._run.door, self._run.options.method is None
        sweeps = None
        if may_sweep and not self._is_blind:
            sweeps = _swept_steps(run, method, self._latest[1], self._stops, self._fits, self._tolerance)
        if is_default and not door.structure.linear_mass:
            steps = self._as_the_capacity_suggests(method)
        else:
            steps = sweeps or self._cross(method)
        try:
            for step in steps:
                self._latest = step.t, step.u
                yield step
        except StepFailure:
            if not sweeps and (not is_default or isinstance(run.method, Radau)):
                raise
            # Steps of a low order may be too short for the clock to resolve.
            yield from self._cross(run.options.method or Radau())

    def _as_the_capacity_suggests(self, method: Method) -> Iterator[Step]:
        """Change methods as peaks come and go."""
        door, rtol = self._run.door, self._run.options.rtol
        while True:
            for count, step in enumerate(self._cross(method), 1):
                yield step
                if count % rules.STEPS_IN_CALM == 0 and isinstance(method, TRBDF2):
                    door.look_at_capacity(step.t, step.u)
                if type(better := default_stepping(door, 0, rtol)) is not type(method):
                    method = better
                    break
            else:
                return

    def _cross(self, method: Method) -> Iterator[Step]:
        run, (t, u), schedule = self._run, self._latest, self._run.schedule
        run.use(method)
        if self._controller is None or self._controller[0] != method.name:
            stepper = adaptive_stepper(run.door, method, self._tolerance, run.options.method is None)
            self._controller = method.name, Controller(run.door, stepper, self._tolerance)
        controller = self._controller[1]
        controller.fits = self._fits
        controller.longest = (
            rules.BLIND_STEP * (schedule.end - schedule.start) if self._is_blind else math.inf
        )
        for start, end in pairwise([t, *(stop for stop in self._stops if stop > t)]):
            u, _ = run.enter(start, end, u)
            for step in controller.cross(start, u, end, disturbed=start in self._jumps):
                u = step.u
                yield step


def _credited(run: Run, steps: Iterable[Step]) -> Iterator[Step]:
    """Name a run after the method that has taken most steps, and count those of the others."""
    stats, taken = run.stats, run.steps_by_method
    for step in steps:
        taken[in_use := stats.method] += stats.steps - taken.total()
        stats.method = max(taken, key=taken.__getitem__)
        stats.substituted = stats.steps - taken[stats.method]
        yield step
        stats.method = in_use


def _ends(run: Run) -> np.ndarray:
    """Return the outputs on the stretch, and its end if the run goes on from there."""
    outputs = run.schedule.outputs
    return np.union1d(run.outputs, run.end) if run.end < outputs[len(outputs) - 1] else run.outputs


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


def _is_projectable(run: Run, u: np.ndarray) -> bool:
    """Tell whether the operators allow a projection, and raise if they do not and it was asked for."""
    door, asked = run.door, run.options.method is not None
    if isinstance(door.scale, ComponentScale):  # A basis mixes the unknowns, and so their errors.
        if asked:
            raise ValueError(
                "The Krylov method measures all unknowns together, so it cannot honour an array as atol. "
                'Use "radau", or leave method out.'
            )
        return False
    if not door.structure.is_constant() or not door.linearize(run.start, u).hermitian:
        if asked:
            raise ValueError(
                "The Krylov method needs a linear problem whose operators are constant and symmetric: no "
                "coefficient of u that depends on u or t, no advection, and no partition ratio. "
                'Use "radau", or leave method out.'
            )
        return False
    return True


def _project(
    run: Run,
    u: np.ndarray,
    edges: list[float],
    outputs: np.ndarray,
    tolerance: Tolerance,
    fits: Sequence[Fit],
    folded: Sequence[float] = (),
) -> KrylovProjection | None:
    """Build the Krylov solution. Return None where it does not apply and was not asked for."""
    door, asked, stops = run.door, run.options.method is not None, np.array(edges)
    inputs = door.system.inputs() if door.structure.forced else ()
    if inputs is None and not asked:
        return None
    run.use(Krylov())
    # What the search has found, the finer fits of the inputs must not lose.
    hints = np.concatenate([stops[:0], *(fit.points[:, len(NODES) // 2] for fit in fits)])
    try:
        inputs = sample_inputs(door, u, stops) if inputs is None else inputs
        periods = [item.signal.period if item.signal.period in folded else None for item in inputs]
        inputs = [
            replace(item, signal=replace(item.signal, hints=hints, period=period))
            for item, period in zip(inputs, periods, strict=True)
        ]
        return KrylovProjection(door, u, stops, outputs, inputs, tolerance)
    except StepFailure:
        if asked:
            raise
        return None


def _projected_steps(
    run: Run, stops: list[float], projection: KrylovProjection, ends: np.ndarray
) -> Iterator[Step]:
    """Go from one of these times to the next, since there is nothing to compute between them."""
    dense = projection.dense if run.until else projection.state
    return _opening_windows(run, stops, (Step(t, projection.state(t), dense) for t in map(float, ends)))
