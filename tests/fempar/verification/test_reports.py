"""Tables and plots of studies."""

import csv
import runpy
import shutil
import subprocess
import sys
from copy import copy
from pathlib import Path
from xml.etree import ElementTree

import numpy as np
import pytest
from matplotlib.figure import Figure

import fempar as fp

LABELS = ["_a $\\frac$ & <b>50%</b>", '=1+1, "two"']


@pytest.fixture(scope="module")
def comparison():
    problem = fp.sturm_liouville(p=1, g=lambda x: np.sin(np.pi * x), cells=4)
    return fp.compare_methods(problem, 0.2, dict(zip(LABELS, ["bdf1", "bdf3"], strict=True)), [2, 16, 32])


def test_text_is_aligned_and_holds_both_orders(comparison):
    study = comparison[LABELS[0]]
    title, *lines = str(study).splitlines()
    assert title == f"{LABELS[0]}: L² error at t = 0.2"
    assert len({len(line) for line in lines}) == 1
    last = dict(zip(lines[0].split(), lines[-1].split(), strict=True))
    assert (last["steps"], last["order"], last["expected"]) == ("32", f"{study.orders[-1]:.2f}", "1")


def test_csv_keeps_every_digit_and_no_formula(comparison, tmp_path):
    comparison.to_csv(tmp_path / "new" / "table.csv")
    rows = list(csv.DictReader((tmp_path / "new" / "table.csv").read_text("utf-8").splitlines()))
    assert [row["label"] for row in rows] == [LABELS[0]] * 3 + ["'" + LABELS[1]] * 3
    assert [float(row["error"]) for row in rows[:3]] == comparison[LABELS[0]].errors.tolist()
    assert [row["order"] == "" for row in rows] == [True, False, False, True, True, False]


def test_html_keeps_labels_as_text(comparison):
    page = ElementTree.fromstring(comparison._repr_html_())
    assert [row[0].text for row in page.find("table/tbody")][::3] == LABELS
    assert "starting method" in page.find("p").text


def test_latex_escapes_labels(comparison):
    rows = [line for line in comparison.to_latex().splitlines() if line.endswith(r"\\")]
    assert rows[1].startswith(r"\_a \$\textbackslash{}frac\$ \& \textless{}b\textgreater{}50\%")
    assert {len(row.split(" & ")) for row in rows} == {9}
    mantissa, exponent = f"{comparison[LABELS[0]].errors[0]:.3e}".split("e")
    assert rf"${mantissa} \times 10^{{{int(exponent)}}}$" in rows[1]


def labelled(comparison, label):
    study = copy(comparison[LABELS[1]])
    study.label = label
    return study.to_latex()


@pytest.mark.parametrize(
    ("label", "latex"),
    [
        ("A(ϑ), Δ ≤ ∞", r"A(${\vartheta}$), ${\Delta}$ ${\leq}$ ${\infty}$"),
        ("µΡ", r"${\mu}$${\mathrm{P}}$"),
        ("uₙ₊₁²", r"u${}_{\mbox{\scriptsize n+1}}$${}^{\mbox{\scriptsize 2}}$"),
        ("Práger–Erdős ï θ̂", r"Pr\'{a}ger--Erd\H{o}s \"{\i} ${\hat{\theta}}$"),
        ("中", "{[}U+4E2D{]}"),
    ],
)
def test_latex_is_ascii_in_its_rows_and_its_caption(comparison, label, latex):
    text = labelled(comparison, label)
    assert text.isascii() and f"\n{latex} & " in text and text.startswith(f"% {latex}: L$")


@pytest.mark.skipif(not shutil.which("pdflatex"), reason="pdflatex is not installed")
def test_latex_compiles_with_any_label(comparison, tmp_path):
    codes = [*range(0, 0x400, 64), *range(0x1D00, 0x2300, 64)]
    tables = [labelled(comparison, "".join(map(chr, range(code, code + 64)))) for code in codes]
    tables += [comparison.to_latex(), labelled(comparison, "[1] *")]
    floats = (rf"\begin{{table}}\caption{{{text.splitlines()[0][2:]}}}{text}\end{{table}}" for text in tables)
    document = r"\documentclass{article}\begin{document}" + "\\clearpage".join(floats) + r"\end{document}"
    (tmp_path / "tables.tex").write_text(document)
    command = ["pdflatex", "-interaction=nonstopmode", "-halt-on-error", "tables.tex"]
    status = subprocess.run(command, cwd=tmp_path, capture_output=True).returncode
    log = (tmp_path / "tables.log").read_text("latin-1")
    assert status == 0 and "Missing character" not in log, log[-1500:]


def test_studies_on_the_same_axes_differ_and_have_their_slopes(comparison, tmp_path):
    ax = Figure().subplots()
    for study in comparison.values():
        assert study.plot(tmp_path / "order.svg", ax=ax) is ax
    first, second = (line for line in ax.lines if line.get_linestyle() == "-")
    assert first.get_marker() != second.get_marker() and first.get_color() != second.get_color()
    assert second.get_ydata() == pytest.approx(comparison[LABELS[1]].errors)
    dashed = [np.log(line.get_xydata()) for line in ax.lines if line.get_linestyle() == "--"]
    assert [np.polyfit(*points.T, 1)[0] for points in dashed] == pytest.approx([1, 3])
    legend = [text.get_text().strip().replace(r"\$", "$") for text in ax.get_legend().get_texts()]
    assert legend == [*LABELS, "expected slope", "shows no order"]


def test_a_comparison_draws_steps_and_seconds(comparison, tmp_path):
    by_step, by_seconds = comparison.plot(tmp_path / "methods.png")
    assert (by_step.get_xlabel(), by_seconds.get_xlabel()) == ("time step h", "seconds")
    assert by_seconds.lines[0].get_xdata() == pytest.approx(comparison[LABELS[0]].seconds)


def test_a_study_without_errors_still_plots(tmp_path):
    study = fp.convergence_in_time(fp.Problem(fp.interval(0, 1, 2)), 1, "bdf1", [2, 4])
    study.plot(tmp_path / "nothing.png")
    assert (tmp_path / "nothing.png").stat().st_size


def test_the_script_shows_every_expected_order(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(sys, "argv", ["convergence.py"])
    runpy.run_path(str(Path(__file__).parents[3] / "scripts" / "convergence.py"))
    assert Path("output/convergence.png").exists()
    for name in ("sturm_liouville", "split"):
        rows = csv.DictReader(Path(f"output/convergence_{name}.csv").read_text("utf-8").splitlines())
        finest = {row["label"]: float(row["order"]) - int(row["expected"]) for row in rows if row["order"]}
        assert 0 < finest.pop("overimplicit Adams, k = 5") < 1  # its errors partly cancel over a block
        assert list(finest.values()) == pytest.approx([0] * 5, abs=0.15)
