"""Linear problems against closed forms."""

import pickle

import numpy as np
import pytest
import skfem
from scipy.special import erfc, j0, j1, jn_zeros

import fempar as fp

pi = np.pi
SHAPES = {
    "line": lambda: fp.interval(0, 1, 3),
    "triangle": lambda: fp.rectangle(1, 1, 3),
    "quadrilateral": lambda: skfem.MeshQuad().refined(1).with_defaults(),
    "tetrahedron": lambda: fp.box(1, 1, 1, 2),
    "hexahedron": lambda: skfem.MeshHex().refined(1).with_defaults(),
}


def everywhere(x):
    return np.ones(x.shape[1], dtype=bool)


@pytest.mark.parametrize(
    ("shape", "degree"), [(s, d) for s in SHAPES for d in (1, 2)] + [("triangle", 3), ("triangle", 4)]
)
def test_polynomials_of_the_elements_degree_are_exact(shape, degree):
    mesh = SHAPES[shape]()

    def exact(x, t):
        return (1 + t) * (1 + x.sum(axis=0)) ** degree

    def source(x, t):
        s = 1 + x.sum(axis=0)
        return 2 * s**degree - 3 * (1 + t) * mesh.dim() * degree * (degree - 1) * s ** (degree - 2.0)

    boundary = {everywhere: fp.Dirichlet(exact)}
    problem = fp.Problem(
        mesh, conductivity=3, capacity=2, source=source, boundary=boundary, initial=exact, degree=degree
    )
    solution = fp.solve(problem, 1, steps=2)
    assert np.allclose(solution.u[-1], exact(solution.basis.doflocs, 1), rtol=1e-10)


@pytest.mark.parametrize("degree", [2, 3])
def test_curved_cells_follow_the_circle(degree):
    disc = skfem.MeshTri2.init_circle(3)
    solution = fp.solve_steady(
        fp.Problem(disc, source=4, boundary={everywhere: fp.Dirichlet(0)}, degree=degree)
    )
    assert np.abs(solution.u[0] - (1 - (solution.basis.doflocs**2).sum(axis=0))).max() < 3e-4
    assert solution.heat_flow(everywhere)[0] == pytest.approx(-4 * pi, rel=1e-5)


def test_layers_in_series_between_convection_and_robin():
    mesh = fp.rectangle(1, 1, 4).with_subdomains({"a": lambda x: x[0] < 0.5, "b": lambda x: x[0] > 0.5})
    boundary = {"left": fp.Convection(2, 100), "right": fp.Robin(8, 2, 160)}
    solution = fp.solve_steady(fp.Problem(mesh, conductivity={"a": 1, "b": 5}, boundary=boundary))
    flow = (100 - 20) / (1 / 2 + 0.5 / 1 + 0.5 / 5 + 1 / 4)
    assert [solution.heat_flow(name)[0] for name in ("left", "right", "top")] == pytest.approx(
        [flow, -flow, 0]
    )


def test_robin_is_dirichlet_just_where_beta_vanishes():
    mesh = fp.interval(0, 1, 4)
    boundary = {everywhere: fp.Robin(2, lambda x: x[0], lambda x: 2 + 7 * x[0])}
    assert np.allclose(fp.solve_steady(fp.Problem(mesh, boundary=boundary)).u[0], 1 + 7 / 3 * mesh.p[0])


def test_a_matrix_conductivity_turns_the_flux():
    boundary = {name: fp.Dirichlet(lambda x: x[0]) for name in ("left", "right")}
    boundary |= {"top": fp.Flux(0.5), "bottom": fp.Flux(-0.5)}
    solution = fp.solve_steady(
        fp.Problem(fp.rectangle(1, 1, 3), conductivity=[[2, 0.5], [0.5, 1]], boundary=boundary)
    )
    assert np.allclose(solution.u[0], solution.basis.doflocs[0])
    assert solution.heat_flow("right")[0] == pytest.approx(2)


