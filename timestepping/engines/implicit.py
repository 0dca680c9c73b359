"""The implicit equations of a step, as Newton's method sees them."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from timestepping.door.door import Door
from timestepping.linear.linearization import Linearization
from timestepping.methods import Method
from timestepping.systems.base import Terms

Inverse = Callable[[np.ndarray], np.ndarray]


def implicit_terms(method: Method) -> Terms:
    """Return the terms that a method takes implicitly."""
    return {None: Terms.ALL, "B2": Terms.A | Terms.B1, "B": Terms.A}[method._explicit_terms]


class Implicit(ABC):
    """Equations residual(u) = 0, whose Jacobian is made of matrices M + b J, b proportional to `shift`."""

    door: Door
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

    def linear_inverse(self, u: np.ndarray) -> tuple[Inverse, Linearization] | None:
        """Return the exact inverse for a linear problem, with its matrices, if it costs next to nothing."""
        return None

    def exact_inverse(self, u: np.ndarray) -> Inverse:
        """Return the inverse of the true Jacobian at u."""
        return self.inverse(self.linearize(u))

    def restrained(self, u: np.ndarray, change: np.ndarray) -> np.ndarray:
        """Return as much of a correction as is safe at each unknown."""
        return change

    def held_at(self, u: np.ndarray, weight: float) -> "Implicit | None":
        """Return these equations with weight · (m - m(u)) added, if they can take that."""
        return None


@dataclass
class ImplicitStep(Implicit):
    """The equations mass_factor · m(t, u) - shift · F(t, u) = known."""

    door: Door
    terms: Terms
    t: float
    shift: float
    known: np.ndarray | float
    mass_factor: float = 1.0
    linear_accuracy: float = 0.0

    def residual(self, u: np.ndarray) -> np.ndarray:
        # The mass terms cancel first, or their round-off would swallow a short step.
        residual = (self.door.mass(self.t, u) if self.mass_factor else np.zeros_like(u)) - self.known
        return residual - self.shift * self.door.rhs(self.t, u, self.terms) if self.shift else residual

    def linearize(self, u: np.ndarray) -> Linearization:
        return self.door.linearize(self.t, u, self.terms)

    def inverse(self, linearization: Linearization) -> Inverse:
        return linearization.solver(self.mass_factor, self.shift, self.linear_accuracy)

    def linear_inverse(self, u: np.ndarray) -> tuple[Inverse, Linearization] | None:
        return (self.inverse(matrices := self.linearize(u)), matrices) if self.door.is_tiny else None

    def restrained(self, u: np.ndarray, change: np.ndarray) -> np.ndarray:
        return self.door.system.restrained(self.door.inside(self.t), u, change)

    def held_at(self, u: np.ndarray, weight: float) -> "ImplicitStep":
        known = (self.known + weight * self.door.mass(self.t, u)) / (1 + weight)
        return replace(self, shift=self.shift / (1 + weight), known=known)
