"""The finite-element space: which unknowns there are, and where."""

from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np
import skfem
from skfem.assembly import Dofs
from skfem.refdom import RefTri

from fempar.meshes.part import Coarser, part_of, team_of
from fempar.meshes.shape_functions import from_vertices, shape_functions
from fempar.meshes.topology import distinct
from fempar.meshes.touching.faces import Faces
from fempar.messages import unknown_name
from fempar.spaces.elements import nodal_degree, nodal_element
from fempar.spaces.sharing import Ownership, Sharing
from fempar.teams.team import Team

_HAIR = 1e-13  # of the largest coordinate, and so beyond its round-off


class Space:
    """Lagrange elements on a mesh, numbered as scikit-fem numbers them.

    A `skfem.Basis` holds every shape function at every quadrature point, which is gigabytes for a
    million unknowns. This class holds only the numbering, and builds the basis when asked.
    """

    def __init__(self, mesh: skfem.Mesh, degree: int = 1, symmetry: str | None = None) -> None:
        self.element = nodal_element(mesh, degree)
        self.element_type: Any = type(self.element)
        if mesh.refdom is RefTri and degree > 2 and np.any(np.diff(mesh.t, axis=0) < 0):
            # Neighbours agree on the order of an edge's unknowns only if their vertices are sorted.
            mesh = replace(mesh, t=np.sort(mesh.t, axis=0))
        self.mesh = mesh
        self.degree = int(degree)
        self.symmetry = symmetry
        self.jumps = np.zeros(0, dtype=int)  # the facets that are in contact
        self._dofs = mesh.dofs if self.element_type is mesh.elem else Dofs(mesh, self.element)
        self.cell_dofs: np.ndarray = self._dofs.element_dofs
        self.size = int(self._dofs.N)

    @classmethod
    def from_basis(cls, basis: skfem.CellBasis) -> "Space":
        """Describe a user's own basis, which stays the one that `basis` returns."""
        degree = nodal_degree(basis.mesh, basis.elem)
        if degree is None:
            raise ValueError(
                f"basis: {type(basis.elem).__name__} is not a scalar Lagrange element such as ElementTriP2. "
                "For other elements, assemble the matrices yourself and use timestepping.System."
            )
        space = cls(basis.mesh, degree)
        if space.mesh is not basis.mesh:
            raise ValueError(
                "basis: triangles of degree 3 or 4 are continuous only if each lists its vertices in "
                "ascending order. Build the mesh with sort_t=True."
            )
        space.basis = basis
        return space

    @property
    def team(self) -> Team:
        """The processes that share it."""
        return team_of(self.mesh)

    @cached_property
    def sharing(self) -> Sharing:
        """Who owns each unknown. All processes must first ask for it together."""
        if (part := part_of(mesh := self.mesh)) is None:
            return Sharing()
        coarser = part.coarser
        if self.degree > 1:
            weights = from_vertices(nodal_element(mesh, 1), mesh.t, self.element, self.cell_dofs)
            coarser = Coarser(part, mesh.t, mesh.p[:, : mesh.nvertices], weights)
        return Ownership(part, self.cell_dofs, self.doflocs, coarser)

    @property
    def whole_size(self) -> int:
        """How many unknowns all parts have together."""
        return self.sharing.count if isinstance(self.sharing, Ownership) else self.size

    @cached_property
    def basis(self) -> skfem.CellBasis:
        """The scikit-fem basis."""
        return skfem.Basis(self.mesh, self.element, dofs=self._dofs)

    @cached_property
    def doflocs(self) -> np.ndarray:
        """The position (dim, size) of each unknown."""
        if type(self.element) is self.mesh.elem:
            return self.mesh.doflocs[:, : self.size]
        locations = np.zeros((self.mesh.dim(), self.size))
        locations[:, self.cell_dofs] = self.map(self.element.doflocs.T, slice(None))
        return locations

    @cached_property
    def sampled_at(self) -> np.ndarray:
        """Where to evaluate a function for each unknown: at a jump, a hair inside the unknown's own side."""
        if not len(self.jumps):
            return self.doflocs
        points, faces = self.doflocs.copy(), Faces.of(self.mesh, self.jumps)
        dofs, centres = self.cell_dofs[:, faces.cells], faces.straight.nodes.mean(axis=1, keepdims=True)
        shares = np.minimum(_HAIR * np.abs(points).max() / faces.depths, 1e-6)
        points[:, dofs] += shares * (centres - points[:, dofs])
        return points

    @cached_property
    def parts(self) -> np.ndarray:
        """For each cell, the first one that lies in just the same regions."""
        parts = np.zeros(self.mesh.nelements, dtype=np.intp)
        for cells in map(self.region_cells, self.mesh.subdomains or ()):
            parts[cells] = parts.max() + 1 + np.unique(parts[cells], return_inverse=True)[1]
        _, first, number = np.unique(parts, return_index=True, return_inverse=True)
        return first[number]

    @property
    def group_names(self) -> tuple[set[str], set[str]]:
        """The names of the regions, and those of the boundaries, with numbers as text."""
        return {*map(str, self.mesh.subdomains or ())}, {*map(str, self.mesh.boundaries or ())}

    def cell_nodes(self, cells: np.ndarray | slice) -> np.ndarray:
        """Return the coordinates (dim, nodes, cells) of the nodes that shape these cells."""
        return np.take(self.mesh.doflocs, self.mesh.dofs.element_dofs[:, cells], axis=1)

    def map(self, reference_points: np.ndarray, cells: np.ndarray | slice) -> np.ndarray:
        """Map reference points (dim, n) into cells, giving (dim, n, cells)."""
        values, _ = shape_functions(self.mesh.elem(), reference_points)
        return values @ self.cell_nodes(cells)

    def region_cells(self, name: str | None) -> np.ndarray:
        """Return the cells of a named region, or all cells for None."""
        if name is None:
            return np.arange(self.mesh.nelements)
        regions = self.mesh.subdomains or {}
        key = name if name in regions else str(name)
        if key not in regions:
            raise unknown_name("region", name, regions, "Use a function of x for what varies in space.")
        return distinct(np.asarray(regions[key], dtype=int) if not len(regions[key]) else regions[key])
