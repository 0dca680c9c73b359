"""A run ends at the first instant at which `until` is true."""

import pickle

import numpy as np
import pytest
import skfem
from scipy.optimize import brentq
from skfem.helpers import dot, grad

import fempar as fp
import timestepping as ts
from fempar.assembly.cautions import Cautions
from fempar.spaces.location import Locator
from timestepping.running import to_tolerance

ADAPTIVE = [None, "krylov", "radau", "bdf5", "tr-bdf2", "rkc"]
EQUAL = [{"method": name, "steps": 400} for name in (None, "bdf2", "tr-bdf2", "rkc", "imex-bdf3")]
WAYS = [*({"method": name} for name in ADAPTIVE), *EQUAL]
ODD = 2 * np.arange(200) + 1
ENDS = {"left": fp.Dirichlet(0), "right": fp.Dirichlet(0)}


def rod(cells=16, **arguments):
    return fp.Problem(fp.interval(0, 1, cells), **{"degree": 2} | arguments)


def wall(**arguments):
    return rod(boundary={"left": fp.Dirichlet(100)}, **arguments)


def far_side(t):
    return 100 - 400 / np.pi * np.sum((-1) ** (ODD // 2) / ODD * np.exp(-((ODD * np.pi / 2) ** 2) * t))


def is_hot(now):
    return now.probe(1) >= 75


HOT_AT = brentq(lambda t: far_side(t) - 75, 0.1, 2)


@pytest.mark.parametrize("options", WAYS, ids=str)
def test_the_run_ends_at_the_event_with_its_books_and_flows(options):
    solution = fp.solve(wall(), 2, until=is_hot, **options)
    assert solution.reached and "until" in repr(solution)
    assert far_side(solution.t[-1]) == pytest.approx(75, abs=0.01)
    assert 75 <= solution.probe(1)[-1] < 75 + 1e-9 and solution.probe(1)[-2] < 75
    flow = 200 * np.exp(-((ODD * np.pi / 2) ** 2) * HOT_AT).sum()
    assert solution.heat_flow("left")[-1] == pytest.approx(flow, rel=3e-3)
    books = solution.balance()
    assert books.boundaries["left"][-1] == pytest.approx(solution.integral()[-1], rel=1e-8)


@pytest.mark.parametrize("method", ADAPTIVE)
@pytest.mark.parametrize("power", [0, 1, 2.5])
def test_a_generous_span_costs_no_accuracy(method, power):
    """The range at the end of the span is up to 1e10 times that at the event."""
    problem = rod(8, boundary={"left": fp.Dirichlet(lambda t: t**power), "right": fp.Flux(1)})
    solution = fp.solve(problem, 500, method=method, t_eval=[0.02, 500], until=lambda now: now.t >= 0.05)
    exact = fp.solve(problem, 0.05, method="radau", rtol=1e-9, t_eval=[0.02, 0.05])
    assert solution.t.tolist() == [0.02, 0.05]
    assert np.sqrt(np.mean((solution.u - exact.u) ** 2, axis=1)).max() < 1e-4 * np.ptp(exact.u)
    assert solution.balance().boundaries["left"] == pytest.approx(
        exact.balance().boundaries["left"], abs=1e-4
    )


@pytest.mark.parametrize("method", [None, "krylov", "radau"])
def test_data_too_long_to_be_resolved_over_the_span(method):
    problem = rod(2, source=lambda t: 1 + np.cos(20 * t))
    solution = fp.solve(problem, 1e5, method=method, until=lambda now: now.mean() >= 3)
    assert solution.t[-1] + np.sin(20 * solution.t[-1]) / 20 == pytest.approx(3, rel=1e-4)


@pytest.mark.parametrize("options", [*WAYS[:6], {"steps": 7}], ids=str)
def test_a_peak_just_above_the_threshold_is_found(options):
    """The mean is t (1 - t), and lies above the threshold for 2e-3, or 0.06 in a method of order 2."""
    margin = 1e-3 if options.get("method") in ("bdf5", "tr-bdf2", "rkc") else 1e-6
    problem, arguments = rod(2, source=lambda t: 1 - 2 * t), {"t_eval": [9.7], **options}
    solution = fp.solve(problem, 9.7, until=lambda now: now.mean() >= 0.25 - margin, **arguments)
    assert solution.reached and solution.t == pytest.approx([0.5 - margin**0.5], abs=margin**0.5 / 10)
    assert not fp.solve(problem, 9.7, until=lambda now: now.mean() >= 0.25 + margin, **arguments).reached


@pytest.mark.parametrize("method", [None, "radau", "bdf5"])
def test_an_early_peak_in_a_long_span_is_found(method):
    problem = rod(32, initial=lambda x: np.sin(np.pi * x[0]) + np.sin(2 * np.pi * x[0]), boundary=ENDS)
    times = np.linspace(0, 0.1, 10001)
    exact = np.sqrt(0.5) * np.exp(-(np.pi**2) * times) - np.exp(-4 * np.pi**2 * times)
    level = exact.max() - 3e-4
    solution = fp.solve(problem, 1e3, method=method, until=lambda now: now.probe(0.75) >= level)
    assert solution.t[-1] == pytest.approx(times[np.argmax(exact >= level)], abs=5e-4)


@pytest.mark.parametrize("options", WAYS, ids=str)
@pytest.mark.parametrize("t_eval", [[0.25], [0.25, 0.5, 1]], ids=str)
def test_a_jump_of_the_data_is_found_at_its_break(options, t_eval):
    arguments = {"breaks": [0.5], "t_eval": t_eval, **options}
    held = rod(4, boundary={"left": fp.Dirichlet(lambda t: 1.0 * (t >= 0.5))})
    solution = fp.solve(held, 1, until=lambda now: now.probe(0) > 0.9, **arguments)
    assert solution.t[-1] == pytest.approx(0.5, abs=1e-12) and solution.probe(0)[-1] == pytest.approx(1)
    heated = rod(4, boundary={"left": fp.Flux(lambda t: 2.0 * (t > 0.5))})
    solution = fp.solve(heated, 1, until=lambda now: now.heat_flow("left") > 1, **arguments)
    assert solution.t[-1] == pytest.approx(0.5, abs=1e-12) and (np.diff(solution.t) > 0).all()
    assert solution.heat_flow("left")[-2:] == pytest.approx([0, 2])


@pytest.mark.parametrize("options", [WAYS[0], WAYS[2], EQUAL[1]], ids=str)
def test_outputs_and_the_event(options):
    def times(until, **more):
        solution = fp.solve(wall(), 2, until=until, **options, **more)
        return solution.t.tolist(), solution.reached

    assert times(lambda now: True, t_eval=[1]) == ([0], True)
    assert times(lambda now: now.t >= 1, t_eval=[0.5, 1, 2]) == ([0.5, 1], True)
    assert times(lambda now: now.t > 1, t_eval=[0.5, 1, 2]) == ([0.5, 1, np.nextafter(1, 2)], True)
    assert times(lambda now: now.t >= 1.7, t_eval=[0]) == ([0, 1.7], True)
    assert times(lambda now: now.t >= 2, t_eval=[1]) == ([1, 2], True)
    assert times(lambda now: False, t_eval=[1]) == ([1], False)
    whole = fp.solve(wall(), 2, **options)
    assert times(lambda now: False) == (whole.t.tolist(), False) and not whole.reached


def test_more_steps_than_memory_could_hold():
    solution = fp.solve(rod(100, source=1), 1e9, steps=10**10, until=lambda now: now.mean() >= 0.25)
    assert solution.t == pytest.approx([0, 0.1, 0.2, 0.25])


def test_a_long_history_is_taken_in_parts(monkeypatch):
    monkeypatch.setattr(to_tolerance, "_MOST_STEPS_AT_ONCE", 100)
    days = np.arange(601.0)
    problem = rod(2, source=fp.Table(t=days, values=2 * (days % 2)))
    solution = fp.solve(problem, 600, until=lambda now: now.balance().sources >= 450.25)
    assert solution.t[-1] == pytest.approx(450.5) and solution.mean()[-1] == pytest.approx(450.25)
    assert solution.stats.factorizations > 3


def test_equal_steps_warn_only_of_pulses_before_the_event():
    problem = rod(2, source=lambda t: 100 * np.exp(-(((t - 0.53) / 0.005) ** 2)))
    assert fp.solve(problem, 1, steps=10, until=lambda now: now.t >= 0.3).reached
    with pytest.warns(fp.AccuracyWarning, match="pulse"):
        fp.solve(problem, 1, steps=10, until=lambda now: now.t >= 0.75)


def test_now_answers_as_the_solution_does(monkeypatch):
    seen, located, interpolation = {}, [], Locator.interpolation
    monkeypatch.setattr(Locator, "interpolation", lambda *a: located.append(0) or interpolation(*a))

    def questions(one):
        flows = one.heat_flow("left"), one.heat_flow(lambda x: x[0] > 0.99)
        return [one.probe(0.3), one.mean(), one.integral(), *flows, one.balance().boundaries["left"]]

    def until(now):
        seen[now.t] = questions(now)
        with pytest.raises(ValueError, match="read-only"):
            now.u[0] = 1
        return now.t >= 0.3

    solution = fp.solve(
        rod(boundary={"left": fp.Dirichlet(lambda t: np.sin(t)), "right": fp.Flux(2)}), 1, until=until
    )
    assert len(located) == 1 and set(solution._heat_flow._flows) == set(solution.t)
    assert all(type(answer) is float for answer in seen[0.3])
    assert np.allclose([seen[t] for t in solution.t], np.transpose(questions(solution)), atol=1e-12)


def test_only_outputs_are_reviewed(monkeypatch):
    reviewed = []
    monkeypatch.setattr(Cautions, "is_watching", True)
    monkeypatch.setattr(Cautions, "review", lambda self, state: reviewed.append(state.t))
    assert len(fp.solve(wall(), 2, until=is_hot).t) == len(reviewed)


def test_coupled_fields_symmetry_forms_and_varying_operators():
    mesh = fp.interval(0, 1, 4)
    pair = fp.Coupled(a=fp.Problem(mesh, initial=1, reaction=1), b=fp.Problem(mesh, source=lambda a: a))
    solution = fp.solve(pair, 1e4, until=lambda now: now.u.shape == (10,) and now["b"].probe(0.5) >= 0.5)
    assert solution["b"].reached and solution.t[-1] == pytest.approx(np.log(2), rel=2e-4)
    ball = fp.Problem(mesh, symmetry="spherical", boundary={"right": fp.Flux(1)})
    assert fp.solve(ball, 1e4, until=lambda now: now.mean() >= 6).t[-1] == pytest.approx(2)
    forms = fp.SplitProblem(
        skfem.Basis(mesh, skfem.ElementLineP1()), A=lambda u, v, w: dot(grad(u), grad(v)) + u * v, initial=1
    )
    varying = fp.Problem(mesh, reaction=lambda t: 2 * t, initial=1)
    for problem, expected in ((forms, np.log(2)), (varying, np.log(2) ** 0.5)):
        solution = fp.solve(problem, 1e4, until=lambda now: now.mean() <= 0.5)
        assert solution.t[-1] == pytest.approx(expected, rel=2e-4)


def test_melting():
    capacity = fp.Table(u=[0.49, 0.5, 0.51], values=[1, 201, 1])
    solution = fp.solve(
        rod(4, degree=1, capacity=capacity, source=1), 3e4, until=lambda now: now.u.min() >= 1
    )
    assert solution.t[-1] == pytest.approx(3, rel=1e-4)


@pytest.mark.parametrize("options", [{}, {"method": "krylov"}, {"method": "radau"}, {"steps": 20}], ids=str)
@pytest.mark.parametrize("is_timed", [True, False])
def test_march_is_steered_and_ends(options, is_timed):
    heater = {"power": 1.0}
    flux = fp.Flux((lambda t: heater["power"]) if is_timed else (lambda x: heater["power"] + 0 * x[0]))
    times, flows = [], []

    def until(now):
        flows.append(now.heat_flow("left"))
        return now.mean() >= 0.95

    for t, _ in fp.march(rod(4, boundary={"left": flux}), 2, t_eval=[0.5, 0.6, 1], until=until, **options):
        times.append(t)
        heater["power"] += 1
    assert times == pytest.approx([0.5, 0.6, 0.6 + 0.25 / 3]) and flows[-1] == pytest.approx(3)


def test_a_plan_changed_at_the_last_output_is_obeyed():
    plan = ["idle"]
    problem = rod(2, source=lambda t: np.maximum(t - 1, 0) * len(plan[0][4:]))
    for t, _ in fp.march(problem, 4, t_eval=[0.5], until=lambda now: now.mean() >= 0.5):
        plan[0], last = "heats", t
    assert last == pytest.approx(2)


def test_an_edit_of_the_state_may_be_the_event():
    times = []
    for t, u in fp.march(rod(4, source=1), 1, t_eval=[0.1, 0.2, 1], until=lambda now: now.mean() > 5):
        times.append(t)
        u += 3
    assert times == pytest.approx([0.1, 0.2, 0.2], abs=1e-12) and times[2] > times[1]
    with pytest.raises(ValueError, match="steered"):
        for _, u in fp.march(rod(4, source=1), 1, until=lambda now: now.balance().stored > 5):
            u += 1


@pytest.mark.parametrize("name", ["run.xdmf", "run.pvd"])
@pytest.mark.parametrize("options", [{}, {"method": "bdf2", "steps": 100}], ids=str)
def test_storing_and_resuming(tmp_path, name, options):
    def run(until):
        return fp.solve(wall(initial=0.0), 2, output=tmp_path / name, resume=True, until=until, **options)

    assert run(lambda now: now.t > 0.2).t[-2:].tolist() == [0.2, np.nextafter(0.2, 1)]
    times = run(is_hot).t
    assert times[-1] == pytest.approx(HOT_AT, rel=1e-3)
    run(is_hot).write(tmp_path / "copy.xdmf")
    for same in (fp.load(tmp_path / name), pickle.loads(pickle.dumps(fp.load(tmp_path / "copy.xdmf")))):
        assert same.reached and np.array_equal(same.t, times) and same.probe(1)[-1] >= 75
    whole = run(lambda now: now.probe(1) > 200)
    assert whole.t[-1] == 2 and not whole.reached and not fp.load(tmp_path / name).reached
    assert whole.balance().boundaries["left"][-1] == pytest.approx(whole.integral()[-1])
    assert len(run(lambda now: False).t) == len(whole.t)


def test_a_system():
    result = ts.integrate(
        ts.System(None, [[0, -1], [1, 0]]), [0, 1], 1e4, until=lambda now: now.u[1] < -0.9999
    )
    assert result.stats.reached and np.cos(result.t[-1]) == pytest.approx(-0.9999, abs=5e-5)
    assert result.t[-1] < np.pi


@pytest.mark.parametrize(
    ("until", "error", "message"),
    [
        (5.0, TypeError, "must be a function.*t_span"),
        (lambda t, y: True, TypeError, "one argument"),
        (lambda now: now.u > 1, TypeError, r"an array.*\.any\(\)"),
        (lambda now: now.probe(1) - 75, TypeError, "the number -75.*threshold"),
        (lambda now: None, TypeError, "None.*comparison"),
        (lambda now: now.write("a.xdmf"), AttributeError, "'write'.*'probe'"),
    ],
)
def test_mistakes(until, error, message):
    with pytest.raises(error, match=message):
        fp.solve(wall(), 1, until=until)


def test_the_instant_is_no_number():
    with pytest.raises(TypeError, match=r"now\.t > 5"):
        fp.solve(fp.Problem(fp.interval(0, 1, 2)), 1, until=lambda t: t > 0.5)
