"""Systems of index 1."""

import numpy as np
import pytest
from scipy import sparse
from scipy.integrate import solve_ivp

import timestepping as ts


@pytest.mark.parametrize("method", [None, "bdf5"])
def test_robertsons_kinetics_with_their_sum_as_the_third_equation(method):
    def rates(t, y):
        return [-0.04 * y[0] + 1e4 * y[1] * y[2], 0.04 * y[0] - 1e4 * y[1] * y[2] - 3e7 * y[1] ** 2]

    system = ts.System(np.diag([1, 1, 0]), np.zeros((3, 3)), B2=lambda t, y: [*rates(t, y), 1 - y.sum()])
    result = ts.integrate(system, [1, 0, 0.3], 40, rtol=1e-8, method=method)
    known = solve_ivp(
        lambda t, y: [*rates(t, y), 3e7 * y[1] ** 2], (0, 40), [1, 0, 0], "LSODA", rtol=1e-11, atol=1e-15
    )
    assert np.allclose(result.u[0], [1, 0, 0], 0, 1e-15)
    assert np.allclose(result.u[-1], known.y[:, -1], 1e-6, 0)


@pytest.mark.parametrize("count", [1, 3, 700])
@pytest.mark.parametrize("method", [None, "bdf5"])
def test_floating_capacitors_keep_their_charges_and_share_out_the_current(count, method):
    # A chain of equal capacitors, with a resistor from each end to the ground: one mode decays.
    steps = sparse.eye_array(count, count + 1, k=1) - sparse.eye_array(count, count + 1)
    grounded = sparse.diags_array(np.r_[1.0, np.zeros(count - 1), 3.0])
    system = ts.System(1e-6 * count * steps.T @ steps, grounded)
    result = ts.integrate(system, np.linspace(5, 9, count + 1), 2e-6, method=method, rtol=1e-6)
    assert np.allclose(result.u[:, [0, -1]], np.outer(np.exp(-0.75e6 * result.t), [-3, 1]), 0, 1e-5)


@pytest.mark.parametrize(
    ("M", "A", "first", "rate"),
    [
        ([[0, 1], [0, 0]], [[0, 1], [1, -2]], [2, 1], -1),
        ([[1, 0, 0], [0, 0, 0], [0, 0, 0]], [[1, 0, 0], [1, 0, -1], [2, -1, 0]], [1, 2, 1], -1),
        ([[1j, 1j], [1, 1]], np.eye(2), [1 + 1j, 1 - 1j], -1 / (1 + 1j)),
    ],
)
def test_equations_in_any_order(M, A, first, rate):
    result = ts.integrate(ts.System(M, A), np.ones(len(first)), 1, rtol=1e-7)
    assert np.allclose(result.u, np.outer(np.exp(rate * result.t), first), 0, 1e-6)


def test_a_load_that_jumps_takes_the_unknown_with_it():
    system = ts.System(np.diag([1, 0]), [[0, -1], [0, 1]], load=lambda t: [0, 1.0 * (t > 0.255)])
    result = ts.integrate(system, [0, 0], 1)
    assert np.allclose(result.u.T, [np.maximum(result.t - 0.255, 0), result.t > 0.255], 0, 1e-9)


@pytest.mark.parametrize("A", [[[0, 1], [1, 0]], [[1, 0], [0, 0]]])
def test_a_higher_index_is_refused(A):
    with pytest.raises(ValueError, match="index 1"):
        ts.integrate(ts.System(np.diag([1, 0]), A, load=lambda t: [0, np.sin(t)]), [0, 0], 1)


def test_a_constraint_without_a_solution_is_reported():
    system = ts.System(np.diag([1, 0]), np.zeros((2, 2)), B2=lambda t, u: [-u[0], 1 + u[1] ** 2])
    with pytest.raises(ValueError, match="no state was found.*first guess"):
        ts.integrate(system, [1, 3], 1)
