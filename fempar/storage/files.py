"""What the two formats have in common."""

import zlib
from abc import ABC, abstractmethod
from array import array
from collections.abc import Callable, Iterable, Iterator
from functools import cache, cached_property
from pathlib import Path
from typing import Any, BinaryIO, NamedTuple
from xml.etree import ElementTree

import numpy as np

from fempar.records.books import Books
from fempar.records.heat_flows import Flows
from fempar.records.interior import Interior, StoredInterior
from fempar.records.lazy_states import LazyStates
from fempar.records.record import Record
from fempar.spaces.space import Space
from fempar.storage import hdf5
from fempar.storage.conductivities import read_conductivity, unpacked
from fempar.storage.header import Header, damaged
from fempar.storage.index import read_entries
from fempar.storage.space_arrays import build_space, read_space_arrays
from fempar.storage.view import View
from timestepping import Stats

_UNKNOWN = -1  # the checksum of what version 1 stored, and of fluxes that are not stored


class StateData(NamedTuple):
    """All that is stored for one state."""

    t: float
    arrays: np.ndarray  # the point data (arrays, points)
    flows: np.ndarray  # as `Header.flow_counts` lists them
    fluxes: np.ndarray  # the cell data (fields, cells, 3), of no field if the run has none


class RunFiles(ABC):
    """The files of one run: an index at `path`, and the data that it refers to."""

    head: str  # the index's text before the entries,
    tail: str  # and after them
    entry_depth: int  # the number of XML elements around an entry

    def __init__(self, path: Path, header: Header) -> None:
        self.path = path
        self.header = header
        self.times = array("d")
        # Of each state's point data, flows and fluxes. They tell it from any other that takes its place.
        self._checksums = array("q"), array("q"), array("q")

    @cached_property
    def space(self) -> Space:
        """The space: the stored one, unless a writer has put its own here."""
        with hdf5.opened(self.mesh_path, self.header.run) as file:
            return build_space(read_space_arrays(file, self.header), self.header)

    @cached_property
    def view(self) -> View:
        return View(self.space, self.header.complex)

    def read_index(self, file: BinaryIO) -> None:
        """Learn from the open index which states there are."""
        try:
            read_entries(file, self.header, self.entry_depth, self._note_entry)
        except (
            ElementTree.ParseError,
            ValueError,
            KeyError,
            AttributeError,
            IndexError,
            OverflowError,
        ) as error:
            raise damaged(self.path, f"its list of states is not as it was written ({error})") from None
        if not self.times or not (np.diff(self.times) > 0).all():
            raise damaged(self.path, "its times are missing or out of order")

    def add(self, data: StateData, count: int | None) -> None:
        """Store the next state, to which the index does not refer yet."""
        self.store(data, count)
        parts = [data.arrays, data.flows, *([data.fluxes] if self.header.flux else [])]
        self._note(data.t, [zlib.crc32(part.data) for part in parts])

    def states(self, indices: Iterable[int]) -> Iterator[np.ndarray]:
        """Read states one at a time."""
        indices = list(indices)
        for arrays, i in zip(self.read_arrays(indices), indices, strict=True):
            self._check(i, arrays, self._checksums[0])
            yield self.view.to_state(arrays)

    def fluxes(self, i: int) -> np.ndarray:
        """Read the cell data (fields, cells, 3) of a state."""
        fluxes = self.read_fluxes(i)
        self._check(i, fluxes, self._checksums[2])
        return fluxes

    def packed_conductivity(self, field: int) -> np.ndarray | None:
        """Read a field's conductivity, if one holds for all states."""
        checksums = self.header.conductivities
        if checksums is None or (checksum := checksums[field]) is None:
            return None
        with hdf5.opened(self.mesh_path, self.header.run) as file:
            return read_conductivity(file, field, checksum)

    def interior(self) -> StoredInterior | None:
        """Return the interior, to be read on demand."""
        if self.header.borders is None:
            return None

        def conductivity(field: int) -> np.ndarray | None:
            values = self.packed_conductivity(field)
            return None if values is None else unpacked(self.space, values)

        t = np.array(self.times)
        return StoredInterior(self.space, self.header.borders, t, lambda: self._numbers()[2], conductivity)

    def flows(self) -> np.ndarray:
        """Read the heat flows (states, names)."""
        return self._numbers()[0]

    def books(self) -> Books | None:
        """Return the books, to be read on demand."""
        return (
            Books(self.header.heat_flows or [], cache(lambda: self._numbers()[1]))
            if self.header.books
            else None
        )

    def _numbers(self) -> list[np.ndarray]:
        table = self.read_flows()
        for i, row in enumerate(table):
            self._check(i, row, self._checksums[1])
        return np.hsplit(table, np.cumsum(self.header.flow_counts[:2]))

    def has_same_states(self, other: "RunFiles") -> bool:
        """Tell whether both list the same states of the same run."""
        count = len(self.times)
        return (self.header.run, self.times) == (other.header.run, other.times) and all(
            ours[:count] == theirs[:count]
            for ours, theirs in zip(self._checksums, other._checksums, strict=True)
        )

    def lazy_states(self) -> LazyStates:
        """Return the states stored so far, as an array that stays on disk."""
        columns = range(self.space.size * len(self.header.fields))
        return LazyStates(self, len(self.times), columns, complex if self.header.complex else float)

    def record(
        self, stats: Stats, heat_flow: Flows | None, books: Books | None, interior: Interior | None
    ) -> Record:
        """Return the run as far as it is stored."""
        header, t = self.header, np.array(self.times)
        fields = tuple(header.fields) if header.coupled else ()
        return Record(
            self.space,
            t,
            self.lazy_states(),
            stats,
            fields,
            heat_flow,
            header.steady,
            header.fields[0],
            books,
            interior,
            header.origin,
        )

    def _note_entry(self, element: Any) -> None:
        checksums = [int(word, 16) for word in element.get("checksums", "").split()]
        self._note(self.read_entry(len(self.times), element), checksums)

    def _note(self, t: float, checksums: list[int]) -> None:
        unknown = [_UNKNOWN] * (len(self._checksums) - len(checksums))
        for column, checksum in zip(self._checksums, checksums + unknown, strict=True):
            column[len(self.times) :] = array("q", [checksum])  # over that of a state that was never listed
        self.times.append(t)

    def _checksums_attribute(self, i: int) -> str:
        words = " ".join(f"{column[i]:08x}" for column in self._checksums if column[i] != _UNKNOWN)
        return words and f' checksums="{words}"'

    def _check(self, i: int, values: np.ndarray, checksums: "array[int]") -> None:
        if checksums[i] not in (_UNKNOWN, zlib.crc32(values.data)):
            raise damaged(
                self.path, f"the data at t = {self.times[i]:g} were changed, or replaced by another run's"
            )

    @property
    @abstractmethod
    def mesh_path(self) -> Path:
        """The HDF5 file that holds the mesh."""

    @abstractmethod
    def entry(self, i: int) -> str:
        """Write the index's entry for state `i`."""

    @abstractmethod
    def read_entry(self, i: int, element: Any) -> float:
        """Take note of the index's entry for state `i`, and return its time."""

    @abstractmethod
    def begin(self, arrays: dict[str, np.ndarray], count: int | None) -> None:
        """Store what all states of a new run share, in files that were free. `count` is theirs, if known."""

    @abstractmethod
    def store(self, data: StateData, count: int | None) -> None:
        """Store the state that follows those in `times`."""

    @abstractmethod
    def read_arrays(self, indices: Iterable[int]) -> Iterator[np.ndarray]:
        """Read the point data (arrays, points) of these states."""

    @abstractmethod
    def read_flows(self) -> np.ndarray:
        """Read each state's heat flows, row of the books and border flows."""

    @abstractmethod
    def read_fluxes(self, i: int) -> np.ndarray:
        """Read the cell data (fields, cells, 3) of a state, unchecked."""

    @abstractmethod
    def times_in_data(self) -> dict[int, float]:
        """Read the times that are stored with the listed states and with the next, where there are any."""

    @abstractmethod
    def data_fit_header(self) -> bool:
        """Tell whether the data have the fields and the number of heat flows that the header names."""

    @abstractmethod
    def delete(self) -> None:
        """Delete this run's data, and nothing of any other."""

    def take_plain_name(self, write_index: Callable[[], None]) -> None:  # noqa: B027
        """Give the data a name that the replaced run had held."""

    def trim(self) -> None:  # noqa: B027
        """Give back room that was reserved for further states."""
