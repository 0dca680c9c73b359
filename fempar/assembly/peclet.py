"""How far the cells are from resolving a flow against diffusion."""

from collections.abc import Sequence
from contextlib import suppress

import numpy as np

from fempar.assembly.flows import Flow, Transport, speed
from fempar.assembly.state import State
from fempar.assembly.terms import Term
from fempar.spaces.patches import Patch
from timestepping.systems import StepFailure


def largest_peclet(terms: Sequence[Term], state: State) -> float:
    """Return the largest |b| h / (2 k) of one field's flows and diffusion, with h and k along the flow."""
    space, span = terms[0].support.space, state.span(terms[0].field)
    dim, count = space.mesh.dim(), space.mesh.nelements
    velocity, conductivity = np.zeros((dim, count)), np.zeros((dim, dim, count))
    for term in (term for term in terms if not term.only_counts):
        for patch in term.support.stream() if term.is_constant else term.support.usual:
            with suppress(StepFailure):  # A flux need not be defined beside the values that it is given.
                if isinstance(term, Flow) and term.carries_itself:
                    velocity[:, patch.cells] += patch.mean(speed([term], patch, state, span))
                conductivity[:, :, patch.cells] += patch.mean(_conductivity(term, patch, state))
    moving = np.flatnonzero(velocity.any(axis=0))
    b = velocity[:, moving]
    speed_times_length = np.ptp(np.einsum("ic,inc->nc", b, space.cell_nodes(moving)), axis=0)
    along = np.einsum("ic,ijc,jc->c", b, conductivity[:, :, moving], b) / (b**2).sum(axis=0)
    # A field that does not conduct may be smoothed through another's gradient, as in a fourth-order equation.
    is_judged = (along > 0) | all(set(term.reading.gradients.values()) <= {term.field} for term in terms)
    with np.errstate(divide="ignore"):
        return float((speed_times_length / (2 * space.degree * along))[is_judged].max(initial=0))


def _conductivity(term: Term, patch: Patch, state: State) -> np.ndarray:
    """Return a matrix (dim, dim, points, cells). A transport conducts if it reads its field's gradient."""
    identity = np.eye(len(patch.x))[..., None, None]
    if not isinstance(term, Flow):
        values = term.sample(patch, state).values
        return values if values.ndim == 4 else identity * values
    if isinstance(term, Transport) and term.field in term.reading.gradients.values():
        slopes = term.sample(patch, state).gradient_slopes(not term.is_nonlinear)[term.field]
        return -np.stack(np.broadcast_arrays(*slopes), axis=1)
    return 0 * identity
