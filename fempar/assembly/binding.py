"""From described pieces to terms that know their fields and their quadrature."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from itertools import compress
from typing import Any

import numpy as np

from fempar.assembly.capacity import Capacity
from fempar.assembly.flows import Advection, Crossing, Flow, Motion, Transport
from fempar.assembly.kirchhoff import OwnDiffusion
from fempar.assembly.nodal import facet_dofs, fixed_dofs
from fempar.assembly.passage import Material, Passage
from fempar.assembly.points import PointSupport
from fempar.assembly.seam_support import SeamSupport
from fempar.assembly.state import Reading
from fempar.assembly.support import NodeSupport, Support
from fempar.assembly.terms import Diffusion, Reaction, Supply, Term
from fempar.assembly.upwinding import EdgeUpwinding, StreamlineUpwinding
from fempar.equation.coefficients import Allowed, Coefficient, derived
from fempar.equation.conditions import OWN_FIELD_NAME
from fempar.equation.functions import unknown_parameter
from fempar.equation.pieces import Equation, Joint, Kind, Piece, PointPiece
from fempar.meshes.topology import outer_facets
from fempar.spaces.seams import nodes_of_faces
from fempar.spaces.space import Space

_TERMS: dict[Kind, type[Term]] = {
    Kind.CAPACITY: Capacity,
    Kind.DIFFUSION: Diffusion,
    Kind.ADVECTION: Advection,
    Kind.TRANSPORT: Transport,
    Kind.REACTION: Reaction,
    Kind.SUPPLY: Supply,
}
_PURE_FLOW = " For a flow without diffusion, pass upwind=True."


def bind_terms(space: Space, equations: Mapping[str, Equation], with_books: bool) -> list[Term]:
    """Return the terms of all fields. Those on the same cells or facets share their quadrature."""
    binder = _Binder(space, list(equations))
    terms = [
        term for field, equation in enumerate(equations.values()) for term in binder.bind(field, equation)
    ]
    return [term for term in terms if with_books or not term.only_counts]


def crossing_terms(
    space: Space, equations: Mapping[str, Equation], field: int, terms: Sequence[Term], facets: np.ndarray
) -> list[Term]:
    """Return terms that count what a field's motion carries through inner facets, into their first cells."""
    binder, found = _Binder(space, list(equations)), []
    capacities = [
        t for t in terms if isinstance(t, Capacity) and t.field == field and not t.coefficient.is_zero
    ]
    for piece in list(equations.values())[field].of_kind(Kind.MOTION):
        if not (piece.on_facets or piece.coefficient.is_zero):
            own = facets[np.isin(space.mesh.f2t[0, facets], piece.indices)]
            found += list(binder.motions(replace(piece, indices=own, on_facets=True), field, capacities))
    return found


def is_refinable(kind: type[Term], coefficient: Coefficient) -> bool:
    """Tell whether denser quadrature can do justice to small features in x of a coefficient."""
    pointwise = kind in (Reaction, Supply)
    return "x" in coefficient.names and (pointwise or (kind, coefficient.names) == (Capacity, {"x"}))


