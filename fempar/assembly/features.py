"""Finds the features in x that the usual quadrature gets wrong, and how dense a rule they need."""

from collections.abc import Callable, Iterable
from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property
from itertools import product
from typing import Any, NamedTuple

import numpy as np

from fempar.assembly.support import Support
from fempar.meshes.topology import label_bodies
from fempar.spaces.location import Locator
from fempar.spaces.patches import Patch
from fempar.spaces.quadrature import Quadrature, dense, near_corners
from timestepping.numerics import fit_function
from timestepping.systems import StepFailure

Field = Callable[[np.ndarray], np.ndarray]  # from points (dim, n) to finite values (n,)

_MOST_POINTS = 131_072  # in one member, or four times as many in a hexahedron, which holds six tetrahedra
_MOST_KEPT = 3_000_000  # points in all
_DENSER = 4
_NOTABLE = 3e-3  # of a feature's integral
_NEGLIGIBLE = 1e-8  # of the largest integral over a member
_SLIVER = 1e-3
_DEPTHS = tuple(10 ** (-np.arange(1, 21) / 2))  # from a corner towards the centre


class Effort(NamedTuple):
    """When to stop making a rule denser."""

    rtol: float  # the change from one rule to the next
    free_points: float  # so many in all are always taken
    most_points: float


class Integrals(NamedTuple):
    """What one rule finds in each member."""

    moments: np.ndarray  # against each shape function
    size: np.ndarray  # of the absolute value
    volume: np.ndarray
    low: np.ndarray
    high: np.ndarray

    @property
    def total(self) -> np.ndarray:
        return self.moments.sum(axis=0)


@dataclass
class Features:
    """The dense rules that a function needs, and what is still wrong with them."""

    counts: np.ndarray  # the points for each member, or 0 where the usual rule will do
    errors: np.ndarray  # of the usual rule, for each member that needs more
    doubt: float = 0.0  # the share of a feature's integral that is still uncertain
    place: np.ndarray | None = None  # where that is
    has_edge: bool = False  # whether the function jumps within a member


class Covers:
    """The patches that every check of a support needs. Small ones are kept from one check to the next."""

    def __init__(self, support: Support) -> None:
        self.support = support
        self._kept: dict[object, list[Patch]] = {}

    def usual(self) -> Iterable[Patch]:
        return self._cover("usual", None)

    def scattered(self) -> Iterable[Patch]:
        return self._cover("scattered", dense(self.support.reference, self.support.check_points))

    def corners(self, depth: float) -> Iterable[Patch]:
        return self._cover(depth, near_corners(self.support.reference, (depth,)))

    @cached_property
    def bounds(self) -> list[tuple[float, float]]:
        """The least and the greatest of each coordinate."""
        corners = self.support.space.mesh.p[:, self.support.vertices.ravel()]
        return list(zip(corners.min(axis=1), corners.max(axis=1), strict=True))

    def _cover(self, key: object, quadrature: Quadrature | None) -> Iterable[Patch]:
        if len(self.support.indices) * self.support.check_points > _MOST_KEPT:
            return self.support.cover(quadrature)
        if key not in self._kept:
            self._kept[key] = list(self.support.cover(quadrature))
        return self._kept[key]


