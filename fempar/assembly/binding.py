"""From described pieces to terms that know their fields and their quadrature."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from fempar.assembly.capacity import Capacity
from fempar.assembly.kirchhoff import OwnDiffusion
from fempar.assembly.support import Support
from fempar.assembly.terms import Advection, Diffusion, Reaction, Supply, Term
from fempar.equation.coefficients import Allowed
from fempar.equation.conditions import OWN_FIELD_NAME
from fempar.equation.functions import unknown_parameter
from fempar.equation.pieces import Equation, Kind, Piece
from fempar.spaces.space import Space

_TERMS: dict[Kind, type[Term]] = {
    Kind.CAPACITY: Capacity,
    Kind.DIFFUSION: Diffusion,
    Kind.ADVECTION: Advection,
    Kind.REACTION: Reaction,
    Kind.SUPPLY: Supply,
}


def bind_terms(space: Space, equations: Mapping[str, Equation]) -> list[Term]:
    """Return the terms of all fields. Those on the same cells or facets share their quadrature."""
    names = list(equations)
    supports: dict[tuple[Any, ...], Support] = {}
    terms = []
    for field, equation in enumerate(equations.values()):
        for piece in equation.of_kind(*_TERMS):
            if piece.kind is Kind.DIFFUSION and len(names) == 1 and not piece.coefficient.fields:
                piece = _strictly_positive(piece)
            elif piece.coefficient.is_zero:
                continue
            kind = _TERMS[piece.kind]
            indices = _field_indices(piece, names, field)
            if kind is Diffusion and set(indices.values()) == {field}:
                kind = OwnDiffusion
            lumped = equation.lumped and not kind.has_gradient
            # Terms whose rule may be made denser share it only with each other.
            group = kind is Capacity if is_refinable(piece) else None
            key = piece.on_facets, lumped, group, piece.indices.astype(np.int32).tobytes()
            if key not in supports:
                supports[key] = Support(space, piece.indices, piece.on_facets, lumped)
            supports[key].carries_u |= kind is not Supply or bool(indices)
            terms.append(kind(piece, field, indices, supports[key]))
    return terms


def _strictly_positive(piece: Piece) -> Piece:
    return replace(piece, coefficient=replace(piece.coefficient, allowed=Allowed.POSITIVE))


def is_refinable(piece: Piece) -> bool:
    """Tell whether denser quadrature can do justice to small features in x of a piece's coefficient."""
    pointwise = piece.kind in (Kind.REACTION, Kind.SUPPLY)
    return "x" in piece.coefficient.names and (
        pointwise or (piece.kind, piece.coefficient.names) == (Kind.CAPACITY, {"x"})
    )


def _field_indices(piece: Piece, names: list[str], field: int) -> dict[str, int]:
    known = {"u": field, OWN_FIELD_NAME: field} | {name: index for index, name in enumerate(names)}
    for leaf in piece.coefficient.leaves():
        if unknown := leaf.fields - set(known):
            raise unknown_parameter(leaf.label, min(unknown), ("x", "t", *names))
    indices = {name: known[name] for name in piece.coefficient.fields}
    if piece.kind is Kind.CAPACITY and set(indices.values()) - {field}:
        raise ValueError(
            f"The capacity of {names[field]} depends on another field, so it has no enthalpy to conserve. "
            f"It may depend on x, t and {names[field]}."
        )
    return indices
