"""Li and Ruan's criteria for contractivity on nonlinear problems, in any norm."""

import math
from collections.abc import Callable

import numpy as np

from timestepping.methods import Multistep

_NOISE = 1e-12


def as_multiderivative(scheme: Multistep) -> tuple[np.ndarray, np.ndarray]:
    """The tables (α, β) of an implicit multistep scheme; β is infinite where only a slope enters."""
    stand_in = np.where(scheme.beta == 0, 0.0, np.inf)
    ratios = np.divide(scheme.beta, scheme.alpha, out=stand_in, where=scheme.alpha != 0)
    return scheme.alpha, ratios[:, None]


def is_contractive(alpha: np.ndarray, beta: np.ndarray) -> bool:
    """Whether αᵢ/αₖ ≤ 0 for all i < k, and |βᵢ_q| ≤ βₖ_q wherever αᵢ ≠ 0."""
    convex = (alpha[:-1] / alpha[-1] <= _NOISE).all() and abs(alpha.sum() / alpha[-1]) <= _NOISE
    return bool(convex) and _past_share(alpha, beta) <= 1 + _NOISE


def contraction_factor(
    alpha: np.ndarray, beta: np.ndarray, h: float, phi: Callable[[np.ndarray], float]
) -> float:
    """C_h = A (1 + r₀ φ) / (1 + φ), with A = Σᵢ₍ᵢ<ₖ₎ |αᵢ/αₖ| and φ taken at (h βₖ₁, …, hᵖ βₖₚ)."""
    share = _past_share(alpha, beta)
    if share > 1 + _NOISE:
        return math.inf
    decay = float(phi(beta[-1] * h ** np.arange(1.0, beta.shape[1] + 1)))
    if not 0 <= decay < math.inf:
        raise ValueError(f"The function given as decay must return a finite number ≥ 0; got {decay}.")
    return float(abs(alpha[:-1] / alpha[-1]).sum() * (1 + share * decay) / (1 + decay))


def _past_share(alpha: np.ndarray, beta: np.ndarray) -> float:
    """r₀, the least r with |βᵢ_q| ≤ r βₖ_q wherever αᵢ ≠ 0; infinite if there is none."""
    past, new = abs(beta[:-1][alpha[:-1] != 0]).max(axis=0, initial=0), beta[-1]
    if np.isinf(beta).any() or (new < 0).any() or past[new == 0].any():
        return math.inf
    return float((past[new > 0] / new[new > 0]).max(initial=0))
