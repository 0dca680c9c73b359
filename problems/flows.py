"""Problems with a flux besides conduction: drift, water in soil, and a material that moves."""

import numpy as np
import skfem

import fempar as fp
from problems.case import Case, Check, value_at


def drift() -> Case:
    """A density p that drifts up the gradient of log A, and feeds A, as in the model of Short and others."""
    mesh = fp.interval(0, 1, 20)
    problem = fp.Coupled(
        p=fp.Problem(
            mesh,
            transport=lambda p, A, grad_A: 2 * p * grad_A / A,
            source=lambda p, A: 1 - p * A,
            initial=1,
            degree=2,
        ),
        A=fp.Problem(
            mesh,
            conductivity=0.05,
            source=lambda p, A: 0.1 - A + p * A,
            initial=lambda x: 1 + np.cos(np.pi * x[0]) / 2,
            degree=2,
        ),
    )
    return Case("Drift up a gradient", problem, 1.0, (Check("p(0, 1)", value_at(0, 1, "p"), None, 2.1325),))


def infiltration() -> Case:
    """Richards's equation for ponded water that enters a dry loam of van Genuchten's kind, in cm and days."""
    alpha, n, pores = 0.036, 1.56, 0.352
    m = 1 - 1 / n

    def suction(u: np.ndarray) -> np.ndarray:
        return alpha * np.maximum(-u, 0)

    def capacity(u: np.ndarray) -> np.ndarray:
        return pores * alpha * (n - 1) * suction(u) ** (n - 1) * (1 + suction(u) ** n) ** (-m - 1)

    def conductivity(u: np.ndarray) -> np.ndarray:
        saturation = (1 + suction(u) ** n) ** -m
        return 24.96 * np.sqrt(saturation) * (1 - suction(u) ** (n - 1) * saturation) ** 2

    problem = fp.Problem(
        fp.interval(0, 100, 200),
        capacity=capacity,
        conductivity=conductivity,
        transport=conductivity,  # gravity, with x as the depth
        boundary={"left": fp.Dirichlet(1), "right": fp.Flux(lambda u: -conductivity(u))},
        initial=-100,
        lumped=True,
    )
    check = Check("water taken up in 0.25 days", lambda s: float(s.balance().stored[-1]), None, 7.82)
    return Case("Infiltration", problem, 0.25, (check,))


def rosenthal() -> Case:
    """Rosenthal's weld on thick steel, seen from the torch: x[1] is ahead of it, x[0] off its track."""
    power, speed, k, c = 1000.0, 0.005, 30.0, 4e6

    def exact(x: np.ndarray) -> np.ndarray:
        distance = np.hypot(*x)
        return power / (2 * np.pi * k * distance) * np.exp(-speed * c * (distance + x[1]) / (2 * k))

    steps = np.linspace(0, 1, 51) ** 2
    mesh = skfem.MeshQuad.init_tensor(0.04 * steps, np.r_[-0.05 * steps[:0:-1], 0.03 * steps])
    problem = fp.Problem(
        mesh.with_boundaries({"ahead": lambda x: x[1] > 0.0299}),
        conductivity=k,
        capacity=c,
        motion=(0, -speed),
        # The half space and its mirror image make a body of revolution.
        source=fp.PointSource((0, 0), 2 * power),
        boundary={"ahead": fp.Dirichlet(0)},
        symmetry="cylindrical",
        degree=2,
    )
    points = {"10 mm behind": (0, -0.01), "4 mm beside": (0.004, 0), "2 mm ahead": (0, 0.002)}
    checks = [
        Check(f"rise {name}", value_at(x), None, float(exact(np.array(x)))) for name, x in points.items()
    ]
    return Case("Rosenthal", problem, None, tuple(checks), exact)
