"""Problems on which two nested meshes agree while both are wrong."""

from dataclasses import replace

import numpy as np
import pytest
import skfem
from scipy.optimize import brentq
from scipy.special import erf

import fempar as fp
from problems.case import space_error

ENDS = {"left": fp.Dirichlet(0), "right": fp.Dirichlet(1)}


def shaken(mesh):
    """The same body, with inner vertices that lie on no lines."""
    shifts = (
        np.random.default_rng(0).uniform(-0.25, 0.25, mesh.p.shape) * mesh.p[:, mesh.t].std(axis=1).mean()
    )
    shifts[:, mesh.boundary_nodes()] = 0
    return skfem.MeshTri(mesh.p + 2 * shifts, mesh.t)


@pytest.mark.parametrize(
    ("mesh", "along", "degree", "rtol"),
    [
        (fp.rectangle(5, 1, (5, 1)), 300, 1, 1e-3),
        (fp.rectangle(5, 1, (5, 1)), 300, 2, 1e-3),
        (fp.rectangle(0.5, 1, (5, 1)), 1, 1, 3e-3),
        (fp.rectangle(0.125, 1, (5, 1)), 1, 1, 3e-3),
        (fp.rectangle(50, 1, (5, 1)), 1, 1, 3e-4),
        (shaken(fp.rectangle(5, 2, (10, 4))), 300, 1, 3e-4),
        (fp.box(5, 5, 1, (5, 1, 1)), 300, 1, 1e-2),
    ],
)
def test_cells_that_are_slender_for_the_heat(mesh, along, degree, rtol):
    width, height = mesh.p[[0, -1]].max(axis=1)

    def series(x, t):
        waves = np.arange(1, 301)[:, None, None] * np.pi / width
        rates, y = waves * np.sqrt(along), x[-1]
        depths = (np.exp(rates * (y - height)) - np.exp(-rates * (y + height))) / (
            1 + np.exp(-2 * rates * height)
        )
        sizes = 2 / width * np.sin(waves * width / 5) / (waves * rates)
        return y / 5 + (sizes * np.cos(waves * x[0]) * depths).sum(axis=0)

    places = {"hot": lambda x: (x[-1] > 0.999 * height) & (x[0] < width / 5), "cold": lambda x: x[-1] == 0}
    pad = fp.Problem(
        mesh.with_boundaries(places),
        conductivity=[along] * (mesh.dim() - 1) + [1],
        boundary={"hot": fp.Flux(1), "cold": fp.Dirichlet(0)},
        degree=degree,
    )
    assert 0.05 < space_error(fp.solve_steady(fp.adapt(pad, rtol=rtol)), series) / rtol < 1


@pytest.mark.parametrize(("cells", "rtol"), [(5, 3e-3), (10, 1e-3)])
def test_a_melting_front_that_waits_at_a_node(cells, rtol):
    speed = brentq(lambda s: s * np.exp(s * s) * erf(s) - 1 / np.sqrt(np.pi), 0.1, 2)
    slab = fp.Problem(
        fp.interval(0, 2, cells),
        capacity=fp.Table(u=[0, 5e-5, 1e-4], values=[1, 20001, 1]),
        boundary={"left": fp.Dirichlet(1)},
        lumped=True,
    )
    solution = fp.solve(fp.adapt(slab, 1, rtol=rtol, t_eval=[1]), 1, t_eval=[1])
    assert space_error(solution, lambda x, t: (1 - erf(x[0] / 2) / erf(speed)).clip(0)) < rtol


def layered(mesh, end, k):
    return fp.Problem(
        mesh, conductivity=lambda x: np.where((x[0] > 0.31) & (x[0] < end), k, 1), boundary=ENDS
    )


@pytest.mark.parametrize("cells", [4, 10, 20])
@pytest.mark.parametrize(("end", "k"), [(0.312, 0.05), (0.31001, 1e-4)])
def test_a_thin_layer_that_a_function_gives(cells, end, k):
    knots = np.array([0, 0.31, end, 1])
    drops = np.r_[0, np.cumsum(np.diff(knots) / [1, k, 1])]
    solution = fp.solve_steady(fp.adapt(layered(fp.interval(0, 1, cells), end, k)))
    assert space_error(solution, lambda x, t: np.interp(x[0], knots, drops / drops[-1])) < 1e-3


def test_a_layer_that_no_point_reaches_is_warned_of_unless_the_cells_follow_it():
    hairline = layered(fp.rectangle(1, 1, 4), 0.3100001, 1e-6)
    with pytest.warns(fp.AccuracyWarning, match=r"changes within cells, as near x = \(0.31"):
        fp.solve_steady(hairline)
    with pytest.warns(fp.AccuracyWarning, match="changes within cells"):
        fp.adapt(hairline, rtol=1e-2)
    fitted = skfem.MeshTri.init_tensor(np.array([0, 0.31, 0.3100001, 1]), np.arange(2.0)).with_defaults()
    assert fp.solve_steady(replace(hairline, mesh=fitted)).heat_flow("right") == pytest.approx(1 / 1.0999999)


def test_a_rim_that_exhausts_the_limit_is_named():
    with pytest.warns(fp.AccuracyWarning, match="rim runs through cells.*A region"):
        fp.adapt(layered(fp.rectangle(1, 1, 4), 2, 100), max_unknowns=2000)


def test_a_wave_that_blows_up_on_the_first_meshes():
    def wave(x, t=0):
        return (1 + np.exp(((x[0] - 20) / np.sqrt(6) - 5 * t / 6).clip(max=99))) ** -2

    front = fp.Problem(fp.interval(0, 200, 4), source=lambda u: u * (1 - u), initial=lambda x: wave(x))
    assert space_error(fp.solve(fp.adapt(front, 10, rtol=1e-2), 10), wave) < 1e-2
