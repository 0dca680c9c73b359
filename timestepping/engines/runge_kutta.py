"""Runge–Kutta methods and pairs. Stages that depend on each other form a block; blocks go in turn."""

from collections.abc import Iterator, Sequence
from functools import partial
from itertools import pairwise

import numpy as np

from timestepping import rules
from timestepping.door.door import Door
from timestepping.engines.fixed import FixedStepper, Stretch
from timestepping.engines.implicit import ImplicitStep, implicit_terms
from timestepping.engines.instability import InstabilityWatch
from timestepping.engines.newton import Newton
from timestepping.engines.stages import StageEquations
from timestepping.methods import IMEXRungeKutta, RungeKutta
from timestepping.numerics.interpolation import Point, Step
from timestepping.numerics.times import time_margin
from timestepping.systems.base import Terms

_WELL_CONDITIONED = 1e6


class RungeKuttaStages:
    """Runs m(Uᵢ) = m(u) + h Σ aᵢⱼ F(Uⱼ), with a second sum for explicit terms.

    Unless the last stage is the new value, that is one more, explicit stage with the weights as its row.
    """

    def __init__(self, door: Door, method: RungeKutta | IMEXRungeKutta) -> None:
        self.door, self._terms, halves = door, implicit_terms(method), method._halves
        self._A, self.c = np.array([half.A for half in halves]), np.array([half.c for half in halves])
        if not method._ends_on_last_stage:
            self._A = np.pad(self._A, ((0, 0), (0, 1), (0, 1)))
            self._A[:, -1, :-1] = [half.b for half in halves]
            self.c = np.pad(self.c, ((0, 0), (0, 1)), constant_values=1)
        A = self._A[0]
        cuts = [i for i in range(len(A) + 1) if not A[:i, i:].any()]
        self._blocks = [slice(*ends) for ends in pairwise(cuts)]
        matrices = [A[block, block] for block in self._blocks]
        self._inverses = [
            np.linalg.inv(C) if np.linalg.cond(C) < _WELL_CONDITIONED else None for C in matrices
        ]
        # Blocks with the same matrix share their factors.
        newtons = {C.tobytes(): Newton(door, self._terms if C.any() else Terms(0)) for C in matrices}
        self._newtons = [newtons[C.tobytes()] for C in matrices]
        self._mix = self._mix_of_stages()

    def _mix_of_stages(self) -> np.ndarray | None:
        """Return d with u + Σ dᵢ (Uᵢ − u) as the new value, if there is one. It spares a solve with M."""
        structure, (A, *others) = self.door.structure, self._A
        moves = structure.forced and self.door.fixed_unknowns
        if others or moves or not structure.constant_mass or A[-1, -1] or len(A) == 1:
            return None
        stages, b = A[:-1, :-1], A[-1, :-1]
        return np.linalg.solve(stages.T, b) if np.linalg.cond(stages) < _WELL_CONDITIONED else None

    def step(self, start: Point, end: float, h: float) -> np.ndarray:
        """Return the state at the end of a step."""
        door, (t, u) = self.door, start
        door.anchor(u, h)
        mass, times = door.mass(t, u), np.where(self.c == 1, end, t + h * self.c).tolist()
        stages, changes = [u], np.zeros((*self.c.shape, len(u)), u.dtype)  # h F for each tableau and stage
        for block, inverse, newton in zip(self._blocks, self._inverses, self._newtons, strict=True):
            if self._mix is not None and block is self._blocks[-1]:
                return u + self._mix @ (np.array(stages[1:]) - u)
            known = mass + np.tensordot(self._A[:, block], changes, ((0, 2), (0, 1)))
            at = times[0][block]
            if not self._A[:, block].any() and at == [t]:
                found = u[None]
            else:
                found = self._solve(newton, self._A[0, block, block], at, h, known, stages[-1])
            stages += list(found)
            door.scale.glimpse(stages[-1])  # A later stage may come back to a start that has no range.
            if inverse is not None and self._A[0, block.stop :, block].any():
                # F itself would multiply what Newton's method has left undone by the stiffness.
                changes[0, block] = inverse @ (door.masses(at, found) - known)
            for half, terms in enumerate((self._terms, Terms.ALL ^ self._terms)[: len(changes)]):
                for i, stage in enumerate(found, block.start):
                    if (half or inverse is None) and self._A[half, block.stop :, i].any():
                        changes[half, i] = h * door.rhs(times[half][i], stage, terms)
        return stages[-1]

    def _solve(
        self, newton: Newton, C: np.ndarray, times: list[float], h: float, known: np.ndarray, last: np.ndarray
    ) -> np.ndarray:
        """Return the stages of one block, of which `last` is a guess."""
        door = self.door
        guess = door.impose_each(times, np.array([last] * len(C)))
        if len(C) > 1:
            return newton.insist(StageEquations(door, C, times, h, known), guess, lambda: guess)
        stage = ImplicitStep(door, self._terms if C.any() else Terms(0), times[0], h * C.item(), known[0])
        return newton.insist(stage, guess[0], lambda: guess[0])[None]


class RungeKuttaStepper(FixedStepper):
    """Takes the given steps of a tableau or a pair."""

    def __init__(self, door: Door, method: RungeKutta | IMEXRungeKutta) -> None:
        is_gentle = _damps_shocks(method._halves[0])
        super().__init__(door, method.order, past=1, damped_steps=0 if is_gentle else rules.DAMPED_STEPS)
        self._method, self._stages = method, RungeKuttaStages(door, method)

    def advance(self, stretch: Stretch, index: int) -> Iterator[Step]:
        grid, watch = stretch.grid, InstabilityWatch(self.door, self._method, stretch.grid.is_even)
        for end in range(index + 1, stretch.last + 1):
            before, t, h = self.trail[-1], grid[end], grid.size(end)
            if self._overreaches(before[0], h):
                yield self.substitute(grid, end)
                continue
            point = t, self._stages.step(before, t, h)
            watch.observe([before], point, partial(self._propagate, h), final=end == stretch.last)
            yield from self.steps_to([point], h)

    def _overreaches(self, t: float, h: float) -> bool:
        """Tell whether a node outside the step would read data beyond the window, which may be anything."""
        (start, end), low, high = self.door.window, self._stages.c.min(), self._stages.c.max()
        margin = 1e-9 * h + time_margin(t)
        is_outside = (low < 0 and t + low * h < start - margin) or (high > 1 and t + high * h > end + margin)
        return self.door.structure.forced and bool(is_outside)

    def _propagate(self, h: float, points: Sequence[Point]) -> list[np.ndarray]:
        return [self._stages.step(points[-1], points[-1][0] + h, h)]


def _damps_shocks(method: RungeKutta) -> bool:
    """Tell whether every mode decays without changing sign, and the stiffest vanish."""
    if np.any(np.linalg.eigvals(method.A).real < 0):
        return False
    factors = method.stability_function(-np.geomspace(0.1, 1e5, 61))
    return bool(np.all((factors >= 0) & (factors < 1)) and factors[-1] < 1e-3)
