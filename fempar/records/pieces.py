"""The record of a distributed run as pieces, one for each rank's own cells, and the whole that they make."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from fempar.meshes.cell_list import CellList
from fempar.meshes.part import part_of
from fempar.records.interior import Borders, Interior, StoredInterior
from fempar.records.record import Record
from fempar.spaces.space import Space


class Numbering(NamedTuple):
    """Where a piece lies in the whole: the numbers of its cells and vertices, and each cell's unknowns."""

    cells: np.ndarray
    vertices: np.ndarray
    dofs: np.ndarray

    def onto(self, space: Space, cells: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Pair the unknowns of a space, whose cells have these numbers, with those of the piece."""
        places = np.searchsorted(cells, self.cells).clip(max=len(cells) - 1)
        is_common, sources = cells[places] == self.cells, np.full(space.size, -1)
        sources[space.cell_dofs[:, places[is_common]]] = self.dofs[:, is_common]
        return np.flatnonzero(sources >= 0), sources[sources >= 0]


class Cutter:
    """Cuts the ghosts off what a part holds, which leaves a piece on `space`."""

    def __init__(self, space: Space) -> None:
        part = part_of(space.mesh)
        assert part is not None
        self._part, self._size = part, space.size
        own = CellList.of(space.mesh, part.cells, part.vertex_numbers(space.mesh)).picked(part.own)
        self.space = Space(own.mesh(), space.degree, space.symmetry)
        self.numbering = Numbering(own.cells, own.vertices, self.space.cell_dofs)
        self._picks = np.empty(self.space.size, dtype=np.intp)
        self._picks[self.space.cell_dofs] = space.cell_dofs[:, part.own]

    def state(self, values: np.ndarray) -> np.ndarray:
        """Cut one state."""
        return values.reshape(-1, self._size)[:, self._picks].ravel()

    def interior(self, interior: Interior, t: np.ndarray, flows: Callable[[], np.ndarray]) -> StoredInterior:
        """Return one whose borders lie between cells of the whole, with this rank's share of their flows."""
        cells = self._part.cells
        borders = [[(int(cells[a]), int(cells[b])) for a, b in own] for own in interior.borders]
        found = map(interior.conductivity, range(len(borders)))
        conductivities = [None if k is None else k[..., self._part.own] for k in found]
        return StoredInterior(self.space, borders, t, flows, conductivities.__getitem__)


def joined_state(size: int, pieces: Sequence[tuple[tuple[np.ndarray, np.ndarray], np.ndarray]]) -> np.ndarray:
    """Fill a state from those (fields, unknowns) of pieces, each after its pairs of unknowns."""
    state = np.empty((len(pieces[0][1]), size))
    for (targets, sources), values in pieces:
        state[:, targets] = values[:, sources]
    return state.ravel()


def joined_space(spaces: Sequence[Space], numberings: Sequence[Numbering]) -> Space:
    """Return the whole space. Unless it was refined, its unknowns are in the order that they first had."""
    lists = [CellList.of(one.mesh, *numbers[:2]) for one, numbers in zip(spaces, numberings, strict=True)]
    return Space(CellList.joined(lists).mesh(), spaces[0].degree, spaces[0].symmetry)


def joined_record(records: Sequence[Record], numberings: Sequence[Numbering]) -> Record:
    """Join pieces in memory."""
    space, first = joined_space([one.space for one in records], numberings), records[0]
    pairs = [one.onto(space, np.arange(space.mesh.nelements)) for one in numberings]
    states = np.empty((len(first.t), max(len(first.fields), 1) * space.size))
    for index, state in enumerate(states):
        rows = [one.states[index].reshape(-1, one.space.size) for one in records]
        state[:] = joined_state(space.size, list(zip(pairs, rows, strict=True)))
    interior = joined_interior(space, first.t, [list(zip(records, numberings, strict=True))])
    return replace(first, space=space, states=states, interior=interior)


def joined_interior(
    space: Space, t: np.ndarray, stretches: Sequence[Sequence[tuple[Record, Numbering]]]
) -> Interior | None:
    """Join the interiors of the pieces, for each stretch of the times t that one set of ranks has run."""
    pieces: list[tuple[Any, np.ndarray, np.ndarray]] = [
        (record.interior, record.t, numbering.cells) for stretch in stretches for record, numbering in stretch
    ]
    if any(interior is None for interior, *_ in pieces):
        return None
    fields = range(len(pieces[0][0].borders))
    found = [
        [(field, *space.parts[[*cells]].tolist()) for field in fields for cells in interior.borders[field]]
        for interior, *_ in pieces
    ]
    columns = sorted({(field, min(a, b), max(a, b)) for own in found for field, a, b in own})
    borders: Borders = [[(a, b) for own, a, b in columns if own == field] for field in fields]

    def flows() -> np.ndarray:
        table = np.zeros((len(t), len(columns)))
        for (interior, times, _), own in zip(pieces, found, strict=True):
            for (field, a, b), shares in zip(own, interior.border_flows(times, None).T, strict=True):
                column = columns.index((field, min(a, b), max(a, b)))
                table[np.searchsorted(t, times), column] += np.sign(b - a) * shares
        return table

    def conductivity(field: int) -> np.ndarray | None:
        values = [interior.conductivity(field) for interior, *_ in pieces]
        if any(k is None for k in values):
            return None
        unit = np.eye(space.mesh.dim())[..., None] if any(k.ndim == 3 for k in values) else np.ones(1)
        whole = np.full((*unit.shape[:-1], space.mesh.nelements), np.nan)
        for k, (*_, cells) in zip(values, pieces, strict=True):
            k = unit * k if k.ndim == 1 else k
            if (np.abs(whole[..., cells] - k) > 0).any():  # It has changed from one stretch to the next.
                return None
            whole[..., cells] = k
        return whole

    return StoredInterior(space, borders, t, flows, conductivity)
