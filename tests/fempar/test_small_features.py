"""Sources and fluxes smaller than a cell have their power, and what is too thin gets a warning."""

from math import pi

import numpy as np
import pytest
import skfem

import fempar as fp

EDGES = np.linspace(0, 1, 6)
MESHES = {
    "lines": (fp.interval(0, 1, 1500), 1 / 1500),
    "triangles": (fp.rectangle(1, 1, 25), 1 / 25),
    "quadrilaterals": (skfem.MeshQuad.init_tensor(EDGES, EDGES), 1 / 5),
    "tetrahedra": (fp.box(1, 1, 1, 5), 1 / 5),
    "hexahedra": (skfem.MeshHex.init_tensor(EDGES, EDGES, EDGES), 1 / 5),
}


def stored(mesh, end=1, options=None, **arguments):
    return fp.solve(fp.Problem(mesh, **arguments), end, **options or {}).integral()[-1]


def spot(kind, centre, width):
    """Return a function of x whose integral is 1."""
    centre, dim, r = np.reshape(centre, (-1, 1)), len(centre), width / 2
    return {
        "box": lambda x: (np.abs(x - centre).max(axis=0) < r) / width**dim,
        "ball": lambda x: (((x - centre) ** 2).sum(axis=0) < r**2) / ([2, pi, 4 * pi / 3][dim - 1] * r**dim),
        "bell": lambda x: np.exp(-((x - centre) ** 2).sum(axis=0) / r**2) / (pi * r**2) ** (dim / 2),
    }[kind]


@pytest.mark.parametrize("kind", ["box", "ball", "bell"])
@pytest.mark.parametrize("name", MESHES)
def test_a_source_a_quarter_of_a_cell_wide(name, kind):
    mesh, h = MESHES[name]
    anywhere, on_a_node = np.random.default_rng(len(name)).uniform(0.3, 0.7, mesh.dim()), [0.4] * mesh.dim()
    for centre, lumped in ((anywhere, False), (on_a_node, True)):
        assert stored(mesh, source=spot(kind, centre, h / 4), lumped=lumped) == pytest.approx(1, rel=0.01)


def test_an_edge_that_barely_enters_a_cell():
    mesh, h = MESHES["lines"]
    low, high = 0.5 - 0.02 * h, 0.5 + 1.02 * h
    assert stored(mesh, source=lambda x: (low < x[0]) & (x[0] < high)) == pytest.approx(high - low, rel=0.002)


def test_a_weak_heater_beside_a_strong_one_at_degree_2_about_an_axis():
    strong, weak = spot("box", (0.3, 0.3), 0.2), spot("box", (0.81, 0.77), 0.03)
    mesh = fp.rectangle(1, 1, 10).with_subdomains({"far": lambda x: x[0] > 0.6})
    problem = fp.Problem(
        mesh, conductivity=1e-9, source=lambda x: 1e3 * strong(x) + weak(x), degree=2, symmetry="cylindrical"
    )
    system, u = problem.assemble()
    far = fp.solve(problem, 1).basis.doflocs[0] > 0.6
    assert system.rhs(0, u)[far].sum() == pytest.approx(2 * pi * 0.81, rel=0.01)


@pytest.mark.parametrize("options", [{}, {"method": "bdf2", "steps": 40}], ids=str)
def test_a_small_flux_that_varies_in_time(options):
    face = spot("ball", (0.47, 0.58), 0.06)
    boundary = {"left": fp.Flux(lambda x, t: 2 * t * face(x[1:]))}
    assert stored(fp.box(1, 1, 1, 4), boundary=boundary, options=options) == pytest.approx(1, rel=0.01)


@pytest.mark.parametrize(("kind", "lumped"), [("bell", False), ("bell", True), ("ball", True)])
def test_a_small_source_that_moves(kind, lumped):
    shape = spot(kind, (0, 0), 0.0125)

    def source(x, t):
        return shape(x - [[0.3 + 0.2 * t], [0.513]])

    assert stored(fp.rectangle(1, 1, 20), source=source, lumped=lumped) == pytest.approx(1, rel=0.01)


def test_a_small_source_that_moves_for_a_short_part_of_the_run():
    shape = spot("bell", (0,), 0.005)

    def source(x, t):
        return 20 * shape(x - 0.1 - 16 * (t - 0.4)) * (0.4 < t < 0.45)

    assert stored(fp.interval(0, 1, 50), source=source) == pytest.approx(1, rel=0.01)


def test_a_moving_edge_limits_the_tolerance():
    with pytest.warns(fp.AccuracyWarning, match="source has a sharp edge.*rtol"):
        stored(
            fp.interval(0, 1, 10),
            source=lambda x, t: abs(x[0] - 0.2 - 0.6 * t) < 0.05,
            options={"rtol": 1e-8},
        )


