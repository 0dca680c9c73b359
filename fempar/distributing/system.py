"""The systems of all parts as one, which steppers advance as they do any other."""

from collections import defaultdict
from collections.abc import Callable, Hashable, Sequence
from dataclasses import replace
from functools import cached_property, partial
from typing import Any

import numpy as np
from scipy import sparse

from fempar.assembly.kirchhoff import OwnDiffusion
from fempar.assembly.system import AssembledSystem
from fempar.equation.coefficients import Coefficient
from fempar.spaces.sharing import Ownership
from timestepping.numerics import Instants
from timestepping.systems import LOOKS, BaseSystem, Input, Signal, Terms


def for_steppers(system: AssembledSystem) -> Any:
    """Return the system itself, or the one that it is a part of."""
    sharing = system.space.sharing
    return DistributedSystem(system, sharing) if isinstance(sharing, Ownership) else system


class DistributedSystem(BaseSystem):
    """States hold a rank's own unknowns and its share of the tallies. The user's values have the ghosts too.

    Every method is collective, and raises on all ranks if the user's functions do on any.
    """

    def __init__(self, part: AssembledSystem, sharing: Ownership) -> None:
        self.part, self._sharing, self.reduce = part, sharing, sharing.team
        self._team, self._said = sharing.team, set[str]()
        self.layout, self.fields, self.tallies = sharing.layout(part.fields), part.fields, part.tallies
        self.size, self.structure, self.offset = self.layout.count + part.tallies, part.structure, part.offset
        order = sharing.order(part.fields, part.tallies)
        self._own, self._places = order[: self.size], np.argsort(order)
        self.weights = part.weights[self._own[: self.layout.count]]
        self._is_own_fixed = self._places[part.fixed] < self.size
        self.fixed = self._places[part.fixed][self._is_own_fixed]
        self._mass: tuple[sparse.csr_array, sparse.csr_array] | None = None  # the part's, and its own rows
        # All ranks have the same pieces, if not the same terms, so their order names the user's functions.
        leaves = (
            leaf for one in part.equations for piece in one.pieces for leaf in piece.coefficient.leaves()
        )
        self._numbers = {id(leaf.function or leaf.table): number for number, leaf in enumerate(leaves)}
        terms = [term for term in part.terms if isinstance(term, OwnDiffusion)]
        self._diffusions = [((term.field, self._name([term.coefficient])), term) for term in terms]
        self._undecided = list(
            dict.fromkeys(sum(self._team.gathered([key for key, _ in self._diffusions]), []))
        )

    @property
    def width(self) -> int:
        return self.part.width

    def with_ghosts(self, u: np.ndarray) -> np.ndarray:
        """Return a state as the part's own system holds it."""
        return self.layout.extended(u).take(self._places)

    def _asked(self, method: Callable[..., Any], t: float, *states: np.ndarray, **others: Any) -> Any:
        whole = [self.with_ghosts(u) for u in states]
        if states and not self.structure.is_linear():  # A part far from the action has no range of its own.
            fields, signs = states[0][: self.layout.count].reshape(self.fields, -1), np.array([-1, 1])
            highest = np.c_[-fields.min(axis=1), fields.max(axis=1)]
            self.part.bounds_of_whole = signs * self._team.combine(highest, np.maximum)
        with self._team.together(self._said):
            return method(t, *whole, **others)

    def mass(self, t: float, u: np.ndarray) -> np.ndarray:
        return self._asked(self.part.mass, t, u).take(self._own)

    def rhs(self, t: float, u: np.ndarray, terms: Terms = Terms.ALL) -> np.ndarray:
        return self._asked(partial(self._in_one_form, self.part.rhs), t, u, terms=terms).take(self._own)

    def matrices(
        self, t: float, u: np.ndarray, terms: Terms = Terms.ALL
    ) -> tuple[sparse.csr_array, sparse.csr_array]:
        mass, jacobian = self._asked(partial(self._in_one_form, self.part.matrices), t, u, terms=terms)
        if self._mass is None or self._mass[0] is not mass:
            self._mass = mass, self._sharing.own_rows(mass, self.fields)
        return self._mass[1], self._sharing.own_rows(jacobian, self.fields)

    def _in_one_form(self, method: Callable[..., Any], t: float, u: np.ndarray, terms: Terms) -> Any:
        """Have all ranks turn to Kirchhoff's potential if one does, or heat would be lost between them."""
        if self._undecided:
            state = self.part.state(t, u)
            own = {key for key, term in self._diffusions if term.uses_potential(state)}
            turns = self._team.combine(np.array([key in own for key in self._undecided]), np.maximum)
            self._undecided = [
                key for key, has_turned in zip(self._undecided, turns, strict=True) if not has_turned
            ]
            for key, term in self._diffusions:
                term.by_potential = key not in self._undecided
        return method(t, u, terms)

    @cached_property
    def lumps(self) -> Any:
        with self._team.together(self._said):
            lumps = self.part.lumps
        return _Lumps(self, lumps) if self._team.everywhere(lumps is not None) else None

    def presence(self, t: float, u: np.ndarray) -> np.ndarray:
        return self._asked(self.part.presence, t, u).take(self._own)

    def restrained(self, t: float, u: np.ndarray, change: np.ndarray) -> np.ndarray:
        if self.structure.linear_mass:
            return change
        return self._asked(self.part.restrained, t, u, change).take(self._own)

    def local_growth(self, t: float, u: np.ndarray) -> np.ndarray:
        return self._asked(self.part.local_growth, t, u).take(self._own)

    def skipped_peak(self, t: float, u: np.ndarray, change: np.ndarray, grossly: bool = False) -> str:
        return (
            self._team.first(self._asked(self.part.skipped_peak, t, u, change, grossly=grossly) or None) or ""
        )

    def advice(self, t: float, u: np.ndarray) -> str:
        return self._team.first(self._asked(self.part.advice, t, u) or None) or ""

    def fixed_values(self, t: float) -> np.ndarray:
        return self._asked(self.part.fixed_values, t)[self._is_own_fixed]

    def shift(self, values: np.ndarray) -> np.ndarray:
        with self._team.together(self._said):
            return self.part.shift(self._spread(values)).take(self._own)

    def observe(self, t: float, u: np.ndarray) -> np.ndarray:
        return self._spread(self._asked(self.part.observe, t, u))

    def peek(self, t: float, u: np.ndarray) -> np.ndarray:
        """Do as `observe` does, for a state that is no output and so must not warn."""
        return self._spread(self._asked(self.part.peek, t, u))

    def _spread(self, values: np.ndarray) -> np.ndarray:
        self._team.meet()
        return self.with_ghosts(values.take(self._own))

    def prepare(self, times: Sequence[float]) -> None:
        with self._team.together(self._said):
            self.part.prepare(times)
        self.noisy = max(self._team.gathered(self.part.noisy))

    def interpolate_loads(self, known: Sequence[float], times: Sequence[float]) -> None:
        with self._team.together(self._said):
            self.part.interpolate_loads(known, times)

    def noisy_load(self, t: float, u: np.ndarray) -> np.ndarray:
        return self._asked(self.part.noisy_load if self.part.noisy else lambda t, u: 0 * u, t, u).take(
            self._own
        )

    def kinks(self) -> Sequence[Instants]:
        return self._of_all(self.part.kinks())

    def jumps(self) -> Sequence[Instants]:
        return self._of_all(self.part.jumps())

    def _of_all(self, own: Sequence[Instants]) -> list[Instants]:
        everyone = self._team.gathered(own)
        return list({(one.times.tobytes(), one.period): one for some in everyone for one in some}.values())

    def signals(self, start: float, end: float, u: np.ndarray, looks: int = LOOKS) -> Sequence[Signal]:
        own = self._asked(lambda t, u: self.part.signals(t, end, u, looks), start, u)
        return list(self._joined([(self._name(signal.sources), signal) for signal in own]).values())

    def inputs(self) -> Sequence[Input] | None:
        own = self.part.inputs()
        if self._team.anywhere(own is None):
            return None
        named = [((item.is_load, self._name(item.signal.sources)), item) for item in own or ()]
        vectors: dict[Any, np.ndarray] = defaultdict(lambda: np.zeros(self.size))
        for name, item in named:
            vectors[name] += item.vector.take(self._own)
        signals = self._joined([(name, item.signal) for name, item in named])
        return [Input(signal, vectors[name], name[0]) for name, signal in signals.items()]

    def _name(self, coefficients: Sequence[Coefficient]) -> Hashable:
        """Return what is the same for the same coefficients on all ranks, and differs for any others."""
        return tuple(
            (one.label, self._name(one.parts))
            if one.parts
            else (
                one.label,
                self._numbers[id(one.function or one.table)] if one.names else one({}, 1).tobytes(),
            )
            for one in coefficients
        )

    def _joined(self, own: Sequence[tuple[Any, Signal]]) -> dict[Any, Signal]:
        """Make one signal of those with one name. Each rank sees its own part of a function of x."""
        described: dict[Any, list[Signal]] = defaultdict(list)
        plain = [(name, replace(signal, values=np.asarray, sources=())) for name, signal in own]
        for name, signal in sum(self._team.gathered(plain), []):
            described[name].append(signal)

        def values(mine: list[Signal], is_in_space: bool, times: np.ndarray) -> np.ndarray:
            with self._team.together(self._said):
                found = np.reshape([signal.values(times) for signal in mine], (len(mine), len(times)))
            if is_in_space:
                return self._team.total(found.sum(axis=0))
            return self._team.combine(found.max(axis=0, initial=-np.inf), np.maximum)

        return {
            name: replace(
                alike[0],
                values=partial(values, [signal for key, signal in own if key == name], alike[0].is_in_space),
                hints=np.unique(np.concatenate([np.ravel(signal.hints) for signal in alike])),
                indicative=any(signal.indicative for signal in alike),
            )
            for name, alike in described.items()
        }


class _Lumps:
    """The inverse of a lumped mass term."""

    def __init__(self, system: DistributedSystem, lumps: Any) -> None:
        self._system, self._lumps = system, lumps

    def values(self, mass: np.ndarray, accuracy: float) -> np.ndarray:
        system, whole = self._system, np.zeros(self._system.part.size)
        whole[system._own] = mass  # A ghost lacks some of its cells, so it could not hold its true heat.
        with system._team.together(system._said):
            return self._lumps.values(whole, accuracy).take(system._own)

    def least_capacity(self, u: np.ndarray) -> np.ndarray:
        return self._system._asked(lambda t, u: self._lumps.least_capacity(u), 0.0, u).take(self._system._own)
