"""Store a distributed run, each rank its own cells, so that no state is ever in one place."""

import os
from contextlib import ExitStack, suppress
from dataclasses import replace
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike

from fempar.meshes.part import part_of
from fempar.records.books import Books
from fempar.records.heat_flows import Flows
from fempar.records.pieces import Cutter
from fempar.records.record import Record
from fempar.storage.fluxes import computed_fluxes
from fempar.storage.opening import open_output
from fempar.storage.parts_index import PartsIndex, Stretch, is_in_parts, parts_at
from fempar.storage.parts_reader import StoredParts, numbering_path
from fempar.storage.parts_resuming import Past
from fempar.storage.reader import checked_path
from fempar.storage.turns import PathTaken
from fempar.storage.writer import run_at
from timestepping import Stats


class PartsWriter:
    """Stands in for a `Writer`, for a run that `like` describes. Every method is collective."""

    def __init__(
        self,
        path: str | os.PathLike[str],
        like: Record,
        resume: bool = False,
        count: int | None = None,
        flux: bool = False,
    ) -> None:
        part = part_of(like.space.mesh)
        assert part is not None and like.heat_flow is not None
        self._like, self._part, self._team, self._stack = like, part, part.team, ExitStack()
        self._flows: Flows = like.heat_flow
        self._latest = _Latest(like.heat_flow.names)
        self._is_listed, self._count = False, count
        self._crossings: list[np.ndarray] = []
        with self._team.together():
            target = self._team.gathered(checked_path(path))[0]
            goes_on = self._team.anywhere(resume and target.exists())
            self._past = Past(target, like) if goes_on else None
            self._index = self._past.index if self._past else PartsIndex.new(target)
            self._has_flux = self._past.stored.header.flux if self._past else flux
            self._before = len(self._index.lines)
            name = self._team.gathered(os.urandom(4).hex())[0]
            self._stretch = Stretch(name, self._team.size, self._before)

    def __enter__(self) -> Self:
        try:
            with self._team.together():
                self._begin()
        except BaseException:
            self.__exit__()
            raise
        return self

    def __exit__(self, *_: object) -> None:
        self._stack.close()
        if not self._is_listed:
            self._index.delete(self._stretch)

    def _begin(self) -> None:
        like, path = self._like, self._index.piece_path(self._stretch, self._team.rank)
        self._cutter = cutter = Cutter(like.space)
        path.parent.mkdir(parents=True, exist_ok=True)
        np.savez(numbering_path(path), x=cutter.space.doflocs, **cutter.numbering._asdict())
        interior: Any = like.interior and cutter.interior(like.interior, np.zeros(0), np.zeros(0).copy)
        if interior:
            interior.border_flows = lambda t, states: self._latest.crossings
        self._fluxes = None
        if self._has_flux:
            self._fluxes = computed_fluxes(
                cutter.space, like.interior, len(self._flows.names), self._part.own
            )
        count = self._count and max(self._count - self._before, 1)
        self._piece = self._stack.enter_context(
            open_output(
                path,
                cutter.space,
                fields=like.fields,
                heat_flow=self._latest,
                interior=interior,
                count=count,
                books=like.books is not None,
                origin=like.origin,
                fluxes=self._fluxes and (lambda *_: self._latest.fluxes),
            )
        )
        self._piece.describe(like.name, like.steady)

    def _stored(self, index: PartsIndex) -> StoredParts:
        return StoredParts(index, self._like.space, self._part.cells)

    @property
    def times(self) -> np.ndarray:
        """The times that an earlier run has stored."""
        return self._past.stored.times if self._past else np.zeros(0)

    def state(self, i: int) -> np.ndarray:
        """Read one of its states."""
        assert self._past
        with self._team.together():
            return self._past.stored.lazy_states()[i]

    def noted(self) -> tuple[np.ndarray, np.ndarray | None]:
        """Read its heat flows and books."""
        assert self._past
        with self._team.together():
            return self._past.stored.noted()

    def can_be_resumed(self) -> bool:
        """Tell whether the path holds states of this run."""
        return self._is_listed or bool(self._before)

    def append(self, t: float, state: np.ndarray, books: ArrayLike = (), *, lists: bool = True) -> None:
        """Store a state and its row of the books, and list it for readers unless that is to wait."""
        t, interior, names = float(t), self._like.interior, self._flows.names
        with self._team.together():
            self._latest.flows = {
                (name, field): self._flows(t, state, name, field)
                for field, own in enumerate(names)
                for name in own
            }
            if interior:
                self._latest.crossings = interior.flows_to_keep(np.array([t]), state[None])
                self._crossings.append(self._latest.crossings)
            if self._fluxes:
                self._latest.fluxes = self._fluxes(0, t, state)
            self._piece.append(t, self._cutter.state(state), books)
            entries = self._team.gathered(self._piece.last_entry())
        if self._stretch not in self._index.stretches:
            self._index.stretches.append(self._stretch)
        # Only rank 0 needs the text, and the others count the lines.
        self._index.add(t, [] if self._team.rank else entries)
        if lists:
            self.list_states()

    def list_states(self) -> None:
        """Have the index list all that is stored. A new run takes over the path only now."""
        with self._team.together():
            if self._team.rank == 0 and not self._is_listed:
                self._publish()
            elif self._team.rank == 0 and not self._index.write_last_line():
                raise PathTaken(
                    f"Another run has taken over {self._index.path}. Give each run its own output."
                )
        self._is_listed = True

    def _publish(self) -> None:
        index, path = self._index, self._index.path
        old, whole = parts_at(path), run_at(path)
        index.write()
        # If the index was a copy under another name, the data still belong to the original.
        with suppress(OSError):
            if whole is not None and whole.header.stem == path.stem:
                whole.delete()
        if old is not None:
            old.delete_all_but(index.stretches)

    def finish(self, stats: Stats) -> None:
        """Store the work counters."""
        with self._team.together():
            self._piece.finish(stats)

    def record(self, stats: Stats, books: Books | None = None) -> Record:
        """Return this part of the states stored so far, to be read on demand."""
        like = replace(self._like, stats=stats, books=books)
        if not self._index.lines:
            return like
        with self._team.together():
            stored = self._stored(self._index)
        # The functions of an earlier call cannot be checked, so a resumed run knows only what its files do.
        interior = self._past.interior(stored.times, self._crossings) if self._past else like.interior
        return replace(like, t=stored.times, states=stored.lazy_states(), interior=interior)


