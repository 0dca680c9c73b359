"""Times that differ by more than round-off."""

import bisect
import math
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np


def time_margin(t: float) -> float:
    """Return the distance within which two times count as one."""
    return max(64 * math.ulp(t), 1e-200)


def time_margins(times: np.ndarray) -> np.ndarray:
    """Do likewise for each of many times."""
    return np.maximum(64 * np.spacing(np.abs(times)), 1e-200)


def least_gaps(times: Any, length: float) -> Any:
    """Return how far from each time another must be, for a piece of a stretch to lie between them."""
    return np.maximum(16 * time_margins(times), 1e-17 * length)


def merged(start: float, end: float, times: np.ndarray) -> list[float]:
    """Return the ends of the pieces that times cut a stretch into, less those that only round-off parts."""
    times, stops = np.unique(times), [start]
    for t, gap in zip(times.tolist(), least_gaps(times, end - start).tolist(), strict=True):
        if stops[-1] + gap < t < end - gap:
            stops.append(t)
    return [*stops, end]


@dataclass(frozen=True)
class Grid:
    """The times that cut a span into equal steps. They are computed when asked for, however many."""

    start: float
    end: float
    steps: int

    @cached_property
    def h(self) -> float:
        """The mean step."""
        return (self.end - self.start) / self.steps

    @property
    def is_even(self) -> bool:
        """Whether all steps have one size."""
        return True

    def size(self, index: int) -> float:
        """Return the size of the step that ends at this index."""
        return self.h

    def __len__(self) -> int:
        return self.steps + 1

    def __getitem__(self, index: int) -> float:
        return self.end if index == self.steps else self.start + index * self.h

    def __array__(self, dtype: Any = None, copy: Any = None) -> np.ndarray:
        return np.r_[self.start + np.arange(self.steps) * self.h, self.end]

    def position(self, t: float) -> float:
        """Return the index of a time: an int if it lies on the grid but for round-off."""
        position = (t - self.start) / self.h
        slack = 1e-9 + 8 * math.ulp(max(abs(self.start), abs(self.end))) / self.h
        return round(position) if abs(position - round(position)) <= slack else position


@dataclass(frozen=True)
class ListedGrid(Grid):
    """Times with any spacing, from the start to the end."""

    times: tuple[float, ...]

    @cached_property
    def _sizes(self) -> list[float]:
        """Steps in a row that only round-off tells apart get one size, and so share their factors."""
        sizes, first = np.diff(self.times), 0
        slack = 4 * math.ulp(max(abs(self.start), abs(self.end)))
        for index, size in enumerate([*sizes.tolist(), math.inf]):
            if not abs(size - sizes[first]) <= min(slack, 1e-6 * size, 1e-6 * sizes[first]):
                sizes[first:index], first = (self.times[index] - self.times[first]) / (index - first), index
        return sizes.tolist()

    @cached_property
    def is_even(self) -> bool:
        return len(set(self._sizes)) == 1

    def size(self, index: int) -> float:
        return self._sizes[index - 1]

    def __getitem__(self, index: int) -> float:
        return self.times[index]

    def __array__(self, dtype: Any = None, copy: Any = None) -> np.ndarray:
        return np.array(self.times)

    def position(self, t: float) -> float:
        index = bisect.bisect_left(self.times, t, 1, self.steps)
        return index - 1 + Grid(self.times[index - 1], self.times[index], 1).position(t)
