"""The scripts of docs/examples.md print what independent estimates expect, and results display briefly."""

import io
import re
import runpy
import sys
from pathlib import Path

import numpy as np
import pytest
from scipy.optimize import least_squares

import fempar as fp

ROOT = Path(__file__).parents[1]
PAGE = ROOT / "docs" / "examples.md"


@pytest.fixture
def run(tmp_path, monkeypatch, capsys):
    """Run a script, check its picture and its output in the manual, and return its text and its names."""

    def run(name):
        monkeypatch.chdir(tmp_path)
        names = runpy.run_path(str(ROOT / "scripts" / f"{name}.py"), run_name="__main__")
        printed = capsys.readouterr().out
        assert (tmp_path / "output" / f"{name}.png").stat().st_size > 10_000
        documented = re.search(rf"\[scripts/{name}\.py.*?```text\n(.*?)```", PAGE.read_text("utf-8"), re.S)[1]
        assert numbers(r"-?\d+\.?\d*", printed) == pytest.approx(
            numbers(r"-?\d+\.?\d*", documented), rel=0.03
        )
        return printed, names

    return run


def numbers(pattern, text):
    return np.array(re.findall(pattern, text), dtype=float).ravel()


def test_the_wall_loses_its_u_value_times_the_degree_hours(run):
    printed, _ = run("wall_in_weather")
    air = np.loadtxt("output/synthetic_weather.csv", delimiter=",", skiprows=1, usecols=1)
    u_value = 1 / (1 / 7.7 + 0.2 / 0.8 + 0.1 / 0.04 + 0.02 / 1.0 + 1 / 25)
    (lost,), (greatest,) = numbers(r"(\S+) kWh", printed), numbers(r"(\S+) W/m²", printed)
    assert lost == pytest.approx(u_value * np.trapezoid(20 - air) / 1000, rel=3e-3)
    # The brick smooths the coldest night, but not the coldest week.
    coldest_week = np.convolve(air, np.ones(168) / 168, "valid").min()
    assert u_value * (20 - coldest_week) < greatest < u_value * (20 - air.min())
    assert numbers(r"inner surface +(\S+)", printed) == pytest.approx(20 - greatest / 7.7, abs=0.01)

    results = np.genfromtxt("output/wall_in_weather.csv", delimiter=",", names=True)
    assert np.array_equal(results["t"], 3600 * np.arange(8761))
    assert np.trapezoid(results["heat_flow_left"]) / 1000 == pytest.approx(lost, abs=0.01)
    assert results["heat_flow_right"] == pytest.approx(25 * (air - results["outer_surface"]), abs=0.05)


def without_latent_heat(y, t):
    """Sum the spreading Gaussians that the arc has left in a half-space, at x = 15 on its face."""
    age = t[:, None] * np.linspace(0, 1, 2001)
    spread = 4**2 / 3 + 4 * (0.03 / 5e-3) * age
    squared = (15 - 6 - 5 * (t[:, None] - age)) ** 2 + y**2
    return 20 + np.trapezoid(2 * 1500 / 5e-3 * np.exp(-squared / spread) / (np.pi * spread) ** 1.5, age)


