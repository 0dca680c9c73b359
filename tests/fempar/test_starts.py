"""Which starts are damped, and plain and given starts and listed steps beside the other features."""

import numpy as np
import pytest

import fempar as fp

COLD_ENDS = {"left": fp.Dirichlet(0), "right": fp.Dirichlet(0)}
SHOCK = fp.Problem(fp.interval(0, 1, 40), boundary=COLD_ENDS, initial=1)
GRADED = 0.1 * np.linspace(0, 1, 21) ** 2
RK = fp.RungeKutta


def by_modes(factor, sizes):
    """The shock's inner values, from the modes of linear elements in closed form."""
    angles = np.pi * np.arange(1, 40) / 40
    rates, modes = (
        12 * (40 * np.sin(angles / 2)) ** 2 / (2 + np.cos(angles)),
        np.sin(np.outer(range(1, 40), angles)),
    )
    return modes @ (np.prod(factor(-np.outer(sizes, rates)), axis=0) * modes.sum(axis=0) / 20)


@pytest.mark.parametrize("steps", [20, GRADED], ids=["equal", "graded"])
@pytest.mark.parametrize("method", ["crank-nicolson", "overimplicit1", RK.gauss(1)], ids=str)
def test_a_plain_start_is_the_scheme_itself(method, steps):
    plain, damped = (
        fp.solve(SHOCK, 0.1, method=method, steps=steps, start=start) for start in ("plain", None)
    )
    exact = by_modes(lambda z: (2 + z) / (2 - z), np.diff(plain.t))
    assert plain.u[-1, 1:-1] == pytest.approx(exact, abs=1e-13)
    assert (plain.stats.substituted, damped.stats.substituted) == (0, 3)


@pytest.mark.parametrize(
    "method", [RK.gauss(2), RK.sdirk(2), RK.lobatto_iiic(2), fp.IMEXRungeKutta.ars(3)], ids=str
)
def test_a_shock_does_not_ring(method):
    solution = fp.solve(SHOCK, 0.1, method=method, steps=10)
    assert solution.u[-1, 1:-1] == pytest.approx(by_modes(np.exp, [0.1]), abs=1e-3)
    assert solution.u.min() > -1e-3


@pytest.mark.parametrize("degree", [1, 2])
@pytest.mark.parametrize("mesh", [fp.interval(0, 1, 16), fp.rectangle(1, 1, 8)], ids=["line", "square"])
@pytest.mark.parametrize("span", [0.1, 10])
def test_a_mode_is_rough_only_where_the_steps_do_not_resolve_it(mesh, degree, span):
    def mode(x):
        return np.sin(2 * np.pi * x).prod(axis=0)

    problem = fp.Problem(
        mesh, degree=degree, boundary=dict.fromkeys(mesh.boundaries, fp.Dirichlet(0)), initial=mode
    )
    h = 1 / (4 * np.pi**2 * mesh.dim())
    fine, coarse = (
        fp.solve(
            problem, span, method="crank-nicolson", steps=int(span / size) + 1, t_eval=[min(span, 1)]
        ).stats
        for size in (1.5 * h, 10 * h)
    )
    assert fine.substituted == 0
    assert coarse.substituted == 3 or span < 1  # A span of a few steps is no test of damping.


def test_a_rough_start_that_meets_its_boundary_is_damped():
    problem = fp.Problem(fp.interval(0, 1, 200), initial=lambda x: 1.0 * (x[0] < 0.5))
    solution = fp.solve(problem, 0.1, method="crank-nicolson", steps=20)
    assert solution.stats.substituted == 3 and np.abs(np.diff(solution.u[-1])).max() < 0.005


@pytest.mark.parametrize("method", ["bdf2", "imex-bdf2", "crank-nicolson"])
def test_a_term_that_is_zero_does_not_change_a_damped_start(method):
    twin = fp.Problem(SHOCK.mesh, boundary=COLD_ENDS, initial=1, source=lambda u: 0 * u**2)
    linear, nonlinear = (fp.solve(problem, 0.1, method=method, steps=10).u for problem in (SHOCK, twin))
    assert nonlinear == pytest.approx(linear, abs=1e-12)


def test_own_values_keep_the_books_and_an_offset():
    problem = fp.Problem(fp.interval(0, 1, 8), source=lambda t: 2 * t, initial=300)
    solution = fp.solve(problem, 1, method="bdf3", steps=GRADED * 10, start=lambda t: np.full(9, 300 + t**2))
    assert solution.mean() == pytest.approx(300 + solution.t**2, abs=1e-11)
    assert solution.balance().sources == pytest.approx(solution.t**2, abs=1e-11)


