import subprocess
import sys

import matplotlib.pyplot as plt
import numpy as np
import pytest
from matplotlib.figure import Figure
from matplotlib.path import Path

from timestepping.analysis import analyze
from timestepping.methods import Multiderivative, Multistep


def test_table_shows_what_applies():
    rows = [line.split() for line in str(analyze("imex-bdf3")).splitlines()]
    assert rows[0] == ["imex-bdf3"]
    assert ["K", "explicit", "7"] in rows
    assert ["A-stable", "no"] in rows
    assert "K" not in str(analyze("radau"))
    assert "h = 0.5" in str(analyze(Multiderivative.gautschi(1), h=0.5))


def test_what_does_not_apply_is_none():
    assert analyze("bdf2").K_explicit is None
    radau, krylov = analyze("radau"), analyze("krylov")
    assert radau.K_implicit is radau.g_stable is krylov.order is krylov.a_stable is None
    assert "no order" in str(krylov)


def test_the_analysis_of_a_block_method_does_without_sympy():
    script = "import sys, timestepping as ts; ts.analyze('radau'); sys.exit('sympy' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", script]).returncode == 0


def test_an_inconsistent_method_can_be_analysed():
    assert analyze(Multistep([-1, 1], [0, 2])).order == 0


def test_region_plot_outlines_the_unit_disc_of_backward_euler(tmp_path):
    ax = analyze("bdf1").plot_region(tmp_path / "region.png")
    boundary = ax.collections[1].get_paths()[0].vertices
    assert np.hypot(boundary[:, 0] - 1, boundary[:, 1]) == pytest.approx(1, abs=1e-3)
    assert plt.imread(tmp_path / "region.png").std() > 0


def test_split_plot_agrees_with_the_verdicts():
    ax = Figure().add_subplot()
    assert analyze("imex-bdf6").plot_split(ax=ax) is ax
    areas = {patch.get_label(): Path(patch.get_xy()) for patch in ax.patches}
    inside = [
        [areas[label].contains_point((0.15, lambda2)) for label in ("stable", "undecided")]
        for lambda2 in (0.005, 0.012, 0.015)
    ]
    assert inside == [[True, True], [False, True], [False, False]]


@pytest.mark.parametrize(
    ("call", "error", "message"),
    [
        (lambda: analyze("bdf2", h=0), ValueError, "h must be finite and positive"),
        (lambda: analyze("bdf2").check_split(-1, 0), ValueError, "lambda1 must be"),
        (lambda: analyze("bdf2").check_split(0, "1"), TypeError, "lambda2 must be"),
        (lambda: analyze("radau").check_split(0, 0), TypeError, "multistep scheme"),
        (lambda: analyze("radau").C_h(0.1, 1), TypeError, "multiderivative"),
        (lambda: analyze("bdf1").C_h(0.1, lambda xi: -1), ValueError, "≥ 0"),
        (lambda: analyze("krylov").plot_region(), TypeError, "no stability region"),
        (lambda: analyze(Multistep([-1, 1], [1, 0])).plot_split(), ValueError, "no stable area"),
    ],
)
def test_bad_input(call, error, message):
    with pytest.raises(error, match=message):
        call()
