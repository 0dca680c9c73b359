"""Runs whose data the user's loop may change between outputs."""

import bisect
from collections.abc import Iterator

import numpy as np

from fempar.assembly.system import AssembledSystem
from timestepping.numerics import Point, solver_arithmetic, time_margin
from timestepping.running import Options, Run, drive
from timestepping.systems import StepFailure

_FORECAST_TIMES = 2000


def steered(system: AssembledSystem, options: Options, run: Run) -> Iterator[Point]:
    """Yield the outputs, and restart from one if the data ahead are no longer those that the run saw."""
    outputs, forecast = drive(run), _Forecast(system, options)
    while (output := next(outputs, None)) is not None:
        t, u = output
        before = _data_at(system, t, u)
        yield t, u.copy()
        if not (np.array_equal(before, _data_at(system, t, u), equal_nan=True) and forecast.holds_after(t)):
            outputs, forecast = (
                drive(Run(system, system.initial, options, [output])),
                _Forecast(system, options),
            )


def _data_at(system: AssembledSystem, t: float, u: np.ndarray) -> np.ndarray:
    """Evaluate all that the loop could change at once."""
    if system.structure.is_linear() and not system.structure.forced:
        return np.zeros(0)
    t, state = t + time_margin(t), system.shift(u)
    try:
        with solver_arithmetic():
            return np.concatenate([system.rhs(t, state), system.mass(t, state), system.fixed_values(t)])
    except StepFailure:
        return np.zeros(0)  # The run itself will report it.


class _Forecast:
    """The functions of t as they were when a run began. An adaptive run has looked ahead at them."""

    def __init__(self, system: AssembledSystem, options: Options) -> None:
        schedule = options.schedule
        self._outputs = schedule.outputs
        self._signals = [] if options.takes_equal_steps else system.signals()
        self._times = np.linspace(schedule.start, schedule.end, _FORECAST_TIMES + 2)[1:-1]
        self._values = self._sample(slice(None))

    def holds_after(self, t: float) -> bool:
        """Tell whether they are still the same between this output and the next."""
        following = self._outputs[min(bisect.bisect_right(self._outputs, t), len(self._outputs) - 1)]
        ahead = slice(*np.searchsorted(self._times, [t, following]))
        values = self._sample(ahead)
        return values is None or self._values is None or np.array_equal(values, self._values[:, ahead])

    def _sample(self, times: slice) -> np.ndarray | None:
        try:
            with solver_arithmetic():
                rows = [signal.values(self._times[times]) for signal in self._signals]
        except StepFailure:
            return None
        return np.array(rows) if rows else None
