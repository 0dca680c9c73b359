"""Nonlinear problems against closed forms and conservation."""

from dataclasses import replace

import numpy as np
import pytest
import skfem
from scipy.optimize import brentq
from scipy.special import erf

import fempar as fp

PEAK = fp.Table(u=[0.499, 0.5, 0.501], values=[1, 2001, 1])
CAPACITIES = {
    "smooth": (lambda u: 1 + u**2, lambda u: u + u**3 / 3),
    "of x too": (lambda x, u: 1 + u**2 + 0 * x[0], lambda u: u + u**3 / 3),
    "narrow table": (PEAK, None),
    "narrow function": (lambda u: 1 + 2 * np.exp(-(((u - 0.5) / 1e-3) ** 2)) / (1e-3 * np.sqrt(np.pi)), None),
    "narrow step": (lambda u: np.where(abs(u - 0.5) < 1e-3, 1001, 1), None),
}


@pytest.mark.parametrize(
    "options", [{}, {"method": "bdf5"}, {"method": "bdf2", "steps": 10}, {"steps": 5}], ids=str
)
@pytest.mark.parametrize("name", ["smooth", "of x too"])
def test_an_insulated_body_keeps_its_energy(name, options):
    capacity, enthalpy = CAPACITIES[name]
    problem = fp.Problem(
        fp.rectangle(1, 1, 4),
        conductivity=lambda u: 1 + u**2,
        capacity=capacity,
        initial=lambda x: 2 * x[0] * x[1] ** 2,
    )
    solution = fp.solve(problem, 0.2, t_eval=[0, 0.2], **options)
    basis = skfem.Basis(problem.mesh, skfem.ElementTriP1(), intorder=2)
    first, last = ((enthalpy(basis.interpolate(u)) * basis.dx).sum() for u in solution.u)
    assert last == pytest.approx(first, rel=1e-10 if "steps" in options else 1e-5)
    assert np.ptp(solution.u[-1]) < 0.5


@pytest.mark.parametrize(
    "options",
    [{}, {"method": "bdf5"}, {"method": "bdf1", "steps": 1}, {"method": "bdf2", "steps": 7}, {"steps": 3}],
    ids=str,
)
@pytest.mark.parametrize("name", ["narrow table", "narrow function", "narrow step"])
def test_a_narrow_peak_of_capacity_is_never_stepped_over(name, options):
    problem = fp.Problem(fp.interval(0, 1, 4), capacity=CAPACITIES[name][0], source=1)
    assert np.allclose(fp.solve(problem, 3.2, **options).u[-1], 3.2 - 2, atol=1e-4)


@pytest.mark.parametrize("options", [{"rtol": 1e-3}, {"method": "bdf2", "steps": 30}, {"steps": 8}], ids=str)
def test_a_melting_front_moves_as_stefan_found(options):
    latent = fp.Table(u=[0, 0.01, 0.02], values=[1, 101, 1])
    problem = fp.Problem(
        fp.interval(0, 1, 50), capacity=latent, boundary={"left": fp.Dirichlet(1.01)}, lumped=True
    )
    solution = fp.solve(problem, 0.3, **options)
    speed = brentq(lambda s: s * np.exp(s**2) * erf(s) - 1 / np.sqrt(np.pi), 0.1, 2)
    x = np.array([0.2, 0.4, 0.6])
    expected = 1.01 - erf(x / (2 * np.sqrt(0.3))) / erf(speed)
    assert np.allclose([solution.probe(point)[-1] for point in x], expected, atol=0.015)


@pytest.mark.parametrize("options", [{}, {"method": "bdf5"}, {"method": "bdf2", "steps": 40}], ids=str)
@pytest.mark.parametrize("power", [1, 1.5])
def test_degenerate_diffusion_follows_barenblatt(power, options):
    def exact(x, t):
        a = 1 / (power + 2)
        return t**-a * np.maximum(0.3 - power * a / 2 * x[0] ** 2 * t ** (-2 * a), 0) ** (1 / power)

    problem = fp.Problem(fp.interval(-3, 3, 120), conductivity=lambda u: u**power, initial=exact)
    solution = fp.solve(problem, (1, 3), **options)
    assert np.abs(solution.u[-1] - exact(solution.basis.doflocs, 3)).mean() < 1e-3


@pytest.mark.parametrize("options", [{}, {"method": "bdf2", "steps": 40}], ids=str)
def test_a_front_enters_a_body_that_does_not_conduct_yet(options):
    problem = fp.Problem(
        fp.interval(0, 1, 100), conductivity=lambda u: u, boundary={"left": fp.Dirichlet(lambda t: t)}
    )
    solution = fp.solve(problem, 0.5, **options)
    assert np.abs(solution.u[-1] - np.maximum(0.5 - solution.basis.doflocs[0], 0)).max() < 0.01


