"""The `initial` values of a problem: a coefficient, an array of unknowns, or an earlier solution."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from fempar.equation.mesh_data import NodalData, from_owners, own_rows
from fempar.equation.pieces import Equation, Kind, Piece, cell_pieces
from fempar.meshes.part import part_of, refuse_distributed
from fempar.spaces.space import Space
from timestepping.numerics import plain_array


class LastState(NodalData):
    """That of a solution, whose mesh may be another."""

    def __init__(self, solution: Any, target: Space) -> None:
        source, values = solution._last_state()
        if _differ_in_ghosts(source, target):
            alike = Space(target.mesh, source.degree)
            source, values = alike, from_owners(source, values, alike)
        super().__init__(source, values)
        self._target, mesh, other = target, self.space.mesh, target.mesh
        if mesh.dim() != other.dim():
            raise ValueError(
                f"initial is a solution in {mesh.dim()}D, but the mesh is {other.dim()}D. Give a function of "
                "x that calls solution.sample."
            )
        self._has_same_cells = mesh.t.shape == other.t.shape and np.array_equal(
            mesh.p[:, mesh.t], other.p[:, other.t]
        )
        if not self._has_same_cells:
            refuse_distributed(
                mesh, "Starting another mesh from a solution", "Write it, and give fempar.load(path)."
            )

    def at(self, x: np.ndarray, cells: np.ndarray | None = None) -> np.ndarray:
        if cells is not None and self._has_same_cells:
            return super().at(x, cells)
        try:
            found, reference = self._located(x)
        except ValueError as error:
            raise ValueError(f"initial is a solution whose mesh does not cover this one. {error}") from None
        if cells is not None:
            self._keep_to_own_regions(x, cells, found, reference)
        return self._evaluated(found, reference)

    def _keep_to_own_regions(
        self, x: np.ndarray, cells: np.ndarray, found: np.ndarray, reference: np.ndarray
    ) -> None:
        """Move the points that other chords of a curved contact have put on its other side."""
        old, new = self.space, self._target
        names = [name for name in new.mesh.subdomains or () if name in (old.mesh.subdomains or ())]
        for name in sorted(names, key=lambda name: -len(old.region_cells(name))):
            own = old.region_cells(name)
            joined = np.isin(old.cell_dofs, old.cell_dofs[:, own]).any(axis=0)
            is_apart = ~np.isin(old.parts[found], old.parts[joined])
            if len(own) and len(strays := np.flatnonzero(is_apart & np.isin(cells, new.region_cells(name)))):
                nearest, places = self._locator.beside(x[:, strays], own)
                moved = strays[is_near := nearest >= 0]
                found[moved], reference[:, moved] = nearest[is_near], places[:, is_near]

    def fits(self, target: Space) -> bool:
        """Tell whether its values are those of the same unknowns."""
        return self._has_same_cells and np.array_equal(self.space.cell_dofs, target.cell_dofs)


def _differ_in_ghosts(source: Space, target: Space) -> bool:
    """Tell whether two spaces have the same own cells of a distributed mesh, and other ghosts."""
    old, new = part_of(source.mesh), part_of(target.mesh)
    if not (old and new) or old.layers == new.layers:
        return False
    before, after = (mesh.p[:, mesh.t[:, mesh.part.own]] for mesh in (source.mesh, target.mesh))
    return new.team.everywhere(np.array_equal(before, after))


def with_initial(space: Space, pieces: list[Piece], initial: Any, **details: Any) -> Equation:
    """Complete an equation with its initial data."""
    if isinstance(initial, Mapping):
        initial = {region: _as_data(space, value) for region, value in initial.items()}
    elif isinstance(initial := _as_data(space, initial), LastState):
        owners = np.empty(space.size, dtype=int)
        owners[space.cell_dofs] = np.arange(space.mesh.nelements)
        initial = initial.values if initial.fits(space) else initial.at(space.sampled_at, owners)
    elif not callable(initial) and np.ndim(initial):
        initial = own_rows(space, plain_array("initial", initial), is_by_cell=False)
    if callable(initial) or isinstance(initial, Mapping) or np.ndim(initial) == 0:
        start = cell_pieces(
            space, Kind.INITIAL, "initial", initial, only=("x", "t"), only_x=space.mesh.dim() == 1
        )
        return Equation(pieces + start, **details)
    values = plain_array("initial", initial)
    if values.shape != (space.size,) or values.dtype.kind not in "biufc" or not np.isfinite(values).all():
        raise ValueError(
            f"initial as an array must hold {space.size} finite numbers, one for each unknown, like a state "
            f"solution.u[-1] on the same mesh and degree. It has shape {values.shape}. For another mesh or "
            "degree, give the solution itself."
        )
    return Equation(pieces, initial_values=values.astype(np.result_type(values, float)), **details)


def _as_data(space: Space, given: Any) -> Any:
    return LastState(given, space) if hasattr(given, "_last_state") else given
