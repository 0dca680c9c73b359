"""The range of each field, against which its error counts."""

from collections.abc import Sequence

import numpy as np

from fempar.equation.pieces import Equation, PointPiece

_FLAT = 1e-8  # of a field's size: a smaller range may be the round-off of a linear solver
_PEAK = 1e-3  # of the body


class Ranges:
    """As `solve` has them, but without the peak at a point source, which any finer mesh would raise."""

    def __init__(self, equations: Sequence[Equation], dim: int, weights: np.ndarray) -> None:
        self._weights = weights
        self._has_peak = [
            dim > 1 and any(isinstance(piece, PointPiece) for piece in one.pieces) for one in equations
        ]
        self._low, self._high = np.multiply.outer([np.inf, -np.inf], np.ones((len(equations), 2)))

    def see(self, state: np.ndarray) -> None:
        """Count a state (fields, unknowns)."""
        for field, u in enumerate(state):
            if self._has_peak[field]:
                u = np.quantile(u.real, [_PEAK, 1 - _PEAK], weights=self._weights, method="inverted_cdf")
            self.widen(field, u)

    def widen(self, field: int, values: np.ndarray) -> None:
        """Count some values of one field."""
        for part, numbers in enumerate((values.real, values.imag) if np.iscomplexobj(values) else [values]):
            self._low[field, part] = numbers.min(initial=self._low[field, part])
            self._high[field, part] = numbers.max(initial=self._high[field, part])

    def spans(self) -> np.ndarray:
        """Return each field's range, or if it is constant its size, or else 1."""
        spans, sizes = (self._high - self._low).max(axis=1), np.maximum(self._high, -self._low).max(axis=1)
        return np.where(spans > _FLAT * sizes, spans, np.where(sizes > 0, sizes, 1.0))
