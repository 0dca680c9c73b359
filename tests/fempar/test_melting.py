"""Latent heat: every method meets rtol on one discretisation, and the default finds the cheap one."""

from dataclasses import replace
from functools import cache
from unittest.mock import patch

import numpy as np
import pytest
import skfem
from scipy.integrate import cumulative_trapezoid, solve_ivp

import fempar as fp
from timestepping.door.door import Door

CAPACITY = {"u": [0.4, 0.45, 0.5], "values": [1, 40, 2]}
CONDUCTIVITY = {"u": [0.4, 0.5], "values": [2, 0.8]}
TIMES = np.linspace(0, 0.4, 41)
EVEN = tuple(np.linspace(0, 1, 21))
GRADED = tuple((1.35 ** np.arange(21) - 1) / (1.35**20 - 1))


def ambient(t):
    return 0.6 + 0.6 * np.sin(12 * t)


def wax(nodes=EVEN, **changes):
    mesh = skfem.MeshLine(np.array(nodes)).with_boundaries({"left": lambda x: x[0] == 0})
    material = {"capacity": fp.Table(**CAPACITY), "conductivity": fp.Table(**CONDUCTIVITY), "lumped": True}
    return fp.Problem(mesh, **material | changes, boundary={"left": fp.Convection(30, ambient)})


@cache
def wax_by_differences(nodes):
    """The same rod in finite volumes, integrated by SciPy."""
    u = np.r_[-1, np.linspace(0, 1.5, 150_001)]
    H, potential = (
        cumulative_trapezoid(np.interp(u, *table.values()), u, initial=0)
        for table in (CAPACITY, CONDUCTIVITY)
    )
    widths = np.diff(nodes)
    volumes = (np.r_[0, widths] + np.r_[widths, 0]) / 2

    def slope(t, heat):
        flows = -np.diff(np.interp(heat, H, potential)) / widths
        return -np.diff(np.r_[30 * (ambient(t) - np.interp(heat[0], H, u)), flows, 0]) / volumes

    start = np.full(len(nodes), H[1])
    heat = solve_ivp(slope, TIMES[[0, -1]], start, "LSODA", TIMES, rtol=1e-9, atol=1e-9, lband=1, uband=1).y.T
    return np.interp(heat, H, u), volumes


def error(u, reference, volumes):
    return np.sqrt((u - reference) ** 2 @ volumes / volumes.sum()).max() / np.ptp(reference)


def evaluations(problem, end, **options):
    with patch.object(Door, "rhs", autospec=True, side_effect=Door.rhs) as counter:
        return fp.solve(problem, end, **options), counter.call_count


@pytest.mark.parametrize("rtol", [1e-3, 1e-5])
@pytest.mark.parametrize("method", [None, "rkc", "tr-bdf2", "radau"])
def test_all_methods_meet_rtol_on_the_same_discretisation(method, rtol):
    solution = fp.solve(wax(), TIMES[-1], t_eval=TIMES, method=method, rtol=rtol)
    assert error(solution.u, *wax_by_differences(EVEN)) < rtol


@pytest.mark.parametrize(("nodes", "method", "most_solves"), [(EVEN, "rkc", 400), (GRADED, "tr-bdf2", 6000)])
def test_the_default_weighs_stages_against_solves(nodes, method, most_solves):
    solution = fp.solve(wax(nodes), TIMES[-1], t_eval=TIMES)
    assert error(solution.u, *wax_by_differences(nodes)) < 1e-4
    assert solution.stats.method == method and solution.stats.solves < most_solves


def test_a_consistent_mass_takes_fewer_solves_than_radau_and_only_real_ones():
    default, radau = (fp.solve(wax(lumped=False), 0.2, method=method) for method in (None, "radau"))
    assert error(default.u, radau.u, wax_by_differences(EVEN)[1]) < 1e-4
    assert default.stats.method == "tr-bdf2" and default.stats.solves < 0.8 * radau.stats.solves


