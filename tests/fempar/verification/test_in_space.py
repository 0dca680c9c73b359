"""Studies in space, against solutions from textbooks."""

from dataclasses import replace

import numpy as np
import pytest
import skfem
from skfem.helpers import dot, grad

import fempar as fp
from fempar.posing.refinement import refined

ENDS = {"left": fp.Dirichlet(0), "right": fp.Dirichlet(0)}


def sine(x, t):
    return np.exp(-(np.pi**2) * t) * np.sin(np.pi * x[0])


def everywhere(x):
    return x[0] == x[0]


@pytest.mark.parametrize(
    ("norm", "closed_form"),
    [
        ("L2", lambda h: h**2 / np.sqrt(30)),
        ("H1", lambda h: np.sqrt(h**4 / 30 + h**2 / 3)),
        ("max", lambda h: h**2 / 4),
    ],
)
def test_the_norms_of_a_parabola_less_its_chords(norm, closed_form):
    problem = fp.Problem(fp.interval(0, 1, 4), source=2, boundary=ENDS)
    study = fp.convergence_in_space(problem, None, 3, lambda x: x * (1 - x), norm=norm)
    assert study.h == pytest.approx([1 / 4, 1 / 8, 1 / 16])
    assert study.errors == pytest.approx(closed_form(study.h), rel=1e-9)


@pytest.mark.parametrize("exact", [sine, None])
@pytest.mark.parametrize(
    ("degree", "norm", "order"), [(1, "L2", 2), (1, "H1", 1), (2, "L2", 3), (2, "max", 3)]
)
def test_orders_of_a_decaying_sine(degree, norm, order, exact):
    problem = fp.Problem(fp.interval(0, 1, 8), boundary=ENDS, initial=sine, degree=degree)
    study = fp.convergence_in_space(problem, 0.1, exact=exact, norm=norm, when="max")
    assert len(study.errors) == (4 if exact else 3)
    assert study.orders == pytest.approx(order, abs=0.1) and study.expected == order


def test_the_error_in_time_stays_below_a_tiny_one_in_space():
    """Advection rules out the Krylov method, which would be exact in time whatever the tolerance."""

    def wave(x, t):
        return np.exp(-t) * np.sin(x[0] - 3 * t)

    boundary = dict.fromkeys(ENDS, fp.Dirichlet(wave))
    problem = fp.Problem(fp.interval(0, 1, 32), velocity=[3], boundary=boundary, initial=wave, degree=2)
    study = fp.convergence_in_space(problem, 1, exact=wave)
    assert study.errors[-1] < 1e-9
    assert study.orders == pytest.approx(3, abs=0.02)


@pytest.mark.parametrize("exact", [sine, None])
@pytest.mark.parametrize("method", ["crank-nicolson", "bdf3", fp.Overimplicit.pade(3), "krylov"])
def test_any_method_leaves_the_error_in_space(method, exact):
    problem = fp.Problem(fp.interval(0, 1, 4), boundary=ENDS, initial=sine, degree=2)
    default, chosen = (fp.convergence_in_space(problem, 0.1, 3, exact, method=m) for m in (None, method))
    assert chosen.errors == pytest.approx(default.errors, rel=0.02)
    assert chosen.orders == pytest.approx(3, abs=0.1)


def test_too_few_given_steps_do_not_pass_for_an_error_in_space():
    problem = fp.Problem(fp.interval(0, 1, 4), boundary=ENDS, initial=sine)
    few, enough = (
        fp.convergence_in_space(problem, 0.1, 3, sine, method="bdf1", steps=steps)
        for steps in (200, [100, 400, 1600])
    )
    assert np.isnan(few.orders[-1]) and few.notes[0].startswith("time floor")
    # Euler's error on exp(-λt) is about h λ² t exp(-λt) / 2.
    in_time = float(few.notes[0].split(", ")[1].split()[0])
    assert in_time == pytest.approx(0.1 / 200 * np.pi**4 * 0.1 * np.exp(-0.1 * np.pi**2) / 8**0.5, rel=0.05)
    assert enough.orders == pytest.approx(2, abs=0.1) and not enough.notes


@pytest.mark.parametrize("miss", [1e-9, 1e-12])
def test_a_tiny_error_that_stays_is_not_round_off(miss):
    problem = fp.Problem(fp.interval(0, 1, 2), source=2, boundary=ENDS, degree=2)
    study = fp.convergence_in_space(problem, None, 3, lambda x: x * (1 - x) + miss)
    assert study.errors == pytest.approx(miss, rel=1e-2, abs=0) and "below the expected" in study.notes[0]


def test_the_round_off_of_a_nearly_singular_matrix_is_named():
    boundary = {"left": fp.Convection(1e-5, ambient=-1e5), "right": fp.Flux(1)}
    study = fp.convergence_in_space(
        fp.Problem(fp.interval(0, 1, 30), boundary=boundary), None, 4, lambda x: x
    )
    assert study.errors.max() > 1e-12 and [note[:9] for note in study.notes] == ["round-off"]


