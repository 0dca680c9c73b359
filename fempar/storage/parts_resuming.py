"""What a distributed run takes over from the one that it continues, which may have had other ranks."""

from collections import defaultdict
from collections.abc import Hashable, Sequence
from pathlib import Path

import numpy as np

from fempar.meshes.part import part_of
from fempar.records.interior import StoredInterior
from fempar.records.record import Record
from fempar.spaces.space import Space
from fempar.storage.opening import describe
from fempar.storage.parts_index import PartsIndex, is_in_parts
from fempar.storage.parts_reader import OtherMesh, StoredParts
from fempar.storage.resuming import OTHER_GROUPS, OTHER_MESH, check_same_run
from fempar.storage.writer import Sources


class Past:
    """The run at a path, which must be one that `like` can go on with. Making it is collective."""

    def __init__(self, path: Path, like: Record) -> None:
        part = part_of(like.space.mesh)
        assert part is not None and like.interior is not None
        self._space, self._part, self._borders, team = like.space, part, like.interior.borders, part.team
        if not is_in_parts(path):
            raise ValueError(
                f"resume=True cannot continue {path}: it was not stored from a distributed mesh. Give "
                "another output."
            )
        self.index = team.first(None if team.rank else PartsIndex.read(path))
        self.stored = StoredParts(self.index, like.space, part.cells)
        self._conductivities = list(map(like.interior.conductivity, range(len(self._borders))))
        self._shares: list[tuple[int, int, int, int, np.ndarray]] = []
        wanted = describe(path, like.space, like.fields, Sources(like.heat_flow, None), float)
        wanted.origin = like.origin
        check_same_run(path, self.stored.header, wanted, self._read_pieces)
        self._crossings = self._own_crossings()

    def interior(self, t: np.ndarray, later: Sequence[np.ndarray]) -> StoredInterior:
        """Return that of the whole run, given the rows of flows across borders that have been added."""
        flows = np.vstack([self._crossings, *later])
        return StoredInterior(self._space, self._borders, t, flows.copy, self._conductivities.__getitem__)

    def _read_pieces(self) -> str | None:
        """Note their flows across borders, drop any conductivity that has changed, and say what differs."""
        part, difference = self._part, None
        try:
            self.stored.pieces(self.index.stretches[-1])
            if part.team.rank == 0 and self.stored.cell_count() != part.cell_count:
                raise OtherMesh
        except OtherMesh:
            difference = OTHER_MESH
        for stretch, piece, cells in () if difference else self.stored.records():
            _, ours, theirs = np.intersect1d(part.cells, cells, assume_unique=True, return_indices=True)
            if not np.array_equal(_regions(self._space, ours), _regions(piece.space, theirs)):
                difference = OTHER_GROUPS
            assert piece.interior is not None
            for field, k in enumerate(self._conductivities):
                old = piece.interior.conductivity(field)
                if k is None or old is None or not _agree(k[..., ours], old[..., theirs]):
                    self._conductivities[field] = None
            if theirs[0] == 0 and part.ranks[ours[0]] == part.team.rank:  # so that one rank counts it
                borders = [(field, *pair) for field, own in enumerate(piece.interior.borders) for pair in own]
                flows = piece.interior.border_flows(piece.t, None).T
                self._shares += [(*one, stretch.first, row) for one, row in zip(borders, flows, strict=True)]
        return part.team.first(difference)

    def _own_crossings(self) -> np.ndarray:
        """Return the stored flows across this part's borders. Each goes to the first rank that has it."""
        part, team = self._part, self._part.team
        shares = [share for some in team.gathered(self._shares) for share in some]
        known = np.flatnonzero(np.isin(part.cells, [share[1:3] for share in shares]))
        found = {int(part.cells[cell]): self._kind(cell) for cell in known.tolist()}
        kinds = {cell: kind for some in team.gathered(found) for cell, kind in some.items()}
        totals: dict[Hashable, np.ndarray] = defaultdict(lambda: np.zeros(len(self.stored.times)))
        for field, a, b, first, flows in shares:
            totals[field, kinds[a], kinds[b]][first : first + len(flows)] += flows
            totals[field, kinds[b], kinds[a]][first : first + len(flows)] -= flows
        own = [
            (field, self._kind(a), self._kind(b)) for field, some in enumerate(self._borders) for a, b in some
        ]
        taken = {
            one
            for some in team.gathered(own)[: team.rank]
            for f, a, b in some
            for one in ((f, a, b), (f, b, a))
        }
        columns = [totals[None if border in taken else border] for border in own]
        return np.reshape(columns, (len(own), len(self.stored.times))).T

    def _kind(self, cell: int) -> bytes:
        """Name the regions that a cell lies in."""
        return _regions(self._space, np.array([cell])).tobytes()


def _regions(space: Space, cells: np.ndarray) -> np.ndarray:
    return np.array([np.isin(cells, members) for members in (space.mesh.subdomains or {}).values()])


def _agree(first: np.ndarray, second: np.ndarray) -> bool:
    """Compare conductivities, which a rank holds as numbers unless one of its own is a matrix."""
    if first.ndim != second.ndim:
        numbers, first = sorted((first, second), key=np.ndim)
        second = np.eye(len(first))[..., None] * numbers
    return np.array_equal(first, second)
