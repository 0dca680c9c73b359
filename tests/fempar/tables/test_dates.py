"""Dates, durations and pandas' columns, in tables and in the times of a run."""

import subprocess
import sys
from datetime import UTC, date, datetime, time, timedelta
from zoneinfo import ZoneInfo

import numpy as np
import pandas as pd
import pytest

import fempar as fp

MESH = fp.interval(0, 1, 2)
BERLIN = ZoneInfo("Europe/Berlin")
DAY = 86400
DAYS = pd.date_range("2025-03-01", periods=3, freq="D")
RAMP = fp.Table(t=DAYS, values=[0, 1, 2], origin="first")


@pytest.mark.parametrize(
    "days",
    [
        DAYS,
        DAYS.to_series(),
        list(DAYS),
        DAYS.to_pydatetime(),
        DAYS.date,
        DAYS.tz_localize("Asia/Tokyo"),
        DAYS.tz_localize("Asia/Tokyo").to_series(),
        *(DAYS.to_numpy().astype(f"datetime64[{unit}]") for unit in ("D", "s", "ns")),
        ["2025-03-01", "2025-03-02T00:00", "2025-03-03 00:00:00"],
        pd.Series(DAYS.astype(str)),
        DAYS - DAYS[0],
    ],
)
def test_points(days):
    assert fp.Table(t=days, values=[0, 1, 2], origin="first").points.tolist() == [0, DAY, 2 * DAY]


@pytest.mark.parametrize(
    "origin", ["2025-02-28", date(2025, 2, 28), np.datetime64("2025-02-28", "ns"), pd.Timestamp("2025-02-28")]
)
def test_origins(origin):
    table = fp.Table(t=DAYS, values=[0, 1, 2], origin=origin)
    assert table.points[0] == DAY and table.origin == datetime(2025, 2, 28)
    assert table(datetime(2025, 3, 1, 12)) == 0.5 and table(DAYS).tolist() == [0, 1, 2]
    assert eval(repr(table), {"Table": fp.Table})(DAYS[1]) == 1


def test_daylight_saving():
    noons = [datetime(2025, month, day, 12, tzinfo=BERLIN) for month, day in ((3, 29), (3, 30))]
    assert fp.Table(t=noons, values=[0, 1], origin="first").points[1] == 23 * 3600
    hours = pd.date_range("2025-10-26 02:00", periods=4, freq="h", tz=BERLIN, ambiguous=True)
    for given in (hours, list(hours), hours[1:], list(hours[1:])):
        assert (np.diff(fp.Table(t=given, values=np.arange(len(given)), origin="first").points) == 3600).all()
    assert fp.Table(t=hours[1:], values=[0, 1, 2], origin="first").points[0] == 0
    assert fp.Table(t=hours, values=range(4), origin="2025-10-25T23:00Z").points[0] == 3600
    assert fp.solve(fp.Problem(MESH), noons, t_eval=[noons[1].astimezone(UTC)]).t == [23 * 3600]


def test_series():
    series = pd.Series([0.0, 1, 2], index=DAYS)
    frame = pd.DataFrame({"time": DAYS, "air": [0, 1, 2]})
    for table in (
        fp.Table(series, origin="first"),
        fp.Table(values=series, origin="first"),
        fp.Table(t=series, origin="first"),
        fp.Table(t=frame.time, values=frame.air, origin="first"),
    ):
        assert table.variable == "t" and table(DAY / 2) == 0.5 and table.origin == DAYS[0]
    law = fp.Table(u=pd.Series([54, 27], index=[20, 800]))
    assert law.variable == "u" and law(410) == 40.5


def test_times_of_day():
    options = {"t": [time(6), time(22)], "values": [1, 0], "hold": True, "period": timedelta(days=1)}
    assert fp.Table(**options)([5 * 3600, 7 * 3600]).tolist() == [0, 1]
    span = "2025-01-01 21:00", "2025-01-02 07:00"
    with pytest.raises(ValueError, match='origin="2025-01-01 21:00:00"'):
        fp.solve(fp.Problem(MESH, source=fp.Table(**options)), span)
    problem = fp.Problem(MESH, source=fp.Table(**options, origin=span[0]))
    assert fp.solve(problem, span).mean()[-1] == pytest.approx(7200)


