"""Heat flow through boundaries, from the residual of the discrete equations, so that energy balances."""

from collections.abc import Sequence
from functools import cached_property

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import LinearOperator, cg

from fempar.assembly.system import AssembledSystem
from fempar.assembly.terms import Support, Term
from fempar.equation.pieces import Kind
from fempar.equation.places import Boundary, boundary_facets
from fempar.spaces.patches import facet_patches
from timestepping.numerics import solver_arithmetic, time_derivative, time_margin

_Key = tuple[Boundary, int]


class HeatFlow:
    """Gives the flow into the body through a boundary, for a state at a time.

    `stops` are the start, breaks and end of the run, or empty for a steady state.
    """

    def __init__(self, system: AssembledSystem, stops: Sequence[float]) -> None:
        self._system = system
        self._stops = np.unique([*stops, *(t for t in system.kinks() if stops and stops[0] < t < stops[-1])])
        self._gauges: dict[_Key, tuple[list[Term], np.ndarray]] = {}
        self._extensions: dict[_Key, tuple[np.ndarray, np.ndarray]] = {}

    @cached_property
    def names(self) -> list[list[str]]:
        """For each field, the named boundaries that have a heat flow."""
        mesh = self._system.space.mesh
        filled = [name for name, facets in (mesh.boundaries or {}).items() if len(facets)]
        return [
            [name for name in filled if self._is_measurable(boundary_facets(mesh, name), field)]
            for field in range(self._system.fields)
        ]

    def __call__(self, t: float, state: np.ndarray, boundary: Boundary, field: int) -> float:
        system = self._system
        if (boundary, field) not in self._gauges:
            self._gauges[boundary, field] = self._gauge(boundary, field)
        terms, shares = self._gauges[boundary, field]
        u = system.shift(state)
        t, window = self._just_before(t)
        with solver_arithmetic():
            flow = sum(term.vector(system.state(t, u)).sum() for term in terms)
            if shares.any():
                flow += self._reaction(t, u, window, shares, (boundary, field))
        return flow + 0.0

    def _just_before(self, t: float) -> tuple[float, tuple[float, float] | None]:
        """Return the time whose data a state belongs to, and a window beside it on which they are smooth."""
        stops = self._stops
        if not len(stops):
            return t, None
        index = int(np.searchsorted(stops, t - time_margin(t)))
        if index == 0:
            return t + time_margin(t), (t, stops[1])
        return t - time_margin(t), (stops[index - 1], t - time_margin(t))

    def _reaction(
        self, t: float, u: np.ndarray, window: tuple[float, float] | None, shares: np.ndarray, key: _Key
    ) -> float:
        """Return shares · (M u' - F): the heat that keeps the fixed unknowns at their values.

        The residual vanishes on the free rows, so the shares may be extended to them at will. The extension
        that is orthogonal in M to the free unknowns makes their unknown rates drop out.
        """
        system = self._system
        if window is None:
            return -shares @ system.rhs(t, u)
        if key not in self._extensions or not system.structure.constant_mass:
            mass = system.mass_matrix(t, u)
            extension = _orthogonal_extension(mass, shares, system.fixed)
            self._extensions[key] = extension, (mass @ extension)[system.fixed]
        extension, inertia = self._extensions[key]
        rates = time_derivative(system.fixed_values, t, 1e-4 * (window[1] - window[0]), window, system.reduce)
        return inertia @ rates - extension @ system.rhs(t, u)

    def _gauge(self, boundary: Boundary, field: int) -> tuple[list[Term], np.ndarray]:
        """Return the flux terms on a boundary, and its share of the reaction at each unknown."""
        system, space = self._system, self._system.space
        facets = boundary_facets(space.mesh, boundary)
        if not self._is_measurable(facets, field):
            raise ValueError(
                f"The boundary {boundary!r} lies inside the body and has no condition, so no heat enters "
                "there. Find the flow across it from the outer boundaries and the stored heat on one side."
            )
        terms = []
        for term in system.terms:
            if term.field == field and term.support.on_facets:
                shared = np.intersect1d(term.support.indices, facets)
                if len(shared):
                    support = Support(space, shared, True, term.support.lumped)
                    terms.append(type(term)(term.piece, field, term.indices, support))
        fixed = self._facets_with(field, Kind.FIXED)
        mine, everyone = (self._presence(indices) for indices in (np.intersect1d(fixed, facets), fixed))
        shares = np.zeros((system.fields, space.size))
        np.divide(mine, everyone, out=shares[field], where=everyone > 0)
        return terms, shares.ravel()

    def _presence(self, facets: np.ndarray) -> np.ndarray:
        """Measure how much of each shape function lies on these facets."""
        presence = np.zeros(self._system.space.size)
        for patch in facet_patches(self._system.space, facets):
            # A facet on the axis has no area, yet its nodes' reactions must go somewhere.
            patch.weights = patch.weights + 1e-200
            presence += patch.diagonal(1.0)
        return presence

    def _facets_with(self, field: int, *kinds: Kind) -> np.ndarray:
        pieces = [piece for piece in self._system.equations[field].of_kind(*kinds) if piece.on_facets]
        return np.unique(np.concatenate([np.zeros(0, dtype=int), *(piece.indices for piece in pieces)]))

    def _is_measurable(self, facets: np.ndarray, field: int) -> bool:
        inner = facets[self._system.space.mesh.f2t[1, facets] >= 0]
        return bool(np.isin(inner, self._facets_with(field, *Kind)).all())


def _orthogonal_extension(mass: sparse.csr_array, values: np.ndarray, fixed: np.ndarray) -> np.ndarray:
    """Extend values at the fixed unknowns so that M times the result vanishes at the others."""
    scale = 1 / np.sqrt(mass.diagonal())
    scale[fixed] = 0
    # Scaled by its diagonal, a mass matrix is so well conditioned that CG beats a factorization.
    scaled = LinearOperator(mass.shape, lambda x: scale * (mass @ (scale * x)), dtype=float)
    correction, _ = cg(scaled, scale * (mass @ values), rtol=1e-13)
    return values - scale * correction
