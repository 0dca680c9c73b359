"""The one loop that joins stepping to output."""

import bisect
import sys
import time
from collections.abc import Iterator
from contextlib import closing, suppress
from functools import partial
from itertools import chain

import numpy as np

from timestepping.numerics.arithmetic import solver_arithmetic
from timestepping.numerics.interpolation import Point, Step
from timestepping.numerics.times import time_margin
from timestepping.results import BLOWN_UP, IntegrationError, StepFailure
from timestepping.running.events import Watch
from timestepping.running.given_steps import given_steps
from timestepping.running.options import Options
from timestepping.running.run import Run
from timestepping.running.to_tolerance import StepsToTolerance

_FIXED_VALUE_SAMPLES = 16
_QUIET_SECONDS = 2.0
_BAR = "{percentage:3.0f}%|{bar}| {desc} "
_NOTEBOOK_SECONDS = 0.5  # between drawings of the bar, each of which is a message to the browser
_EXPLICIT_REMEDY = (
    "The explicit part of the method may have made the run unstable: use an implicit method such as "
    '"radau" or "bdf2", or leave method out.'
)


def drive(run: Run) -> Iterator[Point]:
    """Yield (t, u) at the output times. After any of them, the run may be steered."""
    with closing(_Progress(run.options, run.start)) as progress:
        outputs = _outputs(run, progress)
        while True:
            started = time.perf_counter()
            try:
                with solver_arithmetic():
                    output = next(outputs, None)
            except StepFailure as failure:
                raise _error(run, failure) from None
            finally:
                run.stats.seconds += time.perf_counter() - started
            if output is None:
                return
            if run.stats.reached:
                progress.end_at(output[0])
            yield output


def _outputs(run: Run, progress: "_Progress") -> Iterator[Point]:
    """Go to the last output. With a condition, go to its event, or else to the end of the span."""
    door, times, end = run.door, run.schedule.outputs, run.schedule.end
    index = bisect.bisect_right(times, run.start + time_margin(run.start)) if run.is_resumed else 0
    watch = run.until and Watch(door, run.until, run.jumps)
    if not watch and index < len(times):
        _foresee_range(run, index)
    door.scale.record(first := run.latest[1])
    if watch and not run.is_resumed and watch.holds(run.start, first):
        yield _event(run, run.start, first)
        return
    steps = partial(given_steps, run) if run.options.takes_given_steps else StepsToTolerance(run).__iter__
    ahead = chain([] if run.is_resumed else [Step(run.start, first, lambda _: first)], steps())
    needs_range = run.schedule.grid is None or not door.structure.is_constant()
    while index < len(times) or (watch and run.latest[0] < end - time_margin(end)):
        if (step := next(ahead, None)) is None:
            run.look_further()
            ahead = chain(steps())
            continue
        if door.reduce.any(~np.isfinite(step.u)):
            raise StepFailure(BLOWN_UP)
        progress.show(step.t)
        if run.keeps_step_times:
            run.stats._note_times(run.latest[0], step.t)
        margin, known = time_margin(step.t), run.known
        # The search stops at each output, since all that follows is void if the run is steered there.
        while run.known is known and index < len(times) and (t := float(times[index])) <= step.t + margin:
            u = step.u if t >= step.t - margin else step.dense(t)
            if watch and (event := watch.search(step.dense, t, u)):
                yield _event(run, *event)
                return
            if needs_range:
                door.scale.record(u)
            yield t, door.system.observe(door.inside(t), u)
            index += 1
        if run.known is not known:  # It was steered at an output.
            door.scale.record(run.latest[1])
            watch = run.until and Watch(door, run.until, run.jumps)
            ahead = chain(steps())
        elif watch and (event := watch.search(step.dense, step.t, step.u)):
            yield _event(run, *event)
            return
        else:
            run.latest = step.t, step.u


def _event(run: Run, t: float, u: np.ndarray) -> Point:
    run.stats.reached = True
    run.review(t)
    return t, run.door.system.observe(run.door.inside(t), u)


def _foresee_range(run: Run, first: int) -> None:
    """Count future fixed values into the range, which spares a gentle start many small steps."""
    door, times = run.door, run.schedule.outputs
    if door.structure.forced and door.fixed_unknowns:
        with suppress(StepFailure):  # The run itself will come upon the bad value, and keep all before it.
            for index in np.unique(np.linspace(first, len(times) - 1, _FIXED_VALUE_SAMPLES).astype(int)):
                door.scale.record(door.impose(float(times[index]), run.latest[1]))


def _error(run: Run, failure: StepFailure) -> IntegrationError:
    method, schedule = run.method, run.schedule
    with solver_arithmetic():
        states = [run.latest[1], *failure.near]
        remedy = next(
            filter(None, (run.door.system.advice(run.latest[0], u) for u in states)), failure.remedy
        )
    remedy = run.objection or remedy
    if abs(schedule.start) > 1e4 * (schedule.end - schedule.start):
        remedy = f"So far from t = 0, short steps are lost to round-off: count time from the start. {remedy}"
    if not remedy and schedule.grid is not None:
        remedy = "Take more steps, or leave steps out; check that the solution does not blow up."
    if method and method._explicit_terms and "unstable" not in failure.cause:
        remedy = f"{_EXPLICIT_REMEDY} {remedy}"
    remedy = remedy or "Check the signs and sizes of the coefficients, or end the run sooner."
    subject = f"The run with {run.stats.method}" if run.stats.method else "The run"
    return IntegrationError(f"{subject} stopped at t = {run.latest[0]:.6g}: {failure.cause}. {remedy}")


class _Progress:
    """A bar for long runs in a terminal or notebook."""

    def __init__(self, options: Options, start: float) -> None:
        self._bar = None
        in_notebook = type(sys.stdout).__module__.startswith("ipykernel")
        watched = "ipykernel" in sys.modules or (sys.stderr is not None and sys.stderr.isatty())
        if options.progress or (options.progress is None and watched):
            from tqdm import tqdm

            self._origin = options.schedule.start
            self._bar = tqdm(
                total=options.schedule.end - self._origin,
                initial=start - self._origin,
                delay=0 if options.progress else _QUIET_SECONDS,
                miniters=0,
                mininterval=_NOTEBOOK_SECONDS if in_notebook else 0.1,
                file=sys.stdout if in_notebook else sys.stderr,  # A notebook shows stderr as a warning.
                bar_format=_BAR + "[{elapsed}]",
            )

    def show(self, t: float) -> None:
        if self._bar is not None:
            self._bar.set_description_str(f"t = {t:.4g}", refresh=False)
            if t - self._origin > 0.03 * self._bar.total:  # Before that, the set-up swamps the estimate.
                self._bar.bar_format = _BAR + "[{elapsed}<{remaining}]"
            self._bar.update(min(t - self._origin, self._bar.total) - self._bar.n)

    def end_at(self, t: float) -> None:
        """Fill the bar, since a run that has met its event is complete."""
        if self._bar is not None:
            self._bar.set_description_str(f"t = {t:.4g}, until reached", refresh=False)
            self._bar.n = self._bar.total

    def close(self) -> None:
        if self._bar is not None:
            self._bar.close()
