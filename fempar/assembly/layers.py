"""Layers of a conductivity within cells. No quadrature mends them, since the elements cannot bend there."""

from contextlib import suppress
from itertools import product

import numpy as np

from fempar.assembly.coarseness import doubt_cells
from fempar.assembly.features import Check, Covers, Field, Integrals, beside, integrate
from fempar.assembly.state import read_only
from fempar.assembly.terms import Term
from fempar.messages import written
from fempar.spaces.location import Locator
from timestepping.numerics import scattered
from timestepping.systems import StepFailure

_NOTABLE = 0.1  # of the body's resistance or conductance
_THIN = 1e-3  # of the body: scattered points find a thicker layer
_CONTRAST = 4.0
_MARKS, _LINES = 12, 9  # on each axis


def check_layers(term: Term) -> None:
    """Warn of a layer that holds much of the body's resistance or conductance, or that no point reaches."""
    covers, place = Covers(term.support), None

    def conductivity(x: np.ndarray) -> np.ndarray:
        return np.abs(term.coefficient.glance({"x": read_only(x)}, x.shape[1]))

    with suppress(StepFailure):
        if (found := Check(covers, conductivity).found).low.min() > 0:
            place = _most_missed(covers, conductivity, found)
            with suppress(ValueError):  # The function need not be defined outside the body.
                place = _unreached(term, covers, conductivity, found) if place is None else place
    if place is not None:
        doubt_cells(
            f"{term.coefficient.label} changes within cells, as near x = {written(place)}, and they miss "
            "much of its effect. Let the cells follow its layers, or refine the mesh there, as fempar.adapt "
            "does.",
            place,
        )


def _most_missed(covers: Covers, conductivity: Field, found: Integrals) -> np.ndarray | None:
    used = integrate(covers.support, conductivity, covers.usual()).total
    if (is_rough := np.abs(found.total - used) > 1e-4 * used).any():
        resistance = Check(covers, lambda x: 1 / conductivity(x)).found.total
        for seen, true in ((found.volume**2 / used, resistance), (used, found.total)):
            missed = (true - seen) * is_rough
            if missed.sum() > _NOTABLE * true.sum():
                return covers.support.centre(missed.argmax())
    return None


def _unreached(term: Term, covers: Covers, conductivity: Field, found: Integrals) -> np.ndarray | None:
    """Look at the numbers that the function mentions, for a thin layer that no cell nearby has seen."""
    support, bounds = term.support, covers.bounds
    axes = [np.r_[scattered(*ends, _LINES), term.coefficient.landmarks(*ends)[:_MARKS]] for ends in bounds]
    points = np.array([*product(*axes)]).T
    values, is_thin = conductivity(points), np.zeros(points.shape[1], dtype=bool)
    for step in np.diag(_THIN * np.ptp(bounds, axis=1))[..., None]:
        sides = np.array([conductivity(points - step), conductivity(points + step)])
        is_thin |= (values > _CONTRAST * sides.max(axis=0)) | (_CONTRAST * values < sides.min(axis=0))
    if not is_thin.any():
        return None
    points, values = points[:, is_thin], values[is_thin]
    cells, _ = Locator(support.space).locate(points)
    for index in np.flatnonzero(np.isin(cells, support.indices))[: _LINES * _MARKS]:
        near = beside(support, support.indices == cells[index])
        if not found.low[near].min() / _CONTRAST < values[index] < _CONTRAST * found.high[near].max():
            return points[:, index]
    return None
