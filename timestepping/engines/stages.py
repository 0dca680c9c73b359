"""The coupled equations of a block, and their reduction to solves of size N."""

from dataclasses import dataclass, replace
from functools import cached_property, lru_cache

import numpy as np
from scipy import linalg
from scipy.cluster.hierarchy import fcluster, linkage
from scipy.spatial.distance import pdist

from timestepping.door.door import Door
from timestepping.engines.implicit import Implicit, Inverse
from timestepping.linear.linearization import Linearization, Solves
from timestepping.results import StepFailure

_SINGULAR_BLOCK = (
    "the block system is singular or nearly so, as it can be for some step sizes when the operator "
    "varies in time (Práger, Taufer and Vitásek, (5.12))"
)


@dataclass(frozen=True)
class Decoupling:
    """C = basis @ triangle @ inverse, with a triangle that is diagonal unless C is defective."""

    basis: np.ndarray
    triangle: np.ndarray
    inverse: np.ndarray

    @cached_property
    def is_diagonal(self) -> bool:
        """Whether the stages come apart entirely."""
        return not np.triu(self.triangle, 1).any()

    @cached_property
    def shifts(self) -> list[complex]:
        """The eigenvalues of C; the real ones as floats, so that their factors are real."""
        return [value if value.imag else value.real for value in np.diag(self.triangle).tolist()]


class ShiftedSolvers:
    """Solvers for M + h λ J. In a real system, conjugate shifts share one factorization."""

    def __init__(self, linearization: Linearization, h: float, real: bool) -> None:
        self._linearization, self._h, self._real = linearization, h, real
        self._solvers: dict[complex, Solves] = {}

    def solve(self, shift: complex, right_side: np.ndarray) -> np.ndarray:
        """Solve (M + h shift J) x = right_side."""
        if self._real and shift.imag < 0:
            return self.solve(shift.conjugate(), right_side.conj()).conj()
        if shift not in self._solvers:
            self._solvers[shift] = self._linearization.solver(1.0, self._h * shift)
        return self._solvers[shift](right_side)


class BlockInverse:
    """Applies the inverse of I ⊗ M + h C ⊗ J without forming it."""

    def __init__(self, C: np.ndarray, linearization: Linearization, h: float, real: bool) -> None:
        self._parts = _decouple(C.tobytes(), len(C))
        self._linearization, self._h, self._real = linearization, h, real
        self._solvers = ShiftedSolvers(linearization, h, real)

    def __call__(self, residual: np.ndarray) -> np.ndarray:
        parts, shifts = self._parts, self._parts.shifts
        coupled, rows = not parts.is_diagonal, parts.inverse.dot(residual)
        for i in reversed(range(len(rows))):
            if self._real and not coupled and shifts[i].imag > 0:
                rows[i] = rows[i + 1].conj()  # LAPACK lists a conjugate pair side by side.
                continue
            real_row = self._real and not coupled and not shifts[i].imag
            rows[i] = self._solvers.solve(shifts[i], rows[i].real if real_row else rows[i])
            if coupled:
                rows[:i] -= np.outer(parts.triangle[:i, i], self._linearization.apply(0, self._h, rows[i]))
        solution = parts.basis.dot(rows)
        return solution.real if self._real else solution

    def smooth(self, residual: np.ndarray) -> np.ndarray:
        """Apply (M + h λ J)⁻¹ for the shift λ that `smoothing_shift` names."""
        return self._solvers.solve(self.smoothing_shift, residual)

    @property
    def smoothing_shift(self) -> complex:
        """The eigenvalue of C that is nearest to real."""
        return min(self._parts.shifts, key=lambda shift: abs(shift.imag))


