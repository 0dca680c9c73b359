"""Manufactured problems: a wrong source or flux would stop the convergence to the chosen solution."""

import math
import subprocess
import sys

import numpy as np
import pytest
import skfem
import sympy

import fempar as fp
from fempar.verification import formula_limits
from fempar.verification.formulas import FUNCTIONS, SYMBOLS, derivative, expression

LINE, SQUARE = fp.interval(0, 1, 4), fp.rectangle(1, 1, 4)
HALVES = SQUARE.with_subdomains({"a": lambda x: x[0] < 0.5, "b": lambda x: x[0] > 0.5})
X, T = sympy.symbols("x t")


def test_the_source_matches_one_derived_on_paper():
    problem, exact = fp.manufacture(
        "exp(-t) * sin(2*x)", LINE, conductivity="1 + u^2", capacity=3, velocity=["x"], reaction=lambda t: t
    )
    x, t = np.linspace(0, 1, 7), 0.3
    u, slope = np.exp(-t) * np.sin(2 * x), 2 * np.exp(-t) * np.cos(2 * x)
    source = -3 * u - 2 * u * slope**2 + 4 * u * (1 + u**2) + x * slope + t * u
    assert problem.source(x[None], t) == pytest.approx(source, rel=1e-13)
    assert exact(x[None], t) == pytest.approx(u) and exact(x=x, t=t) == pytest.approx(u)


@pytest.mark.parametrize(
    ("conductivity", "k", "slope"),
    [
        (fp.Table(u=[0.25, 1, 2], values=[1, 4, 3]), [1, 1.44, 3.56, 3], [0, 4, -1, 0]),
        (lambda u: np.clip(u, 0.25, 2), [0.25, 0.36, 1.44, 2], [0, 1, 1, 0]),
        (lambda t: math.exp(t) if t < 1 else 2, [math.exp(0.5)] * 4, [0] * 4),
    ],
)
def test_conductivities_in_pieces(conductivity, k, slope):
    problem, _ = fp.manufacture("x**2", LINE, conductivity=conductivity, reaction=lambda t: 0)
    x = np.array([0.1, 0.6, 1.2, 2])
    assert problem.source(x[None], 0.5) == pytest.approx(-2 * np.array(k) - 4 * x**2 * slope)


STEADY = {
    "numpy function": (SQUARE, {"conductivity": lambda x, u: np.exp(x[1]) + np.sqrt(1 + u**2)}),
    "function of all x": (SQUARE, {"conductivity": lambda x: 1 + np.sum(np.sin(x) ** 2, axis=0)}),
    "table": (LINE, {"conductivity": fp.Table(u=[-5, 0, 9], values=[1, 2, 9])}),
    "matrix": (SQUARE, {"conductivity": [[2, 0.5], [0.5, 1]], "velocity": ["y", "-x"]}),
    "matrix of formulas": (SQUARE, {"conductivity": [["2 + x", "y/2"], ["y/2", 1]]}),
    "matrix function": (SQUARE, {"conductivity": lambda x: [[2 + x[0], 0], [0, 1 + x[1]]]}),
    "singular at zero": (LINE, {"conductivity": "3 / u"}),
    "own source": (LINE, {"source": lambda u: -(u**3), "reaction": "exp(u)"}),
    "regions": (HALVES, {"conductivity": {"a": 1, "b": "10 + y"}, "boundary": {"top": fp.Flux(0)}}),
    "conditions": (
        SQUARE,
        {
            "boundary": {
                "left": fp.Robin(1, 0, 7),
                "right": [fp.Convection(3, 20), fp.Radiation(0.9, 20, absolute_zero=-273.15)],
                lambda x: (x[1] < 1e-9) | (x[1] > 1 - 1e-9): fp.Robin(2, 3, 0),
            }
        },
    ),
    "cylinder": (SQUARE, {"symmetry": "cylindrical", "boundary": {"right": fp.Flux(1)}}),
    "sphere": (LINE, {"symmetry": "spherical", "conductivity": lambda x: 1 + x**2}),
    "curved": (skfem.MeshTri2.init_circle(1), {}),
    "quadrilaterals": (skfem.MeshQuad().refined(2).with_defaults(), {"boundary": {"top": fp.Flux(0)}}),
    "tetrahedra": (fp.box(1, 1, 1, 1), {"boundary": {"front": fp.Convection(2, 0)}}),
}


