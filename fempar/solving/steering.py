"""Runs whose state and data the user's loop may change between outputs."""

import bisect
import zlib
from collections.abc import Callable, Iterator, Mapping
from contextlib import suppress
from dataclasses import replace
from itertools import compress
from typing import Any

import numpy as np

from fempar.assembly.capacity import Capacity
from fempar.assembly.kirchhoff import OwnDiffusion
from fempar.assembly.ledger import Ledger
from fempar.assembly.system import AssembledSystem
from fempar.assembly.terms import leaves_in_use
from fempar.distributing.system import DistributedSystem, for_steppers
from fempar.equation.coefficients import Coefficient
from fempar.equation.pieces import Equation, Kind
from fempar.posing.base import Solvable
from fempar.solving.now import Until
from timestepping.numerics import plain_array, time_margin
from timestepping.running import Options, Run, drive
from timestepping.systems import StepFailure

_ACTING = set(Kind) - {Kind.INITIAL}
_FORECAST_TIMES = 2000
_WATCHED_POINTS, _WATCHED_VALUES = 1_000_000, 256


class Steering:
    """Yields the outputs, and restarts from one if the loop has changed anything that the run went by."""

    def __init__(self, problem: Solvable, options: Options, until: Callable[[Any], Any] | None) -> None:
        self._problem, self._options = problem, options
        # With the books that `solve` keeps, the two agree to the last digit.
        ledger = self._ledger(problem._equations, options.schedule.start)
        self._system = ledger.system
        self._until = None if until is None else Until(until, ledger, problem._fields)
        with problem._space.team.together():
            self._functions = _Functions(self._system)
        self._run = Run(for_steppers(self._system), self._system.initial, options)
        if self._until:
            self._until.attach(self._run)

    def __iter__(self) -> Iterator[tuple[float, Any]]:
        with self._problem._space.team.loop() as go_on:
            for output in self._outputs():
                yield output
                go_on()

    def _outputs(self) -> Iterator[tuple[float, Any]]:
        outputs, forecast, team = drive(self._run), None, self._problem._space.team
        while True:
            with team.with_one_voice():
                if (output := next(outputs, None)) is None:
                    return
            run, t, u = self._run, output[0], output[1][: self._system.accounts.size]
            if run.stats.reached:
                yield t, self._shown(u)
                return
            with team.together():
                if t >= run.end or not len(run.fitted):
                    forecast = None  # The run has seen nothing yet of what is to come.
                elif forecast is None or forecast.fitted is not run.fitted:
                    forecast = _Forecast(run, self._system)
                data, functions = self._data_at(t, u), self._functions.fingerprint(t)
                mentions = forecast and forecast.mentions()
            yield t, (shown := self._shown(u))
            with team.together():
                is_foreseen = forecast is None or (
                    forecast.mentions() == mentions and forecast.holds_after(t)
                )
                if team.is_distributed:
                    team.check_same(
                        [one for equation in self._system.equations for one in equation.numbers(t)]
                    )
                edited = self._system.space.sharing.spread(self._edited(shown, u))
                is_kept = team.everywhere(self._functions.fingerprint(t) == functions)
                is_same = (
                    is_kept and is_foreseen and np.array_equal(u, edited) and self._data_at(t, u) == data
                )
            if team.everywhere(is_same):
                continue
            if not is_kept:
                self._reassemble(t, edited)
                outputs = drive(self._run)
            if self._until:
                self._until.has_books = False
            self._run.steer(t, self._with_tallies(edited))

    def _shown(self, u: np.ndarray) -> Any:
        names = self._problem._fields
        return dict(zip(names, u.copy().reshape(len(names), -1), strict=True)) if names else u.copy()

    def _edited(self, shown: Any, u: np.ndarray) -> np.ndarray:
        """Return the state as the loop has left it. Fixed values are not the loop's to edit."""
        edited = np.empty_like(u).reshape(self._system.fields, -1)
        for row, name in zip(edited, self._problem._fields or [None], strict=True):
            if name is None or name in shown:
                values = plain_array("u", shown if name is None else shown[name])
                if values.shape not in ((), row.shape) or not np.isfinite(values).all():
                    raise ValueError(
                        f"The loop has changed {name or 'u'}, from which the run goes on, so it must hold "
                        f"{len(row)} finite numbers. To change it only for display, work on a copy."
                    )
                row[:] = values
            else:
                row[:] = u.reshape(edited.shape)[self._problem._fields.index(name)]
        held = self._system.dirichlet.indices
        edited.ravel()[held] = u[held]
        return edited.ravel()

    def _reassemble(self, t: float, u: np.ndarray) -> None:
        fields = zip(self._problem._equations.items(), u.reshape(self._system.fields, -1), strict=True)
        equations = {name: replace(equation, initial_values=values) for (name, equation), values in fields}
        ledger = self._ledger(equations, t)
        self._system = ledger.system
        self._run = Run(
            for_steppers(self._system), values := self._with_tallies(u), self._options, [(t, values)]
        )
        if self._until:
            self._until.ledger = ledger
            self._until.attach(self._run)

    def _ledger(self, equations: Mapping[str, Equation], t: float) -> Ledger:
        schedule = self._options.schedule
        stops = schedule.start, *schedule.breaks, schedule.end
        ledger = Ledger(self._problem._space, equations, t, stops, self._options.takes_given_steps)
        ledger.system.may_be_steered = True
        return ledger

    def _with_tallies(self, u: np.ndarray) -> np.ndarray:
        return np.concatenate([u, np.zeros(self._system.tallies)])

    def _data_at(self, t: float, u: np.ndarray) -> int:
        """Sum up all that the system evaluates anew at each step."""
        system = self._system
        if system.structure.forced or not system.structure.is_linear() or system.forms:
            t, state = t + time_margin(t), system.shift(self._with_tallies(u))
            with suppress(StepFailure), np.errstate(all="ignore"):  # The run itself will report a failure.
                system.forget()
                return _checksum(system.rhs(t, state), system.mass(t, state), system.fixed_values(t))
        return 0


