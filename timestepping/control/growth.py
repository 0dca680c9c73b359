"""Notices a step that has landed on an unstable state, which is Newton's other root."""

from typing import cast

import numpy as np

from timestepping import rules
from timestepping.door.door import Door


class GrowthWatch:
    """An implicit step damps a mode that grows much faster than it, and no error estimate sees that.

    The solution then stays on a state from which the true one flees, such as traps that are more than full.
    Only stiff pointwise terms can lead there, so others are looked at no more often than Newton's matrix is.
    """

    def __init__(self, door: Door) -> None:
        self._door = door

    def turns_negative(self, t: float, last: np.ndarray, u: np.ndarray) -> bool:
        """Tell whether a step gave kinetics a negative amount, which their equations cannot reach.

        However small that error is, the true solution from there may run away.
        """
        door, linearization = self._door, self._door.latest_linearization()
        if door.structure.diffusive or not door.structure.nonlinear or door.is_complex or not linearization:
            return False
        round_off = door.scale.spread(door.scale.tolerance(u, 0))
        negative = (u < -10 * round_off) & (linearization.capacity != 0)
        if not door.reduce.any(negative) or door.reduce.any(last < -round_off) or not linearization.is_lumped:
            return False
        return door.reduce.any(negative & (door.rhs(t, np.maximum(u, 0)) / linearization.capacity >= 0))

    def outruns(self, t: float, last: np.ndarray, u: np.ndarray, h: float) -> bool:
        """Tell whether, at the end of a step from `last` to u, a mode grows too fast for it."""
        door, linearization = self._door, self._door.latest_linearization()
        if not door.structure.nonlinear or linearization is None:
            return False
        known = door.rates_for(t, u, linearization)
        if known is None or door.reduce.max(np.abs(door.without_fixed(known))) * h < rules.MOST_E_FOLDS:
            return False
        rates = door.without_fixed(cast(np.ndarray, door.system.local_growth(door.inside(t), u)))
        rates = rates / linearization.inertia.real
        # What has not moved at all is at an equilibrium, where it rightly stays.
        suspects = (rates * h > rules.MOST_E_FOLDS) & (u != last)
        return door.reduce.any(suspects) and door.growth_rate(t, u, suspects) * h > rules.MOST_E_FOLDS
