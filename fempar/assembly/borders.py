"""The flows between the parts of a body, from the residual of each part's own cells."""

from collections.abc import Iterator, Mapping, Sequence
from functools import cached_property
from weakref import WeakKeyDictionary

import numpy as np
from scipy import sparse

from fempar.assembly.binding import crossing_terms
from fempar.assembly.capacity import Capacity
from fempar.assembly.links import Links
from fempar.assembly.state import State
from fempar.assembly.system import AssembledSystem
from fempar.assembly.terms import Term
from fempar.assembly.wiring import sparse_from
from fempar.equation.pieces import Equation, Kind
from fempar.meshes.topology import prime_facets
from fempar.meshes.touching.faces import Faces
from fempar.spaces.patches import Patch, facet_patches
from fempar.spaces.seams import Seam, nodes_of_faces, twin_dofs
from fempar.spaces.space import Space


def borders_of(space: Space, equation: Equation) -> np.ndarray:
    """Return the pairs (2, borders) of parts that share facets, or that a joint joins."""
    cells = [space.mesh.f2t[:, _shared_facets(space)]] if space.parts.any() else [np.zeros((2, 0), dtype=int)]
    cells += [np.array([joint.common.a.cells, joint.common.b.cells]) for joint in equation.joints]
    parts = np.sort(space.parts[np.hstack(cells)], axis=0)
    return np.unique(parts[:, parts[0] != parts[1]], axis=1)


