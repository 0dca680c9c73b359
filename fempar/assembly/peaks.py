"""Warns of a narrow peak in u that falls between the points of the quadrature, or between the steps."""

from collections.abc import Sequence
from contextlib import suppress

import numpy as np

from fempar.assembly.capacity import Capacity
from fempar.assembly.kirchhoff import OwnDiffusion
from fempar.assembly.state import State, read_only
from fempar.assembly.terms import Advection, Term
from fempar.equation.coefficients import Coefficient
from timestepping.numerics import fit_function, narrowest_pulse
from timestepping.systems import StepFailure, doubt

# As shares of the field's range: a peak that cells must resolve, and one that steps may pass unseen.
_NARROW, _TOO_NARROW = 0.1, 0.005
_HIGH = 0.3  # of the coefficient's greatest size


class PeakWatch:
    """Watches a function or table of one field. Those that are integrated over u need no watch."""

    def __init__(self, term: Term, leaf: Coefficient) -> None:
        self._term, self._leaf = term, leaf
        self._field = term.indices[min(leaf.fields)]
        self._reached, self._searched = (np.inf, -np.inf), 0.0
        self._width, self._place = np.inf, np.nan

    @classmethod
    def for_terms(cls, terms: Sequence[Term]) -> list["PeakWatch"]:
        """Return a watch for each function that needs one."""
        sampled = [term for term in terms if not isinstance(term, Capacity | OwnDiffusion)]
        leaves = {leaf: term for term in sampled for leaf in term.coefficient.leaves()}
        return [
            cls(term, leaf)
            for leaf, term in leaves.items()
            if len(leaf.fields) == 1 and (leaf.function or leaf.table)
        ]

    def warns_of(self, state: State) -> bool:
        """Check a state, and tell whether that gave a warning."""
        offset, limits = state.offsets[self._field], state.limits[self._field]
        values = state.fields[self._field].real + offset
        low = min(self._reached[0], values.min(), limits[0] + offset)
        high = max(self._reached[1], values.max(), limits[1] + offset)
        self._reached = low, high
        if high - low > max(1.1 * self._searched, 1e-9 * abs(high)):
            self._search(low, high, state.t)
        if not self._width < _NARROW * (high - low):
            return False
        at_corners = np.hstack([values[patch.dofs] for patch in self._term.support.usual])
        holds_it = (at_corners.min(axis=0) < self._place) & (self._place < at_corners.max(axis=0))
        spans = np.ptp(at_corners, axis=0) * holds_it
        if spans.max() < 2 * self._width and self._width > _TOO_NARROW * (high - low):
            return False
        latent = " The motion of a material through such a peak loses its latent heat."
        doubt(
            f"{self._leaf.label} has a peak about {self._width:.2g} wide at {min(self._leaf.fields)} = "
            f"{self._place:.6g}, which by t = {state.t:g} the cells or the steps are too coarse to see."
            f"{latent * isinstance(self._term, Advection)} Widen the peak, or refine the mesh there."
        )
        return True

    def _search(self, low: float, high: float, t: float) -> None:
        leaf, x = self._leaf, self._term.support.usual[0].x[:, 0]
        places = x[:, np.linspace(0, x.shape[1] - 1, 8 if "x" in leaf.names else 1).astype(int)]

        def mixed(u: np.ndarray) -> np.ndarray:
            given = {"t": t, min(leaf.fields): read_only(u)}
            return np.sum(
                [leaf.glance({**given, "x": at[:, None] + 0 * u}, len(u)) for at in places.T], axis=0
            )

        self._searched = high - low
        with suppress(
            StepFailure, ValueError
        ):  # It need not be defined at values that it has not been given.
            hints = leaf.landmarks(low, high)
            fit = fit_function(
                mixed, np.array([low, high]), 1e-3, against_size=True, hints=hints, checks=512, panels=32
            )
            least = _HIGH * np.abs(fit.samples).max()
            self._width, self._place = narrowest_pulse(fit.points.ravel(), fit.samples.ravel(), least)
