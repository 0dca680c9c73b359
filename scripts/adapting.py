"""Print the tables of docs/adapting.md, and draw its picture. It takes a few minutes.

Usage: python scripts/adapting.py [folder]
"""

import sys
import time
from dataclasses import replace
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

import fempar as fp
import problems
from problems.case import space_error

CASES = (problems.l_shape, problems.checkerboard, problems.shock, problems.moving_spot)
OUTPUTS = np.r_[1:5, 10:101:10]  # where the true error is taken; a shock has none at the start


def timed(function, *arguments, **options):
    started = time.process_time()
    return function(*arguments, **options), time.process_time() - started


def measured(case, problem, rtol=1e-3):
    """Solve, and return the unknowns, the true error and the processor time."""
    options = {} if case.t_span is None else {"rtol": rtol / 10}
    solution, seconds = timed(replace(case, problem=problem).solve, **options)
    error = space_error(solution, case.exact, slice(None) if case.t_span is None else OUTPUTS)
    return solution.u.shape[1], error, seconds


def uniform(case, levels):
    """Return the unknowns and the errors of uniform refinement."""
    meshes = (case.problem.mesh.refined(level) for level in levels)
    if case.problem.mesh.boundaries:  # which scikit-fem's refinement drops
        meshes = (mesh.with_defaults() for mesh in meshes)
    return np.array([measured(case, replace(case.problem, mesh=mesh))[:2] for mesh in meshes]).T


def rate(unknowns, errors):
    return -np.polyfit(np.log(unknowns), np.log(errors), 1)[0]


fp.adapt(problems.l_shape().problem)  # so that no import is timed
print(
    "| problem | degree | `rtol` | rounds | unknowns | true error / `rtol` | estimate / true | time | cost |"
)
print("| --- " * 9 + "|")
curves = {}
for make, degree in ((make, degree) for make in CASES for degree in (1, 2)):
    case, rows = make(degree), []
    for rtol in (1e-2, 1e-3, 1e-4, 1e-5, 3e-6)[: 3 if case.t_span else 4 + (degree == 2)]:
        adapted, seconds = timed(fp.adapt, case.problem, case.t_span, rtol=rtol)
        (unknowns, error, solving), report = measured(case, adapted, rtol), adapted.adaptation
        rows.append((unknowns, error))
        print(
            f"| {case.name} | {degree} | {rtol:.0e} | {len(report.unknowns)} | {unknowns:,} "
            f"| {error / rtol:.2f} | {report.error / error:.1f} "
            f"| {seconds:.2g} s | {seconds / solving:.1f} |",
            flush=True,
        )
    curves[make, degree] = np.array(rows).T, uniform(case, range(3 - degree, 8 - degree - bool(case.t_span)))

print("\n| problem | degree | adapted | uniform | optimal |\n" + "| --- " * 5 + "|")
for (make, degree), (graded, even) in curves.items():
    print(f"| {make().name} | {degree} | {rate(*graded):.2f} | {rate(*even):.2f} | {(degree + 1) / 2:g} |")
for degree in (1, 2):
    unknowns, errors = np.log(curves[problems.l_shape, degree][1])
    needed = np.exp(np.polyval(np.polyfit(errors[-2:], unknowns[-2:], 1), np.log(1e-4)))
    print(f"On the corner, uniform refinement of degree {degree} reaches 1e-4 at {needed:,.0f} unknowns.")

case = problems.iso_10211_case_4()
for rtol in (1e-2, 1e-3):
    adapted, seconds = timed(fp.adapt, case.problem, rtol=rtol)
    solution = fp.solve_steady(adapted)
    figures = ", ".join(f"{check.label} {check.measure(solution):.4f}" for check in case.checks)
    print(f"{case.name} at {rtol:g}: {solution.u.shape[1]:,} unknowns in {seconds:.0f} s, {figures}")

figure = Figure(figsize=(11, 5), layout="constrained")
left, right = figure.subplots(1, 2)
mesh = fp.adapt(problems.l_shape().problem, rtol=3e-4).mesh
left.triplot(*mesh.p, mesh.t.T, color="0.15", linewidth=0.35)
left.set(aspect="equal", title=f"The L-shaped corner at rtol = 3e-4: {mesh.nvertices:,} unknowns")
left.set_axis_off()
for degree, colour in ((1, "C0"), (2, "C1")):
    for curve, name, style in zip(
        curves[problems.l_shape, degree], ("adapted", "uniform"), ("o-", "s--"), strict=True
    ):
        right.loglog(*curve, style, color=colour, label=f"degree {degree}, {name}: slope −{rate(*curve):.2f}")
right.set(xlabel="unknowns", ylabel="true error, as a share of the range", title="Convergence")
right.grid(alpha=0.3)
right.legend()
folder = Path(sys.argv[1] if len(sys.argv) > 1 else "output")
folder.mkdir(parents=True, exist_ok=True)
figure.savefig(folder / "adapting.png", dpi=110)
print(f"Wrote {folder / 'adapting.png'}")
