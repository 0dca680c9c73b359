"""Reproduce the tables and figures of the papers behind the methods.

Usage: python scripts/paper_tables.py [FOLDER]. The tables are printed, the figures go to FOLDER (./output).
"""

import sys
from fractions import Fraction
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

import timestepping as ts


def print_table(title: str, header: list[str], rows: list[list]) -> None:
    """Print aligned columns, with numbers to ten digits."""

    def cell(value: object) -> str:
        if isinstance(value, bool):
            return "yes" if value else "no"
        return f"{value:.10g}" if isinstance(value, float) else str(value)

    lines = [header, *([cell(value) for value in row] for row in rows)]
    widths = [max(map(len, column)) for column in zip(*lines, strict=True)]
    print(f"\n{title}")
    for line in lines:
        print("".join(f"  {text:<{width}}" for text, width in zip(line, widths, strict=True)).rstrip())


def akrivis_constants(q: int) -> list:
    """A row of Akrivis's Table 2.1, with the angle of A(ϑ)-stability."""
    report = ts.analyze(ts.IMEXBDF(q))
    K1, K2 = report.K_implicit, report.K_explicit
    return [q, K2, K1, K2 / K1, 1 / K1, round(report.angle, 4)]


def akrivis_gap(q: int) -> list:
    """A row of Akrivis's Table 2.2, on the triangle T that his conditions leave undecided.

    T lies above the line K1 λ1 + K2 λ2 = 1, which bounds the stable triangle S, and below the lines
    λ1 + K2 λ2 = 1 and K1 (λ1 + c* λ2) = 1. R is the rest of the box around S, cut off at λ1 + λ2 = 1.
    """
    report = ts.analyze(ts.IMEXBDF(q))
    K1, K2 = report.K_implicit, report.K_explicit
    apex = np.linalg.solve([[1, K2], [K1, K1 * report.c_star]], [1, 1])
    S = 1 / (2 * K1 * K2)
    T = S * (apex @ [K1, K2] - 1)
    R = S - max(1 / K1 + 1 / K2 - 1, 0) ** 2 / 2
    return [q, *(float(f"{value:.7g}") for value in (T, T / S, T / R, report.c_star))]


def overimplicit_families(k: int) -> list:
    """The order and stability of the three families with block length k."""
    row: list = [k]
    for family in (ts.Overimplicit.adams, ts.Overimplicit.pade, ts.Overimplicit.l_stable):
        report = ts.analyze(family(k))
        kind = "L" if report.l_stable else "A" if report.a_stable else f"A({report.angle:.2f}°)"
        row.append(f"order {report.order}, {kind}-stable")
    return row


def vanselow_member(*w: Fraction) -> list:
    """Whether a member of Vanselow's family is G̃-stable when it keeps one value, and when it keeps two."""
    verdicts = [ts.analyze(ts.Overimplicit.vanselow(w, s)).g_stable for s in (1, 2)]
    return [", ".join(map(str, w)), *verdicts]


def li_ruan_example(method: ts.Multiderivative) -> list:
    """The properties that Li and Ruan claim for one of their examples."""
    report = ts.analyze(method)
    return [method.name, report.order, report.a_stable, report.contractive, round(report.C_h(0.5, 4.0), 6)]


def print_tables() -> None:
    """Print one table for each claim."""
    print_table(
        "Akrivis, Table 2.1: constants of the implicit-explicit BDF schemes",
        ["q", "K(α,β,γ)", "K(α,β)", "ratio", "1/K(α,β)", "angle"],
        [akrivis_constants(q) for q in range(2, 7)],
    )
    print_table(
        "Akrivis, Table 2.2, recomputed from its definitions (the printed rows for q = 5, 6 differ)",
        ["q", "|T|", "|T|/|S|", "|T|/|R|", "c*"],
        [akrivis_gap(q) for q in range(3, 7)],
    )
    print_table(
        "Práger, Taufer and Vitásek: self-starting overimplicit methods",
        ["k", "adams(k)", "pade(k)", "l_stable(k)"],
        [overimplicit_families(k) for k in range(1, 10)],
    )
    first, second, zero = Fraction(-1, 6), Fraction(-4, 3), Fraction(0)
    members = [(zero, zero), (first, zero), (zero, second), (first, second), (first, second, zero)]
    print_table(
        "Vanselow, Satz 5 and 6: G̃-stability",
        ["w", "s = 1", "s = 2"],
        [vanselow_member(*w) for w in members],
    )
    family = ts.Multiderivative
    examples = [family.gautschi(1), family.order4(), family.order4(1, 1)]
    examples += [family.order5(alpha) for alpha in (-0.6, -0.5, -0.4, 0)]
    print_table(
        "Li and Ruan, Examples 4.1 to 4.3",
        ["method", "order", "A-stable", "contractive", "C_h (h = 0.5, decay 4)"],
        [li_ruan_example(method) for method in examples],
    )


