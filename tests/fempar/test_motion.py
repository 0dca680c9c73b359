"""A material that moves, and carries its enthalpy."""

import warnings

import numpy as np
import pytest
import skfem

import fempar as fp

SPEED, SENSIBLE, LATENT = 1e-3, 2.6e6, 1e9
REMOVED = SPEED * (200 * SENSIBLE + LATENT)  # for each unit of the cross-section


def strand(mesh, width, of_x=False, **options):
    table = fp.Table(
        u=[610 - width, 610, 610 + width], values=[SENSIBLE, SENSIBLE + LATENT / width, SENSIBLE]
    )
    return fp.Problem(
        mesh,
        conductivity=150,
        capacity=(lambda x, u: table(u) + 0 * x[0]) if of_x else table,
        motion=SPEED * np.eye(mesh.dim())[0],
        source=lambda x: -REMOVED / 0.2 * (abs(x[0] - 2) < 0.1),
        boundary={"left": fp.Dirichlet(700)},
        initial=700,
        **options,
    )


@pytest.mark.filterwarnings("ignore:The cell Péclet number")
@pytest.mark.parametrize("width", [0.1, 10])
@pytest.mark.parametrize(
    "options",
    [
        {"lumped": True},
        {"upwind": True},
        {"upwind": True, "lumped": True},
        {"upwind": True, "degree": 2},
        {"of_x": True},
    ],
    ids=str,
)
def test_a_strand_gives_up_its_latent_heat_however_narrow_the_peak(width, options):
    solution = fp.solve_steady(strand(fp.rectangle(4, 0.02, (200, 1)), width, **options))
    books = solution.balance()
    assert solution.probe((4, 0.01)) == pytest.approx(500, abs=1e-3)
    assert books.sources == pytest.approx(-0.02 * REMOVED)
    assert books.boundaries["left"] == pytest.approx(0.02 * SPEED * (700 * SENSIBLE + LATENT))
    assert solution.heat_flow("right") == pytest.approx(-0.02 * SPEED * 500 * SENSIBLE)
    assert not books.boundaries["top"].any()
    assert solution.stats.steps == 0  # Newton's method needed no transient.


def test_the_books_of_a_transient_hold_what_is_carried_and_survive_resuming(tmp_path):
    problem, path = strand(fp.interval(0, 4, 40), 10, upwind=True, lumped=True), tmp_path / "strand.xdmf"
    fp.solve(problem, 500, rtol=1e-3, output=path)
    fp.solve(problem, 1000, rtol=1e-3, output=path, resume=True)
    books = fp.load(path).balance()
    assert books.sources[-1] == pytest.approx(-1000 * REMOVED, rel=2e-3)
    assert books.boundaries["left"][-1] == pytest.approx(1000 * SPEED * (700 * SENSIBLE + LATENT), rel=1e-6)
    assert np.abs(books.residual).max() < 1e-3 * 1000 * REMOVED


def test_a_region_at_rest_takes_a_plain_zero():
    mesh = fp.rectangle(1, 1, 4).with_subdomains(
        {"fluid": lambda x: x[1] < 0.5, "wall": lambda x: x[1] > 0.5}
    )
    solution = fp.solve(fp.Problem(mesh, motion={"fluid": (3, 0), "wall": 0}, initial=2), 1)
    assert solution.heat_flow("left") == pytest.approx(3)


def test_with_a_constant_capacity_it_is_a_velocity():
    mesh = fp.interval(0, 1, 20).with_subdomains({"a": lambda x: x[0] < 0.5, "b": lambda x: x[0] > 0.5})
    common = {"capacity": {"a": 2, "b": 3}, "boundary": {"left": fp.Dirichlet(1)}}
    moving = fp.solve(fp.Problem(mesh, motion=lambda t: 1 + t, **common), 1, steps=10)
    plain = fp.solve(
        fp.Problem(mesh, velocity={"a": lambda t: 2 + 2 * t, "b": lambda t: 3 + 3 * t}, **common), 1, steps=10
    )
    assert np.allclose(moving.u, plain.u, 0, 1e-12)
    assert np.abs(moving.balance().residual).max() < 1e-12


