"""The user's exact solution, checked."""

from collections.abc import Mapping
from numbers import Number
from typing import Any

import numpy as np

from fempar.equation.functions import unknown_parameter, wrap_function
from fempar.messages import listed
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


def exact_fields(exact: Any, fields: tuple[str, ...], dim: int) -> list[ExactField] | None:
    """Check the `exact` argument of a study. `fields` are the names in a coupled problem."""
    if exact is None:
        return None
    if not fields:
        return [ExactField("exact", exact, dim)]
    if not isinstance(exact, Mapping) or set(exact) != set(fields):
        raise ValueError(
            f"exact for a Coupled problem must be a dict with a function for each of {listed(fields)}."
        )
    return [ExactField(f"exact[{name!r}]", exact[name], dim) for name in fields]
