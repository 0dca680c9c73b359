"""An array as atol holds each unknown to its own tolerance, against closed forms."""

import numpy as np
import pytest
from scipy import sparse
from scipy.linalg import expm
from scipy.special import ive

import fempar as fp
import timestepping as ts

METHODS = [None, "bdf5", "imex-bdf3", ts.Overimplicit.l_stable(3), "tr-bdf2", "rkc"]
NOTHING = np.zeros((2, 2))


def worst(system, u0, end, exact, atol, rtol=1e-4, **options):
    """Return the largest error of any unknown at any output, in its own tolerances."""
    result = ts.integrate(system, u0, end, rtol=rtol, atol=np.zeros(len(u0)) + atol, **options)
    expected = np.array([exact(t) for t in result.t])
    return (np.abs(result.u - expected) / (rtol * np.abs(expected) + atol)).max()


def second_differences(size):
    return sparse.diags_array([-1.0, 2, -1], offsets=[-1, 0, 1], shape=(size, size))


@pytest.mark.parametrize("method", METHODS, ids=str)
def test_a_tiny_fast_unknown_beside_a_large_slow_one(method):
    system = ts.System(None, NOTHING, B2=lambda t, u: -np.array([1e-3, 1e21]) * u**2)
    assert (
        worst(system, [1, 1e-20], 2, lambda t: [1 / (1 + t / 1e3), 1e-20 / (1 + 10 * t)], 0, method=method)
        < 3
    )


@pytest.mark.parametrize("method", [None, "bdf5"])
def test_complex_unknowns(method):
    rates, u0 = np.array([0.1, 3 - 9j]), np.array([1, 1e-20j])
    assert (
        worst(ts.System(None, np.diag(rates)), u0, 2, lambda t: u0 * np.exp(-rates * t), 0, method=method) < 3
    )


@pytest.mark.parametrize("order", [[0, 1], [1, 0]])
def test_pivoting_does_not_leak_round_off_into_a_tiny_unknown(order):
    A, u0 = np.array([[1, -1e3], [0, 3]])[order][:, order], np.array([1, 1e-20])[order]
    result = ts.integrate(ts.System(None, A), u0, 5, atol=[0, 0])
    assert result.u == pytest.approx(u0 * np.exp(-np.outer(result.t, np.diag(A))), rel=1e-4, abs=0)
    assert result.stats.steps < 200  # Steps too short to exchange rows would be right too.


@pytest.mark.parametrize("linear_solver", ["auto", "superlu", "iterative"])
def test_the_far_tail_of_a_diffusing_spot(linear_solver):
    system, distances = ts.System(None, second_differences(101)), np.abs(np.arange(101) - 50)
    options = {"method": "bdf5", "linear_solver": linear_solver, "t_eval": [1, 3]}
    assert (
        worst(system, 1.0 * (distances == 0), 3, lambda t: ive(distances, 2 * t), 1e-20, 1e-3, **options) < 1
    )


def test_units_do_not_matter():
    B, units = np.diag([1.0, 2, 30, 400]) - 0.2, np.array([1, 1e-20, 1e15, 1e-8])
    system = ts.System(None, np.zeros((4, 4)), B2=lambda t, u: -units * (B @ (u / units)))
    assert worst(system, units, 3, lambda t: units * expm(-B * t).sum(axis=1), 1e-9 * units) < 1


def test_one_among_many_is_held_too():
    rates = np.r_[np.zeros(9999), 5j]
    system, u0 = ts.System(None, sparse.diags_array(rates)), np.ones(len(rates))
    assert worst(system, u0, 1, lambda t: np.exp(-rates * t), 0, t_eval=[1], method="bdf5") < 3


def test_rkc_finds_the_stiffness_despite_a_node_at_zero():
    mode, rate = np.sin(np.pi * np.arange(1, 42) / 21), 441 * (2 - 2 * np.cos(np.pi / 21))
    system = ts.System(None, 441 * second_differences(41))
    assert worst(system, mode, 1, lambda t: mode * np.exp(-rate * t), 1e-12, method="rkc") < 5


