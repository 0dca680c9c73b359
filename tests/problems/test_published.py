import numpy as np
import pytest
import skfem
from skfem.helpers import dot, grad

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


def test_infiltration_takes_hundreds_of_steps_and_keeps_its_water():
    solution = problems.infiltration().solve()
    assert solution.stats.steps < 900 and solution.stats.solves < 4000
    assert np.abs(solution.balance().residual).max() < 1e-3


def test_a_mixture_separates_keeps_its_mass_and_loses_energy():
    solution = problems.cahn_hilliard().solve(rtol=1e-3)["c"]
    energy = skfem.Functional(lambda w: (w.c**2 - 1) ** 2 / 4 + 0.001 * dot(grad(w.c), grad(w.c)))
    energies = [energy.assemble(solution.basis, c=c) for c in solution.u]
    assert np.ptp(solution.integral()) < 1e-13
    assert np.diff(energies).max() < 0 and energies[-1] < 0.7 * energies[0]
    assert solution.u[-1].min() < -0.95 and solution.u[-1].max() > 0.95