@pytest.mark.parametrize(
    ("mistake", "words"),
    [
        (lambda: fp.Table(t=DAYS, values=pd.DataFrame({"T": [1, 2, 3]}).T), "transpose"),
        (lambda: fp.Table(pd.Series([1, 2])), "only counts its rows"),
        (lambda: fp.Table(t=DAYS, values=[1, 2, 3]), 'Pass origin="2025-03-01 00:00:00"'),
        (lambda: fp.Table([1, 2]), "one variable"),
        (lambda: fp.Table(pd.Series([1, None, 2], index=DAYS, dtype="Float64"), origin="first"), "values"),
        (lambda: fp.Table(t=pd.to_datetime(["2025-01-01", None]), values=[1, 2], origin="first"), "NaT"),
        (lambda: fp.Table(t=[DAYS[0], pd.NaT], values=[1, 2], origin="first"), "NaT"),
        (lambda: fp.Table(t=[DAYS[0], 5], values=[1, 2], origin="first"), "mixes"),
        (lambda: fp.Table(t=DAYS[::-1], values=[1, 2, 3], origin="first"), "2025-03-02 00:00:00 follows"),
        (lambda: fp.Table(u=DAYS, values=[1, 2, 3]), "only t"),
        (lambda: fp.Table(t=DAYS, values=[1, 2, 3], origin=0), "must be a date"),
        (lambda: fp.Table(t=DAYS, values=[1, 2, 3], origin="1.3.2025"), "must be a date"),
        (lambda: fp.Table(t=DAYS.tz_localize("UTC"), values=[1, 2, 3], origin="2025-03-01"), "time zone"),
        (lambda: fp.solve(fp.Problem(MESH, source=RAMP), DAYS[1].tz_localize("UTC")), "time zone"),
        (lambda: fp.solve(fp.Problem(MESH, source=RAMP), (DAYS[1], timedelta(hours=30))), "end as a date"),
    ],
)
def test_mistakes(mistake, words):
    with pytest.raises((TypeError, ValueError), match=words):
        mistake()


def test_dates_in_a_run():
    problem = fp.Problem(MESH, source=RAMP / DAY, conductivity=1e-5)
    solution = fp.solve(problem, (DAYS[1], "2025-03-03"), t_eval=DAYS[1:], breaks=["2025-03-02 06:00"])
    assert solution.t.tolist() == [DAY, 2 * DAY] and solution.mean()[-1] == pytest.approx(1.5)
    assert [t for t, _ in fp.march(problem, DAYS[2], t_eval=DAYS)] == [0, DAY, 2 * DAY]
    assert fp.solve(fp.Problem(MESH), (DAYS[1], timedelta(days=1)), t_eval=DAYS[2]).t == [DAY]
    assert fp.solve_steady(fp.Problem(MESH, source=RAMP, reaction=1), t=DAYS[1]).mean() == pytest.approx(1)


def test_dates_in_studies():
    problem = fp.Problem(MESH, boundary={"left": fp.Dirichlet(RAMP)}, conductivity=1e-5)
    for study in (
        lambda *span, breaks: fp.convergence_in_time(problem, span, "bdf2", [4, 8], breaks=breaks),
        lambda *span, breaks: fp.convergence_in_space(problem, span, 2, breaks=breaks),
    ):
        dated, plain = study(DAYS[0], DAYS[2], breaks=DAYS[1:2]), study(0, 2 * DAY, breaks=[DAY])
        assert np.array_equal(dated.errors, plain.errors)


def test_origins_that_differ_are_refused():
    later = fp.Table(t=DAYS[1:], values=[1, 2], origin="first")
    for problem in (
        fp.Problem(MESH, source=RAMP, boundary={"left": fp.Convection(1, later)}),
        fp.Problem(MESH, source=lambda t: RAMP(t) + later(t)),
        fp.Coupled(a=fp.Problem(MESH, source=later), b=fp.Problem(MESH, source=lambda x, t: x[0] * RAMP(t))),
    ):
        for run in (lambda: fp.solve(problem, 1), problem.assemble):  # noqa: B023
            with pytest.raises(ValueError, match='origin="2025-03-01 00:00:00"'):
                run()


