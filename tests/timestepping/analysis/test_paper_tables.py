import runpy
from pathlib import Path

import matplotlib.pyplot as plt
import pytest

script = runpy.run_path(str(Path(__file__).parents[3] / "scripts" / "paper_tables.py"))


@pytest.mark.parametrize(
    ("q", "area", "c_star"),
    [
        (3, 1.706476e-4, 1.734435),
        (4, 1.32088e-3, 3.501999),
        (5, 2.51591e-3, 6.472956),
        (6, 9.5747e-4, 10.099853),
    ],
)
def test_the_recomputed_table_of_undecided_triangles(q, area, c_star):
    row = script["akrivis_gap"](q)
    assert row[1] == pytest.approx(area, rel=5e-6)
    assert row[4] == pytest.approx(c_star, rel=5e-7)


def test_the_area_ratios_that_akrivis_prints_for_three_steps():
    assert script["akrivis_gap"](3)[2:4] == pytest.approx([2.394807e-3, 2.779603e-3], rel=1e-6)


def test_the_script_prints_its_tables_and_writes_its_figures(tmp_path, capsys):
    script["main"](tmp_path / "output")
    assert "1.271802188" in capsys.readouterr().out
    assert [plt.imread(path).std() > 0 for path in (tmp_path / "output").iterdir()] == [True] * 3
