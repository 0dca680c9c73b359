"""Pulses in time deliver their heat, or a warning says that they may not. The bodies are insulated."""

import math

import numpy as np
import pytest
from scipy import sparse

import fempar as fp
import timestepping as ts

ROD = fp.interval(0, 1, 4)


def gain(source, end, mesh=ROD, **options):
    return fp.solve(fp.Problem(mesh, source=source), end, **options).integral()[-1]


@pytest.mark.parametrize(("count", "duty"), [(64, 0.003), (256, 0.01), (987, 0.02), (3000, 0.01)])
def test_a_train_of_pulses(count, duty):
    assert gain(lambda t: 1 if 0.4 <= t % 1 < 0.4 + duty else 0, count) == pytest.approx(
        count * duty, rel=1e-6
    )


def test_a_train_of_smooth_pulses():
    def source(t):
        return math.exp(-(((t % 1 - 0.5) / 0.003) ** 2))

    assert gain(source, 150) == pytest.approx(150 * 0.003 * np.sqrt(np.pi), rel=1e-4)


def test_a_train_in_a_function_of_x_too():
    heat = gain(lambda x, t: 2 * x[0] * (0.4 <= t % 1 < 0.41), 30)
    assert heat == pytest.approx(0.3, rel=1e-4)


def test_one_narrow_pulse_leads_to_the_others():
    def source(t):  # Only the first is where a sample falls, and none is at a number that stands here.
        return sum(0 <= t - 7**-0.5 * k**0.5 < 2e-5 for k in range(1, 7)) + (abs(t - 0.5) < 1e-5)

    assert gain(source, 1) == pytest.approx(14e-5, rel=1e-4)


class Heater:
    def __init__(self):
        self.starts = np.array([1234.5, 50_000.25])

    def __call__(self, t):
        return np.any((self.starts < t) & (t < self.starts + 0.005)) * 100.0


@pytest.mark.parametrize("method", [None, "radau"])
@pytest.mark.parametrize(
    "source",
    [lambda t: 1e3 * (40_000 < t < 40_000.001), lambda t: 1e3 * (abs(t - 7e4) < 5e-4), Heater()],
    ids=["between", "about", "object"],
)
def test_a_pulse_far_too_short_for_any_even_sample(source, method):
    assert gain(source, 86_400, method=method) == pytest.approx(1, rel=1e-4)


@pytest.mark.parametrize("method", [None, "bdf5"])
def test_a_tall_pulse_hides_no_low_one(method):
    def source(t):
        return 1e6 * (0 < t - 100 < 1e-3) + 50 * (abs(t - 505) < 5)

    assert gain(source, 1000, method=method) == pytest.approx(1500, rel=1e-4)


def test_the_far_tail_of_a_pulse_leads_to_it():
    def source(x, t):
        return np.exp(-(((3 * t - 1) / 1e-4) ** 2)) + 0 * x[0]

    assert gain(source, 1) == pytest.approx(1e-4 / 3 * np.sqrt(np.pi), rel=1e-4)


@pytest.mark.parametrize("clock", [1, 60], ids=["mentioned", "computed"])
def test_a_small_spot_that_is_on_briefly(clock):
    middle, half = 61.5 / clock, 0.5 / clock

    def source(x, t):
        return 1e3 * (np.abs(x - [[0.713], [0.274]]).max(axis=0) < 0.015) * (abs(t / clock - middle) < half)

    assert gain(source, 100, fp.rectangle(1, 1, 40)) == pytest.approx(0.9, rel=0.01)


def test_a_pulse_in_a_fixed_value():
    def run(**options):
        ends = {"left": fp.Dirichlet(lambda x, t: (1 + x[1]) * (7 < t < 7.001))}
        return fp.solve(fp.Problem(fp.rectangle(1, 1, 3), boundary=ends), 50, t_eval=[7.01], **options).u

    assert np.allclose(run(), told := run(breaks=[7, 7.001]), atol=1e-5) and told.max() > 1e-3


def test_pulses_in_the_functions_of_a_system_and_in_a_form():
    system = ts.System(None, sparse.csr_array((3000, 3000)), B2=lambda t, u: (3 < t < 3.001) * (1000 + 0 * u))
    assert ts.integrate(system, 0, 10).u[-1] == pytest.approx(1, rel=1e-4)
    basis = fp.solve(fp.Problem(ROD), 1).basis
    split = fp.SplitProblem(basis, A=lambda u, v, w: 0 * u * v, B2=lambda v, w: 1e3 * (3 < w.t < 3.001) * v)
    assert fp.solve(split, 10).mean()[-1] == pytest.approx(1, rel=1e-4)


def test_noise_gets_a_warning(monkeypatch):
    monkeypatch.setattr("timestepping.numerics.fitting._MOST_PANELS_AT_ONCE", 2000)
    with pytest.raises(fp.AccuracyWarning, match=r"source has more pulses.* t = .*breaks"):
        gain(lambda t: math.sin(1e12 * t), 1)


@pytest.mark.parametrize(
    "source",
    [
        lambda t: t % 0.1 < 0.002,
        lambda x, t: x[0] * (0.505 < t < 0.506),
        fp.Table(t=[0.501, 0.502, 0.503], values=[0, 1, 0]),
    ],
    ids=["train", "of x", "table"],
)
def test_equal_steps_warn_of_pulses_that_they_do_not_resolve(source):
    with pytest.warns(fp.AccuracyWarning, match=r"source has a pulse of about .* near t = 0\.\d.*breaks"):
        gain(source, 1, method="bdf2", steps=50)


def test_equal_steps_are_content_with_breaks_and_with_long_pulses():
    assert gain(lambda t: 0.505 < t < 0.506, 1, steps=50, breaks=[0.505, 0.506]) == pytest.approx(1e-3)
    assert gain(lambda t: 0.3 < t < 0.6, 1, steps=200) == pytest.approx(0.3, rel=0.01)


def test_the_flow_at_a_fixed_value_is_as_good_in_a_long_run():
    """On a half space with k = c = 1, sin(t) at the face draws sin(t + π/4)."""
    rod = fp.Problem(fp.interval(0, 10, 60), boundary={"left": fp.Dirichlet(lambda t: math.sin(t))}, degree=2)
    t = 2 * np.pi * 3000 + np.linspace(0, 6, 7)
    assert fp.solve(rod, t[-1], t_eval=t).heat_flow("left") == pytest.approx(np.sin(t + np.pi / 4), abs=1e-3)
