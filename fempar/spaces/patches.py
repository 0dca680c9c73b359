"""Quadrature over batches of cells or facets, built from scikit-fem's elements and rules.

Arrays keep the cells on their last axis, so that every operation is a small matrix times a long one.
"""

from collections.abc import Iterator
from copy import copy
from functools import cached_property
from typing import Self

import numpy as np

from fempar.spaces.pattern import Pattern
from fempar.spaces.quadrature import Quadrature, at_nodes, gauss, on_facet, shapes
from fempar.spaces.space import Space

# Bounds the temporary arrays of one batch, whatever the size of the mesh.
_ENTRIES_PER_PATCH = 1_500_000
_RADIAL_POWER = {None: 0, "cylindrical": 1, "spherical": 2}

POINT = Quadrature(np.zeros((0, 1)), np.ones(1))

Values = np.ndarray | float


class Patch:
    """One quadrature rule on a batch of cells, or on the same local facet of each.

    Coefficients are numbers or arrays (points, cells). Local entries are (nb, cells) for a vector, and
    (nb * nb, cells) for a matrix, with the test function as the slower index. `share` is a pattern of more
    cells, and the batch of them that this patch covers.
    """

    def __init__(
        self,
        space: Space,
        cells: np.ndarray,
        quadrature: Quadrature,
        facets: np.ndarray | None = None,
        share: tuple[Pattern, slice] | None = None,
    ) -> None:
        self.size, self.cells, self.indices = space.size, cells, cells if facets is None else facets
        weights, tangents = quadrature.weights, quadrature.tangents
        self._tangents = tangents
        self.values, self._gradients = shapes(quadrature, space.element_type)
        self.dofs = np.take(space.cell_dofs, cells, axis=1)
        self._nodes = space.cell_nodes(cells)
        self._node_values, node_gradients = shapes(quadrature, space.mesh.elem)
        # Relative to the first node, so that a mesh far from the origin loses no digits.
        relative = self._nodes - self._nodes[:, :1]
        self._jacobian = node_gradients @ relative[:, None]
        if tangents is None:
            self.determinant = _determinant(self._jacobian)
            measure = np.abs(self.determinant)
        else:
            self._outward = quadrature.points.mean(axis=1) - space.element.doflocs.mean(axis=0)
            on_facet = np.abs(self.values).max(axis=0) > 1e-10
            self.values, self.dofs = self.values[:, on_facet], self.dofs[on_facet]
            measure = surface_measure(np.einsum("iaqc,ak->ikqc", self._jacobian, tangents))
        self.pattern, self._batch = share or (Pattern(self.dofs, self.size), slice(None))
        self.weights = weights[:, None] * measure
        if space.symmetry:
            self.weights = revolved(space, self.weights, self.x)
        if self._jacobian.shape[2] > self._gradients.shape[1]:
            self._gradients = self._gradients.repeat(len(weights), axis=1)

    @cached_property
    def x(self) -> np.ndarray:
        """The quadrature points (dim, points, cells)."""
        return self._node_values @ self._nodes

    @property
    def point_cells(self) -> np.ndarray:
        """The cell of each point, in one row."""
        return np.tile(self.cells, len(self.weights))

    @cached_property
    def places(self) -> np.ndarray:
        """Where the local entries of a matrix lie in the pattern."""
        return self.pattern.places(self._batch)

    @cached_property
    def normals(self) -> np.ndarray:
        """The unit normals (dim, points, cells) of its facets, which point out of their cells."""
        assert self._tangents is not None
        across = np.linalg.svd(self._tangents)[0][:, -1]
        normals = np.einsum("iaqc,a->iqc", cofactors(self._jacobian), across * (across @ self._outward))
        normals *= np.sign(_determinant(self._jacobian)) / np.linalg.norm(normals, axis=0)
        normals[np.abs(normals) < 1e-14] = 0  # so that a flow along a straight wall does not cross it
        return np.broadcast_to(normals, (len(normals), *self.weights.shape))

    @cached_property
    def apart(self) -> Self:
        """The same patch with each cell's unknowns to itself, for functions given as `u[dofs].ravel()`."""
        other = copy(self)
        other.size = self.dofs.size
        other.dofs = other._wide_dofs = np.arange(other.size).reshape(self.dofs.shape)
        return other

    def lump(self) -> Self:
        """Move the quadrature to the nodes, which gives row-sum lumping. Gradients are then not available."""
        weights = self.values.T @ self.weights
        # Each node's share is taken at its centroid, which lies on its own side of any interface.
        centroids = self.values.T @ (self.x * self.weights) / np.where(weights == 0, 1.0, weights)
        self.x = np.where(weights == 0, self.x[:, :1], centroids)
        self.values, self.weights = np.eye(len(weights)), weights
        return self

    def lump_in_place(self) -> Self:
        """Lump as well, but keep every point, once for each node with that node's value of u."""
        count, nodes = self.values.shape
        self.x = np.tile(self.x, (1, nodes, 1))
        self.weights = (self.values.T[:, :, None] * self.weights).reshape(nodes * count, -1)
        self.values = np.eye(nodes).repeat(count, axis=0)
        return self

    def check_cells(self) -> Self:
        """Refuse cells that are flat or folded."""
        sound = (self.determinant > 0).all(axis=0) | (self.determinant < 0).all(axis=0)
        if not sound.all():
            raise ValueError(
                "mesh has a cell of no volume, or one folded over itself, near "
                f"{self._nodes[:, 0, np.argmin(sound)]}. Repair the mesh there."
            )
        return self

    def interpolate(self, u: np.ndarray) -> np.ndarray:
        """Evaluate a finite-element function at the quadrature points."""
        return self.values @ u.take(self._wide_dofs)

    def gradient(self, u: np.ndarray) -> np.ndarray:
        """Evaluate its gradient: (dim, points, cells), with one point where it is constant on a cell."""
        return np.einsum("iaqc,aqc->iqc", self._pullback, self._gradients @ u.take(self._wide_dofs))

    def shape_gradients(self) -> np.ndarray:
        """Return the gradients (dim, points, nb, cells) of the shape functions, likewise."""
        return np.einsum("iaqc,aqj->iqjc", self._pullback, self._gradients)

    def load(self, density: Values) -> np.ndarray:
        """Give the local entries of ∫ f v."""
        return self.values.T @ (density * self.weights)

    def flux_load(self, flux: np.ndarray) -> np.ndarray:
        """Give the local entries of ∫ g·∇v."""
        return self._against_gradients(self.weighed(flux))

    def diffusion_load(self, conductivity: Values, u: np.ndarray) -> np.ndarray:
        """Give those of ∫ k ∇u·∇v."""
        weighted = self.weighed(conductivity)
        return self._against_gradients(times(weighted, self.gradient(u)))

    def _against_gradients(self, flux: np.ndarray) -> np.ndarray:
        reference_flux = np.einsum("iaqc,iqc->aqc", self._pullback, flux)
        gradients = self._gradients.reshape(-1, len(self.dofs))
        return gradients.T @ reference_flux.reshape(len(gradients), -1)

    def mass(self, coefficient: Values) -> np.ndarray:
        """Give the local entries of ∫ c w v."""
        products = np.einsum("qi,qj->ijq", self.values, self.values)
        return products.reshape(-1, len(self.values)) @ (coefficient * self.weights)

    def stiffness(self, conductivity: Values) -> np.ndarray:
        """Give the local entries of ∫ k ∇w·∇v, for a scalar k or a matrix (dim, dim, points, cells)."""
        weighted = self.weighed(conductivity)
        pullback = self._pullback
        if weighted.ndim == 4:
            pushed = np.einsum("ijqc,jbqc->ibqc", weighted, pullback)
        else:
            pushed = weighted * pullback
        metric = np.einsum("iaqc,ibqc->abqc", pullback, pushed)
        return _contract(np.einsum("aqi,bqj->ijabq", self._gradients, self._gradients), metric)

    def advection(self, velocity: np.ndarray) -> np.ndarray:
        """Give the local entries of ∫ (b·∇w) v."""
        return self._value_times_gradient("qi,aqj->ijaq", velocity)

    def drift(self, velocity: np.ndarray) -> np.ndarray:
        """Give the local entries of ∫ w b·∇v."""
        return self._value_times_gradient("qj,aqi->ijaq", velocity)

    def mean(self, values: np.ndarray) -> np.ndarray:
        """Average over the points of each cell."""
        return (values * self.weights).sum(axis=-2) / self.weights.sum(axis=0)

    def diagonal(self, coefficient: Values) -> np.ndarray:
        """Assemble ∫ c v², a share of the patch for each unknown that is positive at every degree."""
        return self.scatter(self.values.T**2 @ (coefficient * self.weights))

    def scatter(self, local: np.ndarray) -> np.ndarray:
        """Add up the local entries of a vector."""
        self.add_to(vector := np.zeros(self.size, np.result_type(local, float)), local)
        return vector

    def add_to(self, vector: np.ndarray, local: np.ndarray) -> None:
        """Add the local entries to a vector, at a cost that does not depend on its length."""
        np.add.at(vector, self._wide_dofs.ravel(), local.ravel())

    def _value_times_gradient(self, pairing: str, vector: np.ndarray) -> np.ndarray:
        reference = np.einsum("iaqc,iqc->aqc", self._pullback, vector * self.weights)
        return _contract(np.einsum(pairing, self.values, self._gradients), reference)

    def weighed(self, values: Values) -> np.ndarray:
        """Multiply by the weights, and sum over the points if gradients are constant on a cell."""
        weighted = values * self.weights
        return weighted.sum(axis=-2, keepdims=True) if self._gradients.shape[1] == 1 else weighted

    @cached_property
    def _wide_dofs(self) -> np.ndarray:
        """The unknowns in the type that `take` would otherwise convert them to each time."""
        return self.dofs.astype(np.intp)

    @cached_property
    def _pullback(self) -> np.ndarray:
        """The inverse transpose of the Jacobian: it maps reference gradients to physical ones."""
        return cofactors(self._jacobian) / self.determinant


