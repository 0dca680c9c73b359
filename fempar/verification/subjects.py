"""What a study in time runs: a problem on a mesh, or a system of equations with its initial values."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import Any

import numpy as np

from fempar.equation.exact import ExactState, at_nodes, exact_fields, is_in_space
from fempar.posing.base import Solvable
from fempar.solving.entry import in_seconds, solve
from fempar.verification.norms import Exact, Gauge, Meter, Norm, field_ranges
from fempar.verification.vector_norms import VectorMeter
from timestepping import integrate
from timestepping.running import Schedule
from timestepping.systems import BaseSystem, Terms


class Subject(ABC):
    """Equations, their span and breaks, and their exact solution if it is known."""

    system: BaseSystem
    exact: Exact
    floor_note: str  # on the distance of the reference from `exact`

    def __init__(self, t_span: Any, breaks: Any) -> None:
        schedule = Schedule.checked(t_span, None, None, breaks)
        self.span, self.breaks = (schedule.start, schedule.end), schedule.breaks

    @abstractmethod
    def run(self, span: tuple[float, float], **options: Any) -> Any:
        """Return the result of a run, which has the states `u` and the `stats`."""

    @abstractmethod
    def meter(self, norm: Norm, states: np.ndarray) -> Gauge:
        """Return what measures errors, given some states that show the range."""

    @abstractmethod
    def carried(self, states: np.ndarray) -> np.ndarray:
        """Return how large each unknown is in the arithmetic of a run through these states."""

    @abstractmethod
    def _in_time(self, solution: Any, label: str) -> Callable[[float], np.ndarray]:
        """Turn a solution in the form of `exact` into a function from t to a state."""

    def restarts(self) -> list[float]:
        """List the breaks, and the times at which the data are known to jump."""
        jumps = (instants.between(*self.span) for instants in self.system.jumps())
        return np.unique(np.concatenate([self.breaks, *jumps])).tolist()

    def checked_start(self, start: Any, exact: Any) -> Any:
        """Return a study's `start` as a run takes it."""
        usage = 'start must be None, "plain", "exact", or a function of t that returns a state'
        if isinstance(start, str) and start == "exact":
            if exact is None:
                raise ValueError('start="exact" takes the starting values from exact, so give that too.')
            return self._in_time(exact, "exact")
        if isinstance(start, str) and start != "plain":
            raise ValueError(f"{usage}, not {start!r}.")
        if start is None or isinstance(start, str):
            return start
        if start is exact or is_in_space(start):
            return self._in_time(start, "start")
        if not callable(start):
            raise TypeError(
                f"{usage}, not {start!r:.40}. An array of states belongs to one step size, and the runs of a "
                "study have several."
            )
        return start


class _OnMesh(Subject):
    floor_note = (
        "The error in space, {:.1e}, sets the floor. Leave exact out to see the error in time alone, or "
        "refine the mesh. If the floor stays, exact does not solve this problem."
    )

    def __init__(self, problem: Solvable, t_span: Any, breaks: Any, exact: Any) -> None:
        super().__init__(*in_seconds(problem, t_span, breaks=breaks))
        self._problem, self._space = problem, problem._space
        self.exact = exact_fields(exact, problem._fields, self._space.mesh.dim())
        self.system, self._initial = problem.assemble(self.span[0])

    def run(self, span: tuple[float, float], **options: Any) -> Any:
        return solve(self._problem, span, breaks=self.breaks, **options)

    def meter(self, norm: Norm, states: np.ndarray) -> Gauge:
        t = self.span[0]
        matrices = self.system.matrices(t, self._initial, Terms.A) if norm.kind == "energy" else None
        return Meter(self._space, norm, field_ranges(states, self._space.size), t, matrices)

    def carried(self, states: np.ndarray) -> np.ndarray:
        # `solve` takes a field's offset away, so that its range is what counts.
        return np.repeat(field_ranges(states, self._space.size), self._space.size)

    def _in_time(self, solution: Any, label: str) -> Callable[[float], np.ndarray]:
        return at_nodes(self._space, self._problem._fields, solution, label)


class _OfMatrices(Subject):
    floor_note = (
        "The solution of the system is {:.1e} from exact, which sets the floor, as it does if exact solves "
        "other equations, such as those before a discretization in space. Leave exact out to see the "
        "error in time alone."
    )

    def __init__(self, system: BaseSystem, initial: Any, t_span: Any, breaks: Any, exact: Any) -> None:
        super().__init__(t_span, breaks)
        self.system, self._initial = system, initial
        self.exact = None if exact is None else [ExactState("exact", exact, system.size)]

    def run(self, span: tuple[float, float], **options: Any) -> Any:
        return integrate(self.system, self._initial, span, breaks=self.breaks, **options)

    def meter(self, norm: Norm, states: np.ndarray) -> Gauge:
        ranges = field_ranges(states, self.system.size // self.system.fields)
        return VectorMeter(self.system, self.span[0], states[0], norm, ranges)

    def carried(self, states: np.ndarray) -> np.ndarray:
        return np.abs(states).max(axis=0)

    def _in_time(self, solution: Any, label: str) -> Callable[[float], np.ndarray]:
        return ExactState(label, solution, self.system.size)


def subject_of(problem: Any, initial: Any, t_span: Any, breaks: Any, exact: Any, norm: Norm) -> Subject:
    """Check the first argument of a study in time, and what goes with it."""
    is_pair = isinstance(problem, tuple | list) and len(problem) == 2 and isinstance(problem[0], BaseSystem)
    if initial is not None and (is_pair or isinstance(problem, Solvable)):
        raise TypeError("initial goes with a bare System. A problem or a pair (system, u0) has its own.")
    if isinstance(problem, Solvable):
        return _OnMesh(problem, t_span, breaks, exact)
    system, initial = problem if is_pair else (problem, initial)
    if not isinstance(system, BaseSystem):
        raise TypeError(
            "problem must be a fempar.Problem, Coupled or SplitProblem, or a pair (system, u0) of a "
            f"timestepping.System and its initial values, not a {type(problem).__name__}."
        )
    if initial is None:
        raise TypeError("A System needs its initial values. Give the pair (system, u0), or initial=u0.")
    if norm.kind == "h1":
        raise ValueError("norm='H1' needs a mesh, which a System lacks. Use norm='energy', 'L2' or 'max'.")
    return _OfMatrices(system, initial, t_span, breaks, exact)
