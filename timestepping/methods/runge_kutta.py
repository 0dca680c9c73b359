"""Runge–Kutta methods of any tableau, and implicit–explicit pairs of them."""

import math
from functools import cache, cached_property
from typing import Any

import numpy as np
from numpy.polynomial import Legendre, Polynomial

from timestepping.methods import trees
from timestepping.methods.base import Method, split_name
from timestepping.methods.radau import integrals_to, polished_roots
from timestepping.methods.tables import frozen_array, rational_matrix, rational_vector, show, whole_number


class RungeKutta(Method):
    """The method ``M Uᵢ = M uⁿ + h Σ aᵢⱼ F(t + cⱼh, Uⱼ)``, ``M uⁿ⁺¹ = M uⁿ + h Σ bⱼ F(t + cⱼh, Uⱼ)``.

    Parameters
    ----------
    A : matrix, shape (s, s)
        Explicit, diagonally implicit or full.
    b : sequence of s numbers
    c : sequence of s numbers, optional
        The sums of the rows of `A` by default.
    name : str, optional
        What reports and messages call the method.

    Attributes
    ----------
    A, b, c : ndarray
    stages : int
    """

    def __init__(self, A: Any, b: Any, c: Any = None, *, name: str | None = None) -> None:
        rows, weights = rational_matrix(A, "A"), rational_vector(b, "b")
        nodes = tuple(sum(row[1:], row[0]) for row in rows) if c is None else rational_vector(c, "c")
        self.stages = len(weights)
        if {len(rows), len(rows[0]), len(nodes)} != {self.stages}:
            raise ValueError(
                f"b has {self.stages} weights, so A must be {self.stages} × {self.stages} and c must have "
                f"{self.stages} nodes; got {len(rows)} × {len(rows[0])} and {len(nodes)}. Write zeros out."
            )
        self.A, self.b, self.c = self._tableau = trees.Tableau(*map(frozen_array, (rows, weights, nodes)))
        self._halves = (self,)
        self.name = name or f"{self.stages}-stage Runge–Kutta method"
        self._call = f"RungeKutta({show(rows)}, {show(weights)}{'' if c is None else ', ' + show(nodes)})"

    @classmethod
    def gauss(cls, s: int) -> "RungeKutta":
        """Collocation at the s Gauss points: order 2s, A-stable, with no damping at infinity."""
        x = polished_roots(Legendre.basis(whole_number(s, "s")))
        return cls._named("gauss", s, integrals_to(x, x), integrals_to(x, np.ones(1))[0], (x + 1) / 2)

    @classmethod
    def lobatto_iiic(cls, s: int) -> "RungeKutta":
        """Chipman's method on the s Lobatto points: order 2s − 2, L-stable, with b as its last row.

        Its first column is b₁ throughout, and each row integrates polynomials of degree s − 2.
        """
        x = np.r_[-1, polished_roots(Legendre.basis(whole_number(s, "s", 2) - 1).deriv()), 1]
        collocation = integrals_to(x, x)
        b = collocation[-1]
        # Divided differences of order s − 1 vanish on those polynomials, so a row may add any multiple.
        differences = 1 / np.prod(x[:, None] - x + np.eye(s), axis=1)
        A = collocation + np.outer(b[0] - collocation[:, 0], differences / differences[0])
        return cls._named("lobatto_iiic", s, A, b, (x + 1) / 2)

    @classmethod
    def sdirk(cls, order: int) -> "RungeKutta":
        """An L-stable method with one matrix for all stages, of order 1 to 4.

        Orders 2 and 3 are Alexander's, with as many stages. Order 4 is Hairer and Wanner's, with five.
        """
        rows: list[list[float]] = [[1]]
        if whole_number(order, "order", 1, 4) == 2:
            gamma = 1 - math.sqrt(0.5)
            rows = [[gamma], [1 - gamma, gamma]]
        elif order == 3:
            gamma = polished_roots(Polynomial([-1 / 6, 3 / 2, -3, 1])).item(1)
            first = -(6 * gamma**2 - 16 * gamma + 1) / 4
            rows = [[gamma], [(1 - gamma) / 2, gamma], [first, 1 - gamma - first, gamma]]
        elif order == 4:
            rows = [
                [1 / 4],
                [1 / 2, 1 / 4],
                [17 / 50, -1 / 25, 1 / 4],
                [371 / 1360, -137 / 2720, 15 / 544, 1 / 4],
                [25 / 24, -49 / 48, 125 / 16, -85 / 12, 1 / 4],
            ]
        return cls._named("sdirk", order, _square(rows), rows[-1], None)

    @classmethod
    def _named(cls, family: str, number: int, A: Any, b: Any, c: Any) -> "RungeKutta":
        method = cls(A, b, c, name=f"{family}({number})")
        method._call = f"RungeKutta.{method.name}"
        return method

    @cached_property
    def order(self) -> int:
        """The largest p for which the conditions of all rooted trees with up to p vertices hold."""
        return trees.order_of(self._tableau)

    @cached_property
    def stage_order(self) -> int:
        """The largest q with Σ aᵢⱼ cⱼᵏ⁻¹ = cᵢᵏ / k and Σ bⱼ cⱼᵏ⁻¹ = 1 / k for k ≤ q."""
        return trees.stage_order(self._tableau)

    @property
    def _ends_on_last_stage(self) -> bool:
        """Whether it is stiffly accurate: the last stage is the new value."""
        return trees.agree(np.r_[self.A[-1], self.c[-1]], np.r_[self.b, 1])

    def stability_function(self, z: Any) -> Any:
        """The factor ``R(z) = det(I − zA + z 1bᵀ) / det(I − zA)`` of a step on ``y' = λ y``, for z = λh."""
        z = np.asarray(z)
        if not np.isfinite(z).all():
            raise ValueError("z must be finite; ts.analyze(method).damping is the modulus at infinity.")
        above, below = (  # Transposed, a triangular A needs no pivoting, which would cancel at a large z.
            np.linalg.det(np.eye(self.stages) - z[..., None, None] * matrix.T)
            for matrix in (self.A - self.b, self.A)
        )
        if not np.all(below):
            raise ValueError(f"z is a pole of the stability function of {self.name}.")
        return above / below

    def _inconsistency(self) -> str:
        return f"its weights b must sum to 1, not {self.b.sum():.12g}"

    def __repr__(self) -> str:
        return self._call


