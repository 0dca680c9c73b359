"""Solves that are right in every unknown, however small it is beside the others."""

import numpy as np
from scipy import sparse

from timestepping.linear.linearization import Solves
from timestepping.numerics.products import multiplier
from timestepping.numerics.reductions import Reductions
from timestepping.results import StepFailure

_ROUND_OFF = 100 * float(np.finfo(float).eps)
_MOST_PASSES = 40  # each of which gains several digits


class Products:
    """Multiplies by M and J, and by the sizes of their entries."""

    def __init__(self, mass: sparse.csr_array, jacobian: sparse.csr_array) -> None:
        self.mass, self.jacobian = multiplier(mass), multiplier(jacobian)
        self.mass_sizes, self.jacobian_sizes = multiplier(abs(mass)), multiplier(abs(jacobian))
        self.diagonals = np.abs([mass.diagonal(), jacobian.diagonal()])


class RefinedSolver:
    """Solves (a M + b J) x = r until each equation holds by its own measure, as in Skeel's refinement.

    An exchange of rows leaks the round-off of large unknowns into small ones, and an iteration stops once the
    large ones are right. So the equations that do not hold yet are solved again, without the others'
    residuals. No unknown matters below its entry in `floors`.
    """

    def __init__(
        self,
        solve: Solves,
        products: Products,
        weights: tuple[complex, complex],
        floors: np.ndarray,
        accuracy: float,
        reduce: Reductions,
    ) -> None:
        self._solve, self._products, (self._a, self._b) = solve, products, weights
        self._floors, self._accuracy, self._reduce = floors, accuracy, reduce

    def __call__(self, right_side: np.ndarray, tolerance: float = 0.0) -> np.ndarray:
        products, a, b = self._products, self._a, self._b
        solution = self._solve(right_side, tolerance)
        for _ in range(_MOST_PASSES):
            residual = right_side - a * products.mass(solution) - b * products.jacobian(solution)
            sizes = np.abs(solution) + self._floors
            allowed = self._accuracy * (np.abs(right_side) + abs(a) * products.mass_sizes(sizes))
            allowed += _ROUND_OFF * abs(b) * products.jacobian_sizes(sizes)
            if not self._reduce.any(unmet := np.abs(residual) > allowed):
                return solution
            solution = solution + self._solve(residual * unmet, tolerance)
        raise StepFailure(
            "the linear equations could not be solved for the smallest unknowns",
            'Raise their atol, or pass linear_solver="direct".',
        )

    def inherited(self, sizes: np.ndarray) -> np.ndarray:
        """Return the size of the terms that settle each unknown, in its units. It has their round-off."""
        products, a, b = self._products, abs(self._a), abs(self._b)
        terms = a * products.mass_sizes(sizes) + b * products.jacobian_sizes(sizes)
        inertia, stiffness = a * products.diagonals[0], b * products.diagonals[1]
        is_idle = inertia == 0
        inherited = terms / np.where(is_idle, np.inf, inertia + stiffness)
        if not self._reduce.any(is_idle):
            return inherited
        # An equation without a mass term may settle any unknown. Uneven weights keep two from cancelling.
        uneven = 1 + 0.5 * np.sin(np.arange(len(sizes)) ** 1.5)
        return np.maximum(inherited, np.abs(self(terms * uneven * is_idle)))