@pytest.mark.parametrize("guess", [0, 1, 300, 1e5])
def test_a_radiating_steady_state_is_found_from_any_guess(guess):
    boundary = {"left": fp.Flux(1e5), "right": fp.Radiation(0.5, 3)}
    solution = fp.solve_steady(
        fp.Problem(fp.interval(0, 0.1, 10), conductivity=20, boundary=boundary, initial=guess)
    )
    assert solution.probe(0.1)[0] == pytest.approx((1e5 / (0.5 * 5.670374419e-8) + 81) ** 0.25, rel=1e-9)


@pytest.mark.parametrize("guess", [-3, 0, 8])
def test_a_steep_conductivity_matches_the_kirchhoff_transform(guess):
    ends = {"left": fp.Dirichlet(0), "right": fp.Dirichlet(5)}
    mesh = replace(mesh := fp.interval(0, 1, 100), doflocs=mesh.p**3)
    solution = fp.solve_steady(
        fp.Problem(mesh, conductivity=lambda u: np.exp(u), boundary=ends, initial=guess, degree=2)
    )
    assert np.allclose(solution.u[0], np.log1p(np.expm1(5) * solution.basis.doflocs[0]), atol=1e-5)


def test_tables_by_region_and_several_conditions_on_one_boundary():
    mesh = fp.interval(0, 2, 40).with_subdomains({"a": lambda x: x[0] < 1, "b": lambda x: x[0] > 1})
    problem = fp.Problem(
        mesh,
        conductivity={"a": fp.Table(u=[0, 10], values=[1, 11]), "b": 2},
        boundary={"left": [fp.Flux(1), fp.Flux(3)], "right": [fp.Convection(lambda u: u, 0), fp.Flux(5)]},
        initial=1,
    )
    solution = fp.solve_steady(problem)
    # The right end sheds u² = 9; then u rises by 2 across b, and (1 + u)² by 8 across a.
    assert [solution.probe(x)[0] for x in (2, 1, 0)] == pytest.approx([3, 5, np.sqrt(44) - 1])


def test_coupled_fields_of_very_different_size_are_each_accurate():
    mesh = fp.rectangle(1, 1, 2)
    problem = fp.Coupled(
        fuel=fp.Problem(mesh, conductivity=0, reaction=1, initial=1e-9),
        heat=fp.Problem(mesh, source=lambda fuel: 1e15 * fuel),
        ash=fp.Problem(mesh, source=lambda heat: 1e-26 * heat),
    )
    for method in ("radau", "bdf5"):
        solution = fp.solve(problem, 3, method=method, rtol=1e-6)
        t = solution.t
        assert np.allclose(solution["fuel"].mean() / 1e-9, np.exp(-t), atol=3e-6)
        assert np.allclose(solution["heat"].mean() / 1e6, -np.expm1(-t), atol=3e-6)
        assert np.allclose(solution["ash"].mean() / 1e-20, t + np.expm1(-t), atol=6e-6)


@pytest.mark.parametrize(
    ("method", "order"), [("radau", 5), ("bdf3", 3), ("imex-bdf2", 2), ("imex-bdf4", 4), ("overimplicit2", 4)]
)
def test_the_order_holds_with_nonlinear_conductivity_and_capacity(method, order):
    problem = fp.Problem(
        fp.interval(0, np.pi, 4),
        conductivity=lambda u: 0.1 + 0.002 * u,
        capacity=lambda u: 2 + u,
        source=lambda u, t: u * (1 - u) + np.cos(2 * t),
        initial=lambda x: 0.5 + 0.3 * np.cos(x[0]),
    )
    reference = fp.solve(problem, 2, method=fp.Radau(5), steps=40).u[-1]
    coarse, fine = (
        np.abs(fp.solve(problem, 2, method=method, steps=n).u[-1] - reference).max() for n in (40, 80)
    )
    assert np.log2(coarse / fine) == pytest.approx(order, abs=0.3)


@pytest.mark.parametrize("steps", [12, 50, 400])
@pytest.mark.parametrize("method", ["imex-bdf1", "imex-bdf2", "imex-bdf4", "modified-bdf2"])
def test_an_explicit_part_that_is_too_strong_stops_the_run(method, steps):
    boundary = {"left": fp.Dirichlet(1)}
    problem = fp.Problem(fp.interval(0, 1, 50), conductivity=lambda u: 1 + 5 * u**2, boundary=boundary)
    with pytest.raises(fp.IntegrationError, match="explicit.*radau") as caught:
        fp.solve(problem, 0.5, method=method, steps=steps)
    assert np.isfinite(caught.value.partial.u).all()


def test_explicit_advection_that_grows_slowly_stops_the_run():
    problem = fp.Problem(
        fp.interval(0, 10, 500),
        conductivity=0.011,
        velocity=1,
        initial=lambda x: np.exp(-9 * (x[0] - 1) ** 2),
    )
    with pytest.raises(fp.IntegrationError, match="unstable"):
        fp.solve(problem, 6, method=fp.IMEXBDF(1, explicit="B"), steps=100)


