"""The thermal benchmarks of NAFEMS, in SI units."""

import numpy as np
import skfem

import fempar as fp
from problems.case import Case, Check, value_at
from problems.grids import graded


def nafems_t2() -> Case:
    """A steady bar, held at 1000 K at one end, that radiates from the other."""
    problem = fp.Problem(
        fp.interval(0, 0.1, 10),
        conductivity=55.6,
        boundary={"left": fp.Dirichlet(1000), "right": fp.Radiation(0.98, 300)},
        initial=1000,
    )
    return Case("NAFEMS T2", problem, None, (Check("u(0.1)", value_at(0.1), 927, 927.00395),))


def nafems_t3() -> Case:
    """A steel bar whose right end follows a sine in time."""
    problem = fp.Problem(
        fp.interval(0, 0.1, 50),
        conductivity=35,
        capacity=7200 * 440.5,
        boundary={"left": fp.Dirichlet(0), "right": fp.Dirichlet(lambda t: 100 * np.sin(np.pi * t / 40))},
        degree=2,
    )
    return Case("NAFEMS T3", problem, 32.0, (Check("u(0.08, 32 s)", value_at(0.08, 32), 36.6, 36.603116),))


def nafems_t4() -> Case:
    """A steady plate, held at 100 °C below and cooled by convection on two sides."""
    mesh = skfem.MeshQuad.init_tensor(graded([0, 0.6], [24]), graded([0, 0.2, 1], [16, 16])).with_defaults()
    cooled = fp.Convection(750, 0)
    problem = fp.Problem(
        mesh,
        conductivity=52,
        boundary={"bottom": fp.Dirichlet(100), "right": cooled, "top": cooled},
        degree=2,
    )
    return Case("NAFEMS T4", problem, None, (Check("u(0.6, 0.2)", value_at((0.6, 0.2)), 18.3, 18.253757),))


def hollow_cylinder() -> Case:
    """A steady thick tube, heated over a band of its inner face."""
    mesh = skfem.MeshQuad.init_tensor(
        graded([0.02, 0.04, 0.1], [12, 10]), graded([0, 0.04, 0.1, 0.14], [12] * 3)
    )
    mesh = mesh.with_boundaries(
        {
            "heated": lambda x: np.isclose(x[0], 0.02) & (x[1] > 0.04) & (x[1] < 0.1),
            "cooled": lambda x: ~np.isclose(x[0], 0.02),
        }
    )
    problem = fp.Problem(
        mesh,
        conductivity=52,
        boundary={"heated": fp.Flux(5e5), "cooled": fp.Dirichlet(273.15)},
        degree=2,
        symmetry="cylindrical",
    )
    check = Check("u(0.04, 0.04)", value_at((0.04, 0.04)), 332.97, 332.970514)
    return Case("NAFEMS hollow cylinder", problem, None, (check,))
