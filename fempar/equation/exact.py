"""The user's exact solution, checked."""

import inspect
from collections.abc import Callable, Mapping
from numbers import Number
from typing import Any

import numpy as np

from fempar.equation.functions import unknown_parameter, wrap_function
from fempar.messages import listed
from fempar.spaces.space import Space
from timestepping.systems import StepFailure


class ExactField:
    """One field's exact values, which unlike a coefficient's may be complex."""

    def __init__(self, label: str, given: Any, dim: int) -> None:
        if not (callable(given) or isinstance(given, Number)):
            raise TypeError(
                f"{label} must be a function of x and t, such as lambda x, t: np.exp(-t) * np.sin(x[0]), not "
                f"{given!r:.60}. fempar.manufacture makes one from a formula."
            )
        self._label = label
        self._formula, names = wrap_function(label, given if callable(given) else lambda: given, dim == 1)
        if unknown := names - {"x", "t"}:
            raise unknown_parameter(label, min(unknown), ("x", "t"))

    def __call__(self, x: np.ndarray, t: float) -> np.ndarray:
        """Evaluate at points (dim, ...)."""
        points = x.reshape(len(x), -1).copy()
        count = points.shape[1]
        try:
            with np.errstate(all="ignore"):
                values = np.asarray(self._formula({"x": points, "t": float(t)}))
        except StepFailure as failure:
            raise ValueError(f"At t = {t:g}, {failure.cause}. {failure.remedy}") from None
        if values.dtype.kind not in "biufc" or values.shape not in ((), (1,), (count,), (1, count)):
            raise ValueError(
                f"{self._label} must give one number for each point, shape (n,), but gives {values.dtype} of "
                f"shape {values.shape} for n = {count} points; x has shape ({len(x)}, n), so use x[0]."
            )
        values = np.broadcast_to(values.ravel(), count) * 1.0
        if (bad := ~np.isfinite(values)).any():
            raise ValueError(
                f"{self._label} is {values[bad][0]} at x = {points[:, bad][:, 0]}, t = {t:g}. It must be "
                "finite on the whole mesh, the boundary included."
            )
        return values.reshape(x.shape[1:])


class ExactState:
    """A system's exact solution, as a function of t."""

    def __init__(self, label: str, given: Any, size: int) -> None:
        usage = f"{label} for a System must be a function of t alone that returns the state"
        if not callable(given):
            raise TypeError(f"{usage}, such as lambda t: np.exp(-t) * u0, not {given!r:.60}.")
        try:
            inspect.signature(given).bind(0.0)
        except TypeError:
            raise TypeError(f"{usage}, since a System has no x.") from None
        except ValueError:  # Some of NumPy's functions have no signature.
            pass
        self._label, self._function, self._size = label, given, size

    def __call__(self, t: float) -> np.ndarray:
        """Evaluate it."""
        values = np.asarray(self._function(float(t)))
        if values.dtype.kind not in "biufc" or values.shape not in ((), (self._size,)):
            raise ValueError(
                f"{self._label} must give one number for each unknown, shape ({self._size},), but gives "
                f"{values.dtype} of shape {values.shape}."
            )
        if not np.isfinite(values).all():
            raise ValueError(
                f"{self._label} holds NaN or infinity at t = {t:g}. It must be finite on t_span."
            )
        return np.broadcast_to(values, self._size) * 1.0


def exact_fields(
    exact: Any, fields: tuple[str, ...], dim: int, label: str = "exact"
) -> list[ExactField] | None:
    """Check the `exact` argument of a study. `fields` are the names in a coupled problem."""
    if exact is None:
        return None
    if not fields:
        return [ExactField(label, exact, dim)]
    if not isinstance(exact, Mapping) or set(exact) != set(fields):
        raise ValueError(
            f"{label} for a Coupled problem must be a dict with a function for each of {listed(fields)}."
        )
    return [ExactField(f"{label}[{name!r}]", exact[name], dim) for name in fields]


def at_nodes(
    space: Space, fields: tuple[str, ...], solution: Any, label: str
) -> Callable[[float], np.ndarray]:
    """Turn a solution in the form of `exact` into a function from t to a state."""
    checked = exact_fields(solution, fields, space.mesh.dim(), label) or []
    return lambda t: np.concatenate([field(space.sampled_at, t) for field in checked])


def is_in_space(given: Any) -> bool:
    """Tell a solution in that form from one that gives whole states."""
    try:
        return isinstance(given, Mapping) or "x" in inspect.signature(given).parameters
    except (TypeError, ValueError):  # It is no function, or one of NumPy's that have no signature.
        return False
