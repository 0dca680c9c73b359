"""The books against closed forms, and answers that outlast the user's functions."""

# ruff: noqa: B023
import pickle
import shutil
import warnings
from pathlib import Path

import numpy as np
import pytest
import skfem
from hypothesis import Phase, given, settings
from hypothesis import strategies as st
from scipy.integrate import simpson

import fempar as fp

METHODS = [
    {},
    {"method": "radau"},
    {"method": "bdf5", "rtol": 1e-5},
    {"method": "imex-bdf3", "rtol": 1e-5},
    {"method": fp.Overimplicit.l_stable(3)},
    *(
        {"method": name, "steps": 1000}
        for name in ("bdf3", "modified-bdf2", "crank-nicolson", "overimplicit4")
    ),
    {"method": fp.OneLeg([-1, 1], [0.5, 0.5]), "steps": 500},
    {"method": fp.Multiderivative.order5(-0.4), "steps": 50},
]


def known_rod(**changes):
    """It has u = 5 + (1 + x)² sin t, which degree 2 holds exactly."""
    boundary = {
        "left": fp.Dirichlet(lambda t: 5 + np.sin(t)),
        "right": fp.Convection(3, lambda t: 5 + (4 + 8 / 3) * np.sin(t)),
    }
    source = {"source": lambda x, t: 4 * (1 + x[0]) ** 2 * np.cos(t) - 4 * np.sin(t)}
    arguments = {"conductivity": 2, "capacity": 4, "boundary": boundary, "initial": 5, "degree": 2}
    return fp.Problem(fp.interval(0, 1, 3), **arguments | source | changes)


def assert_is_known(books, tolerance=3e-4):
    gone = 1 - np.cos(books.t)
    assert books.stored == pytest.approx(28 / 3 * np.sin(books.t), abs=10 * tolerance)
    assert books.sources == pytest.approx(28 / 3 * np.sin(books.t) - 4 * gone, abs=10 * tolerance)
    assert books.boundaries["left"] == pytest.approx(-4 * gone, abs=10 * tolerance)
    assert books.boundaries["right"] == pytest.approx(8 * gone, abs=10 * tolerance)


@pytest.mark.parametrize("options", METHODS, ids=str)
def test_every_method_keeps_the_books_whatever_the_outputs(options):
    books = fp.solve(known_rod(), 9, t_eval=[0, 4.321, 9], **options).balance()
    assert_is_known(books)
    assert np.abs(books.residual).max() < 1e-8


def test_krylov_keeps_the_books():
    boundary = {"left": fp.Dirichlet(lambda t: 30 + t), "right": fp.Dirichlet(0), "top": fp.Convection(50, 3)}
    problem = fp.Problem(
        fp.rectangle(1, 1, 12), source=lambda t: t % 0.4 < 0.1, reaction=0.5, initial=20, boundary=boundary
    )
    ours, stepped = (
        fp.solve(problem, 1, method=m, rtol=1e-7, t_eval=[0.01, 1]).balance() for m in ("krylov", "radau")
    )
    for name, heat in stepped.boundaries.items():
        assert ours.boundaries[name] == pytest.approx(heat, abs=1e-5)
    assert ours.sources == pytest.approx(stepped.sources, abs=1e-5)
    assert np.abs(ours.residual).max() < 1e-5


@pytest.mark.parametrize("lumped", [False, True])
@pytest.mark.parametrize("jump", [0, 0.5])
def test_a_shock_counts_from_its_first_instant(jump, lumped):
    """A half space takes up 2 √(t/π)."""
    boundary = {"left": fp.Dirichlet(lambda t: float(t >= jump))}
    solution = fp.solve(
        fp.Problem(fp.interval(0, 1, 50), boundary=boundary, lumped=lumped),
        jump + 0.04,
        t_eval=[0, jump + 0.04],
    )
    books = solution.balance()
    for heat in (books.stored, books.boundaries["left"]):
        assert heat == pytest.approx([0, 2 * np.sqrt(0.04 / np.pi)], rel=2e-3)


