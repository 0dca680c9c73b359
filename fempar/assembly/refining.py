"""Gives dense quadrature to terms with small features, and warns of features that are too thin."""

import statistics
from collections.abc import Container, Iterator, Sequence
from contextlib import suppress
from functools import cached_property, partial

import numpy as np

from fempar.assembly.coarseness import doubt_cells
from fempar.assembly.features import Check, Covers, Effort, Features, Field, beside, integrate
from fempar.assembly.state import State
from fempar.assembly.terms import Term
from fempar.equation.coefficients import Coefficient
from fempar.messages import written
from fempar.spaces.patches import Patch
from fempar.spaces.quadrature import dense
from timestepping.systems import StepFailure

_ONCE = Effort(4e-3, 2e5, 2e7)  # for terms that are assembled once
_REPEATED = Effort(8e-3, 2e4, 4e6)  # for those that are evaluated at every step
_MOVING = Effort(2e-2, 0, 1e6)  # for features that move, whose errors average out
_DOUBTFUL = 0.015
_SHIFTS_OF_A_MOVING_FEATURE = 3
_POINTS_TO_COVER_ALL = 100_000
_FAINT = 1e-7  # of the largest integral over a member: a rule that changes there does so smoothly


class Refiner:
    """Looks after the rule of one support. Its terms share it, so that h and h · ambient stay in balance."""

    def __init__(self, terms: Sequence[Term], repeatable: Container[Coefficient], state: State) -> None:
        self._support, self._state = terms[0].support, state
        self._leaves = {
            leaf: term
            for term in terms
            for leaf in term.coefficient.leaves()
            if "x" in leaf.names and leaf in repeatable
        }
        self._effort = _ONCE if all(term.is_assembled_once for term in terms) else _REPEATED
        self._doubted: set[Coefficient] = set()
        self._steady = np.zeros(len(self._support.indices), dtype=int)
        for leaf in (leaf for leaf in self._leaves if "t" not in leaf.names):
            for features in self._findings(leaf, [state.t], self._effort):
                self._steady = np.maximum(self._steady, features.counts)
        self._support.refine(self._steady)

    def prepare(self, times: Sequence[float]) -> str:
        """Add the rules that functions of x and t need at these times. Name any whose sharp edge moves."""
        counts, moving, noisy = self._steady, {}, ""
        for leaf in (leaf for leaf in self._leaves if "t" in leaf.names):
            own, shifts = np.zeros_like(counts), 0
            for features in self._findings(leaf, times, self._effort):
                errors = np.abs(features.errors)
                shifts += bool(own.any() and errors[own == 0].sum() > 0.1 * errors.sum())
                own = np.maximum(own, features.counts)
                if shifts >= _SHIFTS_OF_A_MOVING_FEATURE:
                    found = list(self._findings(leaf, times, _MOVING))
                    needs = [int(one.counts.max()) for one in found if one.counts.any()]
                    moving[leaf] = statistics.median_high(needs or [0])
                    noisy = leaf.label if any(one.has_edge for one in found) else noisy
                    break
            else:
                counts = np.maximum(counts, own)
        if (most := max(moving.values(), default=0)) * len(counts) <= _POINTS_TO_COVER_ALL:
            self._support.refine(np.maximum(counts, most))
        else:
            self._support.refine(counts, partial(self._following, counts, moving))
        return noisy

    def _following(self, counts: np.ndarray, moving: dict[Coefficient, int], t: float) -> np.ndarray:
        """Return the rules for time t: the same dense one wherever a moving feature shows at all."""
        support = self._support
        for leaf, count in moving.items():
            for field in self._fields(leaf, t):
                checked, usual = (
                    integrate(support, field, patches) for patches in (self._checks, support.usual)
                )
                rough = np.abs(checked.total - usual.total) > _FAINT * checked.size.max()
                counts = np.maximum(counts, count * beside(support, rough))
        return counts

    @cached_property
    def _checks(self) -> list[Patch]:
        return list(self._support.cover(dense(self._support.reference, self._support.check_points)))

    def _findings(self, leaf: Coefficient, times: Sequence[float], effort: Effort) -> Iterator[Features]:
        """Yield the features at each time, unless the function is only a multiple of what it was before."""
        shapes: list[np.ndarray] = []
        covers = Covers(self._support)
        for t, field in [(time, one) for time in times for one in self._fields(leaf, time)]:
            with suppress(StepFailure):  # The run itself will come upon the bad value.
                check = Check(covers, field)
                total = check.found.total
                shape = total / (total[np.abs(total).argmax()] or 1.0)
                if any(np.abs(shape - other).max() < 1e-9 for other in shapes):
                    continue
                shapes.append(shape)
                features = check.unreached(check.features(effort), leaf.landmarks)
                if features.doubt > _DOUBTFUL and leaf not in self._doubted:
                    self._doubted.add(leaf)
                    self._warn(leaf, features, t)
                yield features

    def _fields(self, leaf: Coefficient, t: float) -> Iterator[Field]:
        """Yield it as a function of x, for a few values of the solution if it depends on that."""
        for share in (0.07, 0.53, 0.97) if leaf.fields else (0.0,):
            yield self._leaves[leaf].over_x(leaf, self._state, t, share)

    def _warn(self, leaf: Coefficient, features: Features, t: float) -> None:
        when = f" at t = {t:.6g}" if "t" in leaf.names else ""
        skin = "" if self._support.on_facets else ", or give a skin at a boundary as a Flux"
        doubt_cells(
            f"{leaf.label} has a feature near x = {written(features.place)}{when} that is too thin for the "
            f"cells, so about {features.doubt:.0%} of it may be lost or gained. Refine the mesh there, as "
            f"fempar.adapt does{skin}.",
            features.place,
        )
