"""Functions as polynomials on panels, sampled at Chebyshev points."""

import bisect
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.polynomial import Polynomial, chebyshev
from scipy.interpolate import PPoly

from timestepping import rules
from timestepping.numerics.times import time_margin

_DEGREE = 8
NODES = (1 + chebyshev.chebpts2(_DEGREE + 1)) / 2
_TO_CHEBYSHEV = np.linalg.inv(chebyshev.chebvander(2 * NODES - 1, _DEGREE))
_CHEBYSHEV_TO_POWERS = np.array(
    [
        np.pad(chebyshev.Chebyshev.basis(n, [0, 1]).convert(kind=Polynomial).coef, (0, _DEGREE - n))
        for n in range(_DEGREE + 1)
    ]
)
_WEIGHTS = np.array([1 / (1 - n**2) if n % 2 == 0 else 0.0 for n in range(_DEGREE + 1)]) @ _TO_CHEBYSHEV
_STEP_NODES = chebyshev.chebpts2(7)
_STEP_FIT = np.linalg.inv(chebyshev.chebvander(_STEP_NODES, 6))
_MOST_HALVINGS = 40
_MOST_PIECES_EACH = 16


@dataclass(frozen=True)
class Fit:
    """A function on an interval, as polynomials on n panels."""

    edges: np.ndarray  # (n + 1,)
    samples: np.ndarray  # (n, 9), at each panel's Chebyshev points
    coefficients: np.ndarray  # (n, 9), in a variable that runs from 0 to 1, lowest power first
    rtol: float  # the error on a panel is within this share of its own range,
    tolerance: float  # or within this amount
    jumps: np.ndarray
    resolved: bool  # False if the function is too noisy to fit, or has more pulses than could be found

    def __call__(self, points: np.ndarray) -> np.ndarray:
        """Evaluate the fit."""
        panels = self.panels_of(points)
        local = (points - self.edges[panels]) / (self.edges[panels + 1] - self.edges[panels])
        return evaluate(self.coefficients, panels, local)

    @property
    def points(self) -> np.ndarray:
        """Where the samples were taken."""
        return self.edges[:-1, None] + np.diff(self.edges)[:, None] * NODES

    @cached_property
    def _inner_edges(self) -> list[float]:
        return self.edges[1:-1].tolist()

    @cached_property
    def range(self) -> float:
        """The greatest sample less the least."""
        return float(np.ptp(self.samples))

    @cached_property
    def narrowest(self) -> tuple[float, float]:
        """The width and the place of the narrowest pulse."""
        return narrowest_pulse(self.points.ravel(), self.samples.ravel(), rules.FEATURE_SIZE * self.tolerance)

    def panels_of(self, points: np.ndarray) -> np.ndarray:
        """Return the panel that holds each point."""
        return self.edges[1:-1].searchsorted(points, side="right")

    def as_ppoly(self) -> PPoly:
        """Return the fit as SciPy's piecewise polynomial."""
        scaled = self.coefficients / np.diff(self.edges)[:, None] ** np.arange(_DEGREE + 1)
        return PPoly(scaled.T[::-1], self.edges)

    def is_plain_on(self, start: float, end: float) -> bool:
        """Tell whether one low polynomial follows the function, so that a step cannot miss a feature."""
        start, end = start + 2 * time_margin(start), end - 2 * time_margin(end)
        first, last = (
            bisect.bisect_right(self._inner_edges, start),
            bisect.bisect_right(self._inner_edges, end),
        )
        if last - first < 2:
            return True
        fit = _STEP_FIT @ self(start + (end - start) * (1 + _STEP_NODES) / 2)
        edges, samples = self.edges[first + 1 : last + 1], self.samples[first + 1 : last]
        times = edges[:-1, None] + np.diff(edges)[:, None] * NODES
        misfit = np.abs(chebyshev.chebval(2 * (times - start) / (end - start) - 1, fit) - samples).max()
        return bool(misfit <= rules.FEATURE_SIZE * max(self.tolerance, self.rtol * np.ptp(samples)))

    def jumps_at(self, stops: np.ndarray) -> np.ndarray:
        """Tell whether the function jumps at each of the stops that it was fitted between."""
        panels = self.panels_of(stops)
        return np.abs(self.samples[panels, 0] - self.samples[panels - 1, -1]) > 1e-6 * self.range

    def time_scale(self) -> float:
        """Return the shortest time in which the function could cross its range, jumps apart."""
        widths = np.diff(self.edges)
        wide = widths > 1e-9 * (self.edges[-1] - self.edges[0])
        slope = (np.ptp(self.samples[wide], axis=1) / widths[wide]).max()
        return float(self.range / slope) if slope > 0 else np.inf