def test_nonlinear_terms_a_velocity_and_an_axis():
    problem = fp.Problem(
        fp.rectangle(1, 1, 3),
        symmetry="cylindrical",
        capacity=lambda u: 1 + u,
        conductivity=lambda u: 1 + u / 9,
        velocity=(0, 1),
        source=lambda u: 3 - u,
        initial=1,
        boundary={"bottom": fp.Dirichlet(1), "right": fp.Radiation(0.9, 100)},
    )
    solution = fp.solve(problem, 0.5, rtol=1e-6, t_eval=0.5 * np.linspace(0, 1, 201) ** 2)
    books = solution.balance()
    for name, heat in books.boundaries.items():
        assert heat[-1] == pytest.approx(simpson(solution.heat_flow(name), x=solution.t), rel=1e-5)
    assert np.abs(books.residual).max() < 1e-6 * books.stored[-1]


@pytest.mark.parametrize("options", [{}, {"method": "bdf2", "steps": 100}], ids=str)
def test_a_capacity_that_varies_in_time_stores_what_comes_in(options):
    books = fp.solve(
        fp.Problem(fp.interval(0, 1, 2), capacity=lambda t: 1 + t, source=1), 2, **options
    ).balance()
    assert books.stored == pytest.approx(books.t, abs=1e-9)


def test_the_residual_shows_a_solver_that_loses_heat():
    def leaking(matrix):
        return lambda right_side: np.linalg.solve(matrix.toarray(), right_side) * (1 - 1e-7)

    books = fp.solve(
        fp.Problem(fp.interval(0, 1, 2), source=1), 1, method="bdf1", steps=1, linear_solver=leaking
    ).balance()
    assert books.residual[-1] == pytest.approx(-1e-7, rel=1e-3)


def test_boundaries_that_overlap_or_have_no_name():
    mesh = (
        skfem.MeshTri().refined(2).with_boundaries({"left": lambda x: x[0] == 0, "low": lambda x: x[1] < 0.5})
    )
    books = fp.solve(fp.Problem(mesh, boundary={(lambda x: x[0] > -1): fp.Flux(1)}), 1).balance()
    assert {name: heat[-1] for name, heat in books.boundaries.items()} == pytest.approx(
        {"left": 1, "low": 2, "(unnamed)": 1.5}
    )
    assert books.stored[-1] == pytest.approx(4, rel=1e-4) and abs(books.residual[-1]) < 1e-4


def test_a_steady_state_has_rates_and_prints_them():
    boundary = {"left": fp.Dirichlet(0), "right": fp.Flux(3)}
    books = fp.solve_steady(fp.Problem(fp.rectangle(1, 1, 3), source=2, boundary=boundary)).balance()
    head, row, note = (line.split() for line in str(books).splitlines())
    assert head == ["t", "stored", "sources", "left", "right", "residual"]
    assert books.steady and note[0] == "(steady:"
    assert list(map(float, row)) == pytest.approx([0, 0, 2, -5, 3, 0], abs=1e-12)


def test_each_field_has_its_own_books(tmp_path):
    mesh = fp.interval(0, 1, 3)
    problem = fp.Coupled(
        a=fp.Problem(mesh, reaction=1, initial=1),
        b=fp.Problem(mesh, capacity=7, source=lambda a: 2 * a, boundary={"right": fp.Flux(3)}),
    )
    solution = fp.solve(problem, 1, rtol=1e-6)
    solution["b"].write(tmp_path / "b.pvd")
    solution.write(tmp_path / "both.xdmf")
    burnt = 1 - np.exp(-solution.t)
    assert solution["a"].balance().sources == pytest.approx(-burnt, abs=1e-6)
    for b in (
        solution["b"],
        fp.load(tmp_path / "b.pvd"),
        fp.load(tmp_path / "both.xdmf")["b"],
        pickle.loads(pickle.dumps(solution))["b"],
    ):
        assert b.balance().stored == pytest.approx(2 * burnt + 3 * solution.t, abs=1e-5)
        assert b.balance().boundaries["right"] == pytest.approx(3 * solution.t)
    with pytest.raises(ValueError, match="Pick one first"):
        solution.balance()


@pytest.mark.parametrize("options", [{}, {"method": "bdf3", "steps": 200}], ids=str)
@pytest.mark.parametrize("name", ["run.xdmf", "run.pvd"])
def test_the_books_go_on_after_a_resume(tmp_path, name, options):
    times = np.linspace(0, 9, 11)
    for count in (1, 4, 11):
        solution = fp.solve(
            known_rod(), 9, t_eval=times[:count], output=tmp_path / name, resume=True, **options
        )
    for one in (solution, fp.load(tmp_path / name)):
        assert_is_known(one.balance())
        assert one.heat_flow("left") == pytest.approx(-4 * np.sin(times), abs=0.01)


