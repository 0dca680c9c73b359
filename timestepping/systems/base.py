"""What a system must provide to be advanced in time."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from enum import Flag, auto
from functools import reduce
from operator import and_, or_
from typing import Any, Protocol

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse

from timestepping.numerics.fitting import CHECKS
from timestepping.numerics.instants import Instants
from timestepping.numerics.reductions import Reductions

Derivative = Callable[[float, np.ndarray], np.ndarray]
Times = float | tuple[float, ...]  # of one state, or of a stack of them

LOOKS = 512


class Terms(Flag):
    """Parts of the right-hand side -A u + B1(t, u) + B2(t, u) + load(t). The load goes with A."""

    A = auto()
    B1 = auto()
    B2 = auto()
    ALL = A | B1 | B2


@dataclass(frozen=True)
class Signal:
    """A cheap function from an array of times to values, which varies as some datum does."""

    values: Callable[[np.ndarray], np.ndarray]
    label: str = ""
    hints: ArrayLike = ()  # times that are worth a look
    checks: int = CHECKS  # how many scattered samples it is cheap enough for; 0 if it can hide nothing
    indicative: bool = False  # it only sums up a field, so that nothing but its large features mean anything
    is_in_space: bool = False  # it comes from a function of x too, whose quadrature `prepare` may improve
    kinks: Sequence[Instants] = ()  # those of the system's that are its own
    period: float | None = None  # after which it is known to repeat
    is_level: bool = False  # it is constant between the system's jumps
    sources: Sequence[Any] = ()  # the data that it is made of, in the system's own terms


@dataclass(frozen=True)
class Input:
    """Data that vary in time alone: a signal times a vector, which is a load or holds fixed values."""

    signal: Signal
    vector: np.ndarray
    is_load: bool


@dataclass(frozen=True)
class Structure:
    """What is known of a system's form before it is evaluated."""

    nonlinear: Terms = Terms(0)
    varying: Terms = Terms(0)  # the terms whose Jacobian is not constant
    linear_mass: bool = True
    constant_mass: bool = True
    drifting_mass: bool = False  # m depends on t
    singular_mass: bool = False  # M may have rows of zeros, whose equations then hold at every instant
    fading_mass: bool = False  # and which rows those are depends on u
    forced: bool = False  # something depends on t
    opaque: bool = False  # and some of that is beyond what the signals show
    diffusive: bool = False  # the fields diffuse in space, which smooths rough starts and thin errors
    conserving: bool = False  # the total of a closed field is worth keeping to round-off
    may_grow: bool = True  # some pointwise term may amplify errors
    always_real: bool = False

    @classmethod
    def of_all(cls, parts: Sequence["Structure"]) -> "Structure":
        """Return that of a system with the terms of all these."""
        rules = dict.fromkeys(("linear_mass", "constant_mass", "always_real"), and_)
        return cls(
            **{
                name: reduce(rules.get(name, or_), (vars(one)[name] for one in parts))
                for name in vars(parts[0])
            }
        )

    def is_linear(self, terms: Terms = Terms.ALL) -> bool:
        """Tell whether the mass term and these terms are linear."""
        return self.linear_mass and not terms & self.nonlinear

    def is_constant(self, terms: Terms = Terms.ALL) -> bool:
        """Tell whether the mass term and these terms have constant matrices."""
        return self.constant_mass and not terms & self.varying


class Lumps(Protocol):
    """A mass term whose every entry depends on its own unknown alone, and not on t."""

    def values(self, mass: np.ndarray, accuracy: float) -> np.ndarray:
        """Return the unknowns that have this mass term, to a share of their range."""

    def least_capacity(self, u: np.ndarray) -> np.ndarray:
        """Return the least that each entry of M may be, while the fields stay near their present ranges."""


