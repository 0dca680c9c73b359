"""Tolerances, output times and breaks."""

import numpy as np
import pytest
import skfem
from scipy.integrate import quad
from scipy.linalg import eigh

import fempar as fp

ADAPTIVE = [None, "radau", "bdf5", fp.Overimplicit.l_stable(4)]


def modal_solution(problem, times):
    """The exact solution in time of a problem with constant data, by diagonalizing."""
    system, u = problem.assemble()
    u = u.copy()
    u[system.fixed] = system.fixed_values(0)
    free = np.setdiff1d(np.arange(len(u)), system.fixed)
    M, J = (matrix.toarray()[np.ix_(free, free)] for matrix in system.matrices(0, u))
    rates, modes = eigh(J, M)
    states = np.tile(u, (len(times), 1))
    states[:, free] += (
        -np.expm1(-np.outer(times, rates)) / rates * (modes.T @ system.rhs(0, u)[free])
    ) @ modes.T
    return states


def worst_error(solution, reference):
    weights = skfem.LinearForm(lambda v, w: v).assemble(solution.basis)
    return np.sqrt((solution.u - reference) ** 2 @ weights / weights.sum()).max() / np.ptp(reference)


@pytest.mark.parametrize("method", ADAPTIVE, ids=str)
@pytest.mark.parametrize("rtol", [1e-3, 1e-7])
@pytest.mark.parametrize("times", [np.geomspace(1e-8, 10, 19), np.array([0.02])], ids=["decades", "one"])
def test_rtol_holds_at_every_output_after_a_shock(method, rtol, times):
    boundary = {"left": fp.Dirichlet(1), "right": fp.Convection(5, -1)}
    problem = fp.Problem(fp.interval(0, 1, 500), boundary=boundary, initial=lambda x: x[0] > 0.7)
    solution = fp.solve(problem, times[-1], method=method, rtol=rtol, t_eval=times)
    assert worst_error(solution, modal_solution(problem, times)) < rtol


@pytest.mark.parametrize("method", ADAPTIVE, ids=str)
@pytest.mark.parametrize("nonlinear", [False, True])
def test_units_change_neither_the_answer_nor_the_work(method, nonlinear):
    def solve(zero=0.0, degree=1.0, metre=1.0, second=1.0):
        k = metre**2 / second
        problem = fp.Problem(
            fp.rectangle(metre, metre, 5),
            conductivity=(lambda u: k * (1 + (u - zero) / degree / 200)) if nonlinear else k,
            boundary={
                "left": fp.Dirichlet(lambda t: zero + degree * (80 + 10 * np.sin(9 * t / second))),
                "top": fp.Convection(3 * k / metre, zero + 5 * degree),
            },
            initial=zero + 20 * degree,
        )
        solution = fp.solve(problem, second, method=method)
        return (solution.u - zero) / degree, (solution.stats.steps, solution.stats.solves)

    answer, work = solve()
    for units in ({"zero": 273.15}, {"degree": 1e-9}, {"degree": 1e20}, {"metre": 1e-9, "second": 1e20}):
        other_answer, other_work = solve(**units)
        assert other_work == work
        assert np.allclose(other_answer, answer, rtol=0, atol=1e-6)


PULSES = {
    "declared": (lambda t: 100.0 * (4.3 <= t < 4.32), [4.3, 4.32]),
    "undeclared": (lambda t: 100.0 * (4.3 < t <= 4.32), []),
    "smooth": (lambda t: 200 / np.sqrt(np.pi) * np.exp(-(((t - 4.3) / 0.01) ** 2)), []),
    "table": (fp.Table(t=[4.3, 4.3001, 4.3002], values=[0, 2e4, 0]), []),
    "in x too": (lambda x, t: 200.0 * x[0] * (4.3 < t < 4.32), []),
}


@pytest.mark.parametrize("method", ADAPTIVE[:3], ids=str)
@pytest.mark.parametrize("name", PULSES)
def test_a_short_pulse_is_not_missed(name, method):
    source, breaks = PULSES[name]
    solution = fp.solve(fp.Problem(fp.interval(0, 1, 10), source=source), 10, method=method, breaks=breaks)
    assert np.allclose(solution.mean()[[42, 45, 100]], [0, 2, 2], atol=2e-4)


