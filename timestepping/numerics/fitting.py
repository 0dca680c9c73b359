"""Piecewise polynomial fits of scalar functions, which find their jumps and narrow features."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from numpy.polynomial import chebyshev
from scipy.interpolate import PPoly

from timestepping import rules
from timestepping.numerics.times import time_margin

_DEGREE = 8
_NODES = (1 + chebyshev.chebpts2(_DEGREE + 1)) / 2
_TO_CHEBYSHEV = np.linalg.inv(chebyshev.chebvander(2 * _NODES - 1, _DEGREE))
_CHEBYSHEV_TO_POWERS = np.array(
    [
        np.pad(
            chebyshev.Chebyshev.basis(n, [0, 1]).convert(kind=np.polynomial.Polynomial).coef, (0, _DEGREE - n)
        )
        for n in range(_DEGREE + 1)
    ]
)
_FIRST_PANELS = 256
# Noise doubles the panels at every bisection, whereas jumps and kinks keep their number.
_MOST_PANELS_AT_ONCE = 40_000
_MOST_PANELS = 1_000_000
_STEP_NODES = chebyshev.chebpts2(7)
_STEP_FIT = np.linalg.inv(chebyshev.chebvander(_STEP_NODES, 6))


@dataclass(frozen=True)
class Fit:
    """A function on an interval, as polynomials on n panels."""

    edges: np.ndarray  # (n + 1,)
    samples: np.ndarray  # (n, 9), at each panel's Chebyshev points
    coefficients: np.ndarray  # (n, 9), in a variable that runs from 0 to 1, lowest power first
    tolerance: float  # the absolute error of the fit
    jumps: np.ndarray
    resolved: bool  # False if the function is too noisy to fit

    def __call__(self, points: np.ndarray) -> np.ndarray:
        """Evaluate the fit."""
        panels = self.panels_of(points)
        local = (points - self.edges[panels]) / (self.edges[panels + 1] - self.edges[panels])
        return np.polynomial.polynomial.polyval(local, self.coefficients[panels].T, tensor=False)

    def panels_of(self, points: np.ndarray) -> np.ndarray:
        """Return the panel that holds each point."""
        return np.clip(np.searchsorted(self.edges, points, side="right") - 1, 0, len(self.samples) - 1)

    def as_ppoly(self) -> PPoly:
        """Return the fit as SciPy's piecewise polynomial."""
        scaled = self.coefficients / np.diff(self.edges)[:, None] ** np.arange(_DEGREE + 1)
        return PPoly(scaled.T[::-1], self.edges)

    def is_plain_on(self, start: float, end: float) -> bool:
        """Tell whether one low polynomial follows the function, so that a step cannot miss a feature."""
        start, end = start + 2 * time_margin(start), end - 2 * time_margin(end)
        first, last = self.panels_of(np.array([start, end]))
        if last - first < 2:
            return True
        fit = _STEP_FIT @ self(start + (end - start) * (1 + _STEP_NODES) / 2)
        edges = self.edges[first + 1 : last + 1]
        times = edges[:-1, None] + np.diff(edges)[:, None] * _NODES
        fitted = chebyshev.chebval(2 * (times - start) / (end - start) - 1, fit)
        return bool(
            np.abs(fitted - self.samples[first + 1 : last]).max() <= rules.FEATURE_SIZE * self.tolerance
        )

    def jumps_at(self, stop: float) -> bool:
        """Tell whether the function jumps at one of the stops that it was fitted between."""
        panel = int(self.panels_of(np.array(stop)))
        return bool(abs(self.samples[panel, 0] - self.samples[panel - 1, -1]) > 1e-6 * np.ptp(self.samples))

    def time_scale(self) -> float:
        """Return the shortest time in which the function could cross its range, jumps apart."""
        widths = np.diff(self.edges)
        wide = widths > 1e-9 * (self.edges[-1] - self.edges[0])
        slope = (np.ptp(self.samples[wide], axis=1) / widths[wide]).max()
        return float(np.ptp(self.samples) / slope) if slope > 0 else np.inf


def fit_function(
    function: Callable[[np.ndarray], np.ndarray],
    stops: np.ndarray,
    rtol: float,
    *,
    against_size: bool = False,
) -> Fit:
    """Fit a function between stops by bisection, to `rtol` of its range or else of its size."""
    counts = np.ceil(_FIRST_PANELS * np.diff(stops) / (stops[-1] - stops[0])).astype(int)
    edges = np.interp(np.arange(counts.sum() + 1), np.r_[0, np.cumsum(counts)], stops)
    left, right = edges[:-1], edges[1:]
    # Data are sampled just inside each stretch, since they may jump at its ends.
    margins = np.array([time_margin(stop) for stop in stops])
    finished: list[tuple[np.ndarray, np.ndarray, np.ndarray]] = []
    low, high, budget = np.inf, -np.inf, _MOST_PANELS_AT_ONCE if against_size else _MOST_PANELS
    while len(left):
        stretch = np.searchsorted(stops, left, side="right") - 1
        points = left[:, None] + (right - left)[:, None] * _NODES
        points = np.clip(points, (stops + margins)[stretch, None], (stops - margins)[stretch + 1, None])
        samples = np.reshape(function(points.ravel()), points.shape)
        low, high = min(low, samples.min()), max(high, samples.max())
        size = max(abs(low), abs(high))
        tolerance = max(rtol * (size if against_size else high - low), 1e-14 * size)
        rough = np.abs(samples @ _TO_CHEBYSHEV[-3:].T).sum(axis=1) > tolerance
        narrowest = np.maximum(16 * np.spacing(np.maximum(abs(left), abs(right))), 1e-18 * np.ptp(stops))
        at_jump = rough & (right - left <= narrowest)
        split = rough & ~at_jump
        budget = budget - 2 * split.sum() if 2 * split.sum() <= _MOST_PANELS_AT_ONCE else -1
        split &= budget >= 0
        finished.append((left[~split], samples[~split], at_jump[~split]))
        middle = (left[split] + right[split]) / 2
        left, right = np.r_[left[split], middle], np.r_[middle, right[split]]
    starts, samples, at_jump = map(np.concatenate, zip(*finished, strict=True))
    order = np.argsort(starts)
    starts, samples, at_jump = starts[order], samples[order], at_jump[order]
    coefficients = (samples - samples[:, :1]) @ _TO_CHEBYSHEV.T @ _CHEBYSHEV_TO_POWERS
    coefficients[at_jump] = 0
    coefficients[:, 0] += samples[:, 0]
    return Fit(np.r_[starts, stops[-1]], samples, coefficients, tolerance, starts[at_jump], budget >= 0)
