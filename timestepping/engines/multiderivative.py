"""The multistep multiderivative methods of Li and Ruan, with given steps."""

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import cache, lru_cache, partial

import numpy as np
from numpy.polynomial import chebyshev, polynomial

from timestepping import rules
from timestepping.door.door import Door
from timestepping.engines.fixed import FixedStepper, Stretch
from timestepping.engines.implicit import Implicit, Inverse
from timestepping.engines.instability import InstabilityWatch
from timestepping.engines.multistep import MultistepStepper
from timestepping.engines.newton import Newton
from timestepping.engines.stages import ShiftedSolvers
from timestepping.linear.linearization import Linearization
from timestepping.methods import Multiderivative, Multistep
from timestepping.methods.multistep import Weights
from timestepping.numerics.interpolation import Point, Step, combine
from timestepping.systems.base import Terms
from timestepping.systems.matrices import finite

_Take = Callable[[Sequence[Point], float], np.ndarray]


def signed_table(method: Multiderivative, h: float) -> np.ndarray:
    """Return the table c for which the method reads Σ_i Σ_q c_iq h^q u_i^(q) = 0, with c_k0 = 1."""
    alpha, beta = method.coefficients(h)
    signs = (-1.0) ** np.arange(method.p + 1)
    return alpha[:, None] / alpha[-1] * np.c_[np.ones(len(alpha)), beta] * signs


class MultiderivativeStepper(FixedStepper):
    """Runs (3.1) of Li and Ruan. The newest row's polynomial in hL, L = -M⁻¹J, is Π (1 - shift · hL)."""

    def __init__(self, door: Door, method: Multiderivative) -> None:
        super().__init__(door, method.order, method.k, damped_steps=max(method.k, rules.DAMPED_STEPS))
        if not door.structure.is_constant():
            _check_derivatives(door, method)
        self._method, self._newton = method, Newton(door, Terms.ALL)

    def advance(self, stretch: Stretch, index: int) -> Iterator[Step]:
        grid, watch = stretch.grid, InstabilityWatch(self.door, self._method, stretch.grid.is_even)
        step_of_size = lru_cache(maxsize=1)(self._step_of_size)
        for end in range(index + 1, stretch.last + 1):
            t, h, before = grid[end], grid.size(end), self.latest(self.past)
            point = t, step_of_size(h)(before, t)
            watch.observe(before, point, partial(_propagate, step_of_size(h), h), final=end == stretch.last)
            yield from self.steps_to([point], h)

    def _step_of_size(self, h: float) -> _Take:
        table = signed_table(self._method, h)
        roots = polynomial.polyroots(polynomial.polytrim(table[-1]))
        shifts: list[complex] = [1 / root if root.imag else 1 / root.real for root in roots.tolist()]
        if self.door.structure.is_constant():
            return _LinearStep(self.door, table, shifts, h, self.trail[-1]).take
        return partial(self._nonlinear_step, table, shifts, h)

    def _nonlinear_step(
        self, table: np.ndarray, shifts: list[complex], h: float, past: Sequence[Point], t: float
    ) -> np.ndarray:
        implicit = _DerivativeEquations(self.door, table[-1], shifts, t, h)
        implicit.known = -sum(
            implicit.row(weights, *point) for weights, point in zip(table, past, strict=False)
        )
        return self._newton.insist(implicit, self.extrapolate(t), lambda: self.door.impose(t, past[-1][1]))


class FirstDerivativeStepper(MultistepStepper):
    """With first derivatives alone it is a linear multistep scheme, though one that depends on h."""

    def __init__(self, door: Door, method: Multiderivative, h: float) -> None:
        table = signed_table(method, h)
        super().__init__(door, Multistep(table[:, 0], -table[:, 1]), method.order)
        self._table = lru_cache(maxsize=1)(partial(signed_table, method))

    def weights(self, h: float) -> Weights:
        return Weights(self._table(h)[:, 0], -self._table(h)[:, 1], None)


def _propagate(take: _Take, h: float, points: Sequence[Point]) -> list[np.ndarray]:
    return [*(u for _, u in points[1:]), take(points, points[-1][0] + h)]


