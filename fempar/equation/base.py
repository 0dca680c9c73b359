"""What every kind of problem offers to the solver."""

from abc import ABC, abstractmethod
from collections.abc import Mapping
from typing import Any

import numpy as np

from fempar.assembly.model import Model
from fempar.assembly.space import Space
from fempar.equation.coefficients import coefficient
from fempar.equation.description import Description, Kind, Piece
from fempar.equation.places import by_region
from timestepping.dynamics import Dynamics


class Solvable(ABC):
    """A `Problem`, `Coupled` or `SplitProblem`."""

    _space: Space

    @abstractmethod
    def _model(self, t: float, shifted: bool = True) -> Model:
        """Assemble for a start at time t. See `Model` for `shifted`."""

    def assemble(self, t: float = 0.0) -> tuple[Dynamics, np.ndarray]:
        """Return the system and its initial values at time t, for `timestepping.integrate` and its kin."""
        model = self._model(float(t), shifted=False)
        return model, model.initial


def cell_pieces(space: Space, kind: Kind, label: str, given: Any, **limits: Any) -> list[Piece]:
    """Check a coefficient that may be a dict by region, and return a piece for each region."""
    cells = np.arange(space.mesh.nelements, dtype=np.int32)
    return [
        Piece(kind, coefficient(name, value, space.mesh.dim(), **limits), cells[mask])
        for name, value, mask in by_region(space, label, given, cells)
    ]


def describe(space: Space, pieces: list[Piece], initial: Any, **details: Any) -> Description:
    """Complete an equation with its initial data: a coefficient, or one value for each unknown."""
    if callable(initial) or isinstance(initial, Mapping) or np.ndim(initial) == 0:
        start = cell_pieces(
            space, Kind.INITIAL, "initial", initial, only=("x", "t"), only_x=space.mesh.dim() == 1
        )
        return Description(pieces + start, **details)
    values = np.array(initial)
    if values.shape != (space.size,) or values.dtype.kind not in "biufc" or not np.isfinite(values).all():
        raise ValueError(
            f"initial as an array must hold {space.size} finite numbers, one for each unknown, like a state "
            f"solution.u[-1] on the same mesh and degree. It has shape {values.shape}."
        )
    return Description(pieces, initial_values=values.astype(np.result_type(values, float)), **details)
