"""Newton's method for the implicit equations of a step."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from timestepping.dynamics import Terms
from timestepping.equations import Equations
from timestepping.linear.linearization import Linearization
from timestepping.results import StepFailure

Inverse = Callable[[np.ndarray], np.ndarray]

# Fixed-step runs solve this well, so that they show the method's error alone.
FULL_ACCURACY = 1e-14
# Corrections that stop shrinking below this share of the range are round-off.
_ROUND_OFF = 1e-10
_MEMORY = 6
_TRUSTED_RATE = 0.015
_DAMPED_ITERATIONS = 150


class Implicit(ABC):
    """Equations residual(u) = 0, whose Jacobian is made of matrices M + b J, b proportional to `shift`."""

    equations: Equations
    terms: Terms
    t: float
    shift: float
    failure = "Newton's method did not converge"

    @abstractmethod
    def residual(self, u: np.ndarray) -> np.ndarray:
        """Evaluate the residual."""

    @abstractmethod
    def linearize(self, u: np.ndarray) -> Linearization:
        """Return M and J near the solution."""

    @abstractmethod
    def inverse(self, linearization: Linearization) -> Inverse:
        """Return the inverse of the Jacobian that these matrices give."""

    def exact_inverse(self, u: np.ndarray) -> Inverse:
        """Return the inverse of the true Jacobian at u."""
        return self.inverse(self.linearize(u))


@dataclass
class ImplicitStep(Implicit):
    """The equations mass_factor · m(t, u) - shift · F(t, u) = known."""

    equations: Equations
    terms: Terms
    t: float
    shift: float
    known: np.ndarray | float
    mass_factor: float = 1.0
    linear_accuracy: float = 0.0

    def residual(self, u: np.ndarray) -> np.ndarray:
        residual = self.equations.mass(self.t, u) if self.mass_factor else np.zeros_like(u)
        if self.shift:
            residual = residual - self.shift * self.equations.rhs(self.t, u, self.terms)
        return residual - self.known

    def linearize(self, u: np.ndarray) -> Linearization:
        return self.equations.linearize(self.t, u, self.terms)

    def inverse(self, linearization: Linearization) -> Inverse:
        return linearization.solver(self.mass_factor, self.shift, self.linear_accuracy)


class Newton:
    """Solves one step's equations after another, keeping a factorization for as long as that pays."""

    def __init__(self, equations: Equations, terms: Terms) -> None:
        self._equations = equations
        self._constant = equations.is_constant(terms)
        self.inverse: Inverse | None = None
        self._shift = 0.0
        self._fewest_iterations = self._wasted_iterations = 0
        self._rate = 1.0
        self.linearization: Linearization | None = None

    def solve(self, system: Implicit, guess: np.ndarray, tolerance: float) -> np.ndarray:
        """Solve to a share of the solution's range, with fresh matrices if the old ones fail."""
        if self._constant:
            if self.inverse is None or system.shift != self._shift:
                self._refresh(system, guess)
            assert self.inverse is not None
            return guess - self.inverse(system.residual(guess))
        similar = abs(system.shift - self._shift) <= 0.3 * abs(self._shift)
        if self.inverse is not None and similar and self._wasted_iterations < self._equations.setup_cost / 2:
            try:
                return self._iterate(system, guess, tolerance)
            except StepFailure:
                pass
        self._refresh(system, guess)
        try:
            return self._iterate(system, guess, tolerance)
        except StepFailure:
            self.inverse = None
            raise

    def insist(self, system: Implicit, guess: np.ndarray, safe_guess: Callable[[], np.ndarray]) -> np.ndarray:
        """Solve to full accuracy where no shorter step can be taken instead."""
        try:
            return self.solve(system, guess, FULL_ACCURACY)
        except StepFailure:
            if self._constant:
                raise
        return damped_newton(system, safe_guess())

    def _refresh(self, system: Implicit, u: np.ndarray) -> None:
        self.inverse = None  # Frees the old factors before the new ones are made.
        linearization = self.linearization = system.linearize(u)
        self.inverse, self._shift = system.inverse(linearization), system.shift
        self._fewest_iterations, self._wasted_iterations = 100, 0
        self._rate = 1.0

    def _iterate(self, system: Implicit, u: np.ndarray, tolerance: float) -> np.ndarray:
        """Run simplified Newton with Anderson's acceleration."""
        assert self.inverse is not None
        scale = self._equations.scale
        mixer, emphasis = _Anderson(), self._equations.emphasis
        previous, rate = np.inf, 0.0
        limit = 10 - int(np.log10(tolerance))
        for iteration in range(1, limit + 1):
            correction = -self.inverse(system.residual(u))
            if iteration <= 2:
                span, unit = scale.span(u + correction), scale.tolerance(u + correction, tolerance)
            size = scale.norm(correction * emphasis, unit)
            stalled = size > 0.5 * previous and scale.norm(correction, span) < _ROUND_OFF
            rate = max(rate, size / previous)
            if iteration > 1:
                self._rate = max(rate, 1e-3)
                remaining = size * min(rate, 0.9) / (1 - min(rate, 0.9))
            else:
                # The last rate that was measured is trusted less with every step.
                self._rate *= 1.3
                trusted = self._rate < _TRUSTED_RATE and self._equations.dynamics.linear_mass
                remaining = size * (2 * self._rate if trusted else 100)
            if stalled or (remaining <= 1 and self._hidden_heat(system, u, correction, tolerance) <= 1):
                self._fewest_iterations = min(self._fewest_iterations, max(iteration, 2))
                self._wasted_iterations += max(iteration - self._fewest_iterations, 0)
                return u + correction
            if not size < (2 if iteration <= 3 else 1) * previous:
                break
            previous = size
            u = mixer.next(u + correction, scale.weigh(correction * emphasis, span).ravel())
        raise StepFailure(system.failure)

    def _hidden_heat(
        self, system: Implicit, u: np.ndarray, correction: np.ndarray, tolerance: float
    ) -> float:
        """Measure the heat that a correction moves beyond what M foresaw, as at a peak of capacity."""
        equations = self._equations
        if equations.dynamics.linear_mass:
            return 0.0
        assert self.linearization is not None
        # Lost heat is never regained, so it gets a small part of the tolerance.
        t, worst, unit = system.t, 0.0, equations.scale.tolerance(u + correction, 0.01 * tolerance)
        for state, change in zip(np.atleast_2d(u), np.atleast_2d(correction), strict=True):
            heat = equations.mass(t, state + change) - equations.mass(t, state)
            worst = max(worst, equations.heat_norm(heat - self.linearization.apply(1, 0, change), unit))
        return worst


