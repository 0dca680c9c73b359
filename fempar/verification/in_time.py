"""Convergence as the time step shrinks, on a fixed mesh."""

from collections import Counter
from collections.abc import Callable, Iterable, Mapping
from typing import Any

from numpy.typing import ArrayLike

from fempar.posing.base import Solvable
from fempar.verification.findings import notes_on
from fempar.verification.norms import Norm
from fempar.verification.spacing import USUAL_STEPS, Spacing, checked_counts
from fempar.verification.study import Comparison, Study
from fempar.verification.subjects import Subject, subject_of
from fempar.verification.trials import Trials
from fempar.verification.verdicts import Judge
from timestepping.methods import Krylov, Method, find_method
from timestepping.systems import BaseSystem

Studied = Solvable | BaseSystem | tuple[BaseSystem, ArrayLike]

_OWN_START = (
    "The values in start must follow the discrete equations to that order, which an exact solution in "
    'space does not; start="plain" rules that out. '
)
_CAUSES = (
    "The steps may still be too long, the data may be rough in time (declare jumps with breaks), stiffness "
    "may reduce the order of this method, or the method may have a fault."
)


def convergence_in_time(
    problem: Studied,
    t_span: Any,
    method: Method | str,
    steps: Iterable[int] = USUAL_STEPS,
    exact: Any = None,
    *,
    norm: str = "L2",
    when: str = "end",
    breaks: Iterable[Any] = (),
    start: Any = None,
    grading: float | Callable[[float], float] | None = None,
    initial: ArrayLike | None = None,
) -> Study:
    """Measure a method's error and order as its step shrinks.

    Parameters
    ----------
    problem
        A `Problem`, `Coupled` or `SplitProblem`, or a pair (system, u0) such as `assemble` returns.
    t_span, method, breaks
        As for `solve`.
    steps
        The numbers of steps, in increasing order. They need not double. If left out, they are fitted to the
        method's blocks and to the breaks, and go on doubling until three runs are the method's own.
    exact
        The solution as a function of `x` and `t`, a dict of them for a `Coupled` problem, or a function of
        `t` for a system. The errors then include that in space, and no order is given where that one
        matters. Without it, the runs are compared with a far more accurate one on the same mesh, which leaves
        the error in time alone.
    norm
        "L2", "H1", "max", or "energy" for the root of Akrivis's |eⁿ|² + Σ kₗ ‖eˡ‖², with ‖v‖² = (A v, v).
        Coupled fields count in units of their ranges. A system has no "H1".
    when
        "end", or "max" for the largest error over the steps.
    start
        None damps rough data as `solve` does, and "plain" does not. "exact" takes the starting values from
        `exact`. They may also come from a function like `exact`, or one of `t` that returns a state.
    grading
        An exponent γ, so that step j of N ends at the share (j/N)^γ of the span, or any increasing function
        from [0, 1] onto [0, 1]. The study's `h` is then the mean step.
    initial
        The initial values, if `problem` is a bare `System`.

    Returns
    -------
    Study
    """
    method, chosen = _checked_method(method), Norm.checked(norm, when)
    subject = subject_of(problem, initial, t_span, breaks, exact, chosen)
    bench = _Bench(subject, checked_counts(steps), chosen, subject.checked_start(start, exact), grading)
    return bench.study(method.name, method, must_run=True)


def compare_methods(
    problem: Studied,
    t_span: Any,
    methods: Iterable[Method | str] | Mapping[str, Method | str],
    steps: Iterable[int] = USUAL_STEPS,
    exact: Any = None,
    *,
    norm: str = "L2",
    when: str = "end",
    breaks: Iterable[Any] = (),
    start: Any = None,
    grading: float | Callable[[float], float] | None = None,
    initial: ArrayLike | None = None,
) -> Comparison:
    """Measure the errors, orders and run times of several methods on one problem.

    Parameters
    ----------
    methods
        Methods or their names: a list, or a dict whose keys are the labels.
    problem, t_span, steps, exact, norm, when, breaks, start, grading, initial
        As for `convergence_in_time`.

    Returns
    -------
    Comparison
        A `Study` for each label, which prints, exports and plots as one.
    """
    labelled, chosen = _labelled(methods), Norm.checked(norm, when)
    subject = subject_of(problem, initial, t_span, breaks, exact, chosen)
    bench = _Bench(subject, checked_counts(steps), chosen, subject.checked_start(start, exact), grading)
    return Comparison([bench.study(label, method) for label, method in labelled.items()])


class _Bench:
    """What the studies of one problem have in common."""

    def __init__(
        self, subject: Subject, counts: list[int] | None, norm: Norm, start: Any, grading: Any
    ) -> None:
        self._subject, self._counts, self._norm, self._start = subject, counts, norm, start
        self._spacing = Spacing(subject.span, grading, subject.restarts())
        self._judge: Judge | None = None

    def study(self, label: str, method: Method, must_run: bool = False) -> Study:
        """Run a method with each number of steps. With `must_run`, raise if every run fails."""
        subject, spacing, norm = self._subject, self._spacing, self._norm
        trials = Trials(subject, spacing, method, self._start, norm.needs_every_step)
        runs = list(trials.each(self._counts))
        if must_run and trials.failure and all(run.states is None for run in runs):
            raise trials.failure
        self._judge = self._judge or Judge(subject, spacing, norm, runs)
        rows = self._judge.rows(trials, runs)
        caption = norm.caption(subject.span[1], coupled=subject.system.fields > 1)
        return Study(
            label,
            rows,
            expected=method.order,
            unit=self._judge.meter.unit,
            caption=caption + ", graded steps" * spacing.is_graded,
            in_time=True,
            notes=notes_on(rows, method.order, _OWN_START * callable(self._start) + _CAUSES),
            is_graded=spacing.is_graded,
        )


def _checked_method(given: Any) -> Method:
    method = find_method(given)
    if isinstance(method, Krylov):
        raise ValueError(
            "The Krylov method takes no steps, so it has no order in time. Choose a method that does, such "
            'as "bdf2" or "radau".'
        )
    method.check()
    return method


def _labelled(methods: Any) -> dict[str, Method]:
    if isinstance(methods, str) or not isinstance(methods, Iterable):
        raise TypeError(f'methods must be a list such as ["bdf2", "radau"], or a dict, not {methods!r:.60}.')
    labelled: dict[str, Method] = {}
    seen: Counter[str] = Counter()
    for key in methods:
        method = _checked_method(methods[key] if isinstance(methods, Mapping) else key)
        label = str(key) if isinstance(methods, Mapping) else method.name
        seen[label] += 1
        labelled[label if seen[label] == 1 else f"{label} ({seen[label]})"] = method
    if not labelled:
        raise ValueError('methods is empty. Give at least one, as in ["bdf2", "radau"].')
    return labelled