def polynomials(samples: np.ndarray) -> np.ndarray:
    """Return the coefficients of the polynomials through samples (panels, 9)."""
    coefficients = (samples - samples[:, :1]) @ _TO_CHEBYSHEV.T @ _CHEBYSHEV_TO_POWERS
    coefficients[:, 0] += samples[:, 0]
    return coefficients


def evaluate(coefficients: np.ndarray, panels: np.ndarray, local: np.ndarray) -> np.ndarray:
    """Evaluate a panel's polynomial at each point, by Horner's rule."""
    values = coefficients[panels, -1]
    for column in coefficients.T[-2::-1]:
        values = values * local + column[panels]
    return values


def roughness(samples: np.ndarray) -> np.ndarray:
    """Estimate the error of each polynomial from its last Chebyshev coefficients."""
    return np.abs(samples @ _TO_CHEBYSHEV[-3:].T).sum(axis=1)


def narrowest_pulse(points: np.ndarray, values: np.ndarray, least_height: float) -> tuple[float, float]:
    """Return the width and the middle of the narrowest of the `pulses`."""
    starts, ends = pulses(points, values, least_height)
    if not len(starts):
        return np.inf, np.nan
    narrowest = (ends - starts).argmin()
    return float(ends[narrowest] - starts[narrowest]), float(starts[narrowest] + ends[narrowest]) / 2


def pulses(points: np.ndarray, values: np.ndarray, least_height: float) -> tuple[np.ndarray, np.ndarray]:
    """Return the steep parts of each rise or fall, and those of the opposite one that follows it."""
    changes = np.diff(values)
    if not changes.min(initial=0) < 0 < changes.max(initial=0):
        return points[:0], points[:0]
    moving = np.flatnonzero(changes)
    changes, starts, ends = changes[moving], points[moving], points[moving + 1]
    slopes = np.cumsum(np.diff(np.sign(changes), prepend=0) != 0)
    heights = np.bincount(slopes, changes)
    relative = changes / heights[slopes]
    steepness = relative**2 / np.maximum((ends - starts) / (points[-1] - points[0]), 1e-18)
    high = np.abs(heights) > least_height
    middles = (
        np.bincount(slopes, steepness * (starts + ends) / 2)[high] / np.bincount(slopes, steepness)[high]
    )
    round_off = 1e-13 * np.maximum(np.abs(middles[1:]), points[-1] - points[0])
    turns = (np.diff(np.sign(heights[high])) != 0) & (np.diff(middles) > round_off)
    return middles[:-1][turns], middles[1:][turns]


def integrate_each(
    function: Callable[[np.ndarray, np.ndarray], np.ndarray],
    starts: np.ndarray,
    ends: np.ndarray,
    rtol: float,
) -> np.ndarray:
    """Integrate function(i, ·) from starts[i] to ends[i], with arrays, halving where it is rough."""
    total, owners = np.zeros(len(starts)), np.arange(len(starts))
    for halvings in range(_MOST_HALVINGS + 1):
        widths = ends - starts
        points = starts[:, None] + widths[:, None] * NODES
        samples = function(np.repeat(owners, len(NODES)), points.ravel()).reshape(points.shape)
        rough = roughness(samples) > rtol * 2.0**halvings * np.abs(samples).max(axis=1)
        rough &= halvings < _MOST_HALVINGS and rough.sum() <= _MOST_PIECES_EACH * len(total)
        total += np.bincount(owners, np.where(rough, 0.0, samples @ _WEIGHTS * widths), len(total))
        if not rough.any():
            break
        middles = (starts + ends)[rough] / 2
        owners, starts, ends = (
            np.tile(owners[rough], 2),
            np.r_[starts[rough], middles],
            np.r_[middles, ends[rough]],
        )
    return total
