"""What a study says of its rows, against errors from the eigenmodes and against planted faults."""

import sys
from dataclasses import replace

import numpy as np
import pytest
from scipy.linalg import eigh

import fempar as fp
import timestepping as ts
from fempar.verification import subjects
from fempar.verification.findings import Row, mark_stalled

ENDS = {"left": fp.Dirichlet(0), "right": fp.Dirichlet(0)}
SINE = fp.Problem(fp.interval(0, 1, 8), boundary=ENDS, initial=lambda x: np.sin(np.pi * x))
SHOCK = fp.Problem(fp.interval(0, 1, 100), boundary=ENDS, initial=1)
RATE = 6 * 64 * (1 - np.cos(np.pi / 8)) / (2 + np.cos(np.pi / 8))  # of the sine on its mesh


def remarks(study):
    return [line.split(",", 8)[8].strip('"') for line in study.to_csv().splitlines()[1:]]


def heads(study):
    return [note.split(":")[0] for note in study.notes]


def errors_by_modes(problem, end, counts, factor):
    """Return the L² errors of a method that multiplies each eigenmode by factor(λ h, steps) in all."""
    system, u0 = problem.assemble()
    free = np.setdiff1d(np.arange(system.size), system.fixed)
    M, A = (matrix.toarray()[np.ix_(free, free)] for matrix in system.matrices(0, u0))
    rates, modes = eigh(A, M)
    shares = modes.T @ M @ u0[free]
    return [np.linalg.norm(shares * (factor(rates * end / n, n) - np.exp(-rates * end))) for n in counts]


def test_a_plain_start_shows_the_scheme_itself_and_a_damped_one_says_so():
    counts = [8, 16, 32]
    plain, damped = (
        fp.convergence_in_time(SHOCK, 0.1, "crank-nicolson", counts, start=s) for s in ("plain", None)
    )
    expected = errors_by_modes(SHOCK, 0.1, counts, lambda z, n: ((2 - z) / (2 + z)) ** n)
    assert plain.errors == pytest.approx(expected, rel=1e-4)
    assert remarks(plain) == ["stiff mode"] * 3 and "fault" not in str(plain)
    assert damped.orders == pytest.approx(2, abs=0.05)
    assert remarks(damped) == ["damped start, 3 substituted"] * 3 and 'start="plain"' in damped.notes[0]


@pytest.mark.parametrize("q", [2, 4, 6])
def test_starting_values_show_in_the_rows_and_only_damping_gets_a_note(q):
    smooth, rough = (fp.convergence_in_time(problem, 0.1, fp.BDF(q), [30, 50]) for problem in (SINE, SHOCK))
    assert remarks(smooth) == [f"{q - 1} substituted"] * 2 and not smooth.notes
    assert "damped start" in heads(rough)


def decaying(x, t):
    return np.exp(-RATE * t) * np.sin(np.pi * x[0])


@pytest.mark.parametrize("start", ["exact", decaying, lambda t: decaying(SINE.mesh.p, t)])
def test_starting_values_from_a_function(start):
    def bdf2(z, n):
        old, new = np.ones_like(z), np.exp(-z)
        for _ in range(n - 1):
            old, new = new, (4 * new - old) / (3 + 2 * z)
        return new

    study = fp.convergence_in_time(SINE, 0.5, "bdf2", [3, 6], decaying, start=start, norm="energy")
    assert not any("substituted" in remark for remark in remarks(study))
    if callable(start):
        study = fp.convergence_in_time(SINE, 0.5, "bdf2", [3, 6], start=start)
        assert study.errors == pytest.approx(errors_by_modes(SINE, 0.5, [3, 6], bdf2), rel=1e-6)


def test_coupled_fields_start_from_their_own_exact_solutions():
    problem, exact = fp.manufacture({"a": "exp(-t) * x", "b": "cos(t) + x"}, fp.interval(0, 1, 3))
    study = fp.convergence_in_time(problem, 1, "bdf3", [20, 40], exact, start="exact")
    assert study.orders == pytest.approx(3, abs=0.15) and remarks(study) == ["", ""]


