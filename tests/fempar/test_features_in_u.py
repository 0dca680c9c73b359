"""Peaks and gaps in a function of u are integrated rightly, or named."""

import numpy as np
import pytest
from scipy.optimize import brentq
from scipy.special import erf

import fempar as fp


def triangle(u, centre, half_width):
    """A peak whose area is 1."""
    return np.maximum(1 - np.abs(u - centre) / half_width, 0) / half_width


CAPACITIES = {
    "the same everywhere": (lambda x, u: 1 + 2 * triangle(u, 0.5, 1e-3) + 0 * x[0], lambda x: 2 + 0 * x),
    "growing with x": (lambda x, u: 1 + 2 * x[0] * triangle(u, 0.5, 1e-3), lambda x: 2 * x),
    "in one cell": (
        lambda x, u: 1 + 2 * (x[0] > 0.9) * triangle(3 * u, 1, 0.01) * 3,
        lambda x: 2 * (x > 0.9),
    ),
    "moving with x": (lambda x, u: 1 + 2 * triangle(u, 0.2 + 0.6 * x[0], 2e-3), lambda x: 2 + 0 * x),
    "a box": (lambda x, u: 1 + 1e3 * (abs(u - 0.3 - 0.1 * x[0]) < 1e-3), lambda x: 2 + 0 * x),
    "naming t": (lambda t, u: 1 + 2 * triangle(u, 0.5, 1e-3) + 0 * t, lambda x: 2 + 0 * x),
}


@pytest.mark.parametrize("name", CAPACITIES)
def test_the_enthalpy_holds_every_latent_peak(name):
    capacity, latent = CAPACITIES[name]
    system, u = fp.Problem(fp.interval(0, 1, 40), capacity=capacity).assemble()
    x = (np.arange(1000) + 0.5) / 1000
    assert system.mass(0, u + 1).sum() == pytest.approx(1 + latent(x).mean(), rel=1e-6)
    assert system.mass(0, u + 0.1).sum() == pytest.approx(0.1, rel=1e-9)


def test_a_latent_peak_of_x_and_u_is_passed_with_the_work_of_u_alone():
    runs = [
        fp.solve(fp.Problem(fp.interval(0, 1, 2), capacity=capacity, source=1), 3.2, method="bdf2", steps=7)
        for capacity in (lambda u: 1 + 2 * triangle(u, 0.5, 1e-3), CAPACITIES["the same everywhere"][0])
    ]
    assert [run.mean()[-1] for run in runs] == pytest.approx([1.2, 1.2], abs=1e-6)
    assert runs[1].stats.solves < 1.3 * runs[0].stats.solves


def test_a_peak_that_appears_later():
    system, u = fp.Problem(
        fp.interval(0, 1, 2), capacity=lambda t, u: 1 + t * triangle(3 * u, 1, 0.01)
    ).assemble()
    assert [system.mass(t, u + 1).sum() for t in (0, 3)] == pytest.approx([1, 2], rel=1e-6)


@pytest.mark.parametrize(
    ("mesh", "conductivity", "condition"),
    [
        (fp.interval(0, 1, 100), lambda u: 1.0 * (u < 0.1) + 0 * u, fp.Dirichlet(0)),
        (fp.interval(0, 1, 100), lambda x, u: np.where(u < 0.1, 1, 1e-12) + 0 * x[0], fp.Dirichlet(0)),
        (fp.interval(0, 1, 100), fp.Table(u=[0.0999, 0.1001], values=[1, 0]), fp.Convection(1e5, 0)),
        (fp.rectangle(1, 0.02, (100, 1)), lambda u: 1.0 * (u < 0.1), fp.Dirichlet(0)),
    ],
    ids=["function", "of x too", "table", "2D"],
)
def test_a_front_enters_a_range_of_u_that_does_not_conduct(mesh, conductivity, condition):
    """It is Stefan's problem with the latent heat 0.9, for which the loss is 0.2 √(t/π) / erf(λ)."""
    speed = brentq(lambda s: s * np.exp(s**2) * erf(s) - 0.1 / 0.9 / np.sqrt(np.pi), 0.01, 1)
    problem = fp.Problem(
        mesh, conductivity=conductivity, initial=1, lumped=True, boundary={"left": condition}
    )
    loss = 1 - fp.solve(problem, 0.5, method="bdf1", steps=100).mean()[-1]
    assert loss == pytest.approx(0.2 * np.sqrt(0.5 / np.pi) / erf(speed), rel=0.015)


