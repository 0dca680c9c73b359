"""Akrivis's constants and conditions for the stability of u' + A u = B1 + B2 under a multistep scheme."""

import math
from dataclasses import dataclass

import numpy as np
from numpy.polynomial.polynomial import polyroots, polyval

from timestepping.analysis.circle import maximise
from timestepping.methods import Multistep

_NOISE = 1e-7


class Strength(float):
    """The Lipschitz constant λ1 of B1, which knows B1's one-sided bound as well.

    Attributes
    ----------
    one_sided : float
        A ν with ``Re (B1(v) − B1(w), v − w) ≤ ν ‖v − w‖²``, but for terms of lower order.
    """

    one_sided: float

    def __new__(cls, lipschitz: float, one_sided: float | None = None) -> "Strength":
        """Without a one-sided bound, the Lipschitz constant is one."""
        self = super().__new__(cls, lipschitz)
        self.one_sided = float(self) if one_sided is None else min(one_sided, float(self))
        return self


@dataclass(frozen=True, repr=False)
class SplitCheck:
    """Whether a scheme is stable, for every step size, on all problems with given bounds on B1 and B2.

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
    _grounds: str

    def __bool__(self) -> bool:
        return self.sufficient

    def __repr__(self) -> str:
        return f"{self._verdict()}, {self._grounds}"

    def _verdict(self) -> str:
        if self.sufficient:
            return f"stable: the sufficient condition holds ({self.upper:.4g} < 1)"
        if not self.necessary:
            return f"unstable for some such problem: the necessary condition fails ({self.lower:.4g} > 1)"
        gap = f"fails ({self.upper:.4g} ≥ 1)" if self.upper >= 1 else "needs a strongly A(0)-stable scheme"
        return f"undecided: the necessary condition holds ({self.lower:.4g} ≤ 1), the sufficient one {gap}"


class SplitConditions:
    """The constants of a scheme whose implicit half has this angle and damping, and its verdicts."""

    def __init__(self, scheme: Multistep, angle: float, damping: float) -> None:
        self._scheme, self._angle, self._damping = scheme, angle, damping
        self.K_implicit = self._supremum(Strength(1), 0)
        self.K_explicit = None if scheme.gamma is None else self._supremum(Strength(0), 1)
        # The energy proof tests the scheme with the new value. So B1 may enter at that value alone, and
        # the scheme must be G-stable, which is the same as A-stable.
        self.takes_one_sided = angle == 90 and not scheme.beta[:-1].any() and scheme.explicit != "B"

    def check(self, lambda1: Strength, lambda2: float) -> SplitCheck:
        """Try the Lipschitz constants first, and the one-sided bound where they do not suffice."""
        scheme, nu = self._scheme, lambda1.one_sided
        if scheme.explicit == "B":
            lambda1, lambda2 = Strength(0), lambda1 + lambda2
        lower = self._supremum(lambda1, lambda2)
        terms = (self.K_implicit, lambda1), (self.K_explicit or self.K_implicit, lambda2)
        upper = sum(K * strength for K, strength in terms if strength)
        grounds = "by the Lipschitz constants"
        if not _below_one(upper) and lambda1.one_sided < lambda1:
            grounds = f"by the one-sided bound {round(nu, 6) + 0:.4g} of B1"
            if self.takes_one_sided:
                weights = scheme.beta if scheme.gamma is None else scheme.gamma
                upper = nu + lambda2 * float(abs(weights / scheme.beta[-1]).sum())
            else:
                grounds = (
                    f"since this scheme needs more than the one-sided bound {round(nu, 6) + 0:.4g} of B1"
                )
        upper = max(lower, upper)
        sufficient = self._angle > 0 and self._damping < 1 and _below_one(upper)
        return SplitCheck(sufficient, lower <= 1 + 1e-12, upper, lower, grounds)

    def _supremum(self, lambda1: Strength, lambda2: float) -> float:
        """The factor by which B1 = b A and B2 = c A exceed what is stable, for the worst such b and c.

        These are the complex numbers with |b| ≤ λ1, Re b ≤ ν and |c| ≤ λ2. The scheme has a root ζ on the
        circle if b + c γ/β lies on the ray 1 + α/(xβ), x > 0. If the ray leans to the left by φ, the best
        line between the two has the normal exp(iφ) and the distance cos φ from 0. For ν = λ1 the result
        is Akrivis's sup x (λ1 |β| + λ2 |γ|) / |α + xβ|.
        """
        scheme, nu = self._scheme, lambda1.one_sided
        if not self._angle:
            return math.inf
        noise = _NOISE * abs(scheme.alpha).max()
        if lambda2 and scheme.gamma is not None:
            poles = [root for root in polyroots(scheme.beta) if abs(root) > 1 - _NOISE]
            if any(abs(polyval(root, scheme.gamma)) > noise for root in poles):
                return math.inf

        def bound(zeta: np.ndarray) -> np.ndarray:
            a, b = polyval(zeta, scheme.alpha), polyval(zeta, scheme.beta)
            d = a * b.conj()  # the direction of α/β
            leans = (d.real < 0) & (abs(a) > noise) & (abs(b) > noise) & (self._angle < 90)
            phi = np.where(leans, np.arctan2(-d.real, abs(d.imag)), 0)
            reach = np.full(phi.shape, nu)  # of b in the direction φ
            reach[leans] = _reach(lambda1, phi[leans])
            if scheme.gamma is None:
                return (reach + lambda2) / np.cos(phi)
            ratio = abs(polyval(zeta, scheme.gamma)) / np.maximum(abs(b), noise)
            return (reach + lambda2 * ratio) / np.cos(phi)

        return maximise(bound)[0]


def _reach(lambda1: Strength, phi: np.ndarray) -> np.ndarray:
    """The largest Re (b exp(−iφ)) over |b| ≤ λ1 with Re b ≤ ν, for φ > 0."""
    if lambda1 in (0, math.inf):
        return np.full(phi.shape, lambda1)
    corner = math.acos(lambda1.one_sided / lambda1)
    return lambda1 * np.cos(np.maximum(corner - phi, 0))


def _below_one(value: float) -> bool:
    return value < 1 - 1e-12


def weight_ratio(scheme: Multistep, zeta: complex | None) -> float | None:
    """|γ(ζ)/β(ζ)|, which is Akrivis's c* at the ζ where K(α,β) is attained."""
    if zeta is None or scheme.gamma is None:
        return None
    return float(abs(polyval(zeta, scheme.gamma) / polyval(zeta, scheme.beta)))
