"""Heat flows, from the residual of the discrete equations, so that energy balances."""

import bisect
from collections.abc import Sequence

import numpy as np

from fempar.assembly.system import AssembledSystem
from fempar.assembly.uptake import Uptake
from timestepping.numerics import settled_derivative, solver_arithmetic, time_margin


class Gauge:
    """Gives the rate of every account at a state.

    `stops` are the start, breaks and end of the run, or empty for a steady state.
    """

    def __init__(self, system: AssembledSystem, stops: Sequence[float], equal_steps: bool) -> None:
        self._system, self._equal_steps = system, equal_steps
        self._repeating = [kinks for kinks in system.kinks() if kinks.period]
        times = (t for kinks in system.kinks() if not kinks.period for t in kinks.times.tolist())
        self._stops = sorted({*stops, *(t for t in times if stops and stops[0] < t < stops[-1])})
        self._jumps, self._holds_values = (
            system.jumps(),
            system.space.team.anywhere(system.accounts.holds_values),
        )
        self._held = Uptake(system, lambda t, u: system.accounts.shares @ system.mass_matrix(t, u))

    def __call__(self, t: float, state: np.ndarray) -> np.ndarray:
        team = self._system.space.team
        with team.together():
            at, u = self.instant(t, state)
            with solver_arithmetic():
                flows = self._flows(t, u, self._system.rhs(at, u))
        return team.total(flows)

    def each(self, times: Sequence[float], states: np.ndarray) -> list[np.ndarray]:
        """Do likewise for a stack of states."""
        system, at = self._system, tuple(map(self._time_of_data, times))
        stack = np.hstack([system.shift(states), np.zeros((len(times), system.tallies))])
        with solver_arithmetic():
            return list(map(self._flows, times, stack, system.slopes(at, stack)))

    def _time_of_data(self, t: float) -> float:
        if not self._stops:
            return t
        before, window = self._just_before(t)
        if not self._equal_steps or window[0] >= t or t in self._stops:
            return before
        # Equal steps know only the breaks and the tables' jumps, and have just read the data at t itself.
        return before if any(jumps.after(before) <= t + time_margin(t) for jumps in self._jumps) else t

    def instant(self, t: float, state: np.ndarray) -> tuple[float, np.ndarray]:
        """Return the time of the data that a state belongs to, and the state as the system holds it."""
        return self._time_of_data(t), np.concatenate(
            [self._system.shift(state), np.zeros(self._system.tallies)]
        )

    def taken_up(
        self, uptake: Uptake, t: float, u: np.ndarray, rhs: np.ndarray | None = None
    ) -> np.ndarray | float:
        """Return the heat that some nodes store for each unit of time, at an output."""
        if not self._stops:
            return 0.0
        system, at = self._system, self._time_of_data(t)
        rates = np.zeros(len(system.fixed))
        if system.dirichlet.moving:
            rates = settled_derivative(system.fixed_values, *self._just_before(t), system.reduce)
        return uptake(at, u, (system.rhs(at, u) if rhs is None else rhs)[: system.accounts.size], rates)

    def _flows(self, t: float, u: np.ndarray, rhs: np.ndarray) -> np.ndarray:
        accounts = self._system.accounts
        return rhs[accounts.size :] + (self.taken_up(self._held, t, u, rhs) if self._holds_values else 0.0)

    def _just_before(self, t: float) -> tuple[float, tuple[float, float]]:
        """Return the time whose data a state belongs to, and a window beside it on which they are smooth."""
        before, after = t - time_margin(t), t + time_margin(t)
        if (index := bisect.bisect_left(self._stops, before)) == 0:
            return after, (t, min([self._stops[1], *(kinks.after(after) for kinks in self._repeating)]))
        since = max([self._stops[index - 1], *(kinks.before(before) for kinks in self._repeating)])
        return before, (since, before)
