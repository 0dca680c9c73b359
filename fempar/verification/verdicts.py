"""The errors of runs in time, and what they are errors of."""

from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property

import numpy as np

from fempar.verification.findings import (
    CLEARANCE,
    ROUND_OFF,
    Remark,
    Row,
    believed,
    is_regular,
    mark_stalled,
)
from fempar.verification.linearized import EPSILON, Linearized, bias, survival
from fempar.verification.norms import Norm, rounded
from fempar.verification.reference import Reference
from fempar.verification.spacing import Spacing
from fempar.verification.subjects import Subject
from fempar.verification.trials import Trial, Trials
from timestepping import IntegrationError
from timestepping.methods import Method
from timestepping.running import FULL_ACCURACY

_DISTINCT = 3.0  # Sizes within this factor of each other may have one cause.


class Judge:
    """Measures the runs of one problem against one reference."""

    def __init__(self, subject: Subject, spacing: Spacing, norm: Norm, first: Sequence[Trial]) -> None:
        self._subject, self._spacing = subject, spacing
        self._reference = Reference(subject, (trial.times for trial in first))
        self.meter = subject.meter(norm, self._reference.samples)
        self._carried = subject.carried(self._reference.samples)
        # Where each step iterates, Newton's method leaves this much undone.
        self._undone = 0.0 if subject.system.structure.is_constant() else FULL_ACCURACY

    def rows(self, trials: Trials, runs: Sequence[Trial]) -> list[Row]:
        """Return a row for each of one method's runs."""
        self._reference.cover(run.times for run in runs)
        method = trials.method
        # `scatter` misses round-off that is the same in each run, so that is bounded instead.
        of_table = self._change(runs[-1].times) * bias(method, runs[0].count)
        ceilings = [CLEARANCE * (of_table + run.count * self._per_step(run.times)) for run in runs]
        rows = [self._row(trials, run, ceiling) for run, ceiling in zip(runs, ceilings, strict=True)]
        if not is_regular(rows, method.order):
            for index, (row, run) in enumerate(zip(rows, runs, strict=True)):
                is_signal = row.shows_order and of_table < row.error < np.inf
                if is_signal and (remark := self._stiff_mode(method, run, row.error)):
                    rows[index], ceilings[index] = row.remarked(remark), 0.0
        return believed(mark_stalled(rows, ceilings.__getitem__, method.order), method.order)

    def _row(self, trials: Trials, run: Trial, ceiling: float) -> Row:
        h, times, reference = self._spacing.mean_step(run.count), run.times, self._reference
        if run.states is None:
            return Row(run.count, h, np.nan, np.nan, run.remarks)
        exact = self._subject.exact
        total = None if exact is None else self.meter(run.states, times, exact)
        while True:
            in_time = self.meter(run.states - reference.states(times), times)
            row = Row(run.count, h, in_time if total is None else total, run.seconds, run.remarks)
            doubt = self.meter(reference.doubts(times), times)
            if doubt < row.error / (_DISTINCT * CLEARANCE) or not reference.improve():
                break
        if not row.shows_order:
            return row
        if self._is_round_off(trials, run, row.error):
            return row.remarked(ROUND_OFF)
        if row.error <= CLEARANCE * doubt:
            note = "The reference run is known only to {:.1e}, so an error this small shows no order."
            floor = replace(self._floor("reference floor", note, doubt), is_noise=True)
            # What looks like an undamped mode may be the run's or the reference's, so neither is claimed.
            is_unclear = row.error > _DISTINCT * doubt and self._stiff_mode(
                trials.method, run, row.error, 0.1
            )
            is_noise = not is_unclear and self._may_be_noise(max(doubt, row.error), times, ceiling)
            return row.remarked(ROUND_OFF if is_noise else floor)
        if total is not None:
            in_space = self.meter(reference.states(times), times, exact)
            if abs(total - in_time) > total / CLEARANCE or in_space > total / 2:
                floor = self._floor("space floor", self._subject.floor_note, in_space)
                return row.remarked(ROUND_OFF if self._may_be_noise(total, times, ceiling) else floor)
        return row

    def _floor(self, words: str, note: str, size: float) -> Remark:
        return Remark(words, note.format(size * self.meter.unit), hides_order=True)

    def _may_be_noise(self, floor: float, times: np.ndarray, ceiling: float) -> bool:
        return floor <= ceiling + self.meter.lasting(self._of_matrices, times)

    def _is_round_off(self, trials: Trials, run: Trial, error: float) -> bool:
        """Compare an error with that of storing the states, and then with the run's measured round-off."""
        stored = self.meter(rounded(self._reference.states(run.times)), run.times)
        if error <= CLEARANCE * max(stored, self._undone):
            return True
        # Measuring takes two more runs, so it is done only where the error is small enough.
        if error > self.meter.lasting(self._of_matrices + np.sqrt(EPSILON) * self._carried, run.times):
            return False
        try:
            return error <= CLEARANCE * self.meter(trials.scatter(run), run.times)
        except IntegrationError:
            return False

    def _per_step(self, times: np.ndarray) -> float:
        """Return what one step's rounding and iteration may add."""
        return max(self.meter.lasting(rounded(self._carried), times), self._undone)

    def _change(self, times: np.ndarray) -> float:
        """Return how far the solution moves."""
        states = self._reference.states(self._reference.even_times)
        return max(self.meter.lasting(state - states[0], times) for state in states[1:])

    def _stiff_mode(self, method: Method, run: Trial, error: float, least: float = 0.0) -> Remark | None:
        """Tell if the error lies in modes that the problem damps within a step, but the method does not.

        It must keep enough of them to account for the error, and at least the share `least`.
        """
        times, h = run.times, self._spacing.mean_step(run.count)
        if error <= CLEARANCE * self._per_step(times):  # Such a method keeps the noise of its steps too.
            return None
        last = (run.states - self._reference.states(times))[-1]
        part, rate = self._linearized.stiff_part(last, h)
        if rate * h < 1 or self.meter.lasting(part, times) < max(
            self.meter.lasting(last - part, times), error / _DISTINCT
        ):
            return None
        span, steps = self._spacing.last_piece(run.count)
        kept = survival(method, rate, span, steps)
        if kept < max(least, error, CLEARANCE * np.exp(-rate * max(span[1] - h - span[0], 0))):
            return None
        if kept > 1 + 1e-6:
            note = f"The method amplifies a mode that decays, at λh = {rate * h:.3g}. Take more steps."
            return Remark("unstable", note, hides_order=True)
        note = (
            "The error lies in modes that the problem damps within a step, but that the method leaves partly "
            f"undamped: {run.count} steps keep a share of {kept:.1g} at λh = {rate * h:.3g}. Take more "
            'steps, or a method that damps them better, such as "radau".'
        )
        return Remark("stiff mode", note, costs_order=True)

    @cached_property
    def _linearized(self) -> Linearized:
        return Linearized(self._subject.system, self._subject.span[1], self._reference.samples[-1])

    @cached_property
    def _of_matrices(self) -> np.ndarray:
        """The most that rounding the matrices does to the solution."""
        start, end = self._subject.span
        return self._linearized.rounding(self._carried, end - start)
