"""Fits a scalar function without trusting any one sample of it, so that its jumps and pulses are found.

Panels are halved until their polynomials agree with every value that was ever seen within them. Scattered
samples check the fit, and grow denser until the narrowest pulse found so far could not lie between them.
"""

from collections.abc import Callable
from dataclasses import replace

import numpy as np
from numpy.typing import ArrayLike

from timestepping.numerics.panels import NODES, Fit, evaluate, polynomials, roughness
from timestepping.numerics.times import time_margins

CHECKS = 8192
# In multiples of the first checks: the most for a function that shows nothing new, and for one that does.
_CHECKS_IF_SETTLED, _MOST_CHECKS = 16, 1024
# Noise doubles the panels at every halving, whereas jumps and kinks keep their number.
_MOST_PANELS_AT_ONCE = 16 * CHECKS
_MOST_PANELS = 1_000_000
_DISAGREEMENT = 5.0  # in tolerances, since the roughness only estimates a panel's error
# A tall, short pulse must not hide low, long ones: the range counts as at most this many mean deviations,
_MEAN_DEVIATIONS = 30.0
_LEAST_RANGE = 1e-4  # but as at least this share of itself.


def scattered(low: float, high: float, count: int, first: int = 0) -> np.ndarray:
    """Return points of the golden-ratio sequence, which leaves no wide gap and keeps step with no period."""
    return low + (high - low) * (np.arange(first + 1, count + 1) * ((np.sqrt(5) - 1) / 2) % 1)


def fit_function(
    function: Callable[[np.ndarray], np.ndarray],
    stops: np.ndarray,
    rtol: float,
    *,
    against_size: bool = False,
    hints: ArrayLike = (),
    checks: int = CHECKS,
    panels: int = 256,
) -> Fit:
    """Fit a function between stops, to `rtol` of its range or else of its size.

    It is also looked at where the `hints` say, and at `checks` scattered points or more.
    """
    start, end = float(stops[0]), float(stops[-1])
    counts = np.ceil(panels * np.diff(stops) / (end - start)).astype(int)
    edges = np.interp(np.arange(counts.sum() + 1), np.r_[0, np.cumsum(counts)], stops)
    fitter = _Fitter(function, stops, rtol, against_size)
    points = np.r_[scattered(start, end, checks), np.clip(hints, start, end)]
    values = fitter.sample(points)
    if checks and not against_size:
        fitter.deviation = np.abs(values[:checks] - np.median(values[:checks])).mean()
    fit = fitter.refine(edges[:-1], edges[1:], points, values)
    done, found_more = checks, False
    while checks and fit.resolved:
        needed = 2 * (end - start) / fit.narrowest[0] if fit.range else np.inf
        if done >= needed or done >= checks * (_MOST_CHECKS if found_more else _CHECKS_IF_SETTLED):
            return replace(fit, resolved=False) if found_more and done < needed else fit
        count = int(min(4 * done, 1.1 * needed + 1))
        better = fitter.check(fit, scattered(start, end, count, done))
        fit, done, found_more = better, count, better is not fit
    return fit


