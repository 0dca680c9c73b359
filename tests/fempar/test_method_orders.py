"""The observed order of every method on finite-element problems.

The exact solution is quadratic in space, so quadratic elements hold it exactly and all error comes from
the time steps. The step counts are primes, so they never divide into blocks.
"""

from functools import cache

import numpy as np
import pytest
import skfem
from scipy.integrate import solve_ivp
from skfem.helpers import dot, grad

import fempar as fp
import timestepping as ts

END = 2.0
OMEGA = 3.0
TOLERANCE = 0.3


def exact(x, t):
    return np.cos(OMEGA * t) * (1 + x[0] ** 2) + np.sin(OMEGA * t) * x[0]


def u_t(x, t):
    return OMEGA * (np.cos(OMEGA * t) * x[0] - np.sin(OMEGA * t) * (1 + x[0] ** 2))


def u_x(x, t):
    return 2 * np.cos(OMEGA * t) * x[0] + np.sin(OMEGA * t)


def u_xx(t):
    return 2 * np.cos(OMEGA * t)


MOVING_ENDS = {"left": fp.Dirichlet(exact), "right": fp.Dirichlet(exact)}


@cache
def heat_problem(conductivity=1.0, cells=8):
    """A consistent mass matrix, a moving source and moving Dirichlet data."""
    return fp.Problem(
        fp.interval(0, 1, cells),
        degree=2,
        conductivity=conductivity,
        source=lambda x, t: u_t(x, t) - conductivity * u_xx(t),
        boundary=MOVING_ENDS,
        initial=lambda x: exact(x, 0.0),
    )


@cache
def split_problem(diffusion=0.3):
    """B1 is advection and diffusion that vary in time; B2 is a cubic reaction and the source."""

    def coefficients(t):
        return diffusion * np.sin(2 * t), 0.5 + 0.3 * np.cos(t)

    def B1(u, v, w):
        extra, speed = coefficients(w.t)
        return -extra * dot(grad(u), grad(v)) - speed * grad(u)[0] * v

    def B2(v, w):
        extra, speed = coefficients(w.t)
        source = u_t(w.x, w.t) - (1 + extra) * u_xx(w.t) + speed * u_x(w.x, w.t)
        return (source + 0.1 * (exact(w.x, w.t) ** 3 - w.u**3)) * v

    return fp.SplitProblem(
        skfem.Basis(fp.interval(0, 1, 4), skfem.ElementLineP2()),
        A=skfem.BilinearForm(lambda u, v, w: dot(grad(u), grad(v))),
        B1=skfem.BilinearForm(B1),
        B2=skfem.LinearForm(B2),
        boundary=MOVING_ENDS,
        initial=lambda x: exact(x, 0.0),
    )


def error(solution, exact=exact):
    assert solution.t[-1] == END
    return max(
        abs(u - exact(solution.basis.doflocs, t)).max() for t, u in zip(solution.t, solution.u, strict=True)
    )


def observed_order(problem, method, steps=(29, 59)):
    coarse, fine = (error(fp.solve(problem, END, method=method, steps=n)) for n in steps)
    assert fine > 1e-13, "the error is round-off, so it shows no order"
    return np.log(coarse / fine) / np.log(steps[1] / steps[0])


def one_leg_twin(method):
    return ts.OneLeg(method.alpha, method.beta)


