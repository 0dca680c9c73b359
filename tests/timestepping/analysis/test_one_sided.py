"""Section 7 of Akrivis: for IMEX Euler and IMEX BDF2, a one-sided bound on B1 is enough."""

import copy
import math
import pickle

import numpy as np
import pytest
from matplotlib.figure import Figure
from matplotlib.path import Path
from numpy.polynomial.polynomial import polyval
from scipy import linalg, sparse

import fempar as fp
import timestepping as ts

# With the step 1, the eigenvalues hν cover the range over which the constants K are suprema.
A = np.diag(np.r_[np.geomspace(0.1, 10, 41), 1e2, 1e4])
ONES = np.ones(len(A), complex)


def verdict(method, system, **options):
    return ts.analyze(method).check_split(*ts.estimate_split(system, **options))


def is_bounded(method, system, u0, h, steps=150):
    try:
        run = ts.integrate(system, u0, h * steps, method=method, steps=steps)
    except ts.IntegrationError as error:
        assert "unstable" in str(error)
        return False
    sizes = np.linalg.norm(run.u, axis=1)
    return sizes[-10:].max() <= sizes[steps // 2 - 10 : steps // 2].max()


@pytest.mark.parametrize(("q", "K"), [(1, 1), (2, 3)])
@pytest.mark.parametrize("nu", [-2, 0, 0.5])
def test_the_threshold_is_sharp_beside_a_strong_dispersion(q, K, nu):
    """Half of the modes have a dispersion of 50, and the others none, which is the worst."""
    method, twice = ts.IMEXBDF(q), linalg.block_diag(A, A)
    B1 = linalg.block_diag((nu + 50j) * A, nu * A)
    for share in (0.95, 1.05):
        system = ts.System(None, twice, B1=B1, B2=-share * (1 - nu) / K * twice)
        check = verdict(method, system)
        assert check.upper == pytest.approx(nu + share * (1 - nu))
        assert check.sufficient is check.necessary is (share < 1)
        assert f"one-sided bound {nu} of B1" in str(check)
        assert is_bounded(method, system, np.ones(len(twice), complex), 1.0) == (share < 1)


@pytest.mark.parametrize("method", [ts.IMEXBDF(3), ts.BDF(4), ts.IMEXBDF(2, explicit="B")], ids=repr)
def test_other_schemes_do_fail_on_a_strong_dispersion(method):
    check = verdict(method, system := ts.System(None, A, B1=30j * A))
    assert not check.sufficient and not check.necessary
    assert not is_bounded(method, system, ONES, 0.1)


@pytest.mark.parametrize("method", ["imex-bdf3", "modified-bdf2", "crank-nicolson"])
def test_without_a_proof_or_a_counterexample_the_verdict_is_undecided(method):
    check = ts.analyze(method).check_split(3, 0.1, one_sided=0)
    assert (check.sufficient, check.necessary) == (False, True)
    assert "needs more than the one-sided bound" in str(check)
    assert is_bounded(method, ts.System(None, A, B1=3j * A, B2=-0.1 * A), ONES, 1.0)


def test_the_necessary_condition_for_a_dispersion_is_the_angle():
    report = ts.analyze("bdf4")
    limit = np.tan(np.radians(report.angle))
    assert report.check_split(0.99 * limit, 0, one_sided=0).necessary
    assert not report.check_split(1.01 * limit, 0, one_sided=0).necessary


@pytest.mark.parametrize(("q", "lambda1", "nu"), [(3, 8, 0.2), (4, 2, -0.5), (5, 0.7, 0.6), (6, 0.25, 0)])
def test_the_necessary_condition_against_a_search_over_scalar_problems(q, lambda1, nu):
    """The least |c| for which B1 = b A and B2 = c A have a root on the circle makes `lower` 1."""
    scheme = ts.IMEXBDF(q)
    zeta = np.exp(1j * np.linspace(1e-3, np.pi, 1500))[:, None]
    rim = lambda1 * np.exp(1j * np.linspace(np.arccos(nu / lambda1), np.pi, 200))
    b = np.r_[rim, rim.conj(), nu + 1j * rim[0].imag * np.linspace(-1, 1, 201)]
    alpha, beta, gamma = (polyval(zeta, p) for p in (scheme.alpha, scheme.beta, scheme.gamma))
    rest = beta * (1 - b)
    nearest = np.maximum(-(rest / alpha).real, 0)  # the best 1/x
    least = (abs(nearest * alpha + rest) / abs(gamma)).min()
    assert ts.analyze(scheme).check_split(lambda1, least, one_sided=nu).lower == pytest.approx(1, abs=1e-3)


@pytest.mark.parametrize(
    ("method", "weight"),
    [
        (ts.Multistep([1, -4, 3], [0, 0, 2], [-2, 4]), 3),
        (ts.Multistep([0, 1, -1], [0, 0, -1], [0, -1]), 1),
        (ts.Multistep([0.25, -1.5, 1.25], [0, 0, 1], [-0.5, 1.5]), 2),
        (ts.BDF(2), 1),
    ],
)
def test_the_proof_covers_tables_that_are_a_stable_and_take_B1_at_the_new_time(method, weight):
    report = ts.analyze(method)
    assert report.check_split(math.inf, 0.99 / weight, one_sided=0).sufficient
    assert not report.check_split(math.inf, 1.01 / weight, one_sided=0).necessary
    assert is_bounded(method, ts.System(None, A, B1=40j * A, B2=-0.99 / weight * A), ONES, 1.0)


def test_plain_numbers_keep_their_meaning():
    report = ts.analyze("imex-bdf2")
    lambda1, lambda2 = ts.estimate_split(ts.System(None, A, B1=3j * A, B2=0.1 * A))
    assert isinstance(lambda1, float) and lambda1 == pytest.approx(3) and repr(lambda1) == repr(+lambda1)
    for same in (lambda1, copy.copy(lambda1), pickle.loads(pickle.dumps(lambda1))):
        assert report.check_split(same, lambda2).sufficient
    for plain in (3, float(lambda1), 2 * lambda1):
        assert not report.check_split(plain, lambda2).necessary
    assert not report.check_split(lambda1, lambda2, one_sided=0.8).necessary
    assert "Lipschitz" in str(report.check_split(0.2, 0.1, one_sided=0))


@pytest.mark.parametrize(
    ("arguments", "error"),
    [((1, -2), ValueError), ((1, math.nan), ValueError), ((1, True), TypeError), ((-1, 0), ValueError)],
)
def test_bad_bounds(arguments, error):
    with pytest.raises(error, match="must be"):
        ts.analyze("imex-bdf2").check_split(arguments[0], 0, one_sided=arguments[1])


@pytest.mark.parametrize("cells", [30, 5100])
@pytest.mark.parametrize("strength", [0.3, 0.37])
def test_real_advection_of_any_speed(cells, strength):
    up = sparse.eye_array(cells - 1, k=1)
    A = cells**2 * (2 * sparse.eye_array(cells - 1) - up - up.T)
    system = ts.System(None, A, B1=20 * cells**2 * (up - up.T), B2=-strength * A)
    lambda1, lambda2 = ts.estimate_split(system)
    assert lambda1 > 100 and lambda1.one_sided == pytest.approx(0, abs=1e-9)
    check = ts.analyze("imex-bdf2").check_split(lambda1, lambda2)
    assert check.sufficient is check.necessary is (strength < 1 / 3)
    u0 = np.random.default_rng(0).standard_normal(cells - 1)
    assert is_bounded("imex-bdf2", system, u0, 100.0) == check.sufficient


@pytest.mark.filterwarnings("ignore:The cell Péclet number")
def test_a_problem_with_a_swirl_is_safe_but_one_with_an_open_inflow_is_not():
    mesh = fp.rectangle(1, 1, 12)
    swirl = fp.Problem(
        mesh,
        velocity=lambda x: 300 * np.array([0.5 - x[1], x[0] - 0.5]),
        conductivity=lambda u: 1 + 0.25 * np.tanh(u) ** 2,
        source=20.0,
        boundary={side: fp.Dirichlet(0.0) for side in ("left", "right", "top", "bottom")},
    )
    run = fp.solve(swirl, 3.0, method="imex-bdf2", steps=60)
    assert run.u[-1] == pytest.approx(fp.solve_steady(swirl).u[-1], abs=1e-4)
    assert "one-sided" in str(check := verdict("imex-bdf2", swirl, u=run.u[-1])) and check.sufficient
    assert not verdict(ts.IMEXBDF(2, explicit="B"), swirl, u=run.u[-1]).necessary
    assert not verdict("imex-bdf2", fp.Problem(mesh, velocity=(300.0, 0.0))).sufficient


def test_imex_bdf2_started_by_imex_euler_has_order_2_at_any_dispersion():
    """Akrivis's (7.9), with the solution cos(t) v; the steps are checked against his formulas too."""
    A = np.diag(np.arange(1.0, 7) ** 4)
    v, identity = 1 / np.diag(A) + 0j, np.eye(6)
    for dispersion in (3, 300):
        L = (1 - 1j * dispersion) * A

        def B2(t, u, L=L):
            return 0.3 * A @ (np.sin(u) - np.sin(np.cos(t) * v)) + np.cos(t) * L @ v - np.sin(t) * v

        system, errors = ts.System(None, A, B1=A - L, B2=B2), []
        assert verdict("imex-bdf2", system, u=v).sufficient
        for steps in (100, 200):
            h = 1 / steps
            first = ts.integrate(system, v, h, method="imex-bdf1", steps=1, start="plain").u[-1]
            run = ts.integrate(system, v, 1.0, method="imex-bdf2", steps=steps, start=[first])
            assert run.u[1] == pytest.approx(linalg.solve(identity + h * L, v + h * B2(0, v)), abs=1e-13)
            known = 2 * first - v / 2 + h * (2 * B2(h, first) - B2(0, v))
            assert run.u[2] == pytest.approx(linalg.solve(1.5 * identity + h * L, known), abs=1e-13)
            errors.append(abs(run.u - np.outer(np.cos(run.t), v)).max())
        assert np.log2(errors[0] / errors[1]) == pytest.approx(2, abs=0.1)


def test_the_plane_of_a_split_reaches_negative_bounds():
    ax = ts.analyze("imex-bdf2").plot_split(ax=Figure().add_subplot())
    areas = {patch.get_label(): Path(patch.get_xy()) for patch in ax.patches}
    assert "one-sided" in ax.get_xlabel() and "undecided" not in areas
    assert [areas["stable"].contains_point((-0.35, lambda2)) for lambda2 in (0.44, 0.46)] == [True, False]
    assert ts.analyze("imex-bdf3").plot_split(ax=Figure().add_subplot()).get_xlim()[0] == 0
