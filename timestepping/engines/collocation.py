"""Single steps of a block method, and the Radau steps that start and finish other methods."""

from collections.abc import Sequence

import numpy as np

from timestepping import rules
from timestepping.door.door import Door
from timestepping.engines.newton import Newton
from timestepping.engines.stages import StageEquations
from timestepping.methods import BlockMethod, Radau
from timestepping.numerics.interpolation import Point, Step, interpolant
from timestepping.results import StepFailure
from timestepping.systems.base import Terms


class Block:
    """Solves U + B y = h C F(U) + h D F(y) for the stages U, given the last l values y."""

    def __init__(self, door: Door, method: BlockMethod) -> None:
        self.door, self.method = door, method
        self.newton, self._uses_slopes = Newton(door, Terms.ALL), method.D.any()

    def stage_equations(self, past: Sequence[Point], h: float) -> StageEquations:
        """Set up the equations of the block that follows these points."""
        method, door = self.method, self.door
        door.anchor(past[-1][1], h)
        known = -method.B.dot(np.array([door.mass(t, u) for t, u in past]))
        if self._uses_slopes:
            known = known + h * method.D @ np.array([door.rhs(t, u) for t, u in past])
        return StageEquations(door, method.C, (past[-1][0] + h * method.nodes).tolist(), h, known)

    def solve(self, past: Sequence[Point], h: float) -> tuple[list[float], np.ndarray]:
        """Return the times and values of the stages, to full accuracy."""
        implicit = self.stage_equations(past, h)
        guess = self.door.impose_each(implicit.times, np.array([past[-1][1]] * self.method.k))
        return implicit.times, self.newton.insist(implicit, guess, lambda: guess)

    def step(self, start: Point, t: float, h: float) -> Step:
        """Take a block that is one step, whose collocation polynomial is the dense output."""
        times, stages = self.solve([start], h)
        return Step(t, stages[-1], interpolant([start[0], *times], [start[1], *stages]))


class Starter:
    """Radau IIA steps whose stage order matches a method's order, so that they cost it none.

    The number of stages is odd, for which the stability function is positive on the negative axis:
    a shock then decays without changing sign.
    """

    def __init__(self, door: Door, order: int) -> None:
        self._block = Block(door, Radau(min(max(order | 1, 3), 9)))

    def step(self, start: Point, t: float, h: float | None = None, splits: int = 0) -> Step:
        """Step to time t, in halves if need be. With the grid's `h`, round-off asks for no new factors."""
        h = h or t - start[0]
        try:
            return self._block.step(start, t, h)
        except StepFailure as failure:
            if failure.remedy or splits >= rules.MOST_SPLITS or self._block.door.structure.is_linear():
                raise
        first = self.step(start, t - h / 2, h / 2, splits + 1)
        second = self.step((first.t, first.u), t, h / 2, splits + 1)
        return Step(t, second.u, lambda time: (first if time < first.t else second).dense(time))
