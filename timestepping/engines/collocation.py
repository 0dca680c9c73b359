"""Single steps of a block method, and the Radau steps that start and finish other methods."""

from collections.abc import Sequence

import numpy as np

from timestepping.door.door import Door
from timestepping.engines.newton import Newton
from timestepping.engines.stages import StageEquations, real_shift
from timestepping.methods import BlockMethod, Radau
from timestepping.numerics.interpolation import Point, Step, Substitute, interpolant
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


class Starter:
    """Radau IIA steps whose stage order matches a method's order, so that they cost it none.

    The number of stages is odd, for which the stability function is positive on the negative axis:
    a shock then decays without changing sign.
    """

    def __init__(self, door: Door, order: int) -> None:
        self._block = Block(door, Radau(min(max(order | 1, 3), 9)))

    @property
    def real_shift(self) -> float:
        """The real eigenvalue of its matrix."""
        return real_shift(self._block.method.C)

    def step(self, start: Point, t: float, h: float) -> Step:
        """Step to time t. The grid's own `h` keeps round-off from asking for new factors."""
        times, stages = self._block.solve([start], h)
        return Substitute(t, stages[-1], interpolant([start[0], *times], [start[1], *stages]))