@pytest.mark.parametrize("breaks", [(), (0.3, 0.6)])
def test_all_routes_agree_on_fixed_values_that_jump(breaks):
    boundary = {
        "left": fp.Dirichlet(lambda t: float(0.3 <= t < 0.6)),
        "right": fp.Convection(lambda x: 1 + x[1], fp.Table(t=[0.1, 0.2, 0.9], values=[0, 2, 1])),
    }
    problem = fp.Problem(fp.rectangle(1, 1, 8), boundary=boundary, source=lambda t: np.sin(20 * t))
    reference = fp.solve(problem, 1, method="radau", rtol=1e-9, breaks=breaks)
    assert reference.probe((0, 0))[[30, 31, 60, 61]] == pytest.approx([0, 1, 1, 0])
    for method in ("krylov", "bdf5"):
        assert worst_error(fp.solve(problem, 1, method=method, rtol=1e-6, breaks=breaks), reference.u) < 1e-6


@pytest.mark.parametrize("jump", [0.5, 0.4321])
@pytest.mark.parametrize(("method", "order"), [("bdf3", 3), ("crank-nicolson", 2), ("overimplicit3", 4)])
def test_equal_steps_keep_their_order_across_a_break(method, order, jump):
    problem = fp.Problem(fp.interval(0, 1, 2), reaction=3, source=lambda t: 3.0 * (t >= jump))
    errors = []
    for steps in (60, 120):
        solution = fp.solve(problem, 1, method=method, steps=steps, breaks=[jump])
        assert np.allclose(solution.t, np.linspace(0, 1, steps + 1)) and solution.stats.steps == steps
        errors.append(np.abs(solution.mean() + np.expm1(-3 * np.maximum(solution.t - jump, 0))).max())
    assert np.log2(errors[0] / errors[1]) > order - 0.3


@pytest.mark.parametrize(
    "method",
    ["bdf2", "bdf5", "overimplicit4", fp.Overimplicit.pade(3, 1), fp.Multiderivative.order5(0)],
    ids=str,
)
def test_dense_output_is_as_good_as_the_steps(method):
    problem = fp.Problem(fp.interval(0, 1, 2), reaction=1, source=lambda t: np.sin(2 * t) + 2 * np.cos(2 * t))
    on_steps = fp.solve(problem, 2, method=method, steps=80)
    between = fp.solve(problem, 2, method=method, steps=80, t_eval=np.linspace(0, 2, 333))
    step_error, dense_error = (np.abs(s.mean() - np.sin(2 * s.t)).max() for s in (on_steps, between))
    assert dense_error < 5 * step_error


def test_output_times_cost_no_steps():
    problem = fp.Problem(fp.interval(0, 1, 20), boundary={"left": fp.Dirichlet(lambda t: np.sin(5 * t))})
    few, many = (fp.solve(problem, 3, method="radau", t_eval=np.linspace(0, 3, n)).stats for n in (31, 3001))
    assert many.steps < 1.3 * few.steps < 100


@pytest.mark.parametrize("method", ADAPTIVE[:3], ids=str)
def test_a_body_at_rest_stays_so_at_no_cost(method):
    problem = fp.Problem(
        fp.interval(0, 1, 2000), boundary={"left": fp.Convection(7.3, 293.15)}, initial=293.15
    )
    solution = fp.solve(problem, 1e6, method=method)
    assert np.abs(solution.u - 293.15).max() < 1e-10
    assert solution.stats.solves < 200


def test_a_late_start_time():
    problem = fp.Problem(fp.interval(0, 1, 20), conductivity=1e-4, boundary={"left": fp.Dirichlet(1)})
    early = fp.solve(problem, 3600)
    for options in ({}, {"method": "bdf5"}, {"method": "bdf4", "steps": 100}):
        assert np.allclose(fp.solve(problem, (1.7e9, 1.7e9 + 3600), **options).u[-1], early.u[-1], atol=3e-4)


def test_progress_is_shown_only_when_asked_for(capsys):
    problem = fp.Problem(fp.interval(0, 1, 4), source=1)
    fp.solve(problem, 1)
    assert capsys.readouterr() == ("", "")
    fp.solve(problem, 1, progress=True)
    assert "100%" in capsys.readouterr().err


@pytest.mark.parametrize("options", [{"rtol": 1e-8}, {"method": "bdf3", "steps": 200}], ids=str)
@pytest.mark.parametrize("stop", [0.5, 0.51])
def test_resuming_at_or_just_after_a_jump_changes_nothing(stop, options, tmp_path):
    problem = fp.Problem(fp.interval(0, 1, 10), boundary={"left": fp.Dirichlet(lambda t: float(t >= 0.5))})
    times = np.linspace(0, 1, 201)
    options = {"breaks": [0.5], **options}
    fp.solve(problem, 1, t_eval=times[times < stop + 1e-9], output=tmp_path / "run.xdmf", **options)
    resumed = fp.solve(problem, 1, t_eval=times, output=tmp_path / "run.xdmf", resume=True, **options)
    assert np.allclose(resumed.u[-1], fp.solve(problem, 1, **options).u[-1], rtol=0, atol=1e-5)


