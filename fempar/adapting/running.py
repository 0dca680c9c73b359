"""Solving the same job on one mesh after another, without keeping its states."""

import warnings
from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from fempar.assembly.system import AssembledSystem
from fempar.assembly.tied_system import assembled
from fempar.assembly.uniqueness import check_steady_is_unique
from fempar.posing.base import Solvable
from timestepping.numerics import time_margin
from timestepping.running import LinearSolver, Options, Run, drive, find_steady_state

_LEAST_LOOKS = 32  # at a run, since an error may be made long before the output at which it shows


@dataclass(frozen=True)
class Job:
    """What is to be solved: a run with these options, or else the steady state with its data at `start`."""

    start: float
    linear_solver: LinearSolver
    options: Options | None = None
    may_vary: bool = True  # whether the user has said when to take the data

    def __str__(self) -> str:
        if self.options is None:
            return "the steady state"
        return f"the run from t = {self.start:g} to {self.options.schedule.end:g}"

    def looks(self) -> tuple[np.ndarray, np.ndarray]:
        """Return the times at which to compare two runs, and which of them are outputs."""
        if self.options is None:
            return np.array([self.start]), np.array([True])
        given = self.options.schedule.outputs
        outputs = np.array([given[index] for index in range(len(given))])
        extra, gap = np.linspace(self.start, outputs[-1], _LEAST_LOOKS + 1, retstep=True)
        is_far = np.abs(outputs[np.searchsorted(outputs, extra - gap / 2)] - extra) > gap / 2
        times = np.union1d(outputs, extra[is_far & (extra > self.start)])
        return times, np.isin(times, outputs)

    def is_start(self, t: float) -> bool:
        """Tell whether the state at this time is given, and not solved for."""
        return self.options is not None and t <= self.start + time_margin(self.start)

    def with_accuracy(self, rtol: float, atol: float) -> "Job":
        """Return the job with this tolerance in time."""
        return replace(self, options=self.options and replace(self.options, rtol=rtol, atol=atol))


@dataclass
class Solve:
    """The job on one mesh. Its warnings are moved from `caught`, which records those of all meshes."""

    problem: Solvable
    job: Job
    caught: list[warnings.WarningMessage]
    doubts: list[Warning] = field(default_factory=list)
    system: AssembledSystem = field(init=False)
    last: np.ndarray = field(init=False)

    def __post_init__(self) -> None:
        self.system = assembled(self.problem._space, self.problem._equations, self.job.start)
        self.take_doubts()

    def states(self, times: np.ndarray) -> Iterator[np.ndarray]:
        """Yield the state (fields, unknowns) at each time."""
        for state in self._states(times):
            self.last = state
            self.take_doubts()
            yield self.last.reshape(self.system.fields, -1)

    def take_doubts(self) -> None:
        """Claim the warnings that have come since either solve last did."""
        self.doubts += [item.message for item in self.caught if isinstance(item.message, Warning)]
        self.caught.clear()

    def matrices(self, t: float) -> tuple[Any, Any]:
        """Return the mass matrix and the Jacobian at the last state, which is that of time t."""
        return self.system.matrices(t, self.system.shift(self.last))

    def _states(self, times: np.ndarray) -> Iterator[np.ndarray]:
        job, system = self.job, self.system
        if job.options is None:
            if system.structure.forced and not job.may_vary:
                raise ValueError(
                    "The problem's data vary in time. Give t_span for a run, or say when to hold them for a "
                    "steady state, as in adapt(problem, t=0)."
                )
            check_steady_is_unique(system, job.start)
            yield find_steady_state(system, system.initial, job.start, job.linear_solver)[0]
        else:
            options = replace(job.options, schedule=replace(job.options.schedule, outputs=times))
            yield from (u for _, u in drive(Run(system, system.initial, options)))
