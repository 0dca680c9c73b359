"""Symmetric over-relaxation as a preconditioner, in Eisenstat's form."""

import math

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import LinearOperator

_MOST_RELAXATION = 1.7  # More gains little on even meshes, and loses on uneven ones.


def relaxation_for(condition: float) -> float:
    """Return the factor that suits symmetric sweeps on a matrix with a unit diagonal."""
    return float(np.clip(2 / (1 + 4.5 / math.sqrt(condition)), 1, _MOST_RELAXATION))


class OverRelaxation:
    """Turns A x = r, where A has a unit diagonal, into `operator` y = forward(ω r), and x = backward(y).

    With L and U the triangles of ω A, each given a unit diagonal, the operator is L⁻¹ ω A U⁻¹. Its condition
    is about the root of A's, and since ω A = L + U - (2 - ω) I, applying it costs little more than A does.
    """

    def __init__(self, matrix: sparse.csr_array, condition: float) -> None:
        self.relaxation = relaxation_for(condition)
        rows = np.arange(matrix.shape[0], dtype=np.int32).repeat(np.diff(matrix.indptr))
        self._lower = self._triangle(matrix, matrix.indices <= rows)
        self._upper = self._triangle(matrix, matrix.indices >= rows)

    @staticmethod
    def suit(matrix: sparse.csr_array) -> bool:
        """Tell whether the matrix is real, with a unit diagonal."""
        return matrix.dtype.kind == "f" and bool(np.abs(matrix.diagonal() - 1).max() < 1e-14)

    @property
    def operator(self) -> LinearOperator:
        """The preconditioned matrix, which is symmetric and definite if A is."""
        return LinearOperator(self._lower.shape, self._apply, dtype=self._lower.dtype)

    def forward(self, vector: np.ndarray) -> np.ndarray:
        """Solve with L."""
        return _sweep(self._lower, vector, "forward")

    def backward(self, vector: np.ndarray) -> np.ndarray:
        """Solve with U."""
        return _sweep(self._upper, vector, "backward")

    def _apply(self, vector: np.ndarray) -> np.ndarray:
        swept = self.backward(vector)
        rest = (self.relaxation - 2) * swept
        rest += vector
        swept += self.forward(rest)
        return swept

    def _triangle(self, matrix: sparse.csr_array, is_kept: np.ndarray) -> sparse.csr_array:
        pointers = np.zeros(len(matrix.indptr), np.int32)
        np.cumsum(np.add.reduceat(is_kept, matrix.indptr[:-1], dtype=np.int32), out=pointers[1:])
        columns = matrix.indices[is_kept].astype(np.int32, copy=False)
        triangle = sparse.csr_array((matrix.data[is_kept], columns, pointers), matrix.shape)
        triangle.data *= self.relaxation
        triangle.setdiag(1.0)
        return triangle


def _sweep(triangle: sparse.csr_array, vector: np.ndarray, direction: str) -> np.ndarray:
    """Solve by a Gauss–Seidel sweep, which is exact on a triangle and faster than SciPy's solver."""
    from pyamg.relaxation.relaxation import gauss_seidel

    solution = np.zeros_like(vector)
    gauss_seidel(triangle, solution, vector, sweep=direction)
    return solution
