"""Each number in `timestepping.rules` has a job here that goes well with it, and badly without it.

A job returns a count of work, or an error in units of rtol. One that raises has gone as badly as can be.
"""

import itertools
import re
import warnings
from contextlib import suppress
from dataclasses import replace
from math import inf
from pathlib import Path
from unittest.mock import patch

import numpy as np
import pytest

import fempar as fp
import problems
import timestepping as ts
from timestepping import rules
from timestepping.control.controller import AdaptiveStepper, Controller
from timestepping.control.tolerance import Tolerance
from timestepping.door.door import Door
from timestepping.engines.implicit import ImplicitStep
from timestepping.engines.newton import Newton
from timestepping.linear.iterative import IterativeSolver
from timestepping.numerics.interpolation import Step
from timestepping.results import StepFailure
from timestepping.systems import Terms

HOT = {"left": fp.Dirichlet(1)}
SPARSE = {"linear_solver": "superlu"}  # whose factors are dear, as those of a large problem are
PEAK = fp.Table(u=[0.499, 0.5, 0.501], values=[1, 2001, 1])


class EndlessRun(Exception):
    pass


def rod(end, cells, outputs=None, **arguments):
    def run(method, **options):
        problem = fp.Problem(fp.interval(0, 1, cells), **arguments)
        return fp.solve(problem, end, method=method, t_eval=outputs, **SPARSE | options)

    return run


def ode(end, start, slope):
    system = ts.System(None, np.zeros((len(start),) * 2), B2=slope)
    return lambda method, **options: ts.integrate(system, start, end, method=method, **options)


wave = rod(3, 20, boundary={"left": fp.Dirichlet(lambda t: np.sin(10 * t))})
pulse = rod(10, 2, source=lambda t: 100 / np.sqrt(np.pi) * np.exp(-(((t - 4.3) / 0.01) ** 2)))
fire = rod(
    0.05, 100, [0.05], conductivity=lambda u: 1 + 2 * u, boundary={"left": fp.Flux(lambda u: 5 - 5 * u**4)}
)
shock = rod(0.1, 300, [0.1], conductivity=lambda u: 0.1 + u**2, boundary=HOT)
seed = rod(3, 2, source=lambda u: 10 * u * (1 - u), initial=1e-9)
gentle = rod(1, 20, boundary={"left": fp.Flux(lambda t: t**3)})
latent = rod(3.2, 2, capacity=PEAK, source=1)
melting = rod(0.1, 8, capacity=fp.Table(u=[0, 0.01, 0.02], values=[1, 101, 1]), boundary=HOT, lumped=True)
bump = ode(
    10, [0.0, 0.0], lambda t, y: np.array([1, (abs(y[0] - 6.3) < 0.5) * np.cos(np.pi * (y[0] - 6.3)) ** 4])
)
root = ode(1, [1.0], lambda t, y: 0.1 - 50 * np.sqrt(y))


passing = rod(1, 10, source=lambda x, t: 1.0 * (abs(x[0] - 0.2 - 0.6 * t) < 0.05), conductivity=0.01)


def melting_rod(end, cells, peak, height, wall=HOT, lumped=True):
    return rod(end, cells, capacity=fp.Table(u=peak, values=[1, height, 1]), boundary=wall, lumped=lumped)


def emptied_pond(method, **options):
    pond = {"left": fp.Dirichlet(lambda t: 10 - 60 * (t > 0.02))}
    soil = replace(problems.infiltration().problem, mesh=fp.interval(0, 20, 20), boundary=pond)
    return fp.solve(soil, 0.03, method=method, **options)


thaw = melting_rod(0.3, 40, [0.49, 0.5, 0.51], 301)
consistent_thaw = melting_rod(0.05, 20, [0.49, 0.5, 0.51], 301, lumped=False)
sharp_front = melting_rod(0.1, 60, [0.498, 0.5, 0.502], 1500)
mush = melting_rod(0.3, 20, [0.7, 0.85, 1], 100, {"left": fp.Dirichlet(0.9)})
soon_molten = melting_rod(4, 5, [0.1, 0.2, 0.3], 9, {"left": fp.Convection(30, lambda t: 2 + np.sin(12 * t))})
stiffening = rod(0.3, 10, conductivity=lambda u: 0.01 + u**4, source=lambda x: 8 * x[0], lumped=True)
pulses = rod(0.02, 60, [0.02], boundary={"left": fp.Flux(lambda t: 1.0 * (t % 0.002 < 0.001))})
warming = rod(1, 2, capacity=lambda u: 1 + u, source=1, lumped=True)
quench = rod(
    1, 10, initial=1, boundary={"left": fp.Convection(fp.Table(u=[0.3, 0.4, 0.6], values=[1, 100, 0.5]), 0)}
)


