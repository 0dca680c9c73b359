"""The stability region of a characteristic polynomial: its boundary, its widest sector, its far end."""

import math

import numpy as np
from numpy.polynomial.polynomial import polyval

from timestepping.analysis.circle import maximise

_ANGLE_NOISE = 1e-7  # radians
_MODULUS_NOISE = 1e-9


class StabilityRegion:
    """The z for which no root ζ of Φ(ζ, z) = Σ coefficients[i, j] ζⁱ zʲ lies outside the unit circle."""

    def __init__(self, coefficients: np.ndarray) -> None:
        degree = np.flatnonzero(coefficients.any(axis=0))[-1]
        self.coefficients = coefficients[:, : degree + 1]

    def growth(self, z: np.ndarray) -> np.ndarray:
        """The largest modulus of a root ζ, for each z."""
        return abs(_roots(polyval(z, self.coefficients.T))).max(axis=-1)

    def growth_besides(self, z: np.ndarray, zeta: np.ndarray) -> np.ndarray:
        """The largest modulus among the other roots, for each z that has the root ζ."""
        roots = _roots(polyval(z, self.coefficients.T))
        np.put_along_axis(moduli := abs(roots), abs(roots - zeta[..., None]).argmin(-1)[..., None], 0, -1)
        return moduli.max(axis=-1)

    def locus(self, zeta: np.ndarray) -> np.ndarray:
        """The z that have the root ζ, along a new last axis. The unit circle gives the boundary locus."""
        return _roots(polyval(zeta, self.coefficients))

    def poles(self) -> np.ndarray:
        """The z at which the equations for the new values are singular."""
        return np.roots(self.coefficients[-1, ::-1])

    def damping(self) -> float:
        """The growth in the limit z → ∞."""
        leading = self.coefficients[:, -1]
        # A root of multiplicity m at 0 would turn round-off ε into ε^(1/m).
        leading = np.where(abs(leading) > 1e-11 * abs(leading).max(), leading, 0)
        if leading[-1] == 0:
            return math.inf
        modulus = float(abs(_roots(leading)).max())
        return 1.0 if abs(modulus - 1) < _MODULUS_NOISE else modulus

    def widest_sector(self) -> tuple[float, complex | None]:
        """The angle ϑ of A(ϑ)-stability in degrees, and the ζ whose z lies on the sector's edge, if any.

        A sector that the locus does not enter is stable or unstable as a whole, so one point decides.
        """
        if self.coefficients.shape[1] == 1 or self.damping() > 1:
            return 0.0, None
        if self.growth(np.array(-1.0)) > 1 + _MODULUS_NOISE:
            return 0.0, None
        intrusion, zeta = maximise(self._intrusion)
        if intrusion < _ANGLE_NOISE:
            return 90.0, None
        if intrusion > np.pi / 2 - _ANGLE_NOISE:
            return 0.0, None
        return 90 - math.degrees(intrusion), zeta

    def _intrusion(self, zeta: np.ndarray) -> np.ndarray:
        """The angle by which the locus reaches past the imaginary axis."""
        z = self.locus(zeta)
        has_direction = (abs(z) > 1e-6) & (abs(z) < 1e6)  # near 0 and ∞ the direction is round-off
        # Where one root runs off to infinity, the others lose their accuracy too.
        leading = self.coefficients[:, -1]
        has_direction &= (abs(polyval(zeta, leading)) > 1e-6 * abs(leading).max())[..., None]
        return np.where(has_direction, np.arctan2(-z.real, abs(z.imag)), 0).max(axis=-1)


def _roots(coefficients: np.ndarray) -> np.ndarray:
    """The roots of many polynomials, given along the first axis; a lost degree gives a huge root."""
    coefficients = np.moveaxis(coefficients, 0, -1)
    degree = coefficients.shape[-1] - 1
    floor = 1e-30 * abs(coefficients).max(axis=-1, keepdims=True) + 1e-300
    leading = np.where(coefficients[..., -1:] == 0, floor, coefficients[..., -1:])
    companion = np.zeros((*coefficients.shape[:-1], degree, degree), dtype=coefficients.dtype)
    companion[..., 1:, :-1] = np.eye(max(degree - 1, 0))
    companion[..., :1, :] = (-coefficients[..., -2::-1] / leading)[..., None, :]
    return np.linalg.eigvals(companion)
