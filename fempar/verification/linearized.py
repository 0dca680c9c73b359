"""What linear problems tell of an error: whether it is a stiff mode, or could be round-off."""

import warnings
from typing import Any

import numpy as np
from scipy import sparse

from timestepping import AccuracyWarning, IntegrationError, System, integrate
from timestepping.methods import BlockMethod, Method, RungeKutta
from timestepping.running import find_steady_state
from timestepping.systems import BaseSystem

EPSILON = float(np.finfo(float).eps)


def free_unknowns(system: BaseSystem) -> np.ndarray:
    """List the unknowns that are neither fixed nor tallies."""
    return np.setdiff1d(np.arange(system.size - system.tallies), system.fixed)


class Linearized:
    """M e' + J e = 0, which a small error e of this state obeys."""

    def __init__(self, system: BaseSystem, t: float, state: np.ndarray) -> None:
        self._free = free = free_unknowns(system)
        self._M, self._J = (matrix[free][:, free] for matrix in system.matrices(t, system.shift(state)))

    def rounding(self, sizes: np.ndarray, duration: float) -> np.ndarray:
        """Return the error that builds up if all entries of J u are rounded the same way: Skeel's bound."""
        load = EPSILON * abs(self._J) @ sizes[self._free]
        return self._spread(np.abs(self._solve(self._M / duration + self._J, load)), sizes)

    def stiff_part(self, error: np.ndarray, h: float) -> tuple[np.ndarray, float]:
        """Return what an implicit Euler step removes from an error, and the rate at which that decays."""
        part = self._solve(self._M + h * self._J, h * self._J @ error[self._free])
        unit = part / (np.abs(part).max(initial=0) or 1.0)
        mass, stiffness = (np.vdot(unit, matrix @ unit) for matrix in (self._M, self._J))
        return self._spread(part, error), float((stiffness / mass).real) if mass else 0.0

    def _spread(self, values: np.ndarray, like: np.ndarray) -> np.ndarray:
        whole = np.zeros(len(like), values.dtype)
        whole[self._free] = values
        return whole

    @staticmethod
    def _solve(matrix: sparse.csr_array, load: np.ndarray) -> np.ndarray:
        """Solve as a run would, which on a large mesh is by iteration. A singular matrix tells nothing."""
        if not (size := np.abs(load).max(initial=0)):
            return load
        system = System(None, matrix, load=load / size)
        guess = np.zeros(len(load), np.result_type(matrix.dtype, load))
        try:
            with warnings.catch_warnings(action="ignore", category=AccuracyWarning):
                return size * find_steady_state(system, guess, 0.0, "auto")[0]
        except IntegrationError:
            return guess


def survival(method: Method, rate: float, span: tuple[float, float], steps: Any) -> float:
    """Return the share of a mode with this rate of decay that a plain run leaves."""
    try:
        with warnings.catch_warnings(action="ignore", category=AccuracyWarning):
            run = integrate(System(None, [[rate]]), [1.0], span, method=method, steps=steps, start="plain")
    except IntegrationError:
        return np.inf
    return float(np.abs(run.u[-2:]).max())  # A mode that oscillates may pass through zero at the end.


def bias(method: Method, steps: int) -> float:
    """Return the relative round-off of solving for a method's stages, which is its error on u' = 1.

    The stages are decoupled by the eigenvectors of their table. What those cannot explain is a fault.
    """
    table = (
        method.C
        if isinstance(method, BlockMethod)
        else method.A
        if isinstance(method, RungeKutta)
        else np.eye(1)
    )
    most = len(table) * EPSILON * np.linalg.cond(np.linalg.eig(table)[1])
    run = integrate(System(None, [[0.0]], load=[1.0]), [0.0], 1.0, method=method, steps=steps)
    return float(min(most, np.abs(run.u[:, 0] - run.t).max()))
