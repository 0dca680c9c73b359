"""Checks of what the user gives to a `System`, and of what its functions return."""

from typing import Any

import numpy as np
from scipy import sparse

from timestepping.numerics.differences import GivenPattern
from timestepping.numerics.numbers import plain_array
from timestepping.results import StepFailure
from timestepping.systems.base import Derivative


def check_derivatives(derivatives: Any) -> tuple[Derivative, ...]:
    """Check the total derivatives given for multiderivative methods."""
    functions = (derivatives,) if callable(derivatives) else tuple(derivatives)
    if not all(map(callable, functions)):
        raise TypeError("derivatives must be a list of functions of (t, u) that give u'', u''' and so on.")
    return functions


def finite(name: str, values: np.ndarray) -> np.ndarray:
    """Pass on what a user's function returned during a run, if it is finite."""
    if not np.isfinite(values).all():
        raise StepFailure(
            f"{name} returned NaN or infinity",
            "Check that it is defined at every time and value that the solution reaches.",
        )
    return values


def checked_matrix(name: str, given: Any, size: int | None = None, running: bool = False) -> sparse.csr_array:
    """Copy a square matrix. During a run, one that is not finite only fails the step."""
    entries = given if sparse.issparse(given) else np.atleast_2d(plain_array(name, given))
    if entries.dtype.kind not in "biufc":
        remedy = " If there is no such term, give zeros, which fix the size." * (given is None)
        raise TypeError(
            f"{name} must be a sparse or dense matrix of numbers, not a {type(given).__name__}.{remedy}"
        )
    if entries.shape != (size or entries.shape[0],) * 2 or not entries.shape[0]:
        wanted = f"of shape {(size, size)}, like A" if size else "square"
        raise ValueError(f"{name} must be {wanted}, but has shape {entries.shape}.")
    matrix = sparse.csr_array(entries, dtype=np.result_type(entries.dtype, float), copy=True)
    if running:
        finite(name, matrix.data)
    elif not np.isfinite(matrix.data).all():
        raise ValueError(f"{name} holds NaN or infinity. Every entry must be finite.")
    return matrix


def checked_pattern(name: str, given: Any, size: int) -> GivenPattern:
    """Check a pattern. A zero that a sparse matrix stores counts, as in a Jacobian taken at one state."""
    pattern = checked_matrix(name, given, size)
    pattern.sum_duplicates()
    return GivenPattern(
        sparse.csr_array((np.ones(pattern.nnz), pattern.indices, pattern.indptr), pattern.shape)
    )


def checked_vector(name: str, given: Any, size: int) -> np.ndarray:
    """Return a vector of this size, for which one number may stand."""
    vector = plain_array(name, given)
    if vector.dtype.kind not in "biufc":
        raise TypeError(f"{name} must be a vector of numbers, not a {type(given).__name__}.")
    if vector.shape not in ((), (size,)):
        raise ValueError(f"{name} must have shape ({size},), one entry for each unknown, not {vector.shape}.")
    return vector if vector.ndim else np.full(size, vector)


def constant_vector(name: str, given: Any, size: int) -> np.ndarray:
    """Copy such a vector as floats, if it is finite."""
    vector = checked_vector(name, given, size)
    if not np.isfinite(vector).all():
        raise ValueError(f"{name} holds NaN or infinity. Every entry must be finite.")
    return vector.astype(np.result_type(vector, float))