BDF = [(f"bdf{q}", q) for q in range(1, 7)]
IMEX = [*((f"imex-bdf{q}", q) for q in range(1, 7)), ("modified-bdf2", 2)]
OTHER_MULTISTEP = [
    ("crank-nicolson", 2),
    (ts.Multistep([0, -1, 1], [1 / 16, 3 / 8, 9 / 16], [-0.5, 1.5]), 2),
    (ts.OneLeg([-1, 1], [0.5, 0.5]), 2),
    (one_leg_twin(ts.ModifiedBDF2()), 2),
    (one_leg_twin(ts.BDF(3)), 3),
]
TWO_PAST_VALUES = ts.Overimplicit(
    B=np.array([[5, -28], [4, -27]]) / 23, C=np.array([[22, -4], [36, 6]]) / 23, D=np.zeros((2, 2))
)
MORE_PAST_THAN_KEPT = ts.Overimplicit(TWO_PAST_VALUES.B, TWO_PAST_VALUES.C, TWO_PAST_VALUES.D, s=1)
DEFECTIVE = ts.Overimplicit.from_denominator([1, -3, 3, -1])  # C has the triple eigenvalue 1
SPECIAL_BLOCKS = [
    (TWO_PAST_VALUES, 3),
    (MORE_PAST_THAN_KEPT, 3),
    (DEFECTIVE, 3),
    (ts.Overimplicit.pade(3, 1), 3),
    (ts.Overimplicit.pade(4, 3), 4),
    (ts.Overimplicit.vanselow([0, -4 / 3]), 2),
]
BLOCK_FAMILIES = [
    *((f"overimplicit{k}", k) for k in range(1, 9)),
    *((ts.Overimplicit.l_stable(k), k) for k in range(1, 9)),
    *((ts.Overimplicit.adams(k), k + 1) for k in range(1, 9)),
]


def name(value):
    return getattr(value, "name", None)


@pytest.mark.parametrize("problem", [heat_problem, split_problem])
def test_tr_bdf2(problem):
    assert observed_order(problem(), "tr-bdf2") == pytest.approx(2, abs=TOLERANCE)


@pytest.mark.parametrize("method", ["rkc", ts.RKC(7), "tr-bdf2"], ids=str)
@pytest.mark.parametrize("outputs", [None, np.linspace(0, END, 13)], ids=["steps", "between steps"])
def test_methods_that_advance_the_enthalpy(method, outputs):
    """A lumped rod with H = u + u²/2, against finite differences that SciPy integrates."""
    terms = {"conductivity": 0.05, "capacity": lambda u: 1 + u, "source": lambda t: np.cos(3 * t)}
    problem = fp.Problem(
        fp.interval(0, 1, 8), **terms, initial=lambda x: 2 + np.cos(np.pi * x[0]), lumped=True
    )

    def slope(t, u):
        return (0.05 * 64 * np.diff(np.r_[u[1], u, u[-2]], 2) + np.cos(3 * t)) / (1 + u)

    runs = [fp.solve(problem, END, method=method, steps=n, t_eval=outputs) for n in (59, 127)]
    reference = solve_ivp(
        slope, (0, END), runs[0].u[0], "DOP853", dense_output=True, rtol=1e-12, atol=1e-12
    ).sol
    coarse, fine = (abs(run.u - reference(run.t).T).max() for run in runs)
    assert np.log(coarse / fine) / np.log(127 / 59) == pytest.approx(2, abs=TOLERANCE)


@pytest.mark.parametrize(("method", "order"), BDF + IMEX + OTHER_MULTISTEP, ids=name)
@pytest.mark.parametrize("problem", [heat_problem, split_problem])
def test_multistep_schemes(problem, method, order):
    assert observed_order(problem(), method) == pytest.approx(order, abs=TOLERANCE)


@pytest.mark.parametrize(
    "method", [*(ts.IMEXBDF(q, explicit="B") for q in range(1, 7)), ts.ModifiedBDF2(explicit="B")], ids=name
)
def test_schemes_that_extrapolate_B1_too(method):
    problem = split_problem(diffusion=0.01)
    assert observed_order(problem, method) == pytest.approx(method.q, abs=TOLERANCE)


@pytest.mark.parametrize(("method", "order"), BLOCK_FAMILIES + SPECIAL_BLOCKS, ids=name)
def test_overimplicit_methods(method, order):
    steps = (47, 97) if order < 7 else (23, 47)  # the highest orders reach round-off by 97 steps
    assert observed_order(heat_problem(), method, steps) > order - TOLERANCE


