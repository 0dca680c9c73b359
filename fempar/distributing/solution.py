"""The solution on one part of a distributed mesh, which answers for the whole."""

import os
import zlib
from collections.abc import Callable, Iterable, Mapping
from dataclasses import replace
from functools import wraps
from inspect import signature
from numbers import Integral
from typing import Any, cast

import numpy as np
from numpy.typing import ArrayLike

from fempar.meshes.part import part_of
from fempar.records.heat_flows import tabulated
from fempar.records.lazy_states import LazyStates
from fempar.records.pieces import Cutter, joined_record
from fempar.records.record import Record
from fempar.records.sampling import checked_probes
from fempar.solution import Solution
from fempar.spaces.space import Space
from fempar.storage.parts_writer import is_all_at, write_parts
from timestepping.numerics import plain_array


def solution_on(space: Space, *details: Any, **named: Any) -> Solution:
    """Return the kind of solution that a space needs."""
    with space.team.together():  # It looks at the user's functions once more.
        if not space.team.is_distributed:
            return Solution(space, *details, **named)
        solution = DistributedSolution(space, *details, **named)
        solution._run = space.team.gathered(os.urandom(2).hex())[0]
        return solution


def _together(method: Callable[..., Any], names_a_place: bool = False) -> Callable[..., Any]:
    @wraps(method)
    def collective(self: "DistributedSolution", *given: Any, **named: Any) -> Any:
        places = ", ".join(map(_worded, [*given, *named.values()])) if names_a_place else "..."
        field = "" if self._name == "u" else f"[{self._name!r}]"
        work = f"solution{field}.{method.__name__}({places}) of run {self._run}"
        with self._space.team.together(work=work):
            return method(self, *given, **named)

    return collective


def _worded(place: Any) -> str:
    """Write a region, a boundary or a pair of them in the same way on all ranks."""
    if isinstance(place, tuple | list):
        return f"({', '.join(map(_worded, place))})"
    return f"'{place}'" if isinstance(place, str | Integral) else "..."


def _by_its_holder(method: Callable[..., np.ndarray]) -> Callable[..., Any]:
    """Leave a question about a point to the rank that owns its cell, and so has all the cells around."""

    @_together
    @wraps(method)
    def asked(self: "DistributedSolution", point: ArrayLike) -> Any:
        self._require_one_field(method.__name__)
        team = self._space.team
        return team.first(method(self, point) if self._holder(point) == team.rank else None)

    return asked


def _on_rank_0(method: Callable[..., Any]) -> Callable[..., Any]:
    """Draw there, from no more states than the picture needs."""

    @_together
    @wraps(method)
    def drawn(self: "DistributedSolution", *given: Any, **named: Any) -> Any:
        from fempar.plotting.states import states_needed

        record, call = self._record("plot"), signature(method).bind(self, *given, **named)
        call.apply_defaults()
        kept = states_needed(record, call.arguments["t"]) if "t" in call.arguments else range(len(self.t))
        self._space.team.check_same([("t", list(kept))])
        bare = replace(record, t=self.t[kept], heat_flow=None, books=None, interior=None)
        whole = _gathered(bare, (self.u[i] for i in kept))
        return None if whole is None else method(whole, *given, **named)

    return drawn


def _gathered(record: Record, states: Iterable[np.ndarray]) -> Solution | None:
    """Join the parts of a record, which has these states, on rank 0."""
    cutter, t, inside = Cutter(record.space), record.t, record.interior
    piece = replace(
        record,
        space=cutter.space,
        states=np.array([cutter.state(state) for state in states]),
        heat_flow=record.heat_flow and tabulated(record.heat_flow, t, record.states),
        books=record.books and record.books.in_memory(),
        interior=inside and cutter.interior(inside, t, inside.flows_to_keep(t, record.states).copy),
    )
    pieces = record.space.team.on_rank_0((piece, cutter.numbering))
    return None if pieces is None else Solution(**vars(joined_record(*zip(*pieces, strict=True))))


class DistributedSolution(Solution):
    """All ranks must ask each question, and get the same answer. `u` and `basis` are those of the part."""

    _run = ""  # tells it from other solutions, by the same name on all ranks

    probe = _by_its_holder(Solution.probe)
    gradient = _by_its_holder(Solution.gradient)
    flux = _by_its_holder(Solution.flux)
    integral = _together(Solution.integral, names_a_place=True)
    mean = _together(Solution.mean, names_a_place=True)
    max = _together(Solution.max, names_a_place=True)
    min = _together(Solution.min, names_a_place=True)
    heat_flow = _together(Solution.heat_flow, names_a_place=True)
    plot = _on_rank_0(Solution.plot)
    plot_line = _on_rank_0(Solution.plot_line)
    animate = _on_rank_0(Solution.animate)

    @_together
    def plot_history(
        self, probes: Mapping[Any, ArrayLike], path: str | os.PathLike[str] | None = None, *, ax: Any = None
    ) -> Any:
        from fempar.plotting.curves import at_each_probe, draw_history

        record, fields = self._record("plot"), [self[name] for name in self.fields] or [self]
        probes = checked_probes(probes)
        curves = at_each_probe(record, probes, lambda point: [one.probe(point) for one in fields])
        return (
            None
            if self._space.team.rank
            else draw_history(record, probes, np.swapaxes(curves, 0, 1), path, ax)
        )

    @_together
    def sample(self, points: ArrayLike, *, outside: float | None = None) -> np.ndarray:
        self._space.team.check_same([("points", zlib.crc32(plain_array("points", points).tobytes()))])
        return super().sample(points, outside=outside)

    @_together
    def gather(self) -> Solution | None:
        return _gathered(self._as_record(), self.u)

    @_together
    def write(self, path: str | os.PathLike[str], *, flux: bool = False) -> None:
        if self._space.team.everywhere(is_all_at(self.u, path, flux)):
            return
        stored = write_parts(self._record("write"), path, flux)
        if isinstance(self.u, LazyStates):  # whose files may just have been replaced
            self.u = stored.states

    @_together
    def to_csv(self, path: str | os.PathLike[str], probes: Mapping[Any, ArrayLike] | None = None) -> None:
        save = self._spreadsheet(probes)
        if self._space.team.rank == 0:
            save(path)

    def __getitem__(self, field: str) -> Solution:
        one = cast(DistributedSolution, super().__getitem__(field))
        one._run = self._run
        return one

    def __getstate__(self) -> dict[str, Any]:
        raise TypeError("A distributed solution cannot be pickled. Use solution.gather(), or solution.write.")

    def _holder(self, point: ArrayLike) -> int:
        """Return the first rank that owns a cell which holds a point."""
        x, team, part = self._locator._checked(point), self._space.team, part_of(self._space.mesh)
        assert part is not None
        team.check_same([("point", x.tobytes())])
        if (key := ("holder", x.tobytes())) not in self._region_weights:
            (cell,), _ = self._locator.locate(x[:, None])
            self._region_weights[key] = team.combine(
                np.array(part.ranks[cell] if cell >= 0 else team.size), np.minimum
            )
        if (rank := int(self._region_weights[key])) == team.size:
            raise self._locator.outside(x, team)
        return rank