@dataclass
class StageEquations(Implicit):
    """The equations m(t_i, U_i) - h Σ_j C_ij F(t_j, U_j) = known_i, with h as `shift`."""

    door: Door
    C: np.ndarray
    times: list[float]
    shift: float
    known: np.ndarray

    def __post_init__(self) -> None:
        self.t = self.times[len(self.times) // 2]
        if self.door.structure.is_linear():
            self.failure = _SINGULAR_BLOCK

    def residual(self, u: np.ndarray) -> np.ndarray:
        slopes = self.C.dot(self.door.slopes(self.times, u))
        return self.door.masses(self.times, u) - self.known - self.shift * slopes

    def linearize(self, u: np.ndarray) -> Linearization:
        return self.door.linearize(self.t, u[len(u) // 2])

    def inverse(self, linearization: Linearization) -> BlockInverse:
        return BlockInverse(self.C, linearization, self.shift, not self.door.is_complex)

    def held_at(self, u: np.ndarray, weight: float) -> "StageEquations":
        known = (self.known + weight * self.door.masses(self.times, u)) / (1 + weight)
        return replace(self, shift=self.shift / (1 + weight), known=known)

    def exact_inverse(self, u: np.ndarray) -> Inverse:
        """Let each stage have its own matrices, and solve by GMRES with the decoupled system to help."""
        stages = [self.door.linearize(t, stage) for t, stage in zip(self.times, u, strict=True)]
        door, precondition = self.door, self.inverse(stages[len(u) // 2])

        def apply(changes: np.ndarray) -> np.ndarray:
            pairs = list(zip(stages, changes, strict=True))
            masses = np.array([stage.apply(1, 0, x) for stage, x in pairs])
            slopes = np.array([stage.apply(0, self.shift, x) for stage, x in pairs])
            return precondition(masses + self.C @ slopes)

        def solve(residual: np.ndarray) -> np.ndarray:
            right_side = precondition(residual)
            # Tallies are in other units, so they must not count in the residual of GMRES.
            proper = door.without_tallies(right_side)
            solution = stages[0].backend.solve_by_products(lambda x: door.without_tallies(apply(x)), proper)
            found, given = door.reduce.max(np.abs([solution.ravel(), proper.ravel()]))
            if not found <= 1e10 * given:
                raise StepFailure(self.failure)
            rest = right_side - apply(solution)
            return solution + (rest - door.without_tallies(rest))

        return solve


def real_shift(C: np.ndarray) -> float:
    """Return a real eigenvalue of a matrix of odd size, just as `BlockInverse` has it."""
    return min(_decouple(C.tobytes(), len(C)).shifts, key=lambda shift: abs(shift.imag)).real


@lru_cache(maxsize=64)
def _decouple(entries: bytes, k: int) -> Decoupling:
    C = np.frombuffer(entries).reshape(k, k)
    values, vectors = np.linalg.eig(C)
    # Round-off splits a double eigenvalue, but leaves its vectors parallel to about 1e-8.
    if np.linalg.cond(vectors) < 1e6:
        return Decoupling(vectors, np.diag(values), np.linalg.inv(vectors))
    for distance in (1e-1, 1e-2, 1e-4, 1e-6):
        basis, triangle = _schur_with(C, _merge_clusters(values, distance * np.abs(values).max()))
        if np.abs(basis @ triangle @ basis.conj().T - C).max() < 1e-12 * np.abs(C).max():
            break
    else:
        triangle, basis = linalg.schur(C, output="complex")
    return Decoupling(basis, triangle, basis.conj().T)


def _merge_clusters(values: np.ndarray, distance: float) -> np.ndarray:
    """Replace eigenvalues that round-off has split by their mean, which is accurate."""
    labels = fcluster(linkage(pdist(np.c_[values.real, values.imag])), distance, criterion="distance")
    means = np.array([values[labels == label].mean() for label in labels], dtype=complex)
    means.imag[np.abs(means.imag) < 1e-13 * np.abs(means)] = 0
    return means if means.imag.any() else means.real


def _schur_with(C: np.ndarray, values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Build a Schur form with this diagonal by deflation, so that equal shifts share their factors."""
    basis = np.eye(len(C), dtype=values.dtype)
    for i, value in enumerate(values):
        rest = basis[:, i:]
        _, _, directions = np.linalg.svd(rest.conj().T @ C @ rest - value * np.eye(len(C) - i))
        basis[:, i:] = rest @ directions[::-1].conj().T
    return basis, np.triu(basis.conj().T @ C @ basis, 1) + np.diag(values)
