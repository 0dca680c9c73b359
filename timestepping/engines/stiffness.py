"""How stiff a problem is, found from differences of its right-hand side alone."""

from collections.abc import Callable
from functools import partial

import numpy as np

from timestepping import rules
from timestepping.door.door import Door
from timestepping.engines.levels import Level
from timestepping.results import BLOWN_UP, StepFailure
from timestepping.systems.base import Terms

_NUDGE = 1e-7
_FIRST_POWERS, _LATER_POWERS, _MOST_POWERS = 16, 3, 60
_SETTLED = 0.005


class Stiffness:
    """What the latest survey has found. A lumped capacity counts at its least, since u may soon leave a peak.

    Attributes
    ----------
    radius
        A bound on the spectral radius of M⁻¹J, from the power method.
    change_by
        The function that multiplies by M⁻¹.
    growth, decay_rates
        The rates at which pointwise terms amplify errors, and at which each field's latest error decays.
    """

    change_by: Callable[[np.ndarray], np.ndarray]

    def __init__(self, door: Door) -> None:
        self._door, self.radius = door, 0.0
        self.growth: np.ndarray | None = None
        self.decay_rates = [0.0] * door.system.fields
        self._mode: np.ndarray | None = None
        self._noise = self._free(_noise(door.system.size))

    def survey(self, level: Level, error: np.ndarray | None = None) -> None:
        """Look at a state. An unstable mode shows in the latest error, so the search starts from that too."""
        door, scale = self._door, self._door.scale
        capacity = self._take_capacity(level)
        self.growth = door.local_rates(level.t, level.u, capacity)
        # Round-off must not drown the differences, also while there is no range yet.
        sizes = np.maximum(scale.span(level.u), 1e11 * scale.tolerance(level.u, 0))
        speeds = scale.speeds(
            self.change_by(level.slope), level.u, lambda u: self.change_by(door.rhs(level.t, u))
        )
        sizes = np.maximum(sizes, 1e-5 * (door.window[1] - door.window[0]) * speeds)
        sizes = np.where(sizes > 1e-100, sizes, 1e-20)
        unit = self._free(scale.spread(sizes))
        self._capacity, self._sizes, self._nudge = capacity, sizes, _NUDGE * unit

        def normed(x: np.ndarray) -> np.ndarray:
            return x / (scale.norm(x, sizes) or 1.0)

        def apply(x: np.ndarray) -> np.ndarray:
            return self._free(self.change_by(level.slope - door.rhs(level.t, level.u + _NUDGE * x)) / _NUDGE)

        x = normed(self._noise * unit)
        powers = _FIRST_POWERS if self._mode is None else _LATER_POWERS
        if self._mode is not None:
            x = self._mode + 0.1 * x
        if error is not None and scale.norm(error := self._free(error), sizes) < np.inf:
            x = x + 0.3 * normed(error)
        radius = 0.0
        for power in range(1, _MOST_POWERS):
            x, before = apply(normed(x)), radius
            radius = max(scale.norm(x, sizes), radius * (power > powers))
            if power >= powers and not radius > (1 + _SETTLED) * before:
                break
        if not radius < np.inf:
            raise StepFailure(BLOWN_UP)
        self.radius, self._mode = rules.RADIUS_MARGIN * radius, normed(x)

    def follow(self, level: Level, error: np.ndarray) -> None:
        """Find the rates at which an error decays at a state near the one surveyed."""
        door, capacity, unit = self._door, self._capacity, self._nudge
        error = self._free(error)
        if 0 < (size := door.scale.norm(error, self._sizes)) < np.inf:
            error = moving = error * (_NUDGE / size)
            if door.system.lumps:  # Heat in a peak of capacity hardly changes u, and so stays where it is.
                held = door.mass(level.t, level.u + unit) - door.mass(level.t, level.u)
                moving = error * np.where(unit > 0, np.clip(unit * capacity / held, 0, 1), 0)
            pushed = self._free(self.change_by(level.slope - door.rhs(level.t, level.u + moving)))
            self.decay_rates = door.quotients(error, capacity * pushed, capacity * error)

    def _take_capacity(self, level: Level) -> np.ndarray:
        door = self._door
        if (lumps := door.system.lumps) is None:
            matrices = door.linearize(level.t, level.u, Terms(0))
            self.change_by = matrices.solver(1.0, 0.0)
            return np.abs(matrices.capacity)
        capacity = lumps.least_capacity(level.u)
        self.change_by = partial(np.multiply, 1 / capacity)
        return capacity

    def _free(self, vector: np.ndarray) -> np.ndarray:
        return self._door.without_tallies(self._door.without_fixed(vector))


def _noise(size: int) -> np.ndarray:
    return np.random.default_rng(0).normal(size=size)