@pytest.mark.parametrize(
    "method", [RK.gauss(2), RK.sdirk(3), RK.lobatto_iiic(3), fp.IMEXRungeKutta.ars(2), "bdf3"], ids=str
)
def test_a_nonlinear_capacity_keeps_its_heat(method):
    heating = {"left": fp.Flux(2), "right": fp.Convection(3, lambda t: t)}
    problem = fp.Problem(fp.interval(0, 1, 8), capacity=lambda u: 1 + u, boundary=heating)
    solution = fp.solve(problem, 1, method=method, steps=10 * GRADED)
    assert np.abs(solution.balance().residual).max() < 1e-9
    assert solution.u[-1] == pytest.approx(fp.solve(problem, 1, rtol=1e-7).u[-1], abs=2e-3)


@pytest.mark.parametrize("method", ["bdf3", RK.sdirk(3)], ids=str)
def test_listed_steps_are_stored_resumed_and_marched(method, tmp_path):
    whole, path = fp.solve(SHOCK, 0.1, method=method, steps=GRADED), tmp_path / "run.xdmf"
    first = fp.solve(SHOCK, GRADED[12], method=method, steps=GRADED[:13], output=path)
    assert fp.load(path).stats.substituted == first.stats.substituted == whole.stats.substituted
    assert len(first.stats.step_times) == 0
    resumed = fp.solve(SHOCK, 0.1, method=method, steps=GRADED, output=path, resume=True)
    assert np.asarray(resumed.u) == pytest.approx(whole.u, abs=1e-12)
    assert resumed.stats.substituted == 0
    marched = [u for _, u in fp.march(SHOCK, 0.1, method=method, steps=GRADED)]
    assert np.array(marched) == pytest.approx(whole.u, abs=1e-12)


def test_steps_may_be_dates():
    days = np.array(["2025-03-01", "2025-03-02", "2025-03-05"], dtype="datetime64[D]")
    solution = fp.solve(SHOCK, (days[0], days[-1]), method="bdf1", steps=days)
    assert solution.stats.step_times.tolist() == [86400, 4 * 86400]


def test_the_default_counts_the_steps_of_its_other_methods():
    melting = fp.Table(u=[0, 0.45, 0.5, 0.55], values=[1, 1, 200, 1])
    problem = fp.Problem(SHOCK.mesh, capacity=melting, boundary={"left": fp.Dirichlet(1)}, lumped=True)
    stats = fp.solve(problem, 50).stats
    assert 0 < stats.substituted < 2 / 3 * stats.steps
    assert fp.solve(problem, 50, method="tr-bdf2").stats.substituted == 0


@pytest.mark.parametrize("stop", [1, 5])
@pytest.mark.parametrize("start", ["plain", lambda x, t: np.cos(t) + 0 * x[0]], ids=["plain", "given"])
@pytest.mark.parametrize("method", ["imex-bdf3", "modified-bdf2", "bdf3"])
def test_a_resumed_run_reads_its_past_states_at_their_own_times(method, start, stop, tmp_path):
    terms = {"source": lambda t, u: np.sin(t) - 4 * t * u**2, "capacity": lambda t: 1 + t}
    problem = fp.Problem(fp.interval(0, 1, 2), **terms, initial=1)
    options = {"method": method, "steps": 10, "start": start}
    fp.solve(problem, 1, **options, t_eval=np.arange(stop + 1) / 10, output=tmp_path / "run.xdmf")
    resumed = fp.solve(problem, 1, **options, output=tmp_path / "run.xdmf", resume=True)
    assert np.asarray(resumed.u) == pytest.approx(fp.solve(problem, 1, **options).u, abs=1e-11)


def test_bdf_takes_the_capacity_of_the_new_time():
    problem = fp.Problem(fp.interval(0, 1, 2), capacity=lambda t: 1 + 9 * t, source=1)
    u = [0.0, 0.07]
    for t in np.arange(2, 11) / 10:
        u.append((4 * u[-1] - u[-2] + 0.2 / (1 + 9 * t)) / 3)
    solution = fp.solve(problem, 1, method="bdf2", steps=10, start=np.full(3, 0.07))
    assert solution.mean() == pytest.approx(u, abs=1e-13)
    books = fp.solve(problem, 1, method="bdf2", steps=10).balance()
    assert (books.stored[-1], books.sources[-1]) == pytest.approx((1, 1), abs=1e-12)


@pytest.mark.parametrize("origin", [0, 1e6, 1.7e9])
def test_a_ramp_far_from_zero_is_no_shock(origin):
    ramp = fp.Table(t=origin + np.array([0, 60, 120]), values=[0, 1, 1])
    problem = fp.Problem(fp.interval(0, 1, 8), conductivity=1e-3, boundary={"left": fp.Dirichlet(ramp)})
    span, options = (origin, origin + 120), {"method": "crank-nicolson", "steps": 60}
    assert fp.solve(problem, span, **options, breaks=[origin + 60]).stats.substituted == 0