class BorderFlows:
    """Those of one field.

    Where parts meet, each has its own *copy* of a node, which gains d/dt m - F of that part's cells. What
    fixed values do not supply has come along the links between the copies. Where three or more meet, those
    carry the least flows that deliver it. So each part's heat balances exactly.
    """

    def __init__(self, system: AssembledSystem, equations: Mapping[str, Equation], field: int) -> None:
        self._system, self._field, self._space = system, field, system.space
        self._equation = system.equations[field]
        self.borders = borders_of(self._space, self._equation)
        self._known: WeakKeyDictionary[Patch, sparse.csr_array] = WeakKeyDictionary()
        self._facets = _shared_facets(self._space)
        self._copies, self._weights = self._solve_links()
        is_near = np.isin(self._space.cell_dofs, self._copies % self._space.size).sum(axis=0) > 0
        own = [term for term in system.terms if term.field == field and not term.only_counts]
        self._sites = [(term, term.support.around(is_near)) for term in own]
        self._carried = crossing_terms(self._space, equations, field, system.terms, self._facets)

    def of_terms(self, state: State) -> np.ndarray:
        """Return the flows, but for what the copies store."""
        matrix, flows = self._constant
        flows = flows + matrix @ state.fields.ravel()
        for term, patch, rows in self._sources(state.t, are_constant=False):
            flows += rows @ term.load_on(patch, state).ravel()
        return flows + self._is_unknown

    def storage(self, t: float, u: np.ndarray) -> sparse.csr_array:
        """Return the matrix from the rates of all unknowns to the rest."""
        capacities = [
            (term, patch) for term, cover in self._sites for patch in cover(t) if isinstance(term, Capacity)
        ]
        return self._derivative(
            [(term, patch, -self._rows(term, patch)) for term, patch in capacities], self._system.state(t, u)
        )

    def _sources(self, t: float, are_constant: bool) -> Iterator[tuple[Term, Patch, sparse.csr_array]]:
        for term, cover in [*self._sites, *((term, term.support.patches) for term in self._carried)]:
            if not isinstance(term, Capacity) and (term.is_constant and not term.is_wide) == are_constant:
                yield from ((term, patch, self._rows(term, patch)) for patch in cover(t))

    @cached_property
    def _constant(self) -> tuple[sparse.csr_array, np.ndarray]:
        system = self._system
        state = system.state(system.start, np.zeros(system.size))
        sources = list(self._sources(state.t, are_constant=True))
        loads = (rows @ term.load_on(patch, state).ravel() for term, patch, rows in sources)
        matrix = self._derivative([source for source in sources if not source[0].is_load], state)
        return -matrix, sum(loads, np.zeros(self.borders.shape[1]))

    def _derivative(
        self, sources: Sequence[tuple[Term, Patch, sparse.csr_array]], state: State
    ) -> sparse.csr_array:
        total = sparse.csr_array((self.borders.shape[1], state.fields.size))
        for term, patch, rows in sources:
            nodes, cells = patch.dofs.shape
            for column, local in term.matrices_on(patch, state).items():
                tests = np.arange(patch.dofs.size).reshape(nodes, 1, cells)
                entries = local.reshape(nodes, nodes, cells), tests, patch.dofs + column * patch.size
                total = total + rows @ sparse_from(*entries, (patch.dofs.size, state.fields.size))
        return total

    def _rows(self, term: Term, patch: Patch) -> sparse.csr_array:
        """Return the matrix from a term's local load to the flows."""
        if patch not in self._known:
            self._known[patch] = self._weigh(term, patch)
        return self._known[patch]

    def _weigh(self, term: Term, patch: Patch) -> sparse.csr_array:
        parts, size = self._space.parts, self._space.size
        if term.only_counts:  # which is what enters the facet's first cell
            return self._across(
                parts[self._space.mesh.f2t[::-1, patch.indices]],
                self._space.sharing.masked(np.ones(patch.dofs.shape), patch.dofs),
            )
        sides = patch.sides if isinstance(patch, Seam) else [patch]
        keys = np.vstack([parts[side.cells].astype(np.int64) * size + side.dofs for side in sides]).ravel()
        places = np.searchsorted(self._copies, keys)
        is_copy = np.append(self._copies, -1)[places] == keys
        entries = (
            self._space.sharing.masked(np.ones(is_copy.sum()), keys[is_copy] % size),
            (places[is_copy], np.flatnonzero(is_copy)),
        )
        rows = -self._weights @ sparse.csr_array(entries, (len(self._copies), len(keys)))
        if isinstance(patch, Seam):
            on_b = np.repeat([0.0, 1.0], len(patch.dofs) // 2)[:, None] * np.ones(patch.dofs.shape)
            rows = rows + self._across(parts[np.array([side.cells for side in sides])], on_b)
        return rows

    def _across(self, parts: np.ndarray, weights: np.ndarray) -> sparse.csr_array:
        """Return the matrix that adds weighted entries (any, n) to the flows from parts[0] into parts[1]."""
        count = self._space.mesh.nelements
        keys = np.array([count, 1], dtype=np.int64) @ np.sort(parts, axis=0)
        borders = np.searchsorted(np.array([count, 1], dtype=np.int64) @ self.borders, keys)
        entries = np.arange(weights.size).reshape(weights.shape)
        signed = weights * np.sign(parts[1] - parts[0])
        return sparse_from(signed, borders, entries, (self.borders.shape[1], weights.size))

    def _solve_links(self) -> tuple[np.ndarray, sparse.csr_array]:
        """Return the copies, as part · size + node, and the matrix from their gains to the flows."""
        space = self._space
        both = Faces.of(space.mesh, self._facets)
        first, second = both[: len(self._facets)], both[len(self._facets) :]
        twins = [(first, second, np.array([space.cell_dofs[nodes_of_faces(space, first), first.cells]] * 2))]
        twins += [
            (j.common.a, j.common.b, twin_dofs(space, j.common))
            for j in self._equation.joints
            if j.shares_nodes
        ]
        parts = np.hstack(
            [np.tile(space.parts[np.array([a.cells, b.cells])], dofs.shape[1]) for a, b, dofs in twins]
        )
        areas = np.concatenate([np.tile(a.areas, dofs.shape[1]) for a, _, dofs in twins])
        nodes = np.hstack([dofs.reshape(2, -1) for *_, dofs in twins])
        copies, ends = np.unique(parts.astype(np.int64) * space.size + nodes, return_inverse=True)
        links = Links(ends.reshape(2, -1), areas, len(copies))
        weights = links.weights(self._across(parts, np.ones((1, len(areas)))))
        supplied = self._held(copies)
        supplied /= np.maximum(supplied @ links.pooling, 1e-300)
        return copies, weights - sparse.csr_array(weights * supplied) @ links.pooling

    def _held(self, copies: np.ndarray) -> np.ndarray:
        """Return how much of each copy's shape function lies where values are fixed."""
        space, presence = self._space, np.zeros(len(copies) + 1)

        def add(cells: np.ndarray, dofs: np.ndarray, amounts: np.ndarray) -> None:
            keys = space.parts[cells].astype(np.int64) * space.size + dofs
            places = np.searchsorted(copies, keys)
            np.add.at(presence, places, amounts * (np.append(copies, -1)[places] == keys))

        for piece in self._equation.of_kind(Kind.FIXED):
            if piece.on_facets:
                for patch in facet_patches(space, piece.indices):
                    add(patch.cells, patch.dofs, patch.values.T**2 @ (patch.weights + 1e-200))
        on_facets, presence[:] = presence.copy(), 0
        for piece in self._equation.held:
            dofs = space.cell_dofs[:, piece.indices]
            is_held = np.isin(dofs, piece.dofs)
            # A node on the rim of a held region belongs to that.
            add(piece.indices, dofs, is_held * (1e-30 + is_held.all(axis=0)))
        return (presence + 1e-100 * on_facets)[:-1]

    @cached_property
    def _is_unknown(self) -> np.ndarray:
        """NaN where a condition acts on the border itself, so that what leaves one side does not enter."""
        space, pieces = self._space, [piece for piece in self._equation.pieces if piece.on_facets]
        facets = self._facets[
            np.isin(self._facets, np.concatenate([[-1], *(piece.indices for piece in pieces)]))
        ]
        parts = [space.parts[space.mesh.f2t[:, facets]]]
        if any(
            piece.across for piece in pieces
        ):  # What a motion carries across a joint is known only by its name.
            parts += [
                space.parts[np.array([j.common.a.cells, j.common.b.cells])] for j in self._equation.joints
            ]
        marks = abs(self._across(np.hstack(parts), np.ones((1, sum(part.shape[1] for part in parts)))))
        return np.where(marks.sum(axis=1) > 0, np.nan, 0.0)


def _shared_facets(space: Space) -> np.ndarray:
    prime_facets(space.mesh)
    first, second = space.mesh.f2t
    return np.flatnonzero((second >= 0) & (space.parts[first] != space.parts[second]))
