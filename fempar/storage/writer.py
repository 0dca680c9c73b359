"""Store states as they come, so that the path always holds one whole run."""

import os
import warnings
from contextlib import suppress
from dataclasses import asdict
from itertools import chain
from pathlib import Path
from typing import Any, Self

import numpy as np

from fempar.records.heat_flows import Flows
from fempar.records.lazy_states import LazyStates
from fempar.records.record import Record
from fempar.spaces.space import Space
from fempar.storage.files import RunFiles
from fempar.storage.header import Header
from fempar.storage.index import Index, read_header
from fempar.storage.reader import FORMATS, checked_path, open_run, read_record
from fempar.storage.resuming import check_same_problem
from fempar.storage.space_arrays import checksum, mesh_kind, space_arrays
from timestepping import Stats


class Writer:
    """Appends states to a run. A new run takes over the path with its first state, not before."""

    def __init__(self, files: RunFiles, heat_flow: Flows | None, count: int | None) -> None:
        self._files = files
        self._heat_flow = heat_flow
        self._count = count
        self._index = Index(files.path)
        self._is_open = False  # whether the index at the path is this writer's, with room to grow

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        # The path is asked, not a flag, since Ctrl-C can come between a step and the note of it.
        with suppress(OSError):
            if not _is_at_its_path(self._files):
                self._files.delete()
                del self._files.times[:]
            elif self._is_open and self._index.is_intact():
                self._write_index(room=False)

    @property
    def times(self) -> np.ndarray:
        """The times stored so far."""
        return np.array(self._files.times)

    def state(self, i: int) -> np.ndarray:
        """Read a stored state."""
        return self._files.lazy_states()[i]

    def append(self, t: float, state: np.ndarray) -> None:
        """Store a state. Once this returns, killing the process cannot lose it."""
        files, count = self._files, len(self._files.times)
        if count and not self._is_open:
            self._check_ownership()
            files.header.stats = None  # they would not count the steps to come
            self._write_index(room=True)
        elif count:
            self._check_ownership()
        self._store(t, state)
        try:
            if count:
                self._index.append(files.entry(count))
            else:
                self._publish(room=True)
        except OSError:
            files.times.pop()
            raise

    def finish(self, stats: Stats) -> None:
        """Store the work counters, and give back the room that was reserved for more states."""
        if not self._files.times:
            return
        try:
            if self._is_open or self._files.header.stats != asdict(stats):
                self._check_ownership()
                self._files.header.stats = asdict(stats)
                self._write_index(room=False)
        except OSError as error:
            warnings.warn(f"Every state is stored, but the work counters are not: {error}", stacklevel=2)
            return
        with suppress(OSError):
            self._files.trim()

    def record(self, stats: Stats) -> Record:
        """Return the states stored so far, to be read on demand."""
        return self._files.record(stats, self._heat_flow)

    def _store(self, t: float, state: np.ndarray) -> None:
        """Write a state's data, to which the index does not refer yet."""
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
        files.store(t, files.view.to_arrays(state), np.array(flows, "<f8"), self._count)
        files.times.append(t)

    def _publish(self, *, room: bool) -> None:
        """Put this run in the place of whatever the path held, then clear away that run's data."""
        files = self._files
        replaced = _run_at(files.path)
        self._write_index(room=room)
        with suppress(OSError):  # the run is in place, and what follows is only tidying
            # If the index was a copy under another name, the data still belong to the original.
            if replaced is not None and replaced.header.stem == files.header.stem:
                replaced.delete()
            if spare := files.take_plain_name():
                self._write_index(room=room)
                spare.unlink()

    def _check_ownership(self) -> None:
        if not (self._index.is_intact() if self._is_open else _is_at_its_path(self._files)):
            raise OSError(f"Another run has replaced {self._files.path}. Give each run its own output.")

    def _write_index(self, *, room: bool) -> None:
        files = self._files
        body = chain([files.head], map(files.entry, range(len(files.times))))
        self._index.write(files.header, body, files.tail, room=room)
        self._is_open = room


def open_output(
    path: str | os.PathLike[str],
    space: Space,
    *,
    fields: tuple[str, ...] = (),
    heat_flow: Flows | None = None,
    resume: bool = False,
    dtype: Any = float,
    count: int | None = None,
) -> Writer:
    """Open a ``.pvd`` or ``.xdmf`` file for a run's states, as a context manager.

    With `resume`, a run that the path already holds is continued. `count` is the number of states that
    the run will end with, if known, which saves XDMF from copying its last block to trim it.
    """
    target = checked_path(path)
    header = _describe(target, space, fields, heat_flow, dtype)
    if resume and target.exists():
        files = open_run(target)
        check_same_problem(files, header, space)
        files.space = space
        return Writer(files, heat_flow, count)
    return _begin(target, header, space, heat_flow, count)


def write_record(record: Record, path: str | os.PathLike[str]) -> Record:
    """Store a whole run, and replace what the path held only when that is done.

    Returns the record to go on with, which is a new one if it was reading from the replaced files.
    """
    target, states = checked_path(path), record.states
    is_source = isinstance(states, LazyStates) and states._path == target
    if is_source and _holds_exactly(target, states):
        return record
    header = _describe(target, record.space, record.fields, record.heat_flow, states.dtype)
    header.fields = list(record.fields or [record.name])
    header.steady, header.stats = record.steady, asdict(record.stats)
    with _begin(target, header, record.space, record.heat_flow, len(states)) as writer:
        for t, state in zip(record.t, states, strict=True):
            writer._store(t, state)
        writer._publish(room=False)
    return read_record(target) if is_source else record


def _describe(path: Path, space: Space, fields: tuple[str, ...], flow: Flows | None, dtype: Any) -> Header:
    return Header(
        run=os.urandom(4).hex(),
        stem=path.stem,
        mesh=mesh_kind(space.mesh),
        mesh_checksum=checksum(space_arrays(space)),
        regions=list(map(str, space.mesh.subdomains or ())),
        boundaries=list(map(str, space.mesh.boundaries or ())),
        degree=space.degree,
        symmetry=space.symmetry,
        fields=list(fields or ["u"]),
        coupled=bool(fields),
        complex=np.dtype(dtype).kind == "c",
        steady=False,
        heat_flows=None if flow is None else [list(names) for names in flow.names],
    )


def _begin(path: Path, header: Header, space: Space, flow: Flows | None, count: int | None) -> Writer:
    """Start a new run beside whatever the path holds, so that a path that cannot be written fails now."""
    for name in [*header.fields, path.name]:
        if any(character < " " or "\ud800" <= character <= "\udfff" for character in name):
            raise ValueError(f"The name {name!r} holds a character that XML cannot store. Choose another.")
    path.parent.mkdir(parents=True, exist_ok=True)
    files = FORMATS[path.suffix.lower()](path, header)
    files.space = space
    files.begin(count)
    return Writer(files, flow, count)


def _run_at(path: Path) -> RunFiles | None:
    """Identify the run that a path holds, if it holds one."""
    try:
        return FORMATS[path.suffix.lower()](path, read_header(path))
    except (FileNotFoundError, ValueError):
        return None


def _is_at_its_path(files: RunFiles) -> bool:
    on_disk = _run_at(files.path)
    return on_disk is not None and on_disk.header.run == files.header.run


def _holds_exactly(path: Path, states: LazyStates) -> bool:
    """Tell whether the path holds these states, and no more times or fields."""
    source = states._source
    assert isinstance(source, RunFiles)
    if not _is_at_its_path(source):
        return False
    return states.shape == (len(open_run(path).times), source.lazy_states().shape[1])
