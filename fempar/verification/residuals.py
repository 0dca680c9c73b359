"""What a chosen solution leaves over in the equation and in the boundary conditions."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np
import sympy

from fempar.equation.coefficients import Shape, coefficient
from fempar.equation.conditions import OWN_FIELD_NAME
from fempar.equation.pieces import Kind, Piece
from fempar.verification.formulas import (
    COORDINATES,
    SYMBOLS,
    compiled,
    derivative,
    expression,
    expressions,
    is_formula,
    substituted,
    with_parameters,
    working_on,
)
from fempar.verification.tracing import traced

_RADIAL_POWER = {None: 0, "cylindrical": 1, "spherical": 2}
_JUMPING = (sympy.Piecewise, sympy.Heaviside, sympy.sign, sympy.floor, sympy.ceiling, sympy.Mod)
_FLUX = "the flux of this solution and conductivity"

Normals = Callable[[np.ndarray], np.ndarray]


def as_coefficient(label: str, given: Any, dim: int) -> Any:
    """Turn the formulas in a coefficient into what a `Problem` takes."""
    if isinstance(given, Mapping):
        return {region: as_coefficient(f"{label}[{region!r}]", one, dim) for region, one in given.items()}
    if not is_formula(given):
        return given
    formula, names = compiled(label, expressions(label, given, "xyz"[:dim] + "tu"), dim)
    return with_parameters(formula, names) if names else formula({})


class ChosenSolution:
    """A formula for u, with its derivatives."""

    def __init__(self, given: Any, dim: int, symmetry: str | None) -> None:
        self.dim, self.radial_power = dim, _RADIAL_POWER[symmetry]
        self.u = expression("solution", given, "xyz"[:dim] + "t")
        self.gradient = [derivative("solution", self.u, axis) for axis in COORDINATES[:dim]]
        curvature = [
            derivative("solution", slope, axis)
            for slope, axis in zip(self.gradient, COORDINATES, strict=False)
        ]
        _check_smooth("solution", [self.u], curvature, set(SYMBOLS.values()))
        self._values, names = compiled("solution", self.u, dim)
        self.names = names | {"x"}

    def exact(self, x: Any, t: float = 0.0) -> np.ndarray:
        """Evaluate it at points (dim, ...), or at a flat list of them in 1D."""
        x = np.asarray(x, dtype=float)
        x = x[None] if self.dim == 1 and x.ndim < 2 else x
        return self._values({"x": x, "t": t}) + np.zeros(x.shape[1:])

    def function(self, names: Any) -> Callable[..., np.ndarray]:
        """Return `exact` with these parameters."""
        return with_parameters(lambda variables: self.exact(**variables), names)

    def state(self, variables: Mapping[str, Any]) -> dict[str, Any]:
        """Return the variables that a coefficient sees along this solution."""
        x, t = variables["x"], variables.get("t", 0.0)
        u = self.exact(x, t)
        return {"x": x, "t": t, "u": u, OWN_FIELD_NAME: u}


class Material:
    """The equation's coefficients in one region, along a chosen solution."""

    def __init__(self, solution: ChosenSolution, given: Mapping[str, Any]) -> None:
        self._solution, dim = solution, solution.dim
        shapes = {"conductivity": Shape.NUMBER_OR_MATRIX, "velocity": Shape.VECTOR}
        self._coefficients = {
            name: coefficient(
                name,
                as_coefficient(name, value, dim),
                dim,
                shapes.get(name, Shape.NUMBER),
                only=("x", "t", "u"),
            )
            for name, value in given.items()
        }
        self.flux = self._flux(given["conductivity"])
        divergence = sum(
            derivative(_FLUX, part, axis) for part, axis in zip(self.flux, COORDINATES, strict=False)
        )
        divergence += solution.radial_power * self.flux[0] / COORDINATES[0]
        rate = derivative("solution", solution.u, SYMBOLS["t"])
        self._derivatives, _ = compiled(_FLUX, [rate, divergence, *solution.gradient], dim)

    def source(self) -> Callable[..., np.ndarray]:
        """Return the user's source plus c ∂u/∂t - ∇·(k ∇u) + b·∇u + q u - f along the solution."""
        own = self._coefficients["source"]

        def formula(variables: Mapping[str, Any]) -> np.ndarray:
            state = self._solution.state(variables)
            count = len(state["u"])
            at = {
                name: one(state, count) for name, one in self._coefficients.items() if name != "conductivity"
            }
            derivatives = self._derivatives(state).reshape(2 + self._solution.dim, -1)
            needed = at["capacity"] * derivatives[0] - derivatives[1] + at["reaction"] * state["u"]
            needed = needed + (at["velocity"] * derivatives[2:]).sum(axis=0)
            return needed + (own.unchecked(variables, count) - at["source"]) if own.fields else needed

        timed = {"t" for one in self._coefficients.values() if "t" in one.names}
        return with_parameters(formula, self._solution.names | timed | own.fields)

    def _flux(self, given: Any) -> np.ndarray:
        """Return k ∇u as formulas in x and t."""
        solution, dim = self._solution, self._solution.dim
        if is_formula(given):
            k = expressions("conductivity", given, "xyz"[:dim] + "tu")
        else:
            k = traced(self._coefficients["conductivity"])
        if k.size != 1 and k.shape != (dim, dim):
            raise ValueError(
                f"conductivity must be a number or a ({dim}, {dim}) matrix, not of shape {k.shape}."
            )
        _check_smooth("conductivity", list(k.flat), [], {*COORDINATES, SYMBOLS["u"]})
        k = np.eye(dim, dtype=int) * k.reshape(1) if k.size == 1 else k
        copies = [solution.u] * sum(entry.count(SYMBOLS["u"]) for entry in k.flat)
        with working_on(_FLUX, [*k.flat, *solution.gradient, *copies]):
            flux = k @ np.array(solution.gradient)
            return np.array([substituted(part, SYMBOLS["u"], solution.u) for part in flux])


def missing_inflow(
    solution: ChosenSolution, flux: np.ndarray, normals: Normals, pieces: Sequence[Piece] = ()
) -> Callable[..., np.ndarray]:
    """Return flux·n, less the inflow that a boundary's own `pieces` give along the solution."""
    vector, names = compiled(_FLUX, flux, solution.dim)

    def formula(variables: Mapping[str, Any]) -> np.ndarray:
        state = solution.state(variables)
        inflow = (vector(state).reshape(solution.dim, -1) * normals(state["x"])).sum(axis=0)
        for piece in pieces:
            values = piece.coefficient(state, len(inflow))
            inflow = inflow + (values * state["u"] if piece.kind is Kind.REACTION else -values)
        return inflow

    timed = {"t" for piece in pieces if "t" in piece.coefficient.names}
    return with_parameters(formula, solution.names | names | timed)


def _check_smooth(label: str, values: list[Any], derivatives: list[Any], variables: set[Any]) -> None:
    """Refuse jumps and kinks, whose derivatives hold a concentrated source that no function can give."""
    jumps = any(part.free_symbols & variables for value in values for part in value.atoms(*_JUMPING))
    if jumps or any(part.has(sympy.DiracDelta, sympy.Derivative) for part in derivatives):
        raise ValueError(
            f"{label} has a jump or a kink, so the source that it needs is not a function. Choose a smooth "
            "solution, and give a conductivity that jumps as a dict by region."
        )
