"""What the two formats have in common."""

from abc import ABC, abstractmethod
from array import array
from collections.abc import Iterable, Iterator
from functools import cached_property
from pathlib import Path
from typing import Any
from xml.etree import ElementTree

import numpy as np

from fempar.records.heat_flows import Flows
from fempar.records.lazy_states import LazyStates
from fempar.records.record import Record
from fempar.spaces.space import Space
from fempar.storage import hdf5
from fempar.storage.header import Header, damaged
from fempar.storage.index import read_entries
from fempar.storage.space_arrays import build_space, read_space_arrays
from fempar.storage.view import View
from timestepping import Stats


class RunFiles(ABC):
    """The files of one run: an index at `path`, and the data that it refers to."""

    head: str  # the index's text before the entries,
    tail: str  # and after them
    entry_depth: int  # the number of XML elements around an entry

    def __init__(self, path: Path, header: Header) -> None:
        self.path = path
        self.header = header
        self.times = array("d")

    @cached_property
    def space(self) -> Space:
        """The space: the stored one, unless a writer has put its own here."""
        with hdf5.opened(self.mesh_path, self.header.run) as file:
            return build_space(read_space_arrays(file, self.header), self.header)

    @cached_property
    def view(self) -> View:
        return View(self.space, self.header.complex)

    def read_index(self) -> None:
        """Learn from the index which states there are."""
        try:
            for element in read_entries(self.path, self.entry_depth):
                self.times.append(self.read_entry(len(self.times), element))
        except (ElementTree.ParseError, ValueError, KeyError, AttributeError, IndexError) as error:
            raise damaged(self.path, f"its list of states cannot be read ({error})") from None
        if not self.times or not (np.diff(self.times) > 0).all():
            raise damaged(self.path, "its times are missing or out of order")

    def states(self, indices: Iterable[int]) -> Iterator[np.ndarray]:
        """Read states one at a time."""
        return map(self.view.to_state, self.read_arrays(indices))

    def lazy_states(self) -> LazyStates:
        """Return the states stored so far, as an array that stays on disk."""
        columns = range(self.space.size * len(self.header.fields))
        return LazyStates(self, len(self.times), columns, complex if self.header.complex else float)

    def record(self, stats: Stats, heat_flow: Flows | None) -> Record:
        """Return the run as far as it is stored."""
        header, t = self.header, np.array(self.times)
        fields = tuple(header.fields) if header.coupled else ()
        return Record(
            self.space, t, self.lazy_states(), stats, fields, heat_flow, header.steady, header.fields[0]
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
    def begin(self, count: int | None) -> None:
        """Store the mesh of a new run, of `count` states if that is known, in files that were free."""

    @abstractmethod
    def store(self, t: float, arrays: np.ndarray, flows: np.ndarray, count: int | None) -> None:
        """Store the point data and heat flows of the state that follows those in `times`."""

    @abstractmethod
    def read_arrays(self, indices: Iterable[int]) -> Iterator[np.ndarray]:
        """Read the point data (arrays, points) of these states."""

    @abstractmethod
    def read_flows(self) -> np.ndarray:
        """Read the heat flows (states, names)."""

    @abstractmethod
    def delete(self) -> None:
        """Delete this run's data, and nothing of any other."""

    def take_plain_name(self) -> Path | None:
        """Give the data a name that the replaced run had held; return the name that is now spare."""
        return None

    def trim(self) -> None:  # noqa: B027
        """Give back room that was reserved for further states."""
