"""The matrices of a system whose unknowns the processes share. Their last columns are those of the ghosts."""

from collections.abc import Callable
from functools import cached_property, partial

import numpy as np
from scipy import sparse

from timestepping.linear.backend import LinearSolver, SolveTo
from timestepping.linear.iterative import ScaledMatrix
from timestepping.linear.layout import Layout
from timestepping.linear.linearization import Linearization, Solves
from timestepping.linear.petsc_solvers import PetscSolver, solve_by_products
from timestepping.numerics.reductions import Reductions
from timestepping.results import Stats


class DistributedBackend:
    """Stands in for a `Backend`. Its solvers keep the fixed unknowns, so that one `Layout` numbers all."""

    setup_cost = 6.0

    def __init__(
        self,
        choice: LinearSolver,
        layout: Layout,
        reduce: Reductions,
        fixed: np.ndarray,
        fields: int = 1,
        held: np.ndarray | None = None,
    ) -> None:
        if choice not in ("auto", "direct", "iterative"):
            raise ValueError(
                'On many processes, linear_solver must be "auto", "direct" or "iterative". PETSc\'s own '
                "options, such as -pc_type hypre, choose among its solvers."
            )
        self._choice, self.layout, self.size = str(choice), layout, layout.count
        self.fields, self.field_size = fields, self.size // fields
        self.is_free = np.ones(self.size, dtype=bool)
        self.is_free[fixed] = False
        self.rows, self.order = np.arange(self.size), np.flatnonzero(self.is_free)
        is_held = np.isin(np.arange(fields), np.arange(fields) if held is None else held // self.field_size)
        closed = np.flatnonzero(~reduce.combine(is_held, np.maximum))
        self.closed = 1.0 * (self.rows // self.field_size == closed[:, None])
        self.solve_by_products = partial(solve_by_products, layout)

    def with_ghosts(self, x: np.ndarray, width: int = 0) -> np.ndarray:
        """Return own values with those of the ghosts after them, and zeros between to fill any `width`."""
        return self.layout.extended(np.pad(x, (0, width - len(x) - self.layout.ghosts)) if width else x)

    def restrict(self, matrix: sparse.csr_array) -> sparse.csr_array:
        """Keep the rows and columns of the own free unknowns."""
        return matrix[self.order][:, self.order]

    restrict_mass = restrict

    def set_up(self, scaled: ScaledMatrix, accuracy: float) -> SolveTo:
        """Return a function of a right side and a tolerance."""
        return PetscSolver(self.layout, scaled, self.is_free, self._choice)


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

    @property
    def is_singular(self) -> bool:
        return self._reduce.any(abs(self.to_solve[0]).sum(axis=1)[self.shared.order] == 0)

    @cached_property
    def symmetric(self) -> bool:
        shared = self.shared
        probe = np.random.default_rng(0).uniform(1, 3, shared.size) * shared.is_free
        whole, differs = shared.with_ghosts(probe, self._mass.shape[1]), False
        for rows in self.to_solve:
            sizes = sparse.csr_array((np.abs(rows.data), rows.indices, rows.indptr), rows.shape) @ whole
            difference = rows @ whole - shared.layout.folded(rows.T @ probe)
            differs = differs | (np.abs(difference) > 1e-12 * sizes)
        return not self._reduce.any(differs & shared.is_free)

    @property
    def hermitian(self) -> bool:
        return self.symmetric

    @cached_property
    def to_solve(self) -> tuple[sparse.csr_array, sparse.csr_array]:
        size = self.shared.size
        mass, jacobian = (
            sparse.csr_array((m.data[:end], m.indices[:end], m.indptr[: size + 1]), (size, m.shape[1]))
            for m in (self._mass, self._jacobian)
            for end in [m.indptr[size]]
        )
        return mass, jacobian

    def _set_up(self, a: complex, b: complex, accuracy: float) -> Solves:
        return super()._set_up(a.real if not a.imag else a, b.real if not b.imag else b, accuracy)


def mass_solver(
    layout: Layout, rows: sparse.csr_array, fixed: np.ndarray, reduce: Reductions
) -> Callable[[np.ndarray], np.ndarray]:
    """Return what solves with own rows of M, and gives zeros where they are fixed or there is no mass."""
    fixed = np.r_[fixed, np.flatnonzero(rows.diagonal() <= 0)]
    backend = DistributedBackend("iterative", layout, reduce, fixed)
    return DistributedLinearization(rows, rows, backend, Stats(), 1e-13, reduce).solver(1.0, 0.0)
