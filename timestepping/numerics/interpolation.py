"""Polynomials in time through states."""

import math
from collections.abc import Callable, Sequence
from functools import cache
from typing import NamedTuple

import numpy as np

from timestepping.numerics.reductions import Reductions
from timestepping.numerics.times import time_margin

Dense = Callable[[float], np.ndarray]
Point = tuple[float, np.ndarray]

_ONE_SIDED = np.array([4, -3, 4 / 3, -1 / 4])
_SHRINKING = 10 * math.e  # irrational, so that no period fits two spacings


class Step(NamedTuple):
    """The state at the end of a step, and a function that gives the states within it."""

    t: float
    u: np.ndarray
    dense: Dense


class Substitute(Step):
    """A step that another method has taken than the one asked for."""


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
    spacing = max((abs(t) + spacing) - abs(t), 4 * math.ulp(t))  # so that the clock can hold all the times
    here, slopes = function(t), []
    for step in (-spacing, spacing):
        if window[0] < t + 4 * step < window[1]:
            slopes.append(
                _ONE_SIDED @ (np.array([function(t + n * step) for n in range(1, 5)]) - here) / step
            )
    if len(slopes) == 2:
        return min(slopes, key=lambda slope: reduce.sum(np.abs(slope)))
    return slopes[0] if slopes else 0 * here


def settled_derivative(
    function: Dense, t: float, window: tuple[float, float], reduce: Reductions
) -> np.ndarray:
    """Differentiate with no time scale known, by shrinking the spacing until two results agree."""
    function = cache(function)
    spacing, size = 1e-4 * (window[1] - window[0]), reduce.max(np.abs(function(t)))
    slope = time_derivative(function, t, spacing, window, reduce)
    while True:
        spacing /= _SHRINKING
        finer = time_derivative(function, t, spacing, window, reduce)
        steepest = reduce.max(np.abs(finer))
        noise = 30 * (math.ulp(size) + math.ulp(t) * steepest) / spacing
        if reduce.max(np.abs(finer - slope)) <= 1e-6 * steepest + noise or spacing < time_margin(t):
            return slope
        slope = finer