def stability_regions() -> Figure:
    """The stability regions of a method or two from each family."""
    leapfrog = ts.Multistep([-1, 0, 1], [0, 2, 0], name="leapfrog")
    adams = ts.Multistep([0, 0, 0, -24, 24], [-9, 37, -59, 55, 0], name="Adams–Bashforth, 4 steps")
    rk4 = ts.RungeKutta(np.diag([1 / 2, 1 / 2, 1], -1), [1 / 6, 1 / 3, 1 / 3, 1 / 6], name="RK4")
    methods: list = ["bdf4", "bdf6", "radau", ts.Overimplicit.l_stable(4), ts.Overimplicit.adams(9)]
    methods += [leapfrog, adams, rk4, ts.RKC(10)]
    figure = Figure(figsize=(10.5, 10.2), layout="constrained")
    for method, ax in zip(methods, figure.subplots(3, 3).flat, strict=True):
        ts.analyze(method).plot_region(ax=ax)
    return figure


def split_planes() -> Figure:
    """Akrivis's Figure 2.1, with the necessary condition itself in place of its two-line bound."""
    figure = Figure(figsize=(10.5, 3.5), layout="constrained")
    for method, ax in zip(["imex-bdf2", "imex-bdf4", "imex-bdf6"], figure.subplots(1, 3), strict=True):
        ts.analyze(method).plot_split(ax=ax)
    return figure


def stays_bounded(method: ts.Multistep, strength: complex) -> bool:
    """Run u' + A u = strength A u, with the right-hand side explicit and eigenvalues of every size."""
    A = np.diag(np.geomspace(0.1, 1e4, 16))
    try:
        run = ts.integrate(ts.System(None, A, B2=strength * A), np.ones(16), 60, method=method, steps=60)
    except ts.IntegrationError:
        return False
    return bool(abs(run.u[-10:]).max() < abs(run.u[20:30]).max())


def sharpness() -> Figure:
    """Runs with B2 = λ exp(iφ) A: all are bounded for λ < 1/K(α,β,γ), and some fail just beyond."""
    directions = np.exp(1j * np.linspace(0, np.pi, 7))
    figure = Figure(figsize=(10.5, 3.7), layout="constrained")
    for method, ax in zip((ts.IMEXBDF(2), ts.ModifiedBDF2()), figure.subplots(1, 2), strict=True):
        threshold = 1 / ts.analyze(method).K_explicit
        strengths = np.outer([0.15, 0.3, 0.37, 0.45, 0.55, 0.7], directions).ravel()
        bounded = np.array([stays_bounded(method, strength) for strength in strengths])
        circle = threshold * np.exp(1j * np.linspace(0, np.pi, 100))
        ax.plot(circle.real, circle.imag, "k--", linewidth=0.9, label="λ = 1/K")
        ax.plot(strengths[bounded].real, strengths[bounded].imag, "o", color="#1f5f8b", label="bounded run")
        ax.plot(
            strengths[~bounded].real, strengths[~bounded].imag, "x", color="#c0392b", label="unstable run"
        )
        ax.set(
            title=f"{method.name}: 1/K = {threshold:.3g}", xlabel="λ cos φ", ylabel="λ sin φ", aspect="equal"
        )
    figure.legend(handles=ax.get_lines(), loc="outside lower center", ncols=3)
    return figure


def main(folder: Path) -> None:
    """Print the tables and write the figures."""
    print_tables()
    folder.mkdir(parents=True, exist_ok=True)
    print()
    for draw in (stability_regions, split_planes, sharpness):
        path = folder / f"{draw.__name__}.png"
        draw().savefig(path, dpi=90)
        print(f"Wrote {path}")


if __name__ == "__main__":
    main(Path(sys.argv[1] if len(sys.argv) > 1 else "output"))
