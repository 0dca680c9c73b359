"""Timed runs, each in a process of its own so that its peak memory is its own."""

import importlib
import multiprocessing
import resource
import sys
import time
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from dataclasses import dataclass
from typing import Any

import numpy as np


@dataclass(frozen=True)
class Measurement:
    """What a run returned, its wall-clock seconds without imports, and its peak memory."""

    states: np.ndarray
    seconds: float
    gigabytes: float


def measure(
    function: str, *arguments: Any, repeats: int = 1, rslab: bool = True, **options: Any
) -> Measurement:
    """Run a function of this package, named as "module.function", and keep its fastest run."""
    runs = []
    for _ in range(repeats):
        with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
            runs.append(pool.submit(_timed, function, arguments, options, rslab).result())
    return min(runs, key=lambda run: run.seconds)


def _timed(function: str, arguments: tuple[Any, ...], options: dict[str, Any], rslab: bool) -> Measurement:
    if not rslab:
        sys.modules["rslab"] = None  # As on a platform for which it has no wheel.
    module, name = function.split(".")
    call: Callable[..., Any] = getattr(importlib.import_module(f"benchmarking.{module}"), name)
    started = time.perf_counter()
    result = call(*arguments, **options)
    seconds = time.perf_counter() - started
    return Measurement(np.asarray(getattr(result, "u", result)), seconds, _peak_gigabytes())


def _peak_gigabytes() -> float:
    if sys.platform != "linux":
        return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e9
    # On Linux, getrusage would report the parent's peak if that was higher.
    with open("/proc/self/status") as status:  # noqa: PTH123
        return next(int(line.split()[1]) for line in status if line.startswith("VmHWM")) * 1024 / 1e9