@pytest.mark.parametrize("kind", [skfem.MeshTri, skfem.MeshQuad])
def test_water_in_a_heated_pipe_has_its_nusselt_number_and_takes_all_the_heat(kind):
    radius, length, mean, k, c, q = 0.005, 10.0, 0.05, 0.6, 4.2e6, 1000.0
    mesh = kind.init_tensor(np.linspace(0, radius, 9), np.linspace(0, length, 21))
    names = {"in": lambda x: x[1] == 0, "out": lambda x: x[1] == length, "wall": lambda x: x[0] == radius}
    pipe = fp.Problem(
        mesh.with_boundaries(names),
        conductivity=k,
        capacity=c,
        motion=lambda x: [0, 2 * mean * (1 - (x[0] / radius) ** 2)],
        boundary={"in": fp.Dirichlet(20), "wall": fp.Flux(q)},
        symmetry="cylindrical",
        degree=2,
        upwind=True,
    )
    solution, heat = fp.solve_steady(pipe), 2 * np.pi * radius * length * q
    bulk = 20 + 0.8 * heat / (c * mean * np.pi * radius**2)
    assert 2 * radius * q / k / (solution.probe((radius, 0.8 * length)) - bulk) == pytest.approx(
        48 / 11, rel=3e-3
    )
    assert solution.heat_flow("in") + solution.heat_flow("out") == pytest.approx(-heat, rel=1e-8)


@pytest.mark.parametrize("mesh", [fp.box(1, 2, 3, 2), skfem.MeshHex().refined(1).scaled((1, 2, 3))])
def test_what_crosses_each_face_of_a_uniform_body(mesh):
    mesh = mesh.with_boundaries(
        {f"{axis}{end}": lambda x, a=axis, e=end: x[a] == e * (a + 1) for axis in range(3) for end in (0, 1)}
    )
    solution = fp.solve(fp.Problem(mesh, conductivity=99, capacity=2, motion=(1, -2, 5), initial=7), 1)
    for axis, carried in enumerate(14 * np.array([1 * 6, -2 * 3, 5 * 2])):
        assert solution.balance().boundaries[f"{axis}0"][-1] == pytest.approx(carried)
        assert solution.heat_flow(f"{axis}1")[-1] == pytest.approx(-carried)


@pytest.mark.parametrize("options", [{}, {"upwind": True, "lumped": True}], ids=str)
def test_a_brief_surge_that_vanishes_on_the_walls_is_not_missed(options):
    def surge(x, t):
        return np.sin(np.pi * x) ** 2 * np.exp(-(((t - np.sqrt(40)) / 0.02) ** 2))

    mesh = fp.interval(0, 1, 20).with_subdomains({"a": lambda x: x[0] < 0.95, "b": lambda x: x[0] > 0.95})
    terms = {"conductivity": 1e-4, "capacity": {"a": 1, "b": 1}, "initial": lambda x: x[0], **options}
    with warnings.catch_warnings(action="ignore", category=fp.AccuracyWarning):
        solution = fp.solve(fp.Problem(mesh, motion=surge, **terms), 10)
    assert solution.probe(0.5)[-1] == pytest.approx(
        0.5 - 0.02 * np.sqrt(np.pi), abs=0.05**2
    )  # a cell squared


def test_a_capacity_with_a_pole_at_zero_does_not_spoil_the_books():
    inlet = {"left": fp.Dirichlet(300)}
    options = {"motion": 1, "conductivity": 100, "source": 1e5, "boundary": inlet, "initial": 300}
    solution = fp.solve_steady(
        fp.Problem(fp.interval(0, 1, 20), capacity=lambda u: 1e3 + 1e7 / u**2, **options)
    )
    assert solution.balance().sources == pytest.approx(1e5)
    assert solution.heat_flow("left") + solution.heat_flow("right") == pytest.approx(-1e5)
