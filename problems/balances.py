"""Problems with a field that has no capacity, and is in balance at every instant."""

import numpy as np

import fempar as fp
from problems.case import Case, Check, value_at


def joule_heating() -> Case:
    """A wire with cooled ends, heated by a current against a resistance that rises with the temperature."""
    mesh = fp.interval(0, 1, 20)
    problem = fp.Coupled(
        T=fp.Problem(
            mesh,
            source=lambda T, grad_V: grad_V[0] ** 2 / (1 + T),
            boundary={"left": fp.Dirichlet(0), "right": fp.Dirichlet(0)},
            degree=2,
        ),
        V=fp.Problem(
            mesh,
            capacity=0,
            conductivity=lambda T: 1 / (1 + T),
            boundary={"left": fp.Dirichlet(0), "right": fp.Dirichlet(3)},
            degree=2,
        ),
    )
    return Case(
        "Joule heating", problem, 0.2, (Check("T(0.5, 0.2)", value_at(0.5, 0.2, "T"), None, 0.74103),)
    )


def cahn_hilliard() -> Case:
    """A mixture that separates, in a closed square: c_t = Δμ, with μ = c³ - c - κ Δc and κ = 0.002.

    The integral of c stays 0.1, and the energy ∫ (c² - 1)² / 4 + κ |∇c|² / 2 falls.
    """

    def initial(x: np.ndarray) -> np.ndarray:
        waves = np.array([(1, 4), (3, 2), (5, 1), (2, 5), (4, 3)])
        return 0.1 + 0.02 * np.cos(np.pi * waves[..., None] * x).prod(axis=1).sum(axis=0)

    mesh = fp.rectangle(1, 1, 32)
    problem = fp.Coupled(
        c=fp.Problem(mesh, conductivity=0, transport=lambda grad_mu: -grad_mu, initial=initial),
        mu=fp.Problem(
            mesh,
            capacity=0,
            conductivity=0,
            transport=lambda grad_c: 0.002 * grad_c,
            reaction=1,
            source=lambda c: c**3 - c,
        ),
    )
    return Case("Cahn–Hilliard", problem, 0.1)
