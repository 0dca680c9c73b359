"""Polynomials in time through states."""

import math
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from timestepping.numerics.reductions import Reductions

Dense = Callable[[float], np.ndarray]
Point = tuple[float, np.ndarray]


class Step(NamedTuple):
    """The state at the end of a step, and a function that gives the states within it."""

    t: float
    u: np.ndarray
    dense: Dense


def lagrange_weights(nodes: np.ndarray, point: complex) -> np.ndarray:
    """Return the weights that evaluate the polynomial through values at these nodes."""
    gaps = nodes[:, None] - nodes
    np.fill_diagonal(gaps, 1.0)
    factors = (point - nodes) / gaps
    np.fill_diagonal(factors, 1.0)
    return factors.prod(axis=1)


def lagrange_slopes(nodes: np.ndarray, point: float) -> np.ndarray:
    """Return the weights that evaluate that polynomial's derivative."""
    # A complex step differentiates a polynomial exactly.
    return lagrange_weights(nodes, point + 1e-30j).imag * 1e30


def combine(weights: Sequence[float] | np.ndarray, vectors: Sequence[np.ndarray]) -> np.ndarray:
    """Sum weighted vectors."""
    return np.asarray(weights) @ np.asarray(vectors)


def interpolant(times: Sequence[float] | np.ndarray, states: Sequence[np.ndarray] | np.ndarray) -> Dense:
    """Return the polynomial through these states."""

    def dense(t: float) -> np.ndarray:
        weights = lagrange_weights(np.asarray(times) - times[0], t - times[0])
        return states[-1] + weights @ (np.asarray(states) - states[-1])

    return dense


def time_derivative(
    function: Dense, t: float, spacing: float, window: tuple[float, float], reduce: Reductions
) -> np.ndarray:
    """Differentiate to fourth order from one side of t, within a window.

    Of the two sides the gentler is taken, so that a jump at t is not mistaken for a slope.
    """
    spacing = max(spacing, 4 * math.ulp(t))
    here, slopes = function(t), []
    for step in (-spacing, spacing):
        times = t + step * np.arange(5)
        if window[0] < times[-1] < window[1]:
            changes = [function(time) - here for time in times[1:].tolist()]
            slopes.append(combine(lagrange_slopes((times - t) / step, 0.0)[1:], changes) / step)
    return min(slopes, key=lambda slope: reduce.sum(np.abs(slope)), default=0 * here)