class IMEXRungeKutta(Method):
    """A pair of tableaux on the same stages: one for the implicit terms, and one for the explicit ones.

    Parameters
    ----------
    implicit, explicit : RungeKutta, or its arguments (A, b) or (A, b, c)
        The first is lower triangular, and the second strictly so. An implicit tableau with a stage fewer gets
        a first row and column of zeros, as Ascher, Ruuth and Spiteri write it.
    terms : {"B2", "B"}
        The terms that are explicit: B2 alone, or both B1 and B2.
    name : str, optional
        What reports and messages call the method.

    Attributes
    ----------
    implicit, explicit : RungeKutta
    terms : {"B2", "B"}
    stages : int
    """

    def __init__(self, implicit: Any, explicit: Any, *, terms: str = "B2", name: str | None = None) -> None:
        implicit, explicit = _as_method(implicit, "implicit"), _as_method(explicit, "explicit")
        if terms not in ("B2", "B"):
            raise ValueError(
                f"terms must be 'B2' (B1 stays implicit) or 'B' (both are explicit); got {terms!r}."
            )
        if np.triu(explicit.A).any() or np.triu(implicit.A, 1).any():
            raise ValueError(
                "The first tableau must be diagonally implicit, with zeros above its diagonal, and the "
                "second explicit, with zeros on it too. Check their order, and that none is transposed."
            )
        if implicit.stages == explicit.stages - 1:
            implicit = RungeKutta(*(np.pad(part, (1, 0)) for part in implicit._tableau), name=implicit.name)
        if implicit.stages != explicit.stages:
            raise ValueError(
                f"The implicit tableau has {implicit.stages} stages and the explicit one {explicit.stages}. "
                "Give both the same number, or the implicit one a stage fewer."
            )
        self.implicit, self.explicit = self._halves = implicit, explicit
        self.terms = self._explicit_terms = terms
        self.stages = explicit.stages
        self.name = name or f"{self.stages}-stage implicit-explicit Runge–Kutta method"
        self._call = f"IMEXRungeKutta({implicit!r}, {explicit!r}, terms={terms!r})"

    @classmethod
    def ars(cls, order: int, *, terms: str = "B2") -> "IMEXRungeKutta":
        """The pair (1,1,1), (2,2,2) or (4,4,3) of Ascher, Ruuth and Spiteri, for the order 1, 2 or 3.

        Each is L-stable, has one matrix for all stages, and ends on its last stage.
        """
        implicit: list[list[float]] = [[1]]
        explicit: list[list[float]] = [[], [1]]
        if whole_number(order, "order", 1, 3) == 2:
            gamma = 1 - math.sqrt(0.5)
            delta = 1 - 1 / (2 * gamma)
            implicit, explicit = [[gamma], [1 - gamma, gamma]], [[], [gamma], [delta, 1 - delta]]
        elif order == 3:
            implicit = [[1 / 2], [1 / 6, 1 / 2], [-1 / 2, 1 / 2, 1 / 2], [3 / 2, -3 / 2, 1 / 2, 1 / 2]]
            explicit = [[], [1 / 2], [11 / 18, 1 / 18], [5 / 6, -5 / 6, 1 / 2], [1 / 4, 7 / 4, 3 / 4, -7 / 4]]
        first, second = ((A, A[-1]) for A in map(_square, (implicit, explicit)))
        method = cls(first, second, terms=terms, name=split_name(f"ars({order})", terms))
        method._call = f"IMEXRungeKutta.ars({order}, terms={terms!r})"
        return method

    @cached_property
    def order(self) -> int:
        """The order of the pair, from the trees whose vertices take either tableau."""
        most = min(self.implicit.order, self.explicit.order)
        return trees.order_by_trees([self.implicit._tableau, self.explicit._tableau], most)

    @property
    def stage_order(self) -> int:
        """The lower of the two stage orders."""
        return min(self.implicit.stage_order, self.explicit.stage_order)

    @property
    def _ends_on_last_stage(self) -> bool:
        return self.implicit._ends_on_last_stage and self.explicit._ends_on_last_stage

    def _inconsistency(self) -> str:
        sums = f"{self.implicit.b.sum():.12g} and {self.explicit.b.sum():.12g}"
        return f"the weights b of each tableau must sum to 1, not {sums}"

    def __repr__(self) -> str:
        return self._call