@pytest.mark.parametrize("method", [None, "bdf5"])
def test_coefficients_that_vary_in_time(method):
    ends = {"left": fp.Dirichlet(0), "right": fp.Dirichlet(0)}
    problem = fp.Problem(
        fp.interval(0, pi, 24),
        conductivity=lambda t: 1 + t,
        capacity=lambda t: (1 + t) ** 2,
        boundary=ends,
        initial=np.sin,
        degree=2,
    )
    solution = fp.solve(problem, 2, method=method, rtol=1e-6)
    assert np.allclose(solution.probe(pi / 2), 1 / (1 + solution.t), atol=5e-6)


@pytest.mark.parametrize("mesh", [fp.interval(0, 1, 16), fp.rectangle(1, 0.3, (16, 1))], ids=["1D", "2D"])
def test_a_cylinder_cools_as_its_first_bessel_mode(mesh):
    root = jn_zeros(0, 1)[0]
    problem = fp.Problem(
        mesh,
        boundary={"right": fp.Dirichlet(0)},
        initial=lambda x: j0(root * x[0]),
        degree=2,
        symmetry="cylindrical",
    )
    solution = fp.solve(problem, 0.2, rtol=1e-7)
    decay, height = np.exp(-(root**2) * solution.t), 0.3 if mesh.dim() == 2 else 1
    assert np.allclose(solution.probe([0.0] * mesh.dim()), decay, atol=5e-5)
    assert np.allclose(
        solution.heat_flow("right")[1:], -2 * pi * height * root * j1(root) * decay[1:], rtol=1e-4
    )


def test_a_heated_ball():
    boundary = {"right": fp.Convection(3, 1)}
    problem = fp.Problem(fp.interval(0, 2, 4), source=6, boundary=boundary, degree=2, symmetry="spherical")
    solution = fp.solve_steady(problem)
    assert solution.probe(0)[0] == pytest.approx(1 + 4 / 3 + 4)
    assert solution.heat_flow("right")[0] == pytest.approx(-6 * 4 / 3 * pi * 8)


def test_advection_and_its_warning():
    ends = {"left": fp.Dirichlet(0), "right": fp.Dirichlet(1)}
    solution = fp.solve_steady(fp.Problem(fp.interval(0, 1, 40), velocity=5, boundary=ends, degree=2))
    assert np.allclose(solution.u[0], np.expm1(5 * solution.basis.doflocs[0]) / np.expm1(5), atol=1e-6)
    with pytest.warns(UserWarning, match=r"Péclet.* 2\.5\..*refine"):
        fp.solve_steady(fp.Problem(fp.interval(0, 1, 10), velocity=50, boundary=ends))
    with pytest.warns(UserWarning, match="Péclet"):
        fp.solve(fp.Problem(fp.interval(0, 1, 10), velocity=lambda t: 50 * t, boundary=ends), 1)


def shock(cells=400, **options):
    return fp.Problem(fp.interval(0, 1, cells), boundary={"left": fp.Dirichlet(1)}, **options)


@pytest.mark.parametrize("method", [None, "radau", "bdf5", fp.Overimplicit.l_stable(3)], ids=str)
def test_a_shock_follows_the_error_function(method):
    solution = fp.solve(shock(), 0.01, method=method, t_eval=[0, 0.001, 0.01])
    x = solution.basis.doflocs[0]
    assert np.abs(solution.u[1:] - erfc(x / (2 * np.sqrt(solution.t[1:, None])))).max() < 1e-3
    assert solution.u[0, 0] == 1


@pytest.mark.parametrize(
    "method",
    [
        "radau",
        "bdf1",
        "bdf2",
        "bdf4",
        "crank-nicolson",
        "overimplicit3",
        fp.Overimplicit.l_stable(2),
        fp.Radau(2),
    ],
    ids=str,
)
def test_a_shock_does_not_ring_with_long_equal_steps(method):
    solution = fp.solve(shock(), 0.2, method=method, steps=12)
    assert solution.u.min() > -3e-3 and solution.u.max() < 1 + 3e-3
    assert np.diff(solution.u, axis=0).min() > -3e-3


