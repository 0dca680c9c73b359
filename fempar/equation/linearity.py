"""Whether a function is linear in the fields. It is called on stand-ins, so that no sample can mislead."""

from collections.abc import Collection
from typing import Any

import numpy as np

from fempar.equation.coefficients import Coefficient


class _Quantity:
    """A number of which only the degree in the fields is known. What could make that exceed 1 raises."""

    def __init__(self, degree: int) -> None:
        if degree > 1:
            raise TypeError("not linear")
        self.degree = degree

    def __add__(self, other: Any) -> Any:
        return NotImplemented if np.ndim(other) else _Quantity(max(self.degree, _degree(other)))

    def __mul__(self, other: Any) -> Any:
        return NotImplemented if np.ndim(other) else _Quantity(self.degree + _degree(other))

    def __truediv__(self, other: Any) -> Any:
        return NotImplemented if np.ndim(other) else _Quantity(self.degree + 2 * _degree(other))

    def __pow__(self, other: Any) -> Any:
        return NotImplemented if np.ndim(other) else _Quantity(2 * (self.degree + _degree(other)))

    def __neg__(self) -> "_Quantity":
        return self

    def __eq__(self, other: object) -> bool:
        raise TypeError("it could go either way")

    def __bool__(self) -> bool:
        return self == 0

    def __getattr__(self, name: str) -> Any:
        """Serve NumPy's functions: on objects, np.exp(t) calls t.exp()."""
        if not isinstance(getattr(np, name, None), np.ufunc):
            raise AttributeError(name)
        return lambda: _Quantity(2 * self.degree)

    __radd__ = __sub__ = __rsub__ = __add__
    __rmul__, __rtruediv__, __rpow__, __pos__ = __mul__, __pow__, __pow__, __neg__


def _degree(value: Any) -> int:
    return getattr(np.asarray(value).item(), "degree", 0)


def is_linear(coefficient: Coefficient, gradients: Collection[str], x: np.ndarray) -> bool:
    """Tell whether it is certain to be linear, but for a constant, in the fields and gradients together."""
    unknown = np.empty(x.shape, object)
    unknown.fill(_Quantity(1))
    variables = {name: (unknown if name in gradients else unknown[0]).copy() for name in coefficient.fields}
    try:
        coefficient.formula({**variables, "x": x.copy(), "t": _Quantity(0)})
    except Exception:  # Whatever else is wrong with it shows once it is given numbers.
        return False
    return True
