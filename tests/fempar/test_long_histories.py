"""Weather, measured loads, pulses and controllers: right against SciPy, with little work at kinks."""

from itertools import pairwise
from unittest.mock import patch

import numpy as np
import pytest
from scipy.integrate import solve_ivp
from scipy.linalg import expm

import fempar as fp
from timestepping.door.door import Door

CELLS = 10
MESH = fp.interval(0, 1, CELLS)
BESIDE = np.eye(CELLS + 1, k=1) + np.eye(CELLS + 1, k=-1)
MASS = (np.diag(2 * BESIDE.sum(1)) + BESIDE) / (6 * CELLS)
STIFFNESS = (np.diag(BESIDE.sum(1)) - BESIDE) * CELLS
LEFT = np.eye(CELLS + 1)[0]


def by_scipy(heat, stops):
    """Integrate MASS u' = heat(t, u, middle of the piece) from 0, and return the states at the stops."""
    states, inverse = [0 * LEFT], np.linalg.inv(MASS)
    for piece in pairwise(stops):
        options = {"args": (np.mean(piece),), "rtol": 1e-9, "atol": 1e-10}
        run = solve_ivp(lambda *given: inverse @ heat(*given), piece, states[-1], "LSODA", **options)
        states.append(run.y[:, -1])
    return np.array(states)


def error(u, reference):
    return np.sqrt(np.mean((u - reference) ** 2, axis=1)).max() / np.ptp(reference)


@pytest.mark.parametrize("rtol", [1e-3, 1e-6])
def test_a_film_coefficient_that_follows_the_wind_needs_no_iteration(rtol):
    hours, random = np.linspace(0, 3, 61), np.random.default_rng(0)
    h, air = (fp.Table(t=hours, values=random.uniform(low, 9, 61)) for low in (3, -9))
    problem = fp.Problem(MESH, boundary={"left": fp.Convection(h, air)})
    with patch.object(Door, "slopes", autospec=True, side_effect=Door.slopes) as counter:
        solution = fp.solve(problem, 3, t_eval=hours, rtol=rtol)
    reference = by_scipy(lambda t, u, _: LEFT * h(t) * (air(t) - u[0]) - STIFFNESS @ u, hours)
    assert error(solution.u, reference) < rtol
    assert counter.call_count < solution.stats.steps / 4
    assert solution.balance().stored[-1] == pytest.approx(solution.balance().boundaries["left"][-1], abs=1e-9)


def diffusion(u):
    return STIFFNESS @ (u + 0.25 * u**2)


@pytest.mark.parametrize("linear_solver", ["auto", "superlu"])
def test_kinks_cost_no_restart(linear_solver):
    times = np.linspace(0, 0.5, 101)
    flux = fp.Table(t=times, values=np.random.default_rng(0).normal(size=101))
    problem = fp.Problem(MESH, conductivity=lambda u: 1 + u / 2, boundary={"left": fp.Flux(flux)})
    solution = fp.solve(problem, 0.5, linear_solver=linear_solver)
    assert error(solution.u, by_scipy(lambda t, u, _: LEFT * flux(t) - diffusion(u), times)) < 1e-4
    assert solution.stats.steps + solution.stats.rejected < 100 * 5
    assert linear_solver == "auto" or solution.stats.factorizations < 160


def test_each_pulse_opens_with_the_step_that_suited_the_last():
    times = np.linspace(0, 2, 41)
    pulses = {"left": fp.Flux(lambda t: 3.0 * (t % 0.1 < 0.05))}
    solution = fp.solve(fp.Problem(MESH, conductivity=lambda u: 1 + u / 2, boundary=pulses), 2, t_eval=times)
    assert (
        error(solution.u, by_scipy(lambda t, u, at: LEFT * 3 * (at % 0.1 < 0.05) - diffusion(u), times))
        < 1e-4
    )
    assert solution.stats.steps < 40 * 11 and solution.stats.rejected < 50


def held(u, flux, time):
    """The exact state after a constant flux, with the flux as one more unknown."""
    rates = np.vstack([np.linalg.solve(MASS, np.c_[-STIFFNESS, LEFT]), np.zeros(CELLS + 2)])
    return (expm(rates * time) @ np.r_[u, flux])[:-1]


@pytest.mark.parametrize("method", [None, "krylov", "radau", "bdf5", "tr-bdf2", "rkc"])
def test_a_sampled_controller(method):
    heater, states, exact = {"flux": 0.0}, [], [0 * LEFT]
    problem = fp.Problem(MESH, boundary={"left": fp.Flux(lambda t: heater["flux"])})
    for _, u in fp.march(problem, 1, t_eval=np.linspace(0, 1, 21), method=method):
        heater["flux"] = 4 * (1 - u[-1])
        states.append(u)
        exact.append(held(exact[-1], heater["flux"], 0.05))
    assert error(np.array(states), np.array(exact[:-1])) < 1e-4


@pytest.mark.parametrize("conductivity", [1, lambda u: 1 + u], ids=["linear", "nonlinear"])
def test_a_sample_costs_the_same_however_long_the_span(conductivity):
    def work(samples):
        heater, latest, calls = {"flux": 0.0}, [0.0], []

        def flux(t):
            latest[0] = max(latest[0], t)
            calls.append(None)
            return heater["flux"] * (1 + np.sin(t))

        problem = fp.Problem(MESH, conductivity=conductivity, boundary={"left": fp.Flux(flux)})
        for t, u in fp.march(problem, samples, t_eval=np.arange(samples + 1)):
            if t == 5:
                assert latest[0] <= 5.001
                return len(calls)
            heater["flux"] = 1 - u[-1]

    assert work(4000) < 1.1 * work(200)


@pytest.mark.parametrize("method", [None, "radau"])
@pytest.mark.parametrize(("change", "heat"), [({"height": 2}, 1.9), ({"width": 0.0101}, 1.009)], ids=str)
def test_a_change_to_narrow_pulses_takes_effect_at_once(change, heat, method):
    plan = {"height": 1, "width": 0.01}
    flux = fp.Flux(lambda t: plan["height"] * (0.4 < t % 1 < 0.4 + plan["width"]))
    for t, u in fp.march(fp.Problem(MESH, boundary={"left": flux}), 100, method=method, rtol=1e-2):
        stored = (MASS @ u).sum()
        if t == 10:
            plan |= change
    assert stored == pytest.approx(heat, rel=1e-6)
