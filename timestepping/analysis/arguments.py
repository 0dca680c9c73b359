"""Check the numbers that a user hands to the analysis."""

import math
from numbers import Real
from typing import Any

from timestepping.analysis.split_conditions import Strength


def checked_strength(lambda1: Any, one_sided: Any) -> Strength:
    """The two bounds on B1, checked against each other."""
    if one_sided is None:
        return lambda1 if isinstance(lambda1, Strength) else Strength(checked_number(lambda1, "lambda1"))
    if not isinstance(one_sided, Real) or isinstance(one_sided, bool):
        raise TypeError(f"one_sided must be a real number, such as 0 for a dispersive B1; got {one_sided!r}.")
    is_unknown = isinstance(lambda1, Real) and lambda1 == math.inf
    lipschitz = math.inf if is_unknown else checked_number(lambda1, "lambda1")
    if not math.isfinite(one_sided) or float(one_sided) < -lipschitz:
        raise ValueError(
            f"one_sided must be finite and at least −lambda1; got {one_sided} with lambda1 = {lambda1}. "
            "Pass lambda1=math.inf if you know only the one-sided bound."
        )
    return Strength(lipschitz, float(one_sided))


def checked_number(value: Any, name: str, *, zero: bool = True) -> float:
    """A finite real number that is positive, or 0 if that is allowed."""
    if not isinstance(value, Real):
        raise TypeError(f"{name} must be a real number; got {value!r}.")
    number = float(value)
    if not 0 <= number < math.inf or (number == 0 and not zero):
        raise ValueError(f"{name} must be finite and {'at least 0' if zero else 'positive'}; got {value}.")
    return number
