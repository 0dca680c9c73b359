"""Finds by sampling how data that vary in time split into a few fixed shapes."""

from collections.abc import Callable
from functools import cache, partial

import numpy as np

from timestepping.door.door import Door
from timestepping.numerics.fitting import scattered
from timestepping.numerics.reductions import Reductions
from timestepping.numerics.times import time_margin
from timestepping.results import StepFailure
from timestepping.systems.base import Input, Signal

_SAMPLES = 100
_MOST_SHAPES = 12


def sample_inputs(door: Door, u: np.ndarray, stops: np.ndarray) -> list[Input]:
    """Write the changes of the load and of the fixed values as signals times shapes."""
    system = door.system
    spread = scattered(stops[0], stops[-1], _SAMPLES)
    times = np.r_[stops[0] + time_margin(stops[0]), spread, (stops[:-1] + stops[1:]) / 2].tolist()

    def fixed_values(t: float) -> np.ndarray:
        vector = np.zeros_like(u)
        vector[system.fixed] = system.fixed_values(t)
        return vector

    def load(t: float) -> np.ndarray:
        return door.without_fixed(system.rhs(t, np.zeros_like(u)))

    return _split(load, times, door.reduce, True) + _split(fixed_values, times, door.reduce, False)


def _split(
    function: Callable[[float], np.ndarray], times: list[float], reduce: Reductions, is_load: bool
) -> list[Input]:
    first = function(times[0])
    shapes = np.zeros((0, len(first)), dtype=first.dtype)
    noise = 1e-11 * max(reduce.norm(function(t)) for t in times)
    declined = StepFailure(
        "the data vary in space and time together, which the Krylov method does not cover",
        'Use method="radau", or leave method out.',
    )

    def project(change: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        weights = reduce.products(shapes, change).real
        return weights, change - weights @ shapes

    for t in times:
        _, rest = project(project(function(t) - first)[1])
        if reduce.norm(rest) > noise:
            shapes = np.vstack([shapes, rest / reduce.norm(rest)])
            if len(shapes) > _MOST_SHAPES:
                raise declined

    @cache
    def weights_at(t: float) -> np.ndarray:
        weights, rest = project(function(t) - first)
        if reduce.norm(rest) > 1e3 * noise:
            raise declined
        return weights

    def signal(index: int, times: np.ndarray) -> np.ndarray:
        return np.array([weights_at(t)[index] for t in times.tolist()])

    if not len(shapes):  # A pulse between the samples must not pass for constant data.
        for t in np.linspace(times[0], max(times), 2000).tolist():
            weights_at(t)
    return [Input(Signal(partial(signal, i)), shape, is_load) for i, shape in enumerate(shapes)]
