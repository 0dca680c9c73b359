"""Sizes of errors, relative to each unknown's own size."""

import weakref
from collections.abc import Callable
from functools import cache, partial

import numpy as np
from scipy import sparse

from timestepping import rules
from timestepping.door.scale import EPSILON, TINY, Scale
from timestepping.linear.linearization import Guard, Solves
from timestepping.linear.refining import Products, RefinedSolver
from timestepping.numerics.products import Multiplier
from timestepping.systems.base import BaseSystem

_SHAKE = 1e-7


class ComponentScale(Scale):
    """Holds each unknown to rtol · |u| + atol. Units have an entry for each, and the worst one counts.

    Nothing is remembered of earlier states. An unknown's round-off is that of the terms which settle it, as
    the latest solver shows them: one that is the difference of two large ones is no more exact than they are.
    """

    def __init__(self, system: BaseSystem, u: np.ndarray, rtol: float, atol: np.ndarray) -> None:
        if len(bare := np.flatnonzero((atol == 0) & (u == 0))):
            raise ValueError(
                f"atol[{bare[0]}] and u0[{bare[0]}] are both 0, which allows that unknown no error at all. "
                "Give it an atol of the size below which its values do not matter."
            )
        self._atol, self._where_relative = atol + TINY, atol / rtol
        self._solver: Callable[[], RefinedSolver | None] = lambda: None
        self._inherited, self._inherited_at = np.zeros(len(u)), np.zeros(len(u))
        self._state: np.ndarray | None = None
        super().__init__(system, u)

    def record(self, u: np.ndarray) -> None:
        pass

    def glimpse(self, u: np.ndarray) -> None:
        pass

    def span(self, u: np.ndarray) -> np.ndarray:
        """Return each unknown's size, which is never so small that its round-off would be much of it."""
        sizes, noise = self._sizes_and_noise(u)
        return np.maximum(sizes + self._atol, noise / rules.ROUND_OFF)

    def tolerance(self, u: np.ndarray, rtol: float, atol: float = 0.0, share: float = 1.0) -> np.ndarray:
        """Return the error allowed in each unknown. Its atol counts in proportion to this `rtol`."""
        sizes, noise = self._sizes_and_noise(u)
        return np.maximum(share * rtol * (sizes + self._where_relative), noise)

    def resting(self, u: np.ndarray) -> list[bool]:
        return [False]

    def spread(self, by_field: np.ndarray) -> np.ndarray:
        return np.broadcast_to(by_field, self._size)

    def weigh(self, vector: np.ndarray, unit: np.ndarray) -> np.ndarray:
        return vector / unit

    def norm(self, vector: np.ndarray, unit: np.ndarray) -> float:
        """Return the largest entry in its `unit`. A mean would let one among many go wrong."""
        return self._reduce.bounds(np.abs(vector) / unit)[1]

    def sizes(self, vector: np.ndarray) -> np.ndarray:
        return np.abs(vector)

    def speeds(self, velocity: np.ndarray, u: np.ndarray, velocity_at: Multiplier) -> np.ndarray:
        """Count the terms that cancel too, as at a node between a positive part and a negative one."""
        shaken = u * (1 + _SHAKE * np.random.default_rng(0).normal(size=len(u)))
        return np.maximum(np.abs(velocity), np.abs(velocity_at(shaken) - velocity) / _SHAKE)

    def largest(self, vector: np.ndarray, u: np.ndarray) -> float:
        return self.norm(vector, self.tolerance(u, 1.0))

    def fineness(self, error: np.ndarray, u: np.ndarray) -> float:
        """Return how many times larger than its error each unknown is, at least."""
        return 1 / max(self.norm(error, self.span(u)), EPSILON)

    def mean(self, vector: np.ndarray, unit: np.ndarray) -> float:
        return 0.0  # It is never above the norm.

    def guard(self, mass: sparse.csr_array, jacobian: sparse.csr_array, accuracy: float) -> Guard:
        return partial(self._refined, cache(partial(Products, mass, jacobian)), accuracy)

    def _refined(
        self, products: Callable[[], Products], accuracy: float, solve: Solves, a: complex, b: complex
    ) -> Solves:
        solver = RefinedSolver(solve, products(), (a, b), self._atol, accuracy, self._reduce)
        self._solver, self._inherited_at, self._state = weakref.ref(solver), 0 * self._atol, None
        return solver

    def _sizes_and_noise(self, u: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        if self._state is not u:
            sizes = np.abs(u) if u.ndim == 1 else np.abs(u).max(axis=0)
            own = sizes + self._atol
            if self._reduce.any(np.abs(own - self._inherited_at) > self._inherited_at / 2):
                solver = self._solver()
                self._inherited, self._inherited_at = solver.inherited(own) if solver else own, own
            noise = rules.NOISE * EPSILON * np.maximum(own, self._inherited)
            self._state, self._found = u, (sizes, noise)
        return self._found
