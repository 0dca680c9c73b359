"""What `adapt` returns, says and refuses."""

import datetime
import pickle
import re
import warnings
from dataclasses import replace

import numpy as np
import pytest
import skfem
from skfem.helpers import dot, grad

import fempar as fp
import problems
from fempar.adapting import limit, running
from fempar.command.running import main
from fempar.posing.refinement import refined
from problems.case import space_error

HALVES = fp.rectangle(1, 1, 2).with_subdomains({"a": lambda x: x[0] < 0.5, "b": lambda x: x[0] > 0.5})
ENDS = {"left": fp.Dirichlet(0), "right": fp.Dirichlet(1)}
ROD = fp.Problem(fp.interval(0, 1, 1), source=20, boundary=ENDS)


@pytest.mark.parametrize("end", [None, 1])
@pytest.mark.parametrize(
    "data",
    [
        {"conductivity": {"a": 1, "b": 100}, "boundary": ENDS},
        {"contact": {("a", "b"): fp.Contact(3)}, "boundary": ENDS},
        {"boundary": {"left": fp.Convection(3, 293.15)}},
        {"boundary": {"left": fp.Dirichlet(0)}},
    ],
    ids=["kink", "jump", "constant", "zero"],
)
def test_an_exact_solution_keeps_its_mesh(data, end):
    problem = fp.Problem(HALVES, **data)
    problem = replace(problem, initial=fp.solve_steady(problem).u[0])
    adapted = fp.adapt(problem, end, rtol=1e-6)
    assert adapted.mesh is problem.mesh and adapted.adaptation.converged
    assert adapted is not problem and getattr(problem, "adaptation", None) is None


def test_a_mesh_that_mostly_will_do_is_refined_only_where_it_will_not():
    def heater(x):
        return np.exp(-((x[0] - 0.3) ** 2 + (x[1] - 0.4) ** 2) / 1e-4)

    problem = fp.Problem(fp.rectangle(1, 1, 60), source=heater, reaction=400)
    adapted = fp.adapt(problem)
    assert problem.mesh.nelements < adapted.mesh.nelements < 1.5 * problem.mesh.nelements


def test_the_report_prints_its_rounds_and_so_does_the_progress(capsys):
    report = fp.adapt(ROD, progress=True).adaptation
    rows, shown = str(report).splitlines(), capsys.readouterr().err.splitlines()
    assert len(rows) - 2 == len(shown) == len(report.unknowns) > 1 and rows[-1].startswith(
        "rtol = 0.001 is met"
    )
    for row, line, unknowns, error in zip(rows[1:], shown, report.unknowns, report.errors, strict=False):
        assert row.split()[1:] == [f"{unknowns:,}", f"{error:.2e}"] and f" {unknowns:,} unknowns" in line
    fp.adapt(ROD)
    assert capsys.readouterr() == ("", "")


@pytest.mark.parametrize(("most", "least"), [(3000, 2000), (50, 30), (5, 21)])
def test_the_limit_is_kept_and_the_error_reached_is_told(most, least):
    case = problems.l_shape()
    with pytest.warns(fp.AccuracyWarning, match=f"max_unknowns = {most:,}") as caught:
        adapted = fp.adapt(case.problem, rtol=1e-6, max_unknowns=most)
    told = float(re.search(r"error of (\S+)", str(caught[0].message))[1])
    assert least <= adapted.mesh.nvertices <= max(most, least) and not adapted.adaptation.converged
    assert 0.7 < told / space_error(fp.solve_steady(adapted), case.exact) < 2
    assert caught[0].filename == __file__


def test_a_mesh_too_large_to_check_is_left_as_it_is(monkeypatch):
    monkeypatch.setattr(limit, "_LARGEST_CHECK", 50)
    with pytest.warns(fp.AccuracyWarning, match="error unknown: checking its 21 unknowns takes 65"):
        assert np.isnan(fp.adapt(problems.l_shape().problem, max_unknowns=30).adaptation.error)


