"""The orders in space and in time of each term of the equation, on manufactured solutions."""

import numpy as np
import pytest
import skfem

import fempar as fp

LINE, SQUARE, CUBE = fp.interval(0, 1, 8), fp.rectangle(1, 1, 4), fp.box(1, 1, 1, 2)
QUADS = skfem.MeshQuad().refined(2).with_defaults()
REGIONS = {"a": lambda x: x[0] < 0.5, "b": lambda x: x[0] > 0.5}
HALVES = SQUARE.with_subdomains(REGIONS)
OPEN = {"right": fp.Convection(2, 0)}
CYLINDER, SPHERE = ({"symmetry": name, "boundary": OPEN} for name in ("cylindrical", "spherical"))


def drift(x, u):
    return np.array([1 + x[1], -x[0]]) * u


def p_laplacian(grad_u):
    return np.linalg.norm(grad_u, axis=0)


STEADY = {
    "drift": (SQUARE, {"transport": drift, "boundary": OPEN}),
    "drift in a cylinder": (QUADS, {"transport": ["x * u", "u"], **CYLINDER}),
    "drift in 3D": (CUBE, {"transport": ["u", "-u", "x * u"], "boundary": OPEN}),
    "given transport": (SQUARE, {"transport": ["x * y", 2], "boundary": OPEN}),
    "Burgers": (QUADS, {"transport": ["u^2 / 2", "u"], "boundary": OPEN}),
    "Burgers in a sphere": (LINE, {"transport": "x * u^2 / 4", **SPHERE}),
    "transport by region": (
        HALVES,
        {"transport": {"a": drift, "b": [1, 0]}, "boundary": {"top": fp.Flux(0)}},
    ),
    "p-Laplacian": (SQUARE, {"conductivity": p_laplacian, "boundary": OPEN}),
    "p-Laplacian as transport": (LINE, {"transport": "-u_x^3", **SPHERE}),
    "gradients elsewhere": (SQUARE, {"source": "u_x^2 / 4", "reaction": "u_y^2", "velocity": ["u_y", 0]}),
    "motion": (SQUARE, {"motion": ["1 + y", "x"], "capacity": 2, "boundary": OPEN}),
    "motion, c(u)": (QUADS, {"motion": ["x", 1], "capacity": "1 + u^2 / 4", **CYLINDER}),
    "motion, c(x, u)": (SQUARE, {"motion": [1, "x"], "capacity": "1 + x * u", "boundary": OPEN}),
    "motion by region": (HALVES, {"motion": [1, 1], "capacity": {"a": 2, "b": "u"}}),
    "fixed": (HALVES, {"fixed": {"a": 0}, "conductivity": "u", "boundary": OPEN}),
    "fixed by a function": (QUADS, {"fixed": {lambda x: abs(x[1] - 0.5) < 1e-9: 0}}),
}
FORMULAS = ["2 + cos(2*x)", "2 + cos(2*x) * exp(y) / 3 + y", "2 + cos(x) * exp(y) + z^3"]


def order_in_space(solution, mesh, **options):
    problem, exact = fp.manufacture(solution, mesh, **options)
    return fp.convergence_in_space(problem, None, 3, exact).orders[-1]


@pytest.mark.parametrize("degree", [1, 2])
@pytest.mark.parametrize(("mesh", "options"), STEADY.values(), ids=STEADY)
def test_order_in_space(mesh, options, degree):
    order = order_in_space(FORMULAS[mesh.dim() - 1], mesh, degree=degree, **options)
    assert order == pytest.approx(degree + 1, abs=0.15)


UPWINDED = {
    "velocity": (SQUARE, {"velocity": [1, "1 + x"]}),
    "drift": (SQUARE, {"transport": ["u", "(1 + x) * u"]}),
    "drift on quadrilaterals": (QUADS, {"transport": ["u", "(1 + x) * u"]}),
    "Burgers": (LINE, {"transport": "u^2 / 2"}),
    "motion": (LINE, {"motion": 1, "capacity": "1 + u"}),
}


@pytest.mark.parametrize("degree", [1, 2])
@pytest.mark.parametrize(("mesh", "options"), UPWINDED.values(), ids=UPWINDED)
def test_upwinding_keeps_the_order(mesh, options, degree):
    if mesh is QUADS and degree == 1:  # From 4 to 64 cells a side, the orders are 1.44, 1.62, 1.82 and 1.91.
        mesh = mesh.refined(2)
    formula = FORMULAS[mesh.dim() - 1]
    order = order_in_space(formula, mesh, degree=degree, conductivity=1e-5, upwind=True, **options)
    assert order > degree + 0.85


JOULE = {
    "T": {"source": lambda T, grad_V: (grad_V**2).sum(axis=0) / (1 + T), "boundary": OPEN},
    "V": {"capacity": 0, "conductivity": "1 / (1 + T)", "boundary": {"left": fp.Flux(0)}},
}
CROSS_DIFFUSION = {
    "T": {"transport": lambda T, grad_V: -T / 4 * grad_V, "boundary": OPEN},
    "V": {"transport": lambda grad_T: -0.3 * grad_T, "boundary": {"left": fp.Flux(0)}},
}
COUPLED = {"Joule": JOULE, "cross-diffusion": CROSS_DIFFUSION}