@pytest.mark.parametrize(
    ("options", "error"),
    [
        ({"rtol": 1e-6}, 3e-6),
        ({"method": "bdf5", "rtol": 1e-6}, 3e-6),
        ({"steps": 100}, 0.01),
        ({"method": "bdf2", "steps": 100}, 0.01),
    ],
    ids=str,
)
@pytest.mark.parametrize(
    "capacity",
    [lambda t: 1.5 + 0.5 * np.tanh((t - 0.5035) / 3e-5), lambda t: 1 + (t >= 0.5)],
    ids=["steep", "jump"],
)
def test_a_sudden_change_of_capacity_leaves_the_solution_continuous(capacity, options, error):
    solution = fp.solve(fp.Problem(fp.interval(0, 1, 2), source=1, capacity=capacity), 1, **options)
    expected, _ = quad(lambda t: 1 / capacity(t), 0, 1, points=[0.5, 0.503, 0.5035, 0.504])
    assert solution.mean()[-1] == pytest.approx(expected, abs=error)


@pytest.mark.parametrize(("method", "order"), [("bdf3", 3), ("crank-nicolson", 2), ("overimplicit2", 4)])
def test_the_order_holds_with_a_capacity_that_varies_in_time(method, order):
    problem = fp.Problem(fp.interval(0, 1, 2), capacity=lambda t: np.exp(t), reaction=1, initial=1)
    runs = (fp.solve(problem, 1, method=method, steps=steps) for steps in (40, 80))
    coarse, fine = (abs(run.mean()[-1] - np.exp(np.expm1(-1))) for run in runs)
    assert np.log2(coarse / fine) == pytest.approx(order, abs=0.3)


@pytest.mark.parametrize(
    ("arguments", "times"),
    [
        (
            {
                "conductivity": 0.01,
                "reaction": lambda x: -25.0 * (x[0] > 0.9),
                "initial": lambda x: x[0] < 0.7,
            },
            [1],
        ),
        ({"reaction": -10, "initial": 1}, [1]),
    ],
    ids=["hidden", "uniform"],
)
def test_the_default_finds_a_mode_that_grows(arguments, times):
    problem = fp.Problem(fp.interval(0, 1, 100), **arguments)
    solution = fp.solve(problem, 1, t_eval=[0, *times])
    assert worst_error(solution, modal_solution(problem, solution.t)) < 1e-4


def test_round_off_in_very_stiff_problems_is_not_taken_for_convergence():
    mesh = fp.interval(0, 1, 100)
    penalized, fixed = (
        fp.solve(fp.Problem(mesh, boundary={"left": condition}, lumped=True), 1, t_eval=[0.01, 0.1, 1])
        for condition in (fp.Convection(1e12, 1), fp.Dirichlet(1))
    )
    assert worst_error(penalized, fixed.u) < 1e-4
    insulated = fp.Problem(fp.interval(0, 1, 2000), initial=lambda x: x[0] < 0.3)
    assert np.ptp(fp.solve(insulated, 1e9, t_eval=np.geomspace(1e-8, 1e9, 30)).mean()) < 1e-9


@pytest.mark.parametrize("method", ["radau", "bdf5"])
def test_rtol_holds_for_a_front_that_amplifies_its_errors(method):
    problem = fp.Problem(
        fp.interval(0, 1, 100),
        conductivity=1e-3,
        source=lambda u: 20 * u * (1 - u),
        boundary={"left": fp.Dirichlet(1)},
        lumped=True,
    )
    reference = fp.solve(problem, 2, method=fp.Radau(5), steps=100, t_eval=[2])
    assert worst_error(fp.solve(problem, 2, method=method, t_eval=[2]), reference.u) < 3e-4


def test_the_default_goes_on_where_bdf_cannot_start():
    problem = fp.Problem(
        fp.interval(0, 1, 2000), conductivity=lambda u: 1e-4 * (1 + u), boundary={"left": fp.Dirichlet(1)}
    )
    early, late = (fp.solve(problem, (t0, t0 + 100), rtol=1e-6) for t0 in (0, 1.7e9))
    assert worst_error(late, early.u) < 3e-6
