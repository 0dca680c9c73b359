"""The workloads, and fempar's way of solving them."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

import fempar as fp


@dataclass(frozen=True)
class Workload:
    """An equation with u = 0 at the start, its output times, and the error that both sides must meet."""

    coefficients: dict[str, Any]
    outputs: np.ndarray
    error: float


WORKLOADS = {
    "shock": Workload({"boundary": {"hole": fp.Dirichlet(1)}}, np.linspace(0, 0.1, 21)[1:], 1e-5),
    "front": Workload(
        {"conductivity": 0.01, "source": lambda u: 10 * u * (1 - u), "boundary": {"hole": fp.Dirichlet(1)}},
        np.array([0.5]),
        1e-4,
    ),
    "fire": Workload(
        {"conductivity": lambda u: 1 + 2 * u, "boundary": {"outer": fp.Flux(lambda u: 5 * (1 - u**4))}},
        np.array([0.05]),
        1e-4,
    ),
}


def solve(path: Path, name: str, **options: Any) -> fp.Solution:
    """Go from the mesh file to the outputs."""
    workload = WORKLOADS[name]
    problem = fp.Problem(path, **workload.coefficients)
    return fp.solve(problem, workload.outputs[-1], t_eval=workload.outputs, **options)


def cube(cells: int) -> fp.Solution:
    """A shock on one face of a cube, with the default settings and 20 outputs."""
    problem = fp.Problem(fp.box(1, 1, 1, cells), boundary={"left": fp.Dirichlet(1)})
    return fp.solve(problem, 0.1, t_eval=WORKLOADS["shock"].outputs)


def sturm_liouville(steps: int) -> fp.Solution:
    """BDF2 on the default mesh of 129 unknowns."""
    problem = fp.sturm_liouville(p=lambda x: 1 + x, q=1, f=1, g=lambda x: np.sin(np.pi * x))
    return fp.solve(problem, 1, method="bdf2", steps=steps)
