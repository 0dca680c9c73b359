"""Vectors and matrices whose entries are coefficients of their own."""

from collections.abc import Iterator, Mapping
from dataclasses import replace
from itertools import product
from typing import Any

import numpy as np

from fempar.equation.coefficients import Allowed, Coefficient, Shape, coefficient, derived
from fempar.equation.places import by_region
from fempar.spaces.space import Space


def by_entries(
    space: Space, label: str, given: Any, cells: np.ndarray, **limits: Any
) -> Iterator[tuple[Coefficient, np.ndarray]]:
    """Check a coefficient, and yield it with the marks of its cells: in parts, if entries go by region."""
    dim, shape = space.mesh.dim(), limits.get("shape", Shape.NUMBER)
    if shape is Shape.NUMBER or not _has_coefficients(given):
        yield coefficient(label, given, dim, **limits), np.ones(len(cells), dtype=bool)
        return
    is_matrix = shape is Shape.NUMBER_OR_MATRIX and all(isinstance(row, list | tuple) for row in given)
    if len(given) != dim or (is_matrix and any(len(row) != dim for row in given)):
        raise ValueError(f"{label} must have {dim} entries, one for each axis of the mesh, not {len(given)}.")
    rows = enumerate(given)
    entries = (
        {f"[{i}][{j}]": one for i, row in rows for j, one in enumerate(row)}
        if is_matrix
        else {f"[{i}]": one for i, one in rows}
    )
    choices = [by_region(space, label + index, entry, cells) for index, entry in entries.items()]
    allowed = Allowed.FINITE if is_matrix else limits.get("allowed", Allowed.FINITE)

    def joined(*values: np.ndarray) -> np.ndarray:
        stacked = np.array(np.broadcast_arrays(*values))
        if shape is Shape.VECTOR:
            return stacked
        return (
            stacked[0]
            if dim == 1
            else stacked.reshape(dim, dim, -1)
            if is_matrix
            else np.eye(dim)[..., None] * stacked
        )

    for choice in product(*choices):
        if space.team.any(marks := np.logical_and.reduce([own for *_, own in choice])):
            parts = [coefficient(name, value, dim, allowed=allowed) for name, value, _ in choice]
            yield replace(derived(label, joined, *parts), dim=dim, **limits), marks


def _has_coefficients(given: Any) -> bool:
    """Tell whether it is a list with more than numbers in it."""
    if not isinstance(given, list | tuple):
        return False
    return any(callable(entry) or isinstance(entry, Mapping) or _has_coefficients(entry) for entry in given)