@pytest.mark.parametrize("method", [None, "bdf5"])
def test_an_algebraic_unknown_is_no_more_exact_than_its_terms(method):
    # The rest, 1 - u[0], starts from nothing but has the round-off of 1.
    system = ts.System(np.diag([1, 0]), NOTHING, B2=lambda t, u: [-(u[0] ** 2), u[0] + u[1] - 1])
    result = ts.integrate(system, [1, 0], 10, method=method, rtol=1e-7, atol=[1e-30] * 2, t_eval=[1e-3, 10])
    assert result.u[:, 1] == pytest.approx(result.t / (1 + result.t), rel=1e-7, abs=0)


def test_a_consistent_start_moves_no_tiny_unknown_in_a_long_run():
    system = ts.System(np.diag([1, 0]), [[1, -1], [0, 1]], load=[0, 1e-20])
    first = ts.integrate(system, [0, 0], 1e13, atol=[1e-35] * 2, t_eval=[0, 1]).u[0]
    assert first == pytest.approx([0, 1e-20], abs=1e-35)


@pytest.mark.parametrize("atol", [None, [1e-12] * 2])
@pytest.mark.parametrize("current", [50, 200])
def test_a_consistent_start_is_not_one_that_has_run_away(current, atol):
    diode = ts.System(np.diag([1, 0]), NOTHING, B2=lambda t, u: [-u[0], np.exp(u[1]) - 1 - current * u[0]])
    assert ts.integrate(diode, [1, 0], 1e-3, atol=atol).u[0, 1] == pytest.approx(np.log1p(current))


def test_a_pulse_in_a_tiny_unknown_is_found():
    system = ts.System(None, NOTHING, load=lambda t: [np.cos(t), 2e-18 * (0.4172 < t < 0.4222)])
    assert worst(system, [0, 0], 1, lambda t: [np.sin(1), 1e-20], np.array([1e-9, 1e-29]), t_eval=[1]) < 1


@pytest.mark.parametrize("method", [None, "bdf5"])
def test_until_reads_a_tiny_unknown(method):
    options = {"method": method, "rtol": 1e-6, "atol": [0, 0], "until": lambda now: now.u[1] < 1e-24}
    result = ts.integrate(ts.System(None, np.diag([1e-3, 2])), [1, 1e-20], 1e6, **options)
    assert result.t[-1] == pytest.approx(np.log(1e4) / 2, abs=2e-6)


def test_differences_resolve_each_unknown_on_its_own_scale():
    def slope(t, u):
        return [u[0], np.exp(u[1]) - 1, max(u[2] - 1e-10, 0), u[3] / (1e-20 + u[3]), 1e40 * u[4] ** 3]

    system = ts.System(None, np.zeros((5, 5)), B2=slope).by_component(np.full(5, 1e-25))
    found = -system.matrices(0, np.array([1, 0, 1e-20, 0, 1e-20]))[1].toarray()
    assert found == pytest.approx(np.diag([1, 1, 0, 1e20, 3]), rel=1e-4)


def test_differences_stay_where_a_function_of_a_tiny_unknown_is_finite():
    system = ts.System(None, NOTHING, B2=lambda t, u: [-u[0], -1e-20 * np.exp(1e20 * u[1])])
    assert worst(system, [1, 0], 2, lambda t: [np.exp(-t), -1e-20 * np.log1p(t)], 1e-28) < 1


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"atol": [1, 2, 3]}, r"shape \(2,\)"),
        ({"atol": [[1, 2]]}, r"shape \(2,\)"),
        ({"atol": [1, -1]}, r"atol\[1\] must be finite and not negative"),
        ({"atol": [np.nan, 1]}, r"atol\[0\] must be finite"),
        ({"atol": [1j, 1]}, "real numbers"),
        ({"atol": [1, 0]}, r"atol\[1\] and u0\[1\] are both 0"),
        ({"atol": [1, 1], "method": "krylov"}, "Krylov.*array"),
        ({"atol": [1, 1], "steps": 3}, "steps fixes"),
    ],
)
def test_mistakes(options, message):
    with pytest.raises((ValueError, TypeError), match=message):
        ts.integrate(ts.System(None, np.eye(2)), [1, 0], 1, **options)


def test_a_finite_element_problem_refuses_an_array():
    with pytest.raises(ValueError, match="atol must be one number here.*own range"):
        fp.solve(fp.Problem(fp.interval(0, 1, 3)), 1, atol=[1e-3] * 4)
