"""Regions, ranges of u and whole fields that are in balance at every instant."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.optimize import brentq
from scipy.special import erfcx

import fempar as fp
import problems

HALVES = fp.interval(0, 1, 20).with_subdomains({"air": lambda x: x[0] < 0.5, "wall": lambda x: x[0] > 0.5})
COLD = {"left": fp.Dirichlet(0)}


def outside(t):
    return np.sin(3 * t) + (t > 0.5)


GAP = fp.Problem(HALVES, capacity={"air": 0, "wall": 1}, boundary={"left": fp.Dirichlet(outside)}, initial=2)
# A layer that stores nothing is a resistance.
FILM = fp.Problem(fp.interval(0.5, 1, 10), boundary={"left": fp.Convection(2, outside)}, initial=2)


@pytest.mark.parametrize(
    "method", [None, "bdf5", "tr-bdf2", "imex-bdf3", fp.Overimplicit.l_stable(3)], ids=str
)
def test_a_region_without_capacity_follows_the_data_at_once(method):
    solution, film = fp.solve(GAP, 1, method=method), fp.solve(FILM, 1, rtol=1e-8)
    assert np.abs(solution.u[:, 10:] - film.u).max() < 3e-4
    assert np.allclose(solution.probe(0.25), (outside(solution.t) + film.probe(0.5)) / 2, 0, 3e-4)
    assert np.allclose(solution.heat_flow("left"), film.heat_flow("left"), 0, 1e-3)
    assert np.allclose(solution.balance().boundaries["left"], film.balance().stored, 0, 1e-4)


@pytest.mark.parametrize(
    "method",
    ["bdf2", "modified-bdf2", "crank-nicolson", "radau", "overimplicit3", fp.OneLeg([-1, 1], [0.5, 0.5])],
    ids=str,
)
def test_equal_steps_do_as_they_do_for_the_resistance(method):
    options = {"method": method, "steps": 120, "breaks": [0.5]}
    assert fp.solve(GAP, 1, **options).probe(1)[-1] == pytest.approx(
        fp.solve(FILM, 1, **options).probe(1)[-1], abs=120**-2
    )


@pytest.mark.parametrize(
    "method",
    [
        "rkc",
        "krylov",
        fp.Multiderivative.order4(),
        fp.Multistep([-1, 1], [1, 0]),
        fp.Multistep([0, -12, 12], [-1, 8, 5]),
    ],
)
def test_methods_that_cannot_advance_it_say_so(method):
    with pytest.raises(ValueError, match=r"cannot advance a system with a capacity of zero.*radau"):
        fp.solve(GAP, 1, method=method, steps=10)


def test_without_any_capacity_each_state_is_steady():
    solution = fp.solve(fp.Problem(HALVES, capacity=0, source=lambda t: 2 * np.cos(t), boundary=COLD), 9)
    assert np.allclose(solution.probe(1), np.cos(solution.t), 0, 2e-4)


def test_a_first_guess_is_no_part_of_the_answer_or_of_the_range():
    case = problems.joule_heating()
    fields = case.problem.problems
    wild = fp.solve(fp.Coupled(T=fields["T"], V=replace(fields["V"], initial=1e3)), 0.2)
    assert np.allclose(wild["V"].u[0], 3 * wild.basis.doflocs[0], 0, 1e-10)
    assert np.abs(wild["T"].u[0]).max() < 1e-15
    assert problems.time_error(wild, case.solve(rtol=1e-8)) < 1e-4


def test_a_steered_potential_jumps_and_a_stored_run_goes_on(tmp_path):
    supply = {"volts": 1.0}
    ends = COLD | {"right": fp.Dirichlet(lambda t: supply["volts"])}
    problem = fp.Coupled(
        T=fp.Problem(HALVES, source=lambda grad_V: grad_V[0] ** 2),
        V=fp.Problem(HALVES, capacity=0, boundary=ends),
    )
    fp.solve(problem, 1, output=tmp_path / "wire.xdmf")
    resumed = fp.solve(
        problem, 2, output=tmp_path / "wire.xdmf", resume=True, until=lambda now: now["T"].mean() > 1.5
    )
    assert resumed.t[-1] == pytest.approx(1.5)
    for t, u in fp.march(problem, 1):
        supply["volts"], last = 1.0 if t < 0.495 else 3.0, u
    assert np.allclose(last["T"], 0.5 + 9 * 0.5)


@pytest.mark.parametrize("level", [0, 1])
def test_a_field_at_rest_that_feeds_one_in_balance(level):
    rod = fp.interval(0, 1, 16)
    heater = {"source": fp.PointSource(0.5, lambda t: t**2), "transport": lambda u, grad_V: u - grad_V / 4}
    problem = fp.Coupled(
        T=fp.Problem(rod, upwind=True, **heater),
        V=fp.Problem(rod, capacity=0, source=lambda T: T, boundary={"left": fp.Dirichlet(level)}),
    )
    assert fp.solve(problem, 3)["V"].heat_flow("left")[-1] == pytest.approx(-9, rel=1e-4)


@pytest.mark.parametrize(
    "options", [{"boundary": {"left": fp.Flux(1), "right": fp.Flux(-1)}}, {"source": 1}, {"conductivity": 0}]
)
def test_a_level_that_nothing_sets_is_refused(options):
    problem = fp.Coupled(T=fp.Problem(HALVES), V=fp.Problem(HALVES, capacity=0, **options))
    with pytest.raises(ValueError, match="do not determine their unknowns.*sets its level"):
        fp.solve(problem, 1)


@pytest.mark.parametrize("lumped", [False, True])
def test_a_front_of_saturation_moves_as_neumanns_solution_says(lumped):
    # u is linear up to the front at 2 · rate · √t, where its slope equals that of the error function beyond.
    rate = brentq(lambda s: 1 / (2 * s) - 1 / (np.sqrt(np.pi) * erfcx(s)), 0.01, 5)
    problem = fp.Problem(
        fp.interval(0, 5, 200),
        capacity=lambda u: 1.0 * (u < 0),
        boundary={"left": fp.Dirichlet(1)},
        initial=-1,
        lumped=lumped,
    )
    solution = fp.solve(problem, 1, rtol=1e-3)
    assert solution.probe(rate)[-1] == pytest.approx(0.5, abs=5e-3)
    assert solution.heat_flow("left")[-1] == pytest.approx(1 / (2 * rate), rel=5e-3)
    assert abs(solution.balance().residual[-1]) < 1e-4


def soil(cells, **options):
    return replace(problems.infiltration().problem, mesh=fp.interval(0, 100, cells), **options)


@pytest.mark.parametrize("lumped", [False, True])
def test_a_saturated_zone_drains_once_the_rain_stops(lumped):
    solution = fp.solve(
        soil(30, boundary={"left": fp.Flux(lambda t: 60.0 * (t < 0.1))}, lumped=lumped), 0.2, rtol=1e-3
    )
    assert solution.probe(0)[50] > 30 and solution.probe(0)[51] < 0
    assert solution.balance().stored[-1] == pytest.approx(6, rel=1e-4)


def test_a_method_that_would_ring_stops_once_a_node_is_saturated():
    with pytest.raises(fp.IntegrationError, match="crank-nicolson cannot advance.*ring"):
        fp.solve(soil(30), 0.25, method="crank-nicolson", steps=50)


def test_a_capacity_that_vanishes_only_far_away_bars_no_method():
    problem = fp.Problem(HALVES, capacity=lambda u: np.maximum(2 - u / 50, 0), source=1, conductivity=1e-3)
    euler = fp.solve(problem, 1, method=fp.Multistep([-1, 1], [1, 0]), steps=20)
    assert euler.probe(0)[-1] == pytest.approx(100 - np.sqrt(9900))


@pytest.mark.parametrize("method", [None, "tr-bdf2"])
def test_ice_that_stores_only_latent_heat_grows_by_stefans_law_and_the_books_close(method):
    latent = fp.Table(u=[-0.1, -0.05, 0], values=[0, 3e8 / 0.05, 0])
    cold = {"left": fp.Dirichlet(-10)}
    lake = fp.Problem(fp.interval(0, 0.2, 20), conductivity=2.2, capacity=latent, boundary=cold, lumped=True)
    solution = fp.solve(lake, 7e4, method=method)
    books = solution.balance()
    assert -books.stored[-1] == pytest.approx(np.sqrt(2 * 2.2 * 10 * 3e8 * 7e4), rel=5e-3)
    assert books.boundaries["left"][-1] == pytest.approx(books.stored[-1], rel=1e-3)
    assert solution.stats.steps < 1000


@pytest.mark.parametrize("level", [0, 300])
def test_a_term_in_u_may_set_the_level_of_a_uniform_guess(level):
    problem = fp.Problem(
        HALVES, capacity=0, source=lambda t, u: 1e5 * (1 + t) - 1e3 * (u - 300), initial=level
    )
    assert np.allclose(fp.solve(problem, 1).probe(0)[[0, -1]], [400, 500])


def test_a_capacity_may_be_switched_off():
    problem = fp.Problem(HALVES, capacity=lambda t: 1.0 * (t < 0.105), boundary={"left": fp.Dirichlet(1)})
    assert fp.solve(problem, 1).probe(1)[[10, 11]] == pytest.approx([0.0507, 1], abs=2e-3)


def test_a_large_region_without_capacity():
    mesh = fp.rectangle(1, 1, 90).with_subdomains({"air": lambda x: x[0] < 0.5, "wall": lambda x: x[0] > 0.5})
    options = {"t_eval": [0, 0.4], "rtol": 1e-3}
    assert fp.solve(replace(GAP, mesh=mesh), 0.4, **options).probe((1, 0.5)) == pytest.approx(
        fp.solve(FILM, 0.4, **options).probe(1), abs=2e-3
    )


def test_a_capacity_may_be_a_difference_quotient():
    def quotient(u):
        return (np.tanh(np.minimum(u + 1e-8, 0)) - np.tanh(np.minimum(u - 1e-8, 0))) / 2e-8

    problem = fp.Problem(fp.interval(0, 1, 2), capacity=quotient, source=0.5, initial=-1, lumped=True)
    assert fp.solve(problem, 1).probe(0)[-1] == pytest.approx(np.arctanh(0.5 - np.tanh(1)), abs=1e-4)


@pytest.mark.parametrize("solver", ["auto", "superlu"])
@pytest.mark.parametrize("ions", [1, 6.022e23])
def test_a_double_layer_is_gouy_and_chapmans_in_any_unit_of_amount(ions, solver):
    thermal, permittivity, charge = 0.02569, 7.08e-10, 96472 / ions
    debye = np.sqrt(permittivity * thermal / (2 * ions * charge))
    mesh, bulk = fp.interval(0, 10 * debye, 100), {"right": fp.Dirichlet(ions)}

    def ion(sign):
        drift = {"transport": lambda u, grad_V: -sign * 1e-9 / thermal * u * grad_V, "conductivity": 1e-9}
        return fp.Problem(mesh, boundary=bulk, initial=ions, **drift)

    ends = {"left": fp.Dirichlet(0.05), "right": fp.Dirichlet(0)}
    field = {"conductivity": permittivity, "source": lambda p, n: charge * (p - n), "boundary": ends}
    problem = fp.Coupled(p=ion(1), n=ion(-1), V=fp.Problem(mesh, capacity=0, **field))
    expected = 4 * thermal * np.arctanh(np.tanh(0.05 / 4 / thermal) / np.e)
    assert fp.solve(problem, 1e-3, linear_solver=solver)["V"].probe(debye)[-1] == pytest.approx(
        expected, rel=2e-3
    )