def test_a_shock_is_not_forgotten_by_a_resume_from_the_first_state(tmp_path):
    problem = fp.Problem(fp.interval(0, 1, 4), boundary={"left": fp.Dirichlet(1)})
    for times in ([0], [0, 20]):
        books = fp.solve(problem, 20, t_eval=times, output=tmp_path / "run.pvd", resume=True).balance()
    assert books.boundaries["left"] == pytest.approx([0, 1], abs=1e-4)


def test_a_file_of_version_1_says_that_it_has_no_books(tmp_path):
    shutil.copytree(Path(__file__).parent / "storage" / "version_1", tmp_path, dirs_exist_ok=True)
    with pytest.raises(ValueError, match="no books.*version 1"):
        fp.load(tmp_path / "run.xdmf")["u"].balance()


def test_answers_do_not_depend_on_what_functions_do_after_the_run():
    """With k = k0 (1 + u) between u = 1 and a cooled end, the flow is the same at both ends."""

    def end(x):
        return x[0] > 0.99

    def half_of_the_end(x):
        return end(x) & (x[1] < 0.5)

    solutions, flows = [], []
    for k0 in (1.0, 2.0, 4.0):
        boundary = {
            "left": fp.Dirichlet(lambda t: 1 + 0 * k0),
            end: fp.Convection(lambda x: k0 + 0 * x[0], 0),
        }
        problem = fp.Problem(fp.rectangle(1, 1, 4), conductivity=lambda u: k0 * (1 + u), boundary=boundary)
        solutions.append(fp.solve(problem, 30, rtol=1e-3, t_eval=[30]))
        flows.append(solutions[-1].heat_flow(half_of_the_end)[0])
    at_end = np.sqrt(7) - 2  # from (4 - (1 + u)²) / 2 = u
    assert flows == pytest.approx(-at_end / 2 * np.array([1, 2, 4]), rel=1e-3)
    for solution, flow in zip(solutions, flows, strict=True):
        assert solution.heat_flow("left") == pytest.approx([-2 * flow], rel=1e-3)
        assert solution.heat_flow(lambda x: x[0] == 1) == pytest.approx([2 * flow], rel=1e-3)
    with pytest.raises(ValueError, match="has changed since"):
        solutions[0].heat_flow(half_of_the_end)


@st.composite
def heated_bodies(draw):
    """Draw an insulated body, a source whose heat is known, and a latent peak that the body passes."""
    dim, cells = draw(st.sampled_from([(1, 3), (1, 40), (2, 3), (2, 6)]))
    width = 10 ** draw(st.floats(-1.2, 0.3)) / cells / 2
    centre = np.array([[draw(st.floats(0.35, 0.65))] for _ in range(dim)])
    pulses, duty = draw(st.integers(1, 3)), 10 ** draw(st.floats(-3, -0.5))
    phase, latent = draw(st.floats(0, 0.6)), draw(st.sampled_from([0, 0.5]))
    peak, half_width = draw(st.floats(0.1, 0.3)), 10 ** draw(st.floats(-3, -1.3))

    def source(x, t):
        is_on = phase <= pulses * t % 1 < phase + duty
        return is_on * (np.abs(x - centre).max(axis=0) < width / 2) / (duty * width**dim)

    def capacity(x, u):
        return 1 + latent * 2 * x[0] * np.maximum(1 - np.abs(u - peak) / half_width, 0) / half_width

    mesh = fp.interval(0, 1, cells) if dim == 1 else fp.rectangle(1, 1, cells)
    lumped = draw(st.booleans())
    problem = fp.Problem(
        mesh, conductivity=1e7, source=source, capacity=capacity if latent else 1, lumped=lumped
    )
    return problem, 1 - latent, width * cells


@settings(max_examples=12, phases=[Phase.generate])
@given(heated_bodies())
def test_the_heat_is_right_or_a_warning_says_why_not(body):
    problem, rise, width_in_cells = body
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        solution = fp.solve(problem, 1, rtol=1e-3)
    if caught:
        assert width_in_cells < 0.25 and all("source has a feature near x" in str(w.message) for w in caught)
    else:
        books = solution.balance()
        assert [books.sources[-1], books.stored[-1], solution.mean()[-1]] == pytest.approx(
            [1, 1, rise], abs=0.015
        )
