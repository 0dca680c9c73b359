"""Keeping joints and boundaries where they are, since refining brings no straight facet nearer a curve."""

from collections import defaultdict
from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np
import skfem
from scipy.spatial import KDTree

from fempar.equation.contact import Contact
from fempar.equation.pieces import Joint
from fempar.equation.places import boundary_facets, chosen_by, facet_midpoints, pair_names
from fempar.meshes.touching.curvature import bends_of
from fempar.meshes.touching.faces import Faces
from fempar.posing.problem import Problem
from fempar.spaces.seams import Side, piece_rule
from timestepping.systems import doubt

_ROUND_OFF = 1e-14  # of the largest coordinate
_NOTABLE = 0.01  # of the area of a contact


class _WithFacets:
    """A function that chooses a boundary, and the midpoints of facets that belong to it in any case."""

    def __init__(self, function: Callable[..., Any], midpoints: np.ndarray) -> None:
        self.function, self._midpoints = function, KDTree(midpoints.T)
        self._reach = _ROUND_OFF * np.abs(midpoints).max()

    def __call__(self, x: np.ndarray) -> np.ndarray:
        return chosen_by(self.function, x, "a boundary") | self.has(x)

    def has(self, x: np.ndarray) -> np.ndarray:
        return np.isfinite(self._midpoints.query(x.T, distance_upper_bound=self._reach)[0])


def kept_places(given: Any, coarse: skfem.Mesh, fine: skfem.Mesh, parent_facets: Callable[[], Any]) -> Any:
    """Let each function among some boundaries keep the facets whose vertices alone lie on its curve.

    Elsewhere it chooses afresh, so that the rim of a patch comes ever nearer to where the function puts it.
    """
    if isinstance(given, list | tuple):
        places = [kept_places(place, coarse, fine, parent_facets) for place in given]
        return places if isinstance(given, list) else tuple(places)
    if not callable(given):
        return given
    facets = boundary_facets(coarse, given)
    vertices, midpoints = coarse.facets[:, facets], facet_midpoints(coarse, facets)
    function = given.function if isinstance(given, _WithFacets) else given
    is_inside = chosen_by(function, coarse.p[:, vertices.ravel()], "a boundary").reshape(vertices.shape)
    is_kept = is_inside.all(axis=0) & (bends_of(coarse, Faces.of(coarse, facets)).angles > 0)
    is_kept |= ~chosen_by(function, midpoints, "a boundary")
    if isinstance(given, _WithFacets):
        is_kept |= given.has(midpoints)
    if not is_kept.any():
        return given
    children = np.flatnonzero(np.isin(parent_facets(), facets[is_kept]))
    return _WithFacets(function, facet_midpoints(fine, children))


def bridged(problem: Problem) -> Any:
    """Return the contact with room for the gaps that passed only as shares of the coarse cells."""
    contact, joints = problem.contact, _contacts(problem)
    least = _ROUND_OFF * np.abs(problem.mesh.p).max()

    def widened(contact: Contact, own: list[Joint]) -> Contact:
        pieces = [joint.common for joint in own]
        if all(np.abs(one.gaps).max() <= max(contact.gap or 0.0, least) for one in pieces):
            return contact
        # Between flat faces, the gap is widest at a corner of a piece.
        gaps = [np.abs([*one._gaps_at(one.corners), one.gaps]).max() for one in pieces]
        return replace(contact, gap=float(max(gaps)) + least)

    if isinstance(contact, Contact):
        pairs = {tuple(sorted(name)): contact for joint in joints for name in joint.names}
        lone = widened(contact, joints)
        if lone is contact or len(pairs) < 2 or not all(joint.names for joint in joints):
            return lone
        contact = pairs  # The room that one pair needs must not join others, or reach through a thin part.
    return contact and {
        pair: widened(one, [joint for joint in joints if _is_of(joint, pair)])
        for pair, one in contact.items()
    }


def doubt_changed_contacts(coarse: Problem, fine: Problem) -> None:
    """Warn if parts that were meshed apart no longer touch over the same area."""
    if all(joint.common.coincide.all() for problem in (coarse, fine) for joint in _contacts(problem)):
        return
    before, after = _areas(coarse), _areas(fine)
    for names in sorted(before.keys() | after.keys()):
        (old, new), slack = np.array([before[names], after[names]]).T
        if abs(new - old) > _NOTABLE * old + slack.sum():
            doubt(
                f"On the finer mesh, the contact of {' and '.join(map(repr, names)) or 'the bodies'} has the "
                f"measure {new:.4g} instead of {old:.4g}, since its faces do not lie on each other. Name "
                "each pair of boundaries in contact, with a Contact(gap=...) that spans all of it."
            )


def _contacts(problem: Problem) -> list[Joint]:
    return [joint for joint in problem._joints if not joint.is_periodic]


def _is_of(joint: Joint, pair: Any) -> bool:
    """Tell whether a joint may stem from this key of `contact`."""
    return not joint.names or [*map(set, joint.names)] == [*map(set, pair_names(pair))]


def _areas(problem: Problem) -> dict[tuple[str, ...], np.ndarray]:
    """Measure the contact of each pair of names, and the slivers that pieces of curved faces may miss."""
    areas: dict[tuple[str, ...], np.ndarray] = defaultdict(lambda: np.zeros(2))
    for joint in _contacts(problem):
        space, common = problem._space, joint.common
        rule = piece_rule(space, common)
        for faces, points in zip((common.a, common.b), common.rule(rule.points, rule.weights), strict=True):
            own = Side(space, faces, *points).weights.sum(axis=0) / 2
            areas[tuple(sorted(sum(joint.names, ())))] += own.sum(), faces.is_curved * own @ common.slack
    return areas