class _Binder:
    """Makes the terms of fields with these names."""

    def __init__(self, space: Space, names: list[str]) -> None:
        self._space, self._names, self._is_periodic = space, names, False
        self._supports: dict[tuple[Any, ...], Support] = {}

    def bind(self, field: int, equation: Equation) -> list[Term]:
        self._is_periodic = any(joint.is_periodic for joint in equation.joints)
        must_conduct = len(self._names) == 1 and not (equation.upwind or equation.of_kind(Kind.TRANSPORT))
        hint = _PURE_FLOW if equation.of_kind(Kind.ADVECTION, Kind.MOTION) else ""
        terms = []
        for piece in (piece for piece in equation.of_kind(*_TERMS) if len(piece.indices)):
            if piece.kind is Kind.DIFFUSION and must_conduct and not piece.coefficient.fields:
                positive = replace(piece.coefficient, allowed=Allowed.POSITIVE, hint=hint)
                piece = replace(piece, coefficient=positive)
            elif piece.coefficient.is_zero and piece.kind is not Kind.CAPACITY:
                continue
            terms.append(self._term(_TERMS[piece.kind], piece, field, equation.lumped))
        capacities = [term for term in terms if isinstance(term, Capacity) and not term.coefficient.is_zero]
        for piece in equation.of_kind(Kind.MOTION):
            is_idle = piece.coefficient.is_zero or not len(piece.indices)
            terms += [] if is_idle else self.motions(piece, field, capacities)
        joints = [joint for joint in equation.joints if not joint.shares_nodes]
        passages = [term for joint in joints for term in self._passages(joint, field, terms, equation)]
        return (self._upwinded(terms, equation) if equation.upwind else terms) + passages

    def _passages(self, joint: Joint, field: int, terms: list[Term], equation: Equation) -> Iterator[Term]:
        """Yield a term for each pair of materials that meet in a joint."""
        moving = [term for term in terms if isinstance(term, Diffusion | Flow) and not term.support.on_facets]
        held = np.concatenate([[-1], *(piece.dofs for piece in equation.held)])
        sides = [
            [
                *(np.isin(faces.cells, term.support.indices) for term in moving),
                np.isin(self._space.cell_dofs[nodes_of_faces(self._space, faces), faces.cells], held).all(
                    axis=0
                ),
            ]
            for faces in (joint.common.a, joint.common.b)
        ]
        mixes, kinds = np.unique(np.reshape(sides, (-1, len(joint.common))), axis=1, return_inverse=True)
        for kind, mix in enumerate(mixes.T):
            support = SeamSupport(
                self._space, replace(joint, common=joint.common[kinds.ravel() == kind]), equation.lumped
            )
            materials = [Material.of(list(compress(moving, marks)), marks[-1]) for marks in np.split(mix, 2)]

            def term(value: Coefficient, support: Support = support) -> Term:
                piece = Piece(Kind.REACTION, value, support.indices, on_facets=True)
                return Term(value, field, self._reading(piece, field), support)

            yield Passage(
                term(joint.conductance) if joint.conductance else None, term(joint.ratio), materials, support
            )

    def _upwinded(self, terms: list[Term], equation: Equation) -> list[Term]:
        """Add upwinding to each set of cells with the same terms. The lumped kind replaces the flows."""
        space = self._space
        flows = [term for term in terms if isinstance(term, Flow) and term.carries_itself]
        if not flows:
            return terms
        sources = [*flows, *(term for term in terms if isinstance(term, Diffusion))]
        covered = np.zeros((len(sources), space.mesh.nelements), dtype=bool)
        for row, term in zip(covered, sources, strict=True):
            row[term.support.indices] = True
        mixes, kinds = np.unique(covered, axis=1, return_inverse=True)
        added: list[Term] = []
        for kind, mix in enumerate(mixes.T):
            present = list(compress(sources, mix))
            if own := [term for term in present if isinstance(term, Flow)]:
                diffusion = next((term for term in present if isinstance(term, Diffusion)), None)
                cells = np.flatnonzero(kinds.ravel() == kind)
                added.append(
                    EdgeUpwinding(own, diffusion, self._support(cells))
                    if equation.lumped
                    else StreamlineUpwinding(
                        own, diffusion, NodeSupport(space, cells), self._rim(own, equation, cells)
                    )
                )
        return [term for term in terms if not (equation.lumped and term in flows)] + added

    def _rim(self, flows: list[Flow], equation: Equation, cells: np.ndarray) -> np.ndarray:
        """Return where a layer can form: at fixed values, at other materials, and at a transport's walls."""
        if self._space.degree > 2:  # whose gradients cannot be extended from further in, and stay stable
            return np.zeros(0, dtype=int)
        rim = [
            np.unique(np.delete(self._space.cell_dofs, cells, axis=1)),
            *(dofs for _, dofs in fixed_dofs(self._space, equation)),
        ]
        if any(flow.is_flux for flow in flows):
            walls = np.setdiff1d(outer_facets(self._space.mesh), equation.covered)
            rim.append(facet_dofs(self._space, walls))
        return np.concatenate(rim)

    def _term(self, kind: type[Term], piece: Piece, field: int, lumped: bool) -> Term:
        reading = self._reading(piece, field)
        if isinstance(piece, PointPiece):
            return kind(
                piece.coefficient,
                field,
                reading,
                PointSupport(self._space, piece.at, piece.locator, self._is_periodic),
            )
        if kind is Diffusion and reading.fields == {field} and not reading.gradients:
            kind = OwnDiffusion
        # Terms whose rule may be made denser share it only with each other.
        group = kind is Capacity if is_refinable(kind, piece.coefficient) else None
        support = self._support(
            piece.indices, piece, lumped and not (kind.has_gradient or reading.gradients), group
        )
        support.carries_u |= kind is not Supply or bool(reading.fields)
        return kind(piece.coefficient, field, reading, support)

    def motions(self, piece: Piece, field: int, capacities: list[Capacity]) -> Iterator[Term]:
        """Yield a term for each material that moves."""
        reading = self._reading(piece, field)
        cells = self._space.mesh.f2t[0, piece.indices] if piece.on_facets else piece.indices
        for capacity in capacities:
            if not len(members := piece.indices[np.isin(cells, capacity.support.indices)]):
                continue
            support, velocity = self._support(members, piece), piece.coefficient
            if capacity.is_nonlinear:
                capacity.is_carried = True
                yield Motion(velocity, field, reading, support, capacity)
            else:
                product = derived(velocity.label, np.multiply, velocity, capacity.coefficient)
                yield (Crossing if piece.on_facets else Advection)(product, field, reading, support)

    def _support(
        self, members: np.ndarray, piece: Piece | None = None, lumped: bool = False, group: bool | None = None
    ) -> Support:
        on_facets, share, across = (
            (piece.on_facets, piece.share, piece.across) if piece else (False, None, ())
        )
        key = on_facets, share, across, lumped, group, members.astype(np.int32).tobytes()
        if key not in self._supports:
            self._supports[key] = Support(self._space, members, on_facets, lumped, share)
            self._supports[key].across = across
        return self._supports[key]

    def _reading(self, piece: Piece, field: int) -> Reading:
        names = self._names
        values = {"u": field, OWN_FIELD_NAME: field} | {name: index for index, name in enumerate(names)}
        gradients = {f"grad_{name}": index for name, index in values.items() if f"grad_{name}" not in values}
        if piece.on_facets or piece.kind in (Kind.CAPACITY, Kind.MOTION):
            gradients = {}
        for leaf in piece.coefficient.leaves():
            if unknown := leaf.fields - {*values, *gradients}:
                of_gradients = [f"grad_{name}" for name in names if gradients]
                raise unknown_parameter(leaf.label, min(unknown), ("x", "t", *names, *of_gradients))
        used = sorted(piece.coefficient.fields)
        reading = Reading(
            *({name: known[name] for name in used if name in known} for known in (values, gradients))
        )
        if piece.kind is Kind.CAPACITY and reading.fields - {field}:
            raise ValueError(
                f"The capacity of {names[field]} depends on another field, so it has no enthalpy to "
                f"conserve. It may depend on x, t and {names[field]}."
            )
        return reading