def cell_patches(space: Space, cells: np.ndarray, quadrature: Quadrature | None = None) -> Iterator[Patch]:
    """Cover cells with patches of bounded size, by default with the rule that suits the space."""
    rule = quadrature or _gauss(space, space.mesh.refdom)
    pattern = Pattern(space.cell_dofs, space.size, cells)
    for batch in _batches(space, len(cells), rule):
        patch = Patch(space, cells[batch], rule, share=(pattern, batch))
        yield patch if quadrature else patch.check_cells()


def facet_patches(space: Space, facets: np.ndarray, quadrature: Quadrature | None = None) -> Iterator[Patch]:
    """Cover facets likewise, each patch with one local facet number."""
    rule = quadrature or (POINT if space.mesh.dim() == 1 else _gauss(space, space.mesh.refdom.brefdom, 2))
    for local, cells in cells_by_local_facet(space, facets):
        for batch in _batches(space, len(cells), rule):
            moved = on_facet(rule, space.element_type, local)
            yield Patch(space, cells[batch], moved, space.mesh.t2f[local, cells[batch]])


def node_patch(space: Space, cells: np.ndarray) -> Patch:
    """Return a patch whose points are each cell's nodes, a hair inside, since a corner may be collapsed."""
    return Patch(space, cells, at_nodes(space.element_type))


