"""`integrate` on bare matrices, against the matrix exponential and SciPy."""

import numpy as np
import pytest
from scipy import sparse
from scipy.integrate import solve_ivp
from scipy.linalg import expm

import timestepping as ts

N = 12
A = 20 * sparse.diags_array([-1.0, 2, -1], offsets=[-1, 0, 1], shape=(N, N)).toarray()
M = sparse.diags_array([1.0, 4, 1], offsets=[-1, 0, 1], shape=(N, N)).toarray() / 6
U0 = np.cos(np.arange(N))
ADAPTIVE = [None, "radau", ts.Radau(5), "bdf5", "imex-bdf3", ts.Overimplicit.l_stable(3)]


def error(result, expected):
    return np.sqrt(np.mean(np.abs(result.u - expected) ** 2, axis=1)).max() / np.ptp(expected.real)


@pytest.mark.parametrize("method", ADAPTIVE, ids=str)
@pytest.mark.parametrize(
    "operator",
    [A, (1 + 1j) * A, A + 5j * (np.eye(N, k=1) - np.eye(N, k=-1))],
    ids=["real", "complex", "hermitian"],
)
def test_linear_systems_follow_the_exponential(operator, method):
    result = ts.integrate(ts.System(sparse.csr_matrix(M), operator), U0, 1, method=method, rtol=1e-6)
    generator = -np.linalg.solve(M, operator)
    assert error(result, np.array([expm(t * generator) @ U0 for t in result.t])) < 3e-6


@pytest.mark.parametrize("method", ADAPTIVE, ids=str)
def test_all_parts_together_agree_with_scipy(method):
    def B1(t):
        return 3 * np.cos(t) * np.eye(N, k=1)

    def B2(t, u):
        return u.mean() - u**3

    def load(t):
        return np.sin(4 * t + np.arange(N))

    result = ts.integrate(ts.System(M, A, B1, B2, load), U0, 2, method=method, rtol=1e-6)
    reference = solve_ivp(
        lambda t, u: np.linalg.solve(M, (B1(t) - A) @ u + B2(t, u) + load(t)),
        (0, 2),
        U0,
        method="DOP853",
        t_eval=result.t,
        rtol=1e-11,
        atol=1e-12,
    )
    assert error(result, reference.y.T) < 3e-6


def test_krylov_finds_the_shapes_of_a_load():
    system = ts.System(M, A, load=lambda t: np.sin(4 * t + np.arange(N)) + (t > 1))
    result = ts.integrate(system, U0, 2, method="krylov", rtol=1e-8)
    assert error(result, ts.integrate(system, U0, 2, method="radau", rtol=1e-10, breaks=[1]).u) < 1e-8


def test_krylov_refuses_a_load_without_few_shapes():
    system = ts.System(None, sparse.eye_array(99), load=lambda t: np.exp(-((np.arange(99) - 99 * t) ** 2)))
    with pytest.raises((ValueError, ts.IntegrationError), match="space and time together"):
        ts.integrate(system, 0, 1, method="krylov")


@pytest.mark.parametrize("method", ["radau", "bdf5"])
def test_robertsons_stiff_kinetics(method):
    def rates(t, y):
        slow, fast = 0.04 * y[0] - 1e4 * y[1] * y[2], 3e7 * y[1] ** 2
        return np.array([-slow, slow - fast, fast])

    result = ts.integrate(
        ts.System(None, np.zeros((3, 3)), B2=rates), [1, 0, 0], 40, method=method, rtol=1e-7
    )
    assert result.u[-1] == pytest.approx([0.7158270687, 9.185534765e-6, 0.2841637457], abs=3e-7)


@pytest.mark.parametrize(
    "method",
    [
        ts.Overimplicit.pade(3),
        ts.Overimplicit.pade(4, 2),
        ts.Overimplicit.from_denominator([1, -3, 3, -1]),
        ts.Overimplicit.from_denominator([1, -2, 3, -2, 1]),
        ts.Radau(4),
    ],
    ids=str,
)
def test_a_block_multiplies_by_its_stability_function(method):
    rates, steps = np.array([0.01, 0.3, 1e3]), int(method.nodes[method.s - 1])
    result = ts.integrate(ts.System(None, np.diag(rates)), np.ones(3), steps, method=method, steps=steps)
    assert result.u[-1] == pytest.approx(method.stability_function(-rates), rel=1e-8)


