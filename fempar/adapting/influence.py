"""Where an error that shows all over the body is made, by the dual weights of Becker and Rannacher.

Let z solve the adjoint equations on the coarse mesh, with the error as their load, and let r be its residual
on the fine mesh. Then the square of the error is Σ r · s, where s is what the fine solution adds between the
coarse nodes. A run's adjoint is taken as a single Euler step over all of it.
"""

from contextlib import suppress

import numpy as np
from scipy import sparse

from fempar.adapting.running import Solve
from timestepping import IntegrationError, System
from timestepping.running import find_steady_state
from timestepping.systems import StepFailure


def influences(
    coarse: Solve, fine: Solve, prolongation: sparse.csr_array, load: np.ndarray, end: float
) -> tuple[np.ndarray, np.ndarray]:
    """Return the effect of a unit at each fine unknown: of s, and of an error in the initial values.

    These and the `load` are (fields, unknowns).
    """
    job, fields = coarse.job, len(load)
    rate = 1 / (end - job.start) if end > job.start else 0.0
    try:
        (mass, jacobian), (fine_mass, fine_jacobian) = coarse.matrices(end), fine.matrices(end)
    except StepFailure:
        return np.abs(load), np.zeros(load.shape)
    free = np.ones(coarse.system.size, dtype=bool)
    free[coarse.system.fixed] = False
    z = np.zeros(len(free), dtype=np.result_type(jacobian.dtype, load))
    if free.any() and load.any():
        adjoint = sparse.csr_array((jacobian + rate * mass if rate else jacobian)[free][:, free].T)
        right = coarse.system.ties.gathered((load @ prolongation).ravel())[free]
        with suppress(IntegrationError, ValueError):  # Without it, an error is mended where it shows.
            z[free] = find_steady_state(System(None, adjoint, load=right), z[free], 0, job.linear_solver)[0]
    z = (prolongation @ coarse.system.ties.spread(z).reshape(fields, -1).T).T.ravel()
    ties = fine.system.ties
    residual = ties.gathered(load.ravel()) - z @ fine_jacobian - (rate and rate * (z @ fine_mass))
    stored = ties.spread(rate * z * fine_mass.diagonal())
    return np.abs(residual).reshape(fields, -1), np.abs(stored).reshape(fields, -1)
