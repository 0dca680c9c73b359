"""Linear multistep schemes with equal steps, implicit or implicit–explicit, and their one-leg twins."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

import numpy as np

from timestepping import rules
from timestepping.door.door import Door
from timestepping.engines.fixed import FixedStepper, Stretch
from timestepping.engines.implicit import ImplicitStep
from timestepping.engines.instability import InstabilityWatch
from timestepping.engines.newton import Newton
from timestepping.linear.linearization import Linearization
from timestepping.methods import Multistep, OneLeg
from timestepping.numerics.interpolation import Dense, Point, Step, combine, interpolant
from timestepping.systems.base import Terms


def implicit_terms(method: Multistep | OneLeg) -> Terms:
    """Return the terms that a scheme takes implicitly."""
    explicit = method.explicit if isinstance(method, Multistep) else None
    return {None: Terms.ALL, "B2": Terms.A | Terms.B1, "B": Terms.A}[explicit]


class _Level(NamedTuple):
    """A past state, with its mass term and the implicit and explicit parts of the right-hand side."""

    t: float
    u: np.ndarray
    mass: np.ndarray | None
    implicit: np.ndarray | None
    explicit: np.ndarray | None


@dataclass
class _ConstantStep(ImplicitStep):
    """The equations M (u - base) - shift · F(t, u) = known. From u = base, they need no product with M."""

    base: np.ndarray | float = 0.0

    def residual(self, u: np.ndarray) -> np.ndarray:
        residual, change = -self.shift * self.door.rhs(self.t, u, self.terms) - self.known, u - self.base
        return residual + self.door.mass(self.t, change) if self.door.reduce.any(change) else residual


@dataclass
class _OneLegStep(ImplicitStep):
    """The equations m(t, u) - shift · F(leg_time, leg_known + leg_weight · u) = known."""

    leg_time: float = 0.0
    leg_weight: float = 1.0
    leg_known: np.ndarray | float = 0.0
    leg_step: float = 0.0

    def residual(self, u: np.ndarray) -> np.ndarray:
        slope = self.door.rhs(self.leg_time, self.leg_known + self.leg_weight * u)
        return self.door.mass(self.t, u) - self.leg_step * slope - self.known

    def linearize(self, u: np.ndarray) -> Linearization:
        return self.door.linearize(self.leg_time, self.leg_known + self.leg_weight * u)


class MultistepStepper(FixedStepper):
    """Runs Σ α_i m_i = h Σ β_i F_i + h Σ γ_i B_i, the schemes (1.2) to (1.4) of Akrivis."""

    def __init__(self, door: Door, method: Multistep | OneLeg, order: int) -> None:
        super().__init__(door, order, memory=max(method.q, 3))
        self._method = method
        self._alpha, self._beta = method.alpha / method.alpha[-1], method.beta / method.alpha[-1]
        gamma = method.gamma if isinstance(method, Multistep) else None
        self._gamma = None if gamma is None else gamma / method.alpha[-1]
        self._terms = implicit_terms(method)
        self._keeps_slopes = isinstance(method, Multistep) and bool(self._beta[:-1].any())
        self._is_constant = isinstance(method, Multistep) and door.structure.is_constant(self._terms)
        self._newton = Newton(door, self._terms)

    def starting_steps(self, stretch: Stretch) -> int:
        q = self._method.q
        if not stretch.rough:
            return max(q - len(stretch.known), 0)
        if self._beta[:-1].any():
            return max(q, rules.DAMPED_STEPS)
        return q if q > 1 else 0

    def start(self, stretch: Stretch, count: int) -> Iterator[Step]:
        ratio = float(self._beta[-1])
        fits = 1 / 3 <= ratio <= 1 and stretch.last - stretch.first >= count + 3
        if count and fits and self.order <= 2 and self._gamma is None and self.door.structure.is_constant():
            return self._euler_start(stretch, count, ratio)
        return super().start(stretch, count)

    def _euler_start(self, stretch: Stretch, count: int, ratio: float) -> Iterator[Step]:
        """Start a second-order scheme by implicit Euler steps of size ratio · h, which share its matrix."""
        door, grid = self.door, stretch.grid
        t0, u = self.trail[-1]
        shift = grid.h * ratio
        states = [u]
        for j in range(1, max(math.ceil(count / ratio - 1e-9), 3) + 1):
            implicit = ImplicitStep(door, Terms.ALL, t0 + j * shift, shift, door.mass(t0, states[-1]))
            states.append(self._newton.solve(implicit, door.impose(implicit.t, states[-1]), 0.0))
        indices = np.arange(len(states))

        def dense(t: float) -> np.ndarray:
            position = (t - t0) / shift
            if stretch.rough:  # Straight lines between Euler's states cannot overshoot.
                return combine(np.maximum(1 - np.abs(position - indices), 0), states)
            # State j is u(j) + j u''/2 in units of the shift. These weights cancel that error.
            j = indices[:4] if position <= 3 else indices[-4:]
            moments = np.array([j**0, j, j * (j + 1), j == j[0]])
            weights = np.linalg.solve(moments, [1, position, position**2, 0])
            return combine(weights, [states[i] for i in j])

        for index in range(stretch.first + 1, stretch.first + count + 1):
            u = door.impose(grid[index], dense(grid[index]))
            early = interpolant([self.trail[-1][0], grid[index]], [self.trail[-1][1], u])
            yield Step(grid[index], u, dense if stretch.rough else early)

    def advance(self, stretch: Stretch, index: int) -> Iterator[Step]:
        grid, q = stretch.grid, self._method.q
        levels = [self._level(t, u) for t, u in self.latest(q)]
        watch = InstabilityWatch(self.door, self._method, partial(self._propagate, grid.h))
        for end in range(index + 1, stretch.last + 1):
            t = grid[end]
            if self.door.structure.drifting_mass:
                self.door.anchor(levels[-1].u, grid.h)
                levels = [self._level(level.t, level.u) for level in levels]
            u = self._solve(levels, t, grid.h, self.extrapolate)
            watch.observe(self.latest(q), (t, u), final=end == stretch.last)
            yield from self.steps_to([(t, u)], grid.h)
            if end < stretch.last:
                levels = [*levels[1:], self._level(t, u)]

    def _level(self, t: float, u: np.ndarray) -> _Level:
        door = self.door
        implicit = door.rhs(t, u, self._terms) if self._keeps_slopes else None
        explicit = None if self._gamma is None else door.rhs(t, u, Terms.ALL ^ self._terms)
        return _Level(t, u, None if self._is_constant else door.mass(t, u), implicit, explicit)

    def _solve(self, levels: Sequence[_Level], t: float, h: float, guess: Dense) -> np.ndarray:
        times, states, masses, implicit, explicit = zip(*levels, strict=True)
        known: np.ndarray | float = 0.0 if self._is_constant else -combine(self._alpha[:-1], masses)
        if self._keeps_slopes:
            known = known + h * combine(self._beta[:-1], implicit)
        if self._gamma is not None:
            known = known + h * combine(self._gamma, explicit)
        arguments = self.door, self._terms, t, h * float(self._beta[-1]), known
        if self._is_constant:
            # Written in differences, so that fixed values that do not move stay exactly as they are.
            base = states[-1] + sum(
                a * (states[-1] - u) for a, u in zip(self._alpha, states[:-1], strict=False)
            )
            return self._newton.solve(_ConstantStep(*arguments, base=base), self.door.impose(t, base), 0.0)
        implicit = ImplicitStep(*arguments)
        if isinstance(self._method, OneLeg):
            weights = self._beta / self._beta.sum()
            implicit = _OneLegStep(
                *arguments,
                leg_time=t + float(weights[:-1] @ (np.array(times) - t)),
                leg_weight=weights[-1],
                leg_known=combine(weights[:-1], states),
                leg_step=h * self._beta.sum(),
            )
        return self._newton.insist(implicit, guess(t), lambda: self.door.impose(t, states[-1]))

    def _propagate(self, h: float, points: Sequence[Point]) -> list[np.ndarray]:
        t, last = points[-1][0] + h, points[-1][1]
        u = self._solve([self._level(*point) for point in points], t, h, partial(self.door.impose, u=last))
        return [*(state for _, state in points[1:]), u]
