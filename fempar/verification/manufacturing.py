"""Problems made to have a chosen solution."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from copy import copy
from dataclasses import fields, replace
from itertools import combinations
from typing import TYPE_CHECKING, Any

import numpy as np

from fempar.equation.conditions import Dirichlet, Flux, boundary_pieces
from fempar.equation.pieces import Kind
from fempar.equation.places import boundary_facets, checked_mesh, facet_midpoints
from fempar.meshes.topology import prime_facets
from fempar.messages import listed
from fempar.posing.problem import Problem
from fempar.verification.surfaces import FlatSurface

if TYPE_CHECKING:
    from fempar.verification.residuals import ChosenSolution, Material

_COEFFICIENTS = ("conductivity", "capacity", "velocity", "reaction", "source")


def manufacture(solution: Any, mesh: Any, **options: Any) -> tuple[Problem, Callable[..., np.ndarray]]:
    """Build the problem that a chosen formula solves, by deriving its source, initial and boundary data.

    Parameters
    ----------
    solution
        A SymPy expression or a string in x, y, z and t, such as ``"exp(-t) * sin(pi * x)"``. A string is
        read as mathematics only, and cannot run code.
    mesh
        As for `Problem`.
    **options
        Those of `Problem`, except `initial`. Coefficients may also be formulas in x, y, z, t and u.
        A `source` is kept, and so are the flux-type conditions in `boundary`; each gains the term in x and
        t that the solution needs. The rest of the boundary is fixed to the solution.

    Returns
    -------
    problem : Problem
    exact : function of x and t
    """
    from fempar.verification.residuals import (
        ChosenSolution,
        Material,
        as_coefficient,
    )  # SymPy is slow to load.

    _check_names(options)
    mesh = checked_mesh(mesh)
    converted = {
        name: as_coefficient(name, options[name], mesh.dim()) for name in _COEFFICIENTS if name in options
    }
    draft = Problem(mesh, **{**options, **converted})

    chosen = ChosenSolution(solution, mesh.dim(), draft.symmetry)
    given = {name: options.get(name, getattr(draft, name)) for name in _COEFFICIENTS}
    if given["velocity"] is None:
        given["velocity"] = np.zeros(mesh.dim())
    materials = {region: Material(chosen, values) for region, values in _by_region(given).items()}
    boundary = _Boundary(draft, chosen, materials)
    problem = replace(
        draft,
        mesh=boundary.mesh,
        source=_joined({region: material.source() for region, material in materials.items()}),
        boundary=boundary.conditions,
        initial=chosen.function(chosen.names),
    )
    return problem, chosen.function("xt") if "t" in chosen.names else chosen.exact


class _Boundary:
    """The conditions that a solution satisfies, and the mesh with names for the facets that they need."""

    def __init__(self, draft: Problem, chosen: ChosenSolution, materials: Mapping[Any, Material]) -> None:
        self._space, self._chosen, self._materials = draft._space, chosen, materials
        self.mesh = copy(draft._space.mesh)
        prime_facets(self.mesh)
        self.conditions: dict[Any, Any] = {}
        self._fixed = Dirichlet(chosen.function(chosen.names))
        for place, given in (draft.boundary or {}).items():
            self._keep(place, given)
        self._fix_the_rest(list(draft.boundary or ()), draft.symmetry is not None)
        for first, second in combinations(materials, 2):
            self._join(first, second)

    def _keep(self, place: Any, given: Any) -> None:
        from fempar.verification.residuals import missing_inflow

        label = "the boundary chosen by a function" if callable(place) else f"boundary {place!r}"
        facets, pieces = boundary_facets(self.mesh, place), boundary_pieces(self._space, {place: given})
        others = [boundary_facets(self.mesh, other) for other in self.conditions]
        if any(np.intersect1d(facets, other).size for other in others) or np.any(
            self.mesh.f2t[1, facets] >= 0
        ):
            raise ValueError(f"{label} lies inside the body or overlaps another. Name each outer facet once.")
        if any(piece.kind is Kind.FIXED for piece in pieces):
            self.conditions[place] = self._fixed
            return
        if any(len(piece.indices) < len(facets) for piece in pieces):
            raise ValueError(f"On {label}, manufacture cannot take values by region. Use a function of x.")
        normals = FlatSurface(label, self.mesh, facets, self.mesh.f2t[0, facets])
        inflows = {
            region: missing_inflow(self._chosen, material.flux, normals, pieces)
            for region, material in self._materials.items()
        }
        self.conditions[place] = [
            *(given if isinstance(given, list | tuple) else [given]),
            Flux(_joined(inflows)),
        ]

    def _fix_the_rest(self, places: list[Any], has_axis: bool) -> None:
        axis = 1e-9 * np.ptp(self.mesh.p[0]) if has_axis else -np.inf

        def off_the_axis(x: np.ndarray) -> np.ndarray:
            return x[0] > axis

        if not places:
            self.conditions[off_the_axis] = self._fixed
            return
        taken = np.concatenate([boundary_facets(self.mesh, place) for place in places])
        rest = np.setdiff1d(np.flatnonzero(self.mesh.f2t[1] < 0), taken)
        self._add("fixed", rest[off_the_axis(facet_midpoints(self.mesh, rest))], self._fixed)

    def _join(self, first: Any, second: Any) -> None:
        """Supply the jump in the flux between two regions."""
        from fempar.verification.residuals import missing_inflow

        sides = self.mesh.f2t
        in_first, in_second = (np.isin(sides, self._space.region_cells(name)) for name in (first, second))
        facets = np.flatnonzero(in_first.any(axis=0) & in_second.any(axis=0))
        jump = self._materials[first].flux - self._materials[second].flux
        if len(facets) and any(part != 0 for part in jump):
            cells = np.where(in_first[0], sides[0], sides[1])[facets]
            normals = FlatSurface(f"the interface of {first!r} and {second!r}", self.mesh, facets, cells)
            self._add(f"{first}|{second}", facets, Flux(missing_inflow(self._chosen, jump, normals)))

    def _add(self, name: str, facets: np.ndarray, condition: Any) -> None:
        named = self.mesh.boundaries or {}
        while name in named:
            name += "_"
        if len(facets):
            self.mesh._boundaries = {**named, name: facets}
            self.conditions[name] = condition


def _check_names(options: Mapping[str, Any]) -> None:
    valid = [field.name for field in fields(Problem) if field.name not in ("mesh", "initial")]
    if "initial" in options:
        raise TypeError("manufacture takes the initial values from the solution. Leave initial out.")
    if unknown := set(options) - set(valid):
        raise TypeError(f"manufacture has no option {min(unknown)!r}; it has {listed(valid)}.")


def _by_region(given: Mapping[str, Any]) -> dict[Any, dict[str, Any]]:
    """Return the coefficients of each region, under the key None if there are no regions."""
    regional = {name: value for name, value in given.items() if isinstance(value, Mapping)}
    if len({frozenset(value) for value in regional.values()}) > 1:
        raise ValueError(f"{listed(regional)} name different regions. Give them all the same ones.")
    return {
        region: {**given, **{name: value[region] for name, value in regional.items()}}
        for region in next(iter(regional.values()), [None])
    }


def _joined(by_region: dict[Any, Any]) -> Any:
    return by_region.get(None, by_region)
