"""The fill and the iterations of the linear solvers, on matrices that are hard for them."""

import numpy as np
import pytest
import skfem
from scipy import sparse
from scipy.sparse.linalg import cg, splu, spsolve
from skfem.models import laplace, mass

import fempar as fp
from timestepping.linear import backend, direct, iterative
from timestepping.linear.backend import Backend
from timestepping.linear.iterative import IterativeSolver, ScaledMatrix
from timestepping.linear.multigrid import multigrid

wiggles = pytest.mark.filterwarnings("ignore:The cell Péclet number")


def straight(x):
    return np.array([1, 0.5, 0.25][: len(x)])[:, None] + 0 * x


def whirl(x):
    s, c = np.sin(np.pi * x), np.cos(np.pi * x)
    return np.array([s[0] * c[1], -c[0] * s[1], 0 * x[0]][: len(x)])


def carried(dim, peclet, flow=straight, cells=None):
    """In 3D, the straight flow also enters through a side on which no value is held."""
    cells = cells or {2: 50, 3: 12}[dim]
    return fp.Problem(
        fp.rectangle(1, 1, cells) if dim == 2 else fp.box(1, 1, 1, cells),
        conductivity=1 / (2 * cells * peclet),
        velocity=flow,
        source=1.0,
        boundary={"left": fp.Dirichlet(0.0), "bottom": fp.Dirichlet(0.0)},
    )


def run(problem, steady, solver):
    """Radau's long steps have a real shift and a complex one."""
    if steady:
        return fp.solve_steady(problem, linear_solver=solver).u
    return fp.solve(problem, 4.0, method="radau", steps=2, linear_solver=solver).u


def distance(found, expected):
    return np.abs(found - expected).max() / np.abs(expected).max()


def heat_matrix(mesh, shift):
    basis = skfem.Basis(mesh, mesh.elem())
    M, K = mass.assemble(basis), shift * laplace.assemble(basis)
    root = np.sqrt((M + K).diagonal())
    scale = sparse.diags_array(1 / root)
    matrix = sparse.csr_array(scale @ (M + K) @ scale)
    return ScaledMatrix(matrix, True, root, 4 + (K.diagonal() / M.diagonal()).max())


@pytest.fixture
def products(monkeypatch):
    """Lists the products with the matrix of each iterative solve, or None where it failed."""
    counts, attempt = [], IterativeSolver.attempt

    def spy(self, *arguments):
        solution = attempt(self, *arguments)
        counts.append(None if solution is None else self.products)
        return solution

    monkeypatch.setattr(IterativeSolver, "attempt", spy)
    return counts


@wiggles
@pytest.mark.parametrize("steady", [True, False])
@pytest.mark.parametrize(("dim", "peclet"), [(2, 1), (2, 1e3), (2, 1e6), (3, 1e3)])
def test_superlu_fills_in_less_than_its_defaults_under_advection(dim, peclet, steady, monkeypatch):
    shares = []

    def spy(matrix, **options):
        factor = splu(matrix, **options)
        shares.append(factor.nnz / splu(matrix).nnz)
        return factor

    monkeypatch.setattr(direct, "splu", spy)
    problem = carried(dim, peclet)
    assert distance(run(problem, steady, "superlu"), run(problem, steady, splu)) < 1e-8
    assert len(shares) == (1 if steady else 2) and max(shares) < 0.9


@pytest.mark.parametrize("library", ["superlu", "rslab"])
@pytest.mark.parametrize("phase", [1, 1 + 2j])
@pytest.mark.parametrize("diagonal", [0, 1e-14, 1e-9, 1e-5, 1])
def test_small_pivots_cost_no_digits(diagonal, phase, library):
    if library == "rslab":
        pytest.importorskip("rslab")
    rng = np.random.default_rng(0)
    links = sparse.diags_array([rng.uniform(1, 2, 400 - k) for k in (1, 21)], offsets=(1, 21))
    matrix = sparse.csr_array(phase * (links - links.T) + diagonal * sparse.eye_array(400))
    right_side = phase * rng.normal(size=400)
    solve = direct.superlu(matrix) if library == "superlu" else direct.rslab(matrix, False)
    assert distance(solve(right_side), np.linalg.solve(matrix.toarray(), right_side)) < 1e-10


@wiggles
@pytest.mark.parametrize("steady", [True, False])
@pytest.mark.parametrize("flow", [straight, whirl])
@pytest.mark.parametrize(("peclet", "most"), [(3, 300), (30, 300), (1000, 600)])
@pytest.mark.parametrize("dim", [2, 3])
def test_iterating_copes_with_advection(dim, peclet, most, flow, steady, products):
    problem = carried(dim, peclet, flow)
    assert distance(run(problem, steady, "iterative"), run(problem, steady, splu)) < 1e-7
    assert max(filter(None, products)) <= most and products.count(None) <= 2