class BaseSystem(ABC):
    """The equation (∂m/∂u) u' = F(t, u), in which some unknowns may be fixed to given values.

    Unless m depends on t, the left side is d/dt m(u), and steppers advance m itself.

    Vectors hold all unknowns. The rows of m and F that belong to fixed unknowns are ignored.

    Tallies are integrals along the run, such as of the heat that has entered. Nothing depends on them, and no
    norm counts them. But as they are unknowns, every method integrates them by its own formula.
    """

    size: int
    tallies: int = 0  # how many of the last unknowns only keep count
    fields: int = 1  # equally long parts of the others
    weights: np.ndarray  # the share of the domain that each unknown stands for, which gives the L² norm
    fixed: np.ndarray = np.zeros(0, dtype=int)  # indices
    idle: np.ndarray = np.zeros(0, dtype=int)  # those of them that only fill a place: nothing depends on them
    offset: np.ndarray = np.zeros(1)  # what `observe` adds to each field
    structure: Structure
    noisy: str = (
        ""  # the label of a datum that `prepare` has found to be rough in time, however it is sampled
    )
    reduce: Reductions = Reductions()
    layout: Any = (
        None  # a `Layout`, if processes share the unknowns. Matrices then have its ghosts as columns.
    )
    derivatives: Sequence[Derivative] = ()  # u'', u''', ... as functions of (t, u)

    @abstractmethod
    def mass(self, t: float, u: np.ndarray) -> np.ndarray:
        """Evaluate m(t, u)."""

    @abstractmethod
    def rhs(self, t: float, u: np.ndarray, terms: Terms = Terms.ALL) -> np.ndarray:
        """Evaluate these terms of F(t, u)."""

    def masses(self, times: tuple[float, ...], states: np.ndarray) -> np.ndarray:
        """Evaluate m for a stack of states. A small system may do so in one pass."""
        return np.array([self.mass(t, u) for t, u in zip(times, states, strict=True)])

    def slopes(self, times: tuple[float, ...], states: np.ndarray) -> np.ndarray:
        """Evaluate F likewise."""
        return np.array([self.rhs(t, u) for t, u in zip(times, states, strict=True)])

    @abstractmethod
    def matrices(
        self, t: float, u: np.ndarray, terms: Terms = Terms.ALL
    ) -> tuple[sparse.csr_array, sparse.csr_array]:
        """Return M = ∂m/∂u and J = -∂F/∂u for these terms."""

    def by_component(self, atol: np.ndarray) -> "BaseSystem":
        """Return the system for a run in which each unknown matters down to its entry in `atol`."""
        raise ValueError(
            "atol must be one number here: an array is for a System, in timestepping.integrate. Each field "
            "is already held to rtol times its own range, so one that is far smaller than the others needs "
            "no atol. For small values within a field, tighten rtol."
        )

    @property
    def lumps(self) -> Lumps | None:
        """The mass term, if it can be inverted unknown by unknown."""
        return None

    def presence(self, t: float, u: np.ndarray) -> np.ndarray:
        """Return each unknown's capacity as a share of a usual one; infinity where it cannot fade."""
        return np.full(self.size, np.inf)

    def restrained(self, t: float, u: np.ndarray, change: np.ndarray) -> np.ndarray:
        """Shorten Newton's correction at each unknown where F would change far more than J has foreseen."""
        return change

    def local_growth(self, t: float, u: np.ndarray) -> np.ndarray | None:
        """Return the diagonal of ∂F/∂u for the terms that act pointwise, if they are known apart."""
        return None

    def skipped_peak(self, t: float, u: np.ndarray, change: np.ndarray, grossly: bool = False) -> str:
        """Name a peak of F in u that a step to u has leapt over, since no error estimate sees that."""
        return ""

    def fixed_values(self, t: float) -> np.ndarray:
        """Return the values of the fixed unknowns."""
        return np.zeros(0)

    @property
    def width(self) -> int:
        """How many values the user sees of a state, before its tallies."""
        return self.size - self.tallies

    def shift(self, values: np.ndarray) -> np.ndarray:
        """Turn the user's values into a state."""
        return values.copy()

    def observe(self, t: float, u: np.ndarray) -> np.ndarray:
        """Turn a state into a new array for the user."""
        return u.copy()

    def advice(self, t: float, u: np.ndarray) -> str:
        """Return a remedy for a run that has failed just after this state, if the system sees one."""
        return ""

    def signals(self, start: float, end: float, u: np.ndarray, looks: int = LOOKS) -> Sequence[Signal]:
        """Return signals for the data that vary over this span, which begins at the state u.

        A function that returns many values is surveyed at about as many times as `looks` says.
        """
        return ()

    def prepare(self, times: Sequence[float]) -> None:  # noqa: B027
        """Get ready for a run, given the times at which its data show the most."""

    def interpolate_loads(self, known: Sequence[float], times: Sequence[float]) -> None:  # noqa: B027
        """Allow costly loads at these times to come from the polynomial through those at `known` ones."""

    def noisy_load(self, t: float, u: np.ndarray) -> np.ndarray:
        """Return the part of F that is `noisy`."""
        return np.zeros_like(u)

    def kinks(self) -> Sequence[Instants]:
        """Return the times at which the data are known to kink or jump."""
        return ()

    def jumps(self) -> Sequence[Instants]:
        """Return those at which they jump."""
        return ()

    def inputs(self) -> Sequence[Input] | None:
        """Write the data that vary in time as a sum of inputs, or return None if that form is not known."""
        return None

    def timed_matrices(self) -> Sequence[tuple[Signal, sparse.csr_array]]:
        """If J is a constant matrix plus signals times constant matrices, and M is constant, return those."""
        return ()


def leading(matrix: sparse.csr_array, tallies: int) -> sparse.csr_array:
    """Return a view of a matrix without the rows and columns of the tallies."""
    if not tallies:
        return matrix
    pointers = matrix.indptr[:-tallies]
    entries = matrix.data[: pointers[-1]], matrix.indices[: pointers[-1]], pointers
    return sparse.csr_array(entries, (len(pointers) - 1,) * 2)
