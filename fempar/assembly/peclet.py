"""How far the cells are from resolving a flow against diffusion, and whether that has done harm."""

from collections.abc import Sequence
from contextlib import suppress

import numpy as np

from fempar.assembly.flows import Flow, Transport, speed
from fempar.assembly.state import State
from fempar.assembly.terms import Reaction, Term
from fempar.meshes.topology import outer_facets
from fempar.messages import written
from fempar.spaces.patches import Patch, facet_patches
from fempar.spaces.space import Space
from timestepping.systems import StepFailure

_LUMP = "Pass lumped=True, with degree=1."
_WILD = 0.35  # of the range, beyond it
_STEEP = 0.2  # the sine of the angle at which a flow enters, and does not just follow a curved wall
_SHOCK, _BEND = 0.2, 0.005  # of the range of u in one cell, and of the flux over two eighths of that


def largest_peclet(terms: Sequence[Term], state: State) -> float:
    """Return the largest |b| h / (2 k) among one field's terms, with h and k along the flow."""
    space = terms[0].support.space
    velocity = _mean_speeds(terms, state, space)
    conductivity = np.zeros((len(velocity), *velocity.shape))
    for term in (term for term in terms if term.is_flux):
        for patch in term.patches_to_inspect():
            conductivity[:, :, patch.cells] += patch.mean(_conductivity(term, patch, state))
    moving = np.flatnonzero(velocity.any(axis=0))
    b = velocity[:, moving]
    speed_times_length = np.ptp(np.einsum("ic,inc->nc", b, space.cell_nodes(moving)), axis=0)
    along = np.einsum("ic,ijc,jc->c", b, conductivity[:, :, moving], b) / (b**2).sum(axis=0)
    # A field that does not conduct may be smoothed through another's gradient, as in a fourth-order equation.
    is_judged = (along > 0) | all(
        set(term.reading.gradients.values()) <= {term.field} for term in terms if term.is_flux
    )
    with np.errstate(divide="ignore"):
        return float((speed_times_length / (2 * space.degree * along))[is_judged].max(initial=0))


def failing_of_upwinding(terms: Sequence[Term], state: State, fixed: np.ndarray) -> str:
    """Say what has gone wrong, if anything, with a field whose upwinding is not lumped, and the remedy."""
    with suppress(StepFailure):  # A flux need not be defined at levels that the solution does not take.
        if _has_doubtful_shock(terms, state):
            return (
                "There is a shock in a transport that is neither convex nor concave in u, and its overshoots "
                "can give it a wrong height and speed on any mesh. " + _LUMP
            )
        if _has_lost_its_sign(terms, state):
            return "A transport has piled u up within a cell, and wiggles have taken it far below 0. " + _LUMP
        if (node := _wild_inlet(terms, state, fixed)) is not None:
            place = written(terms[0].support.space.doflocs[:, node])
            return (
                f"The flow enters near x = {place}, where nothing says what it brings, and u has run far out "
                "of its range there. Give that inlet a Dirichlet condition, or Convection with h = c |v| "
                "while the flow enters."
            )
    return ""


def _wild_inlet(terms: Sequence[Term], state: State, fixed: np.ndarray) -> int | None:
    """Return a node far outside the initial range, at which more flows in than any condition holds back."""
    field, space = terms[0].field, terms[0].support.space
    u, (low, high) = state.fields[field], state.limits[field]
    excess = np.maximum(low - u, u - high) - _WILD * (high - low or state.span(field))
    if excess.max() <= 0:
        return None
    velocity = _mean_speeds([term for term in terms if not term.is_flux], state, space)
    inflow = np.zeros(space.size)
    for patch in facet_patches(space, outer_facets(space.mesh)):
        b = velocity[:, None, patch.cells]
        entering = -(b * patch.normals).sum(axis=0)
        inflow += patch.diagonal(entering * (entering > _STEEP * np.linalg.norm(b, axis=0)))
    for term in (term for term in terms if isinstance(term, Reaction) and term.support.on_facets):
        inflow -= 2 * sum(patch.diagonal(term.sample(patch, state).values) for patch in term.support.usual)
    wild = np.setdiff1d(np.flatnonzero((inflow > 0) & (excess > 0)), fixed - field * space.size)
    return int(wild[excess[wild].argmax()]) if len(wild) else None


def _has_lost_its_sign(terms: Sequence[Term], state: State) -> bool:
    """Tell whether an amount that only drifts and diffuses has turned negative by much of its height."""
    field = terms[0].field
    u, offset = state.fields[field] + state.offsets[field], state.offsets[field]
    if state.limits[field, 0] + offset < 0 or u.min() >= -_WILD * u.max() or any(t.is_load for t in terms):
        return False
    transports = [term for term in terms if isinstance(term, Transport)]
    return bool(transports) and not any(
        flow.carried(patch, state, np.full((1, *patch.weights.shape), -offset)).any()
        for flow in transports
        for patch in flow.support.usual
    )


def _has_doubtful_shock(terms: Sequence[Term], state: State) -> bool:
    """Tell whether a flux has an inflection within the field's range, in a cell that spans much of that.

    Several shocks then satisfy the equation, and only a scheme that cannot overshoot finds the true one.
    """
    for flow in (term for term in terms if isinstance(term, Flow) and term.may_turn):
        u, (low, high) = state.fields[flow.field], state.limits[flow.field]
        for patch in flow.support.usual:
            if (is_steep := np.ptp(u[patch.dofs], axis=0) > _SHOCK * (high - low or np.inf)).any():
                levels = np.multiply.outer(np.linspace(low, high, 9), np.ones(patch.weights.shape))
                fluxes = patch.mean(flow.carried(patch, state, levels))[..., is_steep]
                bends = np.diff(fluxes, 2, axis=1) / (np.ptp(fluxes, axis=1, keepdims=True) + 1e-300)
                if np.any(np.minimum(bends.max(axis=1), -bends.min(axis=1)) > _BEND):
                    return True
    return False


def _mean_speeds(terms: Sequence[Term], state: State, space: Space) -> np.ndarray:
    """Return b (dim, cells), of all flows among these terms together."""
    velocity = np.zeros((space.mesh.dim(), space.mesh.nelements))
    for flow in (term for term in terms if isinstance(term, Flow) and term.carries_itself):
        for patch in flow.patches_to_inspect():
            with suppress(StepFailure):  # A flux need not be defined beside the values that it is given.
                velocity[:, patch.cells] += patch.mean(speed([flow], patch, state, state.span(flow.field)))
    return velocity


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
