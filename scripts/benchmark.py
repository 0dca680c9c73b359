"""Time fempar against NGSolve from mesh file to answer, and against scripts by hand on rough jobs.

Needs a quiet machine, and for all parts but `rough` and `scale`, `pip install ".[benchmark]"`.
"""

import argparse
from pathlib import Path

import numpy as np
import skfem
from benchmarking import rough_races
from benchmarking.measuring import Measurement, measure
from benchmarking.meshes import mesh_file
from benchmarking.workloads import WORKLOADS
from skfem.models import mass

import fempar as fp

# NGSolve's scripts, the usual one first, each with the settings that are tried in turn until one is enough.
SHOCK = {"shock_sdirk": range(80, 400, 20), "shock_krylov": range(14, 40)}
RACES = [
    ("shock", "plate-52k", SHOCK),
    ("shock", "plate-246k", SHOCK),
    ("shock", "block-98k", SHOCK),
    ("front", "plate-52k", {"front_imex2": range(250, 2000, 50), "front_imex3": range(50, 400, 10)}),
    ("fire", "plate-52k", {"fire_newton": range(25, 200, 5), "fire_chord": range(25, 200, 5)}),
]


class Judge:
    """Measures relative L² errors at the worst output, against a converged run on the same mesh."""

    def __init__(self, name: str, path: Path) -> None:
        mesh = fp.read_mesh(path)
        self._mass = mass.assemble(skfem.Basis(mesh, mesh.elem()))
        self._reference = measure("workloads.solve", path, name, rtol=WORKLOADS[name].error / 1000).states

    def error(self, run: Measurement) -> float:
        """Return a run's error."""
        return float((self._norms(run.states - self._reference) / self._norms(self._reference)).max())

    def _norms(self, states: np.ndarray) -> np.ndarray:
        return np.sqrt(np.einsum("ni,in->n", states, self._mass @ states.T))


def report(label: str, run: Measurement, error: float, ours: Measurement) -> None:
    """Print one row."""
    figures = f"{run.seconds:7.2f} s {run.gigabytes:5.2f} GB   error {error:.1e}"
    print(f"  {label:28} {figures}   {run.seconds / ours.seconds:5.2f} × fempar's time", flush=True)


def race(name: str, path: Path, scripts: dict[str, range]) -> None:
    """Run fempar with rtol set to the wanted error, and each of NGSolve's scripts at its cheapest setting."""
    judge, wanted = Judge(name, path), WORKLOADS[name].error
    print(f"{name}, {path.stem}, error {wanted:g}")
    ours = measure("workloads.solve", path, name, rtol=wanted, repeats=3)
    if judge.error(ours) > wanted:
        raise SystemExit(f"fempar misses the error: {judge.error(ours):.1e}")
    report("fempar", ours, judge.error(ours), ours)
    if name == "shock" and path.stem == "plate-246k":  # the only row on which it is used
        run = measure("workloads.solve", path, name, rtol=wanted, repeats=3, rslab=False)
        report("fempar without rslab", run, judge.error(run), ours)
    for script, settings in scripts.items():
        for setting in settings:
            run = measure("peer.run", script, path, setting)
            if judge.error(run) <= wanted:
                break
        else:
            raise SystemExit(f"NGSolve's {script} does not agree with fempar: {judge.error(run):.1e}")
        if run.seconds < 15:
            run = measure("peer.run", script, path, setting, repeats=3)
        mark = " (or fewer)" if setting == settings[0] else ""
        report(f"NGSolve {script} {setting}{mark}", run, judge.error(run), ours)


def step_for_step(path: Path) -> None:
    """Take the same 200 steps of BDF2 three ways."""
    print(f"200 steps of BDF2, {path.stem}")
    judge = Judge("shock", path)
    ours = measure("workloads.solve", path, "shock", method="bdf2", steps=200, repeats=3)
    for label, run in (
        ("fempar", ours),
        ("NGSolve", measure("peer.run", "shock_bdf2", path, 200, repeats=3)),
        ("scikit-fem by hand", measure("by_hand.shock_bdf2", path, 200, repeats=3)),
    ):
        if np.abs(run.states[-1] - ours.states[-1]).max() > 1e-5:
            raise SystemExit(f"{label} does not agree with fempar.")
        report(label, run, judge.error(run), ours)


def scale() -> None:
    """Grow a 3D problem tenfold, and shrink a 1D one until only the overhead is left."""
    small, large = measure("workloads.cube", 46), measure("workloads.cube", 100)
    for run in (small, large):
        print(f"cube, {run.states.shape[1]:9,} unknowns: {run.seconds:6.1f} s {run.gigabytes:5.2f} GB")
    slower, bigger = large.seconds / small.seconds, large.gigabytes / small.gigabytes
    print(f"  {slower:.1f} × the time, {bigger:.1f} × the memory")
    seconds = measure("workloads.sturm_liouville", 10_000, repeats=3).seconds
    print(f"Sturm–Liouville, 129 unknowns: {seconds / 10:.3f} ms for each BDF2 step")


def main() -> None:
    """Run the parts that were asked for."""
    parts = ["shock", "front", "fire", "steps", "scale", "rough"]
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", nargs="+", choices=parts, default=parts, help="the parts to run")
    parser.add_argument("--meshes", type=Path, default=Path("output/meshes"), help="where meshes are kept")
    arguments = parser.parse_args()
    for name, mesh, scripts in RACES:
        if name in arguments.only:
            race(name, mesh_file(mesh, arguments.meshes), scripts)
    if "steps" in arguments.only:
        step_for_step(mesh_file("plate-52k", arguments.meshes))
    if "scale" in arguments.only:
        scale()
    if "rough" in arguments.only:
        print(f"rough jobs, error {rough_races.ERROR:g}")
        for job in rough_races.JOBS:
            rough_races.race(job)


if __name__ == "__main__":
    main()