@pytest.mark.parametrize(("mesh", "degree"), [(SQUARE, 1), (QUADS, 2)], ids=["triangles", "quadrilaterals"])
@pytest.mark.parametrize("options", COUPLED.values(), ids=COUPLED)
def test_order_in_space_of_two_fields(options, mesh, degree):
    order = order_in_space({"T": FORMULAS[1], "V": "sin(x + y)"}, mesh, degree=degree, **options)
    assert order == pytest.approx(degree + 1, abs=0.15)


def error_at_the_nodes(run, exact):
    return np.abs([run[name].u[-1] - one(run.basis.doflocs, run.t[-1]) for name, one in exact.items()]).max()


def test_order_in_space_of_a_field_in_balance_during_a_run():
    errors = []
    for cells in (8, 16):
        solution = {"T": "2 + cos(2*x) * (1 + t)", "V": "sin(x) * (1 - t)"}
        problem, exact = fp.manufacture(solution, fp.interval(0, 1, cells), **JOULE)
        errors.append(error_at_the_nodes(fp.solve(problem, 0.3, method="radau", steps=6), exact))
    assert np.log2(errors[0] / errors[1]) == pytest.approx(2, abs=0.15)


ONE, TWO = "2 + x + sin(40*t) * x^2 / 3", {"T": "2 + sin(40*t) * x^2", "V": "x + cos(30*t) * x^2 / 2"}
# Two cells and a short span keep the steps from being stiff, which would cost Radau an order.
ROD, END = fp.interval(0, 1, 2).with_subdomains(REGIONS), 0.02
TRANSIENT = {
    "drift": (ONE, {"transport": "(1 + t) * u", "boundary": OPEN}),
    "Burgers": (ONE, {"transport": "u^2 / 8", "boundary": OPEN}),
    "p-Laplacian": (ONE, {"conductivity": lambda grad_u: 1 + p_laplacian(grad_u) / 4}),
    "motion": (ONE, {"motion": "1 + t", "capacity": 2, "boundary": OPEN}),
    "motion, c(u)": (ONE, {"motion": 1, "capacity": "1 + u"}),
    "motion, c(x, u)": (ONE, {"motion": 1, "capacity": "1 + x * u"}),
    "upwind": (ONE, {"transport": "u / 4", "conductivity": 1e-3, "upwind": True}),
    "fixed": (ONE, {"fixed": {"a": 0}, "boundary": OPEN}),
    "no capacity in a region": (ONE, {"capacity": {"a": 1, "b": 0}, "boundary": OPEN}),
    "Joule": (TWO, JOULE),
    "cross-diffusion": (TWO, CROSS_DIFFUSION),
}


@pytest.mark.parametrize(("solution", "options"), TRANSIENT.values(), ids=TRANSIENT)
def test_order_in_time(solution, options):
    problem, exact = fp.manufacture(solution, ROD, degree=2, **options)
    reference = fp.solve(problem, END, method=fp.Radau(5), steps=4, t_eval=[END])
    # The elements hold these solutions, so only quadrature and the interpolated enthalpy err in space.
    functions = exact.values() if isinstance(exact, dict) else [exact]
    nodal = np.concatenate([function(reference.basis.doflocs, END) for function in functions])
    assert reference.u[-1] == pytest.approx(nodal, abs=1e-4)
    for method, order, steps in [("radau", 5, 4), ("bdf2", 2, 16), ("imex-bdf3", 3, 16)]:
        runs = [fp.solve(problem, END, method=method, steps=n, t_eval=[END]) for n in (steps, 2 * steps)]
        coarse, fine = (np.linalg.norm(run.u[-1] - reference.u[-1]) for run in runs)
        assert np.log2(coarse / fine) == pytest.approx(order, abs=0.2), method


def all_terms(cells):
    """Two fields that use every argument, at rest until a smooth source sets in."""
    rod = fp.interval(0, 1, cells)
    heat = fp.Problem(
        rod,
        transport=lambda u, grad_V: u - grad_V / 4,
        motion=1,
        upwind=True,
        source=[lambda t: t**2, fp.PointSource([0.5], lambda t: t**2)],
        fixed={lambda x: x[0] < 1e-9: 0},
    )
    # Only this field's mesh has the regions.
    balance = fp.Problem(
        rod.with_subdomains(REGIONS), capacity=0, source=lambda T: T, fixed={"a": 1}, initial=1
    )
    return fp.Coupled(T=heat, V=balance)


@pytest.mark.parametrize("norm", ["L2", "H1", "max", "energy"])
def test_studies_in_time_take_all_terms(norm):
    study = fp.convergence_in_time(all_terms(4), 0.5, "bdf2", [32, 64], norm=norm)
    assert study.orders[-1] == pytest.approx(2, abs=0.15)


def test_studies_in_space_take_all_terms():
    study = fp.convergence_in_space(all_terms(8), 0.5, 3, norm="H1")
    assert study.orders[-1] == pytest.approx(1, abs=0.15)


def test_the_energy_norm_needs_a_capacity():
    problem = fp.Problem(LINE, capacity=0, reaction=1, source=lambda t: t**2)
    with pytest.raises(ValueError, match="needs a capacity"):
        fp.convergence_in_time(problem, 1, "bdf2", norm="energy")
