"""The chosen solutions, and what a coefficient sees of them."""

from collections.abc import Callable, Collection, Iterable, Mapping
from functools import cached_property
from typing import Any

import numpy as np
import sympy

from fempar.equation.conditions import OWN_FIELD_NAME
from fempar.equation.functions import Formula
from fempar.verification.formulas import COORDINATES, compiled, derivative, expression, with_parameters
from fempar.verification.variables import Scope, parameters, scope_of, symbol

_JUMPING = (sympy.Piecewise, sympy.Heaviside, sympy.sign, sympy.floor, sympy.ceiling, sympy.Mod)


class ChosenSolution:
    """A formula for one of these fields, with its derivatives."""

    def __init__(self, label: str, given: Any, dim: int, fields: Collection[str]) -> None:
        self.label, self.dim, self.scope = label, dim, scope_of(dim)
        # A field's name must not mean the field in a coefficient and Euler's number here.
        hidden = [name for name in ("e", "E") if name in fields]
        self.u = expression(label, given, [*self.scope, *hidden])
        if used := [name for name in hidden if self.u.has(symbol(name))]:
            raise ValueError(
                f"{label} uses {used[0]!r}, which is a field here. Write the constant as exp(1)."
            )
        self.gradient = [derivative(label, self.u, axis) for axis in COORDINATES[:dim]]
        curvature = [
            derivative(label, slope, axis) for slope, axis in zip(self.gradient, COORDINATES, strict=False)
        ]
        check_smooth(label, [self.u], curvature, self.scope)
        self._values, names = compiled(label, self.u, self.scope)
        self.names = names | {"x"}

    def exact(self, x: Any, t: float = 0.0) -> np.ndarray:
        """Evaluate it at points (dim, ...), or at a flat list of them in 1D."""
        x = np.asarray(x, dtype=float)
        x = x[None] if self.dim == 1 and x.ndim < 2 else x
        return self._values({"x": x, "t": t}) + np.zeros(x.shape[1:])

    def slope(self, x: np.ndarray, t: float) -> np.ndarray:
        """Evaluate the gradient at points (dim, n)."""
        return self._slopes({"x": x, "t": t}).reshape(self.dim, -1) + np.zeros(np.shape(x))

    def function(self, names: Iterable[str]) -> Callable[..., np.ndarray]:
        """Return `exact` with these parameters."""
        return with_parameters(lambda variables: self.exact(**variables), names)

    @cached_property
    def _slopes(self) -> Formula:
        return compiled(self.label, self.gradient, self.scope)[0]


class Fields:
    """All solutions, by the names under which the coefficients of one field know them."""

    def __init__(self, solutions: Mapping[str, ChosenSolution], own: str) -> None:
        self.own = solutions[own]
        self._values = {"u": self.own, **solutions}
        self._gradients = {f"grad_{name}": one for name, one in self._values.items()}

    def scope(self, coefficient: str) -> Scope:
        """Return the variables that a coefficient may use."""
        return scope_of(self.own.dim, self._values, with_gradients=coefficient not in ("capacity", "motion"))

    def formulas(self) -> dict[sympy.Symbol, sympy.Expr]:
        """Return each field and each component of a gradient as a formula in x and t."""
        symbols = parameters(scope_of(self.own.dim, self._values, with_gradients=True))
        formulas = {symbol(name): one.u for name, one in self._values.items()}
        for name, one in self._gradients.items():
            formulas.update(zip(symbols[name], one.gradient, strict=True))
        return formulas

    def names(self, used: Collection[str]) -> frozenset[str]:
        """Return x, and t if the own field or any of these parameters varies in time."""
        involved = [one for name, one in (self._values | self._gradients).items() if name in used]
        return self.own.names.union({"t"} & set(used), *(one.names for one in involved))

    def state(self, variables: Mapping[str, Any], used: Collection[str]) -> dict[str, Any]:
        """Return x, t, the own field and these parameters along the solutions."""
        x, t = variables["x"], variables.get("t", 0.0)
        state = {"x": x, "t": t, OWN_FIELD_NAME: self.own.exact(x, t)}
        for name, one in self._values.items():
            if name in used:
                state[name] = state[OWN_FIELD_NAME] if one is self.own else one.exact(x, t)
        return state | {name: one.slope(x, t) for name, one in self._gradients.items() if name in used}


def check_smooth(label: str, values: Iterable[Any], derivatives: list[Any], variables: Iterable[str]) -> None:
    """Refuse jumps and kinks, whose derivatives hold a concentrated source that no function can give."""
    symbols = set(map(symbol, variables))
    jumps = any(part.free_symbols & symbols for value in values for part in value.atoms(*_JUMPING))
    if jumps or any(part.has(sympy.DiracDelta, sympy.Derivative) for part in derivatives):
        raise ValueError(
            f"{label} has a jump or a kink, so the source that it needs is not a function. Choose a smooth "
            "solution, and give a coefficient that jumps as a dict by region."
        )
