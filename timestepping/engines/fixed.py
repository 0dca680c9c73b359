"""What all fixed-step engines share: starting values, damping after a shock, and dense output."""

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


@dataclass(frozen=True)
class Stretch:
    """Equal steps on which the data are smooth, from `grid[first]` to `grid[last]`."""

    grid: Grid
    first: int
    last: int
    known: Sequence[Point]  # the states up to grid[first], oldest first; several in a resumed run
    rough: bool  # whether the last of them holds a shock


class FixedStepper(ABC):
    """Takes one method's equal steps. `trail` holds the latest states, for formulas and dense output."""

    def __init__(self, door: Door, order: int, memory: int) -> None:
        self.door = door
        self.order = order
        self.starter = Starter(door, order)
        self.trail: deque[Point] = deque(maxlen=max(memory, order + 1))

    def cross(self, stretch: Stretch) -> Iterator[Step]:
        """Yield every step of the stretch."""
        self.trail.clear()
        self.trail.extend(stretch.known)
        count = min(self.starting_steps(stretch), stretch.last - stretch.first)
        for index, step in enumerate(self.start(stretch, count)):
            if stretch.rough and index == 0:
                self.trail.clear()  # No polynomial should pass through the shock.
            self.trail.append((step.t, step.u))
            yield step
        if stretch.first + count < stretch.last:
            yield from self.advance(stretch, stretch.first + count)

    @abstractmethod
    def starting_steps(self, stretch: Stretch) -> int:
        """Return how many steps the starter takes first."""

    @abstractmethod
    def advance(self, stretch: Stretch, index: int) -> Iterator[Step]:
        """Yield the method's own steps, from `grid[index]` on."""

    def start(self, stretch: Stretch, count: int) -> Iterator[Step]:
        """Yield the first steps."""
        for index in range(stretch.first, stretch.first + count):
            yield self.starter.step(self.trail[-1], stretch.grid[index + 1], stretch.grid.h)

    def steps_to(self, points: Sequence[Point], h: float) -> list[Step]:
        """Add new states to the trail, and give each step its dense output."""
        before = [self.trail[-1], *points]
        self.trail.extend(points)
        recent = list(self.trail)[-max(self.order, len(points)) - 1 :]
        if len(recent) > self.order:
            times, states = zip(*recent, strict=True)
            dense = interpolant(times, states)
            return [Step(t, u, dense) for t, u in points]
        return [
            Step(t, u, self._side_step(start, t, h)) for start, (t, u) in zip(before, points, strict=False)
        ]

    def _side_step(self, start: Point, end: float, h: float) -> Dense:
        """Give dense output where the trail is still too short, at no cost unless it is asked for."""
        step = cache(lambda: self.starter.step(start, end, h))
        return lambda t: step().dense(t)

    def latest(self, count: int) -> list[Point]:
        """Return the last states of the trail."""
        return list(self.trail)[-count:]

    def extrapolate(self, t: float) -> np.ndarray:
        """Guess the state at the next grid time from the last three."""
        states = [u for _, u in self.latest(3)]
        guess = states[-1] if len(states) < 3 else states[0] + 3 * (states[2] - states[1])
        return self.door.impose(t, guess)
