"""The heat that some nodes take up, which needs the rates of all of them."""

from collections.abc import Callable
from functools import cached_property, partial

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import LinearOperator, cg, gmres

from fempar.assembly.system import AssembledSystem
from fempar.spaces.sharing import Ownership

_MOST_EXTENSIONS = 12


class Uptake:
    """Gives H u', where the rows H weigh the mass term and M u' = F.

    On a distributed mesh each rank gives its share. `are_rows_shared` if all have the same list of rows.
    """

    def __init__(
        self,
        system: AssembledSystem,
        rows: Callable[[float, np.ndarray], sparse.csr_array],
        are_rows_shared: bool = True,
    ) -> None:
        self._system, self._rows, self._are_rows_shared = system, rows, are_rows_shared

    def __call__(self, t: float, u: np.ndarray, rhs: np.ndarray, rates: np.ndarray) -> np.ndarray:
        """Evaluate, given F and the rates of the fixed unknowns."""
        if (extended := self._extended) is not None:
            kinds, by_rhs, by_rates = extended
            return kinds @ (by_rhs @ rhs + by_rates @ rates)
        (rows, mass), velocity = self._matrices(t, u), np.zeros(len(rhs))
        velocity[self._system.fixed] = rates
        velocity = self._system.space.sharing.spread(velocity)
        return rows @ (velocity + self._free_solver(mass)(rhs - mass @ velocity))

    def _matrices(self, t: float, u: np.ndarray) -> tuple[sparse.csr_array, sparse.csr_array]:
        """Return H and M, for the unknowns that steppers see."""
        system, ties = self._system, self._system.ties
        rows, mass = self._rows(t, u), system.mass_matrix(t, u)
        return (ties.on_leaders(rows), ties.reduced(mass)) if ties else (rows, mass)

    @cached_property
    def _extended(self) -> tuple[np.ndarray, np.ndarray, np.ndarray] | None:
        """With a constant M, a solve for each distinct row replaces one for each state."""
        system = self._system
        if not (system.structure.constant_mass and self._are_rows_shared):
            return None
        rows, mass = self._matrices(system.start, system.initial)
        generic = np.random.default_rng(0).uniform(1, 2, rows.shape[1])
        sums, first, kinds = np.unique(
            system.space.team.total(rows @ generic), return_index=True, return_inverse=True
        )
        if (used := sums != 0).sum() > _MOST_EXTENSIONS:
            return None
        sharing, solve = system.space.sharing, self._free_solver(mass, transposed=True)
        weights = sharing.summed(rows[first[used]].toarray())
        by_rhs = sharing.masked(np.reshape([solve(row) for row in weights], weights.shape))
        by_rates = weights - sharing.summed(by_rhs @ mass)
        return np.eye(len(sums))[kinds][:, used], by_rhs, by_rates[:, system.fixed]

    def _free_solver(
        self, mass: sparse.csr_array, transposed: bool = False
    ) -> Callable[[np.ndarray], np.ndarray]:
        system, sharing = self._system, self._system.space.sharing
        if isinstance(sharing, Ownership):  # which has no ties, so M is symmetric
            return sharing.mass_solver(mass, system.fixed)
        return partial(self._solve_free, mass.T if transposed else mass)

    def _solve_free(self, mass: sparse.sparray, right_side: np.ndarray) -> np.ndarray:
        """Solve with the mass matrix on the free unknowns, with zeros at the others and where it has none."""
        scale = np.where(mass.diagonal() > 0, mass.diagonal(), np.inf) ** -0.5
        scale[self._system.fixed] = 0
        # Scaled by its diagonal, a mass matrix is so well conditioned that iterating beats a factorization.
        scaled = LinearOperator(mass.shape, lambda x: scale * (mass @ (scale * x)), dtype=right_side.dtype)
        iterate = cg if self._system.ties.is_even else partial(gmres, restart=100, maxiter=5)
        return scale * iterate(scaled, scale * right_side, rtol=1e-13)[0]
