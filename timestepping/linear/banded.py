"""Matrices with a narrow band, for which LAPACK is far cheaper than any sparse bookkeeping."""

from collections.abc import Sequence
from functools import cache, lru_cache
from typing import Any

import numpy as np
from scipy import sparse
from scipy.linalg import get_lapack_funcs
from scipy.sparse.csgraph import reverse_cuthill_mckee

from timestepping.linear.direct import SINGULAR, Solve, by_parts
from timestepping.linear.linearization import Linearization
from timestepping.linear.units import field_units
from timestepping.numerics.products import extremes
from timestepping.results import BLOWN_UP, Stats, StepFailure

# In unknowns times the squared width: up to where LAPACK beats SuperLU, and up to where its work is less than
# that of the calls around it.
_MOST_WORK = 4e6
_NEGLIGIBLE_WORK = 2e5
_KEPT_PATTERNS = 4


class Band:
    """An order of the free unknowns, in which all entries lie within `width` of the diagonal."""

    def __init__(self, order: np.ndarray, width: int, size: int, total: int) -> None:
        self.order, self.width, self.size, self.total = order, width, size, total
        self._places = np.full(total, -1)
        self._places[order] = np.arange(len(order))
        self._slots: dict[bytes, np.ndarray | None] = {}
        self._first: tuple[sparse.csr_array, Any] | None = None

    @classmethod
    def around(cls, matrices: Sequence[sparse.csr_array], free: np.ndarray, size: int) -> "Band | None":
        """Return a band that holds these matrices, unless it would be too wide to pay."""
        if not 0 < len(free) <= _MOST_WORK / 100:
            return None
        first, *others = (sparse.csr_array((np.ones(m.nnz), m.indices, m.indptr), m.shape) for m in matrices)
        pattern = sum(others, first)[free][:, free]
        order = reverse_cuthill_mckee(pattern + pattern.T, symmetric_mode=True)
        entries = pattern[order][:, order].tocoo()
        width = int(np.abs(entries.row - entries.col).max(initial=0))
        return cls(free[order], width, size, first.shape[0]) if len(free) * width**2 <= _MOST_WORK else None

    def is_tiny(self, stages: int = 1) -> bool:
        """Tell whether a factorization, with so many stages coupled, costs next to nothing."""
        return len(self.order) * stages * (stages * (self.width + 1)) ** 2 <= _NEGLIGIBLE_WORK

    def arrange(self, matrix: sparse.csr_array) -> tuple[np.ndarray, np.ndarray] | None:
        """Return the diagonals (columns, 2 width + 1) and the tallies' rows, or None if it does not fit."""
        if self._first is not None and self._first[0] is matrix:  # as a constant M is
            return self._first[1]
        if (key := matrix.indptr.tobytes() + matrix.indices.tobytes()) not in self._slots:
            if len(self._slots) >= _KEPT_PATTERNS:
                self._slots.clear()
            self._slots[key] = self._find_slots(matrix)
        if (slots := self._slots[key]) is None:
            return None
        count = len(self.order)
        split = count * (2 * self.width + 1)
        flat = np.zeros(split + (self.total - self.size) * count + 1, np.result_type(matrix.data, float))
        np.add.at(flat, slots, matrix.data[: len(slots)])
        arranged = flat[:split].reshape(count, -1), flat[split:-1].reshape(-1, count)
        self._first = self._first or (matrix, arranged)
        return arranged

    def _find_slots(self, matrix: sparse.csr_array) -> np.ndarray | None:
        """Find each entry's place in one flat array, whose last place takes those that play no part."""
        rows, count = np.arange(self.total).repeat(np.diff(matrix.indptr)), len(self.order)
        i, j = self._places[rows], self._places[matrix.indices[: len(rows)]]
        inside, counted = (i >= 0) & (j >= 0), (rows >= self.size) & (j >= 0)
        if np.any(inside & (np.abs(i - j) > self.width)):
            return None
        in_band = j * (2 * self.width + 1) + self.width + i - j
        in_tallies = (2 * self.width + 1 + rows - self.size) * count + j
        return np.select([inside, counted], [in_band, in_tallies], -1)


