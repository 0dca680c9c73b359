"""The terms of the equation: what each adds to the right-hand side, and to Newton's matrix."""

from abc import ABC, abstractmethod

import numpy as np

from fempar.assembly.state import Sample, State
from fempar.assembly.support import Support
from fempar.assembly.wiring import Site, Wiring
from fempar.equation.coefficients import Allowed, Coefficient
from fempar.equation.pieces import Piece
from fempar.spaces.patches import Patch
from timestepping.numerics import scattered
from timestepping.systems import Terms

_POOL = 500_000


class Term(ABC):
    """A piece of one field's equation. `indices` maps the names that it uses to fields."""

    has_gradient = False
    is_counted = True  # whether its sum over the body enters the books
    linear_part: Terms | None = None  # its place in the split, where that does not depend on being constant

    def __init__(self, piece: Piece, field: int, indices: dict[str, int], support: Support) -> None:
        self.piece, self.field, self.indices, self.support = piece, field, indices, support
        self.coefficient: Coefficient = piece.coefficient
        self.is_constant, self.is_nonlinear = self.coefficient.names <= {"x"}, bool(indices)
        self.matrix_varies = self.is_nonlinear or not (self.is_constant or isinstance(self, Supply))
        self._is_nodal = support.lumped and "x" not in self.coefficient.names
        self.part = Terms.B2 if indices else self.linear_part or (Terms.A if self.is_constant else Terms.B1)

    def sample(self, patch: Site, state: State) -> Sample:
        """Evaluate the coefficient."""
        return Sample(self.coefficient, self.indices, patch, state)

    @property
    def is_assembled_once(self) -> bool:
        """Whether it is constant, or a load or a reaction that only changes by a factor."""
        if isinstance(self, Supply | Reaction):
            return self.coefficient.factors() is not None
        return self.is_constant

    @property
    def may_grow(self) -> bool:
        """Whether it acts pointwise, and could then amplify its field."""
        return False

    def wiring(self, state: State) -> Wiring | None:
        """Return what gives its load sooner than the patches do, if anything."""
        return self.support.node_wiring if self._is_nodal else self.support.wiring

    def likely_values(self, state: State, shares: np.ndarray) -> dict[str, np.ndarray]:
        """Return values of its fields at these shares of a range that reaches well beyond the initial one."""
        values = {}
        for name, index in self.indices.items():
            low, high = state.limits[index] + state.offsets[index]
            margin = (high - low or abs(high) or 1.0) / 2
            values[name] = low - margin + (high - low + 2 * margin) * shares
        return values

    def pool(self, leaf: Coefficient, state: State) -> dict[str, np.ndarray]:
        """Return many values for the variables of a part of its coefficient, other than t."""
        pool = {"x": self.support.points(_POOL)} if "x" in leaf.names else {}
        shares = scattered(0, 1, pool["x"].shape[1] if pool else 16)
        return pool | {
            name: values for name, values in self.likely_values(state, shares).items() if name in leaf.names
        }

    def load_on(self, patch: Site, state: State) -> np.ndarray:
        """Give the local entries of what it adds to its field's right-hand side."""
        return self.load(patch, self.sample(patch, state).values, state)

    def matrices_on(self, patch: Patch, state: State) -> dict[int, np.ndarray]:
        """Give those of minus its derivative, by each field."""
        sample = self.sample(patch, state)
        by_field = {index: self.sensitivity(patch, slope, state) for index, slope in sample.slopes().items()}
        if (own := self.local_matrix(patch, sample.values)) is not None:
            by_field[self.field] = own + by_field.get(self.field, 0.0)
        return by_field

    @abstractmethod
    def load(self, patch: Site, values: np.ndarray, state: State) -> np.ndarray:
        """Give the local entries of its part of the right-hand side, for these values of the coefficient."""

    def local_matrix(self, patch: Patch, values: np.ndarray) -> np.ndarray | None:
        """Give the local entries of the operator, if it has one, with the coefficient held fixed."""
        return None

    @abstractmethod
    def sensitivity(self, patch: Patch, slope: np.ndarray, state: State) -> np.ndarray:
        """Give the local entries that come from the coefficient's derivative by a field."""


class Diffusion(Term):
    """∫ k ∇u·∇v."""

    has_gradient, is_counted = True, False

    def load(self, patch: Site, values: np.ndarray, state: State) -> np.ndarray:
        return -patch.diffusion_load(values, state.fields[self.field])

    def local_matrix(self, patch: Patch, values: np.ndarray) -> np.ndarray:
        return patch.stiffness(values)

    def sensitivity(self, patch: Patch, slope: np.ndarray, state: State) -> np.ndarray:
        return patch.flux_change(slope, state.fields[self.field])


class Advection(Term):
    """∫ (b·∇u) v."""

    has_gradient, linear_part = True, Terms.B1

    def load(self, patch: Site, values: np.ndarray, state: State) -> np.ndarray:
        return -patch.load(self._along(patch, values, state))

    def local_matrix(self, patch: Patch, values: np.ndarray) -> np.ndarray:
        return patch.advection(values)

    def sensitivity(self, patch: Patch, slope: np.ndarray, state: State) -> np.ndarray:
        return patch.mass(self._along(patch, slope, state))

    def _along(self, patch: Site, vector: np.ndarray, state: State) -> np.ndarray:
        return (vector * patch.gradient(state.fields[self.field])).sum(axis=0)


class Reaction(Term):
    """∫ q u v, in the body or on its boundary."""

    @property
    def may_grow(self) -> bool:
        return self.is_nonlinear or self.coefficient.allowed is not Allowed.NOT_NEGATIVE

    def load(self, patch: Site, values: np.ndarray, state: State) -> np.ndarray:
        return -patch.load(values * self._solution(patch, state))

    def local_matrix(self, patch: Patch, values: np.ndarray) -> np.ndarray:
        return patch.mass(values)

    def sensitivity(self, patch: Patch, slope: np.ndarray, state: State) -> np.ndarray:
        return patch.mass(slope * self._solution(patch, state))

    def growth(self, patch: Patch, state: State) -> np.ndarray:
        """Return the diagonal of its derivative by its own field."""
        sample = self.sample(patch, state)
        return -patch.diagonal(
            sample.values + sample.slopes().get(self.field, 0.0) * self._solution(patch, state)
        )

    def _solution(self, patch: Site, state: State) -> np.ndarray:
        return patch.interpolate(state.fields[self.field]) + state.offsets[self.field]


class Supply(Term):
    """∫ f v on the right-hand side, in the body or on its boundary."""

    linear_part = Terms.A

    @property
    def may_grow(self) -> bool:
        return self.field in self.indices.values()

    def load(self, patch: Site, values: np.ndarray, state: State) -> np.ndarray:
        return patch.load(values)

    def sensitivity(self, patch: Patch, slope: np.ndarray, state: State) -> np.ndarray:
        return -patch.mass(slope)

    def growth(self, patch: Patch, state: State) -> np.ndarray:
        """Return the diagonal of its derivative by its own field."""
        return patch.diagonal(self.sample(patch, state).slopes().get(self.field, 0.0))
