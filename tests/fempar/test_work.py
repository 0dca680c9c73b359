"""Counts of factorizations, solves and assemblies, and the choice of linear solver."""

import gc
import weakref

import numpy as np
import pytest
from scipy.sparse.linalg import factorized, splu

import fempar as fp
from timestepping.linear import direct, iterative
from timestepping.linear.linearization import Linearization


def smooth(**changes):
    ends = {"left": fp.Dirichlet(0), "right": fp.Dirichlet(0)}
    return fp.Problem(fp.interval(0, np.pi, 30), boundary=ends, initial=np.sin, **changes)


def shocked(mesh, **changes):
    return fp.Problem(mesh, boundary={"left": fp.Dirichlet(1)}, **changes)


@pytest.mark.parametrize("k", range(1, 9))
def test_a_block_costs_half_as_many_solves_as_it_has_steps(k):
    stats = fp.solve(smooth(), 1, method=f"overimplicit{k}", steps=10 * k).stats
    assert (stats.factorizations, stats.solves) == ((k + 1) // 2, 10 * ((k + 1) // 2))


def test_radau_needs_one_real_and_one_complex_factorization_of_size_n():
    seen = []

    def spy(matrix):
        seen.append((matrix.shape, matrix.dtype.kind))
        return splu(matrix)

    fp.solve(smooth(), 1, method="radau", steps=20, linear_solver=spy)
    assert sorted(seen) == [((29, 29), "c"), ((29, 29), "f")]


@pytest.mark.parametrize("method", ["bdf2", "crank-nicolson"])
def test_second_order_schemes_start_with_their_own_matrix(method):
    assert fp.solve(shocked(fp.rectangle(1, 1, 8)), 1, method=method, steps=50).stats.factorizations == 1


def test_an_explicit_part_is_evaluated_once_in_each_step():
    calls = []
    problem = smooth(source=lambda u: calls.append(0) or u * (1 - u))

    def work(steps):
        calls.clear()
        stats = fp.solve(problem, 1, method=fp.IMEXBDF(3, explicit="B"), steps=steps).stats
        return np.array([len(calls), stats.factorizations])

    assert np.array_equal(work(3000) - work(2000), [1000, 0])


def test_constant_coefficients_are_not_evaluated_again_in_steps():
    calls = []
    problem = smooth(conductivity=lambda x: calls.append(0) or 1 + x[0])
    problem.assemble()
    at_assembly = len(calls)
    fp.solve(problem, 1, method="radau").heat_flow("left")
    assert len(calls) == 2 * at_assembly


def test_the_controller_holds_its_step():
    stats = fp.solve(shocked(fp.rectangle(1, 1, 30)), 1, method="radau", rtol=1e-6).stats
    assert stats.factorizations < stats.steps / 3


def test_the_default_for_a_load_history_is_one_factorization_and_few_solves():
    boundary = {
        "left": fp.Flux(fp.Table(t=[0, 0.3, 0.6], values=[0, 1, 0])),
        "right": fp.Dirichlet(lambda t: t),
    }
    stats = fp.solve(fp.Problem(fp.rectangle(1, 1, 30), boundary=boundary), 1).stats
    assert (stats.method, stats.factorizations) == ("krylov", 1)
    assert stats.solves < 60


@pytest.mark.parametrize(
    "changes", [{"velocity": (1, 0)}, {"source": lambda u: u}, {"reaction": lambda t: t}]
)
def test_krylov_declines_what_it_does_not_cover(changes):
    problem = shocked(fp.rectangle(1, 1, 4), **changes)
    assert fp.solve(problem, 1).stats.method == "radau"
    with pytest.raises(ValueError, match="Krylov.*radau"):
        fp.solve(problem, 1, method="krylov")


def test_large_nonlinear_problems_take_few_true_factorizations(monkeypatch):
    factorizations = []
    superlu = direct.superlu
    monkeypatch.setattr(direct, "find_spec", lambda name: None)
    monkeypatch.setattr(direct, "superlu", lambda matrix: factorizations.append(0) or superlu(matrix))
    problem = fp.Problem(
        fp.rectangle(1, 1, 75),
        conductivity=lambda u: 1 + 2 * u,
        boundary={"left": fp.Flux(lambda u: 5 * (1 - u**4))},
    )
    solution = fp.solve(problem, 0.05, t_eval=[0.05])
    assert solution.stats.method == "bdf5"
    assert len(factorizations) <= 5 and solution.stats.solves < 220
    reference = fp.solve(problem, 0.05, method="radau", rtol=1e-5, t_eval=[0.05])
    assert np.sqrt(np.mean((solution.u - reference.u) ** 2)) < 1e-4 * reference.u.max()


@pytest.mark.parametrize("multigrid", [False, True])
@pytest.mark.parametrize("options", [{"rtol": 1e-7}, {"steps": 3}], ids=str)
@pytest.mark.parametrize("velocity", [None, (3, 1, 0)])
def test_iterative_solvers_agree_with_direct_ones(velocity, options, multigrid, monkeypatch):
    if multigrid:
        monkeypatch.setattr(iterative, "_MULTIGRID_SETUP", 1 - iterative._MULTIGRID_SOLVE)
    problem = shocked(fp.box(1, 1, 1, 8), velocity=velocity, initial=lambda x: np.exp(-x[0]))
    options = {"t_eval": [0.1], **options} | ({"rtol": 1e-5} if velocity and "rtol" in options else {})
    iterated, factorized = (
        fp.solve(problem, 0.1, linear_solver=name, **options) for name in ("iterative", "superlu")
    )
    assert np.abs(iterated.u - factorized.u).max() < options.get("rtol", 1e-8)


def test_wide_meshes_are_not_factorized(monkeypatch):
    monkeypatch.setattr(direct, "find_spec", lambda name: None)
    monkeypatch.delattr(direct, "superlu")
    solution = fp.solve(shocked(fp.box(1, 1, 1, 30)), 0.02, t_eval=[0.02])
    assert solution.mean()[0] == pytest.approx(2 * np.sqrt(0.02 / np.pi), rel=0.01)


@pytest.mark.parametrize("method", ["radau", "krylov"])
def test_rslab_agrees_with_superlu(method):
    pytest.importorskip("rslab")
    problem = shocked(fp.rectangle(1, 1, 8), velocity=(1, 2) if method == "radau" else None)
    first, second = (
        fp.solve(problem, 1, method=method, steps=5, linear_solver=name) for name in ("rslab", "superlu")
    )
    assert np.allclose(first.u, second.u, atol=1e-10)


def test_a_solver_that_fails_is_never_silent(monkeypatch):
    problem = shocked(fp.box(1, 1, 1, 10))
    assert np.allclose(fp.solve_steady(problem, linear_solver=factorized).u, 1)
    with pytest.raises(fp.IntegrationError, match="did not converge"):
        fp.solve(problem, 1, steps=2, linear_solver=lambda matrix: lambda right_side: right_side)
    monkeypatch.setattr(iterative, "_MULTIGRID_SETUP", 1 - iterative._MULTIGRID_SOLVE)
    monkeypatch.setattr(iterative, "_HIERARCHIES", [(0.0, 1)])
    with pytest.raises(fp.IntegrationError, match="did not converge.*direct"):
        fp.solve_steady(problem, linear_solver="iterative")


def test_iterative_solves_keep_rtol_on_stretched_cells():
    problem = shocked(fp.box(1, 1, 1e-3, (10, 10, 4)))
    iterated, factorized = (
        fp.solve(problem, 1, linear_solver=name, rtol=rtol)
        for name, rtol in (("iterative", 1e-4), ("superlu", 1e-6))
    )
    assert np.sqrt(np.mean((iterated.u - factorized.u) ** 2, axis=1)).max() < 1e-4


def test_a_long_train_of_pulses_needs_no_breaks():
    problem = fp.Problem(fp.interval(0, 1, 20), boundary={"left": fp.Flux(lambda t: 2.0 * (t % 1 < 0.5))})
    solution = fp.solve(problem, 300)
    assert solution.stats.method == "krylov"
    assert np.allclose(solution.mean(), solution.t, atol=1e-6)


def test_a_body_that_radiates_from_ambient_needs_newton_alone():
    boundary = {"left": fp.Flux(1000), "right": fp.Radiation(0.8, 300)}
    assert fp.solve_steady(fp.Problem(fp.interval(0, 1, 10), boundary=boundary, initial=300)).stats.steps == 0


def test_old_matrices_are_freed_without_the_garbage_collector(monkeypatch):
    alive, leaked, set_up = weakref.WeakSet(), [], Linearization._set_up

    def noting(self, *given):
        alive.add(self)
        before = len(alive)
        gc.collect()
        leaked.append(before - len(alive))
        return set_up(self, *given)

    monkeypatch.setattr(Linearization, "_set_up", noting)
    monkeypatch.setattr(Linearization, "most_solvers", 1)  # as in a large problem
    problem = fp.Problem(fp.box(1, 1, 1, 10), transport=lambda u: [u * u] * 3, initial=lambda x: x[0])
    gc.disable()
    try:
        fp.solve(problem, 1, linear_solver="iterative")
    finally:
        gc.enable()
    assert len(leaked) > 5 and not any(leaked)
