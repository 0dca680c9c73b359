import numpy as np
import pytest

from timestepping.analysis import analyze
from timestepping.methods import Multiderivative, Multistep


@pytest.mark.parametrize(
    ("method", "contractive"),
    [
        (Multiderivative.order4(), True),
        (Multiderivative.order4(2, 3), True),
        (Multiderivative.order4(gamma=-1), False),
        (Multiderivative.order4(beta=-1), False),
        (Multiderivative.order5(-0.5), True),
        (Multiderivative.order5(3), True),
        (Multiderivative.order5(-0.501), False),
        (Multiderivative.gautschi(5), True),
        (Multiderivative([-1, 1], [[-0.5, 0.1], [0.5, 0]]), False),
        ("bdf1", True),
        ("bdf2", False),
        ("crank-nicolson", True),
        (Multistep([1, -1], [0, -1]), True),
        (Multistep([-1, 0, 1], [0, 0.5, 1.5]), False),
        ("imex-bdf1", None),
        ("radau", None),
    ],
)
def test_criterion(method, contractive):
    assert analyze(method).contractive is contractive


def test_a_contractive_method_with_p_derivatives_has_an_angle_of_90_over_p():
    taylor = Multiderivative([-1, 1], [[0] * 5, [1, 1 / 2, 1 / 6, 1 / 24, 1 / 120]])
    report = analyze(taylor)
    assert report.contractive
    assert 90 / 5 <= report.angle < 90


def test_factor_of_backward_euler_is_its_amplification():
    assert analyze("bdf1").C_h(0.1, decay=5) == pytest.approx(1 / 1.5)
    assert analyze("bdf1").C_h(0.1, decay=lambda xi: 5 * xi[0]) == pytest.approx(1 / 1.5)


def test_factor_of_bdf2_falls_below_one_only_for_large_steps():
    assert analyze("bdf2").C_h(1.0, 0) == pytest.approx(5 / 3)
    assert analyze("bdf2").C_h(1.0, 1) == pytest.approx(1)


@pytest.mark.parametrize("method", [Multiderivative.order5(0), Multiderivative.order4(1, 2)])
@pytest.mark.parametrize("h", [0.01, 0.7, 30])
def test_factor_bounds_the_amplification_of_every_faster_mode(method, h):
    _, beta = method.coefficients(h)
    powers = (h * np.geomspace(2, 1e9, 200)[:, None]) ** np.arange(1, method.p + 1)
    amplification = abs((1 + powers @ beta[0]) / (1 + powers @ beta[1])).max()
    assert amplification <= analyze(method).C_h(h, decay=2) < 1


def test_no_bound_if_the_past_outweighs_the_new_value():
    assert analyze(Multiderivative.order5(-0.55)).C_h(0.1, 1) == np.inf
