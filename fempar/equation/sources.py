"""The `source` of a problem: coefficients and point sources, which add."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from fempar.equation.coefficients import Coefficient, Shape, coefficient, derived
from fempar.equation.pieces import Kind, Piece, PointPiece, cell_pieces
from fempar.spaces.location import Locator
from fempar.spaces.space import Space


@dataclass(frozen=True, eq=False)
class PointSource:
    """Heat that is given at one point. It goes in a problem's `source`, alone or in a list.

    Parameters
    ----------
    at
        The coordinates, or a function of `t` that gives them; or each may be a `Table` or a function of `t`.
        A source that moves gives nothing while it is outside the body.
    power
        The heat per unit of time: a number, a `Table` or a function of `t`. With a symmetry it is that of
        the whole ring or shell; on a plane mesh, that of a line for each unit of its length.
    """

    at: Any
    power: Any


def source_pieces(space: Space, given: Any) -> list[Piece]:
    """Check the `source` argument of a problem, and return its pieces."""
    return _pieces(space, Locator(space), given, "source")


def _pieces(space: Space, locator: Locator, given: Any, label: str) -> list[Piece]:
    if isinstance(given, PointSource):
        return [_point_piece(space, locator, given, label)]
    if isinstance(given, list | tuple):
        return [
            piece for i, one in enumerate(given) for piece in _pieces(space, locator, one, f"{label}[{i}]")
        ]
    if isinstance(given, Mapping) and any(isinstance(one, PointSource | list) for one in given.values()):
        raise TypeError(
            f"{label} has a PointSource or a list within a dict by region. Put the dict in the list instead, "
            'as in source=[{"core": 5, "shell": 0}, PointSource(at, power)].'
        )
    return cell_pieces(space, Kind.SUPPLY, label, given)


def _point_piece(space: Space, locator: Locator, source: PointSource, label: str) -> PointPiece:
    label, dim = f"the PointSource in {label}", space.mesh.dim()
    at = _position(f"The position of {label}", source.at, dim)
    power = coefficient(f"The power of {label}", source.power, dim, only=("t",))
    if any(leaf.function or leaf.table for leaf in at.leaves()):
        # As a part of the coefficient, the path is watched as any other function is.
        names = at.names | power.names
        power = Coefficient(label, lambda variables: variables["parts"][0], names, parts=(power, at))
    if not at.names:
        x = at({}, 1)
        if space.team.everywhere(locator.locate(x)[0][0] < 0):
            raise ValueError(f"{at.label} is not in the body. {locator.outside(x[:, 0], space.team)}")
    return PointPiece(Kind.SUPPLY, power, np.arange(space.mesh.nelements), at=at, locator=locator)


def _position(label: str, given: Any, dim: int) -> Coefficient:
    if isinstance(given, list | tuple) and len(given) == dim and any(map(callable, given)):
        parts = [coefficient(label, one, dim, only=("t",)) for one in given]
        return replace(derived(label, lambda *x: np.array(x), *parts), dim=dim, shape=Shape.VECTOR)
    if not callable(given) and np.size(np.asarray(given, dtype=object)) != dim:
        raise ValueError(
            f"{label} must be one point with {dim} coordinates, not {given!r:.60}. For several points, give "
            "source a list of PointSources."
        )
    return coefficient(label, given, dim, Shape.VECTOR, only=("t",))