def test_the_weld_keeps_its_energy_and_cools_as_rosenthal_says(run):
    printed, _ = run("weld")
    assert numbers(r"(\S+) J", printed) == pytest.approx(1500 * 6.5, rel=2e-3)
    rosenthal = 1500 / 5 / (2 * np.pi * 0.03) * (1 / (500 - 20) - 1 / (800 - 20))
    assert numbers(r"t8/5 (\S+) s", printed) == pytest.approx([rosenthal] * 3, rel=0.15)

    # Melting takes from the peak in the pool, and matters little far from it.
    t = np.linspace(0, 6.5, 131)
    exact = [without_latent_heat(y, t).max() for y in (0, 2, 3, 5)]
    peaks = numbers(r"peak +(\S+)", printed)
    assert exact[0] - 2.0 / 5e-3 < peaks[0] < exact[0] - 50
    assert peaks[2:] == pytest.approx(exact[2:], rel=0.05)
    for y, t85 in zip((0, 2, 3), numbers(r"t8/5 (\S+) s", printed), strict=True):
        u = without_latent_heat(y, t)
        cooling = slice(-1, u.argmax(), -1)
        assert t85 == pytest.approx(np.ptp(np.interp([500, 800], u[cooling], t[cooling])), rel=0.03)

    (width,), (depth,) = numbers(r"(\S+) mm wide", printed), numbers(r"(\S+) mm deep", printed)
    assert depth == pytest.approx(width / 2, abs=0.1)  # The field is symmetric about the arc's path.
    assert 1500 < without_latent_heat(depth, t).max() < 1500 + 2.0 / 5e-3
    molten_for = np.ptp(t[without_latent_heat(0, t) > 1500])
    assert numbers(r"(\S+) mm long", printed) == pytest.approx([5 * molten_for] * 2, rel=0.2)


def test_the_fit_finds_the_true_parameters_within_its_uncertainties(run):
    printed, names = run("fit_thermocouples")
    fitted, errors = numbers(r"(\S+) ±", printed), numbers(r"± +(\S+)", printed)
    assert np.all(np.abs(fitted - [28, 1200]) < 3 * errors)
    assert numbers(r"scatter +(\S+)", printed) == pytest.approx(3, rel=0.1)

    def fit_the_series(readings):
        return least_squares(lambda p: (names["series"](*p) - readings).ravel(), [28, 1200]).x

    assert np.all(np.abs(fitted - fit_the_series(names["readings"])) < 0.1 * errors)
    exact = names["series"](28, 1200)
    repeats = [fit_the_series(one) for one in np.random.default_rng(1).normal(exact, 3, (50, *exact.shape))]
    assert errors == pytest.approx(np.std(repeats, axis=0), rel=0.3)


def test_a_long_table_displays_as_its_size_and_range():
    air = fp.Table(t=np.arange(8760), values=np.arange(8760) % 24 - 5, hold=True)
    assert repr(air) == "Table(t=<8,760 from 0 to 8759>, values=<8,760 from -5 to 18>, hold=True)"
    assert len(repr(fp.Convection(25, air))) < 110
    assert repr(fp.Table(u=[20, 800], values=[54, 27])) == "Table(u=[20.0, 800.0], values=[54.0, 27.0])"


def test_problems_and_stats_display_readable_numbers():
    problem = fp.Problem(fp.interval(0, 1, 2000), source=1)
    assert repr(problem) == "Problem(1D, 2,000 cells, degree 1, 2,001 unknowns)"
    stats = fp.solve(problem, 1).stats
    stats.seconds = 0.0732242890
    assert repr(stats).startswith(
        "Stats(method="
    ) and "seconds=0.0732, reached=False, substituted=0)" in repr(stats)


def test_a_notebook_gets_its_bar_as_plain_output(monkeypatch, capsys):
    cell = type("OutStream", (io.StringIO,), {"__module__": "ipykernel.iostream"})()
    monkeypatch.setattr(sys, "stdout", cell)
    problem = fp.Problem(fp.interval(0, 1, 4), source=1)
    fp.solve(problem, 1, method="bdf2", steps=500, progress=True)
    assert "100%" in cell.getvalue() and cell.getvalue().count("\n") == 1
    assert capsys.readouterr().err == ""


def test_the_bar_is_full_when_until_ends_the_run(capsys):
    problem = fp.Problem(fp.interval(0, 1, 4), source=1)
    fp.solve(problem, 1000, until=lambda now: now.mean() >= 2, progress=True)
    last = capsys.readouterr().err.split("\r")[-1]
    assert last.startswith("100%") and "t = 2, until reached" in last


def test_the_bar_estimates_the_time_left_only_once_under_way(capsys):
    fp.solve(fp.Problem(fp.interval(0, 1, 4), source=1), 1, progress=True)
    first, *_, last = capsys.readouterr().err.strip().split("\r")
    assert "<" not in first and "<" in last
