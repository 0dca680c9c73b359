"""The multistep multiderivative methods of Li and Ruan."""

import math
from collections.abc import Callable
from functools import cached_property
from itertools import count
from typing import Any, Self

import numpy as np

from timestepping.methods.base import Method
from timestepping.methods.conditions import ROUND_OFF, offending_root
from timestepping.methods.tables import rational

_SMALL_STEP = 2.0**-60  # stands for the limit h → 0
_STEP_LADDER = 2.0 ** np.arange(-70, 40)  # wide, because the unit of time is the user's


class Multiderivative(Method):
    """A k-step method that uses p derivatives of the solution, in the form of Li and Ruan.

    ``Σᵢ αᵢ [yₙ₊ᵢ + Σ_q (−h)^q βᵢ_q y^(q)ₙ₊ᵢ] = 0`` for i = 0…k and q = 1…p

    Parameters
    ----------
    alpha : sequence of k + 1 numbers
        Oldest value first.
    beta : array_like, shape (k + 1, p)
        Row i is multiplied by ``alpha[i]``. Any entry of either table, or a whole table, may be a
        function of the step h.

    Attributes
    ----------
    k, p : int
    """

    def __init__(self, alpha: Any, beta: Any) -> None:
        self._alpha, self._beta = _as_function(alpha, "alpha"), _as_function(beta, "beta")
        self._varies = any(map(callable, [*np.asarray(alpha, object).flat, *np.asarray(beta, object).flat]))
        rows, self.p = self.coefficients(_SMALL_STEP)[1].shape
        self.k = rows - 1
        self.name = f"multiderivative method (k={self.k}, p={self.p})"
        self._recipe: str | None = None

    def coefficients(self, h: float) -> tuple[np.ndarray, np.ndarray]:
        """Evaluate the tables for the step h.

        Returns
        -------
        alpha : ndarray, shape (k + 1,)
        beta : ndarray, shape (k + 1, p)
        """
        alpha, beta = self._alpha(h), self._beta(h)
        if beta.ndim == 1:
            beta = beta[:, None]
        if alpha.ndim != 1 or len(alpha) < 2 or beta.ndim != 2 or len(beta) != len(alpha) or not beta.size:
            raise ValueError(
                "alpha must have k + 1 ≥ 2 entries, and beta one row of p ≥ 1 entries for each; "
                f"got the shapes {alpha.shape} and {beta.shape}."
            )
        if alpha[-1] == 0:
            raise ValueError("The last entry of alpha multiplies the new value and must not be 0.")
        return alpha, beta

    @classmethod
    def order4(cls, beta: float = 0, gamma: float = 0) -> Self:
        """Li and Ruan's one-step family of order 4 with two derivatives.

        ``y₁ − y₀ = h/6 [(3 + γh³) y₁' + (3 − γh³) y₀']
        − h²/12 [(1 + βh² + γh³) y₁'' − (1 + βh² − γh³) y₀'']``

        Parameters
        ----------
        beta, gamma : float
            Contractive if both are at least 0. They carry units: time⁻² and time⁻³.
        """
        b, g = float(rational(beta, "beta")), float(rational(gamma, "gamma"))

        def table(h: float) -> list[list[float]]:
            even, odd = 1 + b * h**2, g * h**3
            return [[-(3 - odd) / 6, (even - odd) / 12], [(3 + odd) / 6, (even + odd) / 12]]

        return cls([-1, 1], table if b or g else table(0))._called(f"order4({b:g}, {g:g})")

    @classmethod
    def order5(cls, alpha: float) -> Self:
        """Li and Ruan's one-step family of order 5 with three derivatives.

        ``y₁ − y₀ = h [(1 + α) y₁' − α y₀'] − h²/2 [(α + 7/10) y₁'' + (α + 3/10) y₀'']
        + h³/12 [(α + 3/5) y₁''' − (α + 2/5) y₀''']``

        Parameters
        ----------
        alpha : float
            A-stable and contractive from −1/2 on. The order is 6 at −1/2, and −2/5 is L-stable.
        """
        a = rational(alpha, "alpha")
        old = [a, -(10 * a + 3) / 20, (5 * a + 2) / 60]
        new = [1 + a, (10 * a + 7) / 20, (5 * a + 3) / 60]
        return cls([-1, 1], [old, new])._called(f"order5({float(a):g})")

    @classmethod
    def gautschi(cls, omega: float) -> Self:
        """Gautschi's trapezoidal rule of order 2, exact for oscillations of one frequency.

        ``y₁ − y₀ = tan(ωh/2) / ω (y₁' + y₀')``

        Parameters
        ----------
        omega : float
            The angular frequency. The tangent must be positive, as it is for ``omega * h < π``.
        """
        omega = float(rational(omega, "omega"))
        if omega <= 0:
            raise ValueError(f"omega is an angular frequency and must be positive; got {omega:g}.")

        def table(h: float) -> list[list[float]]:
            weight = math.tan(omega * h / 2) / (omega * h) if h else 0.5
            if not 0 < weight < 1e8:
                raise ValueError(
                    f"Gautschi's method is unstable for omega * h = {omega * h:.6g}, where the tangent is "
                    f"negative or infinite. Take more steps, so that h < π / omega = {math.pi / omega:.6g}."
                )
            return [[-weight], [weight]]

        return cls([-1, 1], table)._called(f"gautschi({omega:g})")

    def _called(self, recipe: str) -> Self:
        self.name = self._recipe = f"Multiderivative.{recipe}"
        return self

    @cached_property
    def order(self) -> int:
        """The largest r with a local error of O(hʳ⁺¹), counting the powers of h in the coefficients."""
        alpha, beta = self._tables_by_step()
        lowest_power = math.inf
        for degree in count():
            if degree >= lowest_power or degree > (self.k + 1) * (self.p + 1):
                break
            lowest_power = min(lowest_power, degree + _vanishing_rate(_residuals(alpha, beta, degree)))
        return max(int(min(lowest_power, degree)) - 1, 0)

    def _tables_by_step(self) -> tuple[np.ndarray, np.ndarray]:
        """The tables for a ladder of doubling steps, as far as they are defined."""
        tables = []
        for h in _STEP_LADDER if self._varies else [1.0]:
            try:
                with np.errstate(all="ignore"):
                    tables.append(self.coefficients(float(h)))
            except (ValueError, ArithmeticError):
                if h > _SMALL_STEP:
                    break
        return np.array([alpha for alpha, _ in tables]), np.array([beta for _, beta in tables])

    def _inconsistency(self) -> str:
        return "it needs Σ αᵢ = 0 and Σ αᵢ (i − βᵢ₁) = 0 as h → 0 (row i of beta is multiplied by αᵢ)"

    def _instability(self) -> str | None:
        root = offending_root(self.coefficients(_SMALL_STEP)[0])
        return root and f"α has the root {root}"

    def __repr__(self) -> str:
        if self._recipe or self._varies:
            return self._recipe or f"<{self.name} with coefficients that depend on h>"
        alpha, beta = self.coefficients(1.0)
        return f"Multiderivative(alpha={alpha.tolist()}, beta={beta.tolist()})"


