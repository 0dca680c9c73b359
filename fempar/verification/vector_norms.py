"""Norms for a system of equations that has no mesh."""

from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import eigsh

from fempar.verification.linearized import free_unknowns
from fempar.verification.norms import Exact, Gauge, Norm
from timestepping.systems import BaseSystem, Terms

_LARGEST_DENSE = 200
# A scaled mass matrix with a smaller eigenvalue would all but overlook some errors.
_DEFINITE = 1e-2


class VectorMeter(Gauge):
    """Measures by (M e, e) where that is a norm, and else by the weights that step control uses."""

    def __init__(
        self, system: BaseSystem, t: float, state: np.ndarray, norm: Norm, ranges: np.ndarray
    ) -> None:
        self._free = free = free_unknowns(system)
        mass, stiffness = (
            matrix[free][:, free] for matrix in system.matrices(t, system.shift(state), Terms.A)
        )
        if norm.kind == "energy" and not (_is_hermitian(mass) and mass.diagonal().real.min(initial=0) >= 0):
            raise ValueError(
                "norm='energy' needs an M that is Hermitian and not negative, but this one is not. Use "
                "norm='L2' or 'max'."
            )
        if norm.kind == "l2" and not _is_definite(mass):
            mass = sparse.diags_array(system.weights[free])
        super().__init__(norm, ranges, system.size // len(ranges), t, (mass, stiffness))

    def _squares(self, states: np.ndarray, times: Any, exact: Exact) -> np.ndarray:
        if exact:
            states = states - np.array([exact[0](t) for t in times]).reshape(states.shape)
        errors = (states / self._ranges[:, None]).reshape(len(states), -1)[:, self._free]
        if self._norm.kind == "max":
            return np.abs(errors).max(axis=1, initial=0) ** 2
        if self._norm.kind == "energy":
            return self._energies(errors, times)
        return np.vecdot(errors, (self._matrices[0] @ errors.T).T).real


def _is_hermitian(matrix: sparse.csr_array) -> bool:
    return bool(abs(matrix - matrix.conj().T).sum() <= 1e-12 * abs(matrix).sum())


def _is_definite(matrix: sparse.csr_array) -> bool:
    diagonal = matrix.diagonal().real
    if not (len(diagonal) and diagonal.min() > 0 and _is_hermitian(matrix)):
        return False
    scale = sparse.diags_array(diagonal**-0.5)
    scaled = scale @ matrix @ scale
    if len(diagonal) <= _LARGEST_DENSE:
        return bool(np.linalg.eigvalsh(scaled.toarray())[0] > _DEFINITE)
    # Lanczos's method finds the largest eigenvalue, here of a matrix whose spectrum is turned round.
    top, guess = 1 + abs(scaled).sum(axis=1).max(), np.sin(np.arange(len(diagonal)) ** 1.5)
    turned = top * sparse.eye_array(len(diagonal)) - scaled
    return bool(top - eigsh(turned, 1, tol=_DEFINITE / 10 / top, v0=guess)[0][0].real > _DEFINITE)
