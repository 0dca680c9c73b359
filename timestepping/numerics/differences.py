"""Sparse Jacobians by finite differences, for operators that come without one."""

import zlib
from collections.abc import Callable, Iterator
from contextlib import suppress
from functools import cached_property, partial

import numpy as np
from scipy import sparse

from timestepping.results import StepFailure

Function = Callable[[np.ndarray], np.ndarray]

LARGEST_BY_COLUMNS = 2500
_EPSILON = float(np.finfo(float).eps)
_COMMON_STEP, _OWN_STEP = 1e-7, 1e-5  # as shares of the largest unknown, and of each one
_NOTABLE = 1e-4  # of a row's entries: curvature mispredicts a step by less
_MOST_SUSPECTS = 16


class MissingEntry(Exception):
    """A function has a derivative in a row and column that its pattern lacks."""

    def __init__(self, row: int, column: int) -> None:
        self.row, self.column = row, column


class Differences:
    """Differentiates functions whose Jacobian probably has a given pattern.

    Columns that share no row are found together (Curtis, Powell and Reid). A wrong guess at the
    pattern is noticed, and where the system is small enough each column is then found alone.
    That is always done if `every_row_counts`, however small it is beside the others.

    Attributes
    ----------
    has_missed
        Whether a Jacobian has been returned that is known to lack entries.
    """

    def __init__(self, pattern: sparse.csr_array, every_row_counts: bool = False) -> None:
        self._every_row_counts, self.has_missed = every_row_counts, False
        self._pattern, self._entries = sparse.csr_array(pattern != 0, dtype=float), pattern.tocoo()
        self._colours = _colour(self._pattern.T @ self._pattern)

    def jacobian(
        self, function: Function, u: np.ndarray, floors: np.ndarray | None = None
    ) -> sparse.csr_array:
        """Return the matrix of derivatives at u. Given `floors`, each unknown matters down to its own."""
        base, sizes = function(u), np.abs(u)
        common = np.full(len(u), _COMMON_STEP * (sizes.max() or 1.0))
        if floors is not None:
            return self._by_component(function, u, base, _ladder(common, sizes, floors))
        jacobian, colours = self._checked(function, u, base, common, self._every_row_counts)
        own = np.minimum(common, _OWN_STEP * np.where(sizes > 1e-200, sizes, common))
        if not np.any(own < common):
            return jacobian
        # The common step may dwarf a small unknown. Its own is better, unless lost in round-off.
        change = self._with_steps(function, u, base, own, colours) - jacobian
        return jacobian + _telling(change, own, np.abs(base) + abs(jacobian) @ sizes)

    def diagonal(self, function: Function, u: np.ndarray, floors: np.ndarray | None = None) -> np.ndarray:
        """Return the Jacobian's diagonal, from as few calls as will do for a suspicion."""
        if floors is None:  # A guessed pattern needs its check.
            return self.jacobian(function, u).diagonal()
        is_small = len(u) <= LARGEST_BY_COLUMNS
        return _diagonal(function, u, floors, np.arange(len(u)) if is_small else self._colours)

    def _by_component(
        self, function: Function, u: np.ndarray, base: np.ndarray, ladder: Iterator[np.ndarray]
    ) -> sparse.csr_array:
        """Go from long steps to short ones. The longest may leave the function's domain, or give nonsense."""
        for steps in ladder:
            try:
                jacobian, colours = self._checked(function, u, base, steps, every_row_counts=True)
                break
            except StepFailure as cause:
                failure = cause
        else:
            raise failure
        for shorter in ladder:
            finer = self._with_steps(function, u, base, shorter, colours)
            better = _telling(finer - jacobian, shorter, np.abs(base) + abs(finer) @ np.abs(u)) != 0
            if not better.nnz:
                continue
            worse, finer = jacobian.multiply(better), finer.multiply(better)
            jacobian = jacobian - worse + finer
            # An entry vanishes if the step is lost beside a constant, as in exp(u) - 1. Or the long step has
            # crossed a threshold, but then a step back shows none.
            if (gone := worse - worse.multiply(finer != 0)).count_nonzero():
                with suppress(StepFailure):
                    jacobian += gone.multiply(self._with_steps(function, u, base, -steps, colours) != 0)
        return jacobian

    def _checked(
        self, function: Function, u: np.ndarray, base: np.ndarray, steps: np.ndarray, every_row_counts: bool
    ) -> tuple[sparse.csr_array, np.ndarray | None]:
        """Return a Jacobian, and the colours that it could be found with."""
        is_small = len(u) <= LARGEST_BY_COLUMNS
        if not (every_row_counts and is_small):
            jacobian = self._with_steps(function, u, base, steps, self._colours)
            probe = steps * np.sin(1 + np.arange(len(u)) ** 1.5)
            expected = function(u + probe) - base
            wrong = np.linalg.norm(jacobian @ probe - expected) > 1e-3 * np.linalg.norm(expected)
            if not (wrong and is_small):
                self.has_missed |= bool(wrong)
                return jacobian, self._colours
        return self._with_steps(function, u, base, steps, None), None

    def _with_steps(
        self,
        function: Function,
        u: np.ndarray,
        base: np.ndarray,
        steps: np.ndarray,
        colours: np.ndarray | None,
    ) -> sparse.csr_array:
        """Find the columns of one colour together, or each alone."""
        if colours is None:
            return sparse.csr_array(_changes(function, u, base, steps, np.arange(len(u))).T / steps)
        return self._slopes(_changes(function, u, base, steps, colours), steps, colours)

    def _slopes(self, changes: np.ndarray, steps: np.ndarray, colours: np.ndarray) -> sparse.csr_array:
        entries = self._entries
        slopes = changes[colours[entries.col], entries.row] / steps[entries.col]
        return sparse.csr_array((slopes, entries.coords), entries.shape)


