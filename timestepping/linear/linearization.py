"""The matrices M and J at one state, and solvers for their combinations."""

from collections.abc import Callable
from functools import cached_property, partial
from typing import Protocol

import numpy as np
from scipy import linalg, sparse

from timestepping.linear.backend import Backend, same_pattern
from timestepping.linear.direct import SINGULAR, by_parts
from timestepping.linear.index import has_index_one, idle_rows
from timestepping.linear.iterative import ScaledMatrix
from timestepping.linear.units import field_units
from timestepping.numerics.reductions import Reductions
from timestepping.results import BLOWN_UP, Stats, StepFailure

_DENSE_EIGENVALUES = 100


Guard = Callable[["Solves", complex, complex], "Solves"]


class Linearization:
    """M = ∂m/∂u and J = -∂F/∂u. Solutions are zero at fixed unknowns, whose rows are ignored.

    A `guard` takes each new solver, with its a and b, and returns the one to use.
    """

    guard: Guard | None = None

    def __init__(
        self,
        mass: sparse.csr_array,
        jacobian: sparse.csr_array,
        backend: Backend,
        stats: Stats,
        accuracy: float,
        reduce: Reductions,
    ) -> None:
        self._mass, self._jacobian, self._reduce = mass, jacobian, reduce
        self.backend, self.stats, self.accuracy = backend, stats, accuracy
        self._solvers: dict[str, Solves] = {}

    @cached_property
    def most_solvers(self) -> int:
        """How many to keep: old factors serve again after breaks, but large ones take too much memory."""
        return min(max(200_000 // max(self._unknowns, 1), 1), 32)

    @property
    def _unknowns(self) -> int:
        return self._mass.shape[0]

    @cached_property
    def capacity(self) -> np.ndarray:
        """The diagonal of M."""
        return self._mass.diagonal()

    @cached_property
    def inertia(self) -> np.ndarray:
        """The same to divide by, so with infinity for zero: what is in balance has no rate of its own."""
        return np.where(self.capacity == 0, np.inf, self.capacity)

    @cached_property
    def stiffness(self) -> np.ndarray:
        """The diagonal of J."""
        return self._jacobian.diagonal()

    @cached_property
    def is_lumped(self) -> bool:
        """Whether M is diagonal."""
        is_so = self._mass.count_nonzero() == np.count_nonzero(self.capacity)
        return bool(self._reduce.combine(is_so, np.minimum))

    @property
    def is_singular(self) -> bool:
        """Whether M has a row of zeros at a free unknown."""
        return self._reduce.any(idle_rows(self.restricted[0]))

    def has_index_one(self, exactly: bool) -> bool:
        """Tell whether the equations of such rows determine their unknowns."""
        return bool(self._reduce.combine(has_index_one(*self.restricted, exactly), np.minimum))

    def apply(self, a: complex, b: complex, x: np.ndarray) -> np.ndarray:
        """Multiply by a M + b J."""
        x = self.backend.with_ghosts(x)
        if not (a and b):
            product = (self._mass if a else self._jacobian) @ x
            return product if a + b == 1 else (a + b) * product
        return a * (self._mass @ x) + b * (self._jacobian @ x)

    def solver(self, a: complex, b: complex, accuracy: float = 0.0) -> "Solves":
        """Return the solver for a M + b J, set up once. An `accuracy` looser than the run's may save work."""
        key = f"{a:.12e} {b:.12e} {accuracy}"
        solver = self._solvers.pop(key, None)
        if len(self._solvers) >= self.most_solvers:
            del self._solvers[next(iter(self._solvers))]
        if solver is None:
            solver = self._set_up(a, b, max(accuracy, self.accuracy))
            solver = self.guard(solver, a, b) if self.guard else solver
        self._solvers[key] = solver
        return solver

    def _set_up(self, a: complex, b: complex, accuracy: float) -> "Solves":
        return Solver(self, a, b, accuracy)

    def fastest_change(self, rhs: np.ndarray) -> tuple[np.ndarray, float]:
        """Estimate u' from F without a solve, and the rate at which that u' decays."""
        velocity = np.zeros_like(rhs, dtype=np.result_type(rhs, self._mass.dtype))
        free = self.backend.order[self.capacity[self.backend.order] != 0]
        velocity[free] = rhs[free] / self.capacity[free]
        unit = velocity / (self._reduce.max(np.abs(velocity)) or 1.0)
        whole = self.backend.with_ghosts(unit)
        inertia, stiffness = self._reduce.inner(unit, np.array([self._mass @ whole, self._jacobian @ whole]))
        return velocity, float(abs(stiffness / inertia)) if stiffness else 0.0

    def growth_bound(self) -> float:
        """Estimate the fastest rate of growth from the row sums, in which diffusion cancels."""
        ones = np.ones(self._mass.shape[1])
        gain = -(self._jacobian @ ones).real - 1e-12 * np.abs(self.stiffness)
        rates = gain / np.maximum((self._mass @ ones).real, self.capacity.real)
        return float(self._reduce.max(rates[: self.backend.size]))

    def growth_rate(self, suspects: np.ndarray) -> float:
        """Return the fastest growth under -M⁻¹J, restricted to the worst suspects and their neighbours.

        The diagonal alone would not do: other unknowns may hold one that feeds on itself.
        """
        order = self.backend.order
        mass, jacobian = self.restricted
        chosen = np.arange(len(order))
        if len(order) > _DENSE_EIGENVALUES:
            suspected = np.flatnonzero(suspects[order])
            worst = suspected[np.argsort((self.stiffness / self.inertia).real[order][suspected])]
            neighbours = jacobian[worst[:_DENSE_EIGENVALUES]].indices
            chosen = neighbours[np.sort(np.unique(neighbours, return_index=True)[1])][:_DENSE_EIGENVALUES]
        M, J = (matrix[chosen][:, chosen].toarray() for matrix in (mass, jacobian))
        rates = linalg.eigvals(-J, M) if self.is_singular else np.linalg.eigvals(np.linalg.solve(M, -J))
        rate = rates[np.isfinite(rates)].real.max(initial=-np.inf)
        return float(self._reduce.combine(rate, np.maximum))

    def tally_rows(self, a: complex, b: complex) -> sparse.csr_array:
        """Return the tallies' rows of a M + b J."""
        mass, jacobian = self._tally_rows
        return a * mass + b * jacobian

    @cached_property
    def _tally_rows(self) -> list[sparse.csr_array]:
        size, (total, width) = self.backend.size, self._mass.shape
        return [
            sparse.csr_array(
                (m.data[first:], m.indices[first:], m.indptr[size:] - first), (total - size, width)
            )
            for m in (self._mass, self._jacobian)
            for first in [m.indptr[size]]
        ]

    @cached_property
    def restricted(self) -> tuple[sparse.csr_array, sparse.csr_array]:
        """M and J on the free unknowns."""
        return self.backend.restrict_mass(self._mass), self.backend.restrict(self._jacobian)

    @property
    def to_solve(self) -> tuple[sparse.csr_array, sparse.csr_array]:
        """M and J in the backend's `rows`."""
        return self.restricted

    @cached_property
    def symmetric(self) -> bool:
        """Whether M and J equal their transposes."""
        return all(_is_self_adjoint(matrix, conjugate=False) for matrix in self.restricted)

    @property
    def hermitian(self) -> bool:
        """Whether M and J equal their conjugate transposes."""
        if all(matrix.dtype.kind != "c" for matrix in self.restricted):
            is_so = self.symmetric
        else:
            is_so = all(_is_self_adjoint(matrix, conjugate=True) for matrix in self.restricted)
        return is_so


class Solves(Protocol):
    """Solves with one matrix. A `tolerance` lets an iterative solver stop sooner than the run asks."""

    def __call__(self, right_side: np.ndarray, tolerance: float = 0.0) -> np.ndarray: ...


class Solver:
    """Solves (a M + b J) x = r. The tallies follow by substitution, as nothing depends on them."""

    def __init__(self, linearization: Linearization, a: complex, b: complex, accuracy: float) -> None:
        backend, reduce = linearization.backend, linearization._reduce
        self._rows, self._reduce, self._stats = backend.rows, reduce, linearization.stats
        self._accuracy, self._with_ghosts, self._unchecked = accuracy, backend.with_ghosts, True
        self._size, self._a = backend.size, a
        has_tallies = a and self._size < len(linearization.capacity)
        self._tally_rows = linearization.tally_rows(a, b) if has_tallies else None
        if not len(self._rows):
            return
        mass, jacobian = linearization.to_solve
        matrix = _combined(a, mass, b, jacobian)
        if reduce.any(~np.isfinite(matrix.data)):
            raise StepFailure("the matrix of the implicit equations is not finite")
        closed, at_columns = backend.closed, partial(backend.with_ghosts, width=matrix.shape[1])
        self._keep_totals = (
            _totals_keeper(closed, a * mass, matrix, at_columns, reduce) if a and len(closed) else None
        )
        # A unit diagonal makes pivoting and residuals independent of units and materials.
        inertia, stiffness = np.abs(a * mass.diagonal()), np.abs(b * jacobian.diagonal())
        root, lengths = np.sqrt(inertia + stiffness), np.diff(matrix.indptr)
        if not root.all():
            root = np.where(root == 0, np.sqrt(abs(matrix).sum(axis=1)) + 1e-150, root)
        self._scale = self._row_scale = backend.is_free / root
        matrix.data *= self._scale.repeat(lengths)
        matrix.data *= at_columns(self._scale)[matrix.indices]
        if backend.fields > 1 and not linearization.symmetric:
            owners = self._rows // backend.field_size
            fields = owners.repeat(lengths), at_columns(owners).astype(int)[matrix.indices]
            units = field_units(np.abs(matrix.data), *fields, backend.fields, reduce)
            matrix.data *= units[fields[1]] / units[fields[0]]
            units = units[owners]
            self._scale, self._row_scale, root = self._scale * units, self._row_scale / units, root / units
        self._dtype = matrix.dtype
        ratios = np.divide(stiffness, inertia, out=np.full(len(root), np.inf), where=inertia != 0)
        condition = 4 + float(reduce.max(np.where(backend.is_free, ratios, 0)))
        self._solve = backend.set_up(ScaledMatrix(matrix, linearization.symmetric, root, condition), accuracy)
        self._stats.factorizations += 1

    def __call__(self, right_side: np.ndarray, tolerance: float = 0.0) -> np.ndarray:
        solution = self._without_tallies(right_side, tolerance)
        if self._tally_rows is not None:
            counts = (right_side[self._size :] - self._tally_rows @ self._with_ghosts(solution)) / self._a
            solution = solution.astype(counts.dtype, copy=False)
            solution[self._size :] = counts
        return solution

    def _without_tallies(self, right_side: np.ndarray, tolerance: float) -> np.ndarray:
        if not len(self._rows):
            return np.zeros_like(right_side)
        own = np.where(self._row_scale, right_side.take(self._rows), 0)
        scaled = own * self._row_scale
        if not np.isfinite(largest := self._reduce.max(np.abs(scaled))):
            raise StepFailure(BLOWN_UP)

        def solve(vector: np.ndarray) -> np.ndarray:
            return self._solve(vector, max(tolerance, self._accuracy))

        solved = solve(scaled.astype(complex)) if self._dtype.kind == "c" else by_parts(solve, scaled)
        self._stats.solves += 1
        if self._unchecked and largest:
            if not self._reduce.max(np.abs(solved)) < 1e14 * largest:
                raise StepFailure(SINGULAR)
            self._unchecked = False
        solution = np.zeros(len(right_side), dtype=solved.dtype)
        solved = solved * self._scale
        if self._keep_totals:
            solved += self._keep_totals(own, solved)
        solution[self._rows] = solved
        return solution


def _combined(a: complex, mass: sparse.csr_array, b: complex, jacobian: sparse.csr_array) -> sparse.csr_array:
    if not same_pattern(mass, jacobian):
        first, second = (
            sparse.csr_array((factor * m.data, m.indices, m.indptr), m.shape)  # with no copy of the pattern
            for factor, m in ((a, mass), (b, jacobian))
        )
        return first + second
    matrix = sparse.csr_array((a * mass.data + b * jacobian.data, mass.indices, mass.indptr), mass.shape)
    if not matrix.data.all():
        matrix = matrix.copy()  # Its pattern is shared.
        matrix.eliminate_zeros()
    return matrix


def _totals_keeper(
    closed: np.ndarray,
    mass: sparse.csr_array,
    matrix: sparse.csr_array,
    at_columns: Callable[[np.ndarray], np.ndarray],
    reduce: Reductions,
) -> Callable[[np.ndarray, np.ndarray], np.ndarray] | None:
    """Return what gives the constants to add to a solution, so that its residual sums to zero on each field.

    An iteration that stops early then still conserves what the equations do.
    """
    totals, columns = closed @ matrix, np.array([at_columns(row) for row in closed])
    coarse, stored = reduce.products(totals, columns), reduce.sum((closed @ mass) * columns)
    if not (used := (stored != 0) & (np.abs(coarse.diagonal()) > np.abs(stored) / 2)).any():
        return None
    closed, totals, inverse = closed[used], totals[used], np.linalg.inv(coarse[used][:, used])

    def constants(right_side: np.ndarray, solution: np.ndarray) -> np.ndarray:
        return inverse @ reduce.combine(closed @ right_side - totals @ at_columns(solution), np.add) @ closed

    return constants


def _is_self_adjoint(matrix: sparse.csr_array, conjugate: bool) -> bool:
    """Compare row by row on a generic vector, which is far cheaper than transposing."""
    probe = np.random.default_rng(0).uniform(1, 3, len(matrix.indptr) - 1)
    transposed = matrix.T @ probe
    difference = matrix @ probe - (transposed.conj() if conjugate else transposed)
    sizes = sparse.csr_array((np.abs(matrix.data), matrix.indices, matrix.indptr), matrix.shape)
    return bool(np.all(np.abs(difference) <= 1e-12 * (sizes @ probe)))
