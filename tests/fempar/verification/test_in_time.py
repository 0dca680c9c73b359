"""Studies in time, against errors that are known in closed form and against planted faults."""

from dataclasses import replace

import numpy as np
import pytest
import skfem
from skfem.helpers import dot, grad

import fempar as fp
from timestepping.engines.collocation import Block, Starter

ENDS = {"left": fp.Dirichlet(0), "right": fp.Dirichlet(0)}
CELLS = 8


def one_mode(scale=1.0, offset=0.0):
    """sin(πx) is an eigenvector of the discrete problem too, so each step multiplies it by a number."""
    return fp.Problem(
        fp.interval(0, 1, CELLS),
        boundary=dict.fromkeys(ENDS, fp.Dirichlet(offset)),
        initial=lambda x: offset + scale * np.sin(np.pi * x[0]),
    )


def decaying_sine(x, t):
    return np.exp(-(np.pi**2) * t) * np.sin(np.pi * x[0])


@pytest.mark.parametrize("when", ["end", "max"])
@pytest.mark.parametrize("norm", ["L2", "H1", "max", "energy"])
def test_every_norm_of_eulers_error_matches_its_closed_form(norm, when):
    mass = (2 + np.cos(np.pi / CELLS)) / 6
    stiffness = (1 - np.cos(np.pi / CELLS)) * CELLS**2
    rate, steps, expected = stiffness / mass, [7, 10, 23], []
    for count in steps:
        k, n = 0.4 / count, np.arange(count + 1)
        e = (1 + k * rate) ** -n - np.exp(-rate * k * n)
        squares = {
            "L2": mass * e**2,
            "H1": (mass + stiffness) * e**2,
            "max": e**2,
            "energy": mass * e**2 + k * stiffness * np.cumsum(e**2),
        }[norm]
        expected.append(np.sqrt(squares.max() if when == "max" else squares[-1]))
    study = fp.convergence_in_time(one_mode(), 0.4, "bdf1", steps, norm=norm, when=when)
    assert study.errors == pytest.approx(expected, rel=1e-5)
    assert study.orders == pytest.approx(-np.diff(np.log(expected)) / np.diff(np.log(steps)), abs=1e-4)


def test_a_coarse_mesh_shows_order_six():
    study = fp.convergence_in_time(one_mode(), (1.0, 1.3), "bdf6", [41, 60, 97])
    assert study.orders == pytest.approx(6, abs=0.2)
    assert study.expected == 6 and not study.notes


@pytest.mark.parametrize(("scale", "offset"), [(1e-9, 0), (1e20, 0), (1e-170, 0), (1, 273.15)])
def test_units_change_only_the_unit_of_the_errors(scale, offset):
    plain, other = (
        fp.convergence_in_time(p, 0.3, "bdf3", [20, 40]) for p in (one_mode(), one_mode(scale, offset))
    )
    assert other.errors / scale == pytest.approx(plain.errors, rel=1e-4)
    assert other.orders == pytest.approx(plain.orders, abs=1e-3)


def test_the_floor_in_space_is_named_and_gives_no_order():
    study = fp.convergence_in_time(one_mode(), 0.1, "bdf4", [16, 32, 64], decaying_sine)
    assert np.isnan(study.orders).all()
    assert f"The error in space, {study.errors[-1]:.1e}, sets the floor" in study.notes[0]


def test_orders_above_the_floor_in_space_are_kept():
    problem = replace(one_mode(), degree=2)
    study = fp.convergence_in_time(problem, 0.1, "bdf1", [8, 16, 2000], decaying_sine)
    assert study.orders[0] == pytest.approx(1, abs=0.1)
    assert np.isnan(study.orders[1])


@pytest.mark.parametrize("offset", [0, 1e4])
def test_the_round_off_floor_is_named_and_gives_no_order(offset):
    study = fp.convergence_in_time(one_mode(offset=offset), 0.3, "bdf6", [40, 60, 800, 1600])
    assert study.orders[0] == pytest.approx(6, abs=0.2)
    assert np.isnan(study.orders[1:]).all()
    assert [note.split(":")[0] for note in study.notes] == ["round-off"]


def test_a_solution_at_rest_has_no_order():
    study = fp.convergence_in_time(fp.Problem(fp.interval(0, 1, 3)), 1, "bdf2", [4, 8])
    assert not study.errors.any() and np.isnan(study.orders).all()


def test_a_run_that_only_the_starter_takes_gives_no_order():
    study = fp.convergence_in_time(one_mode(), 0.1, "bdf6", [4, 20])
    assert np.isnan(study.orders[0]) and "starting method" in study.notes[0]


def test_a_first_order_start_for_bdf4_is_exposed(monkeypatch):
    def study():
        return fp.convergence_in_time(one_mode(), 0.1, "bdf4", [32, 64, 128])

    sound = study()
    assert sound.orders == pytest.approx(4, abs=0.1) and not sound.notes

    def start_by_euler(self, door, order):
        self._block = Block(door, fp.Radau(1))

    monkeypatch.setattr(Starter, "__init__", start_by_euler)
    faulty = study()
    assert faulty.orders == pytest.approx(2, abs=0.1)  # three steps with a local error of h² each
    assert "below the expected 4" in faulty.notes[0]


