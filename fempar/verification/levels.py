"""The meshes of a study in space, and their solutions."""

import warnings
from typing import Any

import numpy as np

from fempar.posing.base import Solvable
from fempar.posing.refinement import refined
from fempar.solving.entry import solve, solve_steady
from fempar.verification.linearized import Linearized
from fempar.verification.norms import Exact, Meter, Norm
from fempar.verification.spacing import block_of
from fempar.verification.trials import warmed
from timestepping import AccuracyWarning, IntegrationError
from timestepping.methods import Krylov, Method, Radau
from timestepping.running import Schedule

TIGHTEST_RTOL = 1e-12
_OUTPUTS = 20
# Below this tolerance, the default steppers take many more steps than one of higher order.
_HIGH_ORDER_BELOW = 1e-7
_MOST_STEPS = 20_000
_MOST_DOUBLINGS = 3  # at once, since the first errors may be far from their asymptote


class Level:
    """The problem on one mesh, with its most accurate solution so far and the one under study."""

    def __init__(
        self, problem: Solvable, schedule: Schedule | None, norm: Norm, method: Method | None
    ) -> None:
        self.problem, self.norm, self._schedule, self._method = problem, norm, schedule, method
        self.is_stepped = method is not None and not isinstance(method, Krylov)
        self.rtol = np.inf
        self._finer: Level | None = None
        self._counted = slice(1, None) if schedule and norm.when == "max" else slice(-1, None)
        self._stepped: Any = None
        self._steps = 0

    @property
    def solution(self) -> Any:
        """The run of the user's method, if there has been one, and else the accurate one."""
        return self.accurate if self._stepped is None else self._stepped

    def solve(self, rtol: float) -> None:
        """Solve, unless that has been done as accurately."""
        rtol = max(rtol, TIGHTEST_RTOL)
        if self.rtol <= rtol:
            return
        if self._schedule is None:
            self.accurate, self.rtol = warmed(lambda: solve_steady(self.problem)), 0.0
            return
        method = None if self.is_stepped else self._method
        is_tight = method is None and rtol < _HIGH_ORDER_BELOW and not self._is_constant()
        self.accurate, self.rtol = self._run(method=Radau(5) if is_tight else method, rtol=rtol), rtol

    def step(self, steps: int) -> None:
        """Solve with equal steps of the user's method."""
        if steps != self._steps:
            self._stepped, self._steps = self._run(method=self._method, steps=steps), steps

    def step_within(self, aim: float, ranges: np.ndarray) -> None:
        """Do so with enough steps that the error in time is below `aim`, or with the most allowed."""
        method = self._method
        assert method is not None
        least = _OUTPUTS * block_of(method)[0]
        most = least * 2 ** int(np.log2(_MOST_STEPS / least))
        steps = self._steps or least
        while True:
            try:
                # The error is measured here, so nothing is gained by a run's doubts about its own steps.
                with warnings.catch_warnings(action="ignore", category=AccuracyWarning):
                    self.step(steps)
                excess = self.in_time(ranges) / aim
            except IntegrationError:
                if steps >= most:
                    raise
                excess = np.inf
            if excess <= 1 or steps >= most:
                return
            steps = min(most, steps * 2 ** int(min(np.ceil(np.log2(excess) / method.order), _MOST_DOUBLINGS)))

    def _run(self, **options: Any) -> Any:
        assert self._schedule is not None
        span = (self._schedule.start, self._schedule.end)
        options |= {"t_eval": np.linspace(*span, _OUTPUTS + 1), "breaks": self._schedule.breaks}
        return warmed(lambda: solve(self.problem, span, **options))

    def _is_constant(self) -> bool:
        """Tell whether the operators and data suit the Krylov method, which beats any stepper."""
        assert self._schedule is not None
        system, _ = self.problem.assemble(self._schedule.start)
        return system.structure.is_constant() and system.inputs() is not None

    def finer(self) -> "Level":
        """Return the next level."""
        if self._finer is None:
            problem, self._carry = refined(self.problem)
            self._finer = Level(problem, self._schedule, self.norm, self._method)
        return self._finer

    def error(self, norm: Norm, exact: Exact, ranges: np.ndarray, accurate: bool = False) -> float:
        """Return the distance from the exact solution, or else the next level, as a share of the range."""
        space, own = self.problem._space, self.accurate if accurate else self.solution
        states, times = own.u[self._counted], own.t[self._counted]
        if exact:
            return Meter(space, norm, ranges)(states, times, exact)
        finer = self.finer()
        other = finer.accurate if accurate else finer.solution
        carried = (self._carry @ states.reshape(-1, space.size).T).T.reshape(len(states), -1)
        return Meter(finer.problem._space, norm, ranges)(carried - other.u[self._counted], times)

    def in_time(self, ranges: np.ndarray) -> float:
        """Return the error in time of the user's method likewise."""
        errors = (self.solution.u - self.accurate.u)[self._counted]
        return Meter(self.problem._space, self.norm, ranges)(errors, self.accurate.t[self._counted])

    def worst_rounding(self, ranges: np.ndarray) -> float:
        """Return the most that rounding the matrices does to the solution, in L²."""
        space, schedule = self.problem._space, self._schedule
        start, end = (schedule.start, schedule.end) if schedule else (0.0, 0.0)
        matrices = Linearized(self.problem.assemble(start)[0], end, self.accurate.u[-1])
        error = matrices.rounding(np.repeat(ranges, space.size), end - start or np.inf)
        return Meter(space, Norm("l2", "end"), ranges).lasting(error, [end])
