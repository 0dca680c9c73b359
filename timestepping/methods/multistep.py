"""Linear multistep schemes, implicit and implicit-explicit, and their one-leg twins."""

from fractions import Fraction
from functools import cache, cached_property
from itertools import count
from math import comb
from typing import Any, NamedTuple

import numpy as np

from timestepping.methods.base import Method, split_name
from timestepping.methods.conditions import cancels, formula_order, offending_root
from timestepping.methods.tables import Vector, frozen_array, rational_vector, show, whole_number
from timestepping.numerics.interpolation import lagrange_slopes, lagrange_weights


class Weights(NamedTuple):
    """The coefficients α, β and γ of one step, with 1 as the last of α."""

    alpha: np.ndarray
    beta: np.ndarray
    gamma: np.ndarray | None


class PolynomialPair(Method):
    """A method given by two polynomials α and β of degree q."""

    gamma: np.ndarray | None = None

    def __init__(self, alpha: Any, beta: Any) -> None:
        self._alpha, self._beta = rational_vector(alpha, "alpha"), rational_vector(beta, "beta")
        self.q = len(self._alpha) - 1
        if self.q < 1 or self._alpha[-1] == 0:
            raise ValueError(
                "alpha needs at least two coefficients, lowest power first, and the last one, which "
                f"multiplies the new value, must not be 0; got {show(self._alpha)}."
            )
        if len(self._beta) != self.q + 1:
            raise ValueError(
                f"alpha has {self.q + 1} coefficients but beta has {len(self._beta)}. Give both the same "
                "number, lowest power first, with zeros where a power is missing."
            )
        self.alpha, self.beta = frozen_array(self._alpha), frozen_array(self._beta)

    @cached_property
    def _weights(self) -> Weights:
        last = self.alpha[-1]
        return Weights(self.alpha / last, self.beta / last, None if self.gamma is None else self.gamma / last)

    @cached_property
    def _is_backward_differences(self) -> bool:
        """Whether the table is that of BDF or IMEX BDF, which have a form for uneven steps."""
        even = self._uneven_weights(np.arange(-self.q, 1.0))
        pairs = zip(self._weights, even, strict=True)
        return all(
            own is None or other is None or np.allclose(own, other, rtol=1e-12, atol=0)
            for own, other in pairs
        )

    def _uneven_weights(self, nodes: np.ndarray) -> Weights:
        """BDF on times that end in −1 and 0: their polynomial's slope, and extrapolation from the past."""
        alpha = lagrange_slopes(nodes, 0.0)
        gamma = None if self.gamma is None else lagrange_weights(nodes[:-1], 0.0) / alpha[-1]
        return Weights(alpha / alpha[-1], (nodes == 0) / alpha[-1], gamma)

    def _order_with(self, weights: Vector) -> int:
        return formula_order(enumerate(self._alpha), enumerate(weights))

    def _inconsistency(self) -> str:
        slope = np.arange(self.q + 1) @ self.alpha
        return (
            f"it needs α(1) = 0 and α'(1) = β(1), lowest power first, but α(1) = {self.alpha.sum():.12g}, "
            f"α'(1) = {slope:.12g}, β(1) = {self.beta.sum():.12g}"
        )

    def _instability(self) -> str | None:
        root = offending_root(self.alpha)
        return root and f"α has the root {root}"


class Multistep(PolynomialPair):
    """A q-step scheme (α, β) or (α, β, γ) for ``M u' + A u = B1 + B2``, in Akrivis's three forms.

    ``Σ αᵢ M uⁿ⁺ⁱ = h Σ βᵢ (implicit terms)ⁿ⁺ⁱ + h Σ γᵢ (explicit terms)ⁿ⁺ⁱ``

    Parameters
    ----------
    alpha, beta : sequence of q + 1 numbers
        The implicit scheme, lowest power (oldest value) first.
    gamma : sequence of q numbers, optional
        The explicit scheme (α, γ). Without it every term is implicit.
    explicit : {"B2", "B"}
        The terms that γ takes: B2 alone, or both B1 and B2.
    name : str, optional
        What reports and messages call the scheme.

    Attributes
    ----------
    alpha, beta : ndarray
    gamma : ndarray or None
    explicit : {"B2", "B"} or None
    q : int
    """

    def __init__(
        self, alpha: Any, beta: Any, gamma: Any = None, *, explicit: str = "B2", name: str | None = None
    ) -> None:
        super().__init__(alpha, beta)
        if explicit not in ("B2", "B"):
            raise ValueError(
                f"explicit must be 'B2' (B1 stays implicit) or 'B' (both are explicit); got {explicit!r}."
            )
        if gamma is None and explicit == "B":
            raise ValueError("explicit='B' needs gamma, the coefficients of the explicit scheme.")
        self._gamma = None if gamma is None else self._explicit_weights(gamma)
        self.gamma = None if self._gamma is None else frozen_array(self._gamma)
        self.explicit = self._explicit_terms = None if gamma is None else explicit
        self.name = name or f"{self.q}-step {'' if gamma is None else 'implicit-explicit '}scheme"

    def _explicit_weights(self, gamma: Any) -> Vector:
        weights = rational_vector(gamma, "gamma")
        if len(weights) < self.q or weights[self.q :] not in ((), (0,)):
            raise ValueError(
                f"gamma must have q = {self.q} coefficients, lowest power first, since an explicit scheme "
                f"does not use the new value; got {show(weights)}."
            )
        return weights[: self.q]

    @cached_property
    def order(self) -> int:
        """The largest p with Σ iˡ αᵢ = l Σ iˡ⁻¹ βᵢ = l Σ iˡ⁻¹ γᵢ for l ≤ p."""
        return min(self._order_with(weights) for weights in (self._beta, self._gamma) if weights)

    def _inconsistency(self) -> str:
        if self.gamma is None or self._order_with(self._beta) < 1:
            return super()._inconsistency()
        return f"it needs γ(1) = β(1), but γ(1) = {self.gamma.sum():.12g} and β(1) = {self.beta.sum():.12g}"

    def __repr__(self) -> str:
        split = f", gamma={show(self._gamma)}, explicit={self.explicit!r}" if self._gamma else ""
        return f"Multistep(alpha={show(self._alpha)}, beta={show(self._beta)}{split})"


