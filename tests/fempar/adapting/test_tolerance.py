"""`adapt` meets its tolerance against exact solutions, without waste."""

from dataclasses import replace

import numpy as np
import pytest
import skfem
from scipy.special import erf, erfc

import fempar as fp
import problems
from fempar.adapting import running
from problems import Case
from problems.case import space_error

SOME = np.r_[1:4, 20:101:20]
ENDS = {"left": fp.Dirichlet(0), "right": fp.Dirichlet(1)}


def graded(case, rtol, outputs=SOME):
    """Return the adapted problem, and its true error in units of rtol."""
    adapted = fp.adapt(case.problem, case.t_span, rtol=rtol, t_eval=case.t_eval)
    solution = replace(case, problem=adapted).solve(**({"rtol": rtol / 10} if case.t_span else {}))
    assert adapted.adaptation.converged and adapted.adaptation.unknowns[-1] == solution.u.shape[1]
    outputs = outputs if case.t_span and not case.t_eval else slice(None)
    return adapted, space_error(solution, case.exact, outputs) / rtol


def exactly(problem, exact, end=None, t_eval=None):
    return Case("", problem, end, exact=exact, t_eval=t_eval)


@pytest.mark.parametrize("degree", [1, 2])
@pytest.mark.parametrize("rtol", [1e-2, 1e-3, 1e-4])
@pytest.mark.parametrize("make", [problems.l_shape, problems.checkerboard])
def test_corners(make, rtol, degree):
    adapted, error = graded(make(degree), rtol)
    assert 0.1 < error < 1 and 0.5 < adapted.adaptation.error / (error * rtol) < 2.5


@pytest.mark.parametrize(
    ("make", "degree", "rtol"),
    [(problems.shock, 1, 1e-2), (problems.shock, 2, 1e-3), (problems.moving_spot, 1, 3e-3)],
)
def test_a_layer_and_a_moving_spot(make, degree, rtol):
    assert 0.1 < graded(make(degree), rtol)[1] < 1


def test_kelloggs_own_ratio_whose_error_hardly_falls_with_a_halving():
    assert 0.1 < graded(problems.checkerboard(ratio=161.4), 5e-3)[1] < 1


@pytest.mark.parametrize(("degree", "rtols"), [(1, (1e-3, 1e-5)), (2, (1e-3, 1e-6))])
def test_the_rate_is_optimal(degree, rtols):
    (few, large), (many, small) = (graded(problems.l_shape(degree), rtol) for rtol in rtols)
    growth = many.adaptation.unknowns[-1] / few.adaptation.unknowns[-1]
    assert np.log(large * rtols[0] / (small * rtols[1])) / np.log(growth) > 0.9 * (degree + 1) / 2


def test_five_times_as_many_uniform_unknowns_miss_the_tolerance():
    case = problems.l_shape()
    grid = skfem.MeshTri.init_tensor(*[np.linspace(-1, 1, 201)] * 2)
    even = fp.solve_steady(replace(case.problem, mesh=grid.restrict(lambda x: (x < 0).any(axis=0))))
    assert even.u.shape[1] > 5 * graded(case, 1e-4)[0].adaptation.unknowns[-1]
    assert space_error(even, case.exact) > 1e-4


@pytest.mark.parametrize(("make", "rtol"), [(problems.checkerboard, 1e-4), (problems.shock, 3e-3)])
def test_all_solves_together_have_few_more_unknowns_than_the_last(make, rtol, monkeypatch):
    sizes, assembled, case = [], running.assembled, make()
    monkeypatch.setattr(running, "assembled", lambda on, *rest: sizes.append(on.size) or assembled(on, *rest))
    report = fp.adapt(case.problem, case.t_span, rtol=rtol).adaptation
    assert len(sizes) <= 10 and sum(sizes) < 3 * report.unknowns[-1]


