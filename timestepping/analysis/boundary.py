"""Trace the boundary locus of a stability region, and choose the part of the plane to show."""

import math
from typing import NamedTuple

import numpy as np
from scipy.optimize import linear_sum_assignment

from timestepping.analysis.region import StabilityRegion

_SAMPLES = 1440
_MODULUS_NOISE = 1e-10
_FAR = 200  # times the farthest pole; a boundary that gets so far is as good as unbounded
_SPECK = 0.02  # of its distance from 0; a smaller island is not worth a wider view
_LOOPS = 3  # times the reach of the boundary; a locus that stays so near is shown whole
_LONGEST = 2.5  # the ratio of width to height beyond which a region is stretched to fill the picture


class Curve(NamedTuple):
    """A closed curve of the locus, and whether the region borders on each of its points."""

    z: np.ndarray
    bounds: np.ndarray

    def arcs(self, bounding: bool) -> list[np.ndarray]:
        """The connected pieces that bound the region, or those that do not."""
        start, end = self.z[:-1], self.z[1:]
        # Neighbours on opposite sides of 0 are joined through 0 if they are near, and else through ∞.
        through_infinity = ((start * end.conj()).real < 0) & (abs(start) > np.median(abs(self.z)))
        drawn = ((self.bounds[:-1] & self.bounds[1:]) == bounding) & ~through_infinity
        edges = np.flatnonzero(np.diff(np.r_[False, drawn, False])).reshape(-1, 2)
        return [self.z[first : last + 1] for first, last in edges]


def trace(region: StabilityRegion) -> list[Curve]:
    """Follow each z that has a root ζ on the unit circle, as ζ goes round until z is back."""
    zeta = np.exp(2j * np.pi * (np.arange(_SAMPLES) + 0.5) / _SAMPLES)  # avoids the poles at ±1 and ±i
    z = region.locus(zeta)
    for n in range(1, _SAMPLES):
        z[n] = z[n, _successors(z[n - 1], z[n])]
    bounds = region.growth_besides(z, zeta[:, None]) <= 1 + _MODULUS_NOISE
    successors = dict(enumerate(_successors(z[-1], z[0])))
    curves = []
    while successors:
        branches = [next(iter(successors))]
        while (following := successors.pop(branches[-1])) != branches[0]:
            branches.append(following)
        curves.append(Curve(*(np.r_[part.T[branches].ravel(), part[0, following]] for part in (z, bounds))))
    return curves


def _successors(before: np.ndarray, after: np.ndarray) -> np.ndarray:
    """Pair two sets of points by their distances on Riemann's sphere, where ∞ is like any other."""
    heights = np.outer(np.hypot(1, abs(before)), np.hypot(1, abs(after)))
    return linear_sum_assignment((abs(before[:, None] - after) / heights) ** 2)[1]


def window(region: StabilityRegion, curves: list[Curve]) -> tuple[float, float, float]:
    """The centre, half-width and half-height of a view of the boundary, or of the locus if there is none."""
    parts = [arc for curve in curves for arc in curve.arcs(True)] or [curve.z for curve in curves]
    parts = [z for z in parts if abs(z - z[0]).max() >= _SPECK * abs(z).min()] or parts
    z = np.concatenate([[0], *parts])
    whole = np.concatenate([z, *(curve.z for curve in curves if not curve.bounds.all())])
    if abs(whole).max() < _LOOPS * abs(z).max():
        z = whole
    scale, damping = abs(region.poles()).max(initial=1), region.damping()
    is_bounded = math.isinf(damping) and any(curve.arcs(True) for curve in curves)
    if not parts or damping == 1 or (abs(z).max() > _FAR * scale and not is_bounded):
        return 0.0, 2 * scale, 2 * scale
    centre, width, height = (z.real.min() + z.real.max()) / 2, np.ptp(z.real) / 2, abs(z.imag).max()
    if width > _LONGEST * height > 1e-6 * width:
        return centre, 1.1 * width, 2 * height
    radius = 1.35 * (max(width, height) or 1)
    return centre, radius, radius
