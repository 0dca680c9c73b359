"""Self-starting L-stable block methods with an error estimate: Radau IIA and the overimplicit family."""

import numpy as np

from timestepping import rules
from timestepping.control.controller import AdaptiveStepper
from timestepping.control.tolerance import Tolerance
from timestepping.door.door import Door
from timestepping.engines.collocation import Block
from timestepping.engines.defects import Probes
from timestepping.engines.stages import BlockInverse
from timestepping.methods import BlockMethod, Radau
from timestepping.numerics.interpolation import Step, interpolant


class AdaptiveBlock(AdaptiveStepper):
    """Estimates the error from the defect of the polynomial through a block's values."""

    def __init__(self, door: Door, method: BlockMethod, tolerance: Tolerance) -> None:
        self._door, self._tolerance = door, tolerance
        self._block = Block(door, method)
        self._length = float(method.nodes[-1])
        self._probes = Probes(method)
        self._nodes = self._probes.nodes
        self.order = method.k
        # Radau's estimate is of size h^(k + 1) and its error of size h^(2k), so short steps widen the gap.
        self._lag = (method.k - 1) / (method.k + 1) if isinstance(method, Radau) else 0.0
        self.steps_per_attempt = round(self._length)
        self.solves_per_setup = 2.0 + 2.0 / method.k
        self._to_powers = np.linalg.inv(np.vander(self._nodes / self._length - 1, increasing=True))
        self._powers = np.arange(len(self._nodes))
        self._needs_guess = not door.structure.is_constant()

    def restart(self, t: float, u: np.ndarray, disturbed: bool) -> None:
        self._t, self._u = t, u
        if disturbed:
            self._last_size = 0.0

    def attempt(self, t: float, size: float) -> float:
        door, block, h, tolerance = self._door, self._block, size / self._length, self._tolerance
        implicit = block.stage_equations([(self._t, self._u)], h)
        guess = door.impose_each(implicit.times, self._guess(size))
        stages = block.newton.solve(
            implicit, guess, rules.STAGE_SHARE * min(tolerance.relative, tolerance.rtol)
        )
        times, values, u = [self._t, *implicit.times], np.concatenate([self._u[None], stages]), stages[-1]
        self._trial, self._trial_values = Step(t, u, interpolant(times, values)), values
        self._size, self.trial_state = size, u
        door.scale.glimpse(u)
        inverse, linearization = block.newton.inverse, block.newton.linearization
        assert isinstance(inverse, BlockInverse)
        masses, at = door.masses(times, values), (self._t + h * self._probes.points).tolist()
        interpolated = self._probes.weights.dot(values)
        probes = door.impose_each(at, interpolated)
        defects = inverse.smoothing_shift * (
            h * door.slopes(at, probes) - self._probes.slopes.dot(masses - masses[0])
        )
        if door.fixed_unknowns or not door.structure.constant_mass:
            defects += self._probes.weights.dot(masses) - door.masses(at, probes)
        errors = np.array([inverse.smooth(defect) for defect in defects]) + (probes - interpolated)
        tolerance.allow_for_noise(t, u, lambda load: inverse.smooth(size * load))
        tolerance.foresee_growth(t, u, (u - self._u) / size, door.rates_for(t, u, linearization))
        tolerance.foresee_decay(t, size, door.decay_rates(errors[-1], linearization), rules.DEFECT_POWER)
        overestimate = max(self._probes.overestimate, door.scale.fineness(errors, u) ** self._lag)
        return tolerance.measure(errors, u, overestimate)

    def _guess(self, size: float) -> np.ndarray:
        """Extend the last step's polynomial, where that is tame."""
        if not (self._needs_guess and size <= rules.EXTRAPOLATED_GROWTH * self._last_size):
            return np.array([self._u] * self.order)
        ahead = self._nodes[1:, None] * (size / self._last_size / self._length)
        return self._u + (ahead**self._powers).dot(self._to_powers).dot(self._values - self._values[-1])

    def accept(self) -> Step:
        self._t, self._u, _ = self._trial
        self._last_size, self._values = self._size, self._trial_values
        return self._trial

    def best_factor(self, error: float) -> float:
        return float(max(error, 1e-30) ** (-1 / (self.order + 1)))
