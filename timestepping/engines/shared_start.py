"""First steps for a second-order multistep scheme, which need no matrix but its own, M + ratio · h J."""

import math
from collections.abc import Iterator

import numpy as np

from timestepping.door.door import Door
from timestepping.engines.fixed import Stretch
from timestepping.engines.implicit import ImplicitStep
from timestepping.engines.newton import Newton
from timestepping.engines.runge_kutta import RungeKuttaStages
from timestepping.methods.runge_kutta import sdirk_with_diagonal
from timestepping.numerics.interpolation import Step, Substitute, combine, interpolant
from timestepping.systems.base import Terms


def diagonal_steps(door: Door, stretch: Stretch, count: int, ratio: float) -> Iterator[Step]:
    """Start on smooth data by steps of order 3, whose error does not show beside the scheme's."""
    stages, grid = RungeKuttaStages(door, sdirk_with_diagonal(ratio)), stretch.grid
    t, u = stretch.known[-1]
    for end in range(stretch.first + 1, stretch.first + count + 1):
        before, u = u, stages.step((t, u), grid[end], grid.size(end))
        yield Substitute(grid[end], u, interpolant([t, grid[end]], [before, u]))
        t = grid[end]


def euler_steps(door: Door, stretch: Stretch, count: int, ratio: float) -> Iterator[Step]:
    """Damp a shock by implicit Euler steps of ratio · h. Straight lines between them cannot overshoot."""
    (start, u), grid, newton = stretch.known[-1], stretch.grid, Newton(door, Terms.ALL)
    shift, states = ratio * grid.size(1), [u]
    for j in range(1, math.ceil(count / ratio - 1e-9) + 1):
        implicit = ImplicitStep(door, Terms.ALL, start + j * shift, shift, door.mass(start, states[-1]))
        guess = door.impose(implicit.t, states[-1])
        states.append(newton.insist(implicit, guess, guess.copy))

    def dense(t: float) -> np.ndarray:
        return combine(np.maximum(1 - np.abs((t - start) / shift - np.arange(len(states))), 0), states)

    for end in range(stretch.first + 1, stretch.first + count + 1):
        yield Substitute(grid[end], door.impose(grid[end], dense(grid[end])), dense)
