"""Self-starting L-stable block methods with an error estimate: Radau IIA and the overimplicit family."""

import numpy as np

from timestepping import rules
from timestepping.control.controller import AdaptiveStepper
from timestepping.control.tolerance import Tolerance
from timestepping.door.door import Door
from timestepping.engines.collocation import Block
from timestepping.engines.stages import BlockInverse
from timestepping.methods import BlockMethod, Radau
from timestepping.numerics.interpolation import Dense, Step, interpolant, lagrange_slopes, lagrange_weights


class AdaptiveBlock(AdaptiveStepper):
    """Estimates the error from the defect of the polynomial through a block's values.

    The defect at the start of the block is the usual estimate for Radau IIA (Hairer and Wanner). It
    misses the error between the stages where the solution follows moving data closely, so the defect
    is also taken inside the block. That makes dense output as good as the steps.
    """

    def __init__(self, door: Door, method: BlockMethod, tolerance: Tolerance) -> None:
        self._door, self._tolerance = door, tolerance
        self._block = Block(door, method)
        self._length = float(method.nodes[-1])
        self._nodes = np.r_[0.0, method.nodes]
        self._overestimate = rules.RADAU_OVERESTIMATE ** (method.k - 1) if isinstance(method, Radau) else 1.0
        self.order = method.k
        self.steps_per_attempt = round(self._length)
        self.solves_per_setup = 2.0 + 2.0 / method.k
        between = np.linspace(0, self._length, 201)
        worst = between[np.abs(np.prod(between[:, None] - self._nodes, axis=1)).argmax()]
        self._probes = [
            (point, lagrange_weights(self._nodes, point), lagrange_slopes(self._nodes, point))
            for point in (0.0, float(worst))
        ]

    def restart(self, t: float, u: np.ndarray) -> None:
        self._t, self._u = t, u
        self._predict: Dense = lambda _: u
        self._last_size = 0.0

    def attempt(self, t: float, size: float) -> float:
        door, block, h = self._door, self._block, size / self._length
        share = min(self._tolerance.share * self._overestimate, rules.LARGEST_SHARE)
        implicit = block.stage_equations([(self._t, self._u)], h)
        tame = size <= rules.EXTRAPOLATED_GROWTH * self._last_size
        guess = block.guess(implicit, self._predict if tame else lambda _: self._u)
        stages = block.newton.solve(
            implicit, guess, rules.STAGE_SHARE * self._tolerance.relative(self._tolerance.share)
        )
        values = np.vstack([self._u, stages])
        times = self._t + h * self._nodes
        self._trial = Step(t, stages[-1], interpolant(times, values))
        self._size, self.trial_state = size, stages[-1]
        door.scale.glimpse(stages[-1])
        inverse = block.newton.inverse
        assert isinstance(inverse, BlockInverse)
        masses = np.array([door.mass(time, u) for time, u in zip(times.tolist(), values, strict=True)])
        shift = inverse.smoothing_shift
        errors = []
        for point, weights, slopes in self._probes:
            time, interpolated = self._t + h * point, weights @ values
            u = door.impose(time, interpolated)
            defect = h * door.rhs(time, u) - slopes @ (masses - masses[0])
            mismatch = weights @ masses - door.mass(time, u)
            errors.append(inverse.smooth(shift * defect + mismatch) + (u - interpolated))
        self._tolerance.allow_for_noise(t, stages[-1], lambda load: inverse.smooth(size * load))
        self._tolerance.foresee_growth(
            t, stages[-1], (stages[-1] - self._u) / size, block.newton.linearization
        )
        self._tolerance.foresee_decay(t, errors[-1], block.newton.linearization)
        return self._tolerance.measure(np.array(errors), stages[-1], share)

    def accept(self) -> Step:
        self._t, self._u, self._predict = self._trial
        self._last_size = self._size
        return self._trial

    def best_factor(self, error: float) -> float:
        return float(max(error, 1e-30) ** (-1 / (self.order + 1)))
