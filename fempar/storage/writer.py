"""Store states as they come, so that the path always holds one whole run."""

import warnings
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import asdict
from pathlib import Path
from typing import Any, NamedTuple, Self

import numpy as np
from numpy.typing import ArrayLike

from fempar.records.books import Books
from fempar.records.heat_flows import Flows
from fempar.records.interior import Interior, StreamedInterior
from fempar.records.record import Record
from fempar.storage.files import RunFiles, StateData
from fempar.storage.fluxes import CellFluxes
from fempar.storage.index import Index, read_header
from fempar.storage.parts_index import parts_at
from fempar.storage.reader import FORMATS, open_run
from fempar.storage.turns import PathTaken, turn
from timestepping import Stats


class Sources(NamedTuple):
    """What gives the data that are stored beside each state."""

    heat_flow: Flows | None
    interior: Interior | None
    fluxes: CellFluxes | None = None


class Writer:
    """Appends states to a run. A new run takes over the path with its first state, not before.

    Every change is made in a `turn`, after a look that the path is still as this writer knows it. So a state
    that an index lists is never overwritten, and of two writers the one that was overtaken stops.
    """

    def __init__(
        self,
        files: RunFiles,
        sources: Sources,
        count: int | None,
        conductivities: list[int | None] | None,
        *,
        may_replace: bool,
    ) -> None:
        self._files = files
        self._heat_flow, self._interior, self._fluxes = sources
        self._conductivities = conductivities  # the header's entry, once this writer adds a state
        self._is_resumed = bool(files.times)
        self._count = count
        self._may_replace = may_replace
        self._index = Index(files.path)
        self._is_open = False  # whether this writer has left its index at the path, with room to grow
        self._was_listed = bool(files.times)  # if so, some index may refer to the data, wherever it is now

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        with suppress(OSError), turn(self._files.path, last=True):
            # The path is asked as well as the flags, since Ctrl-C can come between a step and the note of it.
            if not self._was_listed and not _is_at_its_path(self._files):
                del self._files.times[:]
                self._files.delete()
            elif self._is_open and self._index.is_intact():
                self._write_index(room=False)

    @property
    def times(self) -> np.ndarray:
        """The times stored so far."""
        return np.array(self._files.times)

    def describe(self, name: str, steady: bool) -> None:
        """Say, before the first state, what a single field is called and whether it is a steady state."""
        header = self._files.header
        header.fields, header.steady = header.fields if header.coupled else [name], steady

    def last_entry(self) -> str:
        """Return what the index says of the last state."""
        return self._files.entry(len(self._files.times) - 1)

    def state(self, i: int) -> np.ndarray:
        """Read a stored state."""
        return self._files.lazy_states()[i]

    def noted(self) -> tuple[np.ndarray, np.ndarray | None]:
        """Read the heat flows and the books stored so far."""
        books = self._files.books()
        return self._files.flows(), books.read() if books else None

    def can_be_resumed(self) -> bool:
        """Tell whether the path holds this writer's states and no others."""
        with suppress(OSError):
            return bool(self._files.times) and self._has_the_path()
        return False

    def append(self, t: float, state: np.ndarray, books: ArrayLike = ()) -> None:
        """Store a state and its row of the books. Once this returns, no kill can lose them."""
        files, count = self._files, len(self._files.times)
        data = self._data_of(t, state, books)  # before the turn, since flows may take long
        with turn(files.path):
            self._check_ownership()
            if count and not self._is_open:
                files.header.stats = None  # they would not count the steps to come
                files.header.conductivities = self._conductivities
                self._write_index(room=True)
            files.add(data, self._count)
            try:
                if count:
                    self._index.append(files.entry(count))
                else:
                    self._publish(room=True)
            except OSError:
                files.times.pop()
                raise

    def write_all(self, record: Record) -> None:
        """Store all the states of a new run, and only then take over the path."""
        books = record.books.read() if record.books else np.zeros((len(record.t), 0))
        crossings = self._border_flows(record.t, record.states)
        for t, state, row, crossing in zip(record.t, record.states, books, crossings, strict=True):
            self._files.add(self._data_of(t, state, row, crossing), self._count)
        with turn(self._files.path):
            self._publish(room=False)

    def finish(self, stats: Stats) -> None:
        """Store the work counters, and give back the room that was reserved for more states."""
        files = self._files
        if not files.times:
            return
        try:
            with turn(files.path):
                self._check_ownership()
                if self._is_open or files.header.stats != asdict(stats):
                    files.header.stats = asdict(stats)
                    self._write_index(room=False)
                with _tidying():
                    files.trim()
        except OSError as error:
            if isinstance(error, PathTaken) and not _is_at_its_path(files):
                raise
            warnings.warn(f"Every state is stored, but the work counters are not: {error}", stacklevel=2)

    def record(self, stats: Stats, books: Books | None = None) -> Record:
        """Return the states stored so far, to be read on demand."""
        files, live = self._files, self._interior
        interior: Interior | None = files.interior()
        # The functions of an earlier call cannot be checked, so a resumed run knows only what its files do.
        if interior and live and not self._is_resumed:
            interior = StreamedInterior(interior, live) if files.times else live
        return files.record(stats, self._heat_flow, books, interior)

    def _border_flows(self, t: np.ndarray, states: Any) -> np.ndarray:
        count = self._files.header.flow_counts[2]
        if count and self._interior:
            return self._interior.flows_to_keep(t, states)
        return np.full((len(t), count), np.nan)

    def _data_of(
        self, t: float, state: np.ndarray, books: ArrayLike, crossing: np.ndarray | None = None
    ) -> StateData:
        """Check the next state, and gather what is stored with it."""
        files, t, state = self._files, float(t), np.asarray(state)
        header = files.header
        if files.times and not t > files.times[-1]:
            raise ValueError(f"Stored times must increase, but t = {t!r} follows t = {files.times[-1]!r}.")
        if state.shape != (files.space.size * len(header.fields),):
            raise ValueError(f"A state of the shape {state.shape} does not belong in {files.path}.")
        if np.iscomplexobj(state) and not header.complex:
            raise ValueError(f"{files.path} holds real values, but the state at t = {t:g} is complex.")
        flows = [
            self._heat_flow(t, state, name, field)
            for field, names in enumerate(header.heat_flows or ())
            for name in names
            if self._heat_flow is not None
        ]
        if crossing is None:
            (crossing,) = self._border_flows(np.array([t]), state[None])
        return StateData(
            t,
            files.view.to_arrays(state),
            np.array([*flows, *np.ravel(books if header.books else ()), *crossing], "<f8"),
            self._fluxes(len(files.times), t, state) if self._fluxes else np.zeros((0, 0, 3)),
        )

    def _publish(self, *, room: bool) -> None:
        """Put this run in the place of whatever the path held, then clear away that run's data."""
        files = self._files
        replaced, parts = run_at(files.path), parts_at(files.path)
        self._write_index(room=room)
        self._was_listed = True
        with _tidying():
            # If the index was a copy under another name, the data still belong to the original.
            if replaced is not None and replaced.header.stem == files.header.stem:
                replaced.delete()
            if parts is not None:
                parts.delete_all_but([])
            files.take_plain_name(lambda: self._write_index(room=room))

    def _check_ownership(self) -> None:
        if not self._has_the_path():
            raise PathTaken(
                f"Another run has taken over {self._files.path}, or the file was moved or deleted. "
                "Give each run its own output."
            )

    def _has_the_path(self) -> bool:
        files = self._files
        if self._is_open:
            return self._index.is_intact()
        if not files.times:
            return self._may_replace or not files.path.exists()
        return is_all_at_its_path(files)

    def _write_index(self, *, room: bool) -> None:
        files = self._files
        entries = map(files.entry, range(len(files.times)))
        self._index.write(files.header, files.head, entries, files.tail, room=room)
        self._is_open = room


@contextmanager
def _tidying() -> Iterator[None]:
    """Do not let a run that is safely stored fail over files that are merely left over or too large."""
    try:
        yield
    except PermissionError as error:
        warnings.warn(
            f"The run is stored, but its files take more room than they need: {error}", stacklevel=2
        )
    except OSError:  # such as a disk without room for a trimmed copy
        pass


def run_at(path: Path) -> RunFiles | None:
    """Identify the run that a path holds, if it holds one."""
    try:
        return FORMATS[path.suffix.lower()](path, read_header(path))
    except (FileNotFoundError, ValueError):
        return None


def _is_at_its_path(files: RunFiles) -> bool:
    on_disk = run_at(files.path)
    return on_disk is not None and on_disk.header.run == files.header.run


def is_all_at_its_path(files: RunFiles) -> bool:
    """Tell whether the path lists these states, and no more."""
    try:
        return open_run(files.path).has_same_states(files)
    except (FileNotFoundError, ValueError):
        return False
