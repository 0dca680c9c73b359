"""One process's part of a distributed mesh: its own cells, and all others that touch them, its ghosts."""

from dataclasses import dataclass, make_dataclass
from functools import cache
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse
from skfem import Mesh

from fempar.teams.team import ALONE, Team


class Whole(NamedTuple):
    """The counts in the mesh that was handed out, each of whose cells has been refined into `children`."""

    cells: int
    vertices: int
    bodies: int
    children: int


class Coarser(NamedTuple):
    """A part's cells and vertices, and the weights (nodes, vertices) that interpolate to finer nodes."""

    part: "Part"
    t: np.ndarray
    points: np.ndarray
    weights: sparse.csr_array


@dataclass(frozen=True, eq=False)
class Part:
    """What a part knows of the whole.

    Attributes
    ----------
    cells, vertices
        Their numbers in the whole, ascending. A cell's children follow one another, and refining loses the
        numbers of the vertices.
    ranks, bodies
        Who owns each cell, and which of the whole's separate bodies it lies in.
    rim
        The facets at which the ghosts end, though the body goes on.
    coarser
        What it has been refined from, which multigrid makes use of.
    layers, narrow
        How many layers of ghosts it has at the least, and if it has been `widened`, the mesh that it was.
    """

    team: Any
    cells: np.ndarray
    vertices: np.ndarray | None
    ranks: np.ndarray
    bodies: np.ndarray
    rim: np.ndarray
    whole: Whole
    coarser: Coarser | None
    layers: int = 1
    narrow: Mesh | None = None

    @property
    def own(self) -> np.ndarray:
        """The indices of its own cells."""
        return np.flatnonzero(self.ranks == self.team.rank)

    @property
    def cell_count(self) -> int:
        """How many cells all parts own together."""
        return self.whole.cells * self.whole.children

    def __deepcopy__(self, memo: Any) -> "Part":
        return self

    def __reduce__(self) -> Any:
        raise TypeError(
            "A distributed mesh belongs to its processes, and cannot be pickled. Use solution.gather(), or "
            "solution.write."
        )

    def owns(self, nodes: np.ndarray, count: int) -> np.ndarray:
        """Mark its own among the nodes (any, cells). Each belongs to the lowest rank among its cells."""
        is_own = np.zeros(count, dtype=bool)
        is_own[nodes[:, self.own]] = True
        is_own[nodes[:, self.ranks < self.team.rank]] = False
        return is_own

    def asked_for(self, cells: np.ndarray, ranks: np.ndarray) -> list[np.ndarray]:
        """Name cells of the whole to their owners. Return the indices of those that each rank has named."""
        named = self.team.exchanged([cells[ranks == rank] for rank in range(self.team.size)])
        return [np.searchsorted(self.cells, some) for some in named]

    def fetched(self, source: "Part", values: np.ndarray) -> np.ndarray:
        """Return the owners' values (..., cells) at its cells. The source differs only in its ghosts."""
        ghosts = np.flatnonzero(self.ranks != self.team.rank)
        asked = source.asked_for(self.cells[ghosts], self.ranks[ghosts])
        found = np.empty((*values.shape[:-1], len(self.cells)), values.dtype)
        found[..., self.own] = values[..., source.own]
        answers = self.team.exchanged([values[..., some] for some in asked])
        found[..., ghosts[np.argsort(self.ranks[ghosts], kind="stable")]] = np.concatenate(answers, axis=-1)
        return found

    def vertex_numbers(self, mesh: Mesh) -> np.ndarray:
        """Return numbers for the vertices of its own cells, on which all parts agree."""
        if self.vertices is not None:
            return self.vertices
        numbers = np.full(mesh.nvertices, np.iinfo(np.int64).max)
        for corner, vertices in enumerate(mesh.t):
            np.minimum.at(numbers, vertices, self.cells * len(mesh.t) + corner)
        return numbers

    def put_on(self, mesh: Mesh) -> Mesh:
        """Make a mesh this part, in a way that naming its groups, or moving it, keeps."""
        mesh.__class__, mesh.part = _with_part(mesh.__class__), self
        return mesh


@cache
def _with_part(kind: type) -> type:
    return make_dataclass(kind.__name__, [("part", Any, None)], bases=(kind,), repr=False, eq=False)


def part_of(mesh: Mesh) -> Part | None:
    """Return what a distributed mesh knows of the whole, or None for any other."""
    part = getattr(mesh, "part", None)
    if part is not None and len(part.cells) != mesh.nelements:
        raise ValueError(
            "The cells of this distributed mesh have been changed, so its parts no longer fit each other. "
            "Change them before fempar.distribute, or refine with its refine=."
        )
    return part


def team_of(mesh: Mesh) -> Team:
    """Return the processes that share a mesh."""
    part = getattr(mesh, "part", None)
    return ALONE if part is None else part.team


def refuse_distributed(mesh: Mesh, what: str, remedy: str = "") -> None:
    """Raise if a mesh is distributed."""
    if team_of(mesh).is_distributed:
        remedy = remedy or "Use it on one process, with the whole mesh."
        raise ValueError(f"{what} does not work on a mesh from fempar.distribute. {remedy}")