@pytest.mark.parametrize("symmetry", [None, "spherical"])
def test_lumping_removes_the_undershoot_of_small_steps(symmetry):
    def lowest(lumped):
        boundary = {"right": fp.Convection(1e4, 1)}
        problem = fp.Problem(fp.interval(0, 1, 20), boundary=boundary, lumped=lumped, symmetry=symmetry)
        return fp.solve(problem, 1e-3, method="bdf1", steps=50).u.min()

    assert lowest(False) < -0.01
    assert lowest(True) >= 0


@pytest.mark.parametrize("method", [None, "radau"])
@pytest.mark.parametrize("lumped", [False, True])
def test_the_energy_balance_closes(method, lumped):
    boundary = {
        "left": fp.Dirichlet(lambda t: 1 + np.sin(3 * t)),
        "bottom": fp.Dirichlet(1),
        "top": fp.Flux(lambda t: t),
        "right": fp.Convection(2, 0.5),
    }
    problem = fp.Problem(
        fp.rectangle(2, 1, 4), capacity=30, source=3, boundary=boundary, initial=1, lumped=lumped
    )
    nodes, weights = np.polynomial.legendre.leggauss(30)
    solution = fp.solve(problem, 1, method=method, rtol=1e-9, t_eval=[0, *(1 + nodes) / 2, 1])
    inflow = sum(solution.heat_flow(name) for name in boundary)[1:-1] @ weights / 2
    assert 30 * np.diff(solution.integral()[[0, -1]])[0] == pytest.approx(inflow + 6, rel=1e-8)


def test_bodies_that_touch_start_with_their_own_heat():
    mesh = fp.interval(0, 1, 10).with_subdomains({"hot": lambda x: x[0] < 0.3, "cold": lambda x: x[0] > 0.3})
    problem = fp.Problem(mesh, capacity={"hot": 10, "cold": 1}, initial={"hot": 100, "cold": 0})
    assert np.allclose(fp.solve(problem, 1e3).u[-1], 300 / 3.7)


def test_a_state_can_start_the_next_run():
    first = fp.solve(shock(20), 0.1, rtol=1e-8)
    second = fp.solve(shock(20, initial=first.u[50]), (0.05, 0.1), rtol=1e-8)
    assert np.allclose(second.u[-1], first.u[-1], atol=1e-7)


def test_nodes_that_no_cell_uses_are_dropped():
    mesh = skfem.MeshTri(np.array([[0, 9, 1, 0, 1.0], [0, 9, 0, 1, 1]]), np.array([[0, 2, 3], [2, 3, 4]]).T)
    mesh = mesh.with_boundaries({"left": lambda x: x[0] == 0, "right": lambda x: x[0] == 1})
    solution = fp.solve_steady(fp.Problem(mesh, boundary={"left": fp.Dirichlet(0), "right": fp.Flux(2)}))
    assert np.allclose(solution.u[0], 2 * solution.basis.doflocs[0])


def test_sturm_liouville_with_mixed_ends():
    problem = fp.sturm_liouville(
        p=np.exp,
        q=2,
        f=lambda x: 2 * x - np.exp(x),
        g=np.cos,
        interval=(1, 2),
        left=(3, 0, 3),
        right=(1, 2, 2 + 2 * np.e**2),
    )
    solution = fp.solve(problem, 20, method="overimplicit4", steps=200)
    assert np.allclose(solution.u[-1], solution.basis.doflocs[0], atol=1e-3)
    assert np.allclose(fp.solve_steady(problem).u[0], solution.basis.doflocs[0], atol=1e-9)


def test_problems_and_solutions_can_cross_processes():
    problem = pickle.loads(pickle.dumps(shock(8, source=fp.Table(t=[0, 1], values=[0, 1]))))
    solution = fp.solve(problem, 1)
    solution.probe(0.5)
    copy = pickle.loads(pickle.dumps(solution))
    assert np.array_equal(copy.probe(0.5), fp.solve(shock(8, source=problem.source), 1).probe(0.5))
    assert np.array_equal(copy.heat_flow("left"), solution.heat_flow("left"))


def test_the_first_state_shows_the_data_of_the_start():
    problem = fp.Problem(fp.interval(0, 1, 4), boundary={"left": fp.Dirichlet(lambda t: np.sin(t))})
    assert not fp.solve(problem, 1).u[0].any()
