"""The variables of formulas, and the parameters of a coefficient's function that they stand for."""

from collections.abc import Iterable, Mapping
from typing import NamedTuple

import sympy


class Slot(NamedTuple):
    """A parameter, or one component of it."""

    parameter: str
    axis: int | None = None


Scope = Mapping[str, Slot]


def symbol(name: str) -> sympy.Symbol:
    """Return the symbol of a variable."""
    return sympy.Symbol(name, real=True)


def scope_of(dim: int, fields: Iterable[str] = (), with_gradients: bool = False) -> Scope:
    """Return the coordinates, the time, these fields, and perhaps their derivatives such as u_x."""
    axes = list(enumerate("xyz"[:dim]))
    scope = {letter: Slot("x", axis) for axis, letter in axes} | {"t": Slot("t")}
    for name in fields:
        scope[name] = Slot(name)
        if with_gradients:
            scope |= {f"{name}_{letter}": Slot(f"grad_{name}", axis) for axis, letter in axes}
    return scope


def parameters(scope: Scope) -> dict[str, list[sympy.Symbol]]:
    """Return the symbols of each parameter's components."""
    symbols: dict[str, list[sympy.Symbol]] = {}
    for name, slot in scope.items():
        symbols.setdefault(slot.parameter, []).append(symbol(name))
    return symbols
