"""Who owns each unknown of a distributed space. For a whole one, all of this changes nothing.

An unknown belongs to the lowest rank among its cells. That rank has all those cells, so its own rows of every
vector and matrix are complete without any exchange. The other rows, those of its ghosts, are never used.
"""

from collections.abc import Callable
from functools import cached_property, partial
from typing import Any

import numpy as np
from scipy import sparse

from fempar.meshes.part import Coarser, Part
from timestepping.running import Layout, mass_solver


class Sharing:
    """Acts on arrays whose last axis holds the unknowns of one or more fields."""

    def masked(self, values: np.ndarray, dofs: np.ndarray | None = None) -> np.ndarray:
        """Return values with zeros at the ghosts. With `dofs`, the values belong to those unknowns."""
        return values

    def spread(self, values: np.ndarray) -> np.ndarray:
        """Return values (fields, unknowns) with those of the owners at the ghosts."""
        return values

    def disagrees(self, values: np.ndarray, spread: np.ndarray) -> bool:
        """Tell whether the owners have other values than this rank, at nodes whose cells it has all of."""
        return False

    def summed(self, values: np.ndarray) -> np.ndarray:
        """Return the sum of all ranks' values (any, unknowns) at the owners, and zeros at the ghosts."""
        return values


class Ownership(Sharing):
    """That of a part's unknowns, which are `own` or else `ghosts`."""

    def __init__(self, part: Part, cell_dofs: np.ndarray, x: np.ndarray, coarser: Coarser | None) -> None:
        self.team = team = part.team
        self._coarser = coarser
        size = x.shape[1]
        self.is_own, self._is_inner = part.owns(cell_dofs, size), np.zeros(size, dtype=bool)
        self._is_inner[cell_dofs[:, part.own]] = True
        self.own, self.ghosts = np.flatnonzero(self.is_own), np.flatnonzero(~self.is_own)
        # Neighbours that are near in memory speed up the solves.
        self.own = self.own[np.lexsort(x[:, self.own])]
        homes = np.full((2, size), -1)  # the owner, and the place among its own
        homes[0, self.own], homes[1, self.own] = team.rank, np.arange(len(self.own))
        theirs = [np.flatnonzero((part.ranks == rank) & (rank != team.rank)) for rank in range(team.size)]
        is_ghost = part.ranks != team.rank
        asked = part.asked_for(part.cells[is_ghost], part.ranks[is_ghost])
        for _ in range(2):  # After the first round, each rank knows all the unknowns of its own cells.
            answers = team.exchanged([homes[:, cell_dofs[:, cells]] for cells in asked])
            for cells, answer in zip(theirs, answers, strict=True):
                homes[:, cell_dofs[:, cells][answer[0] >= 0]] = answer[:, answer[0] >= 0]
        self._homes, self._counts = homes[:, self.ghosts], np.array(team.gathered(len(self.own)))
        self.count = int(self._counts.sum())
        self._layouts: dict[int, Layout] = {}

    def layout(self, fields: int) -> Layout:
        """Return that of so many fields, whose own unknowns follow one another, as do their ghosts."""
        self.team.meet()
        if fields not in self._layouts:
            ranks, places = self._homes
            places = places + np.arange(fields)[:, None] * self._counts[ranks]
            homes = np.tile(ranks, fields), places.ravel()
            self._layouts[fields] = Layout(self.team.comm, fields * self._counts, *homes)
            if self._coarser:
                self._layouts[fields].coarser = partial(self._coarser_level, fields)
        return self._layouts[fields]

    def _coarser_level(self, fields: int) -> tuple[Layout, sparse.csr_array]:
        coarse, weights = self._below
        rows = sparse.block_diag([weights] * fields, format="csr") if fields > 1 else weights
        return coarse.layout(fields), rows[:, coarse.order(fields)]

    @cached_property
    def _below(self) -> tuple["Ownership", sparse.csr_array]:
        assert self._coarser
        part, t, points, weights = self._coarser
        return Ownership(part, t, points, part.coarser), weights[self.own]

    def order(self, fields: int, tallies: int = 0) -> np.ndarray:
        """List the own unknowns of so many fields, the tallies that follow them, and then the ghosts."""
        starts = len(self.is_own) * np.arange(fields)[:, None]
        ends = fields * len(self.is_own) + np.arange(tallies)
        return np.concatenate([(starts + self.own).ravel(), ends, (starts + self.ghosts).ravel()])

    def own_rows(self, matrix: sparse.csr_array, fields: int) -> sparse.csr_array:
        """Return the rows of the own unknowns and of any tallies, with the columns in `order`."""
        order = self.order(fields, matrix.shape[0] - fields * len(self.is_own))
        rows = matrix[order[: len(order) - fields * len(self.ghosts)]]
        places = np.empty_like(order, matrix.indices.dtype)
        places[order] = np.arange(len(order))
        rows = sparse.csr_array((rows.data, places[rows.indices], rows.indptr), rows.shape)
        rows.sum_duplicates()
        return rows

    def mass_solver(self, mass: sparse.csr_array, fixed: np.ndarray) -> Callable[[np.ndarray], np.ndarray]:
        """Return what solves with a mass matrix on the free unknowns, and spreads the solution."""
        fields = mass.shape[0] // len(self.is_own)
        layout, order = self.layout(fields), self.order(fields)
        own = order[: layout.count]
        solve = mass_solver(
            layout, self.own_rows(mass, fields), np.flatnonzero(np.isin(own, fixed)), self.team
        )

        def spread_solution(right_side: np.ndarray) -> np.ndarray:
            solution = np.empty(len(order))
            solution[order] = layout.extended(solve(right_side[own]))
            return solution

        return spread_solution

    def masked(self, values: np.ndarray, dofs: np.ndarray | None = None) -> np.ndarray:
        return values * (np.resize(self.is_own, values.shape[-1]) if dofs is None else self.is_own[dofs])

    def spread(self, values: np.ndarray) -> np.ndarray:
        return self._by_row(values, lambda layout, row: layout.extended(row[: len(self.own)]))

    def summed(self, values: np.ndarray) -> np.ndarray:
        return self._by_row(values, lambda layout, row: np.pad(layout.folded(row), (0, len(self.ghosts))))

    def disagrees(self, values: np.ndarray, spread: np.ndarray) -> bool:
        differences = np.abs(values - spread).reshape(-1, len(self.is_own))[:, self._is_inner]
        return bool(differences.max() > 1e-9 * np.abs(spread).max())

    def _by_row(self, values: np.ndarray, exchange: Any) -> np.ndarray:
        layout, order = self.layout(1), self.order(1)
        rows = values.reshape(-1, len(order)).copy()
        for row in rows:
            row[order] = exchange(layout, row[order])
        return rows.reshape(values.shape)
