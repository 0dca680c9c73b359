"""Flows that the cells do not resolve."""

from dataclasses import replace

import numpy as np
import pytest
import skfem

import fempar as fp

ENDS = {"left": fp.Dirichlet(0), "right": fp.Dirichlet(1)}


def warped(mesh, cells):
    points, inner = mesh.p.copy(), mesh.interior_nodes()
    points[:, inner] += 0.2 / cells * np.random.default_rng(0).uniform(-1, 1, points[:, inner].shape)
    return replace(mesh, doflocs=points)


MESHES = {
    "triangles": warped(fp.rectangle(1, 1, 8), 8),
    "quadrilaterals": warped(skfem.MeshQuad().refined(3).with_defaults(), 8),
    "tetrahedra": warped(fp.box(1, 1, 1, 4), 4),
    "hexahedra": warped(skfem.MeshHex().refined(2).with_defaults(), 4),
}


def flow(kind, vector):
    return {kind: (lambda u: np.multiply.outer(vector, u)) if kind == "transport" else vector}


@pytest.mark.parametrize("kind", ["velocity", "motion", "transport"])
@pytest.mark.parametrize("k", [1, 0.02, 1e-9])
def test_lumped_fluxes_are_exact_at_the_nodes_of_a_layer(kind, k):
    mesh = fp.interval(0, 1, 20)
    problem = fp.Problem(mesh, conductivity=k, boundary=ENDS, upwind=True, lumped=True, **flow(kind, [1.0]))
    exact = (np.exp((mesh.p[0] - 1) / k) - np.exp(-1 / k)) / (1 - np.exp(-1 / k))
    assert np.allclose(fp.solve_steady(problem).u[0], exact, 0, 1e-12)


@pytest.mark.parametrize("kind", ["velocity", "transport"])
@pytest.mark.parametrize(("degree", "most"), [(1, 1e-10), (2, 0.04)])
def test_a_layer_at_the_outlet_does_not_reach_upstream(kind, degree, most):
    problem = fp.Problem(
        fp.interval(0, 1, 20), conductivity=0, boundary=ENDS, upwind=True, degree=degree, **flow(kind, [1.0])
    )
    solution = fp.solve_steady(problem)
    assert np.abs(solution.u[0, solution.basis.doflocs[0] < 1]).max() < most


@pytest.mark.parametrize("kind", ["velocity", "transport"])
@pytest.mark.parametrize("k", [1e-2, 1e-4, 0])
@pytest.mark.parametrize("name", MESHES)
def test_lumped_fluxes_never_overshoot(name, k, kind):
    mesh = MESHES[name]
    walls = {(lambda x: x[0] > -1): fp.Dirichlet(lambda x: 1.0 * (x[1] > 0.45))}
    terms = flow(kind, [1, -0.6, 0.3][: mesh.dim()])
    problem = fp.Problem(mesh, conductivity=k, boundary=walls, upwind=True, lumped=True, **terms)
    u = fp.solve(problem, 1, method="bdf1", steps=10).u
    assert -1e-12 < u.min() < u.max() < 1 + 1e-12
    assert u[-1, mesh.interior_nodes()].max() > 0.9


@pytest.mark.parametrize("kind", [skfem.MeshTri, skfem.MeshQuad])
def test_lumped_fluxes_do_not_spread_a_flow_along_the_grid(kind):
    mesh = kind.init_tensor(np.linspace(0, 50, 11), np.linspace(0, 1, 11)).with_defaults()
    inlet = {"left": fp.Dirichlet(lambda x: x[1] ** 4)}
    problem = fp.Problem(mesh, conductivity=0, velocity=(1, 0), boundary=inlet, upwind=True, lumped=True)
    assert np.allclose(fp.solve_steady(problem).u[0], mesh.p[1] ** 4, 0, 1e-5)


