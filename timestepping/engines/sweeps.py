"""Radau IIA for a small linear problem whose J varies in time, hundreds of steps at a time.

A step of such a problem takes one banded solve, and all else would be the overhead of calls. So the data, the
matrices and the error estimates are made for many steps at once. Those that err too much are then cut, and
the sweep is repeated.
"""

from collections.abc import Iterator

import numpy as np

from timestepping import rules
from timestepping.control.tolerance import Tolerance
from timestepping.door.door import Door
from timestepping.engines.defects import Probes
from timestepping.linear.family import BandFamily
from timestepping.methods import Radau
from timestepping.numerics.interpolation import Step, interpolant
from timestepping.numerics.times import time_margins
from timestepping.results import BLOWN_UP, StepFailure

_UNKNOWNS_AT_ONCE = 8000  # of all steps in a sweep, which then stays within the processor's cache


class Sweeps:
    """Crosses given intervals, on each of which the data are smooth, in steps that meet the tolerance."""

    def __init__(self, door: Door, method: Radau, family: BandFamily, tolerance: Tolerance) -> None:
        self._door, self._method, self._family, self._tolerance = door, method, family, tolerance
        self._probes = Probes(method)
        self._shift = min(np.linalg.eigvals(method.C), key=lambda value: abs(value.imag)).real
        self._most = max(_UNKNOWNS_AT_ONCE // door.system.size, 16)

    def cross(self, edges: np.ndarray, u: np.ndarray) -> Iterator[Step]:
        """Yield the steps from the first edge to the last."""
        stats, ahead, later = self._door.stats, edges[:1], edges[1:]
        while len(ahead) + len(later) > 1:
            if len(ahead) == 1:
                ahead, later = np.r_[ahead, later[: self._most]], later[self._most :]
            grid = ahead[: 4 * self._most]
            times, values, errors = self._attempt(grid, u)
            good = int(np.argmax(np.r_[errors, np.inf] > 1))
            stats.rejected += int(np.count_nonzero(errors > 1))
            self._tolerance.steps_taken += good
            for index in range(good):
                stats.steps, u = stats.steps + 1, values[index, -1]
                yield Step(grid.item(index + 1), u, interpolant(times[index], values[index]))
            ahead = np.r_[self._cut(grid[good:], errors[good:]), ahead[len(grid) :]]

    def _cut(self, grid: np.ndarray, errors: np.ndarray) -> np.ndarray:
        """Cut each step that errs too much, or nearly does, into equal ones."""
        factors = rules.RETRY_SAFETY * np.maximum(errors, 1e-30) ** (-1 / (self._method.k + 1))
        counts = np.where(errors > rules.SAFETY, np.ceil(1 / np.maximum(factors, rules.SHORTEST_RETRY)), 1)
        shortest = rules.SHORTEST_STEP * time_margins(grid[1:])
        if np.any((errors > 1) & (np.diff(grid) < counts * shortest)):
            raise StepFailure("the steps became too short")
        return np.interp(np.arange(counts.sum() + 1), np.r_[0, np.cumsum(counts)], grid)

    def _attempt(self, grid: np.ndarray, u: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Return each step's times and values, from its start to its last stage, and its error."""
        system, family, C, free = self._door.system, self._family, self._method.C, self._family.order
        h = np.diff(grid)[:, None, None]
        times = grid[:-1, None] + h[:, 0] * self._probes.nodes
        at = _within(grid, times[:, 1:])
        values = np.zeros((*times.shape, len(u)))
        stages, held = values[:, 1:], self._imposed(at, values[:, 1:])
        before = np.concatenate([[u], held[:-1, -1]])[:, None]
        before[0, 0, free] = 0
        known = h * (C @ self._slopes(at, held)) - self._masses(held - before)
        weights = h * family.weights(at)
        stages[:] = held
        stages[..., free] = family.sweep(C, weights, known[..., free], u[free])
        values[:, 0] = np.concatenate([[u], stages[:-1, -1]])
        if system.tallies:
            gains = h * (C @ self._slopes(at, stages)[..., -system.tallies :])
            reached = u[-system.tallies :] + np.cumsum(gains[:, -1], axis=0) - gains[:, -1]
            values[:, 0, -system.tallies :], stages[..., -system.tallies :] = (
                reached,
                reached[:, None] + gains,
            )
        if not np.isfinite(values).all():
            raise StepFailure(BLOWN_UP)
        return times, values, self._errors(grid, values, weights.mean(axis=1))

    def _errors(self, grid: np.ndarray, values: np.ndarray, weights: np.ndarray) -> np.ndarray:
        probes, free, h = self._probes, self._family.order, np.diff(grid)[:, None, None]
        at = _within(grid, grid[:-1, None] + h[:, 0] * probes.points)
        interpolated = probes.weights @ values
        imposed = self._imposed(at, interpolated)
        errors = imposed - interpolated
        changes = self._shift * probes.slopes @ (values - values[:, :1]) + errors
        defects = self._shift * h * self._slopes(at, imposed) - self._masses(changes)
        errors[..., free] = self._family.solve_each(
            self._shift * weights, defects[..., free].swapaxes(0, 1)
        ).swapaxes(0, 1)
        # The smoothed error e solves (M + γ h J) e = defect, which gives Rayleigh's quotient for λ h.
        last = np.zeros_like(errors[:, -1])
        last[:, free] = errors[:, -1, free]
        decays = np.vecdot(last, defects[:, -1]) / (np.vecdot(last, self._masses(last)) + 1e-300) - 1
        return self._tolerance.measure_steps(errors, decays / self._shift, values[:, -1], probes.overestimate)

    def _imposed(self, times: np.ndarray, states: np.ndarray) -> np.ndarray:
        system, states = self._door.system, states.copy()
        if len(system.fixed):
            values = [system.fixed_values(t) for t in times.ravel().tolist()]
            states[..., system.fixed] = np.reshape(values, (*times.shape, -1))
        return states

    def _slopes(self, times: np.ndarray, states: np.ndarray) -> np.ndarray:
        flat = states.reshape(times.size, -1)
        return self._door.system.slopes(tuple(times.ravel().tolist()), flat).reshape(states.shape)

    def _masses(self, states: np.ndarray) -> np.ndarray:
        flat = states.reshape(-1, states.shape[-1])
        return self._door.system.masses((0.0,) * len(flat), flat).reshape(states.shape)


def _within(grid: np.ndarray, times: np.ndarray) -> np.ndarray:
    """Move times on the ends of their steps just inside, since the data may jump there."""
    margins = time_margins(grid)[:, None]
    return np.clip(times, (grid[:, None] + margins)[:-1], (grid[:, None] - margins)[1:])
