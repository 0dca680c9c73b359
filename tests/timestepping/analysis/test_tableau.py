"""Runge–Kutta tableaux have the properties that Hairer and Wanner list, however they were typed."""

import numpy as np
import pytest
from numpy.polynomial import Legendre, Polynomial
from scipy.integrate import DOP853

import timestepping as ts


def collocation(c):
    """The Butcher matrix and the weights of collocation at the nodes c."""
    basis = [Polynomial.fromroots(np.delete(c, j)) if len(c) > 1 else Polynomial([1]) for j in range(len(c))]
    integrals = [(p / p(node)).integ() for p, node in zip(basis, c, strict=True)]
    return np.array([p(c) for p in integrals]).T, np.array([p(1) for p in integrals])


def adjoint(A, b):
    """The tableau that satisfies D(s) where this one satisfies C(s)."""
    return b * (1 - A.T / b[:, None]), b


def gauss(s):
    return collocation((Legendre.basis(s).roots() + 1) / 2)


def lobatto_iiia(s):
    return collocation((np.r_[-1, Legendre.basis(s - 1).deriv().roots(), 1] + 1) / 2)


def lobatto_iiib(s):
    return adjoint(*lobatto_iiia(s))


def lobatto_iiic(s):
    method = ts.RungeKutta.lobatto_iiic(s)
    return method.A, method.b


def radau_ia(s):
    return adjoint(*collocation(((Legendre.basis(s) + Legendre.basis(s - 1)).roots() + 1) / 2))


def crouzeix(sign):
    gamma = (3 + sign * np.sqrt(3)) / 6
    return np.array([[gamma, 0], [1 - 2 * gamma, gamma]]), np.array([0.5, 0.5])


def sdirk(order):
    method = ts.RungeKutta.sdirk(order)
    return method.A, method.b


def kvaerno(order):
    """His ESDIRK of four stages, whose R loses two degrees against the size of the tableau."""
    g = np.sort(np.roots([1, -3, 3 / 2, -1 / 6]))[1]
    third = [(-4 * g**2 + 6 * g - 1) / (4 * g), (1 - 2 * g) / (4 * g), g, 0]
    last = [(6 * g - 1) / (12 * g), -1 / ((24 * g - 12) * g), (-6 * g**2 + 6 * g - 1) / (6 * g - 3), g]
    return np.array([[0, 0, 0, 0], [g, g, 0, 0], third, last]), np.array(last if order == 3 else third)


def typed(tableau, digits):
    return ts.RungeKutta(*(np.vectorize(lambda x: float(f"{x:.{digits}g}"))(part) for part in tableau))


@pytest.mark.parametrize("digits", [10, 13, 17])
@pytest.mark.parametrize(
    ("family", "sizes", "damping", "algebraic"),
    [
        (gauss, range(1, 9), 1, True),
        (lobatto_iiia, range(2, 7), 1, False),
        (lobatto_iiib, range(2, 7), 1, False),
        (lobatto_iiic, range(2, 7), 0, True),
        (radau_ia, range(2, 7), 0, True),
        (sdirk, range(2, 5), 0, False),
        (kvaerno, [3], 0, False),
        (crouzeix, [1], pytest.approx(np.sqrt(3) - 1), True),
    ],
)
def test_the_a_stable_families(family, sizes, damping, algebraic, digits):
    for size in sizes:
        report = ts.analyze(typed(family(size), digits))
        found = report.a_stable, report.damping, report.l_stable, report.algebraically_stable
        assert found == (True, damping, damping == 0, algebraic), size


@pytest.mark.parametrize(
    ("method", "order", "stage_order", "algebraic"),
    [
        (ts.RungeKutta.gauss(3), 6, 3, True),
        (ts.RungeKutta.lobatto_iiic(3), 4, 2, True),
        (ts.RungeKutta(*kvaerno(3)), 3, 2, False),
        (ts.Radau(1), 1, 1, True),
        (ts.Radau(4), 7, 4, True),
        ("tr-bdf2", 2, 2, False),
        (ts.IMEXRungeKutta.ars(3), 3, 1, False),
        ("bdf2", 2, None, None),
    ],
)
def test_orders(method, order, stage_order, algebraic):
    report = ts.analyze(method)
    assert (report.order, report.stage_order, report.algebraically_stable) == (order, stage_order, algebraic)
    assert ("stage order" in str(report)) is (stage_order is not None)


@pytest.mark.parametrize("excess", [-1e-7, 1e-7])
def test_a_small_departure_is_not_taken_for_a_typing_error(excess):
    report = ts.analyze(ts.RungeKutta([[0.5 + excess]], [1]))
    assert report.a_stable is report.algebraically_stable is (excess > 0)
    assert 1 - report.damping == pytest.approx(4 * excess, rel=1e-5)
    assert ts.analyze(ts.RungeKutta([[1 + excess]], [1])).damping == pytest.approx(1e-7, rel=1e-5)


def test_tableaux_that_are_unstable_at_infinity():
    assert ts.analyze(ts.RungeKutta(*crouzeix(-1))).damping == pytest.approx(np.sqrt(3) + 1)
    lobatto_iii = ts.RungeKutta([[0, 0, 0], [1 / 4, 1 / 4, 0], [0, 1, 0]], [1 / 6, 2 / 3, 1 / 6])
    for method in (lobatto_iii, ts.RungeKutta(DOP853.A, DOP853.B)):
        report = ts.analyze(method)
        assert (report.damping, report.angle, report.algebraically_stable) == (np.inf, 0, False)


def test_the_angle_separates_stable_rays_from_unstable_ones():
    g = np.sort(np.roots([1, -3, 3 / 2, -1 / 6]))[0]  # Alexander's conditions, with the wrong root
    first = -(6 * g**2 - 16 * g + 1) / 4
    A = np.array([[g, 0, 0], [(1 - g) / 2, g, 0], [first, 1 - g - first, g]])
    method = ts.RungeKutta(A, A[-1])
    report = ts.analyze(method)
    assert report.damping == 0 and not report.l_stable
    rays = -np.geomspace(0.05, 100, 5000) * np.exp(1j * np.radians(report.angle + np.c_[[-0.01, 0.01]]))
    inside, outside = abs(method.stability_function(rays)).max(axis=1)
    assert inside < 1 < outside


def test_a_pair_is_judged_by_its_implicit_half_and_has_no_verdict_on_a_split():
    report = ts.analyze(ts.IMEXRungeKutta.ars(2))
    assert report.l_stable and "implicit half" in str(report)
    for call in (lambda: report.check_split(0, 0.1), report.plot_split):
        with pytest.raises(TypeError, match=r"multistep scheme.*ars\(2\)"):
            call()