@pytest.mark.parametrize(("mesh", "options"), STEADY.values(), ids=STEADY)
def test_steady_solutions_are_found_at_full_order(mesh, options):
    formula = ["2 + cos(2*x)", "2 + cos(2*x) * exp(y)", "cos(x) * exp(y) + z^3"][mesh.dim() - 1]
    problem, exact = fp.manufacture(formula, mesh, degree=2, **options)
    study = fp.convergence_in_space(problem, None, 3, exact, norm="H1")
    assert study.orders[-1] == pytest.approx(2, abs=0.15)


@pytest.mark.parametrize("capacity", ["1 + u**2", lambda t: 1 + t])
def test_a_nonlinear_problem_from_a_later_start(capacity):
    problem, exact = fp.manufacture(
        sympy.cos(T) * (1 + X**2),
        LINE,
        conductivity=lambda u, t: 2 + t + u,
        capacity=capacity,
        boundary={"right": fp.Convection(lambda t: 1 + t, 0)},
        degree=2,
    )
    solution = fp.solve(problem, (1, 2), method=fp.Radau(5), steps=8)
    assert solution.u[-1] == pytest.approx(exact(solution.basis.doflocs, 2), abs=1e-8)


def test_the_users_mesh_is_left_alone():
    names = set(HALVES.boundaries)
    fp.manufacture("x*y", HALVES, conductivity={"a": 1, "b": 2}, boundary={"top": fp.Flux(0)})
    assert set(HALVES.boundaries) == names


def test_numbers_keep_their_digits_and_carets_bind_as_powers():
    _, exact = fp.manufacture("1e20 * 0.12345678901234568 * x + 1/3 * 2^2 * x^2 * 1e19", LINE)
    assert exact([1.0])[0] == pytest.approx(1e20 * 0.12345678901234568 + 4e19 / 3, rel=5e-16)


def test_a_string_cannot_run_code(tmp_path):
    marker = tmp_path / "marker"
    for text in (
        f"open({str(marker)!r}, 'w')",
        f"sin(x) + __import__('pathlib').Path({str(marker)!r}).touch()",
    ):
        with pytest.raises(ValueError, match="solution"):
            fp.manufacture(text, LINE)
        with pytest.raises(ValueError, match="conductivity"):
            fp.manufacture("x", LINE, conductivity=text)
    assert not marker.exists()


@pytest.mark.parametrize(
    ("solution", "options", "error", "message"),
    [
        ("2x", {}, ValueError, r"product with \*"),
        ("np.sin(x)", {}, ValueError, "bare names"),
        ("x.real", {}, ValueError, "not mathematics"),
        ("sin('x')", {}, ValueError, "not mathematics"),
        ("sin(x, t)", {}, ValueError, "1 argument"),
        ("a * x", {}, ValueError, "uses 'a'"),
        ("x * y", {}, ValueError, "uses 'y'"),
        (sympy.Symbol("k") * X, {}, ValueError, "uses 'k'"),
        ("9**9**9", {}, ValueError, "too large"),
        ("x / 0", {}, ValueError, "real and finite"),
        ("abs(x - 0.5)", {}, ValueError, "kink"),
        (sympy.Piecewise((X, X < 0.5), (0, True)), {}, ValueError, "kink"),
        (np.sin, {}, TypeError, "string"),
        ("x", {"initial": 0}, TypeError, "Leave initial out"),
        ("x", {"conductivty": 1}, TypeError, "'conductivity'"),
        ("x", {"conductivity": lambda T: T}, ValueError, "depends on 'T'"),
        ("x", {"conductivity": -1}, ValueError, "positive"),
        ("x", {"conductivity": lambda x: np.where(x < 0.5, 1, 2)}, ValueError, "dict by region"),
    ],
)
def test_mistakes(solution, options, error, message):
    with pytest.raises(error, match=message):
        fp.manufacture(solution, LINE, **options)


