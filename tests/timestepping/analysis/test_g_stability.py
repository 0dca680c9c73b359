from fractions import Fraction

import numpy as np
import pytest
from hypothesis import example, given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose

from timestepping.analysis import analyze
from timestepping.methods import BDF, Multistep, OneLeg, Overimplicit

rationals = st.fractions(-2, 2, max_denominator=12)


def assert_certifies(G, method):
    form = np.outer(method.alpha, method.beta)
    slack = form + form.T - np.pad(G, (1, 0)) + np.pad(G, (0, 1))
    assert np.linalg.eigvalsh(G)[0] > 0
    assert np.linalg.eigvalsh(slack)[0] > -1e-8


def test_bdf2_has_dahlquists_matrix():
    assert_allclose(analyze("bdf2").G, [[0.5, -1], [-1, 2.5]])
    assert [analyze(BDF(q)).g_stable for q in range(1, 8)] == [True] * 2 + [False] * 5


@pytest.mark.parametrize("a", [-0.9, -0.3, 0, 1 / 3, 0.8])
@pytest.mark.parametrize("b", [-0.2, -1e-3, 1e-3, 0.1, 2])
def test_two_step_schemes_of_order_two_are_g_stable_exactly_if_a_stable(a, b):
    alpha = np.array([a, -1 - a, 1])
    beta = np.array([-a, 1 - a, 1]) / 2 + b * np.array([1, -2, 1])
    method = OneLeg(alpha, beta)
    report = analyze(method)
    assert method.order == 2
    assert report.g_stable is report.a_stable is (b > 0)
    if report.g_stable:
        assert_certifies(report.G, method)


def test_g_and_a_stability_agree_on_random_schemes():
    rng, stable = np.random.default_rng(0), 0
    for q in rng.integers(2, 6, 60):
        alpha = np.poly([1, *rng.uniform(-0.6, 0.6, q - 1)])[::-1]
        beta = np.poly(rng.uniform(-0.7, 0.7, q))[::-1]
        method = Multistep(alpha, beta * (np.arange(q + 1) @ alpha) / beta.sum())
        report = analyze(method)
        assert report.g_stable is report.a_stable
        if report.g_stable:
            stable += 1
            assert_certifies(report.G, method)
    assert 10 < stable < 50


def test_a_locus_that_touches_the_imaginary_axis_away_from_the_origin():
    method = Multistep([-1, 0, 0, 1], [0, 0, 0, 3])
    assert_certifies(analyze(method).G, method)


def test_the_notion_does_not_apply_if_alpha_and_beta_share_a_root():
    assert analyze(Multistep([0, -1, 1], [0, 0.5, 0.5])).g_stable is None


@settings(max_examples=20)
@given(st.lists(rationals, min_size=3, max_size=5), st.integers(1, 3))
def test_no_block_of_three_or_more_points_is_g_stable(w, s):
    """Vanselow's Satz 5."""
    assert analyze(Overimplicit.vanselow(w, s)).g_stable is False


@settings(max_examples=20)
@given(rationals, rationals)
@example(Fraction(-1, 6), Fraction(-1, 3))
@example(Fraction(-1, 6) + Fraction(1, 10**7), Fraction(-4, 3))
def test_two_point_blocks_are_g_stable_on_one_line_each(w1, w2):
    """Vanselow's Satz 6."""
    first, second = Fraction(-1, 6), Fraction(-4, 3)
    assert analyze(Overimplicit.vanselow([w1, w2], 1)).g_stable is (w1 == first)
    assert analyze(Overimplicit.vanselow([w1, w2], 2)).g_stable is (w2 == second)
    for method in (Overimplicit.vanselow([first, w2], 1), Overimplicit.vanselow([w1, second], 2)):
        weight, s = 2 / analyze(method).G[0, 0], method.s
        x = np.random.default_rng(0).standard_normal((3, 100))
        sigma = np.r_[method.D[s - 1], method.C[s - 1]] @ x
        assert (x[s] ** 2 - x[0] ** 2 <= weight * sigma * (x[s] - x[0]) + 1e-12).all()


@pytest.mark.parametrize("theta", [0, 0.49, 0.5, 0.7, 1])
def test_both_notions_coincide_for_one_point(theta):
    block = analyze(Overimplicit([-1], [[theta]], [1 - theta]))
    assert block.g_stable is analyze(Multistep([-1, 1], [1 - theta, theta])).g_stable is (theta >= 0.5)
