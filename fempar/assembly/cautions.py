"""Warnings about a mesh that is too coarse for the solution."""

from collections.abc import Container, Sequence

import numpy as np

from fempar.assembly.flows import Flow
from fempar.assembly.layers import check_layers
from fempar.assembly.nodal import facet_dofs
from fempar.assembly.peaks import PeakWatch
from fempar.assembly.peclet import failing_of_upwinding, largest_peclet
from fempar.assembly.spots import SpotWatch
from fempar.assembly.state import State
from fempar.assembly.terms import Diffusion, Term
from fempar.equation.coefficients import Coefficient
from fempar.equation.pieces import Equation, HeldPiece, Kind
from fempar.spaces.space import Space
from timestepping.systems import doubt

_NOTABLE_STRAY = 0.1
_MOST_REFINEMENT = 10


class Cautions:
    """Looks at output states, and warns at most once about each matter."""

    def __init__(
        self, space: Space, equations: Sequence[Equation], terms: Sequence[Term], fixed: np.ndarray
    ) -> None:
        joined = [facet_dofs(space, one.covered) + field * space.size for field, one in enumerate(equations)]
        self._terms, self._fixed = terms, np.concatenate([fixed, *joined])  # where a flow may enter
        self._upwinded = {field for field, equation in enumerate(equations) if equation.upwind}
        self._flowing = {term.field for term in terms if isinstance(term, Flow) and term.carries_itself}
        self._peaks: list[PeakWatch] = []
        self._spots = [
            SpotWatch(space, piece)
            for equation in equations
            for piece in equation.of_kind(Kind.INITIAL, Kind.FIXED)
            if len(piece.indices) and "x" in piece.coefficient.names and space.mesh.dim() > piece.on_facets
            if not (isinstance(piece, HeldPiece) or piece.coefficient.has_data)
        ]
        self._reviews = 0
        self._reported: set[str] = set()

    @property
    def is_watching(self) -> bool:
        """Whether any state could give a warning, other than by straying."""
        return bool(self._flowing or self._peaks)

    def review_start(self, state: State, repeatable: Container[Coefficient]) -> None:
        """Check the first state, the data at the nodes, and the conductivities of x."""
        self._start, self._peaks = state.t, PeakWatch.for_terms(self._terms, state)
        self._spots = [watch for watch in self._spots if not watch.warns_at(state.t) and watch.is_timed]
        for term in self._terms:
            if (
                isinstance(term, Diffusion)
                and term.coefficient.names == {"x"}
                and term.coefficient in repeatable
            ):
                check_layers(term)
        for field in sorted(self._flowing):  # Of a nonlinear flow, this state may be only a guess.
            if not any(term.is_nonlinear for term in self._flow_terms(field)):
                self._check_peclet(field, state)
        self._check_strays(state)

    def review_times(self, times: Sequence[float]) -> None:
        """Check the Dirichlet data that vary, at the first few of these times."""
        self._spots = [watch for watch in self._spots if not any(map(watch.warns_at, times[:2]))]

    def skipped_peak(self, state: State, change: np.ndarray, grossly: bool) -> str:
        """Name a peak that a step to this state has leapt over, unless a warning has named it."""
        return next(filter(None, (watch.skipped(state, change, grossly) for watch in self._peaks)), "")

    def review(self, state: State) -> None:
        """Check one state."""
        if self._reviews < 10 or self._reviews % 10 == 0:
            for field in sorted(self._flowing):
                self._check_peclet(field, state)
            if state.t != self._start:
                self._peaks = [watch for watch in self._peaks if not watch.warns_of(state)]
        self._reviews += 1
        self._check_strays(state)

    def _flow_terms(self, field: int) -> list[Term]:
        return [term for term in self._terms if term.field == field and isinstance(term, Flow | Diffusion)]

    def _check_peclet(self, field: int, state: State) -> None:
        terms = [term for term in self._terms if term.field == field]
        failing = failing_of_upwinding(terms, state, self._fixed) if field in self._upwinded else ""
        if field in self._upwinded and not failing:
            return
        peclet = largest_peclet(terms, state)
        if peclet > 1.0001 or all(term.is_constant for term in self._flow_terms(field)):
            self._flowing.remove(field)
        if peclet > 1.0001 and failing:
            doubt(failing)
        elif peclet > 1.0001:
            finer = ", or refine the mesh along the flow by that factor" * (peclet < _MOST_REFINEMENT)
            finer += ". On a mesh from fempar.adapt, any wiggles are within its tolerance"
            doubt(
                f"The cell Péclet number |b| h / (2 k) reaches {peclet:.3g}. Above 1 the solution can show "
                f"wiggles: pass upwind=True, with lumped=True to rule out any overshoot{finer}."
            )

    def _check_strays(self, state: State) -> None:
        """See whether it was this state that strayed, or only Newton's iterates."""
        if max(state.strays.values(), default=0) <= _NOTABLE_STRAY:
            return
        state.strays.clear()
        for term in (term for term in self._terms if term.reading.values):
            for patch in term.support.usual:
                term.sample(patch, state)
        for label, stray in state.strays.items():
            if stray > _NOTABLE_STRAY and label not in self._reported:
                self._reported.add(label)
                doubt(
                    f"At t = {state.t:g} the solution leaves the values for which {label} is valid, by "
                    f"{stray:.0%} of its range; the value at the nearest initial or fixed u was used "
                    "there. If this is an overshoot at a sharp front, use lumped=True or a finer mesh, "
                    "as from fempar.adapt. Otherwise mend the coefficient.",
                )
        state.strays.clear()
