"""The error on a mesh and on its uniform refinement, from the difference of the two solutions."""

import warnings
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy import sparse

from fempar.adapting.indicators import Indicators, orders
from fempar.adapting.influence import influences
from fempar.adapting.misfits import Misfits
from fempar.adapting.running import Job, Solve
from fempar.adapting.smoothness import Smoothness
from fempar.assembly.coarseness import TooCoarse
from fempar.equation.pieces import Kind
from fempar.posing.base import Solvable
from fempar.posing.refinement import refined
from timestepping import AccuracyWarning

_FLAT = 1e-8  # of a field's size: a smaller range may be the round-off of a linear solver
_FIXED_LOOKS = (0.37, 0.71, 1.0)  # shares of a run


@dataclass(frozen=True)
class Trial:
    """A problem, its estimated error in units of the tolerance, and the warnings of its solve."""

    problem: Solvable
    error: float
    doubts: list[Warning]

    @property
    def places(self) -> list[np.ndarray]:
        """Where the solve has found its cells too coarse for the data."""
        texts = [text for doubt in self.doubts for text in doubt.args if isinstance(text, TooCoarse)]
        return [text.place for text in texts if text.place is not None]


def compared(
    problem: Solvable, job: Job, rtol: float, atol: float, show: Callable[[float], None]
) -> tuple[Trial, Trial, Indicators]:
    """Solve on the problem's mesh and on its refinement, side by side so that no states are kept."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", AccuracyWarning)
        refinement = refined(problem)
        caught.clear()
        coarse, fine = Solve(problem, job, caught), Solve(refinement.problem, job, caught)
        gap = _Gap(coarse, fine, refinement.prolongation, refinement.parent)
        gap.watch(show)
        indicators, errors = gap.estimate(rtol, atol)
    return Trial(problem, errors[0], coarse.doubts), Trial(fine.problem, errors[1], fine.doubts), indicators


class _Gap:
    """The difference of two solutions: that at the coarse nodes, and the surplus between them."""

    def __init__(
        self, coarse: Solve, fine: Solve, prolongation: sparse.csr_array, parent: np.ndarray
    ) -> None:
        self._coarse, self._fine, self._prolongation, self._parent = coarse, fine, prolongation, parent
        self._space, fields = fine.problem._space, len(fine.problem._equations)
        self._times, self._is_output = coarse.job.looks()
        rows = np.flatnonzero(np.diff(prolongation.indptr) == 1)
        rows = np.r_[np.flatnonzero(abs(prolongation).sum(axis=1) < 1 + 1e-9), rows]
        entries = prolongation[rows].tocoo()
        self._own = np.zeros(prolongation.shape[1], dtype=np.intp)  # the fine number of each coarse node
        is_one = entries.data > 1 - 1e-9
        self._own[entries.col[is_one]] = rows[entries.row[is_one]]
        self._corners = coarse.problem._space.cell_dofs[: len(self._space.mesh.t)]
        self._smoothness = Smoothness(self._space, self._own[self._corners], fields)
        self._valences = np.bincount(self._space.cell_dofs.ravel())
        # The largest over the outputs, and for the surplus also the mean over the run.
        self._nodal, self._surplus, self._mean_surplus = np.zeros((3, fields, self._space.size))
        self._worst = np.zeros((3, fields))  # the norms of the difference, the surplus and the nodal part
        self._bounds: list[np.ndarray] = []

    def watch(self, show: Callable[[float], None]) -> None:
        """Run both solves."""
        times, job = self._times, self._coarse.job
        shares = np.diff(times, prepend=job.start) / (times[-1] - job.start or 1.0)
        runs = zip(self._coarse.states(times), self._fine.states(times), strict=True)
        for index, (coarse, fine) in enumerate(runs):
            if index == 0:
                self._weights = self._fine.system.weights.reshape(len(fine), -1)[0]
                self._weights = self._weights / self._weights.sum()
            if self._is_output[index]:
                self._see(fine)
            if not job.is_start(times[index]):
                self._enter(self._prolonged(coarse), fine, shares[index], self._is_output[index])
            show(times[index])

    def estimate(self, rtol: float, atol: float) -> tuple[Indicators, tuple[float, float]]:
        """Return the indicators, and the errors of the coarse and the fine solution."""
        job, equations = self._coarse.job, list(self._fine.problem._equations.values())
        looks = job.start + np.unique((self._times[-1] - job.start) * np.array(_FIXED_LOOKS))
        fixed = [Misfits(self._space, one, Kind.FIXED, looks.tolist()) for one in equations]
        initial = [
            Misfits(self._space, one, Kind.INITIAL, [job.start] * bool(job.options)) for one in equations
        ]
        units = (
            rtol * self._ranges([a.extremes + b.extremes for a, b in zip(fixed, initial, strict=True)]) + atol
        )
        indicators = self._indicators(units, initial)
        errors = indicators.error(-1.0), indicators.error()
        local, spread = self._unseen(units, initial, fixed)
        if local.any() or spread.any():
            missed = Indicators(indicators.space, local, spread, indicators.orders, indicators.exponents)
            errors = max(errors[0], missed.error(-1.0)), max(errors[1], missed.error())
            np.maximum(indicators.local, local, out=indicators.local)
            np.maximum(indicators.spread, spread, out=indicators.spread)
            indicators = indicators.scaled(errors[1] / indicators.error())
        return indicators, errors

    def _prolonged(self, state: np.ndarray) -> np.ndarray:
        return np.array([self._prolongation @ u for u in state])

    def _see(self, state: np.ndarray) -> None:
        parts = np.array([state.real, state.imag]) if np.iscomplexobj(state) else state[None]
        self._bounds += [parts.min(axis=2), parts.max(axis=2)]

    def _enter(self, coarse: np.ndarray, fine: np.ndarray, share: float, is_output: bool) -> None:
        self._smoothness.note(coarse, fine)
        difference = fine - coarse
        nodal = self._prolonged(difference[:, self._own])
        sizes = np.abs([difference, difference - nodal, nodal])
        self._mean_surplus += share * sizes[1]
        if is_output:
            np.maximum(self._surplus, sizes[1], out=self._surplus)
            self._nodal = np.where(sizes[2] > np.abs(self._nodal), nodal, self._nodal)
            np.maximum(self._worst, np.sqrt(sizes**2 @ self._weights), out=self._worst)

    def _ranges(self, sampled: list[list[float]]) -> np.ndarray:
        """Return each field's range as `solve` has it, or its size if it is constant."""
        if self._coarse.job.options:
            self._see(self._fine.system.initial.reshape(len(sampled), -1).astype(self._fine.last.dtype))
        ranges = []
        for bounds, more in zip(np.transpose(self._bounds), sampled, strict=True):
            spread, size = max(np.ptp(np.r_[bounds[0], more]), np.ptp(bounds[-1])), np.abs(bounds).max()
            ranges.append(spread if spread > _FLAT * size else size or 1.0)
        return np.array(ranges)

    def _indicators(self, units: np.ndarray, initial: list[Misfits]) -> Indicators:
        """Share the difference among the cells, and sum the series of all further halvings for each."""
        space, per_unit = self._coarse.problem._space, 1 / units[:, None]
        whole, between, at_nodes = (self._worst / units).max(axis=1)
        local = self._by_cell(self._weights * ((self._surplus * per_unit) ** 2).sum(axis=0))
        load = self._weights * self._nodal.conj() * per_unit**2
        of_surplus, of_start = influences(self._coarse, self._fine, self._prolongation, load, self._times[-1])
        spread = self._by_cell((of_surplus * np.maximum(self._surplus, self._mean_surplus)).sum(axis=0))
        exponents = self._smoothness.exponents(units)[self._own]
        rates = orders(exponents[self._corners].min(axis=0), space.degree)
        for misfits, effects in zip(initial, of_start, strict=True):
            if misfits.extremes:
                masses = (effects * self._fine.system.weights[: len(effects)] / self._valences)[
                    self._space.cell_dofs
                ]
                spread += np.bincount(self._parent, masses.sum(axis=0) * misfits.mean)
                # The heat that nodes give to a jump is off by a part of a cell.
                rates[1, self._parent[misfits.jumps]] = rates[1, self._parent[misfits.jumps]].clip(max=1)
        if any(one.upwind and one.lumped for one in self._fine.problem._equations.values()):
            rates[1] = rates[1].clip(max=1)  # No scheme that rules out overshoots does better.
        if not spread.any():  # as where only the quadrature differs
            spread = self._by_cell(np.abs(load * self._nodal).sum(axis=0))
        calibration = whole / (between + at_nodes or 1.0)
        tails = calibration / (np.exp2(rates) - 1)
        local *= (tails[0] * between) ** 2 / (local.sum() or 1.0)
        spread *= tails[1] * at_nodes / (spread.sum() or 1.0)
        return Indicators(space, local, spread, rates, exponents)

    def _unseen(self, units: np.ndarray, initial: list[Misfits], fixed: list[Misfits]) -> np.ndarray:
        """Return both indicators for the data that the difference does not show, and for the first output.

        No mesh holds a jump, so of that only the heat counts.
        """
        found, job = np.zeros((2, self._corners.shape[1])), self._coarse.job
        if not any(misfits.extremes for misfits in initial + fixed):
            return found
        given = (one.system.initial.reshape(len(units), -1) for one in (self._coarse, self._fine))
        first = np.abs(self._prolonged(next(given)) - next(given))
        volumes = (self._weights / self._valences)[self._space.cell_dofs].sum(axis=0)
        for data, surplus, is_shown in (
            (initial, first, job.is_start(self._times[0])),
            (fixed, np.maximum(self._surplus, self._mean_surplus), False),
        ):
            for misfits, seen, unit in zip(data, surplus, units, strict=True):
                largest = np.zeros(found.shape[1])
                np.maximum.at(largest, self._parent, seen[self._space.cell_dofs].max(axis=0))
                is_missed = misfits.square > largest[self._parent] ** 2
                squares = misfits.square / unit**2 * (~misfits.jumps & (is_missed | is_shown))
                found[0] += np.bincount(self._parent, volumes * squares)
                found[1] += np.bincount(
                    self._parent, volumes * misfits.mean / unit * (misfits.jumps & is_missed)
                )
        return found

    def _by_cell(self, values: np.ndarray) -> np.ndarray:
        """Share what the fine unknowns hold among the coarse cells."""
        return np.bincount(self._parent, (values / self._valences)[self._space.cell_dofs].sum(axis=0))