class _Fitter:
    def __init__(
        self, function: Callable[[np.ndarray], np.ndarray], stops: np.ndarray, rtol: float, against_size: bool
    ) -> None:
        self._function, self._stops, self._rtol, self._against_size = function, stops, rtol, against_size
        self._margins = time_margins(stops)
        self._low, self._high = np.inf, -np.inf
        self.deviation = np.inf
        self._finished = np.zeros(0), np.zeros((0, len(NODES))), np.zeros(0, dtype=bool)

    def sample(self, points: np.ndarray, beside: np.ndarray | None = None) -> np.ndarray:
        """Evaluate just inside the stretch that holds `beside`, since the function may jump at its ends."""
        if not points.size:
            return points
        stops, margins = self._stops, self._margins
        stretch = np.searchsorted(stops[1:-1], points if beside is None else beside, side="right")
        points = np.clip(points, (stops + margins)[stretch], (stops - margins)[stretch + 1])
        values = np.reshape(self._function(points.ravel()), points.shape)
        self._low, self._high = min(self._low, values.min()), max(self._high, values.max())
        return values

    def check(self, fit: Fit, points: np.ndarray) -> Fit:
        """Return the same fit if it is right at these points, and otherwise a better one."""
        values, panels = self.sample(points), fit.panels_of(points)
        starts, samples, at_jump = self._finished
        wrong = np.abs(fit(points) - values) > _DISAGREEMENT * self._tolerances(samples)[panels]
        wrong &= ~at_jump[panels]
        if not wrong.any():
            return fit
        again = np.bincount(panels[wrong], minlength=len(starts)) > 0
        self._finished = starts[~again], samples[~again], at_jump[~again]
        return self.refine(fit.edges[:-1][again], fit.edges[1:][again], points[wrong], values[wrong])

    def refine(self, left: np.ndarray, right: np.ndarray, points: np.ndarray, values: np.ndarray) -> Fit:
        """Finish these panels, given values that are already known in them."""
        finished, budget = [self._finished], _MOST_PANELS
        while len(left):
            nodes = np.minimum(left[:, None] + (right - left)[:, None] * NODES, right[:, None])
            samples = self.sample(nodes, left[:, None])
            tolerances = self._tolerances(samples)
            homes = np.maximum(np.searchsorted(left, points, side="right") - 1, 0)
            fitted = evaluate(polynomials(samples), homes, (points - left[homes]) / (right - left)[homes])
            rough = roughness(samples) > tolerances
            rough[homes[np.abs(fitted - values) > _DISAGREEMENT * tolerances[homes]]] = True
            at_jump = rough & (right - left <= self._resolution(left, right))
            split = rough & ~at_jump
            budget = budget - 2 * split.sum() if 2 * split.sum() <= _MOST_PANELS_AT_ONCE else -1
            split &= budget >= 0
            finished.append((left[~split], samples[~split], at_jump[~split]))
            points = np.r_[points[split[homes]], nodes[split, 1:-1].ravel()]
            values = np.r_[values[split[homes]], samples[split, 1:-1].ravel()]
            left, right = self._parts(nodes[split], samples[split], right[split])
        starts, samples, at_jump = map(np.concatenate, zip(*finished, strict=True))
        order = np.argsort(starts)
        starts, samples, at_jump = self._finished = starts[order], samples[order], at_jump[order]
        coefficients = polynomials(samples)
        coefficients[at_jump, 1:] = 0
        edges = np.r_[starts, self._stops[-1]]
        return Fit(edges, samples, coefficients, self._rtol, self._tolerance, starts[at_jump], budget >= 0)

    def _parts(
        self, nodes: np.ndarray, samples: np.ndarray, right: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """Cut panels on both sides of a jump, which bisection finds cheaply, or else in two."""
        left, rows = nodes[:, 0], np.arange(len(nodes))
        gaps = np.abs(np.diff(samples, axis=1))
        widest = gaps.argmax(axis=1)
        a, b = nodes[rows, widest], nodes[rows, widest + 1]
        at_a, at_b, height = samples[rows, widest], samples[rows, widest + 1], gaps[rows, widest]
        is_jump = height > 0.4 * gaps.sum(axis=1)
        while len(i := np.flatnonzero(is_jump & (b - a > self._resolution(a, b) / 2))):
            middle = (a[i] + b[i]) / 2
            value = self.sample(middle, left[i])
            lower = np.abs(value - at_a[i]) > np.abs(at_b[i] - value)
            b[i[lower]], at_b[i[lower]] = middle[lower], value[lower]
            a[i[~lower]], at_a[i[~lower]] = middle[~lower], value[~lower]
            is_jump &= np.abs(at_b - at_a) > height / 2
        cuts = np.c_[left, np.where(is_jump, a, left), np.where(is_jump, b, (left + right) / 2), right]
        kept = np.diff(cuts, axis=1) > 0
        return cuts[:, :-1][kept], cuts[:, 1:][kept]

    def _resolution(self, left: np.ndarray, right: np.ndarray) -> np.ndarray:
        span = self._stops[-1] - self._stops[0]
        return np.maximum(16 * np.spacing(np.maximum(abs(left), abs(right))), 1e-18 * span)

    @property
    def _tolerance(self) -> float:
        size, spread = max(abs(self._low), abs(self._high)), self._high - self._low
        spread = np.clip(_MEAN_DEVIATIONS * self.deviation, _LEAST_RANGE * spread, spread)
        return float(max(self._rtol * (size if self._against_size else spread), 1e-14 * size))

    def _tolerances(self, samples: np.ndarray) -> np.ndarray:
        return np.maximum(self._tolerance, self._rtol * np.ptp(samples, axis=1))