def test_cells_stop_short_of_round_off():
    far = fp.Problem(fp.interval(1e6, 1e6 + 1, 1), boundary={"left": fp.Dirichlet(1)})
    with pytest.warns(fp.AccuracyWarning, match="no longer helps"):
        assert fp.adapt(far, 1e-10).mesh.nelements < 2000


@pytest.mark.parametrize("degree", [1, 2])
@pytest.mark.parametrize("mesh", [fp.interval(0, 1, 3), HALVES, fp.box(1, 1, 1, 2)])
def test_the_size_of_a_check_is_known_beforehand(mesh, degree):
    problem = fp.Problem(mesh, degree=degree)
    assert limit.unknowns_when_halved(problem) == limit.unknowns(
        refined(problem, np.full(mesh.nelements, mesh.dim())).problem
    )


def test_warnings_of_the_coarse_rounds_are_dropped_and_those_of_the_result_are_not():
    flow = fp.Problem(fp.interval(0, 1, 2), velocity=[10], boundary=ENDS)
    with pytest.warns(fp.AccuracyWarning, match="Péclet.*fempar.adapt"):
        fp.solve_steady(flow)
    fp.solve_steady(fp.adapt(flow, rtol=1e-4))
    with pytest.warns(fp.AccuracyWarning, match="Péclet"):
        fp.adapt(replace(flow, velocity=[1000]), rtol=1e-2)


def test_a_spot_that_a_solve_warns_of_is_mended():
    spot = fp.Problem(
        fp.rectangle(1, 1, 8), initial=lambda x: 1.0 * (np.hypot(x[0] - 0.3, x[1] - 0.4) < 0.01)
    )
    with pytest.warns(fp.AccuracyWarning, match="too small for the nodes.*fempar.adapt"):
        fp.solve(spot, 1)
    assert fp.solve(fp.adapt(spot, 1), 1).integral()[-1] == pytest.approx(np.pi * 1e-4, rel=0.1)


def test_a_round_that_fails_is_tried_on_a_finer_mesh(monkeypatch):
    find = running.find_steady_state

    def fussy(system, *rest):
        if system.size < 4:
            raise fp.IntegrationError("Too coarse.")
        return find(system, *rest)

    monkeypatch.setattr(running, "find_steady_state", fussy)
    assert fp.adapt(ROD).adaptation.converged


def test_a_run_that_blows_up_on_any_mesh_says_so():
    with pytest.raises(fp.IntegrationError, match="tried up to 513 unknowns. The run .* stopped at t = [01]"):
        fp.adapt(fp.Problem(fp.interval(0, 1, 1), source=lambda u: u**2, initial=1), 2, rtol=1e-2)


def test_quadrilaterals_are_split_with_a_warning():
    problem = fp.Problem(skfem.MeshQuad().with_defaults(), source=20, boundary=ENDS)
    with pytest.warns(UserWarning, match="split the quadrilaterals into triangles"):
        solution = fp.solve_steady(fp.adapt(problem))
    assert space_error(solution, lambda x, t: x[0] * (11 - 10 * x[0])) < 1e-3


def test_complex_forms():
    basis = skfem.Basis(fp.interval(0, 1, 2), skfem.ElementLineP1())
    form = skfem.BilinearForm(lambda u, v, w: (1 + 1j) * dot(grad(u), grad(v)), dtype=complex)
    adapted = fp.adapt(fp.SplitProblem(basis, A=form, initial=lambda x: np.cos(np.pi * x[0])), 0.1)
    solution = fp.solve(adapted, 0.1)
    exact = np.cos(np.pi * adapted.mesh.p[0]) * np.exp(-(1 + 1j) * np.pi**2 * solution.t[:, None])
    assert isinstance(adapted, fp.SplitProblem) and np.abs(solution.u - exact).max() < 2e-3


