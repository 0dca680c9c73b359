import numpy as np
import pytest
from numpy.testing import assert_allclose

from timestepping.methods import BDF, IMEXBDF, ModifiedBDF2, Multistep, OneLeg

SIMPSON = [-1, 0, 1], [1 / 3, 4 / 3, 1 / 3]


@pytest.mark.parametrize("q", range(1, 8))
def test_bdf_differentiates_and_gamma_extrapolates_the_interpolating_polynomial(q):
    values = np.random.default_rng(q).standard_normal(q + 1)
    through_all = np.polynomial.Polynomial.fit(range(q + 1), values, q)
    through_past = np.polynomial.Polynomial.fit(range(q), values[:-1], q - 1, domain=[0, q])
    method = IMEXBDF(q)
    assert method.alpha @ values == pytest.approx(through_all.deriv()(q))
    assert method.gamma @ values[:-1] == pytest.approx(through_past(q))
    assert method.beta @ values == values[-1]
    assert_allclose(BDF(q).alpha, method.alpha)
    assert BDF(q).order == method.order == q


@pytest.mark.parametrize(
    ("method", "order"),
    [
        (ModifiedBDF2(), 2),
        (Multistep(*SIMPSON), 4),
        (Multistep([0, 0, -1, 1], np.array([1, -5, 19, 9]) / 24), 4),
        (Multistep([0, -1, 1], [-0.5, 1.5, 0]), 2),
        (Multistep(np.pi * BDF(6).alpha, np.pi * BDF(6).beta), 6),
        (Multistep([-1, 1], [0.5, 0.5], [1]), 1),
        (Multistep([-1, 1], [0.5 - 1e-6, 0.5 + 1e-6]), 1),
        (OneLeg([-1, 1], [0.5, 0.5]), 2),
        (OneLeg([-1, 1], [0.25, 0.75]), 1),
        (OneLeg(BDF(4).alpha, BDF(4).beta), 4),
        (OneLeg(*SIMPSON), 2),
    ],
)
def test_order(method, order):
    assert method.order == order
    method.check()


def test_one_leg_order_matches_the_local_error_on_a_nonlinear_equation():
    # These weights have no variance about their mean, which is the extra condition for order 3.
    beta = np.array([-1, 6, 3]) / 8
    alpha = np.linalg.solve(np.vander([0, 1, 2], increasing=True).T, [0, 1, 3])
    for method in (OneLeg(alpha, beta), OneLeg(*SIMPSON), OneLeg(BDF(3).alpha, BDF(3).beta)):
        residuals = []
        for h in (0.004, 0.002):
            y, total = 1 / (1 + h * np.arange(method.q + 1)), method.beta.sum()  # y' = −y²
            residuals.append(method.alpha @ y + h * total * (method.beta @ y / total) ** 2)
        assert np.log2(residuals[0] / residuals[1]) - 1 == pytest.approx(method.order, abs=0.05)


@pytest.mark.parametrize(
    ("method", "reason"),
    [
        (BDF(7), "not zero-stable.*modulus 1.022"),
        (Multistep([-5, 4, 1], [2, 4, 0]), "not zero-stable.*root -5"),
        (Multistep([1, -2, 1], [-1, 0, 1]), "not zero-stable.*repeated"),
        (Multistep([-1, -1, 1, 1], [0, 0, 0, 4]), "not zero-stable.*repeated"),
        (Multistep([1.5, -2, 0.5], [1, 0, 0]), "not consistent.*lowest power first"),
        (Multistep([-1, 1], [0.333, 0.666]), r"not consistent.*β\(1\) = 0.999"),
        (Multistep([-1, 1], [0, 1], [2]), r"not consistent.*γ\(1\) = 2"),
        (OneLeg([-1, 2], [0, 2]), "not consistent"),
    ],
)
def test_a_method_that_cannot_converge_is_refused_with_the_reason(method, reason):
    with pytest.raises(ValueError, match=reason):
        method.check()


def test_the_three_forms():
    assert (BDF(2).gamma, BDF(2).explicit) == (None, None)
    assert IMEXBDF(2).explicit == "B2"
    assert ModifiedBDF2(explicit="B").explicit == "B"
    assert Multistep([-1, 1], [0, 1], [1, 0]).gamma.tolist() == [1]
    assert not isinstance(OneLeg(*SIMPSON), Multistep)


@pytest.mark.parametrize(
    ("build", "error", "message"),
    [
        (lambda: BDF(0), ValueError, "q must be at least 1"),
        (lambda: BDF(2.0), TypeError, "q must be an integer"),
        (lambda: IMEXBDF(2, explicit="B1"), ValueError, "'B2'.*'B'"),
        (lambda: Multistep([-1, 1], [1]), ValueError, "beta has 1"),
        (lambda: Multistep([-1, 1, 0], [0, 1, 0]), ValueError, "must not be 0"),
        (lambda: Multistep([-1, 1], [0, 1], [0, 1]), ValueError, "gamma must have q = 1"),
        (lambda: Multistep([-1, 1], [0, 1], explicit="B"), ValueError, "needs gamma"),
        (lambda: Multistep([-1, 1], [0, np.nan]), ValueError, "beta takes finite"),
        (lambda: Multistep([-1, 1], [0, 1j]), TypeError, "beta takes real"),
        (lambda: Multistep(1, 1), ValueError, "alpha must be a flat"),
        (lambda: OneLeg([-1, 1], [-1, 1]), ValueError, "sum must not be 0"),
        (lambda: BDF(2).alpha.fill(0), ValueError, "read-only"),
    ],
)
def test_bad_input(build, error, message):
    with pytest.raises(error, match=message):
        build()