class _Anderson:
    """Anderson's acceleration: the mix of recent iterates whose corrections cancel best."""

    def __init__(self) -> None:
        self._iterates: list[np.ndarray] = []
        self._corrections: list[np.ndarray] = []

    def next(self, iterate: np.ndarray, correction: np.ndarray) -> np.ndarray:
        iterates, corrections = self._iterates[-_MEMORY:], self._corrections[-_MEMORY:]
        self._iterates, self._corrections = [*iterates, iterate], [*corrections, correction]
        if not iterates:
            return iterate
        changes = correction - np.array(corrections)
        lengths = np.linalg.norm(changes, axis=1)
        if not (np.isfinite(lengths).all() and lengths.all()):
            return iterate
        changes /= lengths[:, None]
        mix = np.linalg.lstsq(changes.conj() @ changes.T, changes.conj() @ correction, rcond=1e-12)[0]
        return iterate - np.tensordot(mix / lengths, iterate - np.array(iterates), 1)


def damped_newton(system: Implicit, u: np.ndarray, iterations: int = _DAMPED_ITERATIONS) -> np.ndarray:
    """Run full Newton, shortening each correction until it brings the solution nearer."""
    scale = system.equations.scale
    residual = system.residual(u)
    previous = np.inf
    for _ in range(iterations):
        inverse = system.exact_inverse(u)
        correction = -inverse(residual)
        size = scale.norm(correction, scale.span(u))
        converged = scale.norm(correction, scale.tolerance(u, FULL_ACCURACY)) <= 1
        if converged or 0.5 * previous < size < _ROUND_OFF:
            return u + correction
        previous = size
        if size < _ROUND_OFF:
            u = u + correction
            residual = system.residual(u)
        else:
            u, residual = _line_search(system, u, residual, correction)
    raise StepFailure(system.failure)


def _line_search(
    system: Implicit, u: np.ndarray, residual: np.ndarray, correction: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    measure = system.equations.residual_measure(residual)
    start = measure(residual)
    failure = StepFailure(system.failure)
    for length in 0.5 ** np.arange(40):
        trial = u + length * correction
        try:
            trial_residual = system.residual(trial)
        except StepFailure as cause:
            failure = cause
            continue
        if measure(trial_residual) <= (1 - 1e-4 * length) * start:
            return trial, trial_residual
    raise failure
