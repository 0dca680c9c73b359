"""From the difference of two solutions to each cell's part in the error of the finer one.

If each halving leaves the share q of an error, what is left at the nodes is q / (1 - q) times the difference.
"""

from dataclasses import replace

import numpy as np

from fempar.adapting.difference import Difference
from fempar.adapting.grain import edge_lengths
from fempar.adapting.indicators import BESIDE, Indicators, near, orders
from fempar.adapting.influence import influences
from fempar.adapting.misfits import Misfits
from fempar.equation.pieces import Kind, PointPiece

_LOOKS_AT_FIXED_VALUES = np.array([0.37, 0.71, 1.0])  # shares of a run
_NEARLY = 1.3  # √(8/5) for linear elements on a parabola, and √2 at a jump
_LOOKS_AT_A_PATH = 1000


def estimated(difference: Difference, rtol: float, atol: float) -> Indicators:
    """Return the indicators, in units of each field's tolerance."""
    job, space, equations = difference.job, difference.space, difference.fine.system.equations
    looks = job.start + np.unique((difference.times[-1] - job.start) * _LOOKS_AT_FIXED_VALUES)
    fixed = [Misfits(space, one, Kind.FIXED, looks.tolist()) for one in equations]
    initial = [Misfits(space, one, Kind.INITIAL, [job.start] if job.options else []) for one in equations]
    for field, both in enumerate(zip(fixed, initial, strict=True)):
        difference.ranges.widen(field, np.array(both[0].extremes + both[1].extremes))
    spans = difference.ranges.spans()
    units = rtol * spans + atol
    local, spread = _unseen(difference, units, initial, fixed)
    local = np.maximum(local, difference.slender.squares(units))
    misplaced = difference.rims.errors(spans) + difference.fronts.worst.parts()
    spread += np.bincount(difference.parent, (misplaced / units[:, None]).max(axis=0))
    seen = _seen(difference, units, initial)
    # A jump or a rim is misplaced by a part of a cell, which is of the first order.
    seen.orders[1] = np.where(spread > seen.spread, seen.orders[1].clip(max=1), seen.orders[1])
    seen = replace(seen, spread=np.maximum(seen.spread, spread))
    # The start and the worst output are different times, so their errors do not add up.
    both_times = replace(seen, local=np.maximum(seen.local, local))
    return both_times.scaled(max(seen.error(), np.sqrt(local.sum())) / (both_times.error() or 1.0))


def _seen(difference: Difference, units: np.ndarray, initial: list[Misfits]) -> Indicators:
    """Share the worst difference among the cells, and sum the series of all further halvings for each."""
    whole, between, at_nodes = (difference.worst / units).max(axis=1)
    overlap = whole / (between + at_nodes or 1.0)
    exponents, rates, sources = _rates(difference, units, initial)
    local = difference.by_cell(difference.weights * ((difference.surplus / units[:, None]) ** 2).sum(axis=0))
    # The surpluses of successive halvings are nearly orthogonal, so their squares add.
    tails = _NEARLY / np.sqrt(np.exp2(2 * rates[0] * _halvings(difference)) - 1)
    local *= (tails * overlap * between) ** 2 / (local.sum() or 1.0)

    causes, tails = _causes(difference, units, initial), 1 / (np.exp2(rates[1]) - 1)
    shared = causes * (overlap * at_nodes / (causes.sum() or 1.0))
    # Causes of either sign cancel in the difference, but not in the sum if they fall at different rates.
    # Only in a steady state is their own size known.
    alone = shared / (overlap or 1.0) if difference.job.options else causes / (at_nodes or 1.0)
    spread = tails.min() * shared + (tails - tails.min()) * np.maximum(shared, alone)
    return Indicators(difference.coarse.problem._space, local, spread, rates, exponents, sources)


def _halvings(difference: Difference) -> np.ndarray:
    """Return how often each cell's size was halved: under once, where a cut is longer than half an edge."""
    coarse, fine = (
        (edge_lengths(one.problem) ** 2).sum(axis=0) for one in (difference.coarse, difference.fine)
    )
    mean = np.bincount(difference.parent, fine) / np.bincount(difference.parent)
    return (np.log2(coarse / mean) / 2).clip(max=1)


def _rates(
    difference: Difference, units: np.ndarray, initial: list[Misfits]
) -> tuple[np.ndarray, np.ndarray, list[np.ndarray]]:
    """Return the exponents at the vertices, the orders of the cells, and where point sources are."""
    space, equations = difference.coarse.problem._space, difference.fine.system.equations
    exponents, dim = difference.smoothness.exponents(units)[difference.own], space.mesh.dim()
    places = [piece.at for one in equations for piece in one.pieces if isinstance(piece, PointPiece)]
    times = np.unique(np.linspace(difference.job.start, difference.times[-1], _LOOKS_AT_A_PATH)).tolist()
    sources = [at({"t": t}, 1).ravel() for at in places for t in times[: None if at.names else 1]]
    # The vertices around a source only seem singular.
    exponents[space.cell_dofs[:, near(space, sources, 1)]] = space.degree
    rates = orders(exponents[difference.corners].min(axis=0), space.degree)
    rates[:, near(space, sources, BESIDE)] = 2 - dim / 2
    # No scheme that rules out overshoots is of a higher order, nor is the heat that nodes give to a jump.
    is_first_order = np.full(rates.shape[1], any(one.upwind and one.lumped for one in equations))
    for misfits in initial:
        is_first_order[difference.parent[misfits.jumps]] = True
    rates[1, is_first_order] = rates[1, is_first_order].clip(max=1)
    return exponents, rates, sources


def _causes(difference: Difference, units: np.ndarray, initial: list[Misfits]) -> np.ndarray:
    """Return what each cell adds to the square of the difference at the nodes."""
    load = difference.weights * difference.nodal.conj() / units[:, None] ** 2
    solves = difference.coarse, difference.fine
    of_surplus, of_start = influences(*solves, difference.prolongation, load, difference.times[-1])
    causes = difference.by_cell((of_surplus * difference.made).sum(axis=0))
    for misfits, effects in zip(initial, of_start, strict=True):
        if misfits.extremes:
            causes += np.bincount(difference.parent, difference.by_fine_cell(effects) * misfits.mean)
    # Without a surplus, it is only the quadrature that differs.
    return causes if causes.any() else difference.by_cell(np.abs(load * difference.nodal).sum(axis=0))


def _unseen(
    difference: Difference, units: np.ndarray, initial: list[Misfits], fixed: list[Misfits]
) -> np.ndarray:
    """Return both indicators for the data that the difference does not show, and for an output at the start.

    No mesh holds a jump, so of that only the heat counts.
    """
    found, parent = np.zeros((2, difference.corners.shape[1])), difference.parent
    coarse, fine = (
        one.system.initial.reshape(len(units), -1) for one in (difference.coarse, difference.fine)
    )
    for data, surplus, is_shown in (
        (initial, np.abs(fine - difference.prolonged(coarse)), difference.job.is_start(difference.times[0])),
        (fixed, difference.made, False),
    ):
        for misfits, seen, unit in zip(data, surplus, units, strict=True):
            if misfits.extremes:
                largest = np.zeros(found.shape[1])
                np.maximum.at(largest, parent, seen[difference.space.cell_dofs].max(axis=0))
                is_missed = misfits.square > largest[parent] ** 2
                squares = misfits.square / unit**2 * (~misfits.jumps & (is_missed | is_shown))
                heat = misfits.mean / unit * (misfits.jumps & is_missed)
                found += [np.bincount(parent, difference.volumes * part) for part in (squares, heat)]
    return found
