"""The one loop that joins stepping to output."""

import bisect
import sys
import time
from collections.abc import Iterator, Sequence
from contextlib import closing

import numpy as np

from timestepping.arithmetic import solver_arithmetic
from timestepping.dynamics import Dynamics
from timestepping.engines.steps import Point, Step
from timestepping.equations import Equations, time_margin
from timestepping.methods import Multistep
from timestepping.results import BLOWN_UP, IntegrationError, Stats, StepFailure
from timestepping.running.course import Course
from timestepping.running.equal_steps import equal_steps
from timestepping.running.options import Options
from timestepping.running.to_tolerance import steps_to_tolerance

_FIXED_VALUE_SAMPLES = 16
_QUIET_SECONDS = 2.0
_EXPLICIT_REMEDY = (
    "The explicit part of the method may have made the run unstable: use an implicit method such as "
    '"radau" or "bdf2", or leave method out.'
)


class Run:
    """Iterates over (t, u) at the output times.

    `past` holds the last outputs of an earlier run, which this one continues without repeating them.
    """

    def __init__(
        self, dynamics: Dynamics, u0: np.ndarray, options: Options, past: Sequence[Point] = ()
    ) -> None:
        self._options, self._dynamics = options, dynamics
        schedule = options.schedule
        past = [(t, dynamics.shift(u)) for t, u in past]
        self._t, u = past[-1] if past else (schedule.start, dynamics.shift(u0))
        self._next = bisect.bisect_right(schedule.outputs, self._t + time_margin(self._t)) if past else 0
        window = (self._t, schedule.end)
        with solver_arithmetic():
            try:
                u = u.astype(_working_type(dynamics, self._t + time_margin(self._t), u))
                equations = Equations(dynamics, u, window, options.linear_solver, options.solver_accuracy)
                self._u0 = self._latest = equations.impose(self._t, u)
            except StepFailure as failure:
                raise ValueError(
                    f"At the start, t = {self._t:g}, {failure.cause}. {failure.remedy}"
                ) from None
        self._equations = equations
        for _, state in past:
            equations.scale.record(state)
        self._course = Course(equations, options, [*past[:-1], (self._t, u)])
        self.stats: Stats = equations.stats
        self.stats.method = options.method.name if options.method else ""
        self.dtype = u.dtype
        self.shape = (len(schedule.outputs), dynamics.size)

    def __iter__(self) -> Iterator[Point]:
        outputs = self._outputs()
        with closing(_Progress(self._options, self._t)) as self._progress:
            while True:
                started = time.perf_counter()
                try:
                    with solver_arithmetic():
                        output = next(outputs, None)
                except StepFailure as failure:
                    raise self._error(failure) from None
                finally:
                    self.stats.seconds += time.perf_counter() - started
                if output is None:
                    return
                yield output

    def _outputs(self) -> Iterator[Point]:
        times = self._options.schedule.outputs
        if self._next == len(times):
            return
        self._foresee_range()
        self._equations.scale.record(self._u0)
        if times[self._next] <= self._t:
            yield self._output(self._u0)
        for step in self._steps() if self._next < len(times) else ():
            if not np.isfinite(step.u).all():
                raise StepFailure(BLOWN_UP)
            self._progress.show(step.t)
            margin = time_margin(step.t)
            while times[self._next] <= step.t + margin:
                t = float(times[self._next])
                yield self._output(step.u if t >= step.t - margin else step.dense(t))
                if self._next == len(times):
                    return
            self._t, self._latest = step.t, step.u

    def _steps(self) -> Iterator[Step]:
        return (equal_steps if self._options.takes_equal_steps else steps_to_tolerance)(self._course)

    def _output(self, u: np.ndarray) -> Point:
        t = float(self._options.schedule.outputs[self._next])
        self._next += 1
        if self._options.schedule.grid is None or not self._equations.is_constant():
            self._equations.scale.record(u)
        return t, self._dynamics.observe(self._equations.inside(t), u)

    def _foresee_range(self) -> None:
        """Count future fixed values into the range, which spares a gentle start many small steps."""
        if not (self._dynamics.forced and len(self._dynamics.fixed)):
            return
        times = self._options.schedule.outputs
        for index in np.unique(np.linspace(self._next, len(times) - 1, _FIXED_VALUE_SAMPLES).astype(int)):
            try:
                self._equations.scale.record(self._equations.impose(float(times[index]), self._u0))
            except StepFailure:
                return  # The run itself will come upon the bad value, and keep all before it.

    def _error(self, failure: StepFailure) -> IntegrationError:
        method = self._course.method
        schedule = self._options.schedule
        with solver_arithmetic():
            remedy = self._dynamics.advice(self._t, self._latest) or failure.remedy
        if abs(schedule.start) > 1e4 * (schedule.end - schedule.start):
            remedy = (
                f"So far from t = 0, short steps are lost to round-off: count time from the start. {remedy}"
            )
        if not remedy and schedule.grid is not None:
            remedy = "Take more steps, or leave steps out; check that the solution does not blow up."
        if isinstance(method, Multistep) and method.explicit and "unstable" not in failure.cause:
            remedy = f"{_EXPLICIT_REMEDY} {remedy}"
        remedy = remedy or "Check the signs and sizes of the coefficients, or end the run sooner."
        return IntegrationError(
            f"The run with {self.stats.method} stopped at t = {self._t:.6g}: {failure.cause}. {remedy}"
        )


def _working_type(dynamics: Dynamics, t: float, u: np.ndarray) -> np.dtype:
    """Find out whether the run is complex."""
    return u.dtype if dynamics.always_real else np.result_type(u, dynamics.mass(t, u), dynamics.rhs(t, u))


class _Progress:
    """A bar for long runs in a terminal or notebook."""

    def __init__(self, options: Options, start: float) -> None:
        self._bar = None
        watched = "ipykernel" in sys.modules or (sys.stderr is not None and sys.stderr.isatty())
        if options.progress or (options.progress is None and watched):
            from tqdm import tqdm

            self._origin = options.schedule.start
            self._bar = tqdm(
                total=options.schedule.end - self._origin,
                initial=start - self._origin,
                delay=0 if options.progress else _QUIET_SECONDS,
                miniters=0,
                bar_format="{percentage:3.0f}%|{bar}| {desc} [{elapsed}<{remaining}]",
            )

    def show(self, t: float) -> None:
        if self._bar is not None:
            self._bar.set_description_str(f"t = {t:.4g}", refresh=False)
            self._bar.update(min(t - self._origin, self._bar.total) - self._bar.n)

    def close(self) -> None:
        if self._bar is not None:
            self._bar.close()
