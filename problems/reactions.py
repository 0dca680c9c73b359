"""Reaction–diffusion problems."""

import numpy as np

import fempar as fp
from problems.case import Case, Check, value_at


def brusselator() -> Case:
    """The Brusselator with diffusion, as Hairer and Wanner pose it."""
    mesh = fp.interval(0, 1, 40)
    problem = fp.Coupled(
        u=fp.Problem(
            mesh,
            conductivity=1 / 50,
            source=lambda u, v: 1 + u**2 * v - 4 * u,
            boundary={"left": fp.Dirichlet(1), "right": fp.Dirichlet(1)},
            initial=lambda x: 1 + 0.5 * np.sin(2 * np.pi * x[0]),
            degree=2,
        ),
        v=fp.Problem(
            mesh,
            conductivity=1 / 50,
            source=lambda u, v: 3 * u - u**2 * v,
            boundary={"left": fp.Dirichlet(3), "right": fp.Dirichlet(3)},
            initial=3,
            degree=2,
        ),
    )
    checks = (
        Check("u(0.5, 10)", value_at(0.5, 10, "u"), None, 0.4426837),
        Check("v(0.5, 10)", value_at(0.5, 10, "v"), None, 3.5267043),
    )
    return Case("Brusselator", problem, 10.0, checks)


def fisher_kpp() -> Case:
    """The travelling wave of Ablowitz and Zeppetella for u_t = u_xx + u (1 - u)."""

    def exact(x: np.ndarray, t: float) -> np.ndarray:
        return (1 + np.exp(x[0] / np.sqrt(6) - 5 * t / 6)) ** -2

    problem = fp.Problem(
        fp.interval(-20, 30, 100),
        source=lambda u: u * (1 - u),
        boundary={"left": fp.Dirichlet(exact), "right": fp.Dirichlet(exact)},
        initial=exact,
        degree=2,
    )
    check = Check("u(10, 5)", value_at(10, 5), None, float(exact(np.array([10.0]), 5)))
    return Case("Fisher–KPP wave", problem, 5.0, (check,), exact)
