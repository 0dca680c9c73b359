"""The shock as a scikit-fem user would step it by hand."""

from pathlib import Path

import numpy as np
import skfem
from scipy.sparse.linalg import splu
from skfem.models import laplace, mass


def shock_bdf2(path: Path, steps: int) -> np.ndarray:
    """BDF2 with one factorization, started by Euler steps with the same matrix."""
    basis = skfem.Basis(skfem.Mesh.load(path), skfem.ElementTriP1())
    held = basis.get_dofs("hole").all()
    free = basis.complement_dofs(held)
    M, K, shift = mass.assemble(basis), laplace.assemble(basis), 2 / 3 * 0.1 / steps
    factors = splu((M + shift * K)[free][:, free].tocsc())

    def euler(known: np.ndarray) -> np.ndarray:
        u = known.copy()
        u[free] -= shift * factors.solve((K @ known)[free])
        return u

    last = basis.zeros()
    last[held] = 1
    last = euler(last)
    before = (last + (last := euler(last))) / 2
    last, outputs = euler(last), []
    for step in range(3, steps + 1):
        before, last = last, euler((4 * last - before) / 3)
        if step % (steps // 20) == 0:
            outputs.append(last)
    return np.array(outputs)