def test_a_repeated_eigenvalue_needs_one_factorization():
    method = ts.Overimplicit.from_denominator([1, -3, 3, -1])
    assert ts.integrate(ts.System(M, A), U0, 1, method=method, steps=30).stats.factorizations == 1


def test_a_singular_block_is_reported():
    # With rates a and b at the two stages, det(I + C diag(a, b)) vanishes for this pair.
    method, a = ts.Overimplicit.adams(2), -1.2
    (c11, c12), (c21, c22) = method.C
    b = -(1 + c11 * a) / (c22 + a * (c11 * c22 - c12 * c21))
    system = ts.System(None, [[0.0]], B1=lambda t: [[-np.interp(t, [1, 2], [a, b])]])
    with pytest.raises(ts.IntegrationError, match=r"singular.*5\.12"):
        ts.integrate(system, [1.0], 2, method=method, steps=2)


def test_a_singular_step_is_reported():
    with pytest.raises(ts.IntegrationError, match="singular"):
        ts.integrate(ts.System(None, [[-10.0]]), [1.0], 1, method="bdf1", steps=10)


@pytest.mark.parametrize(
    "method",
    [
        ts.Multiderivative.order5(-0.6),
        ts.Overimplicit.from_denominator([1, 0, 0]),
        ts.Multistep([-1, 1], [1, 0]),
    ],
    ids=str,
)
def test_an_unstable_run_raises_and_shows_its_growth(method):
    system = ts.System(None, np.diag(np.geomspace(0.1, 1e4, 12)))
    with pytest.raises(ts.IntegrationError, match="unstable") as caught:
        ts.integrate(system, np.ones(12), 40, method=method, steps=40)
    assert np.abs(caught.value.partial.u[-1]).max() > 1e3


def test_a_run_that_would_never_end_stops():
    chattering = ts.System(None, [[0.0]], B2=lambda t, u: -np.sign(u))
    with pytest.raises(ts.IntegrationError, match="step size fell"):
        ts.integrate(chattering, [1.0], 1e3, rtol=1e-8)


@pytest.mark.parametrize(
    ("mistake", "message"),
    [
        (lambda: ts.System(np.eye(3), A), "M must be of shape"),
        (lambda: ts.System(None, np.ones((2, 3))), "A must be square"),
        (lambda: ts.System(None, A * np.nan), "A holds NaN"),
        (lambda: ts.integrate(ts.System(M, A), [1, 2], 1), r"u0 must have shape \(12,\)"),
        (lambda: ts.integrate(ts.System(M, A, B2=lambda t, u: u[1:]), U0, 1), "B2.*shape"),
        (lambda: ts.integrate(ts.System(M, A, B1=lambda t, u: u), U0, 1), "Nonlinear"),
        (lambda: ts.integrate(A, U0, 1), "system must be"),
    ],
)
def test_mistakes(mistake, message):
    with pytest.raises((ValueError, TypeError), match=message):
        mistake()


def test_a_short_pulse_in_the_load_is_found():
    system = ts.System(None, [[0.0]], load=lambda t: 200.0 * (0.4172 < t < 0.4222))
    assert ts.integrate(system, [0], 1).u[-1, 0] == pytest.approx(1)


def test_discarded_rows_never_reach_for_data_beyond_the_end():
    system = ts.System(None, [[0.0]], load=lambda t: np.cos(t) * (t <= 1))
    result = ts.integrate(system, [0], 1, method=ts.Overimplicit.pade(3, 1), steps=40)
    assert result.u[-1, 0] == pytest.approx(np.sin(1), abs=1e-5)


@pytest.mark.parametrize("mass", [[[1, 2], [2, 1]], [[1, 0], [0, -1]]])
def test_an_indefinite_mass_matrix_is_stepped(mass):
    expected = expm(-2 * np.linalg.inv(mass)) @ [1, 0.5]
    assert ts.integrate(ts.System(mass, np.eye(2)), [1, 0.5], 2).u[-1] == pytest.approx(expected, abs=1e-3)


@pytest.mark.parametrize(("method", "periods"), [("radau", 200), (ts.Radau(2), 20)], ids=str)
def test_errors_do_not_add_up_over_many_periods(method, periods):
    result = ts.integrate(ts.System(None, [[-1j]]), [1], 2 * np.pi * periods, method=method, rtol=1e-3)
    assert np.abs(result.u[:, 0] - np.exp(1j * result.t)).max() < 3 * 1e-3 * 2