@pytest.mark.parametrize("k", [2, 3, 4])
def test_overimplicit_methods_on_the_sturm_liouville_equation(k):
    """With p = 2, q = 1 and Robin ends, sin(x) exp(−3t) decays onto the steady state 1."""
    problem = fp.sturm_liouville(
        p=2,
        q=1,
        f=1,
        g=lambda x: 1 + np.sin(x[0]),
        interval=(np.pi / 4, np.pi),
        left=(2, 1, 2),
        right=(1, 0, 1),
    )
    method = ts.Overimplicit.l_stable(k)
    coarse, fine = (
        error(fp.solve(problem, END, method=method, steps=n), lambda x, t: 1 + np.sin(x[0]) * np.exp(-3 * t))
        for n in (23, 47)
    )
    assert np.log(coarse / fine) / np.log(47 / 23) > k - TOLERANCE


@pytest.mark.parametrize(
    ("method", "order"),
    [
        ("overimplicit3", 3),
        (ts.Overimplicit.l_stable(4), 4),
        (ts.Overimplicit.adams(3), 4),
        *SPECIAL_BLOCKS[:4],
    ],
    ids=name,
)
def test_overimplicit_methods_with_varying_and_nonlinear_terms(method, order):
    assert observed_order(split_problem(), method, steps=(17, 37)) > order - TOLERANCE


@pytest.mark.parametrize("stages", [1, 2, 3, 4])
def test_radau_has_its_full_order_unless_stiff_and_its_stage_order_at_least(stages):
    method, steps = ts.Radau(stages), (23, 47)
    mild = heat_problem(conductivity=0.01, cells=4)
    assert observed_order(mild, method, steps) == pytest.approx(2 * stages - 1, abs=TOLERANCE)
    assert observed_order(heat_problem(), method, steps) > min(stages + 1, 2 * stages - 1) - TOLERANCE


MULTIDERIVATIVE = [
    (ts.Multiderivative.gautschi(1.0), 2),
    (ts.Multiderivative([1 / 7, -8 / 7, 1], [[0, 0], [0, 0], [6 / 7, 2 / 7]]), 3),
    (ts.Multiderivative.order4(), 4),
    (ts.Multiderivative.order4(beta=1, gamma=1), 4),
    (ts.Multiderivative.order5(0), 5),
    (ts.Multiderivative.order5(-0.5), 6),
]


@pytest.mark.parametrize(("method", "order"), MULTIDERIVATIVE, ids=name)
def test_multiderivative_methods_need_no_derivatives_on_a_linear_problem(method, order):
    assert observed_order(heat_problem(), method, steps=(23, 47)) == pytest.approx(order, abs=TOLERANCE)


@pytest.mark.parametrize(("method", "order"), MULTIDERIVATIVE, ids=name)
def test_multiderivative_methods_on_a_nonlinear_problem(method, order):
    """An insulated rod with u_t = u_xx + u − u², against a far more accurate run of SciPy's."""
    basis = skfem.Basis(fp.interval(0, 4, 4), skfem.ElementLineP1())
    stiffness = skfem.BilinearForm(lambda u, v, w: dot(grad(u), grad(v)))
    inverse_mass = np.linalg.inv(skfem.BilinearForm(lambda u, v, w: u * v).assemble(basis).toarray())
    linear = np.eye(basis.N) - inverse_mass @ stiffness.assemble(basis).toarray()
    triple = skfem.TrilinearForm(lambda u, v, z, w: u * v * z).assemble(basis).toarray()
    quadratic = np.tensordot(inverse_mass, triple, 1)

    def first(t, u):
        return linear @ u - quadratic @ u @ u

    def second(t, u):
        return (linear - 2 * quadratic @ u) @ first(t, u)

    def third(t, u):
        return (linear - 2 * quadratic @ u) @ second(t, u) - 2 * quadratic @ first(t, u) @ first(t, u)

    problem = fp.SplitProblem(
        basis,
        A=stiffness,
        B2=skfem.LinearForm(lambda v, w: (w.u - w.u**2) * v),
        initial=lambda x: 2 + np.cos(np.pi * x[0] / 4),
        derivatives=[second, third],
    )
    runs = [
        fp.solve(problem, END, method=method, steps=n) for n in (31, 67)
    ]  # At 97, order 6 is at round-off.
    reference = solve_ivp(first, (0, END), runs[0].u[0], "DOP853", rtol=1e-13, atol=1e-15).y[:, -1]
    coarse, fine = (abs(run.u[-1] - reference).max() for run in runs)
    assert np.log(coarse / fine) / np.log(67 / 31) == pytest.approx(order, abs=TOLERANCE)


