"""The flow from one region into another."""

from typing import Any

import numpy as np

from fempar.meshes.topology import prime_facets
from fempar.records.interior import Interior, Unknowable
from fempar.spaces.space import Space


def are_regions(space: Space, pair: tuple[Any, ...]) -> bool:
    """Tell whether a pair names two regions, or at least one and no boundary."""
    regions, boundaries = space.group_names
    names = {*map(str, pair)}
    return len(pair) == 2 and bool(names & regions) and not names & (boundaries - regions)


def share_facets(space: Space, pair: tuple[Any, ...]) -> bool:
    """Tell whether two regions have facets in common."""
    prime_facets(space.mesh)
    a, b = (np.isin(space.mesh.f2t, space.region_cells(name)) for name in pair)
    return space.team.any(a & b[::-1])


def has_inner_border(space: Space, pair: tuple[Any, ...]) -> bool:
    """Tell whether either of two regions shares a facet with a cell outside it."""
    prime_facets(space.mesh)
    inner = space.mesh.f2t[:, space.mesh.f2t[1] >= 0]
    return any(space.team.any(np.diff(np.isin(inner, space.region_cells(name)), axis=0)) for name in pair)


def flow_between(
    space: Space, interior: Interior | None, t: np.ndarray, states: Any, pair: tuple[Any, ...]
) -> np.ndarray:
    """Add up the flows across the borders of two regions."""
    a, b = (np.unique(space.parts[space.region_cells(name)]) for name in pair)
    if np.isin(a, b).any():
        raise ValueError(
            f"The regions {pair[0]!r} and {pair[1]!r} share cells. Name regions that only touch."
        )
    first, second = np.reshape(interior.borders[0] if interior else [], (-1, 2)).T
    signs = 1.0 * (np.isin(first, a) & np.isin(second, b)) - (np.isin(first, b) & np.isin(second, a))
    if interior is None or not space.team.any(signs):
        if share_facets(space, pair):
            raise Unknowable(
                f"This solution does not hold the flow from {pair[0]!r} into {pair[1]!r}: those of a "
                "SplitProblem do not, nor do files of an earlier release. Solve a Problem again to get it."
            )
        raise ValueError(
            f"The regions {pair[0]!r} and {pair[1]!r} share no facets and no contact, so no heat passes "
            "between them directly."
        )
    flows = space.team.total(interior.border_flows(t, states)[:, signs != 0] @ signs[signs != 0])
    if np.isnan(flows).any():
        raise Unknowable(
            f"There is no one flow from {pair[0]!r} into {pair[1]!r}. Either a boundary condition acts "
            "between them, or a motion crosses a contact there that has another name, or a function had "
            "changed when the solution was stored."
        )
    return flows + 0.0