class GivenPattern(Differences):
    """Does likewise for a pattern that is said to hold all entries, and raises `MissingEntry` if it does not.

    Each colour is cut in two at random. A row has a column in at most one half, and must not feel the other.
    No kink can mislead that test, and each Jacobian finds each missing entry with a chance of a half or more.
    One that it overlooks has gone into another entry, so its row mispredicts a further step. The rows that do
    so worst are tried alone, by moving all unknowns that they should not feel.
    """

    def diagonal(self, function: Function, u: np.ndarray, floors: np.ndarray | None = None) -> np.ndarray:
        return _diagonal(function, u, 0.0 if floors is None else floors, self._apart)

    @cached_property
    def _apart(self) -> np.ndarray:
        """Colours that only keep an unknown apart from those in its own row, and so are fewer."""
        return _colour(self._pattern + self._pattern.T)

    def _checked(
        self, function: Function, u: np.ndarray, base: np.ndarray, steps: np.ndarray, every_row_counts: bool
    ) -> tuple[sparse.csr_array, np.ndarray | None]:
        random = np.random.default_rng(zlib.crc32(u.tobytes()))
        groups = np.unique(2 * self._colours + random.integers(2, size=len(u)), return_inverse=True)[1]
        changes = _changes(function, u, base, steps, groups)
        jacobian = self._slopes(changes, steps, groups)
        changes[groups[self._entries.col], self._entries.row] = 0
        noise = 100 * _EPSILON * (np.abs(base) + abs(jacobian) @ (np.abs(u) + steps))
        probe = steps * random.uniform(0, 1, len(u))
        misses = np.abs(function(u + probe) - base - jacobian @ probe) / (
            _NOTABLE * (abs(jacobian) @ steps) + noise + 1e-300
        )
        misses[np.any(np.abs(changes) > noise, axis=0)] = np.inf
        suspects = np.flatnonzero(misses > 1)
        for row in suspects[np.argsort(-misses[suspects], kind="stable")[:_MOST_SUSPECTS]].tolist():
            # Uneven steps, or two missing entries might cancel.
            change = partial(_change_in_row, function, u, base, probe, row)
            others = np.delete(np.arange(len(u)), self._pattern[[row]].indices)
            if change(others) > noise[row]:
                raise MissingEntry(row, _culprit(change, others))
        return jacobian, self._colours


def _changes(
    function: Function, u: np.ndarray, base: np.ndarray, steps: np.ndarray, groups: np.ndarray
) -> np.ndarray:
    return np.array([function(u + steps * (groups == i)) - base for i in range(groups.max() + 1)])


def _diagonal(
    function: Function, u: np.ndarray, floors: np.ndarray | float, groups: np.ndarray
) -> np.ndarray:
    sizes = np.maximum(np.abs(u), floors)
    steps = np.where(sizes > 1e-200, _OWN_STEP * sizes, _COMMON_STEP * (sizes.max() or 1.0))
    return _changes(function, u, function(u), steps, groups)[groups, np.arange(len(u))] / steps


def _change_in_row(
    function: Function, u: np.ndarray, base: np.ndarray, steps: np.ndarray, row: int, columns: np.ndarray
) -> float:
    moved = u.copy()
    moved[columns] += steps[columns]
    return abs(function(moved)[row] - base[row])


def _culprit(change: Callable[[np.ndarray], float], columns: np.ndarray) -> int:
    """Find a column that makes a change, by halving."""
    while len(columns) > 1:
        columns = max(np.array_split(columns, 2), key=change)
    return columns.item()


def _ladder(common: np.ndarray, sizes: np.ndarray, floors: np.ndarray) -> Iterator[np.ndarray]:
    """Yield ever shorter steps: one for all, then for what matters of each unknown, then for what it is.

    The first is long, since what is linear in each unknown, as kinetics are, then keeps its invariants best.
    """
    yield common * (_OWN_STEP / _COMMON_STEP)
    matters = np.maximum(sizes, floors)
    yield (steps := np.where(matters > 1e-200, np.minimum(common, _OWN_STEP * matters), common))
    if np.any(shorter := (sizes > 1e-200) & (_OWN_STEP * sizes < steps)):
        yield np.where(shorter, _OWN_STEP * sizes, steps)


def _telling(change: sparse.csr_array, steps: np.ndarray, terms: np.ndarray) -> sparse.csr_array:
    """Keep what shorter steps change in a Jacobian, unless it is only the round-off of each row's `terms`."""
    rows = np.arange(len(terms)).repeat(np.diff(change.indptr))
    change.data *= np.abs(change.data) * steps[change.indices] > 4 * _EPSILON * terms[rows]
    return change


def _colour(conflicts: sparse.csr_array) -> np.ndarray:
    """Colour the unknowns so that a symmetric matrix has no entry between two of one colour."""
    from pyamg.graph import vertex_coloring

    conflicts = sparse.csr_array(conflicts)
    conflicts.indices, conflicts.indptr = (
        conflicts.indices.astype(np.int32),
        conflicts.indptr.astype(np.int32),
    )
    return vertex_coloring(conflicts, method="MIS")