def test_iso_10211_case_4_from_sixty_cells():
    case = problems.iso_10211_case_4()
    assert case.problem.mesh.nelements == 60
    solution = fp.solve_steady(fp.adapt(case.problem, rtol=1e-2))
    flow, warmest = (check.measure(solution) for check in case.checks)
    assert flow == pytest.approx(0.54, rel=0.01) and warmest == pytest.approx(0.805, abs=0.005)


@pytest.mark.parametrize("options", [{}, {"degree": 2}, {"lumped": True}])
@pytest.mark.parametrize("end", [1e-2, 1e-6])
def test_a_layer_far_thinner_than_the_only_cell(end, options):
    problem = fp.Problem(fp.interval(0, 1, 1), boundary={"left": fp.Dirichlet(1)}, **options)
    assert 0.1 < graded(exactly(problem, lambda x, t: erfc(x[0] / (2 * t**0.5)), end), 1e-3)[1] < 1


def test_a_late_output_needs_fewer_cells():
    case = problems.shock()
    adapted, error = graded(replace(case, t_eval=(0.01,)), 1e-2)
    assert 0.1 < error < 1 and 2 * adapted.mesh.nelements < graded(case, 1e-2)[0].mesh.nelements


@pytest.mark.parametrize("t_eval", [None, (1e-3,)])
def test_initial_waves_that_vanish_at_the_nodes_of_both_meshes(t_eval):
    def exact(x, t):
        return np.cos(16 * np.pi * x[0]) * np.exp(-((16 * np.pi) ** 2) * t / 100)

    problem = fp.Problem(fp.interval(0, 1, 4), conductivity=0.01, initial=lambda x: exact(x, 0))
    assert 0.1 < graded(exactly(problem, exact, 1e-3, t_eval), 1e-3, np.r_[0, SOME])[1] < 1


def test_fixed_waves_that_vanish_at_the_nodes_of_both_meshes():
    def exact(x, t=0):
        return np.cos(16 * np.pi * x[0]) * np.exp(-16 * np.pi * x[1])

    problem = fp.Problem(fp.rectangle(1, 1, 4), boundary={"bottom": fp.Dirichlet(lambda x: exact(x))})
    assert 0.1 < graded(exactly(problem, exact), 3e-3)[1] < 1


@pytest.mark.parametrize("place", [0.3, 0.5, 0.637])
def test_the_heat_of_an_initial_jump_is_right_long_after(place):
    def exact(x, t):
        images = [erf((x[0] - 2 * n + place) / 0.4) - erf((x[0] - 2 * n - place) / 0.4) for n in (-1, 0, 1)]
        return sum(images) / 2

    problem = fp.Problem(fp.interval(0, 1, 4), initial=lambda x: 1.0 * (x[0] < place))
    assert graded(exactly(problem, exact, 0.04, (0.04,)), 1e-3)[1] < 1


@pytest.mark.parametrize(("start", "end", "k"), [(0.61, 1, 100), (0.37, 1, 10), (0.369, 0.371, 1e-3)])
def test_a_material_whose_rim_lies_within_cells(start, end, k):
    knots = np.array([0, start, end, 1])
    drops = np.cumsum(np.r_[0, np.diff(knots) / [1, k, 1]])
    layered = fp.Problem(
        fp.interval(0, 1, 4),
        conductivity=lambda x: np.where((start < x[0]) & (x[0] < end), k, 1),
        boundary=ENDS,
    )
    assert graded(exactly(layered, lambda x, t: np.interp(x[0], knots, drops / drops[-1])), 1e-4)[1] < 1


def test_a_held_place_whose_rim_lies_within_cells():
    problem = fp.Problem(fp.interval(0, 1, 4), fixed={lambda x: x[0] < 0.3: 0}, boundary=ENDS)
    assert graded(exactly(problem, lambda x, t: (x[0] - 0.3).clip(0) / 0.7), 1e-3)[1] < 1


