"""An equation as a list of terms, each with one coefficient on one part of the mesh."""

from dataclasses import dataclass, field
from enum import Enum, auto
from typing import Any

import numpy as np

from fempar.equation.coefficients import Coefficient


class Kind(Enum):
    """What a coefficient does."""

    STORAGE = auto()  # c ∂u/∂t
    DIFFUSION = auto()  # -∇·(k ∇u)
    ADVECTION = auto()  # b·∇u
    REACTION = auto()  # q u
    SUPPLY = auto()  # f, on the right-hand side
    FIXED = auto()  # u = g
    INITIAL = auto()  # u = g at the start


@dataclass(frozen=True, eq=False)
class Piece:
    """One coefficient on some cells, or on some facets."""

    kind: Kind
    coefficient: Coefficient
    indices: np.ndarray
    on_facets: bool = False


@dataclass(frozen=True, eq=False)
class Description:
    """One field's equation. `initial_values` takes the place of initial pieces where they are nodal."""

    pieces: list[Piece]
    lumped: bool = False
    initial_values: np.ndarray | None = None
    forms: dict[str, Any] = field(default_factory=dict)

    def of_kind(self, *kinds: Kind) -> list[Piece]:
        """Return the pieces of these kinds."""
        return [piece for piece in self.pieces if piece.kind in kinds]
