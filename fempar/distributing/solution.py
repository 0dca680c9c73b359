"""The solution on one part of a distributed mesh, which answers for the whole."""

import os
import zlib
from collections.abc import Callable, Mapping
from functools import wraps
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from fempar.meshes.part import part_of, refuse_distributed
from fempar.records.heat_flows import tabulated
from fempar.records.lazy_states import LazyStates
from fempar.records.pieces import Cutter, joined_record
from fempar.records.record import Record
from fempar.solution import Solution
from fempar.spaces.space import Space
from fempar.storage.parts_writer import is_all_at, write_parts
from timestepping.numerics import plain_array


def solution_on(space: Space, *details: Any, **named: Any) -> Solution:
    """Return the kind of solution that a space needs."""
    with space.team.together():  # It looks at the user's functions once more.
        return (DistributedSolution if space.team.is_distributed else Solution)(space, *details, **named)


def _together(method: Callable[..., Any]) -> Callable[..., Any]:
    @wraps(method)
    def collective(self: Solution, *given: Any, **named: Any) -> Any:
        with self._space.team.together():
            return method(self, *given, **named)

    return collective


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
    @_together
    @wraps(method)
    def drawn(self: Solution, *given: Any, **named: Any) -> Any:
        whole = self.gather()
        return None if whole is None else method(whole, *given, **named)

    return drawn


class DistributedSolution(Solution):
    """All ranks must ask each question, and get the same answer. `u` and `basis` are those of the part."""

    probe = _by_its_holder(Solution.probe)
    gradient = _by_its_holder(Solution.gradient)
    flux = _by_its_holder(Solution.flux)
    integral = _together(Solution.integral)
    mean = _together(Solution.mean)
    _extreme = _together(Solution._extreme)
    heat_flow = _together(Solution.heat_flow)
    plot = _on_rank_0(Solution.plot)
    plot_history = _on_rank_0(Solution.plot_history)
    plot_line = _on_rank_0(Solution.plot_line)
    animate = _on_rank_0(Solution.animate)

    @_together
    def sample(self, points: ArrayLike, *, outside: float | None = None) -> np.ndarray:
        self._space.team.check_same([("points", zlib.crc32(plain_array("points", points).tobytes()))])
        return super().sample(points, outside=outside)

    @_together
    def gather(self) -> Solution | None:
        team, cutter = self._space.team, Cutter(self._space)
        flows = self._heat_flow and tabulated(self._heat_flow, self.t, self.u)
        inside = self._interior
        piece = Record(
            cutter.space,
            self.t,
            np.array([cutter.state(state) for state in self.u]),
            self.stats,
            self.fields,
            flows,
            self._steady,
            self._name,
            self._books and self._books.in_memory(),
            inside and cutter.interior(inside, self.t, inside.flows_to_keep(self.t, self.u).copy),
            self._origin,
        )
        pieces = team.on_rank_0((piece, cutter.numbering))
        if pieces is None:
            return None
        return Solution(**vars(joined_record(*zip(*pieces, strict=True))))

    @_together
    def write(self, path: str | os.PathLike[str], *, flux: bool = False) -> None:
        if flux:
            refuse_distributed(self._space.mesh, "flux=True", "Load the run on one process, and write that.")
        if self._space.team.everywhere(is_all_at(self.u, path)):
            return
        stored = write_parts(self._record("write"), path)
        if isinstance(self.u, LazyStates):  # whose files may just have been replaced
            self.u = stored.states

    @_together
    def to_csv(self, path: str | os.PathLike[str], probes: Mapping[Any, ArrayLike] | None = None) -> None:
        save = self._spreadsheet(probes)
        if self._space.team.rank == 0:
            save(path)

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
