"""Draw the convergence figure: four families of methods on two problems with exact solutions.

Usage: python scripts/convergence.py [folder]
"""

import sys
from pathlib import Path

from matplotlib.figure import Figure

import fempar as fp
import problems

METHODS = {
    "BDF1": fp.BDF(1),
    "modified BDF2": fp.ModifiedBDF2(),
    "IMEX BDF3": fp.IMEXBDF(3),
    "IMEX BDF4": fp.IMEXBDF(4),
    "BDF5": fp.BDF(5),
    "overimplicit Adams, k = 5": fp.Overimplicit.adams(5),
}
STEPS = [20, 35, 60, 100]

folder = Path(sys.argv[1] if len(sys.argv) > 1 else "output")
figure = Figure(figsize=(11, 5.2), layout="constrained")
for ax, make in zip(figure.subplots(1, 2), (problems.sturm_liouville, problems.split), strict=True):
    case = make()
    comparison = fp.compare_methods(case.problem, case.t_span, METHODS, STEPS, case.exact, when="max")
    print(case.name, comparison, sep="\n", end="\n\n")
    comparison.to_csv(folder / f"convergence_{make.__name__}.csv")
    comparison.plot(ax=ax).set_title(case.name)
figure.savefig(folder / "convergence.png", dpi=130)
print(f"Wrote {folder / 'convergence.png'}")
