"""Stops a fixed-step run that has become unstable, before it can return noise."""

from collections import deque
from collections.abc import Callable, Sequence
from functools import lru_cache

import numpy as np

from timestepping.analysis import analyze
from timestepping.door.door import Door
from timestepping.methods import BDF, Method
from timestepping.numerics.interpolation import Point
from timestepping.results import StepFailure

# From the states that a step needs, to those that the next one needs.
Propagate = Callable[[Sequence[Point]], Sequence[np.ndarray]]

_WINDOW = 8
_PERTURBATION = 1e-6
# A bare system may be an experiment on stability itself, so its run goes on until the growth is plain.
_PLAIN_GROWTH = 1e6
_LASTING_GROWTH = 10.0


_report = lru_cache(maxsize=32)(analyze)


class InstabilityWatch:
    """Cheap signs raise a suspicion, and an experiment settles it.

    Rough data and true growth show the same signs as instability does. The experiment tells them apart:
    it compares how a perturbation grows under the method with how it grows under the equation.
    """

    def __init__(self, door: Door, method: Method, is_even: bool) -> None:
        self._is_even = is_even
        self._door, self._method = door, method
        self._explicit = method._explicit_terms
        self._active = not (isinstance(method, BDF) and method.q <= 2)
        self._change: np.ndarray | None = None
        self._sizes: deque[tuple[float, float]] = deque(maxlen=_WINDOW)
        self._quietest = np.inf
        self._steps = self._next_test = 0
        self._verdict: tuple[StepFailure, float] | None = None

    def observe(self, before: Sequence[Point], after: Point, propagate: Propagate, final: bool) -> None:
        """Look at the step or block from these points to that one, and raise if the run is unstable."""
        if not self._active:
            return
        suspicious = self.is_suspicious(before[-1][1], after[1], final)
        if suspicious and self._verdict is None and self._may_be_unstable(after):
            self._test(before, after, propagate)
        if self._verdict is not None:
            failure, bend = self._verdict
            if self._is_even:
                growth = 0 if final or self._door.structure.diffusive else _PLAIN_GROWTH
            else:  # Shorter steps may damp what a long one has let grow, as in a cycle of Chebyshev's.
                growth = _LASTING_GROWTH if final else _PLAIN_GROWTH
            if self._sizes[-1][1] >= growth * bend:
                raise failure

    def is_suspicious(self, last: np.ndarray, u: np.ndarray, final: bool) -> bool:
        """Tell whether second differences keep up with first ones, or have grown fast."""
        scale = self._door.scale
        earlier_change, self._change = self._change, u - last
        if earlier_change is None:
            self._unit = scale.span(u)
            return False
        self._steps += 1
        self._bend = self._change - earlier_change
        self._sizes.append((scale.norm(self._change, self._unit), scale.norm(self._bend, self._unit)))
        if not final and (self._steps % (_WINDOW // 2) or self._steps < self._next_test):
            return False
        changes, bends = np.array(self._sizes).T
        half = len(bends) // 2
        bend, earlier_bend = bends[half:].max(), bends[:half].max(initial=0)
        self._quietest = min(self._quietest, bend)
        visible = scale.norm(self._bend, scale.span(u))
        oscillates = bend > 0.5 * changes.max() and bend > 0.7 * earlier_bend and visible > 1e-5
        return bool(oscillates or (bend > 30 * self._quietest and visible > 1e-3))

    def _may_be_unstable(self, at: Point) -> bool:
        """Ask the theory first, which may spare the experiment for good."""
        if not self._explicit:
            report, door = _report(self._method), self._door
            real_spectrum = door.structure.is_constant() and door.linearize(*at).hermitian
            self._active = not (report.a_stable or (report.angle > 0 and real_spectrum))
        return self._active

    def _test(self, before: Sequence[Point], after: Point, propagate: Propagate) -> None:
        """Run the power method on the linearized step."""
        scale = self._door.scale
        unit = _PERTURBATION * scale.span(after[1])
        count = max(30, self._steps // 4)
        self._next_test, self._quietest = 2 * self._steps, self._sizes[-1][1]
        seed = self._door.without_fixed(self._bend)
        if not self._door.reduce.any(seed):
            return
        changes = np.array([0 * seed] * (len(before) - 1) + [seed / scale.norm(seed, unit)])
        unperturbed = np.array(propagate(before))
        growth = 0.0
        for step in range(2 * count):
            if step == count:
                settled, growth = changes[-1], 0.0
            moved = [(t, u + change) for (t, u), change in zip(before, changes, strict=True)]
            changes = propagate(moved) - unperturbed
            size = scale.norm(changes, unit)
            if size == 0:
                return
            changes, growth = changes / size, growth + np.log(size)
        stride = after[0] - before[-1][0]
        if growth > 0.3 and growth > 0.3 + 1.5 * self._true_growth(after, settled, stride, count):
            self._verdict = (
                self._failure(np.exp(growth / count)),
                self._quietest if self._is_even else max(bend for _, bend in self._sizes),
            )

    def _true_growth(self, at: Point, change: np.ndarray, h: float, count: int) -> float:
        """Return the log of the growth under the trapezoidal rule, which grows only what really does."""
        scale = self._door.scale
        linearization = self._door.linearize(*at)
        solve = linearization.solver(1.0, h / 2)
        unit = scale.span(at[1])
        change, growth = change / scale.norm(change, unit), 0.0
        for _ in range(count):
            change = solve(linearization.apply(1.0, -h / 2, change))
            size = scale.norm(change, unit) or 1.0
            change, growth = change / size, growth + np.log(size)
        return max(growth, 0.0)

    def _failure(self, factor: float) -> StepFailure:
        culprit = (
            f"its explicit part ({self._explicit}) is too strong"
            if self._explicit
            else "its step is too long"
        )
        return StepFailure(
            f"the method is unstable on this problem, as {culprit}: "
            f"errors grow {factor:.3g}-fold in each step",
            'Use an A-stable implicit method such as "radau" or "bdf2", or leave method out.',
        )