@pytest.mark.parametrize("varies", [False, True])
@pytest.mark.parametrize(
    ("name", "degree"), [("triangles", d) for d in (1, 2, 3)] + [("quadrilaterals", 2), ("tetrahedra", 2)]
)
def test_no_mode_grows(name, degree, varies):
    vector = [1, -0.6, 0.3][: MESHES[name].dim()]
    walls = {(lambda x: x[0] > -1): fp.Dirichlet(0)}
    velocity = (lambda t: vector) if varies else vector
    problem = fp.Problem(
        MESHES[name], conductivity=0, velocity=velocity, boundary=walls, upwind=True, degree=degree
    )
    system, u = problem.assemble()
    free = np.setdiff1d(np.arange(system.size), system.fixed)
    mass, jacobian = (matrix.toarray()[np.ix_(free, free)] for matrix in system.matrices(0, u))
    assert np.linalg.eigvals(np.linalg.solve(mass, jacobian)).real.min() > 0.5


def test_a_hill_goes_round_and_keeps_its_height():
    def hill(x):
        return np.exp(-((x[0] - 0.7) ** 2 + (x[1] - 0.5) ** 2) / 0.01)

    turning = {"transport": lambda x, u: np.array([0.5 - x[1], x[0] - 0.5]) * u}
    problem = fp.Problem(
        fp.rectangle(1, 1, 20), conductivity=0, initial=hill, upwind=True, degree=2, **turning
    )
    solution = fp.solve(problem, np.pi, rtol=1e-3)
    assert solution.probe((0.3, 0.5))[-1] == pytest.approx(1, abs=0.03)
    assert np.ptp(solution.integral()) < 1e-14


@pytest.mark.parametrize("lumped", [False, True])
def test_burgers_shocks_and_fans(lumped):
    def solved(initial):
        ends = dict.fromkeys(["left", "right"], fp.Dirichlet(initial))
        options = {"boundary": ends, "initial": initial, "upwind": True, "lumped": lumped}
        return fp.solve(
            fp.Problem(fp.interval(-1, 1, 101), conductivity=0, transport=lambda u: u**2 / 2, **options), 0.5
        )

    shock, fan = solved(lambda x: 1.0 * (x[0] < 0)), solved(lambda x: np.sign(x[0]))
    assert shock.integral()[-1] == pytest.approx(1.25)
    assert shock.probe(0.2)[-1] > 0.9 > 0.1 > shock.probe(0.3)[-1]
    assert shock.u.max() < (1 + 1e-4 if lumped else 1.17)
    assert fan.probe(0.2)[-1] == pytest.approx(0.4, abs=0.06 if lumped else 0.02)  # not a standing jump


def test_two_flows_and_a_conductivity_of_u_do_not_overshoot_together():
    problem = fp.Problem(
        fp.interval(0, 1, 20),
        conductivity=lambda u: 0.001 + 0.05 * u**2,
        velocity=0.5,
        transport=lambda u: u,
        boundary=ENDS,
        upwind=True,
        lumped=True,
    )
    assert np.diff(fp.solve_steady(problem).u[0]).min() > -1e-13


@pytest.mark.parametrize("kind", ["velocity", "motion", "transport"])
def test_the_warning_names_upwind_and_no_absurd_mesh(kind):
    problem = fp.Problem(fp.interval(0, 1, 10), conductivity=1e-6, boundary=ENDS, **flow(kind, [1.0]))
    with pytest.warns(fp.AccuracyWarning, match=r"Péclet.* 5e\+04.*upwind=True") as caught:
        fp.solve_steady(problem)
    assert "refine" not in str(caught[0].message)


@pytest.mark.parametrize("name", MESHES)
def test_lumped_fluxes_of_a_shear_flow_take_out_all_the_heat(name):
    mesh = MESHES[name]
    shear = lambda x: [x[1] ** 2, *np.zeros(len(x) - 1)]  # noqa: E731
    walls = {"left": fp.Dirichlet(0), "top": fp.Flux(1)}
    problem = fp.Problem(mesh, conductivity=0.01, motion=shear, boundary=walls, upwind=True, lumped=True)
    # On warped bilinear cells, the quadrature of the shear is not exact.
    assert abs(fp.solve_steady(problem).balance().sources) < (1e-12 if mesh.affine else 1e-4)


