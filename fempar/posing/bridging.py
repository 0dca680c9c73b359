"""Keeping contacts where they are, since refining brings no straight facet nearer a curve."""

from collections import defaultdict
from dataclasses import replace
from typing import Any

import numpy as np

from fempar.equation.contact import Contact
from fempar.equation.pieces import Joint
from fempar.equation.places import pair_names
from fempar.posing.problem import Problem
from fempar.spaces.seams import Side, piece_rule
from timestepping.systems import doubt

_ROUND_OFF = 1e-14  # of the largest coordinate
_NOTABLE = 0.01  # of the area of a contact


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
