"""Stiff problems with published answers. As a script, this prints the table of docs/systems.md.

They are those of Hairer and Wanner, Solving Ordinary Differential Equations II, and the values are
from the Test Set for IVP Solvers (Bari). Those of E5 are Hairer and Wanner's own, since Bari's break the
invariant y2 = y3 + y4 in the third digit.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import pytest
from scipy.integrate import solve_ivp
from scipy.linalg import block_diag

import timestepping as ts


class Stiff(NamedTuple):
    slope: Callable
    start: list
    answers: dict  # by time
    floor: float  # atol / rtol
    least_atol: float = 0.0

    def jacobian(self, t, y):
        """Differentiate by a complex step, which is exact."""
        return np.array([self.slope(t, y + 1e-100j * unit).imag * 1e100 for unit in np.eye(len(y))]).T

    def atol(self, rtol):
        return np.full(len(self.start), max(self.floor * rtol, self.least_atol))

    def solve(self, method, rtol, has_jacobian=True):
        operator = ts.Nonlinear(self.slope, self.jacobian if has_jacobian else None)
        system, times = ts.System(None, np.zeros((len(self.start),) * 2), B2=operator), list(self.answers)
        return ts.integrate(
            system, self.start, times[-1], method=method, rtol=rtol, atol=self.atol(rtol), t_eval=times
        )

    def by_scipy(self, method, rtol):
        """Return the states at the published times, and the number of steps."""
        times, start = list(self.answers), np.array(self.start, float)
        options = {"rtol": rtol, "atol": self.atol(rtol), "jac": self.jacobian, "dense_output": True}
        result = solve_ivp(self.slope, (0, times[-1]), start, method, **options)
        return result.sol(times).T, len(result.t) - 1

    def error(self, states, rtol):
        """Return the worst error of any component at the published times, in its own tolerances."""
        answers = np.array(list(self.answers.values()))
        return (np.abs(states - answers) / (rtol * np.abs(answers) + self.atol(rtol))).max()


def robertson(t, y):
    slow, fast = 0.04 * y[0] - 1e4 * y[1] * y[2], 3e7 * y[1] ** 2
    return np.array([-slow, slow - fast, fast])


def hires(t, y):
    binding = 280 * y[5] * y[7] - 1.81 * y[6]
    return np.array(
        [
            -1.71 * y[0] + 0.43 * y[1] + 8.32 * y[2] + 0.0007,
            1.71 * y[0] - 8.75 * y[1],
            -10.03 * y[2] + 0.43 * y[3] + 0.035 * y[4],
            8.32 * y[1] + 1.71 * y[2] - 1.12 * y[3],
            -1.745 * y[4] + 0.43 * (y[5] + y[6]),
            -280 * y[5] * y[7] + 0.69 * (y[3] + y[6]) + 1.71 * y[4] - 0.43 * y[5],
            binding,
            -binding,
        ]
    )


def van_der_pol(t, y):
    return np.array([y[1], 1e6 * ((1 - y[0] ** 2) * y[1] - y[0])])


def oregonator(t, y):
    x, bromide, z = y
    return np.array(
        [
            77.27 * (bromide + x * (1 - 8.375e-6 * x - bromide)),
            (z - (1 + x) * bromide) / 77.27,
            0.161 * (x - z),
        ]
    )


def e5(t, y):
    a, b, c, d = 7.89e-10 * y[0], 1.1e7 * y[0] * y[2], 1.13e9 * y[1] * y[2], 1.13e3 * y[3]
    return np.array([-a - b, a - c, (a - c) - (b - d), b - d])


_HIRES = [7.371312573325668e-4, 1.442485726316185e-4, 5.888729740967575e-5, 1.175651343283149e-3]
_HIRES += [2.386356198831331e-3, 6.238968252742796e-3, 2.849998395185769e-3, 2.850001604814231e-3]
_E5 = {
    1e1: [1.759925949767790e-3, 1.384628151937652e-11, 7.637003853007391e-13, 1.308258113407578e-11],
    1e3: [1.618076999907294e-3, 1.382237030498374e-10, 8.251573500683834e-12, 1.299721295491535e-10],
    1e5: [7.481320822429222e-6, 2.373478156120598e-12, 2.212358668958166e-12, 1.611194871624311e-13],
    1e7: [4.715033363040163e-10, 1.818889586080702e-14, 1.818881237678673e-14, 8.348402029632169e-20],
    1e9: [3.131714832935700e-14, 1.484095795287006e-16, 1.484095794834569e-16, 4.524372827978263e-26],
    1e11: [3.813903518978709e-49, 1.019258256766029e-20, 1.019258256766029e-20, 3.784493550748622e-65],
    1e13: [0, 8.861233497626378e-23, 8.861233497626378e-23, 0],
}
PROBLEMS = {
    "Robertson": Stiff(
        robertson, [1, 0, 0], {1e11: [2.083340149701255e-8, 8.333360770334713e-14, 0.999999979166505]}, 1e-14
    ),
    "HIRES": Stiff(hires, [1, 0, 0, 0, 0, 0, 0, 0.0057], {321.8122: _HIRES}, 1e-6),
    "Van der Pol": Stiff(van_der_pol, [2, 0], {2: [1.706167732170483, -0.8928097010247975]}, 1),
    "Oregonator": Stiff(
        oregonator, [1, 2, 3], {360: [1.000814870318523, 1228.178521549917, 132.0554942846706]}, 1e-6
    ),
    # The round-off of y2 at its peak stays in the invariant for good, so no smaller atol can be met.
    "E5": Stiff(e5, [1.76e-3, 0, 0, 0], _E5, 0, least_atol=1.7e-24),
}


@pytest.mark.parametrize("has_jacobian", [True, False], ids=["jacobian", "differences"])
@pytest.mark.parametrize("method", [None, "bdf5"])
@pytest.mark.parametrize("name", PROBLEMS)
def test_each_component_is_within_its_tolerance(name, method, has_jacobian):
    problem = PROBLEMS[name]
    assert problem.error(problem.solve(method, 1e-4, has_jacobian).u, 1e-4) < 10


@pytest.mark.parametrize(
    ("name", "method", "rtol", "has_jacobian"),
    [
        ("Robertson", "radau", 1e-7, False),
        ("HIRES", "bdf5", 1e-10, False),
        ("Van der Pol", "radau", 1e-6, True),
        ("Oregonator", "radau", 1e-6, False),
        ("E5", "radau", 1e-8, False),
        ("E5", "bdf5", 1e-7, True),
    ],
)
def test_so_it_is_at_tight_tolerances(name, method, rtol, has_jacobian):
    problem = PROBLEMS[name]
    assert problem.error(problem.solve(method, rtol, has_jacobian).u, rtol) < 10


def test_radau_takes_about_as_many_steps_as_scipys():
    states, steps = PROBLEMS["HIRES"].by_scipy("Radau", 1e-9)
    assert PROBLEMS["HIRES"].error(states, 1e-9) < 1
    assert PROBLEMS["HIRES"].solve("radau", 1e-9).stats.steps < 1.5 * steps


@pytest.mark.parametrize("method", ["radau", "bdf5"])
def test_akzo_nobel_with_its_equilibrium(method):
    def slope(t, y):
        first, fifth = 18.7 * y[0] ** 4 * np.sqrt(y[1]), 0.42 * y[5] ** 2 * np.sqrt(y[1])
        exchange, fourth = 0.58 * (y[2] * y[3] - y[0] * y[4] / 34.4), 0.09 * y[0] * y[3] ** 2
        gas = 3.3 * (0.9 / 737 - y[1]) - (first + fifth) / 2 - fourth
        changes = [exchange - 2 * first - fourth, gas, first - exchange, -exchange - 2 * fourth]
        return [*changes, exchange + fifth, 115.83 * y[0] * y[3] - y[5]]

    system = ts.System(np.diag([1, 1, 1, 1, 1, 0]), np.zeros((6, 6)), B2=slope)
    start = [0.444, 0.00123, 0, 0.007, 0, 0]
    result = ts.integrate(system, start, 180, method=method, rtol=1e-6, atol=[1e-14] * 6)
    published = [
        0.11507949207,
        1.2038314716e-3,
        0.16115628874,
        3.6561564212e-4,
        0.017080108853,
        4.8735313103e-3,
    ]
    assert result.u[-1] == pytest.approx(published, rel=1e-6, abs=0)


def test_the_transistor_amplifier_whose_voltages_may_turn_negative():
    def currents(t, y):
        first, second = 1e-6 * (np.exp((y[[1, 4]] - y[[2, 5]]) / 0.026) - 1)
        through = np.array([0, 0.01 * first, -first, 0.99 * first, 0.01 * second, -second, 0.99 * second, 0])
        drops = y * [9, 2, 1, 1, 2, 1, 1, 1] - [0.9 * np.sin(200 * np.pi * t), 6, 0, 6, 6, 0, 6, 0]
        return through + drops / 9000

    pair = np.array([[1, -1], [-1, 1]])
    system = ts.System(-1e-6 * block_diag(pair, 2, 3 * pair, 4, 5 * pair), np.zeros((8, 8)), B2=currents)
    published = [-0.005562145, 3.006522472, 2.849958789, 2.926422536, 2.704617865, 2.761837778, 4.770927632]
    result = ts.integrate(system, [0, 3, 3, 6, 3, 3, 6, 0], 0.2, atol=1e-6)
    assert result.u[-1] == pytest.approx([*published, 1.236995868], abs=1e-4)


def print_table():
    for name, problem in PROBLEMS.items():
        for rtol in (1e-4, 1e-7, 1e-10):
            cells = [name, f"{rtol:g}"]
            for ours, theirs in (("radau", "Radau"), ("bdf5", "BDF")):
                results = [problem.solve(ours, rtol, has_jacobian) for has_jacobian in (True, False)]
                worst = max(problem.error(result.u, rtol) for result in results)
                states, steps = problem.by_scipy(theirs, rtol)
                cells += [
                    f"{worst:.1g} / {results[0].stats.steps:,}",
                    f"{problem.error(states, rtol):.2g} / {steps:,}",
                ]
            print("|", " | ".join(cells), "|", flush=True)


if __name__ == "__main__":
    print_table()
