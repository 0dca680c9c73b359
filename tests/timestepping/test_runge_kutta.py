"""Runge–Kutta tableaux and pairs: their orders, their steps against the definition, and their cost."""

import numpy as np
import pytest
from scipy.integrate import DOP853
from scipy.interpolate import pade
from scipy.special import factorial
from tableaux import CROUZEIX4, LOBATTO_IIIA, PAIRS, RK, RK4, SINGLE, by_definition

import timestepping as ts

M = np.array([[2, 0.5, 0], [0.5, 2, 0.3], [0, 0.3, 1]])
A = np.array([[4.0, -1, 0], [-1, 3, -1], [0, -1, 2]])
B1 = np.array([[0, 1.0, 0], [-1, 0, 0.5], [0, -0.5, 0]])
U0 = np.array([1.0, -0.5, 0.25])
UNEVEN = np.array([0, 0.1, 0.15, 0.3, 0.34, 0.5])


def B2(t, u):
    return np.cos(2 * t) * u[::-1] - u**3


def load(t):
    return np.array([np.sin(3 * t), 1, t])


def named(cases):
    return pytest.mark.parametrize(("method", "order"), cases, ids=[method.name for method, _ in cases])


@named(SINGLE + PAIRS)
def test_trees_give_the_published_order(method, order):
    assert method.order == ts.analyze(method).order == order


def test_orders_of_large_tableaux():
    assert [RK.gauss(s).order for s in (8, 12)] == [16, 24]
    assert (RK.lobatto_iiic(9).order, RK.lobatto_iiic(9).stage_order) == (16, 8)
    assert RK(DOP853.A, DOP853.B, DOP853.C).order == 8


def test_quadrature_alone_does_not_give_an_order():
    swapped = RK([[0, 0, 0], [1 / 2, 0, 0], [0, 1, 0]], [1 / 6, 2 / 3, 1 / 6])  # Kutta's has −1, 2.
    assert swapped.order == 2
    assert RK([[1 / 2]], [1], [0]).order == RK([[1]], [1], [1 / 2]).order == 1
    # Each half has order 2, but they disagree on the time of the second stage.
    halves = ([[0, 0], [1 / 2, 1 / 2]], [1 / 2, 1 / 2]), ([[0, 0], [1 / 2, 0]], [0, 1])
    assert [RK(*half).order for half in halves] == [2, 2]
    assert ts.IMEXRungeKutta(*halves).order == 1


@pytest.mark.parametrize("s", [2, 3, 5])
def test_stability_functions_are_those_of_pade(s):
    z = np.array([-3.0, 0.5j, -1 + 2j])
    for method, above in ((RK.gauss(s), s), (RK.lobatto_iiic(s), s - 2)):
        p, q = pade(1 / factorial(np.arange(above + s + 1)), s)
        assert method.stability_function(z) == pytest.approx(p(z) / q(z), rel=1e-9)


@named([case for case in SINGLE if case[0] is not CROUZEIX4] + PAIRS)
def test_steps_are_those_of_the_definition(method, order):
    def linear(t, u):
        return load(t) - A @ u

    parts = [(method, lambda t, u: linear(t, u) + B1 @ u + B2(t, u))]
    if isinstance(method, ts.IMEXRungeKutta):
        share = method.terms == "B"
        parts = [
            (method.implicit, lambda t, u: linear(t, u) + (1 - share) * B1 @ u),
            (method.explicit, lambda t, u: B2(t, u) + share * B1 @ u),
        ]
    run = ts.integrate(ts.System(M, A, B1, B2, load), U0, 0.5, method=method, steps=UNEVEN)
    noise = 1e-13 * np.abs(parts[0][0].b).sum()  # Large weights magnify what Newton's method leaves undone.
    assert run.u[-1] == pytest.approx(by_definition(M, parts, U0, UNEVEN), abs=noise)
    assert run.stats.substituted == 0


@named(SINGLE)
def test_complex_modes_follow_the_stability_function(method, order):
    rates = np.array([1 + 5j, 0.1, 8])
    run = ts.integrate(ts.System(None, np.diag(rates)), np.ones(3), 1, method=method, steps=20)
    assert run.u[-1] == pytest.approx(method.stability_function(-rates / 20) ** 20, abs=1e-13)


