"""Textbook problems of conduction, and the heat sink of the first example."""

from pathlib import Path

import numpy as np
import skfem

import fempar as fp
from problems.case import Case, Check, value_at

HEAT_SINK_MESH = Path(__file__).parent / "meshes" / "heat_sink.msh"


def half_space() -> Case:
    """Holman's steel half space under a constant flux, cut off where the heat has not yet arrived."""
    mesh = skfem.MeshLine(0.25 * np.linspace(0, 1, 51) ** 2).with_boundaries({"surface": lambda x: x[0] == 0})
    problem = fp.Problem(
        mesh,
        conductivity=45,
        capacity=8000 * 401.79,
        boundary={"surface": fp.Flux(3.2e5)},
        initial=35,
        degree=2,
    )
    return Case("Half space", problem, 30.0, (Check("u(0.025, 30 s)", value_at(0.025, 30), 79.3, 79.313554),))


def wilson() -> Case:
    """Wilson's bar, whose conductivity and capacity both rise with the temperature."""
    problem = fp.Problem(
        fp.interval(0, 3, 60),
        conductivity=lambda u: 1 + u / 2,
        capacity=lambda u: 1 + u / 2,
        boundary={"left": fp.Flux(1), "right": fp.Dirichlet(1)},
        degree=2,
    )
    return Case("Wilson", problem, 0.25, (Check("u(0, 0.25)", value_at(0, 0.25), 0.501, 0.501396),))


def heat_sink() -> Case:
    """Aluminium fins on a copper base, heated by a chip below and cooled by air at 20 °C."""
    problem = fp.Problem(
        HEAT_SINK_MESH,
        conductivity={"copper": 400.0, "aluminium": 205.0},
        capacity={"copper": 3.45e6, "aluminium": 2.43e6},
        boundary={"chip": fp.Flux(2e5), "fins": fp.Convection(25.0, ambient=20.0)},
        initial=20.0,
    )
    return Case("Heat sink", problem, 600.0)
