"""Studies of systems without a mesh, and studies with uneven steps, against closed forms."""

import numpy as np
import pytest
from scipy import sparse

import fempar as fp
import timestepping as ts

ENDS = {"left": fp.Dirichlet(0), "right": fp.Dirichlet(0)}
RATES, MASSES, U0 = np.array([1 + 2j, 3]), np.array([2.0, 5.0]), np.array([1, -2])
SYSTEM = ts.System(np.diag(MASSES), np.diag(MASSES * RATES))


def exact(t):
    return U0 * np.exp(-RATES * t)


@pytest.mark.parametrize("grading", [None, 2.5, lambda s: np.sin(np.pi * s / 2)])
@pytest.mark.parametrize(("norm", "when"), [("L2", "end"), ("max", "max"), ("energy", "end")])
def test_eulers_error_on_a_complex_system_matches_its_closed_form(norm, when, grading):
    counts, expected = [7, 12], []
    for count in counts:
        shares = np.arange(count + 1) / count
        t = 0.8 * (grading(shares) if callable(grading) else shares ** (grading or 1))
        k = np.diff(t)
        e = np.abs(U0 / np.cumprod(1 + k[:, None] * RATES, axis=0) - exact(t[1:, None])) ** 2
        squares = {"L2": e[-1] @ MASSES, "max": e.max()}
        squares["energy"] = squares["L2"] + k @ e @ (MASSES * RATES.real)
        expected.append(np.sqrt(squares[norm]))
    options = {"norm": norm, "when": when, "grading": grading}
    alone = fp.convergence_in_time((SYSTEM, U0), (1, 1.8), "bdf1", counts, **options)
    known = fp.convergence_in_time(SYSTEM, 0.8, "bdf1", counts, exact, initial=U0, **options)
    assert alone.errors == pytest.approx(expected, rel=1e-5)
    assert known.errors == pytest.approx(expected, rel=1e-10)
    assert known.h == pytest.approx(0.8 / np.array(counts)) and ("graded" in str(known)) == bool(grading)


@pytest.mark.parametrize("norm", ["L2", "energy"])
@pytest.mark.parametrize(("cells", "periodic"), [(6, False), (150, False), (6, True)])
def test_an_assembled_pair_has_the_errors_of_its_problem(cells, periodic, norm):
    sides = {"periodic": [("left", "right")]} if periodic else {"boundary": ENDS}
    problem = fp.Problem(fp.interval(0, 1, cells), degree=2, initial=lambda x: np.sin(2 * np.pi * x), **sides)
    whole, pair = (
        fp.convergence_in_time(one, 0.05, "bdf2", [10, 20], norm=norm, start="plain", grading=1.5)
        for one in (problem, problem.assemble())
    )
    assert pair.errors == pytest.approx(whole.errors, rel=1e-6)


@pytest.mark.parametrize("copies", [1, 150])
@pytest.mark.parametrize("mass", [[[1, 0], [0, 0]], [[1, 2], [2, 1]], [[1, 1], [0, 1]], [[1, 1], [1, 1]]])
def test_every_unknown_counts_where_the_mass_matrix_gives_no_norm(mass, copies):
    def solution(t):
        return np.tile([np.sin(t), np.cos(t)], copies)

    def load(t):
        return M @ solution(t + np.pi / 2) + A @ solution(t)

    M, A = (sparse.block_diag([np.array(block, float)] * copies) for block in (mass, [[2, 1], [1, 3]]))
    system = ts.System(M, A, load=load)
    study = fp.convergence_in_time((system, solution(0)), 1, "bdf2", [20, 40], solution, start="exact")
    run = ts.integrate(system, solution(0), 1, method="bdf2", steps=40, start=solution)
    weights = np.tile([1, mass[1][1] or 0.5], copies)  # The mean of the diagonal stands in for a zero.
    assert study.errors[-1] == pytest.approx(np.sqrt(weights @ (run.u[-1] - solution(1)) ** 2))
    assert study.orders == pytest.approx(2, abs=0.15)


def test_a_wrong_exact_solution_of_a_system_is_named():
    studies = fp.compare_methods((SYSTEM, U0), 1, ["radau"], [8, 16], lambda t: exact(1.01 * t))
    assert np.isnan(studies["radau"].orders).all() and "from exact" in studies["radau"].notes[0]


def test_grading_restores_the_order_that_a_root_of_t_costs():
    problem = fp.Problem(fp.interval(0, 1, 20), boundary=ENDS, source=lambda t: np.sqrt(t))
    even, graded = (
        fp.compare_methods(problem, 0.5, ["bdf2", "bdf3"], [64, 128], when="max", start="plain", grading=g)
        for g in (1, 3)
    )
    assert [study.orders[0] for study in even.values()] == pytest.approx([1.5, 1.5], abs=0.15)
    assert [study.orders[0] for study in graded.values()] == pytest.approx([2, 3], abs=0.15)
    assert graded["bdf2"].plot().get_xlabel() == "mean time step h"


@pytest.mark.parametrize(
    ("options", "error", "message"),
    [
        ({"problem": SYSTEM}, TypeError, "initial=u0"),
        ({"initial": U0}, TypeError, "has its own"),
        ({"problem": (SYSTEM, [1, 2, 3])}, ValueError, r"shape \(2,\)"),
        ({"norm": "H1"}, ValueError, "needs a mesh"),
        (
            {"problem": (ts.System([[1, 1], [0, 1]], np.eye(2)), U0), "norm": "energy"},
            ValueError,
            "Hermitian",
        ),
        ({"exact": lambda x, t: x}, TypeError, "t alone"),
        ({"exact": lambda t: [t] * 3}, ValueError, "each unknown"),
        ({"exact": lambda t: np.nan}, ValueError, "finite"),
        ({"start": np.ones((1, 2))}, TypeError, "one step size"),
        ({"start": "exact"}, ValueError, "give that too"),
        ({"start": "smooth"}, ValueError, '"plain"'),
        ({"steps": [[0.5, 1], [0.2, 0.6, 1]]}, TypeError, "grading"),
        ({"grading": 0}, ValueError, "positive"),
        ({"grading": "2"}, TypeError, "positive"),
        ({"grading": lambda s: 2 * s}, ValueError, "1 to 1"),
        ({"grading": lambda s: s + np.sin(2 * np.pi * s)}, ValueError, "must increase"),
        ({"grading": 30, "t_span": (1, 2)}, ValueError, "weaker"),
    ],
)
def test_mistakes(options, error, message):
    with pytest.raises(error, match=message):
        fp.convergence_in_time(**{"problem": (SYSTEM, U0), "t_span": 1, "method": "bdf2", **options})
