"""Keeping a run's outputs in memory."""

import os
from collections.abc import Callable, Iterable
from pathlib import Path
from typing import TypeVar

import numpy as np

from timestepping.numerics.arithmetic import solver_arithmetic
from timestepping.numerics.interpolation import Point
from timestepping.results import IntegrationError
from timestepping.running.run import Run

Collected = TypeVar("Collected")


def collect(
    run: Run, outputs: Iterable[Point], build: Callable[[np.ndarray, np.ndarray], Collected], remedy: str
) -> Collected:
    """Gather outputs without tallies and `build` the result, or the partial one if the run fails."""
    count, size = len(run.schedule.outputs), run.door.system.width
    most, available = (
        run.door.reduce.combine(size, np.maximum),
        run.door.reduce.combine(_memory(), np.minimum),
    )
    needed = count * most * run.dtype.itemsize
    shortage = (
        f"{count:,} states of {most:,} unknowns need {needed / 1e9:,.1f} GB, and this machine has "
        f"{available / 1e9:,.1f} GB of memory. {remedy}"
    )
    if run.until:  # It may end long before the memory does, and rows that it never fills take none.
        count = int(min(count + 1, 0.8 * available * count / needed))
    elif needed > 0.8 * available:
        raise ValueError(shortage)
    times, states = np.empty(count), np.empty((count, size), dtype=run.dtype)
    reached, run.keeps_step_times = 0, True
    try:
        with solver_arithmetic():
            for t, u in outputs:
                if reached == count:
                    raise IntegrationError(f"The run stopped at t = {t:.6g}: {shortage}")
                times[reached], states[reached] = t, u
                reached += 1
    except IntegrationError as error:
        error.partial = build(times[:reached], states[:reached])
        raise
    return build(times[:reached], states[:reached])


def _memory() -> float:
    """Return the bytes of memory that this process may use, as far as the system tells."""
    limits = [float("inf")]
    if hasattr(os, "sysconf"):
        limits.append(os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES"))
    container = Path("/sys/fs/cgroup/memory.max")
    if container.exists() and (limit := container.read_text().strip()).isdigit():
        limits.append(int(limit))
    return min(limits)