def test_true_growth_and_coarse_forcing_are_not_taken_for_instability():
    mesh = fp.interval(0, 1, 20)
    growing = fp.Problem(mesh, conductivity=0.01, source=lambda u: 10 * u * (1 - u), initial=1e-6)
    assert np.allclose(fp.solve(growing, 3, method="imex-bdf2", steps=90).u[-1], 1, atol=1e-3)
    shaken = fp.Problem(mesh, source=lambda t, u: np.sin(25 * t) - u**3)
    assert np.abs(fp.solve(shaken, 5, method="imex-bdf2", steps=50).u).max() < 0.3


def test_matrices_are_kept_while_newton_converges_well():
    problem = fp.Problem(  # large enough for a factorization to cost many iterations
        fp.rectangle(1, 1, 60), conductivity=lambda u: 1 + u / 5, boundary={"left": fp.Flux(1)}
    )
    for options in ({"method": "bdf2", "steps": 100}, {"method": "bdf5", "rtol": 1e-6}):
        stats = fp.solve(problem, 1, **options).stats
        assert stats.factorizations < stats.steps / 4


def test_a_pulse_in_a_function_of_the_solution_is_not_missed():
    spray = {"left": fp.Flux(lambda t, u: -100.0 * (400 < t < 410) * (u - 20)), "right": fp.Flux(100)}
    problem = fp.Problem(fp.interval(0, 1, 10), capacity=1e3, conductivity=100, initial=20, boundary=spray)
    assert np.allclose(fp.solve(problem, 1000).u, fp.solve(problem, 1000, breaks=[400, 410]).u, atol=0.01)


BOILING = fp.Table(u=[20, 100, 130, 200, 350, 900], values=[500, 1500, 25000, 8000, 400, 300])
SETTLING = {
    "boiling": {
        "conductivity": 4e4,
        "boundary": {"left": fp.Flux(5e5), "right": fp.Convection(BOILING, 20)},
        "initial": 20,
    },
    "growth": {
        "conductivity": 0.01,
        "source": lambda u: u * (1 - u),
        "boundary": {"left": fp.Dirichlet(0)},
        "initial": 0.1,
    },
    "still air": {
        "source": 1000,
        "boundary": {"left": fp.Convection(lambda u: 1.3 * abs(u - 20) ** (1 / 3), 20)},
        "initial": 20,
    },
    "degenerate": {
        "conductivity": lambda u: u,
        "boundary": {"left": fp.Dirichlet(1), "right": fp.Dirichlet(600)},
    },
    "steep": {
        "conductivity": fp.Table(u=[49, 51], values=[1, 100]),
        "boundary": {"left": fp.Dirichlet(0), "right": fp.Flux(900)},
    },
}


@pytest.mark.parametrize("name", SETTLING)
def test_the_steady_state_is_the_one_that_the_transient_settles_on(name):
    problem = fp.Problem(fp.interval(0, 1, 40), **SETTLING[name])
    assert np.allclose(fp.solve_steady(problem).u[0], fp.solve(problem, 1e3, rtol=1e-3).u[-1], rtol=1e-4)


def test_an_unstable_steady_state_gets_a_warning():
    ends = {"left": fp.Dirichlet(0), "right": fp.Dirichlet(0)}
    with pytest.warns(UserWarning, match="unstable"):
        fp.solve_steady(fp.Problem(fp.interval(0, 1, 10), source=lambda u: 20 * (1 + u), boundary=ends))


def test_an_undershoot_into_negative_capacity_is_survived():
    boundary = {"left": fp.Dirichlet(300)}
    cubic = {"conductivity": lambda u: 0.01 * u**3, "capacity": lambda u: 7 * u**3}
    solution = fp.solve(
        fp.Problem(fp.interval(0, 0.05, 30), boundary=boundary, initial=4, **cubic), 1, rtol=1e-3
    )
    # With k in proportion to c, the enthalpy u⁴ obeys the linear equation.
    linear = fp.Problem(
        fp.interval(0, 0.05, 30), conductivity=0.01 / 7, boundary={"left": fp.Dirichlet(300**4)}
    )
    assert np.allclose(solution.u[-1], fp.solve(linear, 1).u[-1] ** 0.25, rtol=5e-3)


@pytest.mark.parametrize("capacity", [lambda u: 1 + u, lambda x, u: 1 + u + 0 * x[0]], ids=["u", "x and u"])
def test_a_fixed_value_may_ramp_up_from_a_body_at_zero(capacity):
    def final(capacity):
        problem = fp.Problem(
            fp.interval(0, 1, 8), capacity=capacity, boundary={"left": fp.Dirichlet(lambda t: t)}
        )
        return fp.solve(problem, 0.5, rtol=1e-6).u[-1]

    assert final(capacity) == pytest.approx(final(fp.Table(u=[-0.5, 1], values=[0.5, 2])), abs=1e-5)