def test_dates_give_the_mesh_that_seconds_do():
    days = [datetime.datetime(2024, 1, 1) + datetime.timedelta(days=n) for n in range(3)]
    air = fp.Table(t=days, values=[0, 9, 2], origin="first")
    wall = fp.Problem(fp.interval(0, 1, 1), capacity=2e6, boundary={"left": fp.Convection(20, air)})
    dated = fp.adapt(wall, (days[0], days[2]), t_eval=days[1:])
    assert np.array_equal(dated.mesh.p, fp.adapt(wall, 172800, t_eval=[86400, 172800]).mesh.p)
    assert fp.adapt(wall, t=days[1]).mesh is wall.mesh


def test_the_report_says_what_it_is_for_and_survives_pickling():
    steady, run = fp.adapt(ROD), fp.adapt(ROD, 1e-3)
    assert str(steady.adaptation).endswith("is met for the steady state")
    assert str(run.adaptation).endswith("for the run from t = 0 to 0.001")
    assert pickle.loads(pickle.dumps(steady)).adaptation == steady.adaptation


def test_atol_is_in_the_units_of_u():
    assert fp.adapt(ROD, rtol=1e-9, atol=1e-2).mesh.nelements < 50


@pytest.mark.parametrize(
    ("arguments", "error", "words"),
    [
        ({"problem": HALVES}, TypeError, "must be a fempar.Problem"),
        ({"rtol": 0}, ValueError, "rtol must be at least 1e-10"),
        ({"rtol": "1e-3"}, TypeError, "rtol must be a number"),
        ({"atol": [1e-3, 1e-3]}, TypeError, "atol must be one number"),
        ({"max_unknowns": None}, TypeError, "max_unknowns must be a number"),
        ({"max_unknowns": np.nan}, ValueError, "max_unknowns must be at least"),
        ({"t_eval": [1]}, ValueError, "Give its t_span"),
        ({"t_span": 1, "t": 0}, ValueError, "one of the two"),
        ({"t_span": 1, "t_eval": [2]}, ValueError, "outside t_span"),
        ({"problem": replace(ROD, source=lambda t: t)}, ValueError, "vary in time"),
        ({"problem": replace(ROD, boundary=None)}, ValueError, "steady"),
    ],
)
def test_mistakes(arguments, error, words):
    with pytest.raises(error, match=words):
        fp.adapt(**{"problem": ROD} | arguments)


def test_random_initial_values_are_refused():
    noise = replace(ROD, initial=lambda x: np.random.default_rng().random(x.shape[1]))
    with pytest.raises(ValueError, match="other values at each call.*PerNode"):
        fp.adapt(noise, 1)


def test_the_command(tmp_path, capsys):
    def run(*flags):
        with warnings.catch_warnings(action="always"):
            main([str(tmp_path / "l.msh"), "--conductivity=1", "--source=1", "--temperature=rim=0", *flags])
        return "".join(capsys.readouterr())

    (tmp_path / "l.msh").write_text(
        '$MeshFormat\n2.2 0 8\n$EndMeshFormat\n$PhysicalNames\n1\n1 1 "rim"\n$EndPhysicalNames\n'
        "$Nodes\n4\n1 0 0 0\n2 1 0 0\n3 1 1 0\n4 0 1 0\n$EndNodes\n"
        "$Elements\n3\n1 1 2 1 1 1 4\n2 2 2 2 1 1 2 3\n3 2 2 2 1 1 3 4\n$EndElements\n"
    )
    printed = run("--adapt")
    assert "--adapt 0.001 is met" in printed
    assert float(re.search(r"mean (\S+)", printed)[1]) == pytest.approx(1 / 3, abs=5e-4)
    assert "because of --max-unknowns 200" in run("--adapt", "1e-5", "--max-unknowns", "200")
    with pytest.raises(SystemExit, match="--adapt must be at least"):
        run("--adapt", "2")
    with pytest.raises(SystemExit, match="is the limit for --adapt"):
        run("--max-unknowns", "200")
