"""All that a run learns of a whole vector."""

from typing import Any

import numpy as np

from timestepping.numerics.products import extremes


class Reductions:
    """Reduces over the unknowns, which lie along the last axis.

    Where processes share the unknowns, a subclass overrides `combine`, and all then take the same decisions.
    """

    def combine(self, local: Any, operation: np.ufunc) -> Any:
        """Join this process's result with those of the others, by np.add, np.maximum or np.minimum."""
        return local

    def sum(self, values: np.ndarray) -> Any:
        return self.combine(values.sum(axis=-1), np.add)

    def max(self, values: np.ndarray) -> Any:
        return self.combine(values.max(axis=-1), np.maximum)

    def min(self, values: np.ndarray) -> Any:
        return self.combine(values.min(axis=-1), np.minimum)

    def bounds(self, values: np.ndarray) -> tuple[float, float]:
        """Return the least and the greatest entry of a real array."""
        low, high = extremes(values)
        return self.combine(low, np.minimum), self.combine(high, np.maximum)

    def any(self, values: np.ndarray) -> bool:
        return bool(self.combine(np.count_nonzero(values) > 0, np.maximum))

    def inner(self, first: np.ndarray, second: np.ndarray) -> Any:
        """Return the inner products of matching rows, with the first conjugated."""
        return self.combine(np.vecdot(first, second), np.add)

    def norm(self, values: np.ndarray) -> Any:
        return np.sqrt(self.inner(values, values).real)

    def products(self, rows: np.ndarray, others: np.ndarray) -> Any:
        """Return the inner products of all rows with all others, which are conjugated."""
        return self.combine(rows @ others.conj().T, np.add)
