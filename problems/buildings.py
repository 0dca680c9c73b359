"""Verification cases from the standards for buildings and fire."""

import numpy as np
import skfem

import fempar as fp
from problems.case import Case, Check, value_at
from problems.grids import graded


def iso_10211_case_2() -> Case:
    """A steady thermal bridge: an aluminium profile in an insulated roof."""
    mm = 1e-3
    mesh = skfem.MeshQuad.init_tensor(
        mm * graded([0, 1.5, 15, 60, 500], [4, 10, 10, 12]),
        mm * graded([0, 1.5, 35, 36.5, 41.5, 47.5], [3, 10, 4, 6, 6]),
    ).with_defaults()
    x, y = mesh.p[:, mesh.t].mean(axis=1) / mm
    materials = {
        "concrete": y > 41.5,
        "wood": (x < 15) & (y > 36.5) & (y < 41.5),
        "aluminium": (y < 1.5) | ((x < 1.5) & (y < 36.5)) | ((x < 15) & (y > 35) & (y < 36.5)),
    }
    materials["insulation"] = ~np.any(list(materials.values()), axis=0)
    problem = fp.Problem(
        mesh.with_subdomains({name: np.flatnonzero(inside) for name, inside in materials.items()}),
        conductivity={"concrete": 1.15, "wood": 0.12, "aluminium": 230, "insulation": 0.029},
        boundary={"bottom": fp.Convection(1 / 0.11, 20), "top": fp.Convection(1 / 0.06, 0)},
        degree=2,
    )
    checks = (
        Check("u(0, 47.5 mm)", value_at((0, 47.5 * mm)), 7.1, 7.064),
        Check("u(0, 0)", value_at((0, 0)), 16.8, 16.767),
        Check("u(500 mm, 0)", value_at((500 * mm, 0)), 18.3, 18.334),
        Check("heat flow, W/m", lambda solution: float(solution.heat_flow("bottom")[-1]), 9.5, 9.492),
    )
    return Case("ISO 10211 case 2", problem, None, checks)


def iso_10211_case_4(degree: int = 2) -> Case:
    """An iron bar through a layer of insulation, on the coarsest mesh that fits them, for `adapt`.

    Its figures are the standard's, which allows 1 % and 0.005 °C. They were not recomputed.
    """
    grid = skfem.MeshTet.init_tensor(
        *map(np.array, ([0, 0.45, 0.55, 1], [0, 0.2, 0.6], [0, 0.475, 0.525, 1]))
    )

    def in_bar(x: np.ndarray) -> np.ndarray:
        return (abs(x[0] - 0.5) < 0.05 + 1e-9) & (abs(x[2] - 0.5) < 0.025 + 1e-9)

    mesh = (
        grid.restrict(lambda x: in_bar(x) | (x[1] < 0.2))
        .with_subdomains({"iron": in_bar, "insulation": lambda x: ~in_bar(x)})
        .with_boundaries({"outside": lambda x: x[1] < 1e-9, "inside": lambda x: x[1] > 0.2 - 1e-9})
    )
    problem = fp.Problem(
        mesh,
        conductivity={"iron": 50, "insulation": 0.1},
        boundary={"outside": fp.Convection(10, 0), "inside": fp.Convection(10, 1)},
        degree=degree,
    )
    checks = (
        Check("heat flow, W", lambda solution: float(solution.heat_flow("inside")[-1]), 0.54, 0.54),
        Check("warmest outside", lambda solution: float(solution.max(boundary="outside")[-1]), 0.805, 0.805),
    )
    return Case("ISO 10211 case 4", problem, None, checks)


def sfpe_case_7() -> Case:
    """A quarter of a square column in the standard fire, heated by convection and radiation."""

    def gas(t: float) -> float:
        return float(345 * np.log10(1 + 8 * t / 60))

    points = 0.1 * np.sin(np.linspace(0, np.pi / 2, 11))
    fire = [fp.Convection(10, gas), fp.Radiation(0.8, gas, absolute_zero=-273.15)]
    problem = fp.Problem(
        skfem.MeshQuad.init_tensor(points, points).with_defaults(),
        capacity=2.4e6,
        boundary={"right": fire, "top": fire},
        degree=2,
    )
    checks = tuple(
        Check(f"centre at {minutes} min", value_at((0, 0), 60 * minutes), published, converged)
        for minutes, published, converged in ((60, 127, 126.70), (120, 492, 492.30), (180, 757, 756.98))
    )
    return Case("SFPE case 7", problem, 10800.0, checks, t_eval=tuple(range(0, 10801, 120)))
