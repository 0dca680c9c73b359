import mpmath
import numpy as np
import pytest
from numpy.testing import assert_allclose

from timestepping.methods import Radau


@pytest.mark.parametrize("stages", [1, 2, 3, 5, 9, 12])
def test_table_is_accurate_to_round_off(stages):
    method = Radau(stages)
    with mpmath.workdps(50):
        # The nodes are the zeros of the (s − 1)-th derivative of x^(s−1) (x − 1)^s.
        derivative = [
            (-1) ** j * mpmath.binomial(stages, j) * mpmath.ff(2 * stages - 1 - j, stages - 1)
            for j in range(stages + 1)
        ]
        nodes = sorted(mpmath.polyroots(derivative, maxsteps=200, extraprec=200))
        powers = mpmath.matrix([[c**j for j in range(stages)] for c in nodes])
        integrals = mpmath.matrix([[c ** (j + 1) / (j + 1) for j in range(stages)] for c in nodes])
        butcher = np.array((integrals * powers**-1).tolist(), dtype=float)
    assert_allclose(method.nodes, np.array(nodes, dtype=float), rtol=0, atol=5e-16)
    assert_allclose(method.C, butcher, rtol=0, atol=2e-15)
    assert (method.order, method.s, method.l, method.adapts) == (2 * stages - 1, stages, 1, True)
    method.check()


def test_stability_function_of_two_stages():
    z = np.array([-1, 2j, -100])
    assert_allclose(Radau(2).stability_function(z), (1 + z / 3) / (1 - 2 * z / 3 + z**2 / 6))