def test_nodes_outside_the_step_do_not_read_data_outside_the_span():
    def inside(t):
        assert 0 <= t <= 1
        return np.cos(t)

    system, exact = ts.System(None, [[1.0]], load=inside), (np.cos(1) + np.sin(1) - np.exp(-1)) / 2
    runs = [ts.integrate(system, [0.0], 1, method=CROUZEIX4, steps=steps) for steps in (40, 80)]
    assert [run.stats.substituted for run in runs] == [2, 2]
    assert np.log2((runs[0].u[-1, 0] - exact) / (runs[1].u[-1, 0] - exact)) == pytest.approx(4, abs=0.2)


@pytest.mark.parametrize(
    ("method", "factorizations", "solves"),
    [
        (RK.sdirk(2), 1, 2),
        (RK.sdirk(4), 1, 5),
        (CROUZEIX4, 1, 3),
        (ts.IMEXRungeKutta.ars(3), 1, 4),
        (RK.gauss(2), 1, 1),
        (RK.gauss(3), 2, 2),
        (RK.lobatto_iiic(4), 2, 2),
        (LOBATTO_IIIA, 1, 1),
    ],
)
def test_cost(method, factorizations, solves):
    kinds = []

    def solver(matrix):
        kinds.append(matrix.dtype.kind)
        return lambda right_side: np.linalg.solve(matrix.toarray(), right_side)

    system = ts.System(M, A, B2=B2 if isinstance(method, ts.IMEXRungeKutta) else None)
    stats = ts.integrate(system, U0, 1, method=method, steps=10, linear_solver=solver).stats
    assert (stats.factorizations, stats.solves) == (factorizations, 10 * solves)
    assert solves <= 2 or kinds == ["f"]


def test_an_unstable_run_is_stopped():
    stiff = np.diag([1.0, 300])
    with pytest.raises(ts.IntegrationError, match="unstable"):
        ts.integrate(ts.System(None, stiff), [1, 1e-3], 1, method=RK4, steps=100)
    with pytest.raises(ts.IntegrationError, match="explicit part"):
        system = ts.System(None, 100 * stiff, B2=-500 * stiff)
        ts.integrate(system, [1, 1e-3], 1, method=ts.IMEXRungeKutta.ars(2), steps=100)


@pytest.mark.parametrize("method", [RK.sdirk(3), RK.lobatto_iiic(3), LOBATTO_IIIA])
def test_constraints_hold_in_stiffly_accurate_methods(method):
    # u' = −v with v = u², so u = 1 / (1 + t).
    system = ts.System(np.diag([1.0, 0]), [[0, 1], [0, 1]], B2=lambda t, u: np.array([0, u[0] ** 2]))
    u, v = ts.integrate(system, [1, 1], 1, method=method, steps=40).u[-1]
    assert (u, v) == (pytest.approx(0.5, abs=2e-6), pytest.approx(u**2, abs=1e-13))
    for other in (RK.gauss(2), RK4):
        with pytest.raises(ValueError, match="needs the inverse of M"):
            ts.integrate(system, [1, 1], 1, method=other, steps=40)


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: RK([[1, 0]], [1]), "A must be 1 × 1"),
        (lambda: RK([[1], [1, 1]], [1, 0]), "rows of equal length"),
        (lambda: RK([[1]], [1], [0, 1]), "1 nodes"),
        (lambda: RK([[1]], [0.9]).check(), "sum to 1, not 0.9"),
        (lambda: RK.sdirk(5), "from 1 to 4"),
        (lambda: RK.lobatto_iiic(1), "at least 2"),
        (lambda: ts.IMEXRungeKutta(RK4, RK.sdirk(3)), "Check their order"),
        (lambda: ts.IMEXRungeKutta(RK.sdirk(2), RK4), "2 stages and the explicit one 4"),
        (lambda: ts.IMEXRungeKutta.ars(2, terms="B1"), "terms must be"),
        (lambda: ts.integrate(ts.System(M, A), U0, 1, method=RK.gauss(2)), "needs steps"),
    ],
)
def test_mistakes(make, message):
    with pytest.raises(ValueError, match=message):
        make()
