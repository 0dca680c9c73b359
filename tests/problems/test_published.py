import numpy as np
import pytest

import problems


@pytest.mark.parametrize("make", problems.PUBLISHED)
def test_the_default_method_is_within_a_thousandth_of_the_range(make):
    case = make()
    solution = case.solve()
    span = (
        min(np.ptp(solution[name].u) for name in solution.fields) if solution.fields else np.ptp(solution.u)
    )
    assert case.checks
    for check in case.checks:
        assert abs(check.measure(solution) - check.converged) < 1e-3 * min(span, abs(check.converged))


def test_the_wave_is_right_everywhere():
    case = problems.fisher_kpp()
    solution = case.solve()
    assert np.abs(solution.u - case.exact(solution.basis.doflocs, solution.t[:, None])).max() < 1e-3
