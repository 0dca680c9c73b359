"""An equation as a list of terms, each with one coefficient on one part of the mesh."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace
from enum import Enum, auto
from typing import Any

import numpy as np

from fempar.equation.coefficients import Coefficient, Shape, coefficient
from fempar.equation.components import by_entries
from fempar.equation.places import Pair, by_region
from fempar.meshes.topology import outer_facets
from fempar.meshes.touching.common import Common
from fempar.spaces.coverage import Share
from fempar.spaces.location import Locator
from fempar.spaces.space import Space
from timestepping.systems import Derivative


class Kind(Enum):
    """What a coefficient does."""

    CAPACITY = auto()  # c ∂u/∂t
    DIFFUSION = auto()  # -∇·(k ∇u)
    ADVECTION = auto()  # b·∇u
    TRANSPORT = auto()  # ∇·Γ
    MOTION = auto()  # v·∇H(u); on facets, what that takes out of the body
    REACTION = auto()  # q u
    SUPPLY = auto()  # f, on the right-hand side
    FIXED = auto()  # u = g
    INITIAL = auto()  # u = g at the start


@dataclass(frozen=True, eq=False)
class Piece:
    """One coefficient on some cells, or on some facets. All parts of a mesh have it, if only on none."""

    kind: Kind
    coefficient: Coefficient
    indices: np.ndarray
    on_facets: bool = False
    chosen: np.ndarray | None = None  # all the facets of its boundary, if a function chose them
    share: Share | None = None  # the part of each facet that it acts on, if not the whole
    across: tuple[Pair, ...] = ()  # the names of the joint through which it enters, if not from outside


@dataclass(frozen=True, eq=False, kw_only=True)
class PointPiece(Piece):
    """A supply at one point of its cells, which may move."""

    at: Coefficient
    locator: Locator  # one for all the points of a source, since it holds a box for every cell


@dataclass(frozen=True, eq=False, kw_only=True)
class HeldPiece(Piece):
    """Fixed values at some unknowns of its cells, which the user has given as this place."""

    place: Any
    dofs: np.ndarray


@dataclass(frozen=True, eq=False)
class Joint:
    """Faces that pass conductance · (u_a - u_b / ratio) from side a to side b. No conductance ties them."""

    label: str
    names: tuple[Pair, ...]  # of the flows from a to b that it is a part of
    common: Common
    conductance: Coefficient | None = None
    ratio: Coefficient = coefficient("ratio", 1.0, 1)  # noqa: RUF009
    is_periodic: bool = False
    is_local: bool = False  # given for some faces, and not for all where two regions or bodies meet

    @property
    def is_even(self) -> bool:
        """Whether its ratio is 1."""
        return not (self.ratio.function or self.ratio.names) and self.ratio.at_time(0.0) == 1

    @property
    def is_continuous(self) -> bool:
        """Whether u does not jump."""
        return self.conductance is None and self.is_even

    @property
    def shares_nodes(self) -> bool:
        """Whether each node on one side is a fixed multiple of one on the other."""
        is_fixed = self.conductance is None and not (self.ratio.function or self.ratio.names)
        return is_fixed and bool(self.common.coincide.all())

    def split(self) -> list["Joint"]:
        """Part the faces that coincide from those that do not."""
        coincide = self.common.coincide
        return [replace(self, common=self.common[marks]) for marks in (coincide, ~coincide) if marks.any()]


@dataclass(frozen=True, eq=False)
class Equation:
    """One field's equation. `initial_values` takes the place of initial pieces where they are nodal."""

    pieces: list[Piece]
    lumped: bool = False
    upwind: bool = False
    initial_values: np.ndarray | None = None
    forms: dict[str, Any] = field(default_factory=dict)
    derivatives: Sequence[Derivative] = ()
    joints: Sequence[Joint] = ()
    covered: np.ndarray = field(default_factory=lambda: np.zeros(0, dtype=int))  # facets, wholly by joints

    @property
    def chosen(self) -> list[np.ndarray]:
        """The facets of each boundary that was chosen by a function."""
        return [piece.chosen for piece in self.pieces if piece.chosen is not None]

    @property
    def held(self) -> list[HeldPiece]:
        """The pieces that fix values inside the body."""
        return [piece for piece in self.pieces if isinstance(piece, HeldPiece)]

    def numbers(self, t: float | None = None) -> Iterator[tuple[str, bytes]]:
        """Yield the label and the values of each constant and table, and given t, of each function of t."""
        for leaf in (leaf for piece in self.pieces for leaf in piece.coefficient.leaves()):
            if leaf.table:
                yield leaf.label, leaf.table._line.knots.tobytes() + leaf.table._line.heights.tobytes()
            elif not leaf.names or (leaf.names == {"t"} and t is not None):
                yield leaf.label, leaf.unchecked({"t": t}, 1).tobytes()

    def of_kind(self, *kinds: Kind) -> list[Piece]:
        """Return the pieces of these kinds."""
        return [piece for piece in self.pieces if piece.kind in kinds]


def cell_pieces(space: Space, kind: Kind, label: str, given: Any, **limits: Any) -> list[Piece]:
    """Check a coefficient that may be a dict by region, and return a piece for each region."""
    cells = np.arange(space.mesh.nelements, dtype=np.int32)
    return [
        Piece(kind, parsed, cells[mask][marks])
        for name, value, mask in by_region(space, label, given, cells)
        for parsed, marks in by_entries(space, name, value, cells[mask], **limits)
    ]


def motion_pieces(space: Space, motion: Any) -> list[Piece]:
    """Check the `motion` of a problem. Return its pieces in the body, and on the outer facets beside them."""
    pieces = cell_pieces(space, Kind.MOTION, "motion", motion, shape=Shape.VECTOR)
    outer = outer_facets(space.mesh)
    return pieces + [
        Piece(Kind.MOTION, piece.coefficient, facets, on_facets=True)
        for piece in pieces
        if not piece.coefficient.is_zero
        and space.team.anywhere(len(facets := outer[np.isin(space.mesh.f2t[0, outer], piece.indices)]))
    ]
