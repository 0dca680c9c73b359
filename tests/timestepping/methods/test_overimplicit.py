from fractions import Fraction
from math import factorial

import numpy as np
import pytest
import sympy
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy.special import factorial as factorials

from timestepping.methods import BDF, Overimplicit

rationals = st.fractions(-20, 20, max_denominator=30)
denominators = st.lists(rationals, min_size=1, max_size=6).map(lambda tail: [1, *tail])


def determinant(matrix):
    return matrix.to_DM().to_field().det()


@settings(max_examples=30)
@given(denominators)
def test_the_lemma_gives_the_denominator_and_every_numerator_exactly(a):
    """(4.15) and (4.16) of Práger, Taufer and Vitásek: polynomials of degree k agree at k + 1 points."""
    method = Overimplicit.from_denominator(a)
    k, C, d = method.k, sympy.Matrix(method.exact.C), sympy.Matrix(method.exact.D)
    assert method.order >= k
    for z in range(k + 1):
        block = sympy.eye(k) - z * C
        assert determinant(block) == sum(a[j] * z**j for j in range(k + 1))
        for s in range(1, k + 1):
            replaced = block.copy()
            replaced[:, s - 1] = sympy.ones(k, 1) + z * d
            terms = (
                Fraction(s ** (j - i), factorial(j - i)) * a[i] * z**j
                for j in range(k + 1)
                for i in range(j + 1)
            )
            assert determinant(replaced) == sum(terms)


@settings(max_examples=15)
@given(denominators)
def test_the_table_solves_the_matrix_equation_of_the_lemma(a):
    method = Overimplicit.from_denominator(a)
    k, C = method.k, sympy.Matrix(method.exact.C)
    M, e = sympy.diag(*range(1, k + 1)), sympy.ones(k, 1)
    V = sympy.Matrix(k, k, lambda i, j: (i + 1) ** j)
    t = sum((a[k - i] * M ** (i + 1) * e / factorial(i + 1) for i in range(k + 1)), 0 * e) * factorial(k)
    assert sympy.zeros(k, k - 1).row_join((k + 1) * t) == M**2 * V - C * M * V * (sympy.eye(k) + M)
    assert sympy.Matrix(method.exact.D) == M * e - C * e


@given(rationals, rationals)
def test_vanselows_printed_family_for_two_points(w1, w2):
    method = Overimplicit.vanselow([w1, w2])
    third = Fraction(1, 3)
    assert ((2 * third + w1, -third / 4 - w1 / 2), (4 * third + w2, third - w2 / 2)) == method.exact.C
    assert ((5 * third / 4 - w1 / 2,), (third - w2 / 2,)) == method.exact.D
    assert method.order == (3 if w1 == w2 == 0 else 2)


@pytest.mark.parametrize("k", range(1, 10))
def test_adams_type_integrates_the_interpolating_polynomial(k):
    slopes = np.random.default_rng(k).standard_normal(k + 1)
    integral = np.polynomial.Polynomial.fit(range(k + 1), slopes, k).integ(lbnd=0)
    method = Overimplicit.adams(k)
    assert_allclose(np.hstack([method.D, method.C]) @ slopes, integral(method.nodes), atol=1e-10)
    assert method.order == k + 1


def pade_of_exp(m, n, z):
    def numerator(m, n, z):
        j = np.arange(m + 1)
        return np.polynomial.polynomial.polyval(z, factorials(m + n - j) / factorials(j) / factorials(m - j))

    return numerator(m, n, z) * factorial(m) / (numerator(n, m, -z) * factorial(n))


@pytest.mark.parametrize("k", range(1, 9))
def test_stability_functions_are_pade_approximations(k):
    z = np.array([[-0.3, -2 + 1j], [0.4j, -40]])
    for s in range(1, k + 1):
        assert_allclose(Overimplicit.pade(k, s).stability_function(z), pade_of_exp(k, k, s * z), atol=1e-13)
    assert_allclose(Overimplicit.l_stable(k).stability_function(z), pade_of_exp(k - 1, k, k * z), atol=1e-13)
    assert Overimplicit.l_stable(k).order == k <= Overimplicit.pade(k).order
    assert Overimplicit.l_stable(k).stability_function(-1e-3) == pytest.approx(np.exp(-1e-3 * k), abs=1e-6)


