"""Stops a multistep run that has become unstable, before it can return noise."""

from collections import deque
from collections.abc import Callable, Sequence

import numpy as np

from timestepping.engines.collocation import Point
from timestepping.equations import Equations
from timestepping.methods import BDF, Multistep, OneLeg
from timestepping.results import StepFailure

EXPLICIT_REMEDY = (
    'The explicit part of the method may have made the run unstable: use an implicit method such as "radau" '
    'or "bdf2", or leave method out.'
)
_WINDOW = 8
_PERTURBATION = 1e-6


class InstabilityWatch:
    """Cheap signs raise a suspicion, and an experiment settles it.

    Rough data and true growth show the same signs as instability does. The experiment tells them apart:
    it compares how a perturbation grows under the scheme with how it grows under the equation.
    """

    def __init__(self, equations: Equations, method: Multistep | OneLeg, h: float) -> None:
        self._equations, self._method, self._h = equations, method, h
        self._active = not (isinstance(method, BDF) and method.q <= 2)
        self._changes: deque[tuple[float, float]] = deque(maxlen=_WINDOW)
        self._quietest = np.inf
        self._steps = self._next_test = 0
        self._unit: np.ndarray | None = None

    def is_suspicious(self, latest: Sequence[Point], final: bool) -> bool:
        """Look at the last three states, and tell whether the run should be tested."""
        if not self._active or len(latest) < 3:
            return False
        scale = self._equations.scale
        (_, before), (_, last), (self._t, self._u) = latest
        self._steps += 1
        if self._unit is None:
            self._unit = scale.span(self._u)
        change = self._u - last
        self._bend = change - (last - before)
        self._changes.append((scale.norm(change, self._unit), scale.norm(self._bend, self._unit)))
        if not final and (self._steps % (_WINDOW // 2) or self._steps < self._next_test):
            return False
        changes, bends = np.array(self._changes).T
        half = len(bends) // 2
        bend, earlier_bend = bends[half:].max(), bends[:half].max(initial=0)
        self._quietest = min(self._quietest, bend)
        visible = scale.norm(self._bend, scale.span(self._u))
        oscillates = bend > 0.5 * changes[half:].max() and bend > 0.7 * earlier_bend and visible > 1e-5
        return bool(oscillates or (bend > 30 * self._quietest and visible > 1e-3))

    def test(self, respond: Callable[[Sequence[np.ndarray]], np.ndarray], memory: int) -> None:
        """Raise if the scheme amplifies what the equation does not. `respond` is the linearized step."""
        scale = self._equations.scale
        unit = _PERTURBATION * scale.span(self._u)
        count = max(30, self._steps // 4)
        self._next_test, self._quietest = 2 * self._steps, self._changes[-1][1]
        seed = self._equations.without_fixed(self._bend)
        if not seed.any():
            return
        changes = [0 * seed] * (memory - 1) + [seed / scale.norm(seed, unit)]
        growth = 0.0
        for step in range(2 * count):
            if step == count:
                settled, growth = changes[-1], 0.0
            changes = [*changes[1:], respond(changes)]
            size = scale.norm(np.array(changes), unit)
            if size == 0:
                return
            changes, growth = [change / size for change in changes], growth + np.log(size)
        if growth > 0.3 and growth > 0.3 + 1.5 * self._true_growth(settled, count):
            raise self._failure(np.exp(growth / count))

    def _true_growth(self, change: np.ndarray, count: int) -> float:
        """Return the logarithm of the growth under the trapezoidal rule, which grows only what really does."""
        scale = self._equations.scale
        linearization = self._equations.linearize(self._t, self._u)
        solve = linearization.solver(1.0, self._h / 2)
        unit = scale.span(self._u)
        change, growth = change / scale.norm(change, unit), 0.0
        for _ in range(count):
            change = solve(linearization.apply(1.0, -self._h / 2, change))
            size = scale.norm(change, unit) or 1.0
            change, growth = change / size, growth + np.log(size)
        return max(growth, 0.0)

    def _failure(self, factor: float) -> StepFailure:
        explicit = self._method.explicit if isinstance(self._method, Multistep) else None
        culprit = (
            f"its explicit part ({explicit}) is too strong" if explicit else "the step is too long for it"
        )
        return StepFailure(
            f"the method is unstable on this problem, as {culprit}: errors grow {factor:.3g}-fold in each step",
            'Use an A-stable implicit method such as "radau" or "bdf2", or leave method out.',
        )
