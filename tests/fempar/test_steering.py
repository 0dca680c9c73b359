"""What a loop over `march` changes takes effect."""

import numpy as np
import pytest

import fempar as fp


def test_march_yields_what_solve_returns():
    problem = fp.Problem(fp.interval(0, 1, 10), source=lambda t, u: np.cos(t) - u**2)
    times, states = zip(*fp.march(problem, 2), strict=True)
    solution = fp.solve(problem, 2)
    assert np.array_equal(times, solution.t) and np.array_equal(states, solution.u)


@pytest.mark.parametrize("options", [{}, {"method": "radau"}, {"method": "bdf2", "steps": 100}], ids=str)
def test_march_obeys_a_thermostat(options):
    heater = {"power": 1.0}
    problem = fp.Problem(fp.interval(0, 1, 4), source=lambda t: heater["power"])
    for _, u in fp.march(problem, 1, **options):
        if u.mean() > 0.295:
            heater["power"] = 0.0
    assert np.allclose(u, 0.3)


def test_march_obeys_a_change_of_capacity_and_a_pulse_planned_ahead():
    plan = {"capacity": 1, "pulse": np.inf}
    heavier = fp.Problem(fp.interval(0, 1, 2), source=1, capacity=lambda t: plan["capacity"])
    for t, u in fp.march(heavier, 1, method="bdf2", steps=4):
        plan["capacity"], mean = 1 + (t >= 0.5), u.mean()
    assert mean == pytest.approx(0.75)
    pulsed = fp.Problem(fp.interval(0, 1, 2), source=lambda t: float(0 < t - plan["pulse"] < 0.2))
    for t, u in fp.march(pulsed, 1):
        plan["pulse"], mean = min(plan["pulse"], t + 0.05) if t > 0.3 else np.inf, u.mean()
    assert mean == pytest.approx(0.2)


def last_state(problem, end, act, **options):
    for t, u in fp.march(problem, end, **options):
        act(t, u)
    return u


SWITCHED = {
    "of nothing": lambda on: {"source": lambda: on[0]},
    "of x": lambda on: {"source": lambda x: 2 * x[0] * on[0]},
    "a small spot": lambda on: {"source": lambda x: on[0] * 40.0 * (abs(x[0] - 0.43) < 0.0125)},
    "a flux": lambda on: {"boundary": {"left": fp.Flux(lambda: on[0])}},
    "by region": lambda on: {"source": {"all": lambda: on[0]}},
}


@pytest.mark.parametrize("options", [{}, {"method": "bdf2", "steps": 100}], ids=str)
@pytest.mark.parametrize("name", SWITCHED)
def test_a_function_without_t_is_switched_on_and_off(name, options):
    on = [0.0]
    mesh = fp.interval(0, 1, 10).with_subdomains({"all": lambda x: x[0] > -1})

    def act(t, u):
        on[0] = float(0.195 < t < 0.495)

    u = last_state(fp.Problem(mesh, **SWITCHED[name](on)), 1, act, **options)
    assert np.trapezoid(u, dx=0.1) == pytest.approx(0.3, rel=2e-3)


def test_a_fixed_value_a_conductivity_and_a_capacity_of_u_are_changed():
    plan = {"end": 0.0, "k": 1.0, "c": 1.0}

    def act(t, u):
        plan.update({"end": 1.0, "k": 4.0, "c": 2.0} if t >= 5 else {})

    boundary = {"left": fp.Dirichlet(lambda: plan["end"]), "right": fp.Flux(1)}
    rod = fp.Problem(fp.interval(0, 1, 4), conductivity=lambda x: plan["k"] + 0 * x[0], boundary=boundary)
    assert last_state(rod, 10, act) == pytest.approx(np.linspace(1, 1.25, 5), abs=1e-3)
    plan["c"] = 1.0
    body = fp.Problem(fp.interval(0, 1, 2), capacity=lambda u: plan["c"] + 0 * u, source=1)
    assert last_state(body, 10, act) == pytest.approx(7.5, abs=1e-3)


@pytest.mark.parametrize("options", [{}, {"method": "bdf2", "steps": 100}], ids=str)
def test_an_edit_of_u_takes_effect(options):
    def act(t, u):
        if abs(t - 0.5) < 1e-9:
            u += 10

    assert last_state(fp.Problem(fp.interval(0, 1, 4), source=1), 1, act, **options) == pytest.approx(11)


def test_fields_are_edited_or_replaced_but_fixed_values_stay():
    mesh = fp.interval(0, 1, 4)
    problem = fp.Coupled(
        a=fp.Problem(mesh, conductivity=0, lumped=True, boundary={"left": fp.Dirichlet(1)}),
        b=fp.Problem(mesh),
    )

    def act(t, u):
        if t == 0:
            u["a"][:], u["b"] = 2, 3.0

    u = last_state(problem, 1, act)
    assert u["a"] == pytest.approx([1, 2, 2, 2, 2]) and u["b"] == pytest.approx(3)
    with pytest.raises(ValueError, match="has changed b.*finite.*copy"):
        last_state(problem, 1, lambda t, u: u["b"].fill(np.nan))


def test_a_very_short_pulse_that_is_planned_ahead():
    plan = {"start": np.inf}

    def act(t, u):
        plan["start"] = 0.73456 if t > 0.3 else np.inf

    problem = fp.Problem(fp.interval(0, 1, 2), source=lambda t: 1e7 * (0 < t - plan["start"] < 1e-7))
    assert last_state(problem, 1, act) == pytest.approx(1, rel=1e-4)