def test_only_self_starting_l_stable_methods_that_keep_the_whole_block_adapt():
    assert all(Overimplicit.l_stable(k).adapts for k in range(1, 9))
    assert not Overimplicit.pade(3).adapts
    assert not Overimplicit.from_denominator([1, -2 / 3, 1 / 6], s=1).adapts
    assert not Overimplicit([1 / 3, -4 / 3] * np.ones((1, 2)), [[2 / 3]], [[0, 0]]).adapts
    # The (0, 3) Padé approximation vanishes at infinity and has no pole on the left, yet is not A-stable.
    assert not Overimplicit.from_denominator([1, -3, 4.5, -4.5]).adapts


@pytest.mark.parametrize("q", range(1, 8))
def test_bdf_as_a_block_of_one(q):
    alpha = BDF(q).alpha
    method = Overimplicit([alpha[:-1] / alpha[-1]], [[1 / alpha[-1]]], np.zeros((1, q)), 1)
    assert (method.l, method.order) == (q, q)
    roots = np.roots((alpha + 0.5 * BDF(q).beta)[::-1])
    assert abs(method.stability_function(-0.5)) == pytest.approx(abs(roots).max())
    if q == 7:
        with pytest.raises(ValueError, match="not zero-stable.*matrix E"):
            method.check()
    else:
        method.check()


def papers_matrix_E(B, s):
    """(3.3) to (3.9) of Práger, Taufer and Vitásek."""
    k, l = B.shape
    if l <= s:
        return -B[s - l : s]
    size = ((l - 1) // s + 1) * s
    return np.vstack([np.eye(size)[s:], -np.hstack([np.zeros((k, size - l)), B])[:s]])


@pytest.mark.parametrize(("k", "l", "s"), [(3, 2, 2), (3, 2, 3), (2, 2, 1), (3, 3, 2), (2, 5, 2)])
def test_zero_stability_agrees_with_the_powers_of_E(k, l, s):
    rng, verdicts = np.random.default_rng(0), set()
    for _ in range(60):
        B = rng.integers(-2, 3, (k, l)) / 2
        B[:, -1] -= 1 + B.sum(axis=1)
        C = np.diag(np.arange(1, k + 1) - B @ np.arange(l)[::-1])
        with np.errstate(all="ignore"):
            bounded = abs(np.linalg.matrix_power(papers_matrix_E(B, s), 4096)).max() < 100
        verdicts.add(bool(bounded))
        if bounded:
            Overimplicit(B, C, 0 * B, s).check()
        else:
            with pytest.raises(ValueError, match="not zero-stable"):
                Overimplicit(B, C, 0 * B, s).check()
    assert verdicts == {True, False}


def test_a_double_eigenvalue_of_E_is_stable_if_it_has_two_eigenvectors():
    Overimplicit(-np.eye(2), 2 * np.eye(2), np.zeros((2, 2)), 2).check()


def test_floats_stand_for_the_fractions_they_round():
    typed = Overimplicit([-1, -1], [[1, -1 / 4], [4 / 3, 1 / 3]], [1 / 4, 1 / 3], 2)
    assert typed.exact == Overimplicit.l_stable(2).exact


@pytest.mark.parametrize(
    ("build", "message"),
    [
        (lambda: Overimplicit([1], [[1]], [0], 1).check(), "not consistent.*row i = 1"),
        (lambda: Overimplicit([-1, -1], [[1, 0], [1, 2]], [0, 0], 1).check(), "not consistent.*row i = 2"),
        (lambda: Overimplicit([-1, -1], [[1]], [0, 0], 1), "C must be k × k"),
        (lambda: Overimplicit([-1, -1], [[1, 0], [1]], [0, 0], 1), "rows of equal length"),
        (lambda: Overimplicit.pade(3, 4), "s must be from 1 to 3"),
        (lambda: Overimplicit.l_stable(0), "k must be at least 1"),
        (lambda: Overimplicit.from_denominator([2, -1]), r"a\[0\] = 1"),
        (lambda: Overimplicit.l_stable(1).stability_function(1), "pole"),
        (lambda: Overimplicit.l_stable(1).stability_function(-np.inf), "finite"),
    ],
)
def test_bad_input(build, message):
    with pytest.raises(ValueError, match=message):
        build()