class _Functions:
    """The functions of which a system keeps something: matrices, loads, dense rules or integrals over u."""

    def __init__(self, system: AssembledSystem) -> None:
        state, samples = system.state(system.start, system.initial), []
        for leaf, term in leaves_in_use(system.terms):
            is_kept = "t" not in leaf.names and not (leaf.fields and term.is_nonlinear)
            is_kept |= bool(leaf.fields) and isinstance(term, Capacity | OwnDiffusion)
            if is_kept and (leaf.function or leaf.table):
                samples.append((leaf, term.pool(leaf, state, _WATCHED_POINTS, _WATCHED_VALUES)))
        for equation in system.equations:  # A function of nothing that gives 0 has no term.
            leaves = (leaf for piece in equation.of_kind(*_ACTING) for leaf in piece.coefficient.leaves())
            samples += [(leaf, {}) for leaf in leaves if leaf.function and not leaf.names]
        for value, x, *_ in system.dirichlet.parts:
            samples += [(leaf, {"x": x}) for leaf in value.leaves() if leaf.function and leaf.names == {"x"}]
        first, again = ([self._checksum_of(*sample, system.start) for sample in samples] for _ in range(2))
        # A random function cannot show a change.
        self._samples = list(compress(samples, np.equal(first, again)))

    def fingerprint(self, t: float) -> list[int]:
        """Sum up each function's values."""
        return [self._checksum_of(*sample, t) for sample in self._samples]

    @staticmethod
    def _checksum_of(leaf: Coefficient, sample: dict[str, np.ndarray], t: float) -> int:
        count = next((values.shape[-1] for values in sample.values()), 1)
        with (
            suppress(StepFailure, ValueError),
            np.errstate(all="ignore"),
        ):  # It need not be defined at all of these.
            values = leaf.glance({**sample, "t": t}, count)
            # A peak may have moved among values of u that the sample does not reach.
            return _checksum(values, leaf.landmarks(-np.inf, np.inf) if leaf.fields else values[:0])
        return 0


class _Forecast:
    """The functions of t as they were when an adaptive run looked ahead at them."""

    def __init__(self, run: Run, system: AssembledSystem) -> None:
        self._outputs, self.fitted = run.schedule.outputs, run.fitted
        first, latest = run.known[-1][1], run.latest[1]
        if isinstance(run.door.system, DistributedSystem):
            first, latest = map(run.door.system.with_ghosts, (first, latest))
        self._end = run.end if run.until else run.start  # of what it crosses after the last output
        self._signals = []
        with suppress(StepFailure), system.space.team.together(), np.errstate(all="ignore"):
            self._signals = list(system.signals(run.start, run.end, first, run.looks))
        self._leaves = [
            leaf for leaf, _ in system.timed_leaves(system.state(run.latest[0], latest)) if leaf.function
        ]
        count = max(round(_FORECAST_TIMES * run.effort), 16)
        self._times = np.union1d(np.linspace(run.start, run.end, count + 2)[1:-1], self.fitted)
        self._values = self._sample(slice(None))

    def mentions(self) -> int:
        """Sum up the numbers that the functions can reach. A change in those shows where no sample would."""
        return _checksum(np.zeros(0), *(leaf.landmarks(-np.inf, np.inf) for leaf in self._leaves))

    def holds_after(self, t: float) -> bool:
        """Tell whether they are the same from this output to the next."""
        index = bisect.bisect_right(self._outputs, t)
        following = self._outputs[index] if index < len(self._outputs) else self._end
        ahead = slice(*np.searchsorted(self._times, [t, following]))
        values = self._sample(ahead)
        return values is None or self._values is None or np.array_equal(values, self._values[:, ahead])

    def _sample(self, times: slice) -> np.ndarray | None:
        with suppress(StepFailure), np.errstate(all="ignore"):
            return np.array(
                [signal.values(self._times[times]) for signal in self._signals] or [self._times[times]]
            )
        return None


def _checksum(*arrays: np.ndarray) -> int:
    return zlib.crc32(np.concatenate(arrays).data)