def test_a_run_far_beyond_its_table_warns():
    problem = fp.Problem(MESH, source=RAMP, conductivity=1e-5)
    fp.solve(problem, 3 * DAY)
    fp.solve(problem, 100 * DAY, until=lambda now: now.mean() > 1000)
    for span in (4 * DAY, ("2024-03-01", "2024-03-02")):
        with pytest.warns(fp.AccuracyWarning, match="runs from 2025-03-01 00:00:00 to 2025-03-03") as caught:
            fp.solve(problem, span)
        assert len(caught) == 1


@pytest.mark.parametrize(
    "options",
    [
        {"conductivity": fp.Table(t=[0, 0.2], values=[1, 2], hold=True, period=0.5)},
        {"conductivity": fp.Table(u=[-0.1, 0.9], values=[1, 2], period=2)},
        {"reaction": fp.Table(x=[0, 0.25], values=[1, 2], hold=True, period=0.5)},
    ],
)
def test_manufactured_solutions(options):
    problem, exact = fp.manufacture("2 + (1 + t) * x**2 / 4", fp.interval(0, 1, 8), degree=2, **options)
    solution = fp.solve(problem, 1, rtol=1e-6)
    assert solution.probe(0.5)[-1] == pytest.approx(exact(np.array([[0.5]]), 1)[0], abs=1e-5)


def test_a_conductivity_that_jumps_cannot_be_manufactured():
    with pytest.raises(ValueError, match="jump"):
        fp.manufacture("x + t", MESH, conductivity=fp.Table(u=[0, 1], values=[1, 2], hold=True))


def test_pandas_is_not_imported():
    code = "import sys, fempar; fempar.Table(t=['2025-01-01'], values=[1], origin='first')"
    code += "; assert 'pandas' not in sys.modules"
    subprocess.run([sys.executable, "-c", code], check=True)


def test_resuming_with_the_next_file_keeps_the_clock(tmp_path):
    def run(first, last, origin):
        days = pd.date_range(f"2025-03-0{first}", f"2025-03-0{last}")
        source = fp.Table(t=days, values=days.day / DAY, origin=origin)
        problem = fp.Problem(MESH, source=source, conductivity=1e-5)
        return fp.solve(problem, days[-1], output=tmp_path / "run.xdmf", resume=True)

    run(1, 3, "first")
    with pytest.raises(ValueError, match='origin="2025-03-01 00:00:00"'):
        run(3, 7, "first")
    solution = run(3, 7, "2025-03-01")
    assert solution.t[-1] == 6 * DAY and solution.mean()[-1] == pytest.approx((7**2 - 1) / 2)


@pytest.mark.parametrize("unit", [1, 1000])
def test_a_run_far_ahead_of_unix_times_is_doubted(unit):
    logged = fp.Table(t=unit * (1741824000 + np.arange(3.0) * 3600), values=[0, 30, 30])
    with pytest.warns(fp.AccuracyWarning, match="starts at t = 0, .*Unix times"):
        fp.solve(fp.Problem(MESH, source=logged), DAY)


def test_a_written_solution_keeps_its_origin(tmp_path):
    problem, path = fp.Problem(MESH, source=1), tmp_path / "copy.pvd"
    fp.solve(problem, ("2025-03-01", "2025-03-02")).write(tmp_path / "run.xdmf")
    fp.load(tmp_path / "run.xdmf").write(path)
    with pytest.raises(ValueError, match='origin="2025-03-01 00:00:00"'):
        fp.solve(problem, ("2025-03-02", "2025-03-04"), output=path, resume=True)
    longer = fp.solve(problem, ("2025-03-01", "2025-03-04"), output=path, resume=True)
    assert longer.mean()[-1] == pytest.approx(3 * DAY)
