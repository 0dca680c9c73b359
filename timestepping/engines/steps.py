"""What engines hand to the driver, and the interpolation behind dense output."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

Dense = Callable[[float], np.ndarray]


class Step(NamedTuple):
    """The state at the end of a step, and a function that gives the states within it."""

    t: float
    u: np.ndarray
    dense: Dense


def lagrange_weights(nodes: np.ndarray, point: float) -> np.ndarray:
    """Return the weights that evaluate the polynomial through values at these nodes."""
    gaps = nodes[:, None] - nodes
    np.fill_diagonal(gaps, 1.0)
    factors = (point - nodes) / gaps
    np.fill_diagonal(factors, 1.0)
    return factors.prod(axis=1)


def lagrange_slopes(nodes: np.ndarray, point: float) -> np.ndarray:
    """Return the weights that evaluate that polynomial's derivative."""
    # A complex step differentiates a polynomial exactly.
    return lagrange_weights(nodes.astype(complex), point + 1e-30j).imag * 1e30  # type: ignore[arg-type]


def combine(weights: Sequence[float] | np.ndarray, vectors: Sequence[np.ndarray]) -> np.ndarray:
    """Sum weighted vectors."""
    return np.asarray(weights) @ np.asarray(vectors)


def interpolant(times: Sequence[float] | np.ndarray, states: Sequence[np.ndarray] | np.ndarray) -> Dense:
    """Return the polynomial through these states."""

    def dense(t: float) -> np.ndarray:
        weights = lagrange_weights(np.asarray(times) - times[0], t - times[0])
        return states[-1] + weights @ (np.asarray(states) - states[-1])

    return dense
