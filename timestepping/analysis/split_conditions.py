"""Akrivis's constants and conditions for the stability of u' + A u = B1 + B2 under a multistep scheme."""

import math
from dataclasses import dataclass

import numpy as np
from numpy.polynomial.polynomial import polyroots, polyval

from timestepping.analysis.circle import maximise
from timestepping.methods import Multistep


@dataclass(frozen=True, repr=False)
class SplitCheck:
    """Whether a scheme is stable, for every step size, on all problems with given λ1 and λ2.

    Attributes
    ----------
    sufficient : bool
        True if it is proven to be: the scheme is strongly A(0)-stable and ``upper < 1``.
    necessary : bool
        False if it is proven not to be: ``lower > 1``.
    upper, lower : float
        The left-hand sides of the sufficient and of the necessary condition.
    """

    sufficient: bool
    necessary: bool
    upper: float
    lower: float

    def __bool__(self) -> bool:
        return self.sufficient

    def __repr__(self) -> str:
        if self.sufficient:
            return f"stable: the sufficient condition holds ({self.upper:.4g} < 1)"
        if not self.necessary:
            return f"unstable for some such problem: the necessary condition fails ({self.lower:.4g} > 1)"
        gap = f"fails ({self.upper:.4g} ≥ 1)" if self.upper >= 1 else "needs a strongly A(0)-stable scheme"
        return f"undecided: the necessary condition holds ({self.lower:.4g} ≤ 1), the sufficient one {gap}"


def by_treatment(scheme: Multistep, lambda1: float, lambda2: float) -> tuple[float, float]:
    """The strengths of the part that the scheme treats implicitly and of the part it extrapolates."""
    if scheme.explicit is None:
        return lambda1 + lambda2, 0.0
    return (0.0, lambda1 + lambda2) if scheme.explicit == "B" else (lambda1, lambda2)


def supremum(scheme: Multistep, implicit: float, explicit: float) -> float:
    """sup x (implicit |β| + explicit |γ|) / |α + xβ| over x > 0 and |ζ| = 1, for an A(0)-stable scheme.

    With d = α/β, the supremum of 1/|1 + d/x| over x is 1 if Re d ≥ 0 and |d|/|Im d| otherwise (Akrivis).
    """
    gamma = scheme.gamma if explicit and scheme.gamma is not None else np.zeros(1)
    noise = 1e-7 * abs(scheme.alpha).max()
    if any(abs(root) > 1 - 1e-7 and abs(polyval(root, gamma)) > noise for root in polyroots(scheme.beta)):
        return math.inf

    def bound(zeta: np.ndarray) -> np.ndarray:
        a, b, g = (polyval(zeta, polynomial) for polynomial in (scheme.alpha, scheme.beta, gamma))
        d = a * b.conj()  # the direction of α/β
        on_the_left = (d.real < 0) & (abs(a) > noise) & (abs(b) > noise)
        widening = np.divide(abs(d), abs(d.imag), out=np.ones(d.shape), where=on_the_left)
        return widening * (implicit + explicit * abs(g) / np.maximum(abs(b), noise))

    return maximise(bound)[0]


def weight_ratio(scheme: Multistep, zeta: complex | None) -> float | None:
    """|γ(ζ)/β(ζ)|, which is Akrivis's c* at the ζ where K(α,β) is attained."""
    if zeta is None or scheme.gamma is None:
        return None
    return float(abs(polyval(zeta, scheme.gamma) / polyval(zeta, scheme.beta)))
