"""What a chosen solution leaves over in the equation and in the boundary conditions."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np

from fempar.equation.coefficients import Coefficient, Shape, coefficient
from fempar.equation.conditions import OWN_FIELD_NAME
from fempar.equation.pieces import Kind, Piece
from fempar.verification.chosen import Fields, check_smooth
from fempar.verification.formulas import (
    COORDINATES,
    SYMBOLS,
    compiled,
    derivative,
    expressions,
    is_formula,
    substituted,
    with_parameters,
    working_on,
)
from fempar.verification.tracing import traced
from fempar.verification.variables import Scope, parameters

_RADIAL_POWER = {None: 0, "cylindrical": 1, "spherical": 2}
_SHAPES = {
    "conductivity": Shape.NUMBER_OR_MATRIX,
    **dict.fromkeys(("velocity", "transport", "motion"), Shape.VECTOR),
}
_FLUX = "the flux of this solution"

Normals = Callable[[np.ndarray], np.ndarray]


def as_coefficient(label: str, given: Any, scope: Scope) -> Any:
    """Turn the formulas in a coefficient into what a `Problem` takes."""
    if isinstance(given, Mapping):
        return {region: as_coefficient(f"{label}[{region!r}]", one, scope) for region, one in given.items()}
    if not is_formula(given):
        return given
    formula, names = compiled(label, expressions(label, given, scope), scope)
    return with_parameters(formula, names) if names else formula({})


class Material:
    """One field's coefficients in one region, along the chosen solutions. `flux` is k ∇u - Γ."""

    def __init__(self, seen: Fields, given: Mapping[str, Any], symmetry: str | None) -> None:
        self._seen, own = seen, seen.own
        given = {"transport": [0] * own.dim, **given}
        self._others = {name: self._parsed(name, value) for name, value in given.items()}
        timed = {"t" for one in self._others.values() if "t" in one.names}
        # Only these two are differentiated, so the others may be any Python code.
        self.flux = self._flux(
            *(self._formulas(given[name], self._others.pop(name)) for name in ("conductivity", "transport"))
        )
        divergence = sum(
            derivative(_FLUX, part, axis) for part, axis in zip(self.flux, COORDINATES, strict=False)
        )
        divergence += _RADIAL_POWER[symmetry] * self.flux[0] / COORDINATES[0]
        rate = derivative(own.label, own.u, SYMBOLS["t"])
        self._derivatives, names = compiled(_FLUX, [rate, divergence, *own.gradient], own.scope)
        self._used = names.union(timed, *(one.names for one in self._others.values()))

    def source(self) -> Callable[..., np.ndarray]:
        """Return the user's f plus c ∂u/∂t + ∇·(Γ - k ∇u) + (b + c v)·∇u + q u - f along the solution."""
        sources = {name: one for name, one in self._others.items() if name.startswith("source")}

        def formula(variables: Mapping[str, Any]) -> np.ndarray:
            state = self._seen.state(variables, self._used)
            u = state[OWN_FIELD_NAME]
            at = {name: one(state, len(u)) for name, one in self._others.items()}
            derivatives = self._derivatives(state).reshape(2 + self._seen.own.dim, -1)
            wind = at.get("velocity", 0) + at["capacity"] * at.get("motion", 0)
            needed = at["capacity"] * derivatives[0] - derivatives[1] + at.get("reaction", 0) * u
            needed = needed + (wind * derivatives[2:]).sum(axis=0)
            for name, one in sources.items():
                if one.fields:
                    needed = needed + (one.unchecked(variables, len(u)) - at[name])
            return needed

        names = self._seen.names(self._used).union(*(one.fields for one in sources.values()))
        return with_parameters(formula, names)

    def _parsed(self, name: str, given: Any) -> Coefficient:
        scope = self._seen.scope(name)
        value, shape = as_coefficient(name, given, scope), _SHAPES.get(name, Shape.NUMBER)
        return coefficient(name, value, self._seen.own.dim, shape, only=tuple(parameters(scope)))

    def _flux(self, k: np.ndarray, carried: np.ndarray) -> np.ndarray:
        """Return k ∇u - Γ as formulas in x and t."""
        own, dim = self._seen.own, self._seen.own.dim
        if k.size != 1 and k.shape != (dim, dim):
            raise ValueError(
                f"conductivity must be a number or a ({dim}, {dim}) matrix, not of shape {k.shape}."
            )
        if carried.size != dim:
            raise ValueError(f"transport must be a vector of {dim} components, not of shape {carried.shape}.")
        k = np.eye(dim, dtype=int) * k.reshape(1) if k.size == 1 else k
        entries, values = [*k.flat, *carried.flat], self._seen.formulas()
        copies = [value for name, value in values.items() for one in entries for _ in range(one.count(name))]
        with working_on(_FLUX, [*entries, *own.gradient, *copies]):
            flux = k @ np.array(own.gradient) - carried.ravel()
            return np.array([substituted(part, values) for part in flux])

    def _formulas(self, given: Any, parsed: Coefficient) -> np.ndarray:
        scope = self._seen.scope(parsed.label)
        entries = expressions(parsed.label, given, scope) if is_formula(given) else traced(parsed, scope)
        check_smooth(parsed.label, entries.flat, [], scope.keys() - {"t"})
        return entries


def missing_inflow(
    seen: Fields, flux: np.ndarray, normals: Normals, pieces: Sequence[Piece] = ()
) -> Callable[..., np.ndarray]:
    """Return flux·n, less the inflow that a boundary's own `pieces` give along the solution."""
    vector, names = compiled(_FLUX, flux, seen.own.scope)
    used = names.union(*(piece.coefficient.names for piece in pieces))

    def formula(variables: Mapping[str, Any]) -> np.ndarray:
        state = seen.state(variables, used)
        inflow = (vector(state).reshape(seen.own.dim, -1) * normals(state["x"])).sum(axis=0)
        for piece in pieces:
            values = piece.coefficient(state, len(inflow))
            inflow = inflow + (values * state[OWN_FIELD_NAME] if piece.kind is Kind.REACTION else -values)
        return inflow

    return with_parameters(formula, seen.names(used))
