"""What the nodes miss of initial and fixed values. Two meshes may miss the same, so these are sampled."""

from collections.abc import Callable, Sequence
from contextlib import suppress

import numpy as np

from fempar.assembly.nodal import facet_dofs
from fempar.assembly.state import read_only
from fempar.assembly.support import Support
from fempar.equation.pieces import Equation, HeldPiece, Kind, Piece
from fempar.spaces.patches import Patch
from fempar.spaces.quadrature import dense
from fempar.spaces.space import Space

Function = Callable[[np.ndarray], np.ndarray]

_POINTS = 5_000  # in all, unless each member then has fewer than it has nodes
_MOST_POINTS = 256  # in one member
_HALVINGS = 24  # A change within so small a part of a cell is a jump.
_NOTABLE = 0.1  # of the change within a cell


class Misfits:
    """The difference between one field's functions of x and their interpolants, by cell.

    Attributes
    ----------
    mean, square
        The mean of its size and of its square.
    jumps
        Whether the function jumps there.
    extremes
        The least and the greatest value that was seen, if any.
    """

    def __init__(self, space: Space, equation: Equation, kind: Kind, times: Sequence[float]) -> None:
        self._space = space
        self.mean, self.square = np.zeros((2, space.mesh.nelements))
        self.jumps = np.zeros(space.mesh.nelements, dtype=bool)
        self.extremes: list[float] = []
        for piece in equation.of_kind(kind):
            names, is_data = piece.coefficient.names, piece.coefficient.has_data
            if "x" in names and space.mesh.dim() > piece.on_facets and not is_data:
                for t in () if isinstance(piece, HeldPiece) else times[: None if "t" in names else 1]:
                    self._sample(piece, t)

    def _sample(self, piece: Piece, t: float) -> None:
        def values(x: np.ndarray) -> np.ndarray:
            flat = read_only(x.reshape(len(x), -1))
            return piece.coefficient.glance({"x": flat, "t": t}, flat.shape[1]).real.reshape(x.shape[1:])

        space = self._space
        support = Support(space, np.unique(piece.indices), piece.on_facets, lumped=False)
        if piece.on_facets:
            dofs = facet_dofs(space, support.indices)
        else:
            dofs = np.flatnonzero(np.bincount(space.cell_dofs[:, support.indices].ravel()))
        nodal, x = np.zeros(space.size), space.sampled_at[:, dofs]
        nodal[dofs] = values(x)
        if not np.array_equal(values(x), nodal[dofs]):
            raise ValueError(
                f"{piece.coefficient.label} gives other values at each call, so every mesh would pose "
                "another problem. Draw the random values once, and give them as fempar.PerNode(values)."
            )
        count = int(np.clip(_POINTS // len(support.indices), len(space.cell_dofs), _MOST_POINTS))
        with suppress(Exception):  # Such data need not be defined anywhere but at all the nodes together.
            if np.allclose(values(x[:, 1::3]), nodal[dofs[1::3]], 1e-9, 0):
                for patch in support.cover(dense(support.reference, count)):
                    self._enter(patch, nodal, values)

    def _enter(self, patch: Patch, nodal: np.ndarray, function: Function) -> None:
        inside, cells = function(patch.x), patch.cells
        misfit = np.abs(inside - patch.interpolate(nodal))
        self.mean[cells] = np.maximum(self.mean[cells], misfit.mean(axis=0))
        self.square[cells] = np.maximum(self.square[cells], (misfit**2).mean(axis=0))
        self.extremes += [inside.min(), inside.max()]
        values, worst = np.vstack([inside, nodal[patch.dofs]]), misfit.max(axis=0)
        rough = np.flatnonzero(worst > _NOTABLE * np.ptp(values, axis=0) + 1e-4 * worst.max())
        if len(rough):
            x = np.hstack([patch.x[..., rough], self._space.sampled_at[:, patch.dofs[:, rough]]])
            ends = np.array([values[:, rough].argmin(axis=0), values[:, rough].argmax(axis=0)])
            step = _steepest_step(function, x[:, ends, np.arange(len(rough))], values[ends, rough])
            self.jumps[cells[rough]] |= step > _NOTABLE * worst[rough]


def _steepest_step(function: Function, ends: np.ndarray, values: np.ndarray) -> np.ndarray:
    """Halve segments (dim, 2, n) again and again towards the larger change, and return what is left of it."""
    each = np.arange(values.shape[1])
    for _ in range(_HALVINGS):
        value = function(middle := ends.mean(axis=1))
        nearer = np.abs(values - value).argmin(axis=0)
        ends[:, nearer, each], values[nearer, each] = middle, value
    return np.abs(values[1] - values[0])
