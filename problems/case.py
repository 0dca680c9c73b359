"""A ready-made problem, with what is known of its answer."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
import skfem

import fempar as fp


@dataclass(frozen=True)
class Check:
    """One known figure of a solution.

    Attributes
    ----------
    label
        What it is.
    measure
        The function that reads it from a solution.
    published, converged
        The figure as the standard prints it, if it does, and as recomputed to more digits.
    """

    label: str
    measure: Callable[[fp.Solution], float]
    published: float | None
    converged: float


@dataclass(frozen=True)
class Case:
    """A ready-made problem.

    Attributes
    ----------
    name, problem
        Its title, and the `fempar` problem.
    t_span
        The end time, or None if it is steady.
    checks
        Its known figures.
    exact
        The exact solution as a function of x and t, where there is one.
    t_eval
        Output times that hold those of the checks, where the default ones do not.
    """

    name: str
    problem: Any
    t_span: float | None
    checks: tuple[Check, ...] = ()
    exact: Callable[..., np.ndarray] | None = None
    t_eval: tuple[float, ...] | None = None

    def solve(self, **options: Any) -> fp.Solution:
        """Solve it, with the options of `fempar.solve` or `fempar.solve_steady`."""
        if self.t_span is None:
            return fp.solve_steady(self.problem, **options)
        return fp.solve(self.problem, self.t_span, **{"t_eval": self.t_eval, **options})


def value_at(point: Any, t: float | None = None, field: str | None = None) -> Callable[[fp.Solution], float]:
    """Return the measure that probes a point at an output time, by default the last."""

    def measure(solution: fp.Solution) -> float:
        values = (solution if field is None else solution[field]).probe(point)
        index = -1 if t is None else int(np.abs(solution.t - t).argmin())
        if t is not None and not np.isclose(solution.t[index], t):
            raise ValueError(f"The solution has no state at t = {t:g}. Put that time in t_eval.")
        return float(values[index])

    return measure


def time_error(solution: fp.Solution, reference: fp.Solution) -> float:
    """Return the error that `rtol` bounds, against a better run with the same mesh and output times.

    It is the root mean square over the body as a share of the range, at the worst time and field.
    """
    if solution.fields:
        return max(time_error(solution[name], reference[name]) for name in solution.fields)
    mass = skfem.BilinearForm(lambda u, v, w: u * v).assemble(solution.basis)
    errors = np.asarray(solution.u) - np.asarray(reference.u)
    mean_squares = np.einsum("ni,in->n", errors, mass @ errors.T) / mass.sum()
    return float(np.sqrt(mean_squares.max()) / np.ptp(np.asarray(reference.u)))


def space_error(solution: fp.Solution, exact: Callable[..., np.ndarray], outputs: Any = slice(None)) -> float:
    """Return the error that `adapt` bounds, against an exact solution: the worst of some outputs."""
    given = solution.basis
    basis = skfem.Basis(given.mesh, given.elem, intorder=2 * given.elem.maxdeg + 2)
    x, values = basis.global_coordinates()[...], np.array([shape[0] for (shape,) in basis.basis])
    squares = [
        np.average((u[basis.element_dofs].T @ values - exact(x, t)) ** 2, weights=basis.dx)
        for t, u in zip(solution.t[outputs], solution.u[outputs], strict=True)
    ]
    return float(np.sqrt(max(squares)) / np.ptp(solution.u))
