"""Turn what a user typed into checked tables of exact rationals, and those into arrays."""

import math
from fractions import Fraction
from numbers import Integral, Rational
from typing import Any

import numpy as np

Vector = tuple[Fraction, ...]
Matrix = tuple[Vector, ...]


def whole_number(value: Any, name: str, lowest: int = 1, highest: int | None = None) -> int:
    """Check that `value` is an integer in the given range."""
    allowed = f"at least {lowest}" if highest is None else f"from {lowest} to {highest}"
    if isinstance(value, bool) or not isinstance(value, Integral):
        raise TypeError(f"{name} must be an integer, {allowed}; got {value!r}.")
    if int(value) < lowest or (highest is not None and int(value) > highest):
        raise ValueError(f"{name} must be {allowed}; got {value}.")
    return int(value)


def rational(value: Any, name: str) -> Fraction:
    """The rational that a real number stands for: the float 1/3 becomes exactly one third."""
    if isinstance(value, Rational):
        return Fraction(int(value.numerator), int(value.denominator))
    if not hasattr(value, "__float__") or np.ndim(value) or np.iscomplexobj(value) or isinstance(value, str):
        raise TypeError(f"{name} takes real numbers; got {value!r}.")
    number = float(value)
    if not math.isfinite(number):
        raise ValueError(f"{name} takes finite numbers; got {number}.")
    simple = Fraction(number).limit_denominator(10**7)
    return simple if float(simple) == number else Fraction(number)


def rational_vector(values: Any, name: str) -> Vector:
    """A non-empty sequence of real numbers, as rationals."""
    entries = np.asarray(values, dtype=object)
    if entries.ndim != 1 or not entries.size:
        raise ValueError(f"{name} must be a flat, non-empty sequence of numbers; got {values!r}.")
    return tuple(rational(entry, name) for entry in entries)


def rational_matrix(values: Any, name: str) -> Matrix:
    """A table of real numbers, as rationals; a flat sequence is one column."""
    entries = np.asarray(values, dtype=object)
    if entries.ndim not in (1, 2) or not entries.size or any(np.ndim(entry) for entry in entries.flat):
        raise ValueError(f"{name} must be a matrix, with rows of equal length; got {values!r}.")
    return tuple(rational_vector(row, name) for row in entries.reshape(len(entries), -1))


def frozen_array(values: Any) -> np.ndarray:
    """A read-only float array, since the order and stability derived from it are cached."""
    array = np.array(values, dtype=float)
    array.flags.writeable = False
    return array


def show(values: Vector | Matrix) -> str:
    """A table as one would type it."""
    return "[" + ", ".join(show(v) if isinstance(v, tuple) else show_number(v) for v in values) + "]"


def show_number(value: Fraction) -> str:
    """A fraction if it is a short one, otherwise a decimal."""
    return str(value) if value.denominator <= 10**7 else repr(float(value))
