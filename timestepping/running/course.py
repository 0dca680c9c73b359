"""The part of a run that is still to do, cut into pieces on which the data are smooth."""

from collections.abc import Sequence

import numpy as np

from timestepping.dynamics import Terms
from timestepping.engines.newton import ImplicitStep, Newton
from timestepping.engines.steps import Point
from timestepping.equations import Equations, time_margin
from timestepping.methods import Method
from timestepping.running.options import Options


class Course:
    """The way from the last of the `known` states to the end of the schedule.

    Attributes
    ----------
    method
        The user's method, and then the one in use.
    """

    def __init__(self, equations: Equations, options: Options, known: Sequence[Point]) -> None:
        self.equations, self.options, self.known = equations, options, known
        self.schedule = options.schedule
        self.start, self.end = known[-1][0], options.schedule.end
        self.method: Method | None = options.method

    def use(self, method: Method) -> Method:
        """Note the method that runs."""
        self.method = method
        self.equations.stats.method = method.name
        return method

    def stops(self, *groups: Sequence[float]) -> list[float]:
        """Merge times into the ends of the pieces, dropping those that only round-off tells apart."""
        stops = [self.start]
        for t in sorted(float(t) for group in groups for t in group):
            gap = max(16 * time_margin(t), 1e-17 * (self.end - self.start))
            if stops[-1] + gap < t < self.end - gap:
                stops.append(t)
        return [*stops, self.end]

    def enter(self, start: float, end: float, u: np.ndarray) -> tuple[np.ndarray, bool]:
        """Begin a piece. Return its first state, and whether the fixed values jumped."""
        equations = self.equations
        equations.window = (start, end)
        after = equations.impose(start, u)
        jumped = equations.differ(u, after)
        if not jumped or start == self.schedule.start:
            return after, jumped
        # A jump is the limit of a steep ramp, across which the free rows of the mass term are continuous.
        system = ImplicitStep(equations, Terms.ALL, start, 0.0, equations.mass(start, u))
        return Newton(equations, Terms.ALL).insist(system, after, lambda: after), True
