"""The two tests that every family of methods shares: order conditions and the root condition."""

from collections.abc import Iterable
from fractions import Fraction
from itertools import count

import numpy as np

ROUND_OFF = 1e-12  # relative; leaves room for coefficients that were computed in floating point

Stencil = Iterable[tuple[int, Fraction]]  # pairs of a time in steps and its weight


def cancels(terms: Iterable[Fraction]) -> bool:
    """Whether the terms sum to zero, up to the round-off in their coefficients."""
    terms = list(terms)
    return float(abs(sum(terms))) <= ROUND_OFF * float(sum(abs(term) for term in terms))


def formula_order(values: Stencil, slopes: Stencil) -> int:
    """The highest degree of polynomials y with Σ a y(i) = Σ b y'(j); 0 if the formula is inconsistent."""
    values, slopes = list(values), list(slopes)
    # Centring the times keeps the terms small, so that a true residual cannot pass for round-off.
    centre = (min(i for i, _ in values + slopes) + max(i for i, _ in values + slopes)) // 2
    for degree in count():
        terms = [a * (i - centre) ** degree for i, a in values]
        terms += [-degree * b * (j - centre) ** (degree - 1) for j, b in slopes if degree]
        if not cancels(terms):
            break
    return max(degree - 1, 0)


def unbounded_powers(matrix: np.ndarray) -> str | None:
    """The eigenvalue that makes the powers of a matrix unbounded, in words; None if they are bounded."""
    eigenvalues = np.linalg.eigvals(matrix)
    # Round-off splits a double eigenvalue by about 1e-8 and a triple one by 1e-5, so look at clusters.
    for eigenvalue in sorted(eigenvalues, key=abs, reverse=True):
        cluster = eigenvalues[abs(eigenvalues - eigenvalue) < 1e-6]
        centre = cluster.mean()
        if abs(centre) > 1 + 1e-10:
            return f"{_show(centre)}, of modulus {abs(centre):.6g} > 1"
        if abs(centre) > 1 - 1e-10 and len(cluster) > 1:
            eigenvectors = np.sum(np.linalg.svdvals(matrix - centre * np.eye(len(matrix))) < 1e-6)
            if eigenvectors < len(cluster):
                return f"{_show(centre)}, repeated on the unit circle"
    return None


def offending_root(polynomial: np.ndarray) -> str | None:
    """The root that breaks Dahlquist's root condition, in words; coefficients lowest power first."""
    return unbounded_powers(np.polynomial.polynomial.polycompanion(polynomial))


def _show(number: complex) -> str:
    return f"{number.real:.6g}" if abs(number.imag) < 1e-9 else f"{number:.6g}"