class _Latest:
    """The flows of the state that is being stored, which its piece alone could not find."""

    def __init__(self, names: Any) -> None:
        self.names, self.crossings, self.fluxes = names, np.zeros((1, 0)), np.zeros(0)
        self.flows: dict[tuple[Any, int], float] = {}

    def __call__(self, t: float, state: np.ndarray, boundary: Any, field: int, /) -> float:
        return self.flows[boundary, field]


def is_all_at(states: Any, path: str | os.PathLike[str], flux: bool) -> bool:
    """Tell whether a path holds these states, any `flux` that is wanted, and no more times or fields."""
    source, target = getattr(states, "_source", None), checked_path(path)
    if not (isinstance(source, StoredParts) and source.path == target and is_in_parts(target)):
        return False
    index = PartsIndex.read(target)
    return (
        index.stretches == source.index.stretches
        and (source.header.flux or not flux)
        and (len(index.lines), source.lazy_states().shape[1]) == states.shape
    )


def write_parts(record: Record, path: str | os.PathLike[str], flux: bool) -> Record:
    """Store a whole run, and replace what the path held only when that is done. Return it as it is there."""
    books = record.books.read() if record.books else np.zeros((len(record.t), 0))
    with PartsWriter(path, record, count=len(record.t), flux=flux) as writer:
        for t, state, row in zip(record.t, record.states, books, strict=True):
            writer.append(t, state, row, lists=False)
        writer.finish(record.stats)
        writer.list_states()
        return writer.record(record.stats, record.books)
