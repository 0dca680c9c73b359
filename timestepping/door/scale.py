"""Sizes of errors, relative to the range that the solution spans."""

import math

import numpy as np
from scipy import sparse

from timestepping import rules
from timestepping.linear.linearization import Guard
from timestepping.numerics.products import Multiplier, extremes
from timestepping.systems.base import BaseSystem

EPSILON = float(np.finfo(float).eps)
TINY = 1e-290

Bounds = list[list[tuple[float, float]]]  # for each field, of its real part and of any imaginary one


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
        self._offsets = np.broadcast_to(np.abs(system.offset), self._fields).tolist()
        self._tallies, self._size = system.tallies, weights.size
        self.field_size = weights.shape[1]
        self._parts = [
            slice(start, start + self.field_size) for start in range(0, self._size, self.field_size)
        ]
        self.restart(u)

    def restart(self, u: np.ndarray) -> None:
        """Forget all states but this one."""
        self._seen: Bounds = [[(math.inf, -math.inf)] * (1 + (u.dtype.kind == "c"))] * self._fields
        self._floors = [0.0] * self._fields
        self.record(u)

    def record(self, u: np.ndarray) -> None:
        """Count a state that belongs to the output."""
        self._seen = self._bounds(u)
        self._latest: tuple[np.ndarray | None, list[tuple[float, float]]] = None, []
        found = zip(map(_spread_and_noise, self._seen, self._offsets), self._floors, strict=True)
        self._at_rest = [spread <= max(noise, floor) for (spread, noise), floor in found]

    def glimpse(self, u: np.ndarray) -> None:
        """Count a little of a trial state into the range of each field that has no larger one yet."""
        if any(self._at_rest):
            glimpsed = rules.GLIMPSE * self.span(u) * self._at_rest
            self._floors, self._latest = np.maximum(self._floors, glimpsed).tolist(), (None, [])

    def span(self, u: np.ndarray) -> np.ndarray:
        """Return each field's range, this state included."""
        return self.tolerance(u, 1.0)

    def tolerance(self, u: np.ndarray, rtol: float, atol: float = 0.0, share: float = 1.0) -> np.ndarray:
        """Return a share of the error allowed in each field, but never less than round-off."""
        return np.array(
            [max(share * (rtol * span + atol), noise) for span, noise in self._spans_and_noises(u)]
        )

    def resting(self, u: np.ndarray) -> list[bool]:
        """Tell of each field whether it has no range yet, against which a change could be measured."""
        return [span <= noise for span, noise in self._spans_and_noises(u)]

    def guard(self, mass: sparse.csr_array, jacobian: sparse.csr_array, accuracy: float) -> Guard | None:
        """Return what solves with these matrices need in order to be right in this scale, if anything."""
        return None

    def _spans_and_noises(self, u: np.ndarray) -> list[tuple[float, float]]:
        """Return each field's range, this state included, and its round-off."""
        if self._latest[0] is not u:  # Several rules ask of each trial state.
            found = zip(map(_spread_and_noise, self._bounds(u), self._offsets), self._floors, strict=True)
            self._latest = u, [(max(spread, floor, noise), noise) for (spread, noise), floor in found]
        return self._latest[1]

    def spread(self, by_field: np.ndarray) -> np.ndarray:
        """Repeat one value for each field over that field's unknowns. Tallies get infinity."""
        return np.concatenate([by_field.repeat(self.field_size), [np.inf] * self._tallies])

    def by_field(self, vector: np.ndarray) -> np.ndarray:
        """Arrange a vector, or a stack of them, as (vectors, fields, unknowns), without the tallies."""
        return vector[..., : self._size].reshape(-1, *self._root_weights.shape)

    def weigh(self, vector: np.ndarray, unit: np.ndarray) -> np.ndarray:
        """Scale a vector, or a stack of them, so that Euclidean norms count in each field's `unit`."""
        return self.by_field(vector) * (self._root_weights / unit[:, None])

    def norm(self, vector: np.ndarray, unit: np.ndarray) -> float:
        """Return the root mean square over the domain in `unit`, for the field where it is largest."""
        weighted = self.weigh(vector, unit)
        return math.sqrt(extremes(self._reduce.inner(weighted, weighted).real)[1])

    def sizes(self, vector: np.ndarray) -> np.ndarray:
        """Return each field's root mean square over the domain."""
        return self._reduce.norm(self.by_field(vector)[0] * self._root_weights)

    def speeds(self, velocity: np.ndarray, u: np.ndarray, velocity_at: Multiplier) -> np.ndarray:
        """Return how fast each field changes, given u' at this state and as a function of the state."""
        return self.sizes(velocity)

    def largest(self, vector: np.ndarray, u: np.ndarray) -> float:
        """Return the largest entry of a vector, as a share of its field's range with this state included."""
        parts = zip(self._parts, self._spans_and_noises(u), strict=True)
        return max(
            self._reduce.bounds(np.abs(vector[part]))[1] / (span + 100 * noise)
            for part, (span, noise) in parts
        )

    def fineness(self, error: np.ndarray, u: np.ndarray) -> float:
        """Return 1: a small error against the range does not show that a step is short for every unknown."""
        return 1.0

    def mean(self, vector: np.ndarray, unit: np.ndarray) -> float:
        """Return the largest size of a field's mean in `unit`."""
        return extremes(np.abs(self._reduce.inner(self._weights, self.by_field(vector))) / unit)[1]

    def _bounds(self, u: np.ndarray) -> Bounds:
        """Return the bounds that were seen, widened to hold a state or a stack of them."""
        bounds = []
        for part, seen in zip(self._parts, self._seen, strict=True):
            values, widened = u[..., part], []
            for index, (low, high) in enumerate(seen):
                least, most = self._reduce.bounds(values.imag if index else values.real)
                widened.append((min(least, low), max(most, high)))  # in this order, NaN wins
            bounds.append(widened)
        return bounds


def _spread_and_noise(bounds: list[tuple[float, float]], offset: float) -> tuple[float, float]:
    spread = size = 0.0
    for low, high in bounds:
        spread, size = max(high - low, spread), max(-low, high, size)
    return spread, rules.NOISE * EPSILON * (size + offset) + TINY
