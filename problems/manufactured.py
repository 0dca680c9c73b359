"""Problems for measuring orders in time. Their elements hold the exact solutions, so space adds no error."""

import numpy as np
import skfem

import fempar as fp
from problems.case import Case


def sturm_liouville() -> Case:
    """u_t = (p u_x)_x - q u + f with p = 1 + x², q = 1 + x, a moving value at 0 and a Robin end at 1."""

    def exact(x: np.ndarray, t: float) -> np.ndarray:
        return (1 + x[0] ** 2) * np.cos(4 * t) + x[0] * np.sin(4 * t)

    def f(x: np.ndarray, t: float) -> np.ndarray:
        rate = 4 * (x[0] * np.cos(4 * t) - (1 + x[0] ** 2) * np.sin(4 * t))
        diffusion = (2 + 6 * x[0] ** 2) * np.cos(4 * t) + 2 * x[0] * np.sin(4 * t)
        return rate - diffusion + (1 + x[0]) * exact(x, t)

    problem = fp.sturm_liouville(
        p=lambda x: 1 + x[0] ** 2,
        q=lambda x: 1 + x[0],
        f=f,
        g=lambda x: exact(x, 0.0),
        left=(1, 0, lambda t: np.cos(4 * t)),
        right=(1, 1, lambda t: 6 * np.cos(4 * t) + 3 * np.sin(4 * t)),
        cells=16,
    )
    return Case("Sturm–Liouville", problem, 2.0, exact=exact)


def split() -> Case:
    """u' + A u = B1(t) u + B2(u) + f on the unit square, with u = 0 on its boundary.

    A is -Δ, B1 is advection by a wind that turns, and B2 is -u³.
    """

    def wind(t: float) -> np.ndarray:
        return 2 * np.array([np.cos(t), np.sin(t)])

    def exact(x: np.ndarray, t: float) -> np.ndarray:
        return 16 * np.prod(x * (1 - x), axis=0) * np.cos(4 * t)

    def source(x: np.ndarray, t: float) -> np.ndarray:
        arches = x * (1 - x)
        rate = -64 * arches.prod(axis=0) * np.sin(4 * t)
        laplacian = -32 * arches.sum(axis=0) * np.cos(4 * t)
        gradient = 16 * (1 - 2 * x) * arches[::-1] * np.cos(4 * t)
        return rate - laplacian + wind(t) @ gradient + exact(x, t) ** 3

    sides = np.linspace(0, 1, 5)
    mesh = skfem.MeshQuad.init_tensor(sides, sides)
    problem = fp.Problem(
        mesh.with_boundaries({"all": mesh.boundary_facets()}),
        velocity=wind,
        reaction=lambda u: u**2,
        source=source,
        boundary={"all": fp.Dirichlet(0)},
        initial=exact,
        degree=2,
    )
    return Case("A + B1 + B2", problem, 2.0, exact=exact)
