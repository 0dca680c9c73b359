"""What all engines for given steps share: starting values, damping after a shock, and dense output."""

from abc import ABC, abstractmethod
from collections import deque
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cache

import numpy as np

from timestepping.door.door import Door
from timestepping.engines.collocation import Starter
from timestepping.numerics.interpolation import Dense, Point, Step, interpolant
from timestepping.numerics.times import Grid

_TAME_GROWTH = 2.0  # A polynomial through the ends of shorter steps than that allows swings on the next.


@dataclass(frozen=True)
class Stretch:
    """Steps on which the data are smooth, from `grid[first]` to `grid[last]`."""

    grid: Grid
    first: int
    last: int
    known: Sequence[Point]  # the states up to grid[first], oldest first; several in a resumed run
    rough: bool = False  # whether the last of them holds a shock
    given: Sequence[Point] = ()  # the user's own states after grid[first]


class FixedStepper(ABC):
    """Takes one method's given steps. `trail` holds the latest states, for formulas and dense output.

    Each step reads `past` states. After a shock, another method takes the first `damped_steps`.
    """

    def __init__(self, door: Door, order: int, past: int, damped_steps: int, memory: int = 3) -> None:
        self.door, self.order, self.past, self.damped_steps = door, order, past, damped_steps
        self.starter = Starter(door, order)
        self.trail: deque[Point] = deque(maxlen=max(memory, past, order + 1))
        self._is_even = True

    def cross(self, stretch: Stretch) -> Iterator[Step]:
        """Yield every step of the stretch."""
        self.trail.clear()
        self.trail.extend(stretch.known)
        self._is_even = stretch.grid.is_even
        for index, point in enumerate(stretch.given, stretch.first + 1):
            yield from self.steps_to([point], stretch.grid.size(index))
        count = self.damped_steps if stretch.rough else max(self.past - len(self.trail), 0)
        count = min(count, stretch.last - stretch.first)
        for index, step in enumerate(self.start(stretch, count)):
            if stretch.rough and index == 0:
                self.trail.clear()  # No polynomial should pass through the shock.
            self.trail.append((step.t, step.u))
            yield step
        if (index := stretch.first + len(stretch.given) + count) < stretch.last:
            yield from self.advance(stretch, index)

    @abstractmethod
    def advance(self, stretch: Stretch, index: int) -> Iterator[Step]:
        """Yield the method's own steps, from `grid[index]` on."""

    def start(self, stretch: Stretch, count: int) -> Iterator[Step]:
        """Yield the first steps."""
        for end in range(stretch.first + 1, stretch.first + count + 1):
            yield self.starter.step(self.trail[-1], stretch.grid[end], stretch.grid.size(end))

    def damping_shift(self, stretch: Stretch) -> float:
        """Return a real τ, in steps, for which damped steps would factor M + τ J anyway."""
        return self.starter.real_shift

    def substitute(self, grid: Grid, end: int) -> Step:
        """Let the starter take a step that the method cannot."""
        step = self.starter.step(self.trail[-1], grid[end], grid.size(end))
        self.trail.append((step.t, step.u))
        return step

    def steps_to(self, points: Sequence[Point], h: float) -> list[Step]:
        """Add new states to the trail, and give each step its dense output."""
        before = [self.trail[-1], *points]
        self.trail.extend(points)
        times, states = zip(*self.latest(max(self.order, len(points)) + 1), strict=True)
        if len(times) > self.order and self._is_tame(times):
            dense = interpolant(times, states)
            return [Step(t, u, dense) for t, u in points]
        return [
            Step(t, u, self._side_step(start, t, h)) for start, (t, u) in zip(before, points, strict=False)
        ]

    def _side_step(self, start: Point, end: float, h: float) -> Dense:
        """Give dense output where the trail does not serve, at no cost unless it is asked for."""
        step = cache(lambda: self.starter.step(start, end, h))
        return lambda t: step().dense(t)

    def _is_tame(self, times: Sequence[float]) -> bool:
        return self._is_even or times[-1] - times[-2] <= _TAME_GROWTH * np.diff(times).min()

    def latest(self, count: int) -> list[Point]:
        """Return the last states of the trail."""
        return list(self.trail)[-count:]

    def extrapolate(self, t: float) -> np.ndarray:
        """Guess the state at the next grid time from the last three."""
        times, states = zip(*self.latest(3), strict=True)
        if len(states) < 3 or not self._is_tame([*times, t]):
            return self.door.impose(t, states[-1])
        guess = states[0] + 3 * (states[2] - states[1]) if self._is_even else interpolant(times, states)(t)
        return self.door.impose(t, guess)