def test_default_steps_go_on_until_the_method_itself_is_measured():
    problem = replace(SINE, source=lambda x, t: np.sin(np.pi * x[0]) * (np.floor(8 * t) % 2))
    study = fp.convergence_in_time(problem, 1, "bdf4", breaks=np.arange(1, 8) / 8)
    assert 1 / study.h == pytest.approx([8, 16, 32, 64, 128, 256])
    assert np.isnan(study.orders[:3]).all() and heads(study) == ["too few steps"]
    assert study.orders[-1] == pytest.approx(4, abs=0.2)


@pytest.mark.parametrize(("breaks", "first"), [((), 9), ([0.125], 12), ([0.1, 0.25], 30)])
def test_default_steps_are_whole_blocks(breaks, first):
    method = fp.Overimplicit.pade(3)
    study = fp.convergence_in_time(SINE, 0.5, method, breaks=breaks)
    counts = first * 2 ** np.arange(4)
    assert 0.5 / study.h == pytest.approx(counts) and "substituted" not in str(study)
    expected = errors_by_modes(SINE, 0.5, counts[:2], lambda z, n: method.stability_function(-z) ** (n // 3))
    assert study.errors[:2] == pytest.approx(expected, rel=1e-3)


def test_the_jumps_of_a_table_count_as_breaks():
    problem = replace(SINE, source=fp.Table(t=[0, 0.3, 1], values=[0, 1, 1], hold=True))
    assert 1 / fp.convergence_in_time(problem, 1, "bdf1").h == pytest.approx([10, 20, 40, 80])


@pytest.mark.parametrize(
    ("steps", "breaks", "partial"),
    [((8, 16, 32, 64), (), [1, 1, 1, 1]), ([9, 10], (), [0, 1]), ([9, 18], [0.25], [1, 0])],
)
def test_given_steps_are_kept_and_a_partial_block_is_named(steps, breaks, partial):
    study = fp.convergence_in_time(SINE, 0.5, fp.Overimplicit.pade(3), steps, breaks=breaks)
    assert 0.5 / study.h == pytest.approx(steps) and "partial block" in heads(study)
    assert ["partial block" in remark for remark in remarks(study)] == partial


@pytest.mark.parametrize("size", [1e-5, 1e-9, 1e-11, 1e-12])
@pytest.mark.parametrize("method", [fp.Overimplicit.pade(5), fp.Overimplicit.adams(6)])
def test_an_undamped_stiff_mode_is_never_taken_for_round_off(method, size):
    problem = replace(SHOCK, initial=lambda x: np.sin(np.pi * x) + size * np.sin(90 * np.pi * x))
    study = fp.convergence_in_time(problem, 0.1, method, [30, 60])
    expected = errors_by_modes(
        problem, 0.1, [30, 60], lambda z, n: method.stability_function(-z) ** (n // method.s)
    )
    assert study.errors == pytest.approx(expected, rel=0.05, abs=0)
    # The smallest is about ten times the reference's round-off, which differs between processors.
    assert all(row == "stiff mode" or (size, row) == (1e-12, "reference floor") for row in remarks(study))
    assert "fault" not in str(study) and "round-off" not in str(study)


@pytest.mark.parametrize(
    ("cells", "method", "steps"),
    [
        (8, fp.Overimplicit.pade(7), [28, 56, 112]),
        (8, fp.Overimplicit.pade(8), [16, 32, 64]),  # whose table is ill-conditioned
        (2000, fp.Overimplicit.l_stable(8), [16, 32, 64]),  # whose matrices are too
        (2000, fp.Radau(5), [16, 32, 64]),
    ],
)
def test_round_off_is_never_a_fault(cells, method, steps):
    study = fp.convergence_in_time(replace(SINE, mesh=fp.interval(0, 1, cells)), 0.5, method, steps)
    assert heads(study) == ["round-off"] and np.isnan(study.orders).all()


def test_noise_that_grows_beyond_its_bound_is_still_noise():
    rows = [Row(n, 1 / n, error, 0.0) for n, error in [(8, 1e-13), (16, 5e-13), (32, 3e-12), (64, 1e-6)]]
    marked = mark_stalled(rows, lambda index: 1e-12, expected=5)
    assert [row.shows_order for row in marked] == [False, False, False, True]


def test_a_tiny_error_that_is_not_round_off_keeps_its_order():
    study = fp.convergence_in_time(SINE, 0.5, "radau", [64, 128])
    assert study.errors[-1] < 1e-12 and study.orders == pytest.approx(5, abs=0.05) and not study.notes


@pytest.mark.parametrize("fault", [1e-3, 1e-7, 1e-9])
def test_a_fault_is_caught_however_early_the_errors_stall(monkeypatch, fault):
    method = fp.BDF(6)
    assert method.order == 6
    monkeypatch.setattr(method, "beta", method.beta * (1 + fault))
    study = fp.convergence_in_time(SINE, 0.1, method, [100, 200])
    assert study.errors[-1] == pytest.approx(fault * 0.1 * RATE * np.exp(-0.1 * RATE) * 0.698, rel=0.05)
    assert "may have a fault" in study.notes[-1]


def test_a_reference_that_a_late_clock_blurs_is_named():
    study = fp.convergence_in_time(SINE, (1e8, 1e8 + 0.5), "radau", [64, 128])
    assert heads(study) == ["reference floor"]


def test_seconds_leave_out_what_only_a_first_run_pays(monkeypatch):
    solve, calls = subjects.solve, []

    def costly_at_first(problem, span, **options):
        run = solve(problem, span, **options)
        calls.append(steps := options.get("steps"))
        imports = steps == 16 and calls.count(16) == 1
        if imports:
            monkeypatch.setitem(sys.modules, "late_import", sys)
        run.stats.seconds = 9.0 if imports or len(calls) == 1 else 1.0
        return run

    monkeypatch.setattr(subjects, "solve", costly_at_first)
    assert fp.convergence_in_time(SINE, 0.1, "bdf1", [4, 8, 16]).seconds.tolist() == [1, 1, 1]
    assert calls.count(8) == 1


def test_errors_that_fall_as_they_should_are_believed_however_small():
    decay, mixed = (ts.System(None, [[40.0]]), [1]), (ts.System(None, np.diag([0, 1.0])), [1e9, 1e-6])
    for subject in (decay, mixed):
        study = fp.convergence_in_time(subject, 1, "bdf2", [200, 400, 800, 1600])
        assert study.orders == pytest.approx([2, 2, 2], abs=0.3) and not study.notes


def test_a_run_that_amplifies_a_mode_is_unstable_and_shows_no_order():
    ends = {"left": fp.Dirichlet(0), "right": fp.Dirichlet(0)}
    heat = fp.Problem(fp.interval(0, 1, 10), boundary=ends, initial=lambda x: np.sin(np.pi * x))
    rk4 = fp.RungeKutta(np.diag([1 / 2, 1 / 2, 1], -1), [1 / 6, 1 / 3, 1 / 3, 1 / 6])
    study = fp.convergence_in_time(heat, 0.1, rk4, [32, 48, 64])
    assert study.notes[0].startswith("unstable") and np.isnan(study.orders[0])
    poor = fp.convergence_in_time(
        heat, 0.1, "bdf3", start=lambda x, t: np.exp(-(np.pi**2) * t) * np.sin(np.pi * x)
    )
    assert "values in start" in poor.notes[-1]
    in_space = fp.convergence_in_space(heat, 0.1, levels=3, method="bdf6", steps=5)
    assert "took 5 of 5 steps" in in_space.notes[0]