@wiggles
@pytest.mark.parametrize("method", ["radau", "bdf5"])
def test_adaptive_steps_keep_rtol_when_iterating_under_advection(method):
    problem, options = carried(2, 1000, cells=24), {"method": method, "t_eval": [2.0]}
    iterated = fp.solve(problem, 2.0, linear_solver="iterative", rtol=1e-3, **options).u
    expected = fp.solve(problem, 2.0, linear_solver=splu, rtol=1e-6, t_eval=[2.0]).u
    assert np.sqrt(np.mean((iterated - expected) ** 2)) < 1e-3 * np.ptp(expected)


@wiggles
def test_the_default_factorizes_before_incomplete_factors_grow_large(monkeypatch, products):
    monkeypatch.setattr(backend, "_DIRECT_LIMIT", 0)
    problem = carried(2, 1e5, whirl, cells=75)
    assert distance(run(problem, True, "auto"), run(problem, True, splu)) < 1e-7
    assert products == [None, None]


def test_sweeps_take_a_third_of_the_plain_iterations(monkeypatch):
    monkeypatch.delattr(iterative, "multigrid")
    scaled, plain = heat_matrix(fp.box(1, 1, 1, 16), 0.05), []
    right_side = np.random.default_rng(0).uniform(size=len(scaled.smooth))
    solver = IterativeSolver(scaled)
    assert distance(solver(right_side, 1e-8), spsolve(scaled.matrix.tocsc(), right_side)) < 1e-7
    cg(scaled.matrix, right_side, rtol=1e-8, callback=plain.append)
    assert solver.products <= len(plain) / 3


@pytest.mark.parametrize("cells", [40, 160])
def test_multigrid_is_as_good_as_pyamgs_own(cells):
    from pyamg import smoothed_aggregation_solver

    scaled, counts = heat_matrix(fp.rectangle(1, 1, cells), 1.0), []
    theirs = smoothed_aggregation_solver(
        scaled.matrix,
        B=scaled.smooth[:, None],
        smooth=("jacobi", {"weighting": "local"}),
        presmoother=("gauss_seidel", {"sweep": "forward"}),
        postsmoother=("gauss_seidel", {"sweep": "backward"}),
    )
    for cycle in (multigrid(scaled.matrix, scaled.smooth, 0.0, False), theirs.aspreconditioner()):
        counts.append([])
        assert not cg(scaled.matrix, scaled.smooth, rtol=1e-8, M=cycle, callback=counts[-1].append)[1]
    assert len(counts[0]) <= len(counts[1]) + 1


@pytest.mark.parametrize(("height", "factorizes"), [(1.0, False), (0.02, True)])
def test_newton_uses_multigrid_only_where_it_converges_fast(height, factorizes, monkeypatch):
    monkeypatch.setattr(backend, "_BANDWIDTH_FOR_MULTIGRID", 0)
    factors, cycles, superlu = [], [], direct.superlu
    monkeypatch.setattr(direct, "superlu", lambda matrix: factors.append(0) or superlu(matrix))
    monkeypatch.setattr(iterative, "multigrid", lambda *given: cycles.append(0) or multigrid(*given))
    boundary = {"left": fp.Flux(lambda u: 5 * (1 - u**4))}
    problem = fp.Problem(fp.rectangle(1, height, 90), conductivity=lambda u: 1 + 2 * u, boundary=boundary)
    found = fp.solve(problem, 0.05, t_eval=[0.05]).u
    assert bool(factors) == factorizes and 0 < len(cycles) <= (3 if factorizes else 10)
    expected = fp.solve(problem, 0.05, t_eval=[0.05], rtol=1e-6, linear_solver="superlu").u
    assert np.sqrt(np.mean((found - expected) ** 2)) < 1e-4 * expected.max()


def test_restricting_follows_a_pattern_that_changes_in_place():
    matrix = sparse.random_array((30, 30), density=0.2, format="csr", random_state=0)
    solver = Backend("auto", sparse.csr_array(matrix + matrix.T), np.array([3, 7]))
    picked = np.ix_(solver.order, solver.order)
    for _ in range(2):
        assert np.array_equal(solver.restrict(matrix).toarray(), matrix.toarray()[picked])
        matrix.indices[:] = 29 - matrix.indices
    doubled = sparse.csr_array((matrix.data.repeat(2), matrix.indices.repeat(2), 2 * matrix.indptr), (30, 30))
    for _ in range(2):
        assert np.array_equal(solver.restrict(doubled).toarray(), 2 * matrix.toarray()[picked])


def test_a_shock_takes_few_solves():
    times = np.linspace(0, 0.1, 21)[1:]
    problem = fp.Problem(fp.rectangle(1, 1, 40), boundary={"left": fp.Dirichlet(1)})
    solution = fp.solve(problem, 0.1, t_eval=times, rtol=1e-5)
    assert solution.stats.solves <= 17
    assert distance(solution.u, fp.solve(problem, 0.1, t_eval=times, method="radau", rtol=1e-7).u) < 1e-5
