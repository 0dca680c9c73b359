"""Manufactured data against formulas derived on paper, so that they cannot share a mistake with assembly."""

import numpy as np
import pytest
import sympy

import fempar as fp

LINE, SQUARE = fp.interval(0, 1, 4), fp.rectangle(1, 1, 4)
HALVES = SQUARE.with_subdomains({"a": lambda x: x[0] < 0.5, "b": lambda x: x[0] > 0.5})
POINTS = np.array([[0.1, 0.4, 0.9], [0.7, 0.2, 0.5]])
X, Y = POINTS
WIND = np.array([2.0, -3.0])


@pytest.mark.parametrize(("symmetry", "power"), [(None, 0), ("cylindrical", 1), ("spherical", 2)])
def test_transport_is_a_divergence_and_motion_is_not(symmetry, power):
    problem, _ = fp.manufacture(
        "t * x^2", LINE, capacity="1 + x * u", transport=["x * u^2"], motion=["3 * x"], symmetry=symmetry
    )
    t = 0.7
    stored = (1 + t * X**3) * (X**2 + 3 * X * 2 * t * X)
    assert problem.source(X[None], t) == pytest.approx(
        stored + (5 + power) * t**2 * X**4 - 2 * t * (1 + power)
    )


def assigned(u):
    flux = np.zeros_like(np.stack([u, u]))
    flux[0], flux[1] = 2 * u, -3 * u
    return flux


@pytest.mark.parametrize(
    "drift",
    [
        ["2 * u", "-3 * u"],
        sympy.Matrix([2, -3]) * sympy.Symbol("u"),
        lambda u: WIND[:, None] * u,
        lambda u: [2 * u, -3 * u],
        lambda u: np.stack([2 * u, -3 * u]),
        lambda u: np.outer(WIND, u),
        lambda x, u: np.array([2 + 0 * x[0], np.full_like(u, -3)]) * u,
        lambda u, grad_u: WIND[:, None] * u - 0 * grad_u,
        assigned,
    ],
)
def test_ways_to_write_a_drift(drift):
    problem, _ = fp.manufacture("x * y", SQUARE, transport=drift)
    assert problem.source(POINTS) == pytest.approx(2 * Y - 3 * X)


@pytest.mark.parametrize(
    "options",
    [
        {"conductivity": "sqrt(u_x^2 + u_y^2)"},
        {"conductivity": lambda grad_u: np.linalg.norm(grad_u, axis=0)},
        {"conductivity": lambda grad_u: np.maximum(np.linalg.norm(grad_u, axis=0), 1e-8)},
        {"conductivity": lambda grad_u: (grad_u**2).sum(axis=0) ** 0.5},
        {"conductivity": lambda grad_u: np.sqrt(np.sum(grad_u * grad_u, axis=0))},
        {"conductivity": lambda grad_u: np.sqrt(np.einsum("in,in->n", grad_u, grad_u))},
        {"conductivity": lambda grad_u: np.hypot(*grad_u)},
        {"conductivity": lambda grad_u: np.eye(2)[:, :, None] * np.hypot(grad_u[0], grad_u[1])},
        {"conductivity": 0, "transport": lambda grad_u: -np.hypot(*grad_u) * (np.eye(2) @ grad_u)},
    ],
)
def test_ways_to_write_a_p_laplacian(options):
    problem, _ = fp.manufacture("(x^2 + y^2) / 2", SQUARE, **options)
    assert problem.source(POINTS) == pytest.approx(-3 * np.hypot(X, Y))


def test_the_length_of_a_gradient_on_a_line():
    problem, _ = fp.manufacture(
        "log(2 - x)", LINE, conductivity=lambda grad_u: np.linalg.norm(grad_u, axis=0)
    )
    assert problem.source(X[None]) == pytest.approx(2 / (2 - X) ** 3)


def test_inflows_hold_the_transport_but_not_the_motion():
    problem, _ = fp.manufacture(
        "x * y",
        HALVES,
        conductivity={"a": 1, "b": 4},
        transport={"a": ["u", 2], "b": [0, "u"]},
        motion={"a": [5, 6], "b": [7, 8]},
        boundary={"top": fp.Flux(0)},
    )
    top, middle = np.array([X, 1 + 0 * X]), np.array([0.5 + 0 * Y, Y])
    inflow = problem.boundary["top"][-1].inflow
    assert inflow["a"](top) == pytest.approx(X - 2) and inflow["b"](top) == pytest.approx(4 * X - X)
    assert problem.boundary["a|b"].inflow(middle) == pytest.approx(Y - Y / 2 - 4 * Y)
    assert problem.source["b"](POINTS) == pytest.approx(X + 7 * Y + 8 * X)


