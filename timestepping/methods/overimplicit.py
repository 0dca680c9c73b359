"""The overimplicit block methods of Práger, Taufer and Vitásek."""

from fractions import Fraction
from functools import cache, cached_property
from math import comb, factorial, perm
from typing import Any, NamedTuple, Self

import numpy as np
from numpy.polynomial.polynomial import polyval

from timestepping.methods.block import BlockMethod
from timestepping.methods.conditions import formula_order
from timestepping.methods.tables import Matrix, Vector, rational_matrix, rational_vector, show, whole_number


class ExactTable(NamedTuple):
    """The matrices of a block method as tuples of rows of `fractions.Fraction`."""

    B: Matrix
    C: Matrix
    D: Matrix


class Overimplicit(BlockMethod):
    """An overimplicit method of Práger, Taufer and Vitásek: k values at equal steps from l past ones.

    ``[yₙ₊₁ … yₙ₊ₖ] + B [yₙ₋ₗ₊₁ … yₙ] = h C [fₙ₊₁ … fₙ₊ₖ] + h D [fₙ₋ₗ₊₁ … fₙ]``

    Parameters
    ----------
    B, D : array_like, shape (k, l)
        A flat sequence is one column.
    C : array_like, shape (k, k)
    s : int, optional
        How many of the k new values are kept; all by default.

    Attributes
    ----------
    exact : named tuple
        ``B``, ``C`` and ``D`` as rows of `fractions.Fraction`.
    """

    def __init__(self, B: Any, C: Any, D: Any, s: int | None = None) -> None:
        self.exact = ExactTable(rational_matrix(B, "B"), rational_matrix(C, "C"), rational_matrix(D, "D"))
        shape_B, shape_C, shape_D = ((len(table), len(table[0])) for table in self.exact)
        k = shape_C[0]
        if shape_C != (k, k) or shape_B != shape_D or shape_B[0] != k:
            raise ValueError(
                "C must be k × k, and B and D both k × l, for k new and l past values; "
                f"got B {shape_B}, C {shape_C} and D {shape_D}."
            )
        super().__init__(*self.exact, s=_kept(s, k), nodes=range(1, k + 1))
        self.name = f"overimplicit method (k={k}, l={self.l}, s={self.s})"
        self._recipe: str | None = None

    @classmethod
    def adams(cls, k: int) -> Self:
        """The Adams type: row i integrates, from 0 to i, the polynomial through the k + 1 slopes.

        Parameters
        ----------
        k : int
            The block length. The order is k + 1, and the method is A-stable for k ≤ 8.
        """
        return cls.vanselow([0] * whole_number(k, "k"))._called(f"adams({k})")

    @classmethod
    def pade(cls, k: int, s: int | None = None) -> Self:
        """The A-stable method whose stability function is the (k, k) Padé approximation of exp(s z).

        It does not damp the stiffest components, so prefer `l_stable` for rough data.

        Parameters
        ----------
        k : int
            The block length. The order is at least k.
        s : int, optional
            How many values of a block are kept; all by default.
        """
        s = _kept(s, whole_number(k, "k"))
        method = cls.from_denominator(_pade_denominator(k, k, s), s)
        return (
            method._called(f"pade({k})", f"overimplicit{k}") if s == k else method._called(f"pade({k}, {s})")
        )

    @classmethod
    def l_stable(cls, k: int) -> Self:
        """The L-stable method whose stability function is the (k − 1, k) Padé approximation of exp(k z).

        Parameters
        ----------
        k : int
            The block length, and the order.
        """
        k = whole_number(k, "k")
        return cls.from_denominator(_pade_denominator(k - 1, k, k))._called(f"l_stable({k})")

    @classmethod
    def from_denominator(cls, a: Any, s: int | None = None) -> Self:
        """The self-starting method of order at least k with ``det(I − z C) = Σ aⱼ zʲ``.

        This is the lemma of Práger, Taufer and Vitásek. Its solution is the member of Vanselow's family
        with ``wᵢ = k! Σⱼ aₖ₋ⱼ iʲ⁺¹ / (j + 1)!``.

        Parameters
        ----------
        a : sequence of k + 1 numbers
            The denominator of the stability function, lowest power first, with ``a[0] = 1``.
        s : int, optional
            How many values of a block are kept; all by default.
        """
        a = rational_vector(a, "a")
        k = len(a) - 1
        if k < 1 or a[0] != 1:
            raise ValueError(
                "a must list a polynomial of degree k ≥ 1, lowest power first, scaled so that a[0] = 1; "
                f"got {show(a)}."
            )
        w = [
            factorial(k) * sum(a[k - j] * Fraction(i ** (j + 1), factorial(j + 1)) for j in range(k + 1))
            for i in range(1, k + 1)
        ]
        method = cls.vanselow(w, s)
        return method._called(f"from_denominator({show(a)}, {method.s})")

    @classmethod
    def vanselow(cls, w: Any, s: int | None = None) -> Self:
        """Vanselow's family, which holds every self-starting method of block length k and order k.

        Row i adds ``(−1)ᵏ⁻ʲ⁺¹ wᵢ / (j! (k − j)!)`` to the Adams weight of the slope at j = 0…k.

        Parameters
        ----------
        w : sequence of k numbers
            Row i has order k + 1 where ``w[i]`` is 0.
        s : int, optional
            How many values of a block are kept; all by default.
        """
        w = rational_vector(w, "w")
        k = len(w)
        difference = [Fraction((-1) ** (k - j), factorial(j) * factorial(k - j)) for j in range(k + 1)]
        rows = [
            [weight - w_i * d for weight, d in zip(row, difference, strict=True)]
            for row, w_i in zip(_adams_weights(k), w, strict=True)
        ]
        method = cls([-1] * k, [row[1:] for row in rows], [row[0] for row in rows], s)
        return method._called(f"vanselow({show(w)}, {method.s})")

    def _called(self, recipe: str, name: str | None = None) -> Self:
        self._recipe = f"Overimplicit.{recipe}"
        self.name = name or self._recipe
        return self

    def _factor(self, z: np.ndarray) -> np.ndarray:
        if self.l > 1:
            return super()._factor(z)
        # With s < k the entries of C can be huge, and a solve in floating point would lose most digits.
        large = abs(z) > 1
        w = np.where(large, 1 / np.where(large, z, 1), z)
        P, Q = (np.where(large, polyval(w, p[::-1]), polyval(w, p)) for p in self._cramer_polynomials)
        return P / Q

    @cached_property
    def _cramer_polynomials(self) -> np.ndarray:
        """Pₛ and Q = det(I − zC) with R = Pₛ/Q, exactly, by the recurrence of Faddeev and LeVerrier."""
        B, C, D = (np.array(table, dtype=object) for table in self.exact)
        identity = np.eye(self.k, dtype=object)
        P, Q, adjugate_term = [Fraction(0)] * (self.k + 1), [Fraction(1)], identity
        for j in range(self.k):
            P[j] -= adjugate_term[self.s - 1] @ B[:, 0]
            P[j + 1] += adjugate_term[self.s - 1] @ D[:, 0]
            product = C @ adjugate_term
            Q.append(-product.trace() / (j + 1))
            adjugate_term = product + Q[-1] * identity
        return np.array([P, Q], dtype=float)

    @cached_property
    def _row_orders(self) -> list[int]:
        past, new = range(1 - self.l, 1), range(1, self.k + 1)
        return [
            formula_order(
                values=[(i, Fraction(1)), *zip(past, b, strict=True)],
                slopes=[*zip(new, c, strict=True), *zip(past, d, strict=True)],
            )
            for i, b, c, d in zip(new, *self.exact, strict=True)
        ]

    @property
    def order(self) -> int:
        """The highest degree of polynomial solutions for which every row is exact."""
        return min(self._row_orders)

    def _inconsistency(self) -> str:
        return (
            f"row i = {self._row_orders.index(0) + 1} breaks 1 + Σⱼ bᵢⱼ = 0 or "
            "i − Σⱼ (l − j) bᵢⱼ = Σⱼ cᵢⱼ + Σⱼ dᵢⱼ (B stands on the left-hand side)"
        )

    def __repr__(self) -> str:
        B, C, D = map(show, self.exact)
        return self._recipe or f"Overimplicit(B={B}, C={C}, D={D}, s={self.s})"


def _kept(s: int | None, k: int) -> int:
    return k if s is None else whole_number(s, "s", 1, k)


def _pade_denominator(m: int, n: int, scale: int) -> Vector:
    """The denominator, of degree n, of the (m, n) Padé approximation of exp(scale z)."""
    return tuple(Fraction(comb(n, j) * (-scale) ** j, perm(m + n, j)) for j in range(n + 1))


@cache
def _adams_weights(k: int) -> Matrix:
    """The integrals from 0 to i = 1…k (rows) of the Lagrange polynomials of the points 0…k (columns)."""
    columns = []
    for j in range(k + 1):
        numerator, denominator = [1], 1
        for node in set(range(k + 1)) - {j}:
            numerator = [
                low - node * high for low, high in zip([0, *numerator], [*numerator, 0], strict=True)
            ]
            denominator *= j - node
        integrals = [
            sum(Fraction(c * i**power, power * denominator) for power, c in enumerate(numerator, start=1))
            for i in range(1, k + 1)
        ]
        columns.append(integrals)
    return tuple(zip(*columns, strict=True))
