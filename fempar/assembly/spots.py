"""Warns of a small spot in initial or Dirichlet data, which only the nodes see."""

from typing import Any

import numpy as np

from fempar.assembly.coarseness import doubt_cells
from fempar.assembly.nodal import facet_dofs
from fempar.assembly.state import read_only
from fempar.assembly.support import Support
from fempar.equation.pieces import Piece
from fempar.meshes.topology import distinct
from fempar.messages import written
from fempar.spaces.quadrature import dense
from fempar.spaces.space import Space

_FIRST_POINTS, _MOST_POINTS = 10_000, 500_000  # in all members, and in the rough ones
_ROUGH = 0.02  # of the range
_SMALL = 0.1  # of the range times the size of the body: more is no spot, but a coarse mesh
_NOTABLE = 0.1  # of a spot's integral


class SpotWatch:
    """Compares the integral of a function of x with that of its interpolant."""

    def __init__(self, space: Space, piece: Piece) -> None:
        self._coefficient, self._space = piece.coefficient, space
        self.is_timed = piece.on_facets and "t" in piece.coefficient.names
        self._support = Support(space, distinct(piece.indices), piece.on_facets, lumped=False)

    def warns_at(self, t: float) -> bool:
        """Check the data at time t, and tell whether that gave a warning."""
        try:
            share, member = self._error(t)
        except Exception:  # Such data need not be defined anywhere but at the nodes.
            return False
        if share > _NOTABLE:
            when = f" at t = {t:.6g}" if self.is_timed else ""
            doubt_cells(
                f"{self._coefficient.label} has a spot near x = {written(self._support.centre(member))}"
                f"{when} that is too small for the nodes, which get its integral wrong by about {share:.0%}. "
                "Refine the mesh there, as fempar.adapt does, or give the spot a region or boundary of its "
                "own.",
                self._support.centre(member),
            )
        return share > _NOTABLE

    def _error(self, t: float) -> tuple[float, int]:
        """Return by what share the integral of any spots is wrong, and the member in which most is."""
        space, support, count = self._space, self._support, len(self._support.indices)
        if support.on_facets:
            dofs = facet_dofs(space, support.indices)
        else:
            dofs = np.flatnonzero(np.bincount(space.cell_dofs[:, support.indices].ravel()))
        nodal = np.zeros(space.size)
        nodal[dofs] = at_nodes = self._values(space.sampled_at[:, dofs], t)
        some = np.arange(1, len(dofs), 2 + len(dofs) // 50)
        if not np.allclose(self._values(space.sampled_at[:, dofs[some]], t), at_nodes[some], 1e-9, 0):
            return 0.0, 0  # They are random, or made for the nodes as a whole.
        level, first = float(np.median(at_nodes)), _FIRST_POINTS // count
        sums = self._sums(nodal, level, t, first)
        extent = max(sums[0].max(), np.abs(at_nodes - level).max())
        rough = sums[0] > _ROUGH * extent
        if extent <= 1e-9 * abs(level) or not 0 < 16 * rough.sum() < _MOST_POINTS:
            return 0.0, 0
        sums[:, rough] = self._sums(nodal, level, t, _MOST_POINTS // rough.sum(), rough)[:, rough]
        _, errors, sizes, volumes = sums
        if not 1e-6 * abs(errors.sum()) < sizes.sum() < _SMALL * extent * volumes.sum():
            return 0.0, 0  # A spot of no size at all is a value that was meant for a node.
        return abs(errors[rough].sum()) / sizes.sum(), int(np.abs(errors).argmax())

    def _sums(
        self, nodal: np.ndarray, level: float, t: float, points: int, members: Any = slice(None)
    ) -> np.ndarray:
        """Return each member's largest error, and its integrals of the error, of the spots and of 1."""
        support = self._support
        sums = np.zeros((4, len(support.indices)))
        for patch in support.cover(dense(support.reference, min(max(points, 1), 256)), members):
            true = self._values(patch.x.reshape(len(patch.x), -1), t).reshape(patch.weights.shape) - level
            seen = patch.interpolate(nodal) - level
            integrands = np.array([true - seen, np.abs(true), 1 + 0 * true])
            sums[:, np.searchsorted(support.indices, patch.indices)] = (
                np.abs(true - seen).max(axis=0),
                *(integrands * patch.weights).sum(axis=1),
            )
        return sums

    def _values(self, x: np.ndarray, t: float) -> np.ndarray:
        return self._coefficient.glance({"x": read_only(x), "t": t}, x.shape[1]).real