@pytest.mark.parametrize("angle", [0, 135])
@pytest.mark.parametrize("flux", [lambda u: u, lambda u: u + 1e-9 * u**2])
def test_a_front_stays_tame_between_closed_walls_and_corners(flux, angle):
    drift = [np.cos(np.radians(angle)), np.sin(np.radians(angle))]
    problem = fp.Problem(
        fp.rectangle(1, 1, 12),
        conductivity=1e-4,
        transport=lambda u: np.outer(drift, flux(u)),
        initial=lambda x: np.exp(-((x - 0.5) ** 2).sum(axis=0) / 0.02),
        upwind=True,
    )
    solution = fp.solve(problem, 2, rtol=1e-3)
    assert solution.u.min() > -0.3 * solution.u.max()
    assert solution.u.max() < 12**2 * 6 * 1.3 * solution.integral()[0]  # all of it on the node in a corner


def test_a_flux_with_an_inflection_needs_lumping_and_says_so():
    def flood(lumped):
        return fp.Problem(
            fp.interval(0, 1, 100),
            conductivity=0,
            transport=lambda u: u * u / (u * u + (1 - u) ** 2),
            boundary={"left": fp.Dirichlet(1)},
            upwind=True,
            lumped=lumped,
        )

    solution, front = fp.solve(flood(True), 0.5, rtol=1e-2), 0.25 * (1 + np.sqrt(2))  # by Welge's tangent
    assert solution.probe(front - 0.04)[-1] > 0.6 > 0.1 > solution.probe(front + 0.04)[-1]
    with pytest.warns(fp.AccuracyWarning, match="neither convex nor concave.*lumped=True"):
        fp.solve(flood(False), 0.01, rtol=1e-2)


def test_wiggles_that_outgrow_a_pile_are_reported():
    mesh = warped(skfem.MeshQuad().refined(3), 8)
    problem = fp.Problem(mesh, conductivity=0, transport=lambda u: [u, 0 * u], initial=1, upwind=True)
    with pytest.warns(fp.AccuracyWarning, match="piled u up.*lumped=True"):
        fp.solve(problem, 100, rtol=1e-2)


def test_a_film_drains_to_where_its_flux_ends():
    outlet = {"right": fp.Flux(lambda u: -(u**1.5))}
    options = {"conductivity": 1e-3, "initial": 1, "boundary": outlet, "upwind": True}
    film = fp.Problem(
        fp.interval(0, 1, 50), transport=lambda u: np.abs(u) ** 1.5 + 0 * np.sqrt(u + 0.01), **options
    )
    assert fp.solve(film, 2, rtol=1e-3).probe(0.9)[-1] == pytest.approx((0.9 / 3) ** 2, rel=0.1)


def test_a_flow_that_reverses_needs_a_condition_at_its_new_inlet():
    def tank(**right):
        ends = {"left": fp.Dirichlet(80), **right}
        options = {"conductivity": 1e-4, "motion": lambda t: np.sign(0.97 - t), "initial": 20, "upwind": True}
        return fp.solve(fp.Problem(fp.interval(0, 1, 50), boundary=ends, **options), 2.5, rtol=1e-3)

    assert tank(right=fp.Convection(lambda t: 1.0 * (t > 0.97), 5)).probe(0.5)[-1] == pytest.approx(
        5, abs=0.01
    )
    with pytest.warns(fp.AccuracyWarning, match="enters near x = 1.*Convection"):
        tank()


def test_a_drift_that_slows_in_the_next_region_leaves_the_first_alone():
    mesh = fp.interval(0, 1, 50).with_subdomains({"fast": lambda x: x[0] < 0.5, "slow": lambda x: x[0] > 0.5})
    ends = {"left": fp.Dirichlet(1), "right": fp.Flux(lambda u: -u / 100)}
    drift = {"fast": lambda u: u, "slow": lambda u: u / 100}
    solution = fp.solve_steady(fp.Problem(mesh, conductivity=0, transport=drift, boundary=ends, upwind=True))
    assert np.allclose(solution.u[0], np.where(mesh.p[0] < 0.499, 1, 100))
