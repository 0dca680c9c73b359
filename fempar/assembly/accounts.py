"""The books of a system, as tallies: rows that sum up its terms."""

from collections.abc import Iterator, Sequence
from functools import cached_property
from typing import Any
from weakref import WeakKeyDictionary

import numpy as np
from scipy import sparse

from fempar.assembly.nodal import facet_dofs
from fempar.assembly.terms import Term
from fempar.assembly.ties import Ties
from fempar.equation.pieces import Equation, Kind
from fempar.equation.places import Boundary, Pair, boundary_facets, named_facets
from fempar.meshes.topology import prime_facets
from fempar.records.books import BOUNDARIES, NAMED, SOURCES, STORED, first_columns
from fempar.spaces.patches import Patch, facet_patches
from fempar.spaces.seams import Seam
from fempar.spaces.space import Space

Entries = tuple[np.ndarray, np.ndarray, np.ndarray]  # values, rows and columns


class Accounts:
    """The columns of `Books`, followed by those of any `further` sets of facets, for each field.

    On a distributed mesh, each rank's tallies hold the rows of its own unknowns, and so add up to the whole.

    Through a boundary enter the terms on its facets, and its share of d/dt m - F at the fixed unknowns, which
    is the heat that holds them at their values. So its tally integrates those terms less `shares` @ F, and
    `heat` @ m adds the rest, as well as what is stored.

    A place that is held inside the body counts as one more facet, with a negative number.

    A named joint has an account of what crosses it: the terms on it, or if its nodes are tied, likewise a
    share of d/dt m - F at those.
    """

    def __init__(
        self, space: Space, equations: Sequence[Equation], further: Sequence[np.ndarray] | None, ties: Ties
    ) -> None:
        self._space, self.size = space, len(equations) * space.size
        self._held = [equation.held for equation in equations]
        self._places = [_held_places(space, equation) for equation in equations]
        self.names: list[list[str | Pair]] = []  # for each field, its boundaries and joints that have a flow
        self._covered = [equation.covered for equation in equations]
        self._joints = [_joint_names(equation) for equation in equations]
        self.boundaries: list[dict[int, np.ndarray]] = [{} for _ in equations]  # the facets of each account
        self._conditioned = [
            np.r_[-len(equation.held) : 0, _facets_with(equation, *Kind)] for equation in equations
        ]
        self._firsts: list[int] = []  # each field's first account
        self.count = 0
        if further is not None:
            self._open(further)
        self._pairs: WeakKeyDictionary[Patch, dict[int, tuple[np.ndarray, np.ndarray]]] = WeakKeyDictionary()
        self.shares = self._rows(
            [entries for field, one in enumerate(equations) for entries in self._shares(field, one, ties)]
        )
        if ties and self.count:
            self.shares = self._with_ties(self.shares, ties)
        self.holds_values = bool(self.shares.nnz)
        ones = [
            self._row(first + STORED, field, space.sharing.masked(np.ones(space.size)))
            for field, first in enumerate(self._firsts)
        ]
        self.heat = self.shares + self._rows(ones)

    def facets_of(self, boundary: Boundary, field: int) -> np.ndarray:
        """Return the facets of a boundary, or the one that stands for a held place."""
        held = self._places[field].get(boundary if callable(boundary) else str(boundary))
        return self._with_held(boundary_facets(self._space.mesh, boundary), field) if held is None else held

    def _with_held(self, facets: np.ndarray, field: int) -> np.ndarray:
        """Add the places that lie wholly on these facets, since their heat enters there."""
        if not (held := self._held[field]) or np.any(facets < 0):
            return facets
        dofs = facet_dofs(self._space, facets)
        is_off = [self._space.sharing.masked(~np.isin(piece.dofs, dofs), piece.dofs) for piece in held]
        on_them = [
            number for number, marks in enumerate(is_off, -len(held)) if not self._space.team.any(marks)
        ]
        return np.r_[np.array(on_them, dtype=int), facets]

    def is_measurable(self, facets: np.ndarray, field: int) -> bool:
        """Tell whether these facets have a heat flow: those inside the body must have a condition."""
        if self.is_covered(facets, field):
            return False
        facets = facets[facets >= 0]
        inner = facets[self._space.mesh.f2t[1, facets] >= 0]
        return self._space.team.everywhere(np.isin(inner, self._conditioned[field]).all())

    def is_covered(self, facets: np.ndarray, field: int) -> bool:
        """Tell whether joints leave nothing of these facets."""
        return len(self._covered[field]) > 0 and bool(np.isin(facets, self._covered[field]).all())

    def crossing(self, pair: Pair, field: int) -> tuple[float, int]:
        """Return the sign with which the flow from a to b enters the account of their joint, and that."""
        is_as_named = pair in self._joints[field]
        place = self.names[field].index(pair if is_as_named else (pair[1], pair[0]))
        return 1.0 if is_as_named else -1.0, self._firsts[field] + NAMED + place

    def tally(self, term: Term, patch: Patch, local: np.ndarray, tallies: np.ndarray) -> None:
        """Add a term's local load to the tallies."""
        for sign, accounts, members, tests in self._postings(term, patch):
            local = self._space.sharing.masked(local, patch.dofs)
            if isinstance(accounts, int):
                tallies[accounts] += sign * local[tests].sum()
            else:
                np.add.at(tallies, accounts, local.sum(axis=0)[members])

    def spread(self, term: Term, patch: Patch) -> sparse.csr_array:
        """Return the matrix from a term's local load to the right-hand side, with its tallies complete."""
        dofs = (patch.dofs + term.field * patch.size).ravel()
        places = np.arange(len(dofs)).reshape(patch.dofs.shape)
        held = self.shares[:, dofs].tocoo() if self.holds_values else sparse.coo_array((1, 1))
        entries: list[Any] = [(1.0, dofs, places.ravel()), (-held.data, self.size + held.row, held.col)]
        entries = [] if term.only_counts else entries
        for sign, accounts, members, tests in self._postings(term, patch):
            signs = self._space.sharing.masked(np.array(sign), patch.dofs[tests, members])
            entries.append((signs, self.size + accounts, places[tests, members]))
        values, rows, columns = np.hstack([np.reshape(np.broadcast_arrays(*e), (3, -1)) for e in entries])
        shape = self.size + self.count, len(dofs)
        return sparse.csr_array((values, (rows.astype(int), columns.astype(int))), shape)

    def tally_matrix(self, term: Term, patch: Patch, column: int, local: np.ndarray) -> list[Entries]:
        """Return what a term's local matrix, by the field `column`, adds to the tallies' rows."""
        entries, local = [], local.reshape(len(patch.dofs), len(patch.dofs), -1)
        for sign, accounts, members, tests in self._postings(term, patch):
            sums = self._space.sharing.masked(local, patch.dofs[:, None])[tests].sum(axis=0)
            if isinstance(accounts, int):
                entries.append(self._row(accounts, column, sign * patch.scatter(sums)))
            else:
                columns = patch.dofs[:, members].ravel() + column * self._space.size
                entries.append((sums[:, members].ravel(), np.tile(accounts, len(sums)), columns))
        return entries

    def tally_form(self, matrix: sparse.csr_array) -> list[Entries]:
        """Return the same for the matrix of a user's form, which counts as a source."""
        return [self._row(SOURCES, 0, matrix.sum(axis=0))] if self.count else []

    def close(self, vector: np.ndarray) -> np.ndarray:
        """Complete the tallies of a right-hand side, in place."""
        if self.holds_values:
            vector[self.size :] -= self.shares @ vector[: self.size]
        return vector

    def close_matrix(self, matrix: sparse.csr_array, entries: list[Entries]) -> sparse.csr_array:
        """Return a derivative of the right-hand side, with the tallies' rows."""
        if self.holds_values:
            held = (self.shares @ matrix).tocoo()
            entries = [*entries, (-held.data, held.row, held.col)]
        return self._bordered(matrix, self._rows(entries, self.count))

    def close_mass(self, matrix: sparse.csr_array, with_heat: bool) -> sparse.csr_array:
        """Return the derivative of the mass term with its tallies, which may be less `heat` @ m."""
        rows = self._identity
        if with_heat and self.count:
            heat = (self.heat @ matrix).tocoo()
            rows = rows - self._rows([(heat.data, heat.row, heat.col)], self.count)
        return self._bordered(matrix, rows)

    @cached_property
    def _identity(self) -> sparse.csr_array:
        return sparse.eye_array(self.count, self.size + self.count, k=self.size, format="csr")

    def attribute(self, heat: np.ndarray, by_unknown: np.ndarray) -> np.ndarray:
        """Book a jump of the fixed values, given its `heat` and roughly each unknown's part in that."""
        accounts, team = np.zeros_like(heat), self._space.team
        parts = self._space.sharing.masked(by_unknown.reshape(len(self._firsts), -1)).copy()
        for first, part in zip(self._firsts, parts, strict=True):
            accounts[first + STORED] = stored = heat[first + STORED]
            part += team.total(stored - part.sum()) * np.abs(part) / (team.sum(np.abs(part)) or 1.0)
        return accounts + self.shares @ parts.ravel()

    def _open(self, further: Sequence[np.ndarray]) -> None:
        mesh = self._space.mesh
        named = {name: named_facets(mesh, name) for name in mesh.boundaries or ()}
        named = {name: facets for name, facets in named.items() if self._space.team.anywhere(len(facets))}
        if named or further:
            prime_facets(mesh)
        fields = range(len(self.boundaries))
        self.names = [
            [name for name in named if self.is_measurable(named[name], field)]
            + [place for place in self._places[field] if not callable(place)]
            + self._joints[field]
            for field in fields
        ]
        *self._firsts, self.count = first_columns(self.names)
        for field, (first, conditioned) in enumerate(zip(self._firsts, self._conditioned, strict=True)):
            own = [self.facets_of(name, field) for name in self.names[field] if isinstance(name, str)]
            unnamed = np.setdiff1d(conditioned, np.concatenate([conditioned[:0], *own]))
            self.boundaries[field] = dict(enumerate([conditioned, unnamed, *own], first + BOUNDARIES))
        for field in fields:
            for facets in [*(self._with_held(one, field) for one in further), *self._places[field].values()]:
                if self.find(facets, field) is None:
                    self.boundaries[field][self.count] = facets
                    self.count += 1

    def find(self, facets: np.ndarray, field: int) -> int | None:
        """Return an account whose heat is that through these facets, if there is one."""
        active = np.intersect1d(facets, self._conditioned[field])
        for account, others in reversed(self.boundaries[field].items()):
            if self._space.team.everywhere(
                np.array_equal(active, np.intersect1d(others, self._conditioned[field]))
            ):
                return account
        return None

    def _postings(self, term: Term, patch: Patch) -> Iterator[tuple[float, Any, Any, slice]]:
        """Yield signs, accounts (one for all, or one each), and a patch's members and test functions."""
        if not self.count:
            return
        every, support, is_seam = slice(None), term.support, isinstance(patch, Seam)
        for name in support.across:  # which counts what enters side b
            yield (
                *self.crossing(name, term.field),
                every,
                slice(is_seam * len(patch.dofs) // 2, None),
            )
        if term.is_counted and (is_seam or not support.across):
            if on_boundary := support.on_facets and not is_seam:
                yield 1.0, *self._on(patch, term.field), every
            if term.only_counts or not on_boundary:
                yield -1.0 if term.only_counts else 1.0, self._firsts[term.field] + SOURCES, every, every

    def _on(self, patch: Patch, field: int) -> tuple[np.ndarray, np.ndarray]:
        """Pair each account with those of a patch's facets that it holds."""
        known = self._pairs.setdefault(patch, {})
        if field not in known:
            accounts = self.boundaries[field]
            rows, members = np.nonzero([np.isin(patch.indices, facets) for facets in accounts.values()])
            known[field] = np.array(list(accounts))[rows], members
        return known[field]

    def _shares(self, field: int, equation: Equation, ties: Ties) -> Iterator[Entries]:
        """Share each fixed unknown among its facets, by how much of its shape function lies on each."""
        fixed, size, masked = _facets_with(equation, Kind.FIXED), self._space.size, self._space.sharing.masked
        if not (self.count and (len(fixed) or equation.held)):
            return

        def pooled(values: np.ndarray) -> np.ndarray:
            return ties.pooled(np.tile(values, len(self._held)))[field * size : (field + 1) * size]

        holders = pooled(
            sum((np.bincount(piece.dofs, minlength=size) for piece in equation.held), np.zeros(size))
        )
        for place, piece in enumerate(equation.held, -len(equation.held)):
            for account in (key for key, facets in self.boundaries[field].items() if place in facets):
                yield self._row(
                    account, field, np.bincount(piece.dofs, masked(1 / holders[piece.dofs], piece.dofs))
                )
        patches = list(facet_patches(self._space, fixed)) if len(fixed) else []
        # A facet on the axis has no area, yet its nodes' heat must go somewhere.
        presences = [patch.values.T**2 @ (patch.weights + 1e-200) for patch in patches]
        whole = pooled(sum(map(Patch.scatter, patches, presences), np.zeros(size)))
        for patch, presence in zip(patches, presences, strict=True):
            accounts, members = self._on(patch, field)
            dofs = patch.dofs[:, members].ravel()
            yield (
                masked(presence[:, members].ravel() / whole[dofs] * (holders[dofs] == 0), dofs),
                np.tile(accounts, len(presence)),
                dofs + field * size,
            )

    def _with_ties(self, shares: sparse.csr_array, ties: Ties) -> sparse.csr_array:
        """Let fixed values answer for their whole groups, and joints for all else that tied nodes gain."""
        from_outside, entries = shares[[first + BOUNDARIES for first in self._firsts]].sum(axis=0), []
        for field, name, weights in ties.crossings():
            sign, account = self.crossing(name, field)
            entries.append(self._row(account, 0, sign * (weights - ties.pooled(weights * from_outside))))
        return shares @ ties.pooling + self._rows(entries)

    def _row(self, account: int, field: int, values: np.ndarray) -> Entries:
        columns = np.flatnonzero(values)
        return values[columns], np.full(len(columns), account), columns + field * self._space.size

    def _rows(self, entries: list[Entries], tallies: int = 0) -> sparse.csr_array:
        shape = self.count, self.size + tallies
        if not entries:
            return sparse.csr_array(shape)
        values, rows, columns = map(np.concatenate, zip(*entries, strict=True))
        return sparse.csr_array((values, (rows, columns)), shape)

    def _bordered(self, matrix: sparse.csr_array, rows: sparse.csr_array) -> sparse.csr_array:
        if not self.count:
            return matrix
        kind = matrix.indices.dtype
        data = np.concatenate([matrix.data[: matrix.nnz], rows.data])
        indices = np.concatenate([matrix.indices[: matrix.nnz], rows.indices], dtype=kind)
        pointers = np.concatenate([matrix.indptr, matrix.nnz + rows.indptr[1:]], dtype=kind)
        return sparse.csr_array((data, indices, pointers), (len(pointers) - 1,) * 2)


def _held_places(space: Space, equation: Equation) -> dict[Any, np.ndarray]:
    """Return the number of each held place, under its function or a name that no boundary has."""
    places = {}
    for number, piece in enumerate(equation.held, -len(equation.held)):
        name = piece.place if callable(piece.place) else str(piece.place)
        places[f"{name} (fixed)" if name in (space.mesh.boundaries or {}) else name] = np.array([number])
    return places


def _joint_names(equation: Equation) -> list[Pair]:
    """List each pair once, in the order in which it is first named."""
    names: dict[frozenset[str], Pair] = {}
    for name in (name for joint in equation.joints for name in joint.names):
        names.setdefault(frozenset(name), name)
    return list(names.values())


def _facets_with(equation: Equation, *kinds: Kind) -> np.ndarray:
    pieces = [piece for piece in equation.of_kind(*kinds) if piece.on_facets]
    return np.unique(np.concatenate([np.zeros(0, dtype=int), *(piece.indices for piece in pieces)]))
