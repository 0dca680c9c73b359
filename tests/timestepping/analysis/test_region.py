import numpy as np
import pytest

from timestepping.analysis import analyze
from timestepping.methods import BDF, Multiderivative, Multistep, OneLeg, Overimplicit, Radau


def theta_method(theta):
    return Multistep([-1, 1], [1 - theta, theta])


@pytest.mark.parametrize(
    ("method", "a_stable", "damping"),
    [
        ("bdf1", True, 0),
        ("bdf2", True, 0),
        ("bdf3", False, 0),
        ("modified-bdf2", True, 3**-0.5),
        ("crank-nicolson", True, 1),
        (OneLeg([-1, 1], [0.5, 0.5]), True, 1),
        (theta_method(0.6), True, 2 / 3),
        (theta_method(0.5 - 1e-6), False, 1 + 4e-6),
        (theta_method(0), False, np.inf),
        *((Radau(stages), True, 0) for stages in (1, 3, 9)),
        *((Overimplicit.l_stable(k), True, 0) for k in range(1, 9)),
        (Overimplicit.from_denominator([1, -3, 4.5, -4.5]), False, 0),
        (Multiderivative.order4(1, 2), True, 1),
        (Multiderivative.order5(-0.5), True, 1),
        (Multiderivative.order5(-0.4), True, 0),
        (Multiderivative.order5(0.4), True, 0.8),
        (Multiderivative.order5(-0.501), False, 0.101 / 0.099),
        (Multiderivative.gautschi(2), True, 1),
    ],
)
def test_a_and_l_stability(method, a_stable, damping):
    report = analyze(method)
    assert report.a_stable is a_stable
    assert report.damping == pytest.approx(damping)
    assert report.l_stable is (a_stable and damping == 0)
    assert report.strongly_a0_stable is (damping < 1)


@pytest.mark.parametrize("k", range(1, 9))
def test_the_pade_family_is_a_stable_for_every_s(k):
    for s in range(1, k + 1):
        report = analyze(Overimplicit.pade(k, s))
        assert (report.zero_stable, report.a_stable, report.l_stable) == (True, True, False)


@pytest.mark.parametrize("k", range(1, 11))
def test_the_adams_type_is_a_stable_up_to_eight_points(k):
    assert analyze(Overimplicit.adams(k)).a_stable is (k <= 8)


@pytest.mark.parametrize(("q", "angle"), [(3, 86.0324), (4, 73.3517), (5, 51.8398), (6, 17.8398)])
def test_bdf_angles_in_all_three_families(q, angle):
    alpha = BDF(q).alpha / BDF(q).alpha[-1]
    weight = 1 / BDF(q).alpha[-1]
    block = Overimplicit([alpha[:-1]], [[weight]], np.zeros((1, q)))
    for method in (BDF(q), block, Multiderivative(alpha, [0] * q + [weight])):
        assert analyze(method).angle == pytest.approx(angle, abs=5e-5)


def test_bdf3_angle_has_its_closed_form():
    assert np.tan(np.radians(analyze("bdf3").angle)) == pytest.approx(329 * np.sqrt(7 / 5) / 27, rel=1e-10)


@pytest.mark.parametrize("method", [Overimplicit.adams(9), Overimplicit.from_denominator([1, -3, 4.5, -4.5])])
def test_the_angle_separates_stable_rays_from_unstable_ones(method):
    angle = analyze(method).angle
    radii = np.geomspace(0.05, 50, 5000)
    inside, outside = (
        abs(method.stability_function(-radii * np.exp(1j * np.radians(angle + turn)))).max()
        for turn in (-0.01, 0.01)
    )
    assert inside < 1 < outside


def test_a_singular_block_on_the_left_is_unstable_even_if_the_kept_row_is_not():
    assert analyze(Overimplicit.vanselow([-1 / 6, 0], s=1)).a_stable
    assert analyze(Overimplicit.vanselow([-1 / 6, 2], s=1)).angle == 0


@pytest.mark.parametrize(
    "method", [BDF(7), Multistep([-1, 0, 1], [0, 2, 0]), Multistep([-1, 0, 1], [1 / 3, 4 / 3, 1 / 3])]
)
def test_methods_without_a_stable_sector(method):
    report = analyze(method)
    assert (report.angle, report.a_stable, report.strongly_a0_stable) == (0, False, False)
    assert report.zero_stable is (method.q == 2)


def test_a_gap_in_the_negative_axis_is_found_though_both_ends_are_stable():
    # R(z) = (1 + 1.2 z) / (1 + 0.2 z + 0.02 z²) has no real pole, yet R(−5) = −10.
    report = analyze(Multiderivative([-1, 1], [[-1.2, 0], [-0.2, 0.02]]))
    assert (report.damping, report.angle) == (0, 0)


def test_coefficients_that_depend_on_the_step():
    method = Multiderivative.order4(beta=-1)  # the weight of y'' changes sign at h = 1
    assert analyze(method, h=0.5).a_stable
    assert not analyze(method, h=2).a_stable
    assert not analyze(method).a_stable
