"""BDF and implicit–explicit BDF with variable step and order."""

import numpy as np
from scipy.special import binom

from timestepping import rules
from timestepping.control.controller import AdaptiveStepper
from timestepping.control.tolerance import Tolerance
from timestepping.door.door import Door
from timestepping.engines.implicit import ImplicitStep, implicit_terms
from timestepping.engines.newton import Newton
from timestepping.methods import IMEXBDF, Multistep
from timestepping.numerics.interpolation import Step
from timestepping.systems.base import Terms


class AdaptiveBDF(AdaptiveStepper):
    """Runs the fixed-step formulas on a history that is interpolated when the step changes.

    The matrix then changes only with the step or the order (Shampine and Reichelt). Histories are backward
    differences, newest first: row j holds ∇^j of the state, its mass term or its explicit part.
    """

    has_history = True

    def __init__(self, door: Door, method: Multistep, tolerance: Tolerance) -> None:
        self._door, self._tolerance = door, tolerance
        self._highest = method.q
        self._terms = implicit_terms(method)
        self._explicit = Terms.ALL ^ self._terms
        self._newton = Newton(door, self._terms)
        self._leading = [0.0] + [float(IMEXBDF(q).alpha[-1]) for q in range(1, method.q + 1)]
        self.solves_per_setup = 1.0 if door.structure.is_constant(self._terms) else 3.0
        self.order = 1
        self._excess = 1.0

    def restart(self, t: float, u: np.ndarray, disturbed: bool) -> None:
        self._t, self._h, self.order = t, 0.0, 1
        self._next_order, self._equal_steps, self._starting = 1, 0, True
        first = self._quantities(t, u)
        self._history = np.zeros((len(first), self._highest + 3, len(u)), dtype=u.dtype)
        self._history[:, 0] = first

    def attempt(self, t: float, size: float) -> float:
        if size != self._h:
            self._rescale(size)
        door, q = self._door, self.order
        if door.structure.drifting_mass:
            self._anchor_masses()
        states, masses = self._history[:2]
        # Σ_j ∇^j m / j = h F, with each new difference written as the new m less a sum of old ones.
        leading = self._leading[q]
        known = (1 - np.array(self._leading[:q]) / leading) @ masses[:q]
        if self._explicit:
            known += size / leading * self._history[2, :q].sum(axis=0)
        implicit = ImplicitStep(
            door, self._terms, t, size / leading, known, linear_accuracy=rules.LINEAR_ACCURACY
        )
        predicted = states[: q + 1].sum(axis=0)
        accuracy = rules.NEWTON_SHARE * self._tolerance.relative
        u = self._newton.solve(implicit, door.impose(t, predicted), accuracy)
        self._trial_time, self._trial = t, self._quantities(t, u)
        self.trial_state = u
        door.scale.glimpse(u)
        matrices = self._newton.linearization
        difference = self._first_difference(size) if self._starting else u - predicted
        self._tolerance.allow_for_noise(t, u, lambda load: self._solve(size * load))
        self._tolerance.foresee_growth(t, u, (u - states[0]) / size, door.rates_for(t, u, matrices))
        self._tolerance.foresee_decay(t, size, door.decay_rates(difference, matrices))
        self._excess = 1.0
        error = self._measure(difference, u, q)
        if self._explicit and error:
            self._excess += self._splitting_error(size) / error
        return error * self._excess

    def _solve(self, right_side: np.ndarray) -> np.ndarray:
        assert self._newton.inverse is not None
        return self._newton.inverse(right_side)

    def _splitting_error(self, h: float) -> float:
        """Measure what extrapolating the explicit part adds to the error."""
        miss = self._trial[2] - self._history[2, : self.order].sum(axis=0)
        return self._tolerance.measure(self._solve(h * miss), self._trial[0])

    def _first_difference(self, h: float) -> np.ndarray:
        """Estimate h² u'' on the first step, which has no history to predict from."""
        start, start_mass = self._history[:2, 0]
        defect = self._trial[1] - start_mass - h * self._door.rhs(self._t, start)
        midway = (start + self._trial[0]) / 2
        bent_boundary = self._door.impose(self._t + h / 2, midway) - midway
        return self._solve(defect) + 8 * bent_boundary

    def accept(self) -> Step:
        history, q = self._history, self.order
        newest = np.array(self._trial) - history[:, : q + 1].sum(axis=1)
        history[:, q + 2] = newest - history[:, q + 1]
        history[:, q + 1] = newest
        for j in reversed(range(1, q + 1)):
            history[:, j] += history[:, j + 1]
        history[:, 0] = self._trial
        self._t, self._starting = self._trial_time, False
        self._equal_steps += 1
        t, h, differences = self._t, self._h, history[0, : q + 1]
        return Step(t, self._trial[0], lambda time: _newton_weights((time - t) / h, q) @ differences)

    def best_factor(self, error: float) -> float:
        q = self._next_order = self.order
        errors = {q: error}
        if error <= 1 and self._equal_steps <= q:
            return 1.0  # Changing again before the history is all new can be unstable.
        states = self._history[0]
        if q > 1:
            errors[q - 1] = self._excess * self._measure(states[q], states[0], q - 1)
        if q < self._highest and error <= 1:
            errors[q + 1] = self._excess * self._measure(states[q + 2], states[0], q + 1)
        factors = {order: max(size, 1e-30) ** (-1 / (order + 1)) for order, size in errors.items()}
        self._next_order = max(factors, key=factors.__getitem__)
        return factors[self._next_order] if error <= 1 else min(factors[self._next_order], 1.0)

    def _measure(self, difference: np.ndarray, u: np.ndarray, order: int) -> float:
        """Turn ∇^(order + 1) u into the error that the step adds to the solution."""
        return self._tolerance.measure(difference, u) / (order + 1)

    def _rescale(self, h: float) -> None:
        """Take the differences of the history's polynomial with a new step."""
        q = self.order = self._next_order
        if self._h:
            values = np.array([_newton_weights(-i * h / self._h, q) for i in range(q + 1)])
            self._history[:, : q + 1] = np.triu(_differencing(q) @ values) @ self._history[:, : q + 1]
        self._h, self._equal_steps = h, 0

    def _anchor_masses(self) -> None:
        """Evaluate the history's mass terms anew, about the latest state."""
        q, h = self.order, self._h
        self._door.anchor(self._history[0, 0].copy(), h)
        states = _differencing(q) @ self._history[0, : q + 1]  # The matrix is its own inverse.
        masses = [self._door.mass(self._t - i * h, state) for i, state in enumerate(states)]
        self._history[1, : q + 1] = _differencing(q) @ masses

    def _quantities(self, t: float, u: np.ndarray) -> list[np.ndarray]:
        explicit = [self._door.rhs(t, u, self._explicit)] if self._explicit else []
        return [u, self._door.mass(t, u), *explicit]


def _differencing(order: int) -> np.ndarray:
    """Return the matrix from values, newest first, to backward differences."""
    indices = np.arange(order + 1)
    return binom(indices[:, None], indices) * (-1.0) ** indices


def _newton_weights(position: float, order: int) -> np.ndarray:
    """Return the weights of the backward differences in the value at `position` steps from the newest."""
    return np.r_[1.0, np.cumprod((position + np.arange(order)) / np.arange(1, order + 1))]