def gusts(method):
    times, random = np.linspace(0, 30, 600), np.random.default_rng(0)
    h, air = (
        fp.Table(t=times, values=values) for values in (random.uniform(5, 9, 600), random.normal(size=600))
    )
    return fp.solve(
        fp.Problem(fp.interval(0, 1, 10), boundary={"left": fp.Convection(h, air)}), 30, method=method
    )


def traps(method, **options):
    def rate(c, n):
        return 1e-16 * c * (1e22 - n) - 1e-4 * n

    mesh, ends = fp.interval(0, 1e-3, 8), {"left": fp.Dirichlet(1e20)}
    mobile = fp.Problem(mesh, conductivity=1e-8, source=lambda c, n: -rate(c, n), boundary=ends, lumped=True)
    trapped = fp.Problem(mesh, conductivity=0, source=rate, lumped=True)
    return fp.solve(fp.Coupled(c=mobile, n=trapped), 1e3, method=method, **options)


def count(name, run, method, **options):
    return lambda: getattr(run(method, **options).stats, name)


def evaluations(run, method, **options):
    def job():
        with patch.object(Door, "rhs", autospec=True, side_effect=Door.rhs) as counter:
            run(method, **options)
        return counter.call_count

    return job


def error_at_kinks(run, method, rtol):
    """The worst error against far shorter explicit steps."""

    def job():
        expected = run("rkc", rtol=min(rtol / 100, 1e-5)).u
        return (
            np.sqrt(np.mean((run(method, rtol=rtol).u - expected) ** 2, axis=1)).max()
            / np.ptp(expected)
            / rtol
        )

    return job


def error(run, method, exact, rtol=1e-4):
    """The worst error of the mean value, against a function of t or, for None, a far tighter run."""

    def job():
        result = run(method, rtol=rtol)
        expected = exact(result.t)[:, None] if exact else run(ts.Radau(5), rtol=1e-3 * rtol).u
        return np.sqrt(np.mean((result.u - expected) ** 2, axis=1)).max() / np.ptp(expected) / rtol

    return job


def calls_until_it_stops(slope, start=0.0, most=20_000, **options):
    """How often a run that cannot finish evaluates its equation."""

    def job():
        calls = []

        def counted(t, y):
            calls.append(t)
            return slope(t - start, y) if len(calls) < most else 1 / 0

        system = ts.System(None, [[0.0]], B2=ts.Nonlinear(counted, lambda t, y: [[0.0]]))
        with pytest.raises(ts.IntegrationError):
            ts.integrate(system, [1.0], (start, start + 2), breaks=[], **options)
        return len(calls)

    return job


def newton_error(*stiffnesses, tolerance=1e-6, far=0):
    """The worst error in solving u + k u = 1 for each k in turn, after the first `far` from nearby."""

    def job():
        system = ts.System(None, [[0.0]], B2=lambda t, u: -stiffnesses[int(t)] * u)
        door = Door(system, np.zeros(1), (-1, len(stiffnesses)), "superlu", 1e-12)
        door.scale.record(np.ones(1))
        newton, worst = Newton(door, Terms.ALL), 0.0
        for t, k in enumerate(stiffnesses):
            step, exact = ImplicitStep(door, Terms.ALL, t, 1.0, 1.0), np.array([1 / (1 + k)])
            worst = max(
                worst,
                abs(newton.solve(step, exact + (0.1 if t < far else 20 * tolerance), tolerance) - exact)[0],
            )
        return worst / tolerance

    return job


def blames_an_old_failure():
    failures = [np.nan] * 4

    def slope(t, y):
        return y**2 + (failures.pop() if failures and y[0] > 1.5 else 0)

    with pytest.raises(ts.IntegrationError) as caught:
        ode(2, [1.0], slope)("radau", rtol=1e-2)
    return "NaN" in str(caught.value)


def drift_goes_unsaid():
    problem = fp.Problem(fp.interval(0, 1, 2), capacity=lambda t: np.exp(5 * t), source=1)
    with warnings.catch_warnings(record=True) as said:
        warnings.simplefilter("always")
        fp.solve(problem, 1, method=fp.RungeKutta.sdirk(1), steps=6)  # which errs fourfold
    return not any("capacity changes" in str(item.message) for item in said)


