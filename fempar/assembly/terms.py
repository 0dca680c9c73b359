"""The terms of the equation: what each adds to the right-hand side, and to Newton's matrix."""

from abc import ABC, abstractmethod
from collections.abc import Iterator, Sequence
from functools import cached_property

import numpy as np
from scipy import sparse

from fempar.assembly.state import Sample, State
from fempar.equation.coefficients import Coefficient
from fempar.equation.pieces import Piece
from fempar.spaces.patches import Patch, cell_patches, facet_patches
from fempar.spaces.space import Space
from timestepping.systems import Terms

Blocks = Iterator[tuple[int, sparse.csr_array]]


class Support:
    """The cells or facets that terms live on, with their quadrature."""

    def __init__(self, space: Space, indices: np.ndarray, on_facets: bool, lumped: bool) -> None:
        self.space, self.indices, self.on_facets, self.lumped = space, indices, on_facets, lumped

    def stream(self) -> Iterator[Patch]:
        """Yield the patches without keeping them."""
        for patch in (facet_patches if self.on_facets else cell_patches)(self.space, self.indices):
            yield patch.lump() if self.lumped else patch

    @cached_property
    def patches(self) -> Sequence[Patch]:
        """The patches, kept for terms that are evaluated again and again."""
        return list(self.stream())


class Term(ABC):
    """A piece of one field's equation. `indices` maps the names that it uses to fields."""

    has_gradient = False
    linear_part: Terms | None = None  # its place in the split, where that does not depend on being constant

    def __init__(self, piece: Piece, field: int, indices: dict[str, int], support: Support) -> None:
        self.piece, self.field, self.indices, self.support = piece, field, indices, support
        self.coefficient: Coefficient = piece.coefficient
        self.is_constant, self.is_nonlinear = self.coefficient.names <= {"x"}, bool(indices)
        self.matrix_varies = self.is_nonlinear or not (self.is_constant or isinstance(self, Supply))
        self.part = Terms.B2 if indices else self.linear_part or (Terms.A if self.is_constant else Terms.B1)

    def sample(self, patch: Patch, state: State) -> Sample:
        """Evaluate the coefficient."""
        return Sample(self.coefficient, self.indices, patch, state)

    def vector(self, state: State) -> np.ndarray:
        """Return what it adds to its field's right-hand side."""
        first, *others = (
            self.load(patch, self.sample(patch, state).values, state) for patch in self.support.patches
        )
        return sum(others, first)

    def blocks(self, state: State) -> Blocks:
        """Yield minus the derivative of `vector`, as matrices with the field that each multiplies."""
        for patch in self.support.patches:
            sample = self.sample(patch, state)
            by_field = {
                index: self.sensitivity(patch, slope, state) for index, slope in sample.slopes().items()
            }
            if (own := self.local_matrix(patch, sample.values)) is not None:
                by_field[self.field] = own + by_field.get(self.field, 0.0)
            for index, local in by_field.items():
                yield index, patch.pattern.matrix(local)

    @abstractmethod
    def load(self, patch: Patch, values: np.ndarray, state: State) -> np.ndarray:
        """Assemble its part of the right-hand side on one patch."""

    def local_matrix(self, patch: Patch, values: np.ndarray) -> np.ndarray | None:
        """Give the local entries of the operator, if it has one, with the coefficient held fixed."""
        return None

    @abstractmethod
    def sensitivity(self, patch: Patch, slope: np.ndarray, state: State) -> np.ndarray:
        """Give the local entries that come from the coefficient's derivative by a field."""


class Diffusion(Term):
    """∫ k ∇u·∇v."""

    has_gradient = True

    def load(self, patch: Patch, values: np.ndarray, state: State) -> np.ndarray:
        return -patch.diffusion_load(values, state.fields[self.field])

    def local_matrix(self, patch: Patch, values: np.ndarray) -> np.ndarray:
        return patch.stiffness(values)

    def sensitivity(self, patch: Patch, slope: np.ndarray, state: State) -> np.ndarray:
        return patch.flux_change(slope, state.fields[self.field])


class Advection(Term):
    """∫ (b·∇u) v."""

    has_gradient, linear_part = True, Terms.B1

    def load(self, patch: Patch, values: np.ndarray, state: State) -> np.ndarray:
        return -patch.load(self._along(patch, values, state))

    def local_matrix(self, patch: Patch, values: np.ndarray) -> np.ndarray:
        return patch.advection(values)

    def sensitivity(self, patch: Patch, slope: np.ndarray, state: State) -> np.ndarray:
        return patch.mass(self._along(patch, slope, state))

    def _along(self, patch: Patch, vector: np.ndarray, state: State) -> np.ndarray:
        return (vector * patch.gradient(state.fields[self.field])).sum(axis=0)


class Reaction(Term):
    """∫ q u v, in the body or on its boundary."""

    def load(self, patch: Patch, values: np.ndarray, state: State) -> np.ndarray:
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

    def _solution(self, patch: Patch, state: State) -> np.ndarray:
        return patch.interpolate(state.fields[self.field]) + state.offsets[self.field]


class Supply(Term):
    """∫ f v on the right-hand side, in the body or on its boundary."""

    linear_part = Terms.A

    def load(self, patch: Patch, values: np.ndarray, state: State) -> np.ndarray:
        return patch.load(values)

    def sensitivity(self, patch: Patch, slope: np.ndarray, state: State) -> np.ndarray:
        return -patch.mass(slope)

    def growth(self, patch: Patch, state: State) -> np.ndarray:
        """Return the diagonal of its derivative by its own field."""
        return patch.diagonal(self.sample(patch, state).slopes().get(self.field, 0.0))