def test_sources_in_a_list_add_and_stay_in_the_problem():
    problem, _ = fp.manufacture("x * y", HALVES, source=[7, "u^2", {"a": lambda grad_u: grad_u[1], "b": 0}])
    u, grad_u = np.full(3, 2.0), np.full((2, 3), 5.0)
    assert problem.source["a"](POINTS, u, grad_u) == pytest.approx(4 - (X * Y) ** 2 + 5 - X)


def test_fields_see_each_other_and_their_own_options():
    problem, exact = fp.manufacture(
        {"T": "t * x^2", "V": "x^3"},
        LINE,
        capacity=2,
        reaction="u",
        T={"source": "V_x^2"},
        V={"capacity": 0, "conductivity": "1 + T", "transport": lambda V, grad_T: -V * grad_T},
    )
    x, t = X[None], 0.7
    heat = 2 * X**2 - 2 * t + (t * X**2) ** 2 + 25 - 9 * X**4
    assert problem.problems["T"].source(x, t, grad_V=5 + 0 * x) == pytest.approx(heat)
    assert problem.problems["V"].source(x, t) == pytest.approx(-6 * X - 12 * t * X**3 - 8 * t * X**3 + X**6)
    assert exact["T"](x, t) == pytest.approx(t * X**2) and exact["V"](x, t) == pytest.approx(X**3)


@pytest.mark.parametrize("name", ["u", "E", "e", "exp", "gamma", "θ"])
def test_a_field_hides_other_meanings_of_its_name(name):
    problem, _ = fp.manufacture({"c": "x", name: "2 * x"}, LINE, c={"conductivity": f"exp({name})"})
    assert problem.problems["c"].conductivity(X) == pytest.approx(np.exp(X))
    assert problem.problems["c"].source(X[None]) == pytest.approx(-2 * np.exp(2 * X))


@pytest.mark.parametrize(
    ("solution", "options", "error", "message"),
    [
        ("x", {"source": fp.PointSource([0.5], 1)}, ValueError, "PointSource"),
        ("x", {"source": [1, fp.PointSource([0.5], 1)]}, ValueError, r"source\[1\] holds a PointSource"),
        ("x", {"capacity": "1 + u_x"}, ValueError, "uses 'u_x'"),
        ("x", {"motion": lambda grad_u: grad_u}, ValueError, "Only conductivity"),
        ("x", {"conductivity": "u_y"}, ValueError, "uses 'u_y'"),
        ("x", {"transport": ["u", "u"]}, ValueError, "transport must be a vector of 1"),
        ("x", {"transport": lambda u: np.where(u > 0, u, 0)}, ValueError, "transport must be differentiated"),
        ("x", {"transport": sympy.sign(sympy.Symbol("u_x"))}, ValueError, "transport has a jump"),
        ("x", {"transport": "3**(u_x + 400000)"}, ValueError, "too large"),
        ({}, {}, ValueError, "empty"),
        ({"y": "x"}, {}, ValueError, "'y' is a coordinate"),
        ({"pi": "x"}, {}, ValueError, "'pi' is a constant"),
        ({"source": "x"}, {}, ValueError, "'source' is an argument"),
        ({"T": "x", "T_x": "x"}, {}, ValueError, "'T_x' is the name of a derivative"),
        ({"lambda": "x"}, {}, ValueError, "Python parameter"),
        ({"E": "x", "T": "E^2"}, {}, ValueError, r"solution\['T'\] uses 'E', which is a field"),
        ({"T": "x"}, {"T": 3}, TypeError, "dict of options"),
        ({"T": "x"}, {"V": {}}, TypeError, "no option 'V'.*fields 'T'"),
        ({"T": "x"}, {"T": {"initial": 0}}, TypeError, "Leave initial out"),
        ({"T": "x", "V": "x"}, {"V": {"reaction": "W"}}, ValueError, "(?s)uses 'W'.*the field V"),
        ({"T": "x", "V": "x"}, {"V": {"degree": 2}}, ValueError, "differ in degree"),
    ],
)
def test_mistakes(solution, options, error, message):
    with pytest.raises(error, match=message):
        fp.manufacture(solution, LINE, **options)