@pytest.mark.parametrize(("scale", "length"), [(1e-9, 1e-6), (1e20, 1e6)])
def test_orders_do_not_depend_on_units(scale, length):
    def study(scale, length):
        def exact(x, t):
            return scale * sine(x / length, t)

        problem = fp.Problem(fp.interval(0, length, 4), conductivity=length**2, boundary=ENDS, initial=exact)
        return fp.convergence_in_space(problem, 0.1, 3, exact, norm="H1")

    assert study(scale, length).orders == pytest.approx(study(1, 1).orders, abs=1e-5)


def test_a_sphere_is_weighted_by_its_radius():
    problem = fp.Problem(
        fp.interval(0, 1, 4), source=6, boundary={"right": fp.Dirichlet(0)}, symmetry="spherical", degree=2
    )
    study = fp.convergence_in_space(problem, None, 2, lambda x: 2 - x**2)  # wrong by 1 everywhere
    assert study.errors == pytest.approx(np.sqrt(4 * np.pi / 3))
    assert "below the expected 3" in study.notes[0]


def test_a_solution_that_the_elements_hold_is_round_off():
    problem = fp.Problem(fp.interval(0, 1, 50), source=2, boundary=ENDS, degree=2)
    study = fp.convergence_in_space(problem, None, 6, lambda x: x * (1 - x))
    assert np.isnan(study.orders).all() and study.notes[0].startswith("round-off")


def test_a_re_entrant_corner_costs_order():
    problem = fp.Problem(
        skfem.MeshTri.init_lshaped().refined(2), source=1, boundary={everywhere: fp.Dirichlet(0)}, degree=2
    )
    study = fp.convergence_in_space(problem, None, norm="H1")
    assert study.orders[-1] == pytest.approx(2 / 3, abs=0.05)
    assert "corners" in study.notes[0]


def test_coupled_and_split_problems_with_nodal_initial_values():
    mesh = fp.interval(0, 1, 6)
    start = np.sin(np.pi * mesh.p[0])
    problem = fp.Problem(mesh, boundary=ENDS, initial=start)
    basis = skfem.Basis(mesh, skfem.ElementLineP1())
    split = fp.SplitProblem(basis, A=lambda u, v, w: dot(grad(u), grad(v)), boundary=ENDS, initial=start)
    coupled = fp.Coupled(u=problem, v=replace(problem, initial=1e9 * start))
    plain, *others = (fp.convergence_in_space(one, 0.1) for one in (problem, split, coupled))
    assert plain.orders == pytest.approx(2, abs=0.1)
    for other, fields in zip(others, (1, 2), strict=True):
        assert other.errors == pytest.approx(np.sqrt(fields) * plain.errors, rel=1e-3)


@pytest.mark.parametrize(
    ("mesh", "degree"),
    [
        (skfem.MeshTri.init_sqsymmetric(), 4),
        (skfem.MeshTri2.init_circle(1), 2),
        (skfem.MeshQuad().refined(), 2),
        (skfem.MeshTet(), 2),
        (skfem.MeshTet2.init_ball(1), 1),
        (skfem.MeshHex().refined(), 2),
    ],
)
def test_refinement_carries_a_function_unchanged(mesh, degree):
    def squared_norm(problem, u):
        basis = skfem.Basis(problem.mesh, problem._space.element, intorder=8)
        return skfem.Functional(lambda w: w.u**2).assemble(basis, u=basis.interpolate(u))

    problem = fp.Problem(mesh, degree=degree)
    finer, carry = refined(problem)
    u = np.random.default_rng(1).normal(size=carry.shape[1])
    assert squared_norm(finer, carry @ u) == pytest.approx(squared_norm(problem, u), rel=1e-10)


@pytest.mark.parametrize(
    ("options", "error", "message"),
    [
        ({"levels": 1}, ValueError, "2 or more"),
        ({"levels": [8, 16]}, TypeError, "number of meshes"),
        ({"levels": 64}, ValueError, "fewer levels"),
        ({"norm": "energy"}, ValueError, "studies in time"),
        ({"steps": [10, 20]}, ValueError, "one for each of 4"),
        ({"steps": 10, "method": "krylov"}, ValueError, "takes no steps"),
        ({"problem": fp.Problem(fp.interval(0, 1, 2)), "t_span": None, "steps": 5}, ValueError, "no method"),
        ({"t_span": None}, ValueError, "Give an end time"),
    ],
)
def test_mistakes(options, error, message):
    problem = fp.Problem(fp.interval(0, 1, 4), source=lambda t: t, boundary=ENDS)
    with pytest.raises(error, match=message):
        fp.convergence_in_space(**{"problem": problem, "t_span": 1, **options})