def test_a_boundary_whose_rim_lies_within_facets():
    patch = {lambda x: (x[1] < 1e-9) & (abs(x[0] - 0.5) < 0.237): fp.Flux(1), "top": fp.Dirichlet(0)}
    solution = fp.solve_steady(fp.adapt(fp.Problem(fp.rectangle(1, 1, 4), boundary=patch)))
    assert solution.heat_flow("top")[0] == pytest.approx(-0.474, rel=2e-3)


@pytest.mark.parametrize("width", [1e-2, 1e-4])
def test_a_source_between_the_points(width):
    def exact(x, t):
        r = np.hypot(x[0] - 0.33, x[1] - 0.41)
        return np.where(r < width, (1 - (r / width) ** 2) / 2 - np.log(width), -np.log(r))

    problem = fp.Problem(
        fp.rectangle(1, 1, 4),
        source=lambda x: 2 / width**2 * (np.hypot(x[0] - 0.33, x[1] - 0.41) < width),
        boundary={lambda x: x[0] > -1: fp.Dirichlet(lambda x: exact(x, 0))},
    )
    assert 0.1 < graded(exactly(problem, exact), 1e-3)[1] < 1


def test_the_peak_at_a_point_source_does_not_loosen_the_tolerance():
    def exact(x, t=0):
        return 1 / (4 * np.pi * np.sqrt((x[0] - 0.3) ** 2 + (x[1] - 0.4) ** 2 + (x[2] - 0.45) ** 2))

    problem = fp.Problem(
        fp.box(1, 1, 1, 2),
        source=fp.PointSource((0.3, 0.4, 0.45), 1),
        boundary={lambda x: x[0] > -1: fp.Dirichlet(lambda x: exact(x))},
    )
    solution = fp.solve_steady(fp.adapt(problem, rtol=2e-2))
    beyond_a_thousandth = 1 / (4 * np.pi * (3e-3 / (4 * np.pi)) ** (1 / 3))
    assert space_error(solution, exact) * np.ptp(solution.u) < 2e-2 * beyond_a_thousandth


def test_a_flow_whose_first_rounds_wiggle():
    def exact(x, t):
        return np.exp(200 * (x[0] - 1))

    problem = fp.Problem(fp.interval(0, 1, 4), velocity=[200], upwind=True, lumped=True, boundary=ENDS)
    assert 0.1 < graded(exactly(problem, exact), 1e-3)[1] < 1


def test_a_nonlinear_front():
    case = problems.fisher_kpp()
    mesh = case.problem.mesh
    coarse = replace(case.problem, mesh=fp.interval(mesh.p.min(), mesh.p.max(), 2), degree=1)
    assert 0.1 < graded(replace(case, problem=coarse), 1e-3)[1] < 1


def test_each_field_is_held_to_its_own_range():
    mesh = fp.interval(0, 1, 2)
    both = fp.Coupled(
        T=fp.Problem(mesh, initial=300, source=lambda c: 1e6 + c),
        c=fp.Problem(mesh, conductivity=0.01, boundary={"left": fp.Dirichlet(1e-9)}),
    )
    adapted = fp.adapt(both, 1)
    assert isinstance(adapted, fp.Coupled) and adapted.adaptation.unknowns[-1] == 2 * adapted.mesh.nvertices
    error = space_error(fp.solve(adapted, 1)["c"], lambda x, t: 1e-9 * erfc(5 * x[0] / t**0.5), SOME)
    assert 1e-4 < error < 1e-3


def test_a_periodic_pair_with_a_layer_across_it():
    def exact(x, t=0):
        return np.sin(2 * np.pi * x[0] + 1) * np.cosh(2 * np.pi * (1 - x[1]))

    bottom = {"bottom": fp.Dirichlet(lambda x: exact(x))}
    problem = fp.Problem(fp.rectangle(1, 1, 3), periodic=[("left", "right")], boundary=bottom)
    assert 0.1 < graded(exactly(problem, exact), 1e-3)[1] < 1
