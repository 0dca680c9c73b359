"""Boundary conditions. Each of their values may be any coefficient, and n is the outward normal."""

from abc import ABC, abstractmethod
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field, fields, replace
from numbers import Real
from typing import Any

import numpy as np

from fempar.equation.coefficients import Allowed, Coefficient, coefficient, derived
from fempar.equation.pieces import Kind, Piece
from fempar.equation.places import boundary_facets, by_region, facet_midpoints
from fempar.equation.table import Table
from fempar.spaces.coverage import Coverage
from fempar.spaces.space import Space

STEFAN_BOLTZMANN = 5.670374419e-8
_SLIVERS = 1e-3  # of a boundary: what the unlike facets of a curved contact may leave of it


@dataclass(frozen=True)
class _Site:
    """The facets that a condition applies to."""

    label: str
    space: Space
    facets: np.ndarray

    def parse(self, name: str, given: Any, **limits: Any) -> Coefficient:
        return coefficient(f"{name} on {self.label}", given, self.space.mesh.dim(), **limits)

    def piece(self, kind: Kind, value: Coefficient, where: np.ndarray | slice = slice(None)) -> Piece:
        return Piece(kind, value, self.facets[where], on_facets=True)


class Condition(ABC):
    """A boundary condition turns itself into pieces of the equation."""

    @abstractmethod
    def _pieces(self, site: _Site) -> list[Piece]:
        """Return the pieces, for values that are not dicts by region."""


@dataclass(frozen=True)
class Dirichlet(Condition):
    """A given value: u = value, which may depend on x and t."""

    value: Any

    def _pieces(self, site: _Site) -> list[Piece]:
        return [site.piece(Kind.FIXED, site.parse("Dirichlet value", self.value, only=("x", "t")))]


@dataclass(frozen=True)
class Flux(Condition):
    """A given heat flux, positive into the body: k ∂u/∂n = inflow."""

    inflow: Any

    def _pieces(self, site: _Site) -> list[Piece]:
        return [site.piece(Kind.SUPPLY, site.parse("Flux inflow", self.inflow))]


@dataclass(frozen=True)
class Convection(Condition):
    """Newton's law of cooling: k ∂u/∂n = h (ambient - u)."""

    h: Any
    ambient: Any

    def _pieces(self, site: _Site) -> list[Piece]:
        h = site.parse("Convection h", self.h, allowed=Allowed.NOT_NEGATIVE)
        gain = derived(h.label, np.multiply, h, site.parse("Convection ambient", self.ambient))
        return [site.piece(Kind.REACTION, h), site.piece(Kind.SUPPLY, gain)]


@dataclass(frozen=True)
class Radiation(Condition):
    """The law of Stefan and Boltzmann, in SI units: k ∂u/∂n = emissivity · σ (T_ambient⁴ - T⁴).

    T = u - absolute_zero. For temperatures in °C, pass `absolute_zero=-273.15`.
    """

    emissivity: Any
    ambient: Any
    absolute_zero: float = field(default=0.0, kw_only=True)

    def __post_init__(self) -> None:
        if not isinstance(self.absolute_zero, Real) or not np.isfinite(self.absolute_zero):
            raise TypeError(
                f"Radiation: absolute_zero must be a number such as -273.15, not {self.absolute_zero!r}."
            )
        coldest = self.ambient.values.min() if isinstance(self.ambient, Table) else self.ambient
        if isinstance(coldest, Real) and coldest < self.absolute_zero:
            raise ValueError(f"Radiation: ambient is {coldest:g}. {self._complaint}")

    @property
    def _complaint(self) -> str:
        return (
            f"Radiation needs temperatures above absolute zero, which is {self.absolute_zero:g} here. "
            "Use kelvin, or pass absolute_zero=-273.15 for °C."
        )

    def _pieces(self, site: _Site) -> list[Piece]:
        def inflow(emissivity: np.ndarray, ambient: np.ndarray, u: np.ndarray) -> np.ndarray:
            outside, surface = ambient - self.absolute_zero, u - self.absolute_zero
            # Factored, so that a small difference of large powers keeps its digits.
            net = (ambient - u) * (outside + surface) * (outside**2 + surface**2)
            return np.where(np.minimum(outside, surface) >= 0, STEFAN_BOLTZMANN * emissivity * net, np.nan)

        emissivity = site.parse("Radiation emissivity", self.emissivity, allowed=Allowed.FRACTION)
        parts = (emissivity, site.parse("Radiation ambient", self.ambient), OWN_FIELD)
        return [
            site.piece(
                Kind.SUPPLY, derived(f"Radiation on {site.label}", inflow, *parts, complaint=self._complaint)
            )
        ]


