"""Measure distributed runs: times and memory on a million unknowns, and counts on more ranks than cores.

python scripts/ranks.py [times | counts]
"""

import json
import resource
import subprocess
import sys
import time
from itertools import product

import numpy as np

import fempar as fp

CASES = {
    "linear": {},
    "nonlinear": {"conductivity": lambda u: 1 + u, "initial": lambda x: np.cos(np.pi * x[0] / 2)},
}
TRIES = 3  # of which the median counts
# Before each timed run: in a virtual machine, memory that another has just freed is many times cheaper.
PAUSE = 20


def measure(case: str, cells: int, is_distributed: bool) -> None:
    """Print, as JSON, what it takes from making the mesh of a cube to the last answer."""
    started = time.perf_counter()
    mesh = fp.distribute(fp.box(1, 1, 1, cells // 4), refine=2) if is_distributed else fp.box(1, 1, 1, cells)
    problem = fp.Problem(mesh, boundary={"left": fp.Dirichlet(1)}, **CASES[case])
    solution = fp.solve(problem, 0.1, t_eval=np.linspace(0, 0.1, 21)[1:])
    mean, stats, team = solution.mean()[-1], solution.stats, problem._space.team
    found = {
        "seconds": time.perf_counter() - started,
        "GB": resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e6,
        "mean": mean,
        "steps": stats.steps,
        "solves": stats.solves,
    }
    if is_distributed:
        layout = problem._space.sharing.layout(1)
        found |= layout.work | {"reductions": team.reductions, "ghosts": layout.ghosts, "own": layout.count}
    found = {name: team.combine(value, np.maximum) for name, value in found.items()}
    if team.rank == 0:
        print(json.dumps(found | {"method": stats.method}))


def launched(case: str, cells: int, ranks: int) -> dict:
    """Measure in new processes. No ranks stand for the serial default."""
    command = [sys.executable, __file__, "measure", case, str(cells), str(ranks)]
    launcher = ["mpiexec", "-n", str(ranks)] if ranks else []
    return json.loads(subprocess.run(launcher + command, check=True, stdout=subprocess.PIPE).stdout)


def times() -> None:
    """Print the table of times."""
    print(
        "| case | run | method | time | over that of 2 ranks | memory of a rank | share | mean of u |\n"
        + "| --- " * 8
        + "|"
    )
    for case in CASES:
        tries: dict[str, list[dict]] = {"serial": [], "1 rank": [], "2 ranks": []}
        for _, (ranks, same) in product(range(TRIES), enumerate(tries.values())):
            time.sleep(PAUSE)
            same.append(launched(case, 100, ranks))
            same.sort(key=lambda run: run["seconds"])
        runs = {name: same[TRIES // 2] for name, same in tries.items()}
        for name, run in runs.items():
            print(
                f"| {case} | {name} | {run['method']} | {run['seconds']:.1f} s "
                f"({tries[name][0]['seconds']:.0f} to {tries[name][-1]['seconds']:.0f}) "
                f"| {run['seconds'] / runs['2 ranks']['seconds']:.2f} | {run['GB']:.2f} GB "
                f"| {run['GB'] / runs['1 rank']['GB']:.2f} | {run['mean']:.5f} |",
                flush=True,
            )


def counts() -> None:
    """Print the table of counts, for each step and for the rank with the most."""
    print(
        "| case | ranks | own unknowns | ghosts | steps | solves | iterations | reductions | ghost values |"
    )
    print("| --- " * 9 + "|")
    for case in CASES:
        for ranks in (2, 4, 8):
            run = launched(case, 48, ranks)
            each = (
                run[name] / run["steps"] for name in ("solves", "iterations", "reductions", "ghost values")
            )
            print(
                f"| {case} | {ranks} | {run['own']:,} | {run['ghosts']:,} | {run['steps']} | "
                + " | ".join(f"{value:,.1f}" if value < 100 else f"{value:,.0f}" for value in each)
                + " |",
                flush=True,
            )


if __name__ == "__main__":
    if sys.argv[1:2] == ["measure"]:
        measure(sys.argv[2], int(sys.argv[3]), sys.argv[4] != "0")
    else:
        for table in sys.argv[1:] or ("times", "counts"):
            {"times": times, "counts": counts}[table]()
