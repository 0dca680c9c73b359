import math

import mpmath
import numpy as np
import pytest
from numpy.testing import assert_allclose

from timestepping.methods import BDF, Multiderivative


def residual_on_exponential(method, h, rate):
    alpha, beta = method.coefficients(h)
    z = mpmath.mpmathify(rate) * h
    return abs(
        sum(
            a
            * mpmath.exp((i - method.k / 2) * z)
            * (1 + sum((-z) ** q * b for q, b in enumerate(row, start=1)))
            for i, (a, row) in enumerate(zip(alpha, beta, strict=True))
        )
    )


def cosine_fitted(h):
    """A weight whose formula is pure round-off for small h."""
    return (1 - math.cos(h)) / h**2


@pytest.mark.parametrize(
    ("method", "order"),
    [
        (Multiderivative.order4(), 4),
        (Multiderivative.order4(beta=2, gamma=3), 4),
        (Multiderivative.order5(0), 5),
        (Multiderivative.order5(-0.4), 5),
        (Multiderivative.order5(-0.5), 6),
        (Multiderivative.gautschi(3), 2),
        (Multiderivative([-1, 1], [[0, 0], [1, 0.5]]), 2),
        (Multiderivative(BDF(3).alpha, [0, 0, 0, 6 / 11]), 3),
        (Multiderivative([1 / 7, -8 / 7, 1], [[0, 0], [0, 0], [6 / 7, 2 / 7]]), 3),
        (Multiderivative([-1, 1], [[-0.5, 1 / 12], [lambda h: 0.5 + 100 * h**3, 1 / 12]]), 3),
        (Multiderivative([-1, 1], lambda h: [[-0.5], [0.5 + h]]), 1),
        (Multiderivative([-1, 1], [[-0.5], [cosine_fitted]]), 2),
    ],
)
def test_order_is_that_of_the_local_error(method, order):
    method.check()
    coarse, fine = (residual_on_exponential(method, h, -10) for h in (0.02, 0.01))
    assert method.order == order == pytest.approx(float(mpmath.log(coarse / fine, 2)) - 1, abs=0.15)


@pytest.mark.parametrize("omega", [1e-7, 1, 1e9])
def test_gautschi_is_exact_at_its_frequency_in_any_unit_of_time(omega):
    method = Multiderivative.gautschi(omega)
    assert method.order == 2
    assert residual_on_exponential(method, 2.5 / omega, 1j * omega) < 1e-14


def test_order4_has_the_printed_coefficients():
    alpha, beta = Multiderivative.order4(beta=3, gamma=0.5).coefficients(2.0)
    assert_allclose(alpha, [-1, 1])
    assert_allclose(beta, np.array([[2, 9], [14, 17]]) / 12)


@pytest.mark.parametrize(
    ("build", "message"),
    [
        (lambda: Multiderivative([-1, 1], [[0.5], [0.5]]).check(), "not consistent"),
        (lambda: Multiderivative([-1, 1], [[0], [lambda h: 1.01 + h]]).check(), "not consistent"),
        (lambda: Multiderivative([2, -3, 1], [0, 0, -1]).check(), "not zero-stable.*root 2"),
        (lambda: Multiderivative([-1, 1], [[1, 0]]), "one row"),
        (lambda: Multiderivative([-1, 1], [[0], [1, 0.5]]), "equal lengths"),
        (lambda: Multiderivative([1, 0], [0, 1]), "must not be 0"),
        (lambda: Multiderivative([-1, 1], [0, math.inf]), "finite"),
        (lambda: Multiderivative.gautschi(0), "must be positive"),
        (lambda: Multiderivative.gautschi(2).coefficients(math.pi / 2), "more steps"),
        (lambda: Multiderivative.gautschi(2).coefficients(2.0), "more steps"),
    ],
)
def test_bad_input(build, message):
    with pytest.raises(ValueError, match=message):
        build()