@dataclass(frozen=True)
class Robin(Condition):
    """The general linear condition α u + β k ∂u/∂n = γ. It is a Dirichlet condition where β = 0."""

    alpha: Any
    beta: Any
    gamma: Any

    def _pieces(self, site: _Site) -> list[Piece]:
        alpha, beta, gamma = (
            site.parse(f"Robin {name}", getattr(self, name)) for name in ("alpha", "beta", "gamma")
        )
        fixed = np.zeros(len(site.facets), dtype=bool)
        if beta.names <= {"x"} and len(fixed):
            fixed |= beta({"x": facet_midpoints(site.space.mesh, site.facets)}, len(fixed)) == 0
        pieces = []
        if site.space.team.any(fixed):
            if alpha.is_zero or alpha.fields or gamma.fields:
                raise ValueError(
                    f"Robin on {site.label}: where beta is 0, alpha must not be, and u must not appear."
                )
            pieces.append(site.piece(Kind.FIXED, _quotient(gamma, alpha), fixed))
        if site.space.team.any(~fixed):
            pieces.append(site.piece(Kind.REACTION, _quotient(alpha, beta), ~fixed))
            pieces.append(site.piece(Kind.SUPPLY, _quotient(gamma, beta), ~fixed))
        return pieces


# The field that a condition belongs to, whatever a coupled problem calls it.
OWN_FIELD_NAME = "the surface temperature"
OWN_FIELD = Coefficient("u", lambda variables: variables[OWN_FIELD_NAME], frozenset([OWN_FIELD_NAME]))


def _quotient(numerator: Coefficient, denominator: Coefficient) -> Coefficient:
    complaint = "It divides the condition, so it must not be 0 there."
    reciprocal = derived(denominator.label, np.reciprocal, denominator, complaint=complaint)
    return derived(numerator.label, np.multiply, numerator, reciprocal)


def boundary_pieces(space: Space, boundary: Any, coverage: Coverage | None = None) -> list[Piece]:
    """Check the `boundary` argument of a problem, and return its pieces. Joints may have a `coverage`."""
    if boundary is None:
        return []
    if not isinstance(boundary, Mapping):
        raise TypeError(
            f'boundary must be a dict from names to conditions, such as {{"left": fempar.Dirichlet(0)}}, '
            f"not {boundary!r:.60}."
        )
    pieces: list[Piece] = []
    fixed_by: list[tuple[str, Condition, np.ndarray]] = []
    for place, given in boundary.items():
        label = "the boundary chosen by a function" if callable(place) else f"boundary {place!r}"
        site = _Site(label, space, boundary_facets(space.mesh, place))
        conditions = list(given) if isinstance(given, list | tuple) else [given]
        for condition in conditions:
            new = list(_expand(_checked(label, condition), site))
            if coverage is not None and len(site.facets):
                is_fixed = any(piece.kind is Kind.FIXED for piece in new)
                if coverage.exposed_share(site.facets) < _SLIVERS or (
                    is_fixed and np.isin(site.facets, coverage.mostly).all()
                ):
                    _check_idle(label, condition)
            for piece in (piece for piece in new if piece.kind is Kind.FIXED):
                if len(conditions) > 1:
                    raise ValueError(
                        f"On {label}, a Dirichlet condition leaves no room for others. Give it alone; "
                        "a list may hold Flux, Convection, Radiation and Robin."
                    )
                for other_label, other, facets in fixed_by:
                    if other != condition and np.intersect1d(facets, piece.indices).size:
                        raise ValueError(
                            f"{other_label} and {label} fix different values on the same facets. Keep one."
                        )
                fixed_by.append((label, condition, piece.indices))
            pieces += [replace(piece, chosen=site.facets) for piece in new] if callable(place) else new
    return pieces


def _checked(label: str, condition: Any) -> Condition:
    if isinstance(condition, Condition):
        return condition
    value = repr(condition) if isinstance(condition, Real) else "..."
    raise TypeError(
        f"{label} needs a condition, not {condition!r:.60}. Write fempar.Dirichlet({value}) for a fixed "
        f"value or fempar.Flux({value}) for a heat flux; Convection, Radiation and Robin are the others."
    )


def _check_idle(label: str, condition: Condition) -> None:
    """Refuse a condition without exposed facets, unless it only tells how they would lose heat to the air."""
    is_nothing = isinstance(condition, Flux) and isinstance(condition.inflow, Real) and not condition.inflow
    if not (is_nothing or isinstance(condition, Convection | Radiation)):
        raise ValueError(
            f"All of {label} is in contact or periodic, so its {type(condition).__name__} condition has "
            "nothing exposed to act on. Leave it out; give heat as a source, or hold values with fixed."
        )


def _expand(condition: Any, site: _Site) -> Iterator[Piece]:
    """Split a condition whose values are dicts by region, by the cell beside each facet."""
    values = {item.name: getattr(condition, item.name) for item in fields(condition)}
    name = next((name for name, value in values.items() if isinstance(value, Mapping)), None)
    if name is None:
        yield from condition._pieces(site)
        return
    cells = site.space.mesh.f2t[0, site.facets]
    for _, value, mask in by_region(site.space, f"{name} on {site.label}", values[name], cells):
        yield from _expand(
            type(condition)(**{**values, name: value}), _Site(site.label, site.space, site.facets[mask])
        )