class Check:
    """A second sample of a function, in every member of a support."""

    def __init__(self, covers: Covers, field: Field) -> None:
        support = covers.support
        self._support, self._field, self._covers = support, field, covers
        self._count = support.check_points
        self.found = integrate(support, field, covers.scattered())

    def features(self, effort: Effort) -> Features:
        """Make the rule denser on each cluster of members with a feature, until its integral settles."""
        support, latest = self._support, self.found
        usual = integrate(support, self._field, self._covers.usual()).total
        floor = _NEGLIGIBLE * max(latest.size.max(), np.abs(usual).max())
        errors = latest.total - usual
        # The edge of a feature may cut a sliver off a member, which only its corners show.
        slivers = self._outliers(_SLIVER) * self.found.volume / self._count
        members = beside(support, np.abs(errors) + slivers > _NOTABLE / 30 * latest.size + floor)
        result = Features(np.zeros(len(usual), dtype=int), 0 * errors)
        if not members.any():
            return result
        clusters = label_bodies(support.vertices[:, members], support.vertices.max() + 1)[support.vertices[0]]

        def summed(values: np.ndarray) -> np.ndarray:
            return np.bincount(clusters, values * members)[clusters]

        # Where a smooth function is only a little too fine for the mesh, the errors cancel.
        members &= np.abs(summed(errors)) + summed(0.1 * np.abs(errors) + slivers) > _NOTABLE * summed(
            latest.size
        )
        moments, size, count = latest.moments.copy(), latest.size.copy(), self._count
        changes, earlier = np.zeros(len(usual)), np.where(members, np.inf, 0.0)
        while members.any() and count < _MOST_POINTS * (_DENSER if len(support.vertices) == 8 else 1):
            if count > self._count and _DENSER * count * members.sum() > effort.most_points:
                break
            count *= _DENSER
            finer = integrate(support, self._field, support.cover(dense(support.reference, count), members))
            change = (finer.moments - moments) * members
            moments[:, members], size[members] = finer.moments[:, members], finer.size[members]
            result.counts[members] = count
            sizes = np.bincount(clusters, size * (result.counts > 0))[clusters]
            spread = np.abs(summed(change.sum(axis=0))) + np.sqrt(summed((change**2).sum(axis=0)))
            changes[members] = (spread / np.maximum(sizes, floor / _NOTABLE))[members]
            # Two rules can agree by chance, so the one before has a say too.
            unsettled = members & (np.maximum(changes, earlier / _DENSER) > effort.rtol)
            unsettled |= members & (_DENSER * count * members.sum() <= effort.free_points)
            # A feature may reach a little way into a neighbour, so that neighbour stays in.
            rough = unsettled & (np.abs(change).sum(axis=0) > floor)
            earlier = np.where(members, changes, 0.0)
            members = beside(support, rough, support.dim) & np.isin(clusters, clusters[rough])
        result.errors = (moments.sum(axis=0) - usual) * (result.counts > 0)
        result.counts[np.abs(result.errors) <= floor] = 0
        result.has_edge = bool(result.counts.any()) and self._jumps_in(
            np.argmax((latest.high - latest.low) * (result.counts > 0))
        )
        if members.any():  # The last rule errs by about a third of its distance from the one before.
            worst = int(np.argmax(changes * members))
            result.doubt, result.place = changes[worst] / 3, self._support.centre(worst)
        return result

    def unreached(self, features: Features, marks: Callable[[float, float], np.ndarray]) -> Features:
        """Add the doubt about what no rule reaches: at the members' rims, or at the function's `marks`."""
        missed, reached = (
            self._in_skins(features.counts),
            self.found.size.sum() + features.errors.clip(0).sum(),
        )
        if missed.sum() > features.doubt * (reached + missed.sum()):
            features.doubt = missed.sum() / (reached + missed.sum())
            features.place = self._support.centre(int(missed.argmax()))
        if features.doubt < 1 and (spike := self._spike(features.counts, marks)) is not None:
            features.doubt, features.place = 1.0, spike
        return features

    def _jumps_in(self, member: Any) -> bool:
        """Tell whether the function jumps on the way from its least value in a member to its greatest."""
        (patch,) = self._support.cover(dense(self._support.reference, self._count), [member])
        values = self._field(x := patch.x[:, :, 0])
        low, high = x[:, [values.argmin()]], x[:, [values.argmax()]]
        fit = fit_function(
            lambda s: self._field(low + s * (high - low)), np.array([0.0, 1.0]), 1e-2, checks=0, panels=1
        )
        return len(fit.jumps) > 0

    def _outliers(self, depth: float) -> np.ndarray:
        """Return by how much each member's values near its corners leave those inside, if that is far."""
        support, found = self._support, self.found
        rim = integrate(support, self._field, self._covers.corners(depth))
        excess = np.maximum(rim.high - found.high, found.low - rim.low)
        return excess * (excess > found.high - found.low + 1e-6 * np.abs(found.high))

    def _in_skins(self, counts: np.ndarray) -> np.ndarray:
        """Estimate the integral over the layers at each member's rim that its points do not reach."""
        support, suspects = self._support, self._outliers(_DEPTHS[-1]) > 0
        missed, depths = np.zeros(len(counts)), np.array(_DEPTHS)
        for patch in support.cover(near_corners(support.reference, _DEPTHS), suspects):
            members = np.searchsorted(support.indices, patch.indices)
            values = _on(patch, self._field).reshape(len(depths), -1, len(members))
            beyond = depths[:, None] < 3 / np.maximum(counts[members], self._count)
            at_reach = np.take_along_axis(
                values, np.maximum(beyond.argmax(axis=0) - 1, 0)[None, None], axis=0
            )
            # What shows at one corner is a spot, at two a line, and so on; at `dim` corners it is a skin.
            excess = -np.sort(-np.abs(values - at_reach), axis=1)[:, : support.dim]
            shares = depths[:, None] ** np.arange(support.dim, 0, -1)
            missed[members] = np.einsum("dkm,dk,dm->m", excess, shares, beyond) * self.found.volume[members]
        return missed

    def _spike(self, counts: np.ndarray, marks: Callable[[float, float], np.ndarray]) -> np.ndarray | None:
        """Look where the numbers that the function mentions meet, for a value far beyond those seen."""
        support = self._support
        bounds = self._covers.bounds
        if sum(high > low for low, high in bounds) > support.dim:
            return None  # No such point would lie on these facets.
        axes = [[low + (high - low) / np.e, *marks(low, high)[:24]] for low, high in bounds]
        points = np.array(list(product(*axes))).T
        low, high = self.found.low.min(), self.found.high.max()
        with suppress(ValueError, StepFailure):  # The function need not be defined outside the body.
            values = self._field(points)
            excess = np.maximum(values - high, low - values)
            if excess.max() > 3 * max(high - low, abs(high)):
                point = points[:, excess.argmax()]
                unknowns, _ = Locator(support.space).interpolation(point)
                cells = support.space.mesh.f2t[0, support.indices] if support.on_facets else support.indices
                holders = np.isin(support.space.cell_dofs[:, cells], unknowns).all(axis=0)
                near = beside(support, np.asarray(holders))
                return point if holders.any() and not counts[near].any() else None
        return None


def integrate(support: Support, field: Field, patches: Iterable[Patch]) -> Integrals:
    """Integrate over each member that the patches cover."""
    count = len(support.indices)
    moments, others = np.zeros((1, count)), np.zeros((4, count))
    for patch in patches:
        members, values = np.searchsorted(support.indices, patch.indices), _on(patch, field)
        if len(moments) != len(patch.dofs):
            moments = np.zeros((len(patch.dofs), count))
        weighted = values * patch.weights
        moments[:, members] = patch.values.T @ weighted
        others[:, members] = (
            np.abs(weighted).sum(axis=0),
            patch.weights.sum(axis=0),
            values.min(axis=0),
            values.max(axis=0),
        )
    return Integrals(moments, *others)


def beside(support: Support, members: np.ndarray, shared: int = 1) -> np.ndarray:
    """Mark the members that share so many vertices with the marked ones."""
    marked = np.zeros(support.vertices.max() + 1, dtype=bool)
    marked[support.vertices[:, members]] = True
    return marked[support.vertices].sum(axis=0) >= shared


def _on(patch: Patch, field: Field) -> np.ndarray:
    return field(patch.x.reshape(len(patch.x), -1)).reshape(patch.weights.shape)
