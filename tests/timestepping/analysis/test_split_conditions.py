import numpy as np
import pytest
from numpy.polynomial.polynomial import polyval

from timestepping.analysis import analyze
from timestepping.methods import BDF, IMEXBDF, Multistep


@pytest.mark.parametrize(
    ("q", "K_explicit", "K_implicit", "ratio", "threshold"),
    [
        (2, 3, 1, 3, 1),
        (3, 7, 1.002402461, 6.983223079, 0.9976032970),
        (4, 15, 1.043752810, 14.371218795, 0.9580812530),
        (5, 31, 1.271802188, 24.374859780, 0.7862857993),
        (6, 63, 3.264173630, 19.300443892, 0.3063562523),
    ],
)
def test_akrivis_table_of_constants_to_seven_digits(q, K_explicit, K_implicit, ratio, threshold):
    report = analyze(IMEXBDF(q))
    computed = report.K_explicit, report.K_implicit, report.K_explicit / report.K_implicit
    assert computed == pytest.approx((K_explicit, K_implicit, ratio), rel=1e-8)
    assert 1 / report.K_implicit == pytest.approx(threshold, rel=1e-8)
    assert report.K_implicit == pytest.approx(1 / np.sin(np.radians(report.angle)), rel=1e-12)


def test_modified_bdf2_bears_a_stronger_explicit_part():
    report = analyze("modified-bdf2")
    assert (report.K_implicit, report.K_explicit) == pytest.approx((1, 2))
    assert report.check_split(0, 0.45)
    assert not analyze("imex-bdf2").check_split(0, 0.45).necessary


def test_an_explicit_part_needs_damping_at_infinity():
    report = analyze(Multistep([-1, 1], [0.5, 0.5], [1]))
    assert (report.K_implicit, report.K_explicit) == (1, np.inf)
    assert not report.check_split(0, 1e-6).necessary
    undecided = report.check_split(0.5, 0)
    assert (undecided.sufficient, undecided.necessary) == (False, True)
    assert "strongly A(0)-stable" in str(undecided)


@pytest.mark.parametrize(
    "scheme", [IMEXBDF(3), IMEXBDF(6), Multistep([0, -1, 1], [1 / 16, 3 / 8, 9 / 16], [-0.5, 1.5])]
)
@pytest.mark.parametrize(("lambda1", "lambda2"), [(1, 0), (0, 1), (0.2, 0.01)])
def test_necessary_condition_against_a_search_over_its_definition(scheme, lambda1, lambda2):
    zeta, x = np.exp(1j * np.linspace(1e-3, np.pi, 600)), np.r_[np.geomspace(0.01, 100, 900), 1e9][:, None]
    alpha, beta, gamma = (polyval(zeta, p) for p in (scheme.alpha, scheme.beta, scheme.gamma))
    searched = (x * (lambda1 * abs(beta) + lambda2 * abs(gamma)) / abs(alpha + x * beta)).max()
    lower = analyze(scheme).check_split(lambda1, lambda2).lower
    assert lower * (1 - 1e-3) < searched < lower * (1 + 1e-12)


def test_the_three_verdicts():
    report = analyze("imex-bdf6")
    verdicts = [report.check_split(0.15, lambda2) for lambda2 in (0.005, 0.012, 0.015)]
    assert [(v.sufficient, v.necessary) for v in verdicts] == [(True, True), (False, True), (False, False)]
    assert [str(v).split()[0] for v in verdicts] == ["stable:", "undecided:", "unstable"]


def test_each_form_weighs_the_parts_as_it_treats_them():
    schemes = BDF(2), IMEXBDF(2), IMEXBDF(2, explicit="B")
    assert [analyze(s).check_split(0.5, 0.1).upper for s in schemes] == pytest.approx([0.6, 0.8, 1.8])


def test_the_threshold_itself_is_not_sufficient():
    verdict = analyze("imex-bdf2").check_split(0.25, 0.25)
    assert (verdict.sufficient, verdict.necessary) == (False, True)


def test_a_scheme_that_is_unstable_on_its_own_is_never_safe():
    assert not analyze(IMEXBDF(7)).check_split(0, 0).necessary
