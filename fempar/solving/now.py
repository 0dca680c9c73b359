"""The instant that `until` is asked about."""

from collections.abc import Callable
from dataclasses import is_dataclass
from functools import lru_cache
from types import SimpleNamespace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from fempar.assembly.ledger import Ledger
from fempar.assembly.state import read_only
from fempar.distributing.solution import solution_on
from fempar.meshes.part import refuse_distributed
from fempar.messages import listed
from fempar.solution import Solution
from fempar.spaces.location import Locator
from fempar.spaces.space import Space
from timestepping import Stats
from timestepping.running import Run, check_until, verdict

# How the names of methods begin that answer no question.
_ACTIONS = ("plot", "animate", "write", "to_", "gather")


class Now:
    """One instant of a run: `t`, `u`, and the questions of a `Solution`, answered with plain numbers."""

    def __init__(self, solution: Solution, readings: list[float]) -> None:
        self._solution, self._readings = solution, readings
        self.t, self.fields = solution.t.item(), solution.fields

    @property
    def u(self) -> np.ndarray:
        """The values, like a row of `Solution.u`, but read-only."""
        refuse_distributed(
            self._solution._space.mesh, "now.u", "Ask for the whole, as with now.max() or now.probe."
        )
        u = self._solution.u[0]
        self._readings += [u.real.min(), u.real.max()]
        return u

    @property
    def basis(self) -> Any:
        """The scikit-fem basis."""
        return self._solution.basis

    def __getitem__(self, field: str) -> "Now":
        return Now(self._solution[field], self._readings)

    def __getattr__(self, name: str) -> Callable[..., Any]:
        if not _is_question(name):
            names = ["t", "u", *filter(_is_question, dir(Solution))]
            raise AttributeError(f"The argument of until has no {name!r}. It has {listed(names)}.")
        return lambda *args, **kwargs: self._plain(getattr(self._solution, name)(*args, **kwargs))

    def _compared(self, other: Any) -> bool:
        raise TypeError(
            "until is given an instant, not a number. Ask it for one, as in lambda now: now.t > 5."
        )

    __lt__ = __le__ = __gt__ = __ge__ = _compared

    def __repr__(self) -> str:
        return f"<The solution at t = {self.t:g}>"

    def _plain(self, answer: Any) -> Any:
        """Drop the axis of time from an answer, and note its numbers."""
        if is_dataclass(answer):
            return SimpleNamespace(**self._plain(vars(answer)))
        if isinstance(answer, dict):
            return {key: self._plain(value) for key, value in answer.items()}
        if not isinstance(answer, np.ndarray):
            return answer
        self._readings += answer.real.ravel().tolist()
        return answer.item() if answer.ndim == 1 else answer[0]


def _is_question(name: str) -> bool:
    return not name.startswith(("_", *_ACTIONS)) and callable(getattr(Solution, name, None))


class Until:
    """Puts the user's question to the states of a run, whose `ledger` it leaves as it is."""

    def __init__(self, function: Callable[[Now], Any], ledger: Ledger, fields: tuple[str, ...]) -> None:
        check_until(function)
        self._function, self._fields, self.ledger = function, fields, ledger
        self._locator = _MindfulLocator(ledger.system.space)
        self._weights: dict[tuple[Any, Any], np.ndarray] = {}
        self.has_books = True

    def attach(self, run: Run) -> Run:
        """Make a run end where the condition holds."""
        system: Any = run.door.system
        run.until = lambda t, u: self.ask(t, system.peek(run.door.inside(t), u))
        return run

    def ask(self, t: float, values: np.ndarray) -> tuple[bool, list[float]]:
        """Tell whether the condition holds for these values and accounts, and which numbers it has read."""
        state, ledger = self.ledger.aside(values)
        space, books = ledger.system.space, ledger.books if self.has_books else None
        solution = solution_on(
            space, [t], read_only(state[None]), Stats(), fields=self._fields, heat_flow=ledger, books=books
        )
        solution._locator, solution._region_weights = self._locator, self._weights
        solution._interior = ledger.interior  # not sealed, since the run goes on
        readings: list[float] = []
        with space.team.together():
            holds = verdict(self._function(Now(solution, readings)))
        return space.team.anywhere(holds), readings


class _MindfulLocator(Locator):
    """Remembers where points lie, since a condition asks for the same ones again and again."""

    def __init__(self, space: Space) -> None:
        super().__init__(space)
        self._known = lru_cache(maxsize=4096)(super().interpolation)

    def interpolation(self, point: ArrayLike) -> tuple[np.ndarray, np.ndarray]:
        return self._known(tuple(self._checked(point).tolist()))