@pytest.mark.parametrize("lumped", [False, True])
def test_a_small_cooled_patch_keeps_its_balance_with_the_ambient(lumped):
    patch = spot("box", (0.53,), 0.03)
    boundary = {"left": fp.Convection(lambda x: 2 * patch(x[1:]), 300)}
    mesh = fp.rectangle(1, 1, 8)
    steady = fp.solve_steady(fp.Problem(mesh, conductivity=1e5, source=1, boundary=boundary, lumped=lumped))
    assert steady.mean()[0] - 300 == pytest.approx(0.5, rel=0.01)


def test_a_small_source_of_u_and_a_small_capacity():
    shape, mesh = spot("box", (0.53, 0.47), 0.03), fp.rectangle(1, 1, 8)
    regulated = stored(mesh, conductivity=1e4, source=lambda x, u: shape(x) * (1 - u), lumped=True)
    assert regulated == pytest.approx(1 - np.exp(-1), rel=0.01)
    assert stored(mesh, conductivity=1e4, capacity=lambda x: 1 + 3 * shape(x), source=1) == pytest.approx(
        0.25, rel=0.01
    )


@pytest.mark.parametrize(
    "mesh", [fp.interval(0, 1, 20), fp.rectangle(1, 1, 10), fp.box(1, 1, 1, 3)], ids=["1D", "2D", "3D"]
)
def test_a_skin_is_integrated_or_else_named(mesh):
    assert stored(mesh, source=lambda x: 100 * np.exp(-100 * x[0])) == pytest.approx(1, rel=0.01)
    with pytest.warns(fp.AccuracyWarning, match=r"source has a feature near x = \(?0\.[012].*too thin.*Flux"):
        stored(mesh, source=lambda x: 1e9 * np.exp(-1e9 * x[0]))


def test_a_speck_inside_the_body_is_named():
    with pytest.warns(fp.AccuracyWarning, match=r"source has a feature near x = \(0\.412, 0\.333\)"):
        stored(
            fp.rectangle(1, 1, 10), source=lambda x: (abs(x[0] - 0.412) < 1e-5) & (abs(x[1] - 0.333) < 1e-5)
        )


@pytest.mark.parametrize(("half_width", "low"), [(0.005, 1e-3), (0.015, 0.1)])
def test_a_layer_of_conductivity_within_a_cell_is_named(half_width, low):
    with pytest.warns(fp.AccuracyWarning, match=r"conductivity changes within cells, as near x = 0\.55"):
        stored(fp.interval(0, 1, 10), conductivity=lambda x: np.where(abs(x[0] - 0.55) < half_width, low, 1))


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"initial": spot("box", [0.45, 0.45], 0.06)}, r"initial has a spot near x = \(0\.4.* 100%"),
        ({"initial": lambda x: 20 + np.exp(-((x - 0.5) ** 2).sum(axis=0) / 0.03**2)}, "by about 25.%"),
        ({"boundary": {"top": fp.Dirichlet(lambda x: abs(x[0] - 0.45) < 0.03)}}, "'top' has a spot"),
        ({"boundary": {"top": fp.Dirichlet(lambda x, t: (t > 0.5) * (abs(x[0] - 0.5) < 0.03))}}, "at t ="),
    ],
    ids=["between nodes", "on a node", "fixed", "fixed later"],
)
def test_a_spot_in_data_at_the_nodes_is_named(arguments, message):
    with pytest.warns(fp.AccuracyWarning, match=message):
        stored(fp.rectangle(1, 1, 10), **arguments)


@pytest.mark.parametrize(
    ("initial", "mean"),
    [
        (lambda x: np.sin(pi * x[0]), 0.636),
        (lambda x: x[0] < 0.5, 0.4875),
        (lambda x: x[0] < 1e-9, 0.0125),
        (lambda x: np.exp(-(((x[0] - 0.5) / 0.04) ** 2)), 0.04 * pi**0.5),
        (lambda x: np.eye(41)[7], 0.025),
    ],
    ids=["smooth", "step", "one node", "resolved spot", "nodal"],
)
def test_sound_initial_data_get_no_warning(initial, mean):
    assert stored(fp.interval(0, 1, 40), initial=initial) == pytest.approx(mean, rel=1e-3)


@pytest.mark.parametrize(
    "function",
    [
        lambda x: 1 + np.sin(3 * x[0]) * x[1],
        lambda x: np.where(x[0] <= 0.5, 1, 100),
        lambda x: np.where(x[0] < 0.5 + 1e-7, 1, 100),
        lambda x: np.where(np.hypot(*x) < 0.63, 3, 1),
        lambda x: np.hypot(*x) ** -0.5,
        lambda x: np.random.default_rng().uniform(1, 2, x.shape[1]),
    ],
    ids=["smooth", "aligned", "nearly aligned", "disc", "singular", "random"],
)
def test_sound_functions_of_x_get_no_warning(function):
    assert stored(fp.rectangle(1, 1, 10), source=function, capacity=function, conductivity=function) > 0.5
