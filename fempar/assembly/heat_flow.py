"""Heat flow through boundaries, from the residual of the discrete equations, so that energy balances."""

from collections.abc import Sequence
from functools import cached_property

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import cg

from fempar.assembly.model import Model
from fempar.assembly.patches import facet_patches
from fempar.assembly.terms import Support, Term
from fempar.assembly.timing import time_derivative
from fempar.equation.description import Kind
from fempar.equation.places import Boundary, boundary_facets
from timestepping.equations import time_margin


class HeatFlow:
    """Gives the flow into the body through a boundary, for a state at a time.

    `stops` are the start, breaks and end of the run, or empty for a steady state.
    """

    def __init__(self, model: Model, stops: Sequence[float]) -> None:
        self._model = model
        self._stops = np.unique([*stops, *(t for t in model.kinks() if stops and stops[0] < t < stops[-1])])
        self._gauges: dict[tuple[Boundary, int], tuple[list[Term], np.ndarray]] = {}
        self._latest: tuple[float, np.ndarray] | None = None

    @cached_property
    def names(self) -> list[list[str]]:
        """For each field, the named boundaries that have a heat flow."""
        mesh = self._model.space.mesh
        filled = [name for name, facets in (mesh.boundaries or {}).items() if len(facets)]
        return [
            [name for name in filled if self._is_measurable(boundary_facets(mesh, name), field)]
            for field in range(self._model.fields)
        ]

    def __call__(self, t: float, state: np.ndarray, boundary: Boundary, field: int) -> float:
        model = self._model
        if (boundary, field) not in self._gauges:
            self._gauges[boundary, field] = self._gauge(boundary, field)
        terms, shares = self._gauges[boundary, field]
        u = model.shift(state)
        t, window = self._just_before(t)
        with np.errstate(all="ignore"):
            flow = sum(term.vector(model.state(t, u)).sum() for term in terms)
            if shares.any():
                if self._latest is None or self._latest[0] != t:
                    self._latest = t, self._reactions(t, u, window)
                flow += shares @ self._latest[1]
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

    def _reactions(self, t: float, u: np.ndarray, window: tuple[float, float] | None) -> np.ndarray:
        """Return M u' - F at the fixed unknowns: the heat that keeps them at their values."""
        model = self._model
        rhs = model.rhs(t, u)
        if window is None:
            return -rhs[model.fixed]
        mass = model.mass_matrix(t, u)
        rate = np.zeros_like(rhs)
        rate[model.fixed] = time_derivative(model.fixed_values, t, window)
        free = np.ones(model.size, dtype=bool)
        free[model.fixed] = False
        # Scaled by its diagonal, a mass matrix is so well conditioned that CG beats a factorization.
        scaling = sparse.diags_array(free / np.sqrt(mass.diagonal()))
        right_side = scaling @ (rhs - mass @ rate)
        if size := np.abs(right_side).max():
            operator = sparse.linalg.aslinearoperator(scaling)
            scaled, _ = cg(
                operator @ sparse.linalg.aslinearoperator(mass) @ operator, right_side / size, rtol=1e-13
            )
            rate += scaling @ scaled * size
        return (mass @ rate - rhs)[model.fixed]

    def _gauge(self, boundary: Boundary, field: int) -> tuple[list[Term], np.ndarray]:
        """Return the flux terms on a boundary, and its share of the reaction at each fixed unknown."""
        model, space = self._model, self._model.space
        facets = boundary_facets(space.mesh, boundary)
        if not self._is_measurable(facets, field):
            raise ValueError(
                f"The boundary {boundary!r} lies inside the body and has no condition, so no heat enters there. "
                "Find the flow across it from the outer boundaries and the stored heat on one side."
            )
        terms = []
        for term in model.terms:
            if term.field == field and term.support.on_facets:
                shared = np.intersect1d(term.support.indices, facets)
                if len(shared):
                    support = Support(space, shared, True, term.support.lumped)
                    terms.append(type(term)(term.piece, field, term.indices, support))
        fixed = self._facets_with(field, Kind.FIXED)
        mine, everyone = (self._presence(indices) for indices in (np.intersect1d(fixed, facets), fixed))
        shares = np.zeros((model.fields, space.size))
        np.divide(mine, everyone, out=shares[field], where=everyone > 0)
        return terms, shares.ravel()[model.fixed]

    def _presence(self, facets: np.ndarray) -> np.ndarray:
        """Measure how much of each shape function lies on these facets."""
        presence = np.zeros(self._model.space.size)
        for patch in facet_patches(self._model.space, facets):
            # A facet on the axis has no area, yet its nodes' reactions must go somewhere.
            patch.weights = patch.weights + 1e-200
            presence += patch.diagonal(1.0)
        return presence

    def _facets_with(self, field: int, *kinds: Kind) -> np.ndarray:
        pieces = [piece for piece in self._model.descriptions[field].of_kind(*kinds) if piece.on_facets]
        return np.unique(np.concatenate([np.zeros(0, dtype=int), *(piece.indices for piece in pieces)]))

    def _is_measurable(self, facets: np.ndarray, field: int) -> bool:
        inner = facets[self._model.space.mesh.f2t[1, facets] >= 0]
        return bool(np.isin(inner, self._facets_with(field, *Kind)).all())
