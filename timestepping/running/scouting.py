"""What it takes to watch a condition on a solution that is found for a whole stretch at once."""

from collections.abc import Iterable, Sequence

import numpy as np

from timestepping.numerics.interpolation import Step
from timestepping.numerics.panels import Fit
from timestepping.numerics.times import time_margins
from timestepping.running.events import Watch
from timestepping.running.run import Run

_EVEN_STEPS = 32


def step_ends(run: Run, u: np.ndarray, stops: Sequence[float], fits: Sequence[Fit]) -> np.ndarray:
    """Cut the stretch, from its start on, into steps that are short enough to hide nothing.

    They follow the data, and double in length after each jump, from the time scale of the fastest mode.
    """
    door, edges = run.door, np.array(stops)
    matrices = door.linearize(run.start, u)
    rates = door.without_tallies(door.without_fixed(np.abs(matrices.stiffness / matrices.capacity)))
    ages = (run.end - run.start) / 2.0 ** np.arange(1, 46)
    ages = ages[ages * door.reduce.max(rates) > 0.5]
    jumps = [run.start, *(stop for stop in stops[1:-1] if stop in run.jumps)]
    times = np.concatenate(
        [
            run.outputs,
            np.linspace(run.start, run.end, round(_EVEN_STEPS * run.effort) + 1),
            *(fit.points[np.ptp(fit.samples, axis=1) > 0, ::3].ravel() for fit in fits),
            *(jump + ages[ages < gap] for jump, gap in zip(jumps, np.diff([*jumps, run.end]), strict=True)),
        ]
    )
    # Of times that only round-off tells apart, the stop must be the one that stays.
    times = np.array(run.stops(times)[1:-1])
    index = np.searchsorted(edges, times)
    distances = np.minimum(times - edges[index - 1], edges[index] - times)
    return np.union1d(edges, times[distances > 16 * time_margins(times)])


def early_end(run: Run, steps: Iterable[Step], allowed: float) -> float | None:
    """Return the end of the step with the event, if the range up to there calls for less than is `allowed`.

    The tolerance of a projection refers to the range on its whole stretch, of which the run may see little.
    """
    assert run.until is not None
    door, options = run.door, run.options
    watch, due = Watch(door, run.until, run.jumps), np.zeros(1)
    for step in steps:
        if watch.search(step.dense, step.t, step.u):
            return step.t if step.t < run.end else None
        due = np.maximum(due, door.scale.tolerance(step.u, options.rtol, options.atol))
        if 2 * due.min() >= allowed:
            break
    return None
