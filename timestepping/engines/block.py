"""Block methods with given steps: the overimplicit methods and Radau IIA."""

import math
from collections.abc import Iterator, Sequence
from functools import partial

import numpy as np

from timestepping import rules
from timestepping.door.door import Door
from timestepping.engines.collocation import Block
from timestepping.engines.fixed import FixedStepper, Stretch
from timestepping.engines.instability import InstabilityWatch
from timestepping.methods import BlockMethod, Radau
from timestepping.numerics.interpolation import Point, Step, interpolant


class RadauStepper(FixedStepper):
    """One block is one step, and its collocation polynomial is the dense output."""

    def __init__(self, door: Door, method: Radau) -> None:
        # With an even number of stages, stiff components change sign.
        super().__init__(door, method.k, past=1, damped_steps=0 if method.k % 2 else rules.DAMPED_STEPS)
        self._block = Block(door, method)

    def advance(self, stretch: Stretch, index: int) -> Iterator[Step]:
        t, u = self.trail[-1]
        for end in range(index + 1, stretch.last + 1):
            times, stages = self._block.solve([(t, u)], stretch.grid.size(end))
            dense = interpolant([t, *times], [u, *stages])
            t, u = stretch.grid[end], stages[-1]
            yield Step(t, u, dense)


class OverimplicitStepper(FixedStepper):
    """One block spans k steps, of which the first s are kept."""

    def __init__(self, door: Door, method: BlockMethod) -> None:
        damped = method.s * math.ceil(max(rules.DAMPED_STEPS, method.l) / method.s)
        damped *= not (method.k == 1 and method.adapts)
        super().__init__(door, max(method.order, 1), method.l, damped, memory=method.l + method.s)
        self._block = Block(door, method)

    def advance(self, stretch: Stretch, index: int) -> Iterator[Step]:
        method, grid = self._block.method, stretch.grid
        watch = InstabilityWatch(self.door, method, stretch.grid.is_even)
        # The rows to be discarded must not reach for data beyond the stretch, which may be anything.
        reach = method.k if self.door.structure.forced else method.s
        while index + reach <= stretch.last:
            before, h = self.latest(method.l), grid.size(index + 1)
            _, stages = self._block.solve(before, h)
            points = [(grid[i], stage) for i, stage in enumerate(stages[: method.s], index + 1)]
            index += method.s
            watch.observe(before, points[-1], partial(self._propagate, h), index + reach > stretch.last)
            yield from self.steps_to(points, h)
        for end in range(index + 1, stretch.last + 1):
            yield self.substitute(grid, end)

    def _propagate(self, h: float, points: Sequence[Point]) -> list[np.ndarray]:
        _, stages = self._block.solve(points, h)
        return [*(u for _, u in points), *stages[: self._block.method.s]][-len(points) :]
