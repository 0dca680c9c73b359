"""The model problem of Práger, Taufer and Vitásek."""

from collections.abc import Sequence
from numbers import Real
from typing import Any

import numpy as np

from fempar.equation.coefficients import Allowed, coefficient
from fempar.equation.conditions import Robin
from fempar.meshes import interval as interval_mesh
from fempar.posing.problem import Problem
from timestepping.systems import StepFailure


def sturm_liouville(
    *,
    p: Any,
    q: Any = 0,
    f: Any = 0,
    g: Any,
    interval: tuple[float, float] = (0, 1),
    left: Sequence[Any] = (1, 0, 0),
    right: Sequence[Any] = (1, 0, 0),
    cells: int = 64,
    degree: int = 2,
) -> Problem:
    """Build u_t = (p u_x)_x - q u + f with u(x, 0) = g, (5.7) to (5.9) of Práger, Taufer and Vitásek.

    Parameters
    ----------
    p, q
        Numbers or functions of x, with p > 0 and q >= 0. They may depend on t too, as the paper's do not.
    f, g
        The source and the initial values.
    interval
        The ends a and b.
    left, right
        (α, β, γ) in α u - β p u_x = γ at a, and in α u + β p u_x = γ at b, with α >= 0, β >= 0 and
        α + β > 0. γ may be a function of t. The default is u = 0.
    cells, degree
        The elements.
    """
    if np.shape(interval) != (2,):
        raise ValueError(f"interval must be a pair (a, b), not {interval!r}.")
    mesh = interval_mesh(interval[0], interval[1], cells)
    x = np.linspace(interval[0], interval[1], 8 * int(cells) + 1)[None]
    return Problem(
        mesh,
        conductivity=_of_x("p", p, x, Allowed.POSITIVE),
        reaction=_of_x("q", q, x, Allowed.NOT_NEGATIVE),
        source=_of_x("f", f, None, Allowed.FINITE),
        initial=_of_x("g", g, None, Allowed.FINITE) if callable(g) else g,
        boundary={"left": _condition("left", left), "right": _condition("right", right)},
        degree=degree,
    )


def _of_x(name: str, given: Any, x: np.ndarray | None, allowed: Allowed) -> Any:
    """Check a coefficient, at the points x if any. Functions such as `np.sin` are functions of x here."""
    parsed = coefficient(name, given, 1, allowed=allowed, only=("x", "t"), only_x=True)
    if x is not None:
        try:
            parsed({"x": x, "t": 0.0}, x.shape[1])
        except StepFailure as failure:
            raise ValueError(f"{failure.cause}. It must be {allowed.value} on the whole interval.") from None
    return (lambda x: parsed.formula({"x": x})) if parsed.names == {"x"} else given


def _condition(end: str, given: Sequence[Any]) -> Robin:
    if not isinstance(given, Sequence | np.ndarray) or len(given) != 3:
        raise ValueError(
            f"{end} must be three values (alpha, beta, gamma), not {given!r}. (1, 0, 0) means u = 0."
        )
    alpha, beta, gamma = given
    if not (isinstance(alpha, Real) and isinstance(beta, Real)):
        raise TypeError(
            f"{end}: alpha and beta must be numbers. For more general conditions use fempar.Problem."
        )
    if not (float(alpha) >= 0 and float(beta) >= 0 and float(alpha) + float(beta) > 0):
        raise ValueError(
            f"{end} needs alpha >= 0, beta >= 0 and alpha + beta > 0, but they are {alpha} and {beta}."
        )
    return Robin(alpha, beta, gamma)