class BandLinearization(Linearization):
    """M and J, with their entries arranged in a band."""

    def __init__(self, band: Band, arranged: Sequence[Any], *arguments: Any) -> None:
        super().__init__(*arguments)
        self.band = band
        self.diagonals, self.tallies = zip(*arranged, strict=True)

    def _set_up(self, a: complex, b: complex, accuracy: float) -> "BandSolver":
        return BandSolver(self, a, b)


class BandSolver:
    """Solves (a M + b J) x = r, as `Solver` does."""

    def __init__(self, linearization: BandLinearization, a: complex, b: complex) -> None:
        self._band, self._stats, self._a = linearization.band, linearization.stats, a
        (mass, jacobian), width = linearization.diagonals, linearization.band.width
        sizes = abs(a) * np.abs(mass[:, width]) + abs(b) * np.abs(jacobian[:, width])
        backend = linearization.backend
        owners = self._band.order // backend.field_size if backend.fields > 1 else None
        self._solve = factorize_band(a * mass + b * jacobian, sizes, self._stats, owners)
        mass, jacobian = linearization.tallies
        self._tally_rows = a * mass + b * jacobian if a and len(mass) else None

    def __call__(self, right_side: np.ndarray, tolerance: float = 0.0) -> np.ndarray:
        band = self._band
        solved = self._solve(right_side.take(band.order))
        solution = np.zeros(band.total, solved.dtype)
        solution[band.order] = solved
        if self._tally_rows is not None:
            solution[band.size :] = (right_side[band.size :] - self._tally_rows.dot(solved)) / self._a
        return solution


def factorize_band(
    diagonals: np.ndarray, sizes: np.ndarray, stats: Stats, owners: np.ndarray | None = None
) -> Solve:
    """Factorize with the rows scaled by the `sizes` of the diagonal, so that pivoting knows no units.

    If there are several fields, `owners` holds that of each unknown.
    """
    count, width = len(diagonals), diagonals.shape[1] // 2
    if not extremes(sizes)[0]:
        in_row = np.full(count, 1e-300)
        np.maximum.at(in_row, _rows(count, width), np.abs(diagonals))
        sizes = np.where(sizes == 0, in_row, sizes)
    scale = column_scale = sizes**-0.5
    if owners is not None:
        rows = _rows(count, width)
        entries = np.abs(diagonals) * scale.take(rows) * scale[:, None]
        units = field_units(entries, owners.take(rows), owners[:, None], owners.max() + 1)[owners]
        scale, column_scale = scale / units, scale * units
    storage = np.zeros((count, 3 * width + 1), diagonals.dtype)
    np.multiply(diagonals, scale.take(_rows(count, width)), out=storage[:, width:])
    factorize, substitute = _routines(diagonals.dtype)
    factors, pivots, _ = factorize(storage.T, width, width, overwrite_ab=True)
    # After an exchange of rows, one pivot may be as large as another is small.
    smallest, largest = extremes(np.abs(factors[2 * width]) * column_scale)
    if not (smallest * max(largest, 1) > 1e-14 and largest < np.inf):
        is_finite = np.isfinite(diagonals).all()
        raise StepFailure(SINGULAR if is_finite else "the matrix of the implicit equations is not finite")
    stats.factorizations += 1

    def solve_alike(right_side: np.ndarray) -> np.ndarray:
        return substitute(factors, width, width, right_side, pivots, overwrite_b=True)[0]

    def solve(right_side: np.ndarray) -> np.ndarray:
        if np.count_nonzero(np.isfinite(right_side)) < count:
            raise StepFailure(BLOWN_UP)
        stats.solves += 1
        scaled = right_side * scale
        return solve_alike(scaled) if factors.dtype.kind == "c" else by_parts(solve_alike, scaled)

    return solve


@cache
def _routines(dtype: np.dtype) -> Any:
    return get_lapack_funcs(("gbtrf", "gbtrs"), dtype=dtype)


@lru_cache(maxsize=4)
def _rows(count: int, width: int) -> np.ndarray:
    """Return the row of each place in the diagonals; those beyond the matrix hold zeros anyway."""
    return np.clip(np.arange(count)[:, None] + np.arange(-width, width + 1), 0, count - 1)
