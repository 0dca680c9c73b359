"""Values that are fixed inside the body."""

import numpy as np
import pytest

import fempar as fp

ROD = fp.interval(0, 1, 20).with_subdomains({"core": lambda x: x[0] < 0.25})


@pytest.mark.parametrize("place", ["core", lambda x: x[0] < 0.25 + 1e-9])
def test_a_held_core_of_a_sphere_gives_the_heat_of_the_shell_and_takes_its_own_source(place):
    options = {"boundary": {"right": fp.Dirichlet(0)}, "symmetry": "spherical", "degree": 2}
    solution = fp.solve_steady(fp.Problem(ROD, fixed={place: 3}, **options))
    assert solution.probe(0.1) == pytest.approx(3)
    assert solution.heat_flow(place) == pytest.approx(4 * np.pi, rel=1e-4)
    heated = fp.solve_steady(fp.Problem(ROD, fixed={place: 3}, source=fp.PointSource(0.1, 5), **options))
    assert heated.heat_flow(place) == pytest.approx(solution.heat_flow(place) - 5)


def test_the_books_hold_what_warms_the_place_itself_and_are_stored(tmp_path):
    problem, path = (
        fp.Problem(ROD, capacity=2, fixed={"core": lambda t: 1 + t}, degree=2),
        tmp_path / "held.pvd",
    )
    fp.solve(problem, 5, output=path, method="radau")
    fp.solve(problem, 10, output=path, resume=True, method="radau")
    loaded = fp.load(path)
    assert loaded.heat_flow("core")[-1] == pytest.approx(2, rel=1e-4)
    # The rest lags by c L² / 3 in the mean.
    assert loaded.balance().boundaries["core"][-1] == pytest.approx(
        2 * (11 - 0.75 * 2 * 0.75**2 / 3), rel=1e-5
    )
    assert np.abs(loaded.balance().residual).max() < 1e-11


def test_it_overrules_the_boundary_and_no_heat_counts_twice():
    mesh = fp.rectangle(1, 1, 4).with_subdomains({"left": lambda x: x[0] < 0.25})
    walls = {"top": fp.Dirichlet(0), "left": fp.Flux(1)}
    solution = fp.solve_steady(fp.Problem(mesh, fixed={"left": 2, (lambda x: x[0] < 0.3): 2}, boundary=walls))
    books = solution.balance().boundaries
    assert solution.probe((0.25, 1)) == pytest.approx(2)
    assert books["left"] == pytest.approx(1)
    assert books["left (fixed)"] == pytest.approx(solution.heat_flow("left (fixed)"))
    assert abs(sum(books.values())) < 1e-12 < -books["top"]


def test_round_off_in_the_coordinates_drops_no_node():
    mesh = fp.interval(0, 1, 10)
    assert mesh.p[0, 3] > 0.3
    solution = fp.solve_steady(fp.Problem(mesh, source=1, fixed={(lambda x: x[0] <= 0.3): 0}))
    assert solution.probe(1) == pytest.approx(0.7**2 / 2)


def test_nodes_that_lie_on_a_boundary_count_in_its_flow():
    problem = fp.Problem(ROD, fixed={(lambda x: x[0] == 0): 2}, boundary={"right": fp.Dirichlet(0)})
    solution = fp.solve_steady(problem)
    assert solution.heat_flow("left") == solution.heat_flow(lambda x: x[0] < 0.01) == pytest.approx(2)
    assert sum(solution.balance().boundaries.values()) == pytest.approx(0, abs=1e-12)


def test_each_coupled_field_has_its_own_places():
    problem = fp.Coupled(
        a=fp.Problem(ROD, fixed={"core": 1}, reaction=4, degree=2),
        b=fp.Problem(ROD, source=lambda a: 4 * a, boundary={"right": fp.Dirichlet(0)}, degree=2),
    )
    solution = fp.solve_steady(problem)
    assert solution["a"].heat_flow("core") == pytest.approx(1 + 2 * np.tanh(1.5), rel=1e-6)
    assert solution["b"].heat_flow("right") == pytest.approx(-solution["a"].heat_flow("core"))


@pytest.mark.parametrize(
    ("fixed", "message"),
    [
        (3, "must be a dict"),
        ({"cor": 1}, "Did you mean 'core'"),
        ({"left": 1}, "is a boundary.*Dirichlet"),
        ({(lambda x: x[0] == 0.123): 1}, "holds at no node"),
        ({(lambda x: x[0]): 1}, "True or False"),
        ({"core": lambda u: u}, "cannot depend on u"),
    ],
)
def test_mistakes(fixed, message):
    with pytest.raises((ValueError, TypeError), match=message):
        fp.Problem(ROD, fixed=fixed)
