"""Searching the data for jumps and pulses before any step is taken."""

import math
from collections.abc import Callable, Sequence
from contextlib import suppress

import numpy as np

from timestepping import rules
from timestepping.numerics.fitting import CHECKS, fit_function, scattered
from timestepping.numerics.panels import Fit, narrowest_pulse
from timestepping.numerics.times import time_margin, time_margins
from timestepping.results import StepFailure, doubt
from timestepping.running.run import Run
from timestepping.systems.base import LOOKS, Signal

_INDICATIVE_RTOL = 0.02
_TYPICAL_TIMES = 12
_LEAST_CHECKS = 1024
_TABLE_SAMPLES = 1000
# Given steps are doubted where pulses span fewer of them, and their samples also miss this share of the sum.
_STEPS_PER_PULSE = 4
_SAMPLES_PER_STEP = 16
_NOTABLE_MISS = 0.05


class TooFar(Exception):
    """The stretch is too long to be taken at once. `end` is a better end for it, if one is known."""

    def __init__(self, end: float | None = None) -> None:
        self.end = end


def fit_data(run: Run, stops: Sequence[float], may_shorten: bool = False) -> list[Fit] | None:
    """Fit every signal that could hide something. Return None if they cannot be looked at."""
    fits, times = [], []
    try:
        for signal in (signal for signal in _signals(run, run.looks) if signal.checks):
            checks = min(signal.checks, max(CHECKS * run.looks // LOOKS, _LEAST_CHECKS))
            fit = fit_function(
                signal.values,
                np.array(stops),
                _INDICATIVE_RTOL if signal.indicative else min(max(run.options.rtol, 1e-7), 1e-3),
                against_size=signal.indicative,
                hints=signal.hints,
                checks=checks,
                panels=min(checks // (32 if signal.indicative else 4), run.looks // 2) or 1,
            )
            if not fit.resolved and may_shorten:
                raise TooFar
            if not fit.resolved:
                doubt(
                    f"{signal.label} has more pulses or noise than could be found, as near t = "
                    f"{fit.narrowest[1]:.6g}, so steps may miss some. List the ends of its pulses in "
                    "breaks, give it as a Table, or solve a shorter span at a time."
                )
            fits.append(fit)
            if signal.is_in_space:
                times += _telling_times(fit.points[:, 1:-1].ravel(), fit.samples[:, 1:-1].ravel())
    except StepFailure:
        return None  # The run itself will come upon the bad value, and keep all before it.
    finally:
        _prepare(run, times)
    if (label := run.door.system.noisy) and run.options.rtol < rules.DATA_NOISE / 100:
        doubt(
            f"{label} has a sharp edge that moves through the cells, so its integral is rough in time, and "
            f"rtol = {run.options.rtol:g} may not be met. Smooth the edge, or loosen rtol."
        )
    return fits


def prepare_given_steps(run: Run, stops: Sequence[float]) -> Callable[[float], None]:
    """Get ready for given steps. Return a function that warns of pulses sampled wrongly before a time.

    That can wait until the end, so that functions of t alone are called in the order of time up to then.
    """
    signals: Sequence[Signal] = ()
    samples, times = {}, []
    with suppress(StepFailure):
        # A short run is not worth a search that takes far longer than it does.
        signals = _signals(run, int(np.clip(2 * len(run.schedule.grid or ()), 64, LOOKS)))
        signals = [signal for signal in signals if not signal.is_level]  # Steps end on all their jumps.
        for index, signal in enumerate(signals):
            if signal.is_in_space:
                samples[index] = _sample(signal, stops)
                times += _telling_times(*samples[index])
    _prepare(run, times)

    def check(end: float) -> None:
        crossed = [*(stop for stop in stops if stop < end), end]
        known = samples if end == stops[-1] else {}
        for index, signal in enumerate(signals if end > stops[0] + 16 * time_margin(end) else ()):
            with suppress(StepFailure):
                _check_pulses(run, signal, crossed, *(known.get(index) or _sample(signal, crossed)))

    return check


def _sample(signal: Signal, stops: Sequence[float]) -> tuple[np.ndarray, np.ndarray]:
    count = signal.checks // 2 or _TABLE_SAMPLES
    times = np.r_[scattered(stops[0], stops[-1], count), signal.hints]
    times = _between(stops, times[(stops[0] < times) & (times < stops[-1])])
    return times, signal.values(times)


def _check_pulses(
    run: Run, signal: Signal, stops: Sequence[float], times: np.ndarray, values: np.ndarray
) -> None:
    grid = run.schedule.grid
    assert grid is not None
    width, place = narrowest_pulse(times, values, _NOTABLE_MISS * np.ptp(values))
    h = grid.size(max(math.ceil(grid.position(place)), 1)) if width < math.inf else 0
    if width < _STEPS_PER_PULSE * h and _miss(signal, stops, np.asarray(grid), times, values):
        doubt(
            f"{signal.label} has a pulse of about {width:.2g} near t = {place:.6g}, which steps of "
            f"{h:.3g} do not resolve. List its ends in breaks, take more steps, or leave steps out."
        )


def _miss(
    signal: Signal, stops: Sequence[float], grid: np.ndarray, dense: np.ndarray, values: np.ndarray
) -> bool:
    """Tell whether the running integral from the steps' samples strays from that of many more."""
    coarse = _between(stops, grid[(stops[0] < grid) & (grid < stops[-1])])
    if len(dense) < (count := _SAMPLES_PER_STEP * len(coarse)):
        dense = np.union1d(dense, scattered(stops[0], stops[-1], count))
        values = signal.values(dense)
    level = np.median(values)
    seen, true = _integrals(coarse, signal.values(coarse) - level), _integrals(dense, values - level)
    whole = _integrals(dense, np.abs(values - level))[-1]
    return bool(np.abs(seen - np.interp(coarse, dense, true)).max() > _NOTABLE_MISS * whole)


def _between(stops: Sequence[float], times: np.ndarray) -> np.ndarray:
    """Sort times, with each stop replaced by the instants on both sides of it."""
    edges, margins = np.array(stops), time_margins(np.array(stops))
    return np.union1d(np.setdiff1d(times, edges), np.r_[(edges + margins)[:-1], (edges - margins)[1:]])


def _integrals(times: np.ndarray, values: np.ndarray) -> np.ndarray:
    return np.r_[0.0, np.cumsum(np.diff(times) * (values[1:] + values[:-1]) / 2)]


def _signals(run: Run, looks: int) -> Sequence[Signal]:
    return (
        run.door.system.signals(run.start, run.end, run.latest[1], looks) if run.door.structure.forced else ()
    )


def _telling_times(times: np.ndarray, values: np.ndarray) -> list[float]:
    """Return the times of the extremes, and some that share the signal's departures from its mean evenly."""
    mean = _integrals(times, values)[-1] / (times[-1] - times[0])
    departure = _integrals(
        times, np.abs(values - mean) + 1e-6 * abs(mean)
    )  # A steady height tells at all times.
    shared = np.searchsorted(departure, scattered(0, departure[-1], _TYPICAL_TIMES))
    return times[[values.argmax(), values.argmin(), *shared]].tolist()


def _prepare(run: Run, times: list[float]) -> None:
    times = times or scattered(run.start, run.end, _TYPICAL_TIMES).tolist()
    run.door.system.prepare(times[: math.ceil(len(times) * run.effort)])
