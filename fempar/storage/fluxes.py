"""Where the fluxes that ParaView shows come from: the interior, or the files that already hold them."""

from collections.abc import Callable

import numpy as np

from fempar.records.interior import Interior, Unknowable
from fempar.records.lazy_states import LazyStates
from fempar.records.record import Record
from fempar.spaces.quadrature import at_centre
from fempar.spaces.space import Space
from fempar.storage.files import RunFiles
from fempar.storage.view import View

# From a state's number, time and values to its cell data (fields, cells of the view, 3).
CellFluxes = Callable[[int, float, np.ndarray], np.ndarray]


def computed_fluxes(
    space: Space, interior: Interior | None, fields: int, cells: np.ndarray | None = None
) -> CellFluxes:
    """Prepare to compute them, or raise `Unknowable` now. The space may be some `cells` of the interior."""
    if interior is None:
        raise Unknowable(
            "This solution does not hold its conductivity, as files of an earlier release do not, so its "
            "flux is not known. Leave out flux=True, or solve again."
        )
    cells, centre = np.arange(space.mesh.nelements) if cells is None else cells, at_centre(space.mesh.refdom)
    view, each = View(space, False), [interior.fluxes(cells, centre, field) for field in range(fields)]
    return lambda _, t, state: view.to_vectors(np.array([fluxes(t, state) for fluxes in each]))


def fluxes_of(record: Record) -> CellFluxes:
    """Prefer those stored with the states, since what they were computed from may be gone."""
    states, size = record.states, record.space.size
    if isinstance(states, LazyStates) and isinstance(files := states._source, RunFiles) and files.header.flux:
        fields = slice(states._columns.start // size, states._columns.stop // size)
        return lambda i, t, state: files.fluxes(i)[fields]
    return computed_fluxes(record.space, record.interior, max(1, len(record.fields)))
