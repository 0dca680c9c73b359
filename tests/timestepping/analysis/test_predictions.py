"""The analysis predicts what runs do."""

from unittest.mock import patch

import numpy as np
import pytest
from numpy.polynomial.polynomial import polyval

import timestepping as ts
from timestepping.engines.instability import InstabilityWatch

# With the step 1, the eigenvalues hν cover the range over which the constants K are suprema.
A = np.diag(np.r_[np.geomspace(0.1, 10, 41), 1e2, 1e4])


def grows(method, B1=0.0, B2=0.0, steps=400):
    """Whether a run of u' + A u = B1 A u + B2 A u grows, though the exact solution decays.

    A run that `integrate` stops as unstable is repeated unwatched, to see that it does grow.
    """
    assert (B1 + B2).real < 1
    arguments = ts.System(None, A, B1=B1 * A, B2=B2 * A), np.ones(len(A)), steps
    try:
        run, stopped = ts.integrate(*arguments, method=method, steps=steps), False
    except ts.IntegrationError as error:
        assert "unstable" in str(error)
        with patch.object(InstabilityWatch, "is_suspicious", return_value=False):
            run, stopped = ts.integrate(*arguments, method=method, steps=steps), True
    sizes = np.linalg.norm(run.u, axis=1)
    growth = sizes[-20:].max() / sizes[steps // 2 - 20 : steps // 2].max()
    assert growth > 1 or not stopped
    return growth > 1


def worst_phase(method, weights):
    """The e^{iφ} for which B = λ e^{iφ} A first puts a root of α + x (β − λ e^{iφ} weights) on the circle."""
    zeta, x = np.exp(1j * np.linspace(0, np.pi, 721)), np.diag(A)[:, None]
    critical = (polyval(zeta, method.alpha) / x + polyval(zeta, method.beta)) / polyval(zeta, weights)
    critical = critical.flat[abs(critical).argmin()]
    return critical / abs(critical)


@pytest.mark.parametrize("method", [*map(ts.IMEXBDF, range(2, 7)), ts.ModifiedBDF2()], ids=repr)
def test_the_threshold_for_an_explicit_part_is_sharp(method):
    report = ts.analyze(method)
    threshold = worst_phase(method, method.gamma) / report.K_explicit
    assert report.check_split(0, abs(0.97 * threshold)).sufficient
    assert not grows(method, B2=0.97 * threshold)
    assert not report.check_split(0, abs(1.03 * threshold)).necessary
    assert grows(method, B2=1.03 * threshold)


@pytest.mark.parametrize("q", [4, 5, 6])
def test_the_threshold_for_an_implicit_part_is_sharp(q):
    method = ts.BDF(q)
    threshold = worst_phase(method, method.beta) / ts.analyze(method).K_implicit
    assert not grows(method, B1=0.97 * threshold)
    assert grows(method, B1=1.03 * threshold)


def test_the_threshold_for_both_parts_is_sharp_if_the_scheme_is_a_stable():
    report, method = ts.analyze("imex-bdf2"), ts.IMEXBDF(2)
    assert report.check_split(0.4, 0.19).sufficient and not grows(method, B1=0.4, B2=-0.19)
    assert not report.check_split(0.4, 0.21).necessary and grows(method, B1=0.4, B2=-0.21)


@pytest.mark.parametrize("q", [2, 3])
def test_keeping_B1_implicit_is_stable_where_extrapolating_it_is_not(q):
    assert not grows(ts.IMEXBDF(q), B1=0.5j, B2=-0.05)
    assert grows(ts.IMEXBDF(q, explicit="B"), B1=0.5j, B2=-0.05)


def test_modified_bdf2_is_stable_where_imex_bdf2_is_not():
    assert not grows(ts.ModifiedBDF2(), B2=-0.45)
    assert grows(ts.IMEXBDF(2), B2=-0.45)


def test_the_G_norm_of_the_difference_of_two_one_leg_runs_never_grows():
    method = ts.OneLeg(ts.ModifiedBDF2().alpha, ts.ModifiedBDF2().beta)
    rotation = np.array([[0, 5], [-5, 0]])
    system = ts.System(None, np.zeros((2, 2)), B1=rotation, B2=lambda t, u: np.cos(3 * t) - 0.05 * u**3)
    first, second = (ts.integrate(system, u0, 6.0, method=method, steps=40).u for u0 in ([3, 0], [-1, 2]))
    pairs = np.stack([(first - second)[:-1], (first - second)[1:]], axis=1)
    norms = np.einsum("nix,ij,njx->n", pairs, ts.analyze(method).G, pairs)
    assert (np.diff(norms) < 0).all()


@pytest.mark.parametrize(
    "method",
    [
        ts.Multiderivative.order4(1, 2),
        ts.Multiderivative.order5(-0.4),
        ts.Multiderivative.order5(1),
        ts.Multiderivative.gautschi(1),
        ts.Multiderivative([-0.2, -0.8, 1], [[0, 0], [0, 0], [1.2, 0.8]]),
    ],
    ids=repr,
)
@pytest.mark.parametrize("h", [0.05, 2.0])
def test_li_and_ruans_bound_on_the_difference_of_two_runs(method, h):
    """(3.15) with r = 1, for a symmetric matrix with the least eigenvalue 2."""
    rng = np.random.default_rng(0)
    basis = np.linalg.qr(rng.standard_normal((6, 6)))[0]
    matrix = basis @ np.diag(np.linspace(2, 12, 6)) @ basis.T
    system = ts.System(None, matrix, load=lambda t: np.sin(t + np.arange(6)))
    first, second = (
        ts.integrate(system, u0, 6 * h, method=method, steps=6).u for u0 in rng.standard_normal((2, 6))
    )
    w, k = first - second, method.k
    xi = method.coefficients(h)[1][-1] * h ** np.arange(1, method.p + 1)
    phi = sum(weight * 2**q for q, weight in enumerate(xi, start=1))
    H = np.eye(6) + sum(weight * np.linalg.matrix_power(matrix, q) for q, weight in enumerate(xi, start=1))
    C_h = ts.analyze(method).C_h(h, decay=2)
    bound = C_h ** (np.arange(7) // k) / (1 + phi) * np.linalg.norm(w[:k] @ H, axis=1).max()
    assert C_h <= 1
    assert (np.linalg.norm(w, axis=1) <= bound).all()


def test_li_and_ruans_bound_is_attained_by_a_method_without_past_slopes():
    method = ts.Multiderivative([-1, 1], [[0, 0], [1, 0.5]])
    run = ts.integrate(ts.System(None, [[2.0]]), [1.0], 1.5, method=method, steps=5)
    assert run.u[:, 0] == pytest.approx(ts.analyze(method).C_h(0.3, decay=2) ** np.arange(6))