def test_the_split_of_a_problem_is_estimated_from_its_forms():
    lambda1, lambda2 = ts.estimate_split(split_problem(), t=np.pi / 4)
    assert lambda1 == pytest.approx(0.3, abs=0.03)
    assert lambda2 < 0.1
    assert ts.analyze(ts.IMEXBDF(2)).check_split(lambda1, lambda2).sufficient
    assert not ts.analyze(ts.IMEXBDF(3, explicit="B")).check_split(lambda1, lambda2).necessary


def test_the_split_of_a_problem_is_estimated_at_a_state_in_the_users_units():
    """A holds the conductivity 1 of the initial state, and at 350 degrees B2 holds the other 0.5."""
    problem = fp.Problem(fp.interval(0, 1, 20), conductivity=lambda u: (u - 200) / 100, initial=300.0)
    assert ts.estimate_split(problem) == pytest.approx((0, 0), abs=1e-6)
    assert ts.estimate_split(problem, np.full(21, 350.0)) == pytest.approx((0, 0.5), abs=0.01)


RK, PAIR = ts.RungeKutta, ts.IMEXRungeKutta


@pytest.mark.parametrize(
    ("method", "order", "when_stiff"),
    [
        *((RK.gauss(s), 2 * s, s + 1) for s in (1, 2, 3)),
        *((RK.lobatto_iiic(s), 2 * s - 2, s) for s in (2, 3, 4)),
        *((RK.sdirk(order), order, min(order, 2)) for order in (1, 2, 3, 4)),
        *((PAIR.ars(order), order, min(order, 2)) for order in (1, 2, 3)),
        (PAIR.ars(3, terms="B"), 3, 2),
    ],
    ids=name,
)
def test_runge_kutta_has_its_full_order_unless_stiff(method, order, when_stiff):
    assert observed_order(heat_problem(conductivity=0.001), method) == pytest.approx(order, abs=TOLERANCE)
    assert observed_order(split_problem(), method) > when_stiff - TOLERANCE


@pytest.mark.parametrize("order", [1, 2, 3])
def test_pairs_have_their_full_order_with_an_explicit_reaction(order):
    problem = fp.Problem(
        fp.interval(0, 1, 4),
        degree=2,
        conductivity=0.001,
        source=lambda x, t, u: u_t(x, t) - 0.001 * u_xx(t) + 0.1 * (exact(x, t) ** 3 - u**3),
        boundary=MOVING_ENDS,
        initial=lambda x: exact(x, 0.0),
    )
    assert observed_order(problem, PAIR.ars(order), (59, 127)) == pytest.approx(order, abs=TOLERANCE)


@pytest.mark.parametrize(("method", "order"), [*BDF[:5], *IMEX[1:4], ("crank-nicolson", 2), ("tr-bdf2", 2)])
def test_uneven_steps_keep_the_order(method, order):
    def errors(count):
        s = np.linspace(0, 1, count + 1)
        return error(fp.solve(split_problem(), END, method=method, steps=END * (s + np.sin(np.pi * s) / 5)))

    assert np.log2(errors(60) / errors(120)) == pytest.approx(order, abs=TOLERANCE)
