"""Determinants without round-off. They work on integers, which are much faster than fractions."""

import math
from fractions import Fraction
from typing import Any

import numpy as np


def _as_integers(matrix: Any) -> tuple[np.ndarray, int]:
    """Python's integers, and the denominator over which they give the matrix."""
    rows = [[Fraction(entry) for entry in row] for row in matrix]
    denominator = math.lcm(*(entry.denominator for row in rows for entry in row))
    return np.array([[int(entry * denominator) for entry in row] for row in rows], dtype=object), denominator


def rationals(table: Any) -> np.ndarray:
    """An array of the fractions that equal the entries."""
    return np.vectorize(Fraction, otypes=[object])(np.array(table, dtype=object))


def determinant(matrix: np.ndarray) -> Fraction:
    """By Bareiss's elimination, whose divisions leave no remainder."""
    rest, denominator = _as_integers(matrix)
    sign = pivot = 1
    while len(rest):
        if not (rows := np.flatnonzero(rest[:, 0])).size:
            return Fraction(0)
        if rows[0]:
            rest[[0, rows[0]]], sign = rest[[rows[0], 0]], -sign
        rest, pivot = (rest[0, 0] * rest[1:, 1:] - np.outer(rest[1:, 0], rest[0, 1:])) // pivot, rest[0, 0]
    return Fraction(sign * pivot, denominator ** len(matrix))


def interpolate(values: np.ndarray) -> np.ndarray:
    """The coefficients of the polynomials that take these values at 0, 1, 2, …, along the first axis."""
    differences = values.copy()
    for n in range(1, len(values)):
        differences[n:] = (differences[n:] - differences[n - 1 : -1]) / n
    for node in reversed(range(len(values) - 1)):  # from Newton's form to powers
        differences[node:-1] -= node * differences[node + 1 :]
    return differences


def resolvent(matrix: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The coefficients of det(I − zA) and of adj(I − zA), by Faddeev and LeVerrier, rounded at the end."""
    A, denominator = _as_integers(matrix)
    identity = np.eye(len(A), dtype=object)
    coefficients, adjugates, adjugate = [1.0], [], identity
    for n in range(1, len(A) + 1):
        adjugates.append(adjugate / denominator ** (n - 1))
        product = A @ adjugate
        coefficient = -product.trace() // n
        coefficients.append(coefficient / denominator**n)
        adjugate = product + coefficient * identity
    return np.array(coefficients), np.array(adjugates, dtype=float)
