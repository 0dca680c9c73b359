"""Block methods with equal steps: the overimplicit methods and Radau IIA."""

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
        super().__init__(door, method.k, memory=1)
        self._block = Block(door, method)

    def starting_steps(self, stretch: Stretch) -> int:
        # With an even number of stages, stiff components change sign.
        return rules.DAMPED_STEPS if stretch.rough and self._block.method.k % 2 == 0 else 0

    def advance(self, stretch: Stretch, index: int) -> Iterator[Step]:
        t, u = self.trail[-1]
        for end in range(index + 1, stretch.last + 1):
            times, stages = self._block.solve([(t, u)], stretch.grid.h)
            dense = interpolant([t, *times], [u, *stages])
            t, u = stretch.grid[end], stages[-1]
            yield Step(t, u, dense)


class OverimplicitStepper(FixedStepper):
    """One block spans k steps, of which the first s are kept."""

    def __init__(self, door: Door, method: BlockMethod) -> None:
        super().__init__(door, max(method.order, 1), memory=method.l + method.s)
        self._block = Block(door, method)

    def starting_steps(self, stretch: Stretch) -> int:
        method = self._block.method
        if stretch.rough and not (method.k == 1 and method.adapts):
            return method.s * math.ceil(max(rules.DAMPED_STEPS, method.l) / method.s)
        return max(method.l - len(stretch.known), 0)

    def advance(self, stretch: Stretch, index: int) -> Iterator[Step]:
        method = self._block.method
        watch = InstabilityWatch(self.door, method, partial(self._propagate, stretch.grid.h))
        while index < stretch.last:
            before = self.latest(method.l)
            steps = self._next_block(stretch, index)
            if len(steps) == method.s:
                final = index + 2 * method.s > stretch.last
                watch.observe(before, (steps[-1].t, steps[-1].u), final)
            if not steps:
                steps = [self.starter.step(self.trail[-1], stretch.grid[index + 1], stretch.grid.h)]
                self.trail.append((steps[0].t, steps[0].u))
            yield from steps
            index += len(steps)

    def _propagate(self, h: float, points: Sequence[Point]) -> list[np.ndarray]:
        _, stages = self._block.solve(points, h)
        return [*(u for _, u in points), *stages[: self._block.method.s]][-len(points) :]

    def _next_block(self, stretch: Stretch, index: int) -> list[Step]:
        """Take a block, or return nothing where none fits."""
        method, grid = self._block.method, stretch.grid
        # A last block that would overshoot starts earlier instead, which needs no new factors.
        overlap = max(index + method.s - stretch.last, 0)
        # The rows to be discarded must not reach for data beyond the stretch, which may be anything.
        overreaches = self.door.structure.forced and index - overlap + method.k > stretch.last
        if len(self.trail) < method.l + overlap or overreaches:
            return []
        _, stages = self._block.solve(self.latest(method.l + overlap)[: method.l], grid.h)
        kept = enumerate(stages[overlap : method.s], start=index + 1)
        return self.steps_to([(grid[i], stage) for i, stage in kept], grid.h)
