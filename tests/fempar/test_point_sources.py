"""Heat that is given at a point."""

import numpy as np
import pytest
import skfem
from scipy.integrate import quad

import fempar as fp

ROD, PLATE = fp.interval(0, 1, 20), fp.rectangle(1, 1, 6)


@pytest.mark.parametrize(
    ("mesh", "at", "options"),
    [
        (ROD, 0.33, {"lumped": True}),
        (ROD, 0, {"symmetry": "spherical", "degree": 2}),
        (ROD, 0.4, {"symmetry": "cylindrical"}),
        (PLATE, (0.5, 0.5), {"degree": 3}),
        (PLATE, (0, 0.31), {"symmetry": "cylindrical"}),
        (skfem.MeshTri2.init_circle(2), (0.6, 0.8), {"degree": 2}),
        (skfem.MeshHex().refined(1), (0.2, 0.3, 1), {}),
        (fp.box(1, 1, 1, 2), (0.2, 0.3, 0.7), {"degree": 2}),
    ],
)
def test_it_gives_exactly_its_power(mesh, at, options):
    solution = fp.solve(
        fp.Problem(mesh, capacity=2, source=fp.PointSource(at, lambda t: 6 * t), **options), 1
    )
    assert 2 * solution.integral()[-1] == pytest.approx(3, rel=1e-10)
    assert solution.balance().sources[-1] == pytest.approx(3, rel=1e-10)


def test_the_entries_of_a_list_add_up_to_greens_function():
    sources = [fp.PointSource(0.33, 2), 4, lambda x: 0 * x[0], fp.PointSource([0.9], -1)]
    ends = dict.fromkeys(["left", "right"], fp.Dirichlet(0))
    solution = fp.solve_steady(fp.Problem(ROD, source=sources, boundary=ends))
    assert solution.probe(0.5) == pytest.approx(2 * 0.33 * 0.5 + 0.5 - 0.1 * 0.5)


def test_a_source_that_moves_leaves_the_sum_of_its_heat_kernels():
    def kernel(s):
        return np.exp(-((0.45 - 0.2 - 0.5 * s) ** 2) / (0.02 * (1 - s))) / np.sqrt(0.02 * np.pi * (1 - s))

    torch = fp.PointSource(lambda t: 0.2 + 0.5 * t, 1)
    solution = fp.solve(fp.Problem(fp.interval(0, 1, 50), conductivity=0.005, source=torch, degree=2), 1)
    assert solution.probe(0.45)[-1] == pytest.approx(quad(kernel, 0, 1)[0], rel=1e-3)


def test_a_torch_on_a_half_space_settles_on_rosenthals_solution():
    # A body of revolution about the track, with twice the power, stands for the half space and its image.
    radii, track = 4 * np.linspace(0, 1, 13) ** 2, np.linspace(-3, 15, 46)
    torch = fp.PointSource(lambda t: (0, 2 * t), 2)
    mesh = skfem.MeshQuad.init_tensor(radii, track)
    solution = fp.solve(fp.Problem(mesh, source=torch, symmetry="cylindrical", degree=2), 6, rtol=1e-3)
    distance = np.hypot(1, 1)
    assert solution.probe((1, 11))[-1] == pytest.approx(
        np.exp(1 - distance) / (2 * np.pi * distance), rel=5e-3
    )


def test_a_brief_visit_is_not_missed_and_nothing_is_given_outside():
    passing = fp.PointSource(lambda t: (50 * (t - 7), 0.45), 1)
    assert fp.solve(fp.Problem(PLATE, source=passing), 20).integral()[-1] == pytest.approx(0.02, rel=1e-4)


def test_a_source_that_hops_is_followed():
    hopping = fp.PointSource(lambda t: 0.1 if t < 0.3 else 0.9, fp.Table(t=[0, 1], values=[1, 1]))
    halves = ROD.with_subdomains({"first": lambda x: x[0] < 0.5})
    solution = fp.solve(fp.Problem(halves, conductivity=1e-4, source=hopping, lumped=True), 1)
    assert solution.integral("first")[-1] == pytest.approx(0.3, rel=1e-6)


@pytest.mark.parametrize("timed", [False, True])
def test_it_can_be_steered_out_of_the_body(timed):
    torch = {"x": 0.5}
    at = (lambda t: torch["x"]) if timed else (lambda: torch["x"])
    for t, u in fp.march(fp.Problem(ROD, conductivity=100, source=fp.PointSource(at, 1)), 1):
        torch["x"], mean = 0.5 if t < 0.295 else 2.0, u.mean()
    assert mean == pytest.approx(0.3, rel=1e-4)


def test_it_can_be_steered_into_the_body():
    torch = {"x": 2.0}
    for t, u in fp.march(
        fp.Problem(ROD, conductivity=1e4, source=fp.PointSource(lambda t: torch["x"], 1)), 1
    ):
        torch["x"], mean = 2.0 if t < 0.295 else 0.5, u.mean()
    assert mean == pytest.approx(0.7, rel=1e-4)


def test_one_that_never_enters_is_doubted():
    with pytest.warns(fp.AccuracyWarning, match="not seen inside the body.*units"):
        fp.solve(fp.Problem(ROD, source=fp.PointSource(lambda t: 500 + t, 1)), 1)


@pytest.mark.parametrize(
    ("source", "message"),
    [
        (fp.PointSource((2, 0.5), 1), "not in the body.*spans"),
        (fp.PointSource(0.5, 1), "one point with 2 coordinates"),
        (fp.PointSource((0.5, 0.5), lambda u: u), "cannot depend on u"),
        ({"a": fp.PointSource((0.5, 0.5), 1)}, "Put the dict in the list"),
    ],
)
def test_mistakes(source, message):
    with pytest.raises((ValueError, TypeError), match=message):
        fp.Problem(PLATE, source=source)


def test_each_coordinate_may_be_a_table():
    leaving = fp.PointSource((fp.Table(t=[0, 1], values=[0.5, 2.5]), 0.45), 1)
    assert fp.solve(fp.Problem(PLATE, source=leaving), 1).integral()[-1] == pytest.approx(0.25, rel=1e-4)
