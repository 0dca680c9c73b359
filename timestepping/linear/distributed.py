"""The matrices of a system whose unknowns the processes share. Their last columns are those of the ghosts."""

from collections.abc import Callable
from functools import cached_property, partial

import numpy as np
from scipy import sparse

from timestepping.linear.backend import LinearSolver, same_pattern
from timestepping.linear.direct import SINGULAR, by_parts
from timestepping.linear.iterative import residual_for
from timestepping.linear.layout import Layout
from timestepping.linear.linearization import Linearization, Solves
from timestepping.linear.petsc_solvers import PetscSolver, solve_by_products
from timestepping.linear.units import field_units
from timestepping.numerics.reductions import Reductions
from timestepping.results import BLOWN_UP, Stats, StepFailure


class DistributedBackend:
    """Stands in for a `Backend`. `order` lists the own free unknowns."""

    setup_cost = 6.0

    def __init__(self, choice: LinearSolver, layout: Layout, fixed: np.ndarray, fields: int = 1) -> None:
        if choice not in ("auto", "direct", "iterative"):
            raise ValueError(
                'On many processes, linear_solver must be "auto", "direct" or "iterative". PETSc\'s own '
                "options, such as -pc_type hypre, choose among its solvers."
            )
        self.choice, self.layout, self.size, self.fields = str(choice), layout, layout.count, fields
        self.is_free = np.ones(self.size, dtype=bool)
        self.is_free[fixed] = False
        self.order = np.flatnonzero(self.is_free)
        self.solve_by_products = partial(solve_by_products, layout)

    def restrict(self, matrix: sparse.csr_array) -> sparse.csr_array:
        """Keep the rows and columns of the own free unknowns."""
        return matrix[self.order][:, self.order]

    restrict_mass = restrict


class DistributedLinearization(Linearization):
    """One whose every product and solve all processes take part in."""

    def __init__(
        self,
        mass: sparse.csr_array,
        jacobian: sparse.csr_array,
        backend: DistributedBackend,
        stats: Stats,
        accuracy: float,
        reduce: Reductions,
    ) -> None:
        super().__init__(mass, jacobian, backend, stats, accuracy, reduce)  # type: ignore[arg-type]
        self.shared = backend

    @property
    def _unknowns(self) -> int:
        return self.shared.layout.total

    def _with_ghosts(self, x: np.ndarray) -> np.ndarray:
        return self.shared.layout.extended(x)

    @property
    def is_singular(self) -> bool:
        return self._reduce.any(abs(self._own_rows[0]).sum(axis=1)[self.shared.order] == 0)

    @cached_property
    def symmetric(self) -> bool:
        shared, tallies = self.shared, len(self.capacity) - self.shared.size
        probe = np.random.default_rng(0).uniform(1, 3, shared.size) * shared.is_free
        whole, differs = self._with_ghosts(np.pad(probe, (0, tallies))), False
        for rows in self._own_rows:
            sizes = sparse.csr_array((np.abs(rows.data), rows.indices, rows.indptr), rows.shape) @ whole
            difference = rows @ whole - shared.layout.folded(rows.T @ probe)
            differs = differs | (np.abs(difference) > 1e-12 * sizes)
        return not self._reduce.any(differs & shared.is_free)

    @property
    def hermitian(self) -> bool:
        return self.symmetric

    @cached_property
    def _own_rows(self) -> list[sparse.csr_array]:
        size = self.shared.size
        return [
            sparse.csr_array((m.data[:end], m.indices[:end], m.indptr[: size + 1]), (size, m.shape[1]))
            for m in (self._mass, self._jacobian)
            for end in [m.indptr[size]]
        ]

    def _set_up(self, a: complex, b: complex, accuracy: float) -> Solves:
        return _Solver(self, a.real if not a.imag else a, b.real if not b.imag else b, accuracy)


