"""Dahlquist's G-stability of multistep and one-leg methods, and Vanselow's extension to blocks."""

import numpy as np
from numpy.polynomial import Chebyshev
from numpy.polynomial.polynomial import polyfromroots, polyroots, polyval

from timestepping.methods import Overimplicit

Verdict = tuple[bool | None, np.ndarray | None]  # whether the method is G-stable, and its matrix

_NOISE = 1e-9


def multistep_g_stability(alpha: np.ndarray, beta: np.ndarray) -> Verdict:
    """Find G > 0 with X₁ᵀ G X₁ − X₀ᵀ G X₀ ≤ 2 (β·x)(α·x), where X₀ is x without its last entry, X₁ its first.

    Dahlquist's construction: write 2 Re α(ζ) β(1/ζ) as |a(ζ)|² on the unit circle; then the two sides
    differ by (a·x)² for exactly one G.
    """
    q = len(alpha) - 1
    form = np.outer(alpha, beta) + np.outer(beta, alpha)
    noise = _NOISE * abs(form).max()
    a = _spectral_factor(np.array([np.trace(form, j) for j in range(q + 1)]), noise)
    difference = form - np.outer(a, a)
    G = np.zeros((q + 1, q + 1))
    for j in range(q + 1):
        G[j:, j:] -= difference[: q + 1 - j, : q + 1 - j]
    if abs(G[-1]).max() > 100 * noise:  # the sums do not telescope, so there was no such factor
        return False, None
    G = G[:q, :q]
    shares_a_root = any(abs(polyval(root, beta)) <= 1e-12 * abs(beta).sum() for root in polyroots(alpha))
    if shares_a_root and np.linalg.eigvalsh(G)[0] <= noise:  # the notion is defined for coprime α and β
        return None, None
    # The G-norm falls along solutions of (α + β)·x = 0, so by Stein's theorem G is positive definite just
    # if they decay. That is a sharper test than the least eigenvalue of G, which may be below round-off.
    decays = alpha[-1] * beta[-1] > 0 and abs(polyroots(alpha + beta)).max() < 1
    return (True, G) if decays else (False, None)


def _spectral_factor(correlations: np.ndarray, noise: float) -> np.ndarray:
    """The real polynomial a with |a(ζ)|² = Σⱼ correlations[|j|] ζʲ on the unit circle, if that is ≥ 0."""
    factor = np.zeros(len(correlations))
    if correlations[0] <= noise:
        return factor
    in_cosine = Chebyshev(np.r_[correlations[0], 2 * correlations[1:]]).trim(noise)
    roots: list[complex] = []
    for end in (1.0, -1.0):  # multiple roots are the rule here, and a root finder would scatter them
        while in_cosine.degree() > 0 and abs(in_cosine(end)) <= noise:
            in_cosine //= Chebyshev([-end, 1])
            roots.append(end)
    cosines = in_cosine.roots().astype(complex)
    on_circle = (abs(cosines.imag) < 1e-6) & (abs(cosines.real) < 1)
    touching = np.sort(cosines[on_circle].real)  # in pairs, where the sum does not change sign
    for first, second in zip(touching[::2], touching[1::2], strict=False):
        roots += [np.exp(sign * 1j * np.arccos((first + second) / 2)) for sign in (1, -1)]
    for cosine in cosines[~on_circle]:
        roots.append(cosine - np.sqrt(cosine - 1) * np.sqrt(cosine + 1))
    factor[: len(roots) + 1] = polyfromroots(roots).real
    return factor * np.sqrt(correlations[0] / (factor @ factor))


def block_g_stability(method: Overimplicit) -> Verdict:
    """Vanselow's G̃-stability: xₛ² − x₀² ≤ Σᵢ aᵢ σᵢ(x) ρᵢ(x) for some aᵢ ≥ 0 and all x.

    Here ρᵢ(x) = xᵢ − x₀ and σᵢ(x) = dᵢ x₀ + Σⱼ cᵢⱼ xⱼ. Both sides vanish at x = (1, …, 1), so their
    gradients must agree there, which leaves only aₛ = 2/s. The matrix is G = [[2/aₛ]].
    """
    if method.l > 1 or method.order < 1:
        return None, None
    s = method.s
    start, end = np.eye(method.k + 1)[[0, s]]
    product = np.outer(np.r_[method.D[s - 1], method.C[s - 1]], end - start)
    slack = (product + product.T) / s - np.diag(end - start)
    # A quadratic form with a zero on its diagonal is semidefinite only if that row vanishes; testing the
    # entries is linear in their size, where an eigenvalue would be quadratic and hide small ones.
    kept = (start + end).astype(bool)
    stable = abs(slack[~kept]).max(initial=0) <= 1e-12 and np.linalg.eigvalsh(slack)[0] >= -1e-12
    return (True, np.array([[float(s)]])) if stable else (False, None)
