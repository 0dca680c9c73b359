"""Single steps of a block method, and the Radau steps that start and finish other methods."""

from collections.abc import Sequence

import numpy as np

from timestepping.dynamics import Terms
from timestepping.engines.newton import Newton
from timestepping.engines.stages import StageEquations
from timestepping.engines.steps import Point, Step
from timestepping.equations import Equations
from timestepping.interpolation import Dense, interpolant
from timestepping.methods import BlockMethod, Radau


class Block:
    """Solves U + B y = h C F(U) + h D F(y) for the stages U, given the last l values y."""

    def __init__(self, equations: Equations, method: BlockMethod) -> None:
        self.equations, self.method = equations, method
        self.newton = Newton(equations, Terms.ALL)

    def stage_equations(self, past: Sequence[Point], h: float) -> StageEquations:
        """Set up the equations of the block that follows these points."""
        method, equations = self.method, self.equations
        equations.anchor(past[-1][1], h)
        known = -method.B @ np.array([equations.mass(t, u) for t, u in past])
        if method.D.any():
            known = known + h * method.D @ np.array([equations.rhs(t, u) for t, u in past])
        return StageEquations(equations, method.C, past[-1][0] + h * method.nodes, h, known)

    def guess(self, system: StageEquations, predict: Dense) -> np.ndarray:
        """Stack predicted stages, with the fixed values of their times."""
        return np.array([self.equations.impose(t, predict(t)) for t in system.times.tolist()])

    def solve(self, past: Sequence[Point], h: float) -> tuple[np.ndarray, np.ndarray]:
        """Return the times and values of the stages, to full accuracy."""
        system = self.stage_equations(past, h)
        guess = self.guess(system, lambda t: past[-1][1])
        return system.times, self.newton.insist(system, guess, lambda: guess)


class Starter:
    """Radau IIA steps whose stage order matches a method's order, so that they cost it none.

    The number of stages is odd, for which the stability function is positive on the negative axis:
    a shock then decays without changing sign.
    """

    def __init__(self, equations: Equations, order: int) -> None:
        self._block = Block(equations, Radau(min(max(order | 1, 3), 9)))

    def step(self, start: Point, t: float, h: float | None = None) -> Step:
        """Step to time t. Passing the grid's `h` keeps round-off from asking for new factors."""
        times, stages = self._block.solve([start], h or t - start[0])
        return Step(t, stages[-1], interpolant([start[0], *times], [start[1], *stages]))
