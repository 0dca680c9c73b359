"""Coefficients that are given as arrays over a mesh."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping
from dataclasses import fields, is_dataclass, replace
from functools import cached_property
from typing import Any
from weakref import WeakKeyDictionary

import numpy as np
from numpy.typing import ArrayLike

from fempar.equation.functions import Variables
from fempar.meshes.part import part_of
from fempar.meshes.shape_functions import shape_functions
from fempar.spaces.location import Locator
from fempar.spaces.space import Space
from timestepping.numerics import plain_array

SITE = "the site"  # the variable that tells where the points lie, where that is known


class _Array:
    """Values, which are copied."""

    def __init__(self, array: ArrayLike) -> None:
        name = type(self).__name__
        values = plain_array(name, array)
        if values.dtype.kind not in "biuf" or not values.ndim:
            raise TypeError(f"{name} takes an array of real numbers, not {array!r:.60}.")
        self.array = np.array(values, dtype=float)
        self.array.flags.writeable = False

    def __repr__(self) -> str:
        return f"{type(self).__name__}(<array of shape {self.array.shape}>)"


class PerCell(_Array):
    """A coefficient with a value for each cell of the mesh, such as a material from an image.

    Parameters
    ----------
    array
        Its first axis runs over the cells, in the order of ``mesh.t``. A vector or a matrix follows on the
        last axes. For a conductivity, a vector holds kx, ky and kz.
    """


class PerNode(_Array):
    """A coefficient with a value for each vertex of the mesh, and linear between them.

    Parameters
    ----------
    array
        Its first axis runs over the vertices, in the order of ``mesh.p``; otherwise as for `PerCell`.
    """


class MeshData(ABC):
    """Values (..., cells or nodes) on a space, as a function of x."""

    def __init__(self, space: Space, values: np.ndarray) -> None:
        self.space, self.values = space, values
        self._at_sites: WeakKeyDictionary[Any, np.ndarray] = WeakKeyDictionary()

    def __call__(self, variables: Variables) -> np.ndarray:
        x, site = variables["x"], variables.get(SITE)
        if site is None:
            return self.at(x)
        if site not in self._at_sites:
            self._at_sites[site] = self.at(site.x.reshape(len(x), -1), site.point_cells)
        values = self._at_sites[site]
        return values if values.shape[-1] == x.shape[1] else np.tile(values, x.shape[1] // values.shape[-1])

    @abstractmethod
    def at(self, x: np.ndarray, cells: np.ndarray | None = None) -> np.ndarray:
        """Evaluate at points, whose cells may be known."""

    def _located(self, x: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        cells, reference = self._locator.locate(x)
        if (is_outside := cells < 0).any():
            raise self._locator.outside(x[:, is_outside.argmax()])
        return cells, reference

    @cached_property
    def _locator(self) -> Locator:
        return Locator(self.space)


class CellData(MeshData):
    """One value in each cell."""

    def at(self, x: np.ndarray, cells: np.ndarray | None = None) -> np.ndarray:
        return self.values[..., self._located(x)[0] if cells is None else cells]


class NodalData(MeshData):
    """A finite-element function."""

    def at(self, x: np.ndarray, cells: np.ndarray | None = None) -> np.ndarray:
        cells, reference = self._located(x) if cells is None else (cells, self._locator.within(x, cells))
        return self._evaluated(cells, reference)

    def _evaluated(self, cells: np.ndarray, reference: np.ndarray) -> np.ndarray:
        shapes, _ = shape_functions(self.space.element, reference)
        return np.einsum("...nc,cn->...c", self.values[..., self.space.cell_dofs[:, cells]], shapes)


def on_mesh(space: Space, label: str, given: Any) -> Any:
    """Put the arrays within an argument on a mesh."""

    def bound(data: PerCell | PerNode) -> MeshData:
        mesh, shape, is_by_cell = space.mesh, data.array.shape, isinstance(data, PerCell)
        count, what = (mesh.nelements, "cells") if is_by_cell else (mesh.nvertices, "vertices")
        on = space if is_by_cell else Space(mesh)
        array = own_rows(on, data.array, is_by_cell)
        if len(array) != count:
            if part := part_of(mesh):
                count = part.whole.cells if is_by_cell else part.whole.vertices
            remedy = (
                "Transpose it."
                if shape[-1] == count
                else "Flatten it, in that order."
                if count in np.cumprod(shape)
                else f"That suits {'PerNode' if is_by_cell else 'PerCell'}."
                if shape[0] in (mesh.nelements, mesh.nvertices)
                else "It covers the whole mesh, also in a dict by region; nodes of no cell do not count."
            )
            raise ValueError(
                f"{label}: a {type(data).__name__} needs a row for each of the mesh's {count} {what}, but "
                f"has the shape {shape}. {remedy}"
            )
        values = np.moveaxis(array, 0, -1)
        return (CellData if is_by_cell else NodalData)(on, values)

    return with_arrays(given, bound)


def own_rows(space: Space, array: np.ndarray, is_by_cell: bool) -> np.ndarray:
    """Return a part's rows of an array for the mesh that was handed out, or for its narrow self.

    Any other stays as it is. The rows are those of the cells, or of the space's unknowns.
    """
    if (part := part_of(space.mesh)) is None:
        return array
    team, whole = part.team, part.whole.cells if is_by_cell else part.whole.vertices
    if (is_by_cell or space.degree == 1) and team.everywhere(array.shape[:1] == (whole,)):
        if is_by_cell:
            return array[part.cells // part.whole.children]
        if part.vertices is None:
            raise ValueError(
                "Values at the vertices of the whole mesh do not carry over to parts that were refined. Give "
                "a function of x, or a value for each vertex of the part."
            )
        return array[part.vertices]
    if part.narrow is not None:
        narrow = Space(part.narrow, space.degree)
        if team.everywhere(array.shape[:1] == (part.narrow.nelements if is_by_cell else narrow.size,)):
            values = np.moveaxis(array, 0, -1)
            found = (
                part.fetched(part.narrow.part, values) if is_by_cell else from_owners(narrow, values, space)
            )
            return np.moveaxis(found, -1, 0)
    return array


def from_owners(source: Space, values: np.ndarray, target: Space) -> np.ndarray:
    """Carry values (..., unknowns) to a space on the same own cells, with other ghosts."""
    found = np.empty((*values.shape[:-1], target.size), values.dtype)
    found[..., target.cell_dofs] = target.mesh.part.fetched(source.mesh.part, values[..., source.cell_dofs])
    return found


def with_arrays(given: Any, change: Callable[[Any], Any]) -> Any:
    """Return an argument with each `PerCell` and `PerNode` in it changed, or itself if it has none."""
    parts: dict[Any, Any]
    if isinstance(given, _Array):
        return change(given)
    if isinstance(given, Mapping | list | tuple):
        parts = dict(given if isinstance(given, Mapping) else enumerate(given))
    elif is_dataclass(given) and type(given).__module__.startswith("fempar."):
        parts = {item.name: getattr(given, item.name) for item in fields(given)}
    else:
        return given
    changed = {key: with_arrays(part, change) for key, part in parts.items()}
    if all(changed[key] is part for key, part in parts.items()):
        return given
    if isinstance(given, Mapping):
        return changed
    return list(changed.values()) if isinstance(given, list | tuple) else replace(given, **changed)
