"""The shape that cells have for the heat, which is not the one they show where k differs by direction."""

import numpy as np

from fempar.adapting.worst import WorstOutput
from fempar.assembly.system import AssembledSystem
from fempar.assembly.terms import Diffusion
from fempar.posing.base import Solvable
from fempar.spaces.edges import pairs
from fempar.spaces.patches import cofactors

_WEAKEST = 1e-8  # of the strongest direction, since one may not conduct at all
_SOUND = 4.0  # times its shortest edge is the length of a cell that hides no layer
_FLAT = 6.0  # times its height
_STRAY = 0.02  # of the cells


def even_coordinates(system: AssembledSystem) -> np.ndarray | None:
    """Return the maps (cells, dim, dim) after which each cell conducts alike in all directions, if needed."""
    mesh, state = system.space.mesh, system.state(system.start, system.shift(system.initial))
    grain = np.zeros((mesh.nelements, mesh.dim(), mesh.dim()))
    for term in (term for term in system.terms if isinstance(term, Diffusion)):
        for patch in term.patches_to_inspect():
            if (values := term.sample(patch, state).values).ndim < 4:
                break
            mean = patch.mean(values).real
            grain[patch.cells] += (mean / (np.trace(mean) + 1e-300)).T
    if not grain.any():
        return None
    sizes, axes = np.linalg.eigh(grain)
    sizes = sizes.clip(_WEAKEST * sizes[:, -1:] + 1e-300)
    return axes.mT * np.sqrt(sizes[:, -1:] / sizes)[..., None]


def edge_lengths(problem: Solvable) -> np.ndarray:
    """Return those (edges, cells) that count for bisection."""
    return np.linalg.norm(_edges(problem), axis=0)


def has_flat_cells(problem: Solvable) -> bool:
    """Tell whether more than a stray few are far longer than they are high."""
    edges = _edges(problem)
    sides = edges[:, : len(edges)]  # those from the first corner
    normals = cofactors(sides)
    areas = np.linalg.norm(np.concatenate([normals, normals.sum(axis=1, keepdims=True)], axis=1), axis=0)
    heights = np.abs((normals[:, 0] * sides[:, 0]).sum(axis=0)) / areas.max(axis=0)
    return bool(np.mean(np.linalg.norm(edges, axis=0).max(axis=0) > _FLAT * heights) > _STRAY)


def _edges(problem: Solvable) -> np.ndarray:
    mesh, scaling = problem._space.mesh, problem._scaling
    edges = np.subtract(*mesh.p[:, mesh.t[np.array(pairs(len(mesh.t)))]].swapaxes(0, 1))
    return edges if scaling is None else np.einsum("cij,jec->iec", scaling, edges)


class SlenderCells:
    """Watches for layers at the ends of slender cells.

    What varies across such a cell dies out within a few widths. Both meshes spread it over a whole length,
    which hides most of it, so a difference across the cell counts as if it went on for that length.
    """

    def __init__(self, problem: Solvable, volumes: np.ndarray, fields: int) -> None:
        space, lengths = problem._space, edge_lengths(problem)
        ratios = lengths.max(axis=0) / lengths / _SOUND
        short, self._cells = np.nonzero(ratios > 1)
        self._weights = ratios[short, self._cells] ** 2 * volumes[self._cells]
        corners = np.array(pairs(len(space.mesh.t)))[:, short]
        self._ends, self._count = space.cell_dofs[corners, self._cells], len(volumes)
        self._worst = WorstOutput(fields, len(short))

    def note(self, difference: np.ndarray) -> None:
        """Look at the difference (fields, coarse unknowns) at one output."""
        self._worst.note(
            self._weights * np.abs(difference[:, self._ends[0]] - difference[:, self._ends[1]]) ** 2
        )

    def squares(self, units: np.ndarray) -> np.ndarray:
        """Return each cell's part in the square of the error."""
        return np.bincount(self._cells, (self._worst.parts() / units[:, None] ** 2).max(axis=0), self._count)