def test_a_wrong_coefficient_is_exposed(monkeypatch):
    method = fp.BDF(3)
    assert method.order == 3
    monkeypatch.setattr(method, "alpha", method.alpha + 1e-2 * np.array([0, 1, -2, 1]))
    study = fp.convergence_in_time(one_mode(), 0.1, method, [128, 256])
    assert study.orders == pytest.approx(1, abs=0.1)
    assert "below the expected 3" in study.notes[0]


def test_breaks_restore_the_order_after_a_jump():
    problem = replace(one_mode(), source=lambda x, t: 20 * np.sin(np.pi * x[0]) * (t < 0.1))
    blind, told = (fp.convergence_in_time(problem, 0.2, "bdf3", [40, 80], breaks=b) for b in ((), [0.1]))
    assert blind.orders == pytest.approx(1, abs=0.2)
    assert told.orders == pytest.approx(3, abs=0.2)


def test_orders_that_jump_are_called_unsettled():
    """The source stops at 0.37 of the span, so each number of steps meets the jump differently."""
    problem = replace(one_mode(), source=lambda x, t: 20 * np.sin(np.pi * x[0]) * (t < 0.074))
    study = fp.convergence_in_time(problem, 0.2, "crank-nicolson", [20, 30, 50])
    assert study.orders[-1] > 3 and "not settled" in study.notes[0]


def test_coupled_fields_count_alike_whatever_their_units():
    def coupled(scale):
        return fp.Coupled(u=one_mode(), v=replace(one_mode(scale), source=lambda u: 5 * scale * u))

    plain, scaled = (fp.convergence_in_time(coupled(scale), 0.2, "bdf2", [40, 80]) for scale in (1, 1e20))
    assert plain.orders == pytest.approx(2, abs=0.1)
    assert scaled.errors == pytest.approx(plain.errors, rel=1e-4)


def test_a_complex_split_problem_with_an_exact_solution():
    problem = fp.SplitProblem(
        skfem.Basis(fp.interval(0, 1, 2), skfem.ElementLineP1()),
        A=lambda u, v, w: dot(grad(u), grad(v)),
        B1=lambda u, v, w: 2j * u * v,
        initial=1,
    )
    study = fp.convergence_in_time(problem, 1, "crank-nicolson", [8, 16], lambda t: np.exp(2j * t))
    rotations = np.array([((1 + 1j / n) / (1 - 1j / n)) ** n for n in (8, 16)])
    assert study.errors == pytest.approx(abs(rotations - np.exp(2j)), rel=1e-6)


def test_a_failed_run_leaves_the_others():
    problem = replace(one_mode(), reaction=lambda u: 400 + u**2)
    comparison = fp.compare_methods(problem, 0.5, ["imex-bdf2", "bdf2"], [30, 300])
    assert np.isnan(comparison["imex-bdf2"].errors[0]) and "With 30 steps" in comparison["imex-bdf2"].notes[0]
    assert np.isfinite(comparison["imex-bdf2"].errors[1]) and np.isfinite(comparison["bdf2"].errors).all()
    with pytest.raises(fp.IntegrationError):
        fp.convergence_in_time(problem, 0.5, "imex-bdf2", [30, 40])


def test_methods_of_one_name_keep_their_own_studies():
    methods = [fp.Multistep([-1, 1], [0, 1]), fp.Multistep([-1, 1], [0.5, 0.5])]
    comparison = fp.compare_methods(one_mode(), 0.1, methods, [16, 32])
    assert [round(study.orders[0]) for study in comparison.values()] == [1, 2]


@pytest.mark.parametrize(
    ("options", "error", "message"),
    [
        ({"steps": 16}, TypeError, "list of numbers"),
        ({"steps": [16]}, ValueError, "two or more"),
        ({"steps": [16, 16]}, ValueError, "increasing"),
        ({"steps": [0.1, 0.05]}, ValueError, "whole number"),
        ({"method": "krylov"}, ValueError, "takes no steps"),
        ({"norm": "L3"}, ValueError, "'L2', 'H1'"),
        ({"when": "start"}, ValueError, "'end', or 'max'"),
        ({"exact": "sin(x)"}, TypeError, "manufacture"),
        ({"exact": lambda x, y: x}, ValueError, r"x\[0\]"),
        ({"exact": lambda x: x[0, :3]}, ValueError, "one number for each point"),
        ({"exact": lambda x: np.log(-x)}, ValueError, "must be finite"),
        ({"problem": fp.interval(0, 1, 2)}, TypeError, "fempar.Problem"),
        ({"problem": fp.Coupled(u=one_mode()), "exact": decaying_sine}, ValueError, "dict"),
        ({"problem": replace(one_mode(), reaction=-20), "norm": "energy"}, ValueError, "not negative"),
    ],
)
def test_mistakes(options, error, message):
    with pytest.raises(error, match=message):
        fp.convergence_in_time(**{"problem": one_mode(), "t_span": 0.1, "method": "bdf2", **options})


@pytest.mark.parametrize(("methods", "error"), [("bdf2", TypeError), ([], ValueError)])
def test_mistaken_methods(methods, error):
    with pytest.raises(error, match="methods"):
        fp.compare_methods(one_mode(), 0.1, methods)