def _as_function(table: Any, name: str) -> Callable[[float], np.ndarray]:
    """The function h → float array of a table in which anything may depend on h."""

    def evaluate(h: float) -> np.ndarray:
        entries = np.asarray(table(h) if callable(table) else table, dtype=object)
        values = [entry(h) if callable(entry) else entry for entry in entries.flat]
        if any(np.ndim(value) for value in values):
            raise ValueError(f"The rows of {name} must have equal lengths; fill them up with zeros.")
        if not all(isinstance(value, float) and math.isfinite(value) for value in values):
            values = [rational(value, name) for value in values]
        return np.array(values, dtype=float).reshape(entries.shape)

    return evaluate


def _residuals(alpha: np.ndarray, beta: np.ndarray, degree: int) -> np.ndarray:
    """What the formula leaves of y = t^degree, relative to its terms, for each table in a stack."""
    times = np.arange(alpha.shape[1]) - (alpha.shape[1] - 1) / 2
    terms = [alpha * times**degree] + [
        (-1) ** q * math.perm(degree, q) * alpha * beta[:, :, q - 1] * times ** (degree - q)
        for q in range(1, min(degree, beta.shape[2]) + 1)
    ]
    return abs(np.sum(terms, axis=(0, 2))) / np.sum(np.abs(terms), axis=(0, 2))


def _vanishing_rate(residuals: np.ndarray) -> float:
    """The power of h with which residuals on the ladder of steps tend to 0; infinite if they are 0."""
    if residuals.max() <= ROUND_OFF:
        return math.inf
    # Look for a clean power law above round-off: below it, a formula such as (1 − cos h)/h² is only noise.
    for start in np.flatnonzero((residuals[:-2] > ROUND_OFF / 100) & (residuals[:-2] < 1e-6)):
        slopes = np.diff(np.log2(np.maximum(residuals[start : start + 3], 1e-300)))
        rate = round(slopes[0])
        if rate >= 1 and abs(slopes - rate).max() < 0.1:
            return rate
    return math.inf if residuals[0] <= ROUND_OFF else 0
