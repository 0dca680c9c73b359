"""What a run returns, and how it says that something is wrong."""

import sys
import warnings
from array import array
from collections.abc import Sequence
from dataclasses import asdict, dataclass
from typing import Any

import numpy as np

_ON_THE_WAY = ("timestepping", "fempar", "contextlib")
SPREAD_THE_SWITCH = "Spread the switch over a small range of u."
BLOWN_UP = "the solution has blown up: it is no longer finite"


@dataclass
class Stats:
    """The work that a run took.

    Attributes
    ----------
    method
        The method's name.
    steps, rejected
        Accepted and rejected steps. A block counts as the steps that it advances.
    factorizations, solves
        Linear solvers set up, and systems of size N solved with them.
    seconds
        Wall-clock time.
    reached
        Whether the run was ended by `until`.
    substituted
        How many of the steps another method took: to start, to damp a shock, or where the method did not fit.
    step_times
        The end of every step. It is empty with `output=`, and is not stored.
    """

    method: str = ""
    steps: int = 0
    rejected: int = 0
    factorizations: int = 0
    solves: int = 0
    seconds: float = 0.0
    reached: bool = False
    substituted: int = 0

    def __post_init__(self) -> None:
        self._step_times = array("d")

    @property
    def step_times(self) -> np.ndarray:
        """The end of every step."""
        return np.array(self._step_times)

    def _note_times(self, start: float, end: float) -> None:
        """Note the steps that have been counted since `start`. Those of a block are equally long."""
        if (count := self.steps - len(self._step_times)) > 1:
            self._step_times.extend(np.linspace(start, end, count + 1)[1:])
        elif count:
            self._step_times.append(end)

    def __repr__(self) -> str:
        shown = {**asdict(self), "seconds": float(f"{self.seconds:.3g}")}
        return f"Stats({', '.join(f'{name}={value!r}' for name, value in shown.items())})"


@dataclass(frozen=True, repr=False, eq=False)
class Result:
    """The times `t` (n,), states `u` (n, N) and work counters `stats` of a run."""

    t: np.ndarray
    u: np.ndarray
    stats: Stats

    def __repr__(self) -> str:
        return f"Result({len(self.t)} states of {self.u.shape[1]} unknowns, {self.stats})"


class IntegrationError(RuntimeError):
    """A run could not go on. The message gives the time, the cause and the remedy.

    Attributes
    ----------
    partial
        The solution up to the last output time reached; None from `march`, which keeps nothing.
    """

    partial: Any = None


class AccuracyWarning(UserWarning):
    """The answer may be wrong. The message names the coefficient, the place or time, and the remedy."""


def doubt(message: str) -> None:
    """Give an `AccuracyWarning`."""
    warn_user(message, AccuracyWarning)


def warn_user(message: str, category: type[Warning]) -> None:
    """Warn at the user's line that led to it."""
    frame, level = sys._getframe(), 1
    while frame.f_back and frame.f_globals.get("__name__", "").split(".")[0] in _ON_THE_WAY:
        frame, level = frame.f_back, level + 1
    warnings.warn(message, category, stacklevel=level)


class StepFailure(Exception):
    """One attempt failed. A shorter step or a better guess may still succeed."""

    near: Sequence[np.ndarray] | np.ndarray = ()  # where an iteration got stuck

    def __init__(self, cause: str, remedy: str = "") -> None:
        super().__init__(cause)
        self.cause = cause
        self.remedy = remedy
