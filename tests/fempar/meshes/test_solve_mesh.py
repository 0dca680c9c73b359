"""scripts/solve_mesh.py, on a wall of copper (0 < x < 1) and steel (1 < x < 3)."""

import re
import runpy
from pathlib import Path

import pytest

MATERIALS = "--conductivity copper=400 --conductivity steel=50"


@pytest.fixture
def run(files, capsys, monkeypatch, tmp_path):
    main = runpy.run_path(str(Path(__file__).parents[3] / "scripts/solve_mesh.py"))["main"]
    monkeypatch.chdir(tmp_path)

    def run(flags):
        main([str(files / "exported/wall.inp"), *flags.split()])
        return capsys.readouterr().out

    return run


def number_after(words, text):
    return float(re.search(rf"{words} (\S+?),?\s", text)[1])


def test_without_flags_it_describes(run):
    assert re.search(r"steel +\d+ +2\n", run(""))


def test_steady_flow_through_resistances_in_series(run):
    report = run(f"{MATERIALS} --temperature hot=100 --convection cold=10,20 --output wall.pvd")
    assert number_after("hot:", report) == pytest.approx(80 / (1 / 400 + 2 / 50 + 1 / 10), rel=1e-5)
    assert Path("wall.pvd").exists()


def test_a_transient_run_stores_the_heat_put_in(run):
    report = run(f"{MATERIALS} --capacity 2 --source steel=3 --flux hot=6 --time 5 --initial 20")
    assert number_after("mean", report) == pytest.approx(20 + (6 + 3 * 2) * 5 / (2 * 3), rel=1e-4)


@pytest.mark.parametrize(
    ("flags", "words"),
    [
        ("--flux hot=1", "give --conductivity"),
        ("--conductivity 1 --convection cold=10", "takes BOUNDARY=H,AMBIENT"),
        ("--conductivity 1 --conductivity steel=2", "once for all regions"),
        ("--conductivity 1 --temperature hto=1", "'hot'"),
        ("--conductivity 1 --time 5", "--initial and --capacity"),
    ],
)
def test_mistakes_end_in_a_sentence(run, flags, words):
    with pytest.raises(SystemExit, match=words):
        run(flags)
