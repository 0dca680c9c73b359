"""Measure the true error in time of the adaptive methods against rtol, for the table in docs/accuracy.md."""

import numpy as np

import fempar as fp
import problems

METHODS = {
    "krylov": "krylov",
    "radau": "radau",
    "bdf5": "bdf5",
    "imex-bdf5": "imex-bdf5",
    "l_stable(4)": fp.Overimplicit.l_stable(4),
}
TOLERANCES = 10.0 ** -np.arange(3, 9)

print(f"| problem | {' | '.join(METHODS)} |\n|{' --- |' * (len(METHODS) + 1)}")
for make in problems.TRANSIENT:
    case = make()
    reference = case.solve(method=fp.Radau(5), rtol=1e-11)
    cells = []
    for method in METHODS.values():
        try:
            ratios = [
                problems.time_error(case.solve(method=method, rtol=r), reference) / r for r in TOLERANCES
            ]
            cells.append(f"{max(ratios):.2f}")
        except ValueError:  # Krylov declines the problems that it does not cover.
            cells.append("–")
    print(f"| {case.name} | {' | '.join(cells)} |", flush=True)
