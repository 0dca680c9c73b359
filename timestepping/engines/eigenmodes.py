"""The exact solution of a small linear problem while its data stand still, as a controller's do."""

from collections.abc import Iterator
from typing import Self

import numpy as np
from scipy import linalg
from scipy.special import exprel

from timestepping.door.door import Door
from timestepping.numerics.interpolation import Step

_MOST_UNKNOWNS = 300  # Finding all modes then costs as much as a few samples do otherwise.


class Eigenmodes:
    """All modes of J v = λ M v, on the free unknowns. Tallies stand still: a steered run keeps no books."""

    def __init__(self, door: Door, free: np.ndarray, rates: np.ndarray, modes: np.ndarray) -> None:
        self._door, self._free, self._rates, self._modes = door, free, rates, modes

    @classmethod
    def of(cls, door: Door, t: float, u: np.ndarray, duration: float, rtol: float) -> Self | None:
        """Find them, if the operators are constant and self-adjoint, and round-off allows."""
        if door.unknowns > _MOST_UNKNOWNS or door.system.layout or not door.structure.is_constant():
            return None
        matrices = door.linearize(t, u)
        if not (len(matrices.backend.order) and matrices.hermitian):
            return None
        try:
            rates, modes = linalg.eigh(*(matrix.toarray() for matrix in matrices.restricted[::-1]))
        except linalg.LinAlgError:
            return None
        door.stats.factorizations += 1
        is_exact = np.finfo(float).eps * rates[-1] * duration < 1e-3 * rtol
        return cls(door, matrices.backend.order, rates, modes) if is_exact else None

    def cross(self, start: float, u: np.ndarray, times: np.ndarray) -> Iterator[Step]:
        """Yield a step to each of these times."""
        loads = self._door.rhs(start, u)[self._free].dot(self._modes.conj())

        def state(t: float) -> np.ndarray:
            later = u.copy()
            later[self._free] += self._modes.dot((t - start) * exprel((start - t) * self._rates) * loads)
            return later

        for t in times.tolist():
            self._door.stats.steps += 1
            yield Step(t, state(t), state)
