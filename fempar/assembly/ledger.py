"""What a run notes at each output: its books and its heat flows."""

from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from copy import copy
from functools import partial
from typing import Any

import numpy as np

from fempar.assembly.gauge import Gauge
from fempar.assembly.inside import LiveInterior
from fempar.assembly.system import AssembledSystem
from fempar.assembly.tied_system import assembled
from fempar.equation.pieces import Equation
from fempar.equation.places import Boundary, Pair
from fempar.records.books import Books, first_columns
from fempar.records.heat_flows import ask_for_a_pair
from fempar.spaces.space import Space
from timestepping.systems import StepFailure

_BATCH_ENTRIES = 10_000


class Ledger:
    """The books of a run, and the flows into the body through its boundaries.

    A system that calls the user's functions has its flows taken at each output, since those may change
    afterwards; a linear one, for many outputs at a time. Any other has them taken when they are asked for.
    """

    def __init__(
        self,
        space: Space,
        equations: Mapping[str, Equation],
        t: float,
        stops: Sequence[float] = (),
        equal_steps: bool = False,
    ) -> None:
        self._assemble = partial(assembled, space, equations, t)
        self._gauge_of = partial(Gauge, stops=stops, equal_steps=equal_steps)
        self.system = system = self._assemble(
            books=[facets for item in equations.values() for facets in item.chosen]
        )
        self._gauge, self.names = self._gauge_of(system), system.accounts.names
        self.interior = LiveInterior(system, equations, self._gauge)
        self._is_steady, self._columns = not stops, first_columns(self.names)[-1]
        structure = system.structure
        is_open = len(system.fixed) or system.forms or any(term.support.on_facets for term in system.terms)
        self._is_live = self._is_steady or (
            space.team.anywhere(is_open) and (structure.forced or not structure.is_constant())
        )
        self._flows: dict[float, np.ndarray | StepFailure] = {}
        self._waiting: dict[float, np.ndarray] = {}
        may_wait = stops and structure.is_linear() and not (equal_steps or space.team.is_distributed)
        self._batch = _BATCH_ENTRIES // system.size if may_wait else 0
        # The user's total derivatives do not cover the tallies.
        self._rows: list[np.ndarray] | None = None if system.is_complex or system.derivatives else []
        self._named: dict[tuple[Boundary, int], int | None] = {}
        self._gauges: dict[bytes, tuple[AssembledSystem, Gauge]] = {}  # of recounts, for instants aside
        self._is_aside = False

    @property
    def books(self) -> Books | None:
        """The books so far, if there are any."""
        rows, columns = self._rows, self._columns
        return None if rows is None else Books(self.names, lambda: np.reshape(rows, (-1, columns)))

    def note(self, t: float, values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Enter an output. Return its state, and its row of the books."""
        size = self.system.accounts.size
        state, row = values[:size], self._row(values)
        if self._is_live:
            self._waiting[t] = state
            if len(self._waiting) >= self._batch:
                self.settle()
            if self._is_steady and isinstance(flows := self._flows[t], np.ndarray):
                row = flows[: self._columns]
        if self._rows is not None:
            self._rows.append(row)
        return state, row

    def aside(self, values: np.ndarray) -> tuple[np.ndarray, "Ledger"]:
        """Return the state of an instant that is no output, and a ledger that holds it alone."""
        size, other = self.system.accounts.size, copy(self)
        other._flows, other._waiting, other._is_aside = {}, {}, True
        other._rows = None if self._rows is None else [self._row(values)]
        return values[:size], other

    def _row(self, values: np.ndarray) -> np.ndarray:
        return self.system.space.team.total(values[self.system.accounts.size :][: self._columns].copy())

    def settle(self) -> None:
        """Take the flows of the outputs that still wait for them."""
        waiting, self._waiting = self._waiting, {}
        if len(waiting) > 1:
            with suppress(StepFailure):
                flows = self._gauge.each(list(waiting), np.array(list(waiting.values())))
                self._flows.update(zip(waiting, flows, strict=True))
                return
        for t, state in waiting.items():
            try:
                self._flows[t] = self._gauge(t, state)
            except StepFailure as failure:  # The state is good, even if its flows are not to be had.
                self._flows[t] = failure

    def take_over(self, times: np.ndarray, flows: np.ndarray, books: np.ndarray | None) -> None:
        """Begin with the flows of the named boundaries, and the books, that an earlier run stored."""
        accounts = [self._account(name, field) for field, names in enumerate(self.names) for name in names]
        table = np.full((len(times), self.system.tallies), np.nan)
        table[:, np.array(accounts, dtype=int)] = flows
        self._flows, self._rows = (
            dict(zip(times.tolist(), table, strict=True)),
            None if books is None or self._rows is None else list(books),
        )

    def __call__(self, t: float, state: np.ndarray, boundary: Any, field: int) -> float:
        return self._flows_at(t, lambda: state)[self._account(boundary, field)] + 0.0

    def series(self, times: np.ndarray, states: Any, boundary: Any, field: int) -> np.ndarray:
        """Return the flow through a boundary at each output."""
        account = self._account(boundary, field)
        noted = [self._flows_at(t, partial(states.__getitem__, i)) for i, t in enumerate(times.tolist())]
        table = np.reshape(noted, (len(times), self.system.tallies))
        if account is None or np.isnan(table[:, account]).any():
            return self._recounted(
                times, states, self.system.accounts.facets_of(boundary, field), field, table
            )
        return table[:, account] + 0.0

    def _flows_at(self, t: float, state: Callable[[], np.ndarray]) -> np.ndarray:
        self.settle()
        if t not in self._flows:
            self._flows[t] = self._gauge(t, state())
        if isinstance(flows := self._flows[t], StepFailure):
            raise ValueError(f"There is no heat flow at t = {t:g}: {flows.cause}. {flows.remedy}")
        return flows

    def _account(self, boundary: Boundary | Pair, field: int) -> int | None:
        if isinstance(boundary, tuple):
            return self.system.accounts.crossing(boundary, field)[1]
        if callable(boundary) or (boundary, field) not in self._named:
            accounts = self.system.accounts
            facets = accounts.facets_of(boundary, field)
            if accounts.is_covered(facets, field):
                raise ValueError(
                    f"All of the boundary {boundary!r} is in contact or periodic, so no heat enters it from "
                    "outside. " + ask_for_a_pair(self.names[field])
                )
            if not accounts.is_measurable(facets, field):
                raise ValueError(
                    f"The boundary {boundary!r} lies inside the body and has no condition, so no heat enters "
                    "there. Find the flow across it from the outer boundaries and one side's stored heat."
                )
            if callable(boundary):  # which may be a new function each time
                return accounts.find(facets, field)
            self._named[boundary, field] = accounts.find(facets, field)
        return self._named[boundary, field]

    def _recounted(
        self, times: np.ndarray, states: Any, facets: np.ndarray, field: int, noted: np.ndarray
    ) -> np.ndarray:
        """Assemble anew with an account for these facets, and trust it if the known flows are as before."""
        gauges, columns = self._gauges if self._is_aside else {}, self._columns
        if self.system.space.team.anywhere((key := facets.tobytes()) not in gauges):
            system = self._assemble(books=[facets])
            gauges[key] = system, self._gauge_of(system)
        system, gauge = gauges[key]
        if not self._is_aside or system.prepared_for is not self.system.prepared_for:
            system.prepare(self.system.prepared_for)
        table = np.reshape(
            [gauge(t, state) for t, state in zip(times.tolist(), states, strict=True)],
            (len(times), system.tallies),
        )
        if np.any(np.abs(table[:, :columns] - noted[:, :columns]) > 1e-8 * np.abs(table).max(initial=0)):
            raise ValueError(
                "The run kept no heat flow for just these facets, and a function of the problem has changed "
                "since. Ask before changing it, or name the boundary before solving, with "
                "mesh.with_boundaries({'name': function})."
            )
        return table[:, system.accounts.find(facets, field)] + 0.0
