"""Finds the peaks of a function of u, which could fall between the steps or the points of the quadrature."""

from collections.abc import Sequence
from contextlib import suppress

import numpy as np

from fempar.assembly.capacity import Capacity
from fempar.assembly.flows import Advection
from fempar.assembly.kirchhoff import OwnDiffusion
from fempar.assembly.state import State, read_only
from fempar.assembly.terms import Term, leaves_in_use
from fempar.equation.coefficients import Coefficient
from timestepping.numerics import extremes, fit_function, pulses
from timestepping.systems import doubt

# As shares of the field's range: a peak that cells must resolve, and one that is not worth the steps.
_NARROW, _TOO_NARROW = 0.1, 0.005
# Of the coefficient's greatest size: a peak that is worth a warning, and one that is worth shorter steps.
_HIGH, _NOTABLE = 0.3, 0.005


class PeakWatch:
    """Watches how a function or table depends on one field. Those that are integrated over u need none."""

    def __init__(self, term: Term, leaf: Coefficient, name: str, first: State) -> None:
        self._term, self._leaf, self._name, self._field = term, leaf, name, term.reading.values[name]
        self._reached = tuple(first.limits[self._field] + first.offsets[self._field])
        self._searched = (np.inf, -np.inf)
        self._points = self._samples = np.zeros(0)
        self._found: tuple[object, tuple[np.ndarray, np.ndarray]] = None, (self._points, self._points)

    @classmethod
    def for_terms(cls, terms: Sequence[Term], first: State) -> list["PeakWatch"]:
        """Return a watch for each function and field that needs one."""
        sampled = (t for t in terms if t.is_nonlinear and not isinstance(t, Capacity | OwnDiffusion))
        return [
            cls(term, leaf, name, first)
            for leaf, term in leaves_in_use(sampled)
            if leaf.function or leaf.table
            for name in sorted(leaf.fields & term.reading.values.keys())
        ]

    def skipped(self, state: State, change: np.ndarray, grossly: bool) -> str:
        """Name a peak that a node has passed in one step to this state; if `grossly`, most and a high one."""
        after, moved = self._values(state), change[self._field].real
        (low, high), (least, most) = self._reached, extremes(after)
        bounds = min(low, least), max(high, most)
        for start, end in zip(*self._peaks(state, *bounds, _HIGH if grossly else _NOTABLE), strict=True):
            if _TOO_NARROW * (high - low) < end - start < np.abs(moved).max():
                ends = after[self._nodes], (after - moved)[self._nodes]
                passed = (np.minimum(*ends) < start) & (end < np.maximum(*ends))
                if passed.mean() > (0.5 if grossly else 0):
                    return self._describe(start, end)
        self._reached = bounds
        return ""

    def warns_of(self, state: State) -> bool:
        """Check an output, and tell whether that gave a warning."""
        values = self._values(state)
        self._reached = low, high = min(self._reached[0], values.min()), max(self._reached[1], values.max())
        for start, end in zip(*self._peaks(state, low, high, _HIGH), strict=True):
            width = end - start
            if width < _TOO_NARROW * (high - low) or (
                width < _NARROW * (high - low) and self._cell_span(values, start + width / 2) > 2 * width
            ):
                latent = (
                    " For a moving material give motion, which carries latent heat, in place of velocity."
                )
                doubt(
                    f"{self._describe(start, end)}, which by t = {state.t:g} the cells or the steps are too "
                    f"coarse to see.{latent * isinstance(self._term, Advection)} Widen the peak, or refine "
                    "the mesh there."
                )
                return True
        return False

    @property
    def _nodes(self) -> np.ndarray:
        return self._term.support.node_wiring.nodes

    def _values(self, state: State) -> np.ndarray:
        return state.fields[self._field].real + state.offsets[self._field]

    def _cell_span(self, values: np.ndarray, place: float) -> float:
        """Return the widest range of the field in a cell in which it takes this value."""
        at_corners = np.hstack([values[patch.dofs] for patch in self._term.support.usual])
        holds_it = (at_corners.min(axis=0) < place) & (place < at_corners.max(axis=0))
        return (np.ptp(at_corners, axis=0) * holds_it).max()

    def _describe(self, start: float, end: float) -> str:
        place = (start + end) / 2
        return f"{self._leaf.label} has a peak about {end - start:.2g} wide at {self._name} = {place:.6g}"

    def _peaks(self, state: State, low: float, high: float, height: float) -> tuple[np.ndarray, np.ndarray]:
        """Return where the peaks and dips between two values start and end."""
        width = high - low
        if width > 1e-9 * abs(high) and not self._searched[0] <= low <= high <= self._searched[1]:
            for margin in (width, 0.0):
                self._searched = low - margin, high + margin  # ahead, so that few steps need a search
                with suppress(Exception):  # It need not be defined at values that it has not been given.
                    self._search(state, low, high)
                    break
        inside = slice(*self._points.searchsorted((low, high)))
        if (key := (self._searched, inside, height)) != self._found[0]:
            samples = self._samples[inside]
            self._found = key, pulses(self._points[inside], samples, height * np.abs(samples).max(initial=0))
        return self._found[1]

    def _search(self, state: State, low: float, high: float) -> None:
        leaf = self._leaf
        places = self._term.support.places("x" in leaf.names)
        means = state.fields.real.mean(axis=1) + state.offsets
        others = self._term.likely_values(state, np.array([0.6]))
        others |= {name: means[index] for name, index in self._term.reading.values.items()}

        def mixed(u: np.ndarray) -> np.ndarray:
            given = {name: others[name] + np.zeros(len(u)) for name in leaf.fields}
            given[self._name] = read_only(u)
            return np.sum(
                [leaf.glance({**given, "t": state.t, "x": at[:, None] + 0 * u}, len(u)) for at in places],
                axis=0,
            )

        # Far greater values beyond the range must not drown what lies within it.
        size = np.abs(mixed(np.linspace(low, high, 9))).max() or 1.0
        fit = fit_function(
            lambda u: np.arcsinh(mixed(u) / size),
            np.array(self._searched),
            1e-3,
            against_size=True,
            hints=leaf.landmarks(*self._searched),
            checks=1536,
            panels=32,
        )
        self._points, self._samples = fit.points.ravel(), np.sinh(fit.samples.ravel())