@pytest.mark.parametrize("method", [None, "rkc", "tr-bdf2"])
def test_neumanns_solution_of_the_stefan_problem(method):
    problem = fp.Problem(
        fp.interval(0, 0.1, 400),
        conductivity=lambda u: np.where(u < 660, 210.0, 95.0),
        capacity=fp.Table(u=[659.8, 660, 660.2], values=[3e6, 2.79e6 + 1.08048e9 / 0.2, 2.58e6]),
        boundary={"left": fp.Dirichlet(580), "right": fp.Dirichlet(740)},
        initial=740,
        lumped=True,
    )
    solution = fp.solve(problem, 6, method=method, rtol=1e-3)
    front = np.interp(660, solution.u[-1, :100], problem.mesh.p[0, :100])
    assert front == pytest.approx(0.01118804, abs=2.5e-4)  # one cell
    assert solution.probe(0.005)[-1] == pytest.approx(616.462, abs=0.5)


@pytest.mark.parametrize("method", ["rkc", "tr-bdf2"])
@pytest.mark.parametrize("lumped", [False, True])
def test_two_materials_keep_the_heat_that_they_are_given(method, lumped):
    mesh = fp.rectangle(1, 1, 4).with_subdomains({"wax": lambda x: x[0] < 0.5, "wall": lambda x: x[0] > 0.5})
    capacity = {"wax": fp.Table(**CAPACITY), "wall": 3}
    problem = fp.Problem(mesh, capacity=capacity, source=lambda x, t: 9.0 * x[0] * (t < 1), lumped=lumped)
    # The wax takes 0.4 + 2.075 up to u = 0.5, and 2 for each degree beyond.
    level = (4.5 - (2.475 - 1) / 2) / 2.5
    assert np.allclose(fp.solve(problem, 8, method=method, t_eval=[8], rtol=1e-3).u, level, atol=2e-3)


def test_a_casting_needs_no_solves():
    peak = fp.Table(u=[600, 610, 620], values=[2.6e6, 1.026e8, 2.6e6])
    cooled = {side: fp.Convection(2000, 25) for side in ("left", "bottom")}
    mesh = fp.rectangle(0.05, 0.05, 70)
    problem = fp.Problem(mesh, conductivity=150, capacity=peak, boundary=cooled, initial=700, lumped=True)
    solution, count = evaluations(problem, 40)
    assert solution.probe((0.05, 0.05))[-1] == pytest.approx(617.767, abs=0.05)  # by explicit differences
    assert solution.stats.factorizations == 0 and count < 13_000


def test_explicit_steps_on_arrays_that_numpy_would_reuse():
    """Above 256 kB, NumPy overwrites an operand to which nothing else refers."""
    options = {"conductivity": 1e-6, "capacity": lambda u: 1 + u, "source": 1, "lumped": True}
    solution = fp.solve(fp.Problem(fp.interval(0, 1, 40_000), **options), 0.01, t_eval=[0.01])
    assert solution.stats.method == "rkc" and np.allclose(solution.u, np.sqrt(1.02) - 1, rtol=1e-5)


def test_the_default_returns_to_a_high_order_once_all_has_melted():
    problem = replace(wax(EVEN[::2]), boundary={"left": fp.Convection(30, lambda t: 1 + ambient(t))})
    default, explicit = (fp.solve(problem, 6, method=method) for method in (None, "rkc"))
    assert default.stats.steps < explicit.stats.steps / 2
    assert np.allclose(default.u, explicit.u, atol=1e-3)


def test_a_capacity_that_names_x_needs_no_more_steps():
    def capacity(u):
        return np.interp(u, *CAPACITY.values())

    plain, local = (
        fp.solve(wax(EVEN[::4], capacity=c), 0.1, method="tr-bdf2")
        for c in (capacity, lambda x, u: capacity(u))
    )
    assert np.allclose(plain.u, local.u, atol=2e-4) and local.stats.steps < 1.2 * plain.stats.steps


def test_a_peak_of_a_hundred_thousand_times_the_capacity_is_passed():
    narrow = fp.Table(u=[0.44998, 0.45, 0.45002], values=[1, 1e5, 1])
    implicit, explicit = (
        fp.solve(wax(EVEN[::4], capacity=narrow), 0.05, method=method, rtol=1e-6)
        for method in ("tr-bdf2", "rkc")
    )
    assert np.allclose(implicit.u, explicit.u, atol=5e-6)
