"""Runs whose data the user's loop may change between outputs."""

import bisect
from collections.abc import Iterator

import numpy as np

from fempar.assembly.model import Model
from timestepping.arithmetic import solver_arithmetic
from timestepping.engines.steps import Point
from timestepping.equations import time_margin
from timestepping.results import StepFailure
from timestepping.running.driver import Run
from timestepping.running.options import Options

_FORECAST_TIMES = 2000


def steered(model: Model, options: Options, run: Run) -> Iterator[Point]:
    """Yield the outputs, and restart from one if the data ahead are no longer those that the run saw."""
    outputs, forecast = iter(run), _Forecast(model, options)
    while (output := next(outputs, None)) is not None:
        t, u = output
        before = _data_at(model, t, u)
        yield t, u.copy()
        if not (np.array_equal(before, _data_at(model, t, u), equal_nan=True) and forecast.holds_after(t)):
            outputs, forecast = iter(Run(model, model.initial, options, [output])), _Forecast(model, options)


def _data_at(model: Model, t: float, u: np.ndarray) -> np.ndarray:
    """Evaluate all that the loop could change at once."""
    if not (model.forced or model.nonlinear or not model.linear_mass):
        return np.zeros(0)
    t, state = t + time_margin(t), model.shift(u)
    try:
        with solver_arithmetic():
            return np.concatenate([model.rhs(t, state), model.mass(t, state), model.fixed_values(t)])
    except StepFailure:
        return np.zeros(0)  # The run itself will report it.


class _Forecast:
    """The functions of t as they were when a run began. An adaptive run has looked ahead at them."""

    def __init__(self, model: Model, options: Options) -> None:
        schedule = options.schedule
        self._outputs = schedule.outputs
        self._signals = [] if options.takes_equal_steps else model.signals()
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