def integration_weights(space: Space, cells: np.ndarray) -> np.ndarray:
    """Return the vector w for which the integral of u over these cells is w @ u."""
    return _weights(space, cell_patches(space, cells))


def boundary_weights(space: Space, facets: np.ndarray) -> np.ndarray:
    """Do likewise for facets."""
    return _weights(space, facet_patches(space, facets))


def _weights(space: Space, patches: Iterator[Patch]) -> np.ndarray:
    weights = np.zeros(space.size)
    for patch in patches:
        patch.add_to(weights, patch.load(1.0))
    return weights


def cells_by_local_facet(space: Space, facets: np.ndarray) -> Iterator[tuple[int, np.ndarray]]:
    """Group facets by the number that they have in the cell beside them."""
    cells = space.mesh.f2t[0, facets]
    for local, matches in enumerate(space.mesh.t2f[:, cells] == facets):
        if matches.any():
            yield local, cells[matches]


def revolved(space: Space, weights: np.ndarray, x: np.ndarray) -> np.ndarray:
    """Turn weights into those of the whole body of revolution, if the space has a symmetry."""
    power = _RADIAL_POWER[space.symmetry]
    return weights * (2 * power * np.pi * x[0] ** power) if power else weights


def _batches(space: Space, count: int, rule: Quadrature) -> Iterator[slice]:
    per_point = 1 if space.mesh.affine else space.mesh.dim() ** 2
    size = max(_ENTRIES_PER_PATCH // max(len(space.cell_dofs) ** 2, len(rule.weights) * per_point), 1)
    return (slice(start, start + size) for start in range(0, count, size))


def _gauss(space: Space, reference: type, extra_order: int = 0) -> Quadrature:
    """Choose a rule that integrates the mass matrix exactly on straight cells."""
    mesh = space.mesh
    curved = len(mesh.elem.doflocs) > mesh.refdom.nnodes
    order = 2 * space.degree + _RADIAL_POWER[space.symmetry] + mesh.dim() * curved + extra_order
    return gauss(reference, order + 2 * (mesh.dim() == 1))  # More points cost next to nothing on lines.


def times(coefficient: np.ndarray, vector: np.ndarray) -> np.ndarray:
    """Multiply vectors by a scalar or a matrix coefficient."""
    product = coefficient * vector
    return product.sum(axis=1) if coefficient.ndim > vector.ndim else product


def _contract(products: np.ndarray, factors: np.ndarray) -> np.ndarray:
    """Sum reference products (nb, nb, ..., points) against factors (..., points, cells)."""
    shape = (*products.shape[:2], *factors.shape[:-1])
    table = np.broadcast_to(products, shape).reshape(shape[0] * shape[1], -1)
    return table @ factors.reshape(table.shape[1], -1)


def cofactors(j: np.ndarray) -> np.ndarray:
    if len(j) == 1:
        return np.ones_like(j)
    if len(j) == 2:
        return np.array([[j[1, 1], -j[1, 0]], [-j[0, 1], j[0, 0]]])
    return np.array([_cross(j[1], j[2]), _cross(j[2], j[0]), _cross(j[0], j[1])])


def _determinant(j: np.ndarray) -> np.ndarray:
    first_row = _cross(j[1], j[2]) if len(j) == 3 else cofactors(j)[0]
    return (j[0] * first_row).sum(axis=0)


def _cross(a: np.ndarray, b: np.ndarray) -> np.ndarray:
    """Cross vectors held on the first axis, without the copies that `np.cross` makes."""
    return np.array([a[1] * b[2] - a[2] * b[1], a[2] * b[0] - a[0] * b[2], a[0] * b[1] - a[1] * b[0]])


def surface_measure(tangents: np.ndarray) -> np.ndarray:
    """Give the length or area spanned by tangents (dim, dim - 1, points, cells)."""
    if len(tangents) == 1:
        return np.ones(tangents.shape[2:])
    spanned = tangents[:, 0] if len(tangents) == 2 else _cross(tangents[:, 0], tangents[:, 1])
    return np.linalg.norm(spanned, axis=0)
