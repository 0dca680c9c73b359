"""Open a run that many processes have stored: whole, or as one part of any other partition."""

from collections.abc import Iterable, Iterator
from dataclasses import replace
from pathlib import Path
from types import SimpleNamespace
from typing import Any
from zipfile import BadZipFile

import numpy as np

from fempar.records.books import Books
from fempar.records.heat_flows import StoredHeatFlow
from fempar.records.lazy_states import LazyStates
from fempar.records.pieces import Numbering, joined_interior, joined_space, joined_state
from fempar.records.record import Record
from fempar.spaces.space import Space
from fempar.storage.header import damaged
from fempar.storage.parts_index import PartsIndex, Stretch
from fempar.storage.reader import open_run, read_record


def numbering_path(piece: Path) -> Path:
    """Return the file that tells where a piece lies in the whole."""
    return piece.with_suffix(".npz")


class StoredParts:
    """Gives the states on a space whose cells have these numbers in the whole."""

    def __init__(self, index: PartsIndex, space: Space, cells: np.ndarray) -> None:
        self.path, self.index, self._space, self._cells = index.path, index, space, cells
        self._pieces: dict[Stretch, list[tuple[tuple[np.ndarray, np.ndarray], Any]]] = {}
        self._leaders = [_opened(index, stretch, 0) for stretch in index.stretches]
        self.header = self._leaders[-1].header
        self.times = self._joined(np.array(files.times) for files in self._leaders)

    def noted(self) -> tuple[np.ndarray, np.ndarray | None]:
        """Read the heat flows and the books, which every piece has whole."""
        books = [files.books() for files in self._leaders]
        flows = self._joined(files.flows() for files in self._leaders)
        return flows, self._joined(one.read() for one in books) if all(books) else None

    def lazy_states(self) -> LazyStates:
        """Return the states, to be read on demand."""
        return LazyStates(self, len(self.times), range(len(self.header.fields) * self._space.size), float)

    def states(self, indices: Iterable[int]) -> Iterator[np.ndarray]:
        """Read some states."""
        for index in indices:
            stretch = next(one for one in reversed(self.index.stretches) if one.first <= index)
            try:
                found = [
                    (pairs, next(files.read_arrays([index - stretch.first])))
                    for pairs, files in self.pieces(stretch)
                ]
            except (OSError, ValueError, KeyError) as error:
                raise damaged(self.path, f"a part of state {index} cannot be read ({error})") from None
            yield joined_state(self._space.size, found)

    def pieces(self, stretch: Stretch) -> list[tuple[tuple[np.ndarray, np.ndarray], Any]]:
        """Return those that overlap the space, with their pairs of unknowns. Their meshes are not read."""
        if stretch not in self._pieces:
            found, is_covered = [], np.zeros(self._space.size, dtype=bool)
            for rank in range(stretch.ranks):
                numbering, x = _numbering(self.index, stretch, rank)
                if numbering.dofs.shape[0] != len(self._space.cell_dofs) or len(x) != self._space.mesh.dim():
                    raise OtherMesh
                targets, sources = pairs = numbering.onto(self._space, self._cells)
                if len(targets):
                    if (
                        np.abs(x[:, sources] - self._space.doflocs[:, targets]).max()
                        > 1e-13 * np.abs(x).max()
                    ):
                        raise OtherMesh
                    files = _opened(self.index, stretch, rank)
                    files.view, is_covered[targets] = SimpleNamespace(point_count=x.shape[1]), True
                    found.append((pairs, files))
            if not is_covered.all():
                raise OtherMesh
            self._pieces[stretch] = found
        return self._pieces[stretch]

    def cell_count(self) -> int:
        """Count the cells of all pieces."""
        stretch = self.index.stretches[-1]
        return sum(len(_numbering(self.index, stretch, rank)[0].cells) for rank in range(stretch.ranks))

    def records(self) -> Iterator[tuple[Stretch, Record, np.ndarray]]:
        """Open, one by one, the pieces that share cells with the space, with the numbers of their cells."""
        for stretch, count in zip(self.index.stretches, self.index.counts, strict=True):
            for rank in range(stretch.ranks):
                if np.isin(cells := _numbering(self.index, stretch, rank)[0].cells, self._cells).any():
                    yield stretch, _record(self.index, stretch, rank, count), cells

    def _joined(self, tables: Iterable[np.ndarray]) -> np.ndarray:
        return np.concatenate([table[:count] for table, count in zip(tables, self.index.counts, strict=True)])


class OtherMesh(ValueError):
    """The pieces do not fit a space."""


def read_parts(path: Path) -> Record:
    """Open the whole, and leave its states on disk."""
    index = PartsIndex.read(path)
    stretches = [
        [
            (_record(index, stretch, rank, count), _numbering(index, stretch, rank)[0])
            for rank in range(stretch.ranks)
        ]
        for stretch, count in zip(index.stretches, index.counts, strict=True)
    ]
    space = joined_space(
        [record.space for record, _ in stretches[-1]], [numbers for _, numbers in stretches[-1]]
    )
    parts, last = StoredParts(index, space, np.arange(space.mesh.nelements)), stretches[-1][0][0]
    (flows, books), names = parts.noted(), parts.header.heat_flows or []
    return replace(
        last,
        space=space,
        t=parts.times,
        states=parts.lazy_states(),
        heat_flow=StoredHeatFlow(names, parts.times, flows.copy),
        books=None if books is None else Books(names, books.copy),
        interior=joined_interior(space, parts.times, stretches),
    )


def _record(index: PartsIndex, stretch: Stretch, rank: int, count: int) -> Record:
    _opened(index, stretch, rank)
    record = read_record(index.piece_path(stretch, rank))
    return replace(record, t=record.t[:count])


def _opened(index: PartsIndex, stretch: Stretch, rank: int) -> Any:
    if not (path := index.piece_path(stretch, rank)).exists():
        raise damaged(index.path, f"its part {path} is missing")
    files = open_run(path)
    if len(files.times) < index.counts[index.stretches.index(stretch)]:
        raise damaged(index.path, f"its part {path} lacks some states")
    return files


def _numbering(index: PartsIndex, stretch: Stretch, rank: int) -> tuple[Numbering, np.ndarray]:
    """Read it, and the places of the piece's unknowns."""
    try:
        with np.load(path := numbering_path(index.piece_path(stretch, rank))) as file:
            return Numbering(*(file[name] for name in Numbering._fields)), file["x"]
    except (OSError, BadZipFile, KeyError, ValueError):
        raise damaged(index.path, f"its part {path} cannot be read") from None