def ringing():
    return np.abs(np.diff(rod(0.1, 400, boundary=HOT)("crank-nicolson", steps=8).u[-1, :9], 2)).max() * 400**2


def hummed(decay):
    """The error of integrating a hum that is silent at every multiple of the longest step."""
    run = ode(
        1, [0.0, 0.0], lambda t, y: np.array([1 - decay * y[0], np.sin(40 * np.pi * min(y[0], 0.1)) ** 2])
    )
    return lambda: abs(run("bdf5", rtol=1e-4).u[-1, 1] - 0.05)


def linear_iterations():
    with patch.object(IterativeSolver, "_count") as counter:
        rod(0.1, 30, boundary=HOT)("bdf5", linear_solver="iterative")
    return counter.call_count


class Scripted(AdaptiveStepper):
    """Its error is just allowed at the step size `longest(t)`."""

    order, solves_per_setup, has_history = 1, 1.0, True

    def __init__(self, longest, state):
        self.longest, self.state, self.attempts = longest, state, 0

    def restart(self, t, u, disturbed):
        self.u = self.trial_state = u

    def attempt(self, t, size):
        self.t, self.attempts = t, self.attempts + 1
        if self.attempts > 30_000:
            raise EndlessRun
        return (size / self.longest(t)) ** 2

    def accept(self):
        return Step(self.t, self.u + 1e6 * self.state(self.t), None)

    def best_factor(self, error):
        return error**-0.5


def controlled_steps(longest, state=lambda t: 0):
    door = Door(ts.System(None, [[0.0]]), np.ones(1), (0, 1), "auto", 0)
    controller = Controller(door, Scripted(longest, state), Tolerance(door, 1e-4, 0, np.ones(1)))
    return np.diff([step.t for step in controller.cross(0, np.ones(1), 1, disturbed=True)])


def error_at_an_early_event():
    result = ode(1e5, [0.0], lambda t, y: t**3 + 0 * y)("bdf5", until=lambda now: now.u[0] >= 0.25)
    return abs(result.t[-1] ** 4 - 1) / 1e-4


def steps_to_a_late_event():
    system = ts.System(None, [[0.0, 1.0], [-1.0, 0.0]])
    return ts.integrate(system, [1, 0], 1e8, method="bdf2", until=lambda now: now.t > 40).stats.steps


def attempts_through_a_fast_event():
    def longest(t):
        return max(1e-9, 0.3 * (abs(t - 0.500002) - 2e-6))

    return len(controlled_steps(longest, state=lambda t: np.clip(t - 0.5, 0, 4e-6)))


def chatters():
    with pytest.raises(ts.IntegrationError, match="switch"):
        ode(2, [1.0], lambda t, y: -9 * np.sign(y))("radau")
    return 0


def calls_of_a_thermostat():
    calls = []
    boundary = {"left": fp.Flux(lambda u: calls.append(0) or 10.0 * (u < 1)), "right": fp.Convection(1, 0)}
    with pytest.raises(fp.IntegrationError, match="switch"):
        fp.solve(fp.Problem(fp.interval(0, 1, 20), boundary=boundary), 0.1, method="radau", **SPARSE)
    return len(calls)


def attempts_of_a_crawl():
    times = []
    with suppress(StepFailure):
        controlled_steps(lambda t: times.append(t) or 1e-9)
    return len(times)