def nested(pattern, depth, core="x"):
    for _ in range(depth):
        core = pattern.format(core)
    return core


TOO_LARGE = {
    "power as exp and log": ("x * exp(400000 * log(7))", {}, "100,000 bits"),
    "power by cancelling": ("(3**(900 * x))**(900 / x)", {}, "100,000 bits"),
    "power by substitution": ("x", {"conductivity": "3**(u - x + 400000)"}, "100,000 bits"),
    "tower": ("x * " + nested("exp({})", 3, "3"), {}, r"1\.8e\+308"),
    "tower by substitution": ("x + 3.5", {"conductivity": nested("exp({})", 3, "u - x")}, r"1\.8e\+308"),
    "tower from SymPy": (X * sympy.exp(sympy.exp(20)), {}, r"1\.8e\+308"),
    "digits": ("7" * 5000, {}, r"1\.8e\+308"),
    "length": ("x + " * 20_000 + "x", {}, "50,000 characters"),
    "depth": ("x", {"reaction": nested("cos({})", 70)}, "64 levels"),
    "brackets": (nested("cos({})", 400), {}, "64 levels"),
    "signs": ("-" * 9000 + "x", {}, "limit"),
    "derivatives": ("*".join(f"(x + {i})" for i in range(70)), {}, "200,000 parts"),
}


@pytest.mark.parametrize(("solution", "options", "limit"), TOO_LARGE.values(), ids=TOO_LARGE)
def test_formulas_that_swell_are_refused(solution, options, limit):
    with pytest.raises(ValueError, match=f"is too large: .*{limit}"):
        fp.manufacture(solution, LINE, **options)


@pytest.mark.parametrize("formula", ["abs((1 + t + sqrt(x))**80)", nested("abs({} + sqrt(x))", 6)], ids="ab")
def test_work_that_no_size_foretells_is_cut_short(monkeypatch, formula):
    monkeypatch.setattr(formula_limits, "FREE_STEPS", 20_000)
    tracer = sys.gettrace()
    with pytest.raises(ValueError, match="too large: .* steps"):
        fp.manufacture(formula, LINE)
    assert sys.gettrace() is tracer


def test_a_long_sum_is_not_deep():
    _, exact = fp.manufacture(" + ".join(f"{i} * x" for i in range(1201)), LINE)
    assert exact([1.0])[0] == 1200 * 1201 / 2


@pytest.mark.parametrize("name", sorted(FUNCTIONS.keys() - {"abs", "min", "max"}))
def test_derivatives_equal_those_of_sympy(name):
    arguments = {"atan2": "x^2, 1 - x", "besselj": "2, x^2"}.get(name, "x^2 / 2")
    formula, x = expression("u", f"x^x * {name}({arguments}) / (1 + x)^1.5 + 2^x", "x"), SYMBOLS["x"]
    ours, theirs = (complex(slope.subs(x, 0.7)) for slope in (derivative("u", formula, x), formula.diff(x)))
    assert ours == pytest.approx(theirs, rel=1e-12)


def test_a_flux_on_a_curved_boundary_is_refused():
    with pytest.raises(ValueError, match="curved facets"):
        fp.manufacture("x", skfem.MeshTri2.init_circle(1), boundary={lambda x: x[0] > 0: fp.Flux(0)})


def test_importing_loads_neither_sympy_nor_matplotlib():
    script = "import sys, fempar, problems; sys.exit('sympy' in sys.modules or 'matplotlib' in sys.modules)"
    subprocess.run([sys.executable, "-c", script], check=True)
