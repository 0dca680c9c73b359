"""The stabilised explicit Runge–Kutta–Chebyshev method."""

import math
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from numpy.polynomial import Polynomial

from timestepping.methods.base import Method
from timestepping.methods.tables import whole_number

_DAMPING = 2 / 13  # keeps |R| below about 0.95 inside the interval
_STAGES_TO_SHOW = 5
_MOST_TO_EXPAND = 16  # The powers of z cancel to one part in 5.8^s.


class Recurrence(NamedTuple):
    """Y_j - Y_0 = μ_j (Y_(j-1) - Y_0) + ν_j (Y_(j-2) - Y_0) + h μ̃_j F_(j-1) + h γ̃_j F_0, for j up to s."""

    weights: np.ndarray  # (s, 4): μ, ν, μ̃ and γ̃
    nodes: np.ndarray  # the times of the Y_j, in steps
    reach: float  # it is stable for -reach <= λ h <= 0


class RKC(Method):
    """The Runge–Kutta–Chebyshev method of order 2, by Sommeijer, Shampine and Verwer.

    It is explicit, and s stages are stable for real λh down to about -0.65 s². So it suits diffusion with a
    lumped mass, and needs neither Newton's method nor a factorization.

    Parameters
    ----------
    stages : int, optional
        At least 2. By default each step takes as many as its stability needs, and an analysis shows five.
    """

    def __init__(self, stages: int | None = None) -> None:
        self.stages = None if stages is None else whole_number(stages, "stages")
        if self.stages == 1:
            raise ValueError("stages must be at least 2, since one stage cannot have order 2.")
        self.name = "rkc" if stages is None else repr(self)

    def stages_for(self, stiffness: float) -> int:
        """Return the stages of a step h, for a problem whose spectral radius is stiffness / h."""
        return self.stages or 1 + int(math.sqrt(1 + 1.54 * stiffness))

    def table(self, stages: int) -> Recurrence:
        """Return the coefficients."""
        return _recurrence(stages)

    def stability_polynomial(self) -> Polynomial:
        """Return the factor R(z) by which a step multiplies the solution of ``y' = λ y``, with z = λh."""
        if (stages := self.stages or _STAGES_TO_SHOW) > _MOST_TO_EXPAND:
            raise ValueError(
                f"The stability polynomial of {self.name} would be lost to round-off. Analyse at most "
                f"{_MOST_TO_EXPAND} stages; with more, the region has the same shape and ends at "
                f"{-_recurrence(stages).reach:.5g}."
            )
        return _expanded(stages, stages)

    @property
    def order(self) -> int:
        """The number of derivatives that R shares with the exponential; up to 2, that is the order."""
        taylor = np.r_[_expanded(self.stages or _STAGES_TO_SHOW, 3).coef, 0.0]
        return next(n for n, term in enumerate(taylor) if abs(term * math.factorial(n) - 1) > 1e-8) - 1

    def __repr__(self) -> str:
        return f"RKC({self.stages or ''})"


def _expanded(stages: int, degree: int) -> Polynomial:
    """Run the recurrence on polynomials in z, up to a degree."""
    z, changes = Polynomial([0, 1]), [Polynomial([0])] * 2
    for mu, nu, latest, first in _recurrence(stages).weights:
        change = mu * changes[-1] + nu * changes[-2] + z * (latest * (1 + changes[-1]) + first)
        changes.append(change.cutdeg(degree))
    return 1 + changes[-1]


@lru_cache(maxsize=512)
def _recurrence(s: int) -> Recurrence:
    """Build the table from the Chebyshev polynomials T_j and their two derivatives, a little beyond 1."""
    w0 = 1 + _DAMPING / s**2
    j, angle = np.arange(s + 1), math.acosh(w0)
    T, slope = np.cosh(j * angle), j * np.sinh(j * angle) / math.sinh(angle)
    curvature = np.zeros(s + 1)
    for n in range(2, s + 1):  # The closed form would cancel.
        curvature[n] = 2 * w0 * curvature[n - 1] - curvature[n - 2] + 4 * slope[n - 1]
    w1 = slope[s] / curvature[s]
    b = np.r_[[curvature[2] / slope[2] ** 2] * 2, curvature[2:] / slope[2:] ** 2]
    latest = 2 * w1 * b[2:] / b[1:-1]
    weights = np.c_[latest * w0 / w1, -b[2:] / b[:-2], latest, (b * T - 1)[1:-1] * latest]
    nodes = np.r_[b[1] * w1, w1 * curvature[2:-1] / slope[2:-1], 1.0]
    return Recurrence(np.vstack([[0, 0, 0, nodes[0]], weights]), nodes, (1 + w0) / w1)