# For each rule: its value when switched off, a job, and the most that the job may return.
CASES = {
    "SAFETY": (1, count("rejected", wave, "bdf5"), 5),
    "RETRY_SAFETY": (1, count("rejected", pulse, "radau"), 18),
    "SHORTEST_RETRY": (1e-9, count("steps", pulse, "radau"), 170),
    "BLIND_RETRY": (0.9, count("rejected", root, "radau"), 12),
    "LARGEST_GROWTH": (1e30, count("steps", pulse, "bdf5"), 500),
    "LEAST_GROWTH": (1, lambda: len(set(np.round(controlled_steps(lambda t: 1e-3 * (1 + 0.4 * t)), 9))), 3),
    "FIRST_STEP": (1e9, hummed(0), 0.0001),
    "FIRST_STEP_REACH": (inf, hummed(1e-6), 0.0001),
    "BLIND_STEP": (inf, lambda: abs(bump("radau").u[-1, 1] - 0.375), 0.001),
    "FEATURE_SIZE": (inf, error(pulse, "radau", lambda t: (1 + np.sign(np.round(t - 4.3, 9))) / 2), 1),
    "SHORTEST_STEP": (0, calls_until_it_stops(lambda t, y: y * (np.nan if t > 1 else 0), start=1e9), 240),
    "SHORTEST_SHARE": (
        0,
        calls_until_it_stops(lambda t, y: y * (1 if y[0] == 1 and t < 1e-150 else np.nan)),
        200,
    ),
    "FAILURE_MEMORY": (inf, blames_an_old_failure, 0),
    "ATTEMPTS_PER_REVIEW": (10**9, lambda: attempts_of_a_crawl(), 4000),
    "FIRST_SHARES": (1, error(wave, "bdf5", None, 1e-2), 0.5),
    "RADAU_OVERESTIMATE": (1, count("steps", wave, "radau"), 90),
    "LARGEST_SHARE": (inf, error(wave, ts.Radau(7), None), 1),
    "MOST_FORGETTING": (1, count("steps", shock, "bdf5"), 225),
    "SMOOTHING_POWER": (0, count("steps", fire, "bdf5"), 115),
    "FASTEST_DECAY": (inf, count("rejected", fire, "bdf5", rtol=1e-7), 5),
    "LARGEST_ERROR": (
        inf,
        error(
            rod(
                1,
                200,
                [1],
                conductivity=0.01,
                source=lambda u: 30 * u * (1 - u) * (u - 0.3),
                initial=lambda x: 5.0 * (x[0] < 0.012),
                lumped=True,
            ),
            "radau",
            None,
            1e-2,
        ),
        0.06,
    ),
    "AMPLIFIED_NOISE": (
        inf,
        count(
            "steps",
            rod(
                3,
                20,
                source=lambda u: 10 * u * (1 - u),
                conductivity=1e-3,
                initial=lambda x: 1.0 * (x[0] < 0.2),
                lumped=True,
            ),
            ts.Radau(7),
            rtol=1e-12,
        ),
        150,
    ),
    "GLIMPSE": (0, count("steps", gentle, "radau"), 100),
    "CAPACITY_RANGE": (
        inf,
        count("steps", rod(1, 2, capacity=lambda u: u**3, source=1, initial=0.01), "radau", rtol=1e-2),
        130,
    ),
    "NOISE": (0, count("steps", ode(1, [1e6], lambda t, y: 1e-7 * np.cos(t) + 1e6 - y), "radau"), 60),
    "FULL_ACCURACY": (
        1e-8,
        lambda: abs(ode(1, [1.0], lambda t, y: -(y**2))(ts.Radau(5), steps=10).u[-1, 0] - 0.5) / 1e-14,
        10,
    ),
    "NEWTON_SHARE": (inf, count("rejected", shock, "bdf5"), 15),
    "STAGE_SHARE": (1, count("steps", fire, "radau"), 26),
    "HEAT_SHARE": (inf, lambda: abs(latent("bdf5", rtol=1e-2).u[-1, 0] - 1.2), 1e-05),
    "TRUSTED_RATE": (0, count("solves", seed, "bdf5", rtol=1e-2), 250),
    "RATE_AGEING": (1, newton_error(*np.r_[1, 1, np.linspace(1, 0.6, 60)]), 1),
    "BEST_RATE": (0, newton_error(*np.r_[1, 1, np.linspace(1, 0.6, 60)]), 1),
    "UNTRUSTED_MARGIN": (1, newton_error(66, 60, 0, far=2), 1),
    "ROUND_OFF": (0, count("factorizations", latent, "bdf2", steps=12), 42),
    "STALLED_RATE": (0, newton_error(1, 0.9, 0.2, far=2, tolerance=1e-13), 1),
    "EXTRAPOLATED_GROWTH": (inf, lambda: problems.wilson().solve(**SPARSE).stats.factorizations, 13),
    "ANDERSON_MEMORY": (1, count("solves", fire, "bdf2", steps=8), 124),
    "SIMILAR_SHIFT": (0, count("factorizations", shock, "bdf5"), 23),
    "WASTE_BEFORE_REFRESH": (inf, count("solves", fire, "bdf2", steps=12), 160),
    "MOST_ITERATIONS": (10, count("factorizations", melting, "radau", steps=2), 110),
    "MOST_STEPS": (0, lambda: len(controlled_steps(lambda t: 1e-4)), 11000),
    "SPEEDING_UP": (inf, lambda: len(controlled_steps(lambda t: 1e-12 + t / 500)), 20000),
    "LINEAR_ACCURACY": (0, linear_iterations, 650),
    "LARGEST_DRIFT": (inf, drift_goes_unsaid, 0),
    "DAMPED_STEPS": (0, ringing, 0.5),
    "MOST_E_FOLDS": (inf, lambda: traps("radau", rtol=1e-2).u.max() / 1e22, 1.001),
    "HEADWAY": (inf, attempts_through_a_fast_event, 6000),
    "REJECTIONS_PER_LOOK": (10**9, chatters, 0),
    "SWITCH_EFFORT": (1, calls_of_a_thermostat, 620),
    "SWITCH_DISTANCE": (0, chatters, 0),
    "DATA_NOISE": (0, count("steps", passing, "bdf5"), 300),
    "HALVINGS": (1, count("factorizations", latent, "bdf2", steps=12), 42),
    "FADING_SHARE": (0, count("steps", gusts, "radau"), 4000),
    "WARY_STEP": (inf, error_at_an_early_event, 1),
    "PATIENCE": (inf, steps_to_a_late_event, 10_000),
    "RELAXATIONS": (0, count("steps", quench, "bdf1", steps=40), 40),
    "FADING_ITERATIONS": (0, count("steps", emptied_pond, "bdf5", rtol=1e-3), 400),
    "ROUGH_SHARE": (0.02, count("steps", thaw, "rkc", rtol=1e-3), 300),
    "ROUGH_E_FOLDS": (0.1, error_at_kinks(mush, "rkc", 1e-4), 0.6),
    "BURST": (1, count("rejected", thaw, "rkc"), 75),
    "DEFECT_POWER": (0.75, count("steps", pulses, "radau"), 100),
    "STEPS_PER_DECAY": (10**9, count("steps", thaw, "rkc"), 425),
    "KINK_UNDERESTIMATE": (1, error_at_kinks(sharp_front, "tr-bdf2", 1e-3), 0.4),
    "STEPS_IN_CALM": (10**9, count("steps", soon_molten, None, rtol=1e-3), 520),
    "STEPS_PER_SURVEY": (1, evaluations(thaw, "rkc", rtol=1e-3), 1700),
    "RADIUS_MARGIN": (1, evaluations(thaw, "rkc", rtol=1e-3), 1600),
    "LARGEST_AT_A_NODE": (inf, error_at_kinks(thaw, "rkc", 0.1), 0.06),
    "STIFFER_TRIES": (1, count("steps", stiffening, "rkc", steps=5), 5),
    "INVERSE_SHARE": (1e9, error(warming, "rkc", lambda t: np.sqrt(1 + 2 * t) - 1, 1e-8), 1),
    "ENTHALPY_ITERATIONS": (2, count("rejected", consistent_thaw, "tr-bdf2", rtol=1e-3), 35),
    "SLOW_RATE": (inf, count("solves", consistent_thaw, "tr-bdf2", rtol=1e-3), 950),
    "OVERSHOOT": (inf, count("rejected", consistent_thaw, "tr-bdf2", rtol=1e-2), 6),
}
LONG_JOBS = {"FADING_ITERATIONS", "PATIENCE", "ROUGH_E_FOLDS", "KINK_UNDERESTIMATE", "LARGEST_AT_A_NODE"}


def outcome(job, most_calls):
    calls, rhs, slopes = itertools.count(), Door.rhs, Door.slopes

    def bounded(evaluate):
        def counted(*arguments):
            if next(calls) > most_calls:
                raise EndlessRun
            return evaluate(*arguments)

        return counted

    bounds = patch.multiple(Door, rhs=bounded(rhs), slopes=bounded(slopes))
    with bounds, suppress(ts.IntegrationError, StepFailure, EndlessRun):
        return job()
    return inf


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize("rule", CASES)
def test_the_job_fails_without_the_rule(rule, monkeypatch):
    off, job, most = CASES[rule]
    most_calls = 100_000 if rule in LONG_JOBS else 3000
    assert outcome(job, most_calls) <= most
    monkeypatch.setattr(rules, rule, off)
    assert outcome(job, most_calls) > most


def test_every_rule_has_a_reason_and_a_job():
    explained = re.findall(r"^([A-Z_]+) = .*  # \w", Path(rules.__file__).read_text("utf-8"), re.M)
    assert sorted(explained) == sorted(CASES) == sorted(name for name in vars(rules) if name.isupper())