@cache
def sdirk_with_diagonal(gamma: float) -> RungeKutta:
    """Four stages of order 3 that end on the last, for any diagonal from 1/3 to 1."""
    c = np.array([gamma, 0, gamma / 2])
    b = np.linalg.solve(np.vander(c, increasing=True).T, np.array([1, 1 / 2, 1 / 3]) - gamma)
    # The last tree, bᵀAc = 1/6, settles how the third row is shared out.
    first = (1 / 6 - gamma + gamma**2 * (1 + b[1])) / (gamma * b[2])
    rows = [[gamma], [-gamma, gamma], [first, -gamma / 2 - first, gamma], [*b, gamma]]
    return RungeKutta(_square(rows), rows[-1], [*c, 1])


def _square(rows: list[list[float]]) -> list[list[float]]:
    """Fill up the rows of a lower triangle with zeros."""
    return [row + [0] * (len(rows) - len(row)) for row in rows]


def _as_method(given: Any, name: str) -> RungeKutta:
    if isinstance(given, RungeKutta):
        return given
    if not (isinstance(given, tuple | list) and len(given) in (2, 3) and np.iterable(given[0])):
        raise TypeError(f"{name} must be a RungeKutta, or a tuple (A, b) or (A, b, c); got {given!r:.60}.")
    return RungeKutta(*given)
