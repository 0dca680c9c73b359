"""Linear multistep schemes with given steps, implicit or implicit–explicit, and their one-leg twins."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import NamedTuple

import numpy as np

from timestepping import rules
from timestepping.door.door import Door
from timestepping.engines.fixed import FixedStepper, Stretch
from timestepping.engines.implicit import ImplicitStep, implicit_terms
from timestepping.engines.instability import InstabilityWatch
from timestepping.engines.newton import Newton
from timestepping.engines.shared_start import diagonal_steps, euler_steps
from timestepping.engines.uneven import uneven_weights
from timestepping.linear.linearization import Linearization
from timestepping.methods import Multistep, OneLeg
from timestepping.methods.multistep import Weights
from timestepping.numerics.interpolation import Dense, Point, Step, combine
from timestepping.systems.base import Terms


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
        q, self._usual = method.q, method._weights
        rings = bool(method.beta[:-1].any())
        super().__init__(door, order, q, damped_steps=max(q, rules.DAMPED_STEPS) if rings else q * (q > 1))
        self._method, self._terms = method, implicit_terms(method)
        self._keeps_slopes = isinstance(method, Multistep) and rings
        self._is_constant = isinstance(method, Multistep) and door.structure.is_constant(self._terms)
        self._newton = Newton(door, self._terms)

    def weights(self, h: float) -> Weights:
        """Return the coefficients for equal steps of this size."""
        return self._usual

    def start(self, stretch: Stretch, count: int) -> Iterator[Step]:
        if count and self._shares_its_matrix(stretch):
            steps = euler_steps if stretch.rough else diagonal_steps
            return steps(self.door, stretch, count, float(self._usual.beta[-1]))
        return super().start(stretch, count)

    def damping_shift(self, stretch: Stretch) -> float:
        is_shared = self._shares_its_matrix(replace(stretch, rough=True))
        return float(self._usual.beta[-1]) if is_shared else super().damping_shift(stretch)

    def _shares_its_matrix(self, stretch: Stretch) -> bool:
        """Tell whether the first steps can be taken with M + h β J, which spares Radau's factors."""
        grid = stretch.grid
        has_room = grid.is_even and stretch.last - stretch.first > self.damped_steps
        # Euler's states are mixed, which keeps the heat only if M is constant.
        may_start = not stretch.rough or (has_room and self.door.structure.constant_mass)
        return self.order <= 2 and 1 / 3 <= self._usual.beta[-1] <= 1 and may_start

    def advance(self, stretch: Stretch, index: int) -> Iterator[Step]:
        grid, q = stretch.grid, self._method.q
        levels = [self._level(t, u) for t, u in self.latest(q)]
        watch = InstabilityWatch(self.door, self._method, stretch.grid.is_even)
        for end in range(index + 1, stretch.last + 1):
            t, h = grid[end], grid.size(end)
            if self.door.structure.drifting_mass:
                levels = self._redrawn(levels, t, h)
            weights = self.weights(h) if grid.is_even or q == 1 else uneven_weights(self._method, grid, end)
            u = self._solve(levels, weights, t, h, self.extrapolate)
            watch.observe(self.latest(q), (t, u), partial(self._propagate, h), final=end == stretch.last)
            yield from self.steps_to([(t, u)], h)
            if end < stretch.last:
                levels = [*levels[1:], self._level(t, u)]

    def _redrawn(self, levels: Sequence[_Level], t: float, h: float) -> list[_Level]:
        """Find the terms anew for a step to t, where the capacity depends on t."""
        if self._usual.beta[:-1].any():
            self.door.anchor(levels[-1].u, h)
            return [self._level(level.t, level.u) for level in levels]
        self.door.release()  # BDF differentiates u at t alone, and so needs the capacity of no other time.
        return [level._replace(mass=self.door.mass(t, level.u)) for level in levels]

    def _level(self, t: float, u: np.ndarray) -> _Level:
        door = self.door
        implicit = door.rhs(t, u, self._terms) if self._keeps_slopes else None
        explicit = None if self._usual.gamma is None else door.rhs(t, u, Terms.ALL ^ self._terms)
        return _Level(t, u, None if self._is_constant else door.mass(t, u), implicit, explicit)

    def _solve(
        self, levels: Sequence[_Level], weights: Weights, t: float, h: float, guess: Dense
    ) -> np.ndarray:
        alpha, beta, gamma = weights
        times, states, masses, implicit, explicit = zip(*levels, strict=True)
        known: np.ndarray | float = 0.0 if self._is_constant else -combine(alpha[:-1], masses)
        if self._keeps_slopes:
            known = known + h * combine(beta[:-1], implicit)
        if gamma is not None:
            known = known + h * combine(gamma, explicit)
        arguments = self.door, self._terms, t, h * float(beta[-1]), known
        if self._is_constant:
            # Written in differences, so that fixed values that do not move stay exactly as they are.
            base = states[-1] + sum(a * (states[-1] - u) for a, u in zip(alpha, states[:-1], strict=False))
            return self._newton.solve(_ConstantStep(*arguments, base=base), self.door.impose(t, base), 0.0)
        implicit = ImplicitStep(*arguments)
        if isinstance(self._method, OneLeg):
            shares = beta / beta.sum()
            implicit = _OneLegStep(
                *arguments,
                leg_time=t + float(shares[:-1] @ (np.array(times) - t)),
                leg_weight=shares[-1],
                leg_known=combine(shares[:-1], states),
                leg_step=h * beta.sum(),
            )
        return self._newton.insist(implicit, guess(t), lambda: self.door.impose(t, states[-1]))

    def _propagate(self, h: float, points: Sequence[Point]) -> list[np.ndarray]:
        t, last = points[-1][0] + h, points[-1][1]
        levels = [self._level(*point) for point in points]
        levels = self._redrawn(levels, t, h) if self.door.structure.drifting_mass else levels
        u = self._solve(
            levels,
            self.weights(h),
            t,
            h,
            partial(self.door.impose, u=last),
        )
        return [*(state for _, state in points[1:]), u]
