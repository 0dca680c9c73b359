"""The tables of RKC and TR-BDF2, against their stability functions in closed form."""

import numpy as np
import pytest
from numpy.polynomial import Chebyshev

import timestepping as ts


def factors(method, z):
    """What one step does to y' = z y."""
    return ts.integrate(ts.System(None, np.diag(-z)), np.ones(len(z)), 1, method=method, steps=1).u[-1]


@pytest.mark.parametrize("stages", [2, 3, 10, 40])
def test_rkc_multiplies_by_a_shifted_chebyshev_polynomial(stages):
    T, w0 = Chebyshev.basis(stages), 1 + 2 / 13 / stages**2
    w1, b = T.deriv()(w0) / T.deriv(2)(w0), T.deriv(2)(w0) / T.deriv()(w0) ** 2
    z = -np.linspace(0, 0.55 * (stages**2 - 1), 30)
    assert np.allclose(factors(ts.RKC(stages), z), 1 - b * T(w0) + b * T(w0 + w1 * z), rtol=0, atol=1e-11)
    assert ts.RKC(stages).order == 2


def test_rkc_takes_the_stages_that_it_needs():
    assert np.abs(factors("rkc", -np.geomspace(1, 1e4, 50))).max() < 1


def test_the_analysis_of_rkc():
    report = ts.analyze("rkc")
    assert (report.order, report.zero_stable, report.a_stable, report.angle) == (2, True, False, 0)
    assert "5 stages" in str(report)
    with pytest.raises(ValueError, match="round-off.*ends at -653"):
        ts.analyze(ts.RKC(100))
    with pytest.raises(ValueError, match="at least 2"):
        ts.RKC(1)


def test_tr_bdf2_is_the_trapezoidal_rule_and_then_bdf2():
    z, share = -np.geomspace(0.01, 1e6, 20), 2 - np.sqrt(2)
    middle = (1 + share * z / 2) / (1 - share * z / 2)
    expected = (middle - (1 - share) ** 2) / (share * (2 - share)) / (1 - (1 - share) / (2 - share) * z)
    assert np.allclose(factors("tr-bdf2", z), expected, rtol=0, atol=1e-9)
    report = ts.analyze("tr-bdf2")
    assert report.order == 2 and report.l_stable