def test_a_latent_peak_in_the_velocity_is_named():
    problem = fp.Problem(
        fp.interval(0, 1, 20),
        conductivity=10,
        velocity=lambda u: 1 + triangle(u, 0.52, 0.01),
        boundary={"left": fp.Dirichlet(1), "right": fp.Dirichlet(0)},
    )
    with pytest.warns(fp.AccuracyWarning, match=r"velocity has a peak .* at u = 0\.52.*motion"):
        fp.solve_steady(problem)


def test_a_narrow_sink_that_steps_pass_is_named():
    problem = fp.Problem(fp.interval(0, 1, 2), source=lambda u: 1 - 1e-3 * triangle(u, 0.5123, 1e-4))
    with pytest.warns(fp.AccuracyWarning, match=r"source has a peak .* at u = 0\.512"):
        fp.solve(problem, 1, t_eval=[1])


@pytest.mark.parametrize("options", [{}, {"method": "bdf5"}, {"rtol": 1e-2}], ids=str)
@pytest.mark.parametrize("where", ["source", "flux"])
def test_no_step_leaps_over_a_sink(where, options):
    sink = fp.Table(u=[100, 105, 110], values=[1, -1, 1])
    heating = {"source": sink} if where == "source" else {"boundary": {"left": fp.Flux(sink)}}
    problem = fp.Problem(fp.interval(0, 1, 4), conductivity=1e3, initial=20, **heating)
    assert fp.solve(problem, 400, **options).mean()[-1] == pytest.approx(102.5, abs=1e-3)


def test_a_sink_that_stalls_the_heating_gives_a_steady_state_and_names_long_steps():
    problem = fp.Problem(fp.interval(0, 1, 4), initial=20, source=lambda u: 1 - 10 * triangle(u, 105, 5))
    assert fp.solve_steady(problem).mean() == pytest.approx(102.5)
    with pytest.warns(fp.AccuracyWarning, match=r"source has a peak .* at u = 10.*leapt over. Take more"):
        fp.solve(problem, 400, method="bdf2", steps=20)


def test_a_dip_in_a_source_of_two_fields_costs_its_time():
    """Across the dip, dt = dT / (1 - 0.9 (1 - |T - 50| / 2))."""
    mesh = fp.interval(0, 1, 2)
    problem = fp.Coupled(
        T=fp.Problem(mesh, source=lambda T, c: c * (1 - 1.8 * triangle(T, 50, 2))),
        c=fp.Problem(mesh, initial=1),
    )
    assert fp.solve(problem, 100)["T"].mean()[-1] == pytest.approx(104 - 4 / 0.9 * np.log(10), abs=0.01)


@pytest.mark.parametrize("options", [{}, {"method": "bdf5"}, {"steps": 20}], ids=str)
def test_a_flux_that_switches_with_u_is_named_after_little_work(options):
    calls = []
    boundary = {"left": fp.Flux(lambda u: calls.append(0) or 10.0 * (u < 1)), "right": fp.Convection(1, 0)}
    with pytest.raises(fp.IntegrationError, match="Flux inflow on boundary 'left' jumps at u = 1,.*Spread"):
        fp.solve(fp.Problem(fp.interval(0, 1, 20), boundary=boundary), 5, **options)
    assert len(calls) < 2000


def test_a_switch_that_the_solution_passes_is_solved():
    problem = fp.Problem(fp.interval(0, 1, 2), source=lambda u: np.where(u < 1, 2.0, 1.0))
    assert fp.solve(problem, 2).mean()[-1] == pytest.approx(2.5, abs=3e-4)
