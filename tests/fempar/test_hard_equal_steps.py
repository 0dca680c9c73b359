"""Equal steps pass a boiling curve and a conductivity that jumps, and explicit ones stay stable."""

from functools import cache

import numpy as np
import pytest
from scipy.integrate import solve_ivp
from scipy.optimize import brentq
from scipy.special import erf, erfc

import fempar as fp

FILM = fp.Table(u=[100, 110, 130, 200, 300, 900], values=[1000, 5000, 30000, 3000, 300, 250])
QUENCH = fp.Problem(
    fp.interval(0, 0.01, 20),
    conductivity=25,
    capacity=4e6,
    boundary={"right": fp.Convection(FILM, 40)},
    initial=850,
    lumped=True,
)
leaps_over_the_peak = pytest.mark.filterwarnings("ignore:.*(leapt over|grow faster)")


@cache
def quenched():
    def slope(t, u):
        flows = np.r_[0, -25 * np.diff(u) / 5e-4, FILM(u[-1]) * (u[-1] - 40)]
        return -np.diff(flows) / (2e3 * np.r_[0.5, np.ones(19), 0.5])

    return solve_ivp(slope, (0, 200), np.full(21, 850.0), "LSODA", rtol=1e-8).y[:, -1]


@leaps_over_the_peak
@pytest.mark.parametrize("method", [None, "bdf1", "bdf2", "tr-bdf2", "crank-nicolson"])
@pytest.mark.parametrize(("steps", "kelvins"), [(10, 60), (20, 30), (400, 1)])
def test_a_boiling_curve(method, steps, kelvins):
    assert np.abs(fp.solve(QUENCH, 200, method=method, steps=steps).u[-1] - quenched()).max() < kelvins


@leaps_over_the_peak
def test_a_step_past_the_fold_solves_the_methods_own_equations():
    u = fp.solve(QUENCH, 200, method="bdf1", steps=20).u
    lost = -np.diff(np.trapezoid(4e6 * u, dx=5e-4))
    fold = np.argmin(np.diff(u[:, -1])[5:]) + 5
    assert u[fold, -1] > 300 > 130 > u[fold + 1, -1]
    assert lost[fold] == pytest.approx(10 * FILM(u[fold + 1, -1]) * (u[fold + 1, -1] - 40), rel=1e-9)


@pytest.mark.parametrize("options", [{}, {"steps": 40}, {"method": "bdf2", "steps": 100}], ids=str)
@pytest.mark.parametrize("lumped", [False, True])
def test_a_conductivity_that_jumps(lumped, options):
    """Neumann's solution without latent heat, whose front is at 2 λ √t."""
    cold, warm = np.sqrt([2.2, 0.56])

    def imbalance(front):
        out = cold * 10 * np.exp(-((front / cold) ** 2)) / erf(front / cold)
        return out - warm * 13 * np.exp(-((front / warm) ** 2)) / erfc(front / warm)

    problem = fp.Problem(
        fp.interval(0, 1, 80),
        conductivity=lambda u: np.where(u < 0, 2.2, 0.56),
        boundary={"left": fp.Dirichlet(-10)},
        initial=13,
        lumped=lumped,
    )
    exact = -10 + 10 * erf(0.1 / (2 * cold * 0.04**0.5)) / erf(brentq(imbalance, 0.01, 3) / cold)
    assert fp.solve(problem, 0.04, **options).probe(0.1)[-1] == pytest.approx(exact, abs=0.02)


def test_a_jump_in_a_matrix_is_named_as_the_cause():
    problem = fp.Problem(
        fp.rectangle(1, 0.1, (20, 1)),
        conductivity=lambda u: np.diag([1.0, 2.0])[:, :, None] * np.where(u < 0, 2.2, 0.56),
        boundary={"left": fp.Dirichlet(-10), "right": fp.Dirichlet(13)},
        initial=13,
    )
    with pytest.raises(fp.IntegrationError, match="conductivity jumps at u = 0,.*Table"):
        fp.solve(problem, 1, method="bdf2", steps=100)


@pytest.mark.parametrize("conductivity", [1, lambda u: 1 + 0 * u], ids=["constant", "of u"])
def test_explicit_steps_find_the_stiffness_of_a_body_at_rest(conductivity):
    ends = {"left": fp.Dirichlet(20), "right": fp.Dirichlet(20)}
    options = {"conductivity": conductivity, "source": 8, "boundary": ends, "initial": 20, "lumped": True}
    solution = fp.solve(fp.Problem(fp.interval(0, 1, 50), **options), 2, method="rkc", steps=50)
    assert solution.probe(0.5)[-1] == pytest.approx(21, abs=1e-3)


@leaps_over_the_peak
@pytest.mark.parametrize("steps", [7, 10, 15])
def test_explicit_steps_stay_stable_through_a_peak_of_stiffness(steps):
    assert fp.solve(QUENCH, 200, method="rkc", steps=steps).u.max() < 851


def test_too_few_stages_are_refused():
    with pytest.raises(fp.IntegrationError, match="unstable with 3 stages.*more steps"):
        fp.solve(QUENCH, 100, method=fp.RKC(3), steps=10)
