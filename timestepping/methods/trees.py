"""The order of Runge–Kutta tableaux, from Butcher's rooted trees."""

from collections.abc import Callable, Iterator, Sequence
from itertools import count
from typing import NamedTuple

import numpy as np
from numpy.polynomial import Legendre

_DIGITS = 1e-9  # Tableaux with irrational entries are often printed to ten places.


class Tableau(NamedTuple):
    """Butcher's matrix, weights and nodes."""

    A: np.ndarray
    b: np.ndarray
    c: np.ndarray


class _Branch(NamedTuple):
    """A tree as the child of another: its number of vertices, its weight at each stage, and its density."""

    size: int
    weights: np.ndarray
    density: int


def agree(found: np.ndarray | float, wanted: np.ndarray | float, size: np.ndarray | float = 1.0) -> bool:
    """Tell whether sums of terms of this size are equal, as far as printed coefficients can be."""
    return bool(np.all(np.abs(found - wanted) <= _DIGITS * size))


def order_by_trees(tableaux: Sequence[Tableau], most: int) -> int:
    """Return the largest p ≤ most with bᵀΦ(τ) = 1/γ(τ) for all trees τ of up to p vertices.

    Each vertex takes any of the tableaux. Nodes that are not the sums of their rows are leaves of their own.
    """
    branches: list[_Branch] = []

    def forests(size: int, first: int) -> Iterator[tuple[np.ndarray, int]]:
        if size == 0:
            yield np.ones(len(tableaux[0].b)), 1
        for index in range(first, len(branches)):
            if (branch := branches[index]).size > size:
                return
            for weights, density in forests(size - branch.size, index):
                yield branch.weights * weights, branch.density * density

    for order in range(1, most + 1):
        trees = [(weights, order * density) for weights, density in forests(order - 1, 0)]
        for _, b, _ in tableaux:
            if not all(agree(b @ phi, 1 / gamma, np.abs(b) @ np.abs(phi)) for phi, gamma in trees):
                return order - 1
        if order > 1:
            branches += [_Branch(order, A @ phi, gamma) for A, _, _ in tableaux for phi, gamma in trees]
            continue
        for leaf in (leaf for A, _, c in tableaux for leaf in (A.sum(axis=1), c)):
            if not any(agree(leaf, other.weights) for other in branches):
                branches.append(_Branch(1, leaf, 1))
    return most


def order_of(tableau: Tableau) -> int:
    """Return the order. Where Butcher's simplifying conditions settle it, millions of trees are spared."""
    A, b, c = tableau
    most, eta = quadrature_order(tableau), stage_order(tableau)
    zeta = _holds_below(most, lambda p, integral: agree((b * p(c)) @ A, b * (integral(1) - integral(c))))
    return most if eta and most <= min(eta + zeta + 1, 2 * eta + 2) else order_by_trees([tableau], most)


def quadrature_order(tableau: Tableau) -> int:
    """Return the largest p for which the weights integrate polynomials of degree below p."""
    _, b, c = tableau
    return _holds_below(2 * len(b), lambda p, integral: agree(b @ p(c), integral(1), np.abs(b).sum()))


def stage_order(tableau: Tableau) -> int:
    """Return the largest q for which every row does so too, each up to its node."""
    A, _, c = tableau
    size = np.maximum(np.abs(A).sum(axis=1), 1)
    return _holds_below(quadrature_order(tableau), lambda p, integral: agree(A @ p(c), integral(c), size))


def _holds_below(most: int, holds: Callable[[Legendre, Legendre], bool]) -> int:
    """Return the first degree that fails. With monomials, the failure would drown in round-off."""
    polynomials = (Legendre.basis(degree, domain=(0, 1)) for degree in count())
    return next(n for n, p in enumerate(polynomials) if n == most or not holds(p, p.integ(lbnd=0)))
