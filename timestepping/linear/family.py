"""The matrices of a small linear problem at many times at once."""

from collections.abc import Sequence

import numpy as np
from scipy import sparse
from scipy.linalg.blas import dgbmv
from scipy.linalg.lapack import dgbsv

from timestepping.linear.banded import Band, factorize_band
from timestepping.linear.direct import SINGULAR
from timestepping.results import Stats, StepFailure
from timestepping.systems.base import Signal


class BandFamily:
    """A constant M, and J(t) = J(start) + Σ_k (f_k(t) - f_k(start)) B_k, all real and in one band.

    `matrices` are M, J(start) and the B_k. Vectors hold the free unknowns, in the order of the band.
    """

    def __init__(
        self,
        band: Band,
        matrices: Sequence[sparse.csr_array],
        signals: Sequence[Signal],
        start: float,
        stats: Stats,
    ) -> None:
        self.order, self._width, self._signals, self._stats = band.order, band.width, signals, stats
        self._parts = np.array([arranged[0] for arranged in map(band.arrange, matrices) if arranged])
        self._first = np.array([signal.values(np.array([start])) for signal in signals])

    def weights(self, times: np.ndarray) -> np.ndarray:
        """Return the weights of J(start) and the B_k in J, on a new last axis."""
        changes = np.array([signal.values(times.ravel()) for signal in self._signals]) - self._first
        return np.vstack([np.ones(times.size), changes]).T.reshape(*times.shape, -1)

    def sweep(self, C: np.ndarray, weights: np.ndarray, known: np.ndarray, x: np.ndarray) -> np.ndarray:
        """Solve M X_i + Σ_j C_ij J_j X_j = M x + known_i for one step after another, each from the last X.

        `weights` (steps, stages, parts) make up each J_j, and `known` is (steps, stages, unknowns).
        """
        steps, stages, count = known.shape
        width, mass = stages * (self._width + 1) - 1, self._parts[0].T
        # With each unknown's stages side by side, a step's matrix has a band too, and is a sum of fixed ones.
        i, j, column, offset = np.ogrid[:stages, :stages, :count, -self._width : self._width + 1]
        places = column * stages + j, 2 * width + offset * stages + i - j
        fixed = np.zeros((1 + weights[0].size, count * stages, 3 * width + 1))
        fixed[0][places] = (i == j) * self._parts[0]
        for matrix, (stage, part) in zip(fixed[1:], np.ndindex(weights[0].shape), strict=True):
            matrix[places] = (j == stage) * C[i, j] * self._parts[1 + part]
        weights = np.c_[np.ones(steps), weights.reshape(steps, -1)]
        matrices = weights.dot(fixed.reshape(len(fixed), -1)).reshape(steps, *fixed.shape[1:])
        solutions = np.ascontiguousarray(known.swapaxes(1, 2))
        for matrix, solution in zip(matrices, solutions, strict=True):
            solution += dgbmv(count, count, self._width, self._width, 1.0, mass, x)[:, None]
            *_, solved, failed = dgbsv(width, width, matrix.T, solution.ravel(), True, True)
            if failed:
                raise StepFailure(SINGULAR)
            solution.flat, x = solved, solved[stages - 1 :: stages]
        self._stats.factorizations += steps
        self._stats.solves += stages * steps
        return solutions.swapaxes(1, 2)

    def solve_each(self, weights: np.ndarray, right_sides: np.ndarray) -> np.ndarray:
        """Solve (M + J) x = r for `weights` (n, parts) and `right_sides` (any, n, unknowns), at once."""
        diagonals = (self._parts[0] + np.tensordot(weights, self._parts[1:], 1)).reshape(
            -1, 2 * self._width + 1
        )
        solve = factorize_band(diagonals, np.abs(diagonals[:, self._width]), self._stats)
        return np.array([solve(right_side.ravel()) for right_side in right_sides]).reshape(right_sides.shape)
