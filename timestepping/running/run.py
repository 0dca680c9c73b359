"""A run: where it starts, and the pieces on which its data are smooth."""

import bisect
from collections import Counter
from collections.abc import Callable, Sequence
from functools import cached_property

import numpy as np

from timestepping.door.component_scale import ComponentScale
from timestepping.door.door import Door
from timestepping.engines.balancing import balanced, check_determined
from timestepping.engines.implicit import ImplicitStep
from timestepping.engines.newton import Newton
from timestepping.methods import Method
from timestepping.numerics.arithmetic import solver_arithmetic
from timestepping.numerics.interpolation import Point
from timestepping.numerics.times import merged, time_margin
from timestepping.results import StepFailure
from timestepping.running.events import Condition
from timestepping.running.options import Options
from timestepping.running.planning import objection_to_balance
from timestepping.systems.base import LOOKS, BaseSystem, Terms

_LONGER_LOOK = 4
_LEAST_LOOKS = 8


class Run:
    """One passage of a system through its schedule, which `drive` carries out.

    `past` holds the last outputs of an earlier run, which this one continues without repeating them.

    Attributes
    ----------
    known, latest
        The states that it starts from, oldest first, and the last one that it has reached.
    start, end, effort
        The stretch that it has looked ahead at, and its share of the span, which is 1 unless it is steered.
    fitted
        The times that resolve the data there, once adaptive steps have looked.
    method
        The user's method, and then the one in use.
    until
        The condition that ends it, if one is set before it is driven.
    jumps
        The times at which the data are known to jump, as far as it is crossing them now.
    review
        Warns of what its steps have missed before a time at which it ends early.
    """

    def __init__(
        self, system: BaseSystem, u0: np.ndarray, options: Options, past: Sequence[Point] = ()
    ) -> None:
        self.options, self.schedule, self.is_resumed = options, options.schedule, bool(past)
        if (atols := options.atols) is not None:
            system = system.by_component(atols)
        *earlier, (t, u) = [(t, system.shift(u)) for t, u in past or [(self.schedule.start, u0)]]
        self.start, self.end, self.effort, self.is_steered = t, self.schedule.end, 1.0, False
        self.fitted = np.zeros(0)
        self.until: Condition | None = None
        self.steps_by_method: Counter[str] = Counter()
        self.keeps_step_times = False  # A run that streams its outputs must not grow.
        self.jumps = set(self.schedule.breaks)
        self.review: Callable[[float], None] = lambda end: None
        self._outputs_ahead = len(self.schedule.outputs)
        self._consistent: Point | None = None
        try:
            with solver_arithmetic():
                if not system.structure.always_real:
                    inside = t + time_margin(t)
                    u = u.astype(np.result_type(u, system.mass(inside, u), system.rhs(inside, u)))
                scale = None if atols is None else ComponentScale(system, u, options.rtol, atols)
                self.door = Door(
                    system, u, (t, self.end), options.linear_solver, options.solver_accuracy, scale
                )
                self.latest: Point = t, self.door.impose(t, u)
                if system.structure.singular_mass:
                    u = self._start_in_balance(u)
        except StepFailure as failure:
            raise ValueError(f"At the start, t = {t:g}, {failure.cause}. {failure.remedy}") from None
        for _, state in earlier:
            self.door.scale.record(state)
        self.known, self.stats, self.dtype = [*earlier, (t, u)], self.door.stats, u.dtype
        self.method = options.method and self.use(options.method)

    def _start_in_balance(self, given: np.ndarray) -> np.ndarray:
        """Make the first state consistent. Return it with the given values at the fixed unknowns."""
        door, (t, u) = self.door, self.latest
        self.check_method(t, u)
        if not self.is_resumed:
            u = self._balanced(t, u)
        if door.structure.linear_mass:
            check_determined(door, t, u)
        door.presence(t, u)  # which tells the default whether a capacity has faded
        self.latest, first = (t, u), u.copy()
        first[door.system.fixed] = given[door.system.fixed]
        door.scale.restart(u)  # A first guess is no part of the range.
        return first

    def _balanced(self, t: float, u: np.ndarray) -> np.ndarray:
        """Return the consistent state with the mass term of u, found once for each time and set of data."""
        if self._consistent is None or self._consistent[0] != t:
            door, span = self.door, self.schedule.end - self.schedule.start
            self._consistent = t, balanced(door, t, door.mass(t, u), door.impose(t, u), span)
        return self._consistent[1]

    def check_method(self, t: float, u: np.ndarray) -> None:
        """Raise if this state has unknowns without a capacity, which the user's method cannot advance."""
        if self.objection and self.door.linearize(t, u).is_singular:
            raise StepFailure("some unknowns have no capacity", self.objection)

    @cached_property
    def objection(self) -> str:
        """Why the user's method could not go on if a capacity vanished, where one may."""
        method, structure = self.options.method, self.door.structure
        return (
            objection_to_balance(method, structure.linear_mass) if method and structure.singular_mass else ""
        )

    def steer(self, t: float, values: np.ndarray) -> None:
        """Go on from an output at which the state or the data have changed, looking as far as the next."""
        self.is_steered = self.is_resumed = True
        self._outputs_ahead, self._consistent = 1, None
        self._look_from(t, self.door.system.shift(values).astype(self.dtype))

    def look_further(self) -> None:
        """Go on from the end of the stretch, with a longer one."""
        self.is_steered = False
        if self.effort == 1:  # The stretch was cut short, for its many kinks or an event that has not come.
            t, length = self.end, _LONGER_LOOK * (self.end - self.start)
            self.start, self.known = t, [self.latest]
            self.end = t + length if t + 2 * length < self.schedule.end else self.schedule.end
            self.door.open(t, self.end)
            return
        self._outputs_ahead *= _LONGER_LOOK
        self._look_from(*self.latest)

    def _look_from(self, t: float, u: np.ndarray) -> None:
        schedule, outputs = self.schedule, self.schedule.outputs
        self.start, self.known, self.latest = t, [(t, u)], (t, u)
        if not self.options.takes_given_steps:  # which would lose their history at the end of each stretch
            last = bisect.bisect_right(outputs, t + time_margin(t)) + self._outputs_ahead - 1
            self.end = float(outputs[last]) if last < len(outputs) else schedule.end
            self.effort = (self.end - t) / (schedule.end - schedule.start)
        self.door.open(t, self.end)

    @property
    def is_brief(self) -> bool:
        """Whether it has been steered so lately that it looks at only a few outputs."""
        return self.effort < 1 and self._outputs_ahead <= _LONGER_LOOK

    @property
    def looks(self) -> int:
        """How often to look at the data on the stretch, so as to do so as densely as on the whole span."""
        return max(round(LOOKS * self.effort), _LEAST_LOOKS)

    @property
    def outputs(self) -> np.ndarray:
        """The output times after its start, up to its end."""
        outputs = self.schedule.outputs
        first, last = (bisect.bisect_right(outputs, t) for t in (self.start, self.end))
        return np.array([outputs[index] for index in range(first, last)])

    def within(self, times: Sequence[float]) -> Sequence[float]:
        """Return those of some sorted times that lie on its stretch."""
        return times[bisect.bisect_left(times, self.start) : bisect.bisect_right(times, self.end)]

    def use(self, method: Method) -> Method:
        """Note the method that runs."""
        self.method = method
        self.stats.method = method.name
        return method

    def stops(self, *groups: Sequence[float] | np.ndarray) -> list[float]:
        """Merge times into the ends of the pieces, dropping those that only round-off tells apart."""
        if not any(map(len, groups)):
            return [self.start, self.end]
        return merged(self.start, self.end, np.concatenate([np.zeros(0), *map(np.asarray, groups)]))

    def enter(self, start: float, end: float, u: np.ndarray) -> tuple[np.ndarray, bool]:
        """Begin a piece. Return its first state, and whether the fixed values jumped."""
        door = self.door
        door.open(start, end)
        after = door.impose(start, u)
        jumped = bool(door.fixed_unknowns) and door.differ(u, after) and self._is_jump(start, u, after)
        if door.structure.singular_mass:  # which makes the state jump with any of the data
            return self._balanced(start, after if start == self.schedule.start else u), jumped
        if not jumped or start == self.schedule.start:
            return after, jumped
        # A jump is the limit of a steep ramp, across which the free rows of the mass term are continuous.
        implicit = ImplicitStep(door, Terms.ALL, start, 0.0, door.mass(start, u))
        return Newton(door, Terms.ALL).insist(implicit, after, lambda: after), True

    def _is_jump(self, t: float, u: np.ndarray, after: np.ndarray) -> bool:
        """Tell a jump from the slope of the fixed values over the clock's margins, which grow far from 0."""
        door, fixed, margin = self.door, self.door.system.fixed, time_margin(t)
        change = np.zeros(len(u))
        change[fixed] = np.abs(after - u)[fixed]
        for side in (1, -1) if t > self.schedule.start else (1,):
            near, far = (door.system.fixed_values(t + n * side * margin) for n in (1, 2))
            change[fixed] -= 2 * np.abs(far - near)
        return door.exceeds(np.maximum(change, 0), after, 1e-9)