class _LinearStep:
    """A step on M v' = -J v + g(t), where v is u less its fixed values.

    The new v is a sum of polynomials in hL applied to old states and to derivatives of M⁻¹g, divided by
    Π (1 - shift · hL). Nesting that as w_0 + S_1 (w_1 + S_2 (w_2 + ...)), with S_r = (1 - shift_r · hL)⁻¹,
    takes one solve for each shift and never forms a power of L, whose round-off would swamp the result.
    """

    def __init__(self, door: Door, table: np.ndarray, shifts: list[complex], h: float, at: Point) -> None:
        self._door, self._shifts, self._h = door, shifts, h
        self._k, self._p = len(table) - 1, table.shape[1] - 1
        self._zero = np.zeros_like(at[1])
        self._linearize = cache(lambda: door.linearize(*at))
        self._solvers = cache(lambda: ShiftedSolvers(self._linearize(), h, not door.is_complex))
        # The q-th derivative of v holds L^(q-1-j) applied to the j-th derivative of M⁻¹g.
        states = [-row for row in table[:-1]]
        loads = [-row[j + 1 :] for row in table for j in range(self._p)]
        self._nested, self._powers = _nest([*states, *loads], shifts, self._p)

    def take(self, past: Sequence[Point], t: float) -> np.ndarray:
        """Return the state at time t."""
        door, linearization = self._door, self._linearize()
        states = [door.without_fixed(u) for _, u in past]
        vectors = np.array([*(linearization.apply(1, 0, v) for v in states), *self._load_derivatives(t)])
        v = self._zero
        for shift, weights in reversed(list(zip(self._shifts, self._nested[1:], strict=True))):
            v = self._solvers().solve(
                shift, linearization.apply(1, 0, v) + np.real_if_close(weights) @ vectors
            )
        if self._powers is None:
            v = v + combine(self._nested[0, : self._k], states)
        else:  # The method is explicit in its highest derivative, so L must be applied after all.
            w = self._zero
            for weights in self._powers[::-1]:
                w = linearization.solver(1.0, 0.0)(weights @ vectors - linearization.apply(0, self._h, w))
            v = v + w
        return door.impose(t, v if door.is_complex else v.real)

    def _load_derivatives(self, t: float) -> np.ndarray:
        """Return h^(j+1) g^(j) at the step's k + 1 times, from a polynomial that follows the data."""
        door, h, k, p = self._door, self._h, self._k, self._p
        degree = 2 * p + 2 * k if door.structure.forced else 0
        nodes, derivatives = _differentiation(degree, k, p)
        times = (t - k * h * (1 - nodes) / 2).tolist()
        lifts = [door.impose(time, self._zero) for time in times]
        loads = np.array([door.rhs(time, lift) for time, lift in zip(times, lifts, strict=True)])
        masses = np.array([door.mass(time, lift) for time, lift in zip(times, lifts, strict=True)])
        # Differentiating the changes alone keeps a large constant part from adding round-off.
        result = h * derivatives[:, :-1] @ (loads - loads[0]) - derivatives[:, 1:] @ (masses - masses[0])
        result[:, 0] += h * loads[0]
        return result.reshape((k + 1) * p, -1)


@cache
def _differentiation(degree: int, k: int, p: int) -> tuple[np.ndarray, np.ndarray]:
    """Return nodes in [-1, 1], and weights (k + 1, p + 1, nodes) for derivatives at k + 1 even points."""
    nodes = chebyshev.chebpts2(degree + 1) if degree else np.ones(1)
    series = np.linalg.inv(chebyshev.chebvander(nodes, degree))
    points = np.linspace(-1, 1, k + 1)
    weights = [chebyshev.chebval(points, chebyshev.chebder(series, j, scl=2 / k)).T for j in range(p + 1)]
    return nodes, np.stack(weights, axis=1)


def _nest(
    numerators: list[np.ndarray], shifts: list[complex], p: int
) -> tuple[np.ndarray, np.ndarray | None]:
    """Expand numerators / Π (1 - shift · z) in the nested form, and in powers of z for what is left."""
    basis = [np.ones(1, dtype=complex)]
    for shift in reversed(shifts):
        basis.insert(0, polynomial.polymul(basis[0], [1, -shift]))
    basis += [np.r_[np.zeros(power), basis[0]] for power in range(1, p + 1 - len(shifts))]
    columns = np.array([np.pad(part, (0, p + 1 - len(part))) for part in (*basis, *numerators)]).T
    weights = np.linalg.solve(columns[:, : p + 1], columns[:, p + 1 :])
    nested, higher = weights[: len(shifts) + 1], weights[len(shifts) + 1 :]
    return nested, np.r_[nested[:1], higher] if len(higher) else None


@dataclass
class _DerivativeEquations(Implicit):
    """The newest row of the method, with the user's total derivatives."""

    door: Door
    weights: np.ndarray
    shifts: list[complex]
    t: float
    shift: float
    known: np.ndarray | float = 0.0

    def row(self, weights: np.ndarray, t: float, u: np.ndarray) -> np.ndarray:
        """Return M Σ_q weights_q h^q u^(q)."""
        door, h = self.door, self.shift
        total, proper = weights[0] * u, u[: len(u) - door.system.tallies]
        for q, derivative in zip(range(2, len(weights)), door.system.derivatives, strict=False):
            value = np.asarray(derivative(door.inside(t), proper.copy()))
            if value.shape != proper.shape:
                raise ValueError(f"derivatives[{q - 2}] must return shape {proper.shape}, not {value.shape}.")
            value = np.pad(finite(f"derivatives[{q - 2}]", value), (0, door.system.tallies))
            total = total + weights[q] * math.pow(h, q) * value
        return door.mass(t, total) + weights[1] * h * door.rhs(t, u)

    def residual(self, u: np.ndarray) -> np.ndarray:
        return self.row(self.weights, self.t, u) - self.known

    def linearize(self, u: np.ndarray) -> Linearization:
        return self.door.linearize(self.t, u)

    def inverse(self, linearization: Linearization) -> Inverse:
        real = not self.door.is_complex
        solvers = ShiftedSolvers(linearization, self.shift, real)
        first, *others = self.shifts or [0.0]

        def solve(residual: np.ndarray) -> np.ndarray:
            x = solvers.solve(first, residual)
            for shift in others:
                x = solvers.solve(shift, linearization.apply(1, 0, x))
            return x.real if real else x

        return solve


def _check_derivatives(door: Door, method: Multiderivative) -> None:
    if len(door.system.derivatives) < method.p - 1 or not door.structure.constant_mass:
        needed = ", ".join("u" + "'" * q for q in range(2, method.p + 1))
        raise ValueError(
            f"{method.name} needs the total derivatives {needed} unless the problem is linear with constant "
            "operators. Give them as functions of (t, u) in derivatives=[...] of timestepping.System or "
            'fempar.SplitProblem, or use a method that needs none, such as "radau".'
        )