class _Solver:
    """Solves (a M + b J) x = r, scaled to a unit diagonal and with rows of the identity at fixed unknowns."""

    def __init__(self, matrices: DistributedLinearization, a: complex, b: complex, accuracy: float) -> None:
        shared, reduce, (mass, jacobian) = matrices.shared, matrices._reduce, matrices._own_rows
        layout, free, size = shared.layout, shared.is_free, shared.size
        self._layout, self._reduce, self._stats, self._accuracy = layout, reduce, matrices.stats, accuracy
        tallies, self._a, self._unchecked = len(matrices.capacity) - size, a, True
        self._tally_rows = matrices.tally_rows(a, b) if a and tallies else None
        if same_pattern(mass, jacobian):
            rows = sparse.csr_array(
                (a * mass.data + b * jacobian.data, mass.indices, mass.indptr), mass.shape
            )
        else:
            rows = a * mass + b * jacobian
        if reduce.any(~np.isfinite(rows.data)):
            raise StepFailure("the matrix of the implicit equations is not finite")
        inertia, stiffness = a * matrices.capacity[:size], b * matrices.stiffness[:size]
        root, lengths = np.sqrt(np.abs(inertia) + np.abs(stiffness)), np.diff(rows.indptr)
        if not root.all():
            root = np.where(root == 0, np.sqrt(abs(rows).sum(axis=1)) + 1e-150, root)
        # A real diagonal lets a real preconditioner serve a complex matrix.
        turns = np.exp(-1j * np.angle(inertia + stiffness)) if rows.dtype.kind == "c" else 1.0
        self._row_scale, self._scale = free * turns / root, free / root

        def at_columns(values: np.ndarray) -> np.ndarray:
            return layout.extended(np.pad(values, (0, tallies)))[rows.indices]

        rows.data *= self._row_scale.repeat(lengths)
        rows.data *= at_columns(self._scale)
        if shared.fields > 1 and not matrices.symmetric:
            owners = np.arange(size) // (size // shared.fields)
            fields = owners.repeat(lengths), at_columns(owners).astype(int)
            units = field_units(np.abs(rows.data), *fields, shared.fields, reduce)
            rows.data *= units[fields[1]] / units[fields[0]]
            units = units[owners]
            self._scale, self._row_scale, root = self._scale * units, self._row_scale / units, root / units
        ratios = np.where(inertia != 0, np.abs(stiffness / inertia), np.inf)
        self._condition = 4 + float(reduce.max(np.where(free, ratios, 0)))
        rows = rows + sparse.diags_array(1.0 * ~free, shape=rows.shape, format="csr")
        numbers = np.insert(layout.numbers, [size] * tallies, 0)
        self._solve = PetscSolver(
            layout, rows, numbers, root, matrices.symmetric, self._condition, shared.choice
        )
        self._stats.factorizations += 1

    def __call__(self, right_side: np.ndarray, tolerance: float = 0.0) -> np.ndarray:
        size = len(self._scale)
        scaled = np.where(self._scale, right_side[:size], 0) * self._row_scale
        if not np.isfinite(unit := self._reduce.max(np.abs(scaled))):
            raise StepFailure(BLOWN_UP)
        solution = np.zeros(len(right_side), dtype=scaled.dtype)
        if unit:
            solve = partial(
                self._solve, tolerance=residual_for(max(tolerance, self._accuracy), self._condition)
            )
            solved = solve(scaled / unit) if self._solve.is_complex else by_parts(solve, scaled / unit)
            if self._unchecked and not self._reduce.max(np.abs(solved)) < 1e14:
                raise StepFailure(SINGULAR)
            solution[:size], self._unchecked = unit * solved * self._scale, False
        self._stats.solves += 1
        if self._tally_rows is not None:
            solution[size:] = (
                right_side[size:] - self._tally_rows @ self._layout.extended(solution)
            ) / self._a
        return solution


def mass_solver(
    layout: Layout, rows: sparse.csr_array, fixed: np.ndarray, reduce: Reductions
) -> Callable[[np.ndarray], np.ndarray]:
    """Return what solves with own rows of M, and gives zeros where they are fixed or there is no mass."""
    backend = DistributedBackend("iterative", layout, np.r_[fixed, np.flatnonzero(rows.diagonal() <= 0)])
    return DistributedLinearization(rows, rows, backend, Stats(), 1e-13, reduce).solver(1.0, 0.0)
