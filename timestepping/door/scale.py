"""Sizes of errors, relative to the range that the solution spans."""

import numpy as np

from timestepping import rules
from timestepping.systems.base import BaseSystem

_EPSILON = np.finfo(float).eps
_TINY = 1e-290


class Scale:
    """Tracks each field's range, and measures vectors against it in the L² norm.

    The final range is not known while a run goes on. The states already output and the one at hand
    span less, so an error that is small against their range is small against the final one.
    """

    def __init__(self, system: BaseSystem, u: np.ndarray) -> None:
        self._fields, self._reduce = system.fields, system.reduce
        weights = system.weights.reshape(self._fields, -1)
        self._root_weights = np.sqrt(weights / self._reduce.sum(weights)[:, None])
        self._weights = self._root_weights**2
        self._offset, self._tallies, self._size = np.abs(system.offset), system.tallies, weights.size
        self._low, self._high = self._bounds(u)
        self._floor = np.zeros(self._fields)

    def record(self, u: np.ndarray) -> None:
        """Count a state that belongs to the output."""
        low, high = self._bounds(u)
        self._low, self._high = np.minimum(low, self._low), np.maximum(high, self._high)

    def glimpse(self, u: np.ndarray) -> None:
        """Count a little of a trial state into the range of each field that has none yet."""
        at_rest = (self._high - self._low).max(axis=1) <= self._noise(self._low, self._high)
        if at_rest.any():
            self._floor = np.maximum(self._floor, rules.GLIMPSE * self.span(u) * at_rest)

    def span(self, u: np.ndarray) -> np.ndarray:
        """Return each field's range, this state included."""
        return self._span_and_noise(u)[0]

    def tolerance(self, u: np.ndarray, rtol: float, atol: float = 0.0) -> np.ndarray:
        """Return the error allowed in each field, which is never below round-off."""
        span, noise = self._span_and_noise(u)
        return np.maximum(rtol * span + atol, noise)

    def spread(self, by_field: np.ndarray) -> np.ndarray:
        """Repeat one value for each field over that field's unknowns. Tallies get infinity."""
        return np.concatenate([np.repeat(by_field, self._size // self._fields), [np.inf] * self._tallies])

    def by_field(self, vector: np.ndarray) -> np.ndarray:
        """Arrange a vector, or a stack of them, as (vectors, fields, unknowns), without the tallies."""
        return vector[..., : self._size].reshape(-1, *self._root_weights.shape)

    def weigh(self, vector: np.ndarray, unit: np.ndarray) -> np.ndarray:
        """Scale a vector, or a stack of them, so that Euclidean norms count in each field's `unit`."""
        return self.by_field(vector) * (self._root_weights / unit[:, None])

    def norm(self, vector: np.ndarray, unit: np.ndarray) -> float:
        """Return the root mean square over the domain in `unit`, for the field where it is largest."""
        return float(self._reduce.norm(self.weigh(vector, unit)).max())

    def mean(self, vector: np.ndarray, unit: np.ndarray) -> float:
        """Return the size of the mean over the domain in `unit`, for the field where it is largest."""
        return float(np.abs(self._reduce.inner(self._weights, self.by_field(vector)) / unit).max())

    def _span_and_noise(self, u: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        low, high = self._bounds(u)
        low, high = np.minimum(low, self._low), np.maximum(high, self._high)
        noise = self._noise(low, high)
        return np.maximum(np.maximum((high - low).max(axis=1), self._floor), noise), noise

    def _noise(self, low: np.ndarray, high: np.ndarray) -> np.ndarray:
        return rules.NOISE * _EPSILON * (np.maximum(-low, high).max(axis=1) + self._offset) + _TINY

    def _bounds(self, u: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return the least and greatest real and imaginary parts, by field."""
        values = self.by_field(u)
        bounds = np.zeros((2, self._fields, 2))
        for index, part in enumerate((values.real, values.imag) if u.dtype.kind == "c" else (values,)):
            bounds[:, :, index] = self._reduce.min(part).min(axis=0), self._reduce.max(part).max(axis=0)
        return bounds[0], bounds[1]