@cache
def _backward_differences(q: int) -> tuple[Vector, Vector, Vector]:
    """α = Σⱼ ζ^(q−j) (ζ − 1)ʲ / j, β = ζ^q and γ = ζ^q − (ζ − 1)^q."""
    alpha = [Fraction(0)] * (q + 1)
    for j in range(1, q + 1):
        for back in range(j + 1):
            alpha[q - back] += Fraction((-1) ** back * comb(j, back), j)
    beta = tuple(Fraction(i == q) for i in range(q + 1))
    gamma = tuple(Fraction(-((-1) ** (q - i)) * comb(q, i)) for i in range(q))
    return tuple(alpha), beta, gamma


class BDF(Multistep):
    """The backward differentiation formula of order q, with every term implicit.

    ``α(ζ) = Σⱼ ζ^(q−j) (ζ − 1)ʲ / j`` for j = 1…q, and ``β(ζ) = ζ^q``.

    Parameters
    ----------
    q : int
        The number of steps, and the order. Zero-stable up to 6.
    """

    def __init__(self, q: int) -> None:
        alpha, beta, _ = _backward_differences(whole_number(q, "q"))
        super().__init__(alpha, beta, name=f"bdf{q}")

    def __repr__(self) -> str:
        return f"BDF({self.q})"


class IMEXBDF(Multistep):
    """BDF of order q with the explicit terms extrapolated: ``γ(ζ) = ζ^q − (ζ − 1)^q``.

    Parameters
    ----------
    q : int
        The number of steps, and the order. Zero-stable up to 6.
    explicit : {"B2", "B"}
        The terms that are extrapolated: B2 alone, or both B1 and B2.
    """

    def __init__(self, q: int, *, explicit: str = "B2") -> None:
        tables = _backward_differences(whole_number(q, "q"))
        super().__init__(*tables, explicit=explicit, name=split_name(f"imex-bdf{q}", explicit))

    def __repr__(self) -> str:
        return f"IMEXBDF({self.q}, explicit={self.explicit!r})"


class ModifiedBDF2(Multistep):
    """Akrivis's second-order scheme that bears an explicit part 1.5 times as strong as IMEX BDF2 does.

    ``α = 3ζ²/2 − 2ζ + 1/2``, ``β = 3ζ²/2 − ζ + 1/2`` and ``γ = 2ζ − 1``.

    Parameters
    ----------
    explicit : {"B2", "B"}
        The terms that are extrapolated: B2 alone, or both B1 and B2.
    """

    def __init__(self, *, explicit: str = "B2") -> None:
        alpha, _, gamma = _backward_differences(2)
        beta = (Fraction(1, 2), -1, Fraction(3, 2))
        super().__init__(alpha, beta, gamma, explicit=explicit, name=split_name("modified-bdf2", explicit))

    def __repr__(self) -> str:
        return f"ModifiedBDF2(explicit={self.explicit!r})"


def crank_nicolson() -> Multistep:
    """The trapezoidal rule."""
    return Multistep((-1, 1), (Fraction(1, 2), Fraction(1, 2)), name="crank-nicolson")


class OneLeg(PolynomialPair):
    """Dahlquist's one-leg twin of the scheme (α, β), which evaluates the right-hand side at one point.

    ``Σ αᵢ yₙ₊ᵢ = h σ f(Σ βᵢ tₙ₊ᵢ / σ, Σ βᵢ yₙ₊ᵢ / σ)`` with ``σ = Σ βᵢ``, as Vanselow writes it.

    Parameters
    ----------
    alpha, beta : sequence of q + 1 numbers
        Lowest power (oldest value) first.

    Attributes
    ----------
    alpha, beta : ndarray
    q : int
    """

    def __init__(self, alpha: Any, beta: Any) -> None:
        super().__init__(alpha, beta)
        if cancels(self._beta):
            raise ValueError(f"beta weights an average, so its sum must not be 0; got {show(self._beta)}.")
        self.name = f"{self.q}-step one-leg scheme"

    @cached_property
    def order(self) -> int:
        """The order on nonlinear problems, which beyond 2 may be less than that of the multistep twin.

        The average of f and f of the average differ by O(hʳ), where r is the first central moment of
        the weights β that does not vanish.
        """
        linear_order = self._order_with(self._beta)
        mean = sum(i * b for i, b in enumerate(self._beta)) / sum(self._beta, Fraction(0))
        return next(
            min(r, linear_order)
            for r in count(2)
            if r >= linear_order or not cancels(b * (i - mean) ** r for i, b in enumerate(self._beta))
        )

    def __repr__(self) -> str:
        return f"OneLeg(alpha={show(self._alpha)}, beta={show(self._beta)})"
