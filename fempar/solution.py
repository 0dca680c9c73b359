"""The result of a solve."""

import os
from collections.abc import Callable, Mapping, Sequence
from functools import cached_property, partial
from typing import Any

import numpy as np
import skfem
from numpy.typing import ArrayLike

from fempar.equation.places import boundary_facets
from fempar.meshes.touching.faces import Faces
from fempar.messages import listed, unknown_name
from fempar.records.books import Balance, Books
from fempar.records.heat_flows import FieldHeatFlow, Flows, heat_flow_series, tabulated
from fempar.records.interior import FieldInterior, Interior, Unknowable
from fempar.records.lazy_states import LazyStates
from fempar.records.record import Record
from fempar.records.regions import are_regions, flow_between, has_inner_border, share_facets
from fempar.records.sampling import checked_probes, flux_at, gradient_at, sampled
from fempar.records.spreadsheet import as_text, write_columns
from fempar.spaces.extremes import Peaks
from fempar.spaces.location import Locator
from fempar.spaces.patches import boundary_weights, integration_weights
from fempar.spaces.space import Space
from fempar.storage.opening import write_record
from fempar.storage.parts_index import is_in_parts
from fempar.storage.parts_reader import read_parts
from fempar.storage.reader import checked_path, read_record
from timestepping import Stats


class Solution:
    """The states of a run, with what it takes to probe, integrate, draw and store them.

    `solve`, `solve_steady` and `load` return one.

    Attributes
    ----------
    t
        The times, shape ``(n,)``.
    u
        The values, shape ``(n, basis.N)``. Those of a solution on disk are read when indexed, and
        ``np.asarray(solution.u)`` reads them all. Coupled fields follow one another in each row.
    stats
        The work done: ``method``, ``steps``, ``rejected``, ``factorizations``, ``solves``, ``seconds``,
        ``substituted`` and ``step_times``.
    fields
        The names of a coupled problem's fields, else empty. ``solution["v"]`` is that field's solution.
    """

    def __init__(
        self,
        space: Space,
        t: ArrayLike,
        states: Any,
        stats: Stats,
        *,
        fields: Sequence[str] = (),
        heat_flow: Flows | None = None,
        steady: bool = False,
        name: str = "u",
        books: Books | None = None,
        interior: Interior | None = None,
        origin: str | None = None,
    ) -> None:
        self.t = np.array(t, dtype=float)
        self.u: Any = states if isinstance(states, LazyStates) else np.asarray(states)
        self.stats = stats
        self.fields = tuple(fields)
        self._space = space
        self._heat_flow, self._books = heat_flow, books
        self._interior, self._steady = interior, steady
        self._name, self._origin = name, origin
        self._region_weights: dict[tuple[Any, Any], np.ndarray] = {}
        shape = (len(self.t), space.size * max(1, len(self.fields)))
        if len(self.t) == len(self.u) == 0:
            self.u = np.empty(shape, self.u.dtype)
        if self.u.shape != shape:
            raise ValueError(f"states must have one row for each time, shape {shape}, not {self.u.shape}.")
        if interior:
            interior.seal(self.t)

    def __getstate__(self) -> dict[str, Any]:
        """Leave the user's functions and open files behind, so that a solution can cross processes."""
        flow = self._heat_flow and tabulated(self._heat_flow, self.t, self.u)
        return {
            **vars(self),
            "u": np.asarray(self.u),
            "_heat_flow": flow,
            "_books": self._books and self._books.in_memory(),
            "_interior": self._interior and self._interior.in_memory(self._space, self.t, self.u),
        }

    @property
    def basis(self) -> skfem.CellBasis:
        """The scikit-fem basis; ``basis.doflocs`` locates each value."""
        return self._space.basis

    @property
    def reached(self) -> bool:
        """Whether the run was ended by `until`, at the last of the times."""
        return self.stats.reached

    def __getitem__(self, field: str) -> "Solution":
        """Return the solution of one field of a coupled problem."""
        if not isinstance(field, str):
            raise TypeError(
                f"A solution is indexed by a field's name, not by {field!r}. Its states are in solution.u."
            )
        if not self.fields:
            raise _UnknownField(f"This solution has only one field: use it as it is, without [{field!r}].")
        if field not in self.fields:
            raise _UnknownField(f"The solution has no field {field!r}; it has {listed(self.fields)}.")
        number, size = self.fields.index(field), self._space.size
        columns = slice(number * size, (number + 1) * size)
        states = self.u._narrowed(columns) if isinstance(self.u, LazyStates) else self.u[:, columns]
        flow = None if self._heat_flow is None else FieldHeatFlow(self._heat_flow, self.t, self.u, number)
        one = type(self)(
            self._space,
            self.t,
            states,
            self.stats,
            heat_flow=flow,
            steady=self._steady,
            name=field,
            books=self._books and self._books.of_field(number),
            interior=self._interior and FieldInterior(self._interior, self.t, self.u, number),
            origin=self._origin,
        )
        one._locator, one._region_weights = self._locator, self._region_weights
        return one

    def probe(self, point: ArrayLike) -> np.ndarray:
        """Evaluate the solution at one point.

        Parameters
        ----------
        point
            The coordinates, or a number in 1D. The point may lie on the boundary.

        Returns
        -------
        numpy.ndarray
            The value at each time, shape ``(n,)``.
        """
        self._require_one_field("probe")
        unknowns, weights = self._locator.interpolation(point)
        return np.ascontiguousarray(self.u[:, unknowns]) @ weights

    def sample(self, points: ArrayLike, *, outside: float | None = None) -> np.ndarray:
        """Evaluate the solution at many points.

        Parameters
        ----------
        points
            The coordinates, shape ``(dim, m)``. More axes may follow, as from ``numpy.meshgrid``.
        outside
            The value for points outside the body, such as ``numpy.nan``. Without it they raise an error.

        Returns
        -------
        numpy.ndarray
            The values at each time, shape ``(n, m)``.
        """
        self._require_one_field("sample")
        return sampled(self._space, self._locator, self.u, points, outside)

    def gradient(self, point: ArrayLike) -> np.ndarray:
        """Evaluate ∇u at one point. Where cells meet, it is the mean over those of one region.

        Returns
        -------
        numpy.ndarray
            The gradient at each time, shape ``(n, dim)``.
        """
        self._require_one_field("gradient")
        return gradient_at(self._space, self._locator, self.u, point)

    def flux(self, point: ArrayLike) -> np.ndarray:
        """Evaluate the heat flux -k ∇u at one point, with any `transport`, as `gradient` does ∇u.

        Returns
        -------
        numpy.ndarray
            The vector at each time, shape ``(n, dim)``.

        Raises
        ------
        ValueError
            If a function that it needs has changed since the run, or was not stored with a loaded solution.
        """
        self._require_one_field("flux")
        if self._interior is None:
            raise ValueError(
                "This solution does not hold its conductivity, as files of an earlier release do not. "
                "Multiply solution.gradient(point) by it, or solve again; of a distributed run that was "
                "resumed, load the file that it wrote."
            )
        return flux_at(self._space, self._locator, self._interior, self.t, self.u, point)

    def integral(self, region: Any = None, *, boundary: Any = None) -> np.ndarray:
        """Integrate the solution over the body; with a symmetry, over the whole body of revolution.

        Parameters
        ----------
        region
            The name of a region to integrate over instead, or if no region has it, of a boundary.
        boundary
            A boundary's name, or a function of ``x`` that is true on it.

        Returns
        -------
        numpy.ndarray
            The integral at each time, shape ``(n,)``.
        """
        self._require_one_field("integral")
        space, weights = self._space, self._weights(*self._place(region, boundary))
        return space.team.total(self.u @ space.sharing.masked(weights))

    def mean(self, region: Any = None, *, boundary: Any = None) -> np.ndarray:
        """Average the solution over the body, a region or a boundary, which are given as for `integral`."""
        self._require_one_field("mean")
        region, boundary = self._place(region, boundary)
        space, weights = self._space, self._weights(region, boundary)
        if boundary is not None and not space.team.any(weights):  # An axis has no area.
            weights = boundary_weights(Space(space.mesh, space.degree), self._facets(boundary))
        if not space.team.any(weights := space.sharing.masked(weights)):
            raise ValueError(f"The region {region!r} holds no cells, so it has no mean. Choose another.")
        return space.team.total(self.u @ weights) / space.team.sum(weights)

    def max(self, region: Any = None, *, boundary: Any = None) -> np.ndarray:
        """Find the greatest value at each time, at a node or between them. The place is as for `integral`."""
        return self._extreme(1.0, region, boundary)

    def min(self, region: Any = None, *, boundary: Any = None) -> np.ndarray:
        """Find the least value at each time, as `max` does the greatest."""
        return self._extreme(-1.0, region, boundary)

    def heat_flow(self, boundary: Any) -> np.ndarray:
        """Find the heat that enters the body through a boundary, per unit of time.

        It comes from the residual of the discrete equations, so that the energy balance closes. It includes
        what ``transport`` and ``motion`` carry across.

        Parameters
        ----------
        boundary
            A boundary's name, or a function of ``x`` that is true on it, or a place in ``fixed``. A
            loaded solution knows only those with names. What is in contact does not count. A pair
            ``("a", "b")`` gives the flow from one region into another, or across a contact or periodic seam.

        Returns
        -------
        numpy.ndarray
            The flow at each time, positive into the body, shape ``(n,)``.
        """
        self._require_one_field("heat_flow")
        boundary = tuple(boundary) if isinstance(boundary, list) else boundary
        if isinstance(boundary, tuple) and are_regions(self._space, boundary):
            names = self._heat_flow.names[0] if self._heat_flow else ()
            is_joint = set(map(str, boundary)) in [set(name) for name in names if isinstance(name, tuple)]
            # Where a third region meets them, only the borders share the flows so that each one balances.
            if not is_joint or has_inner_border(self._space, boundary):
                try:
                    return flow_between(self._space, self._interior, self.t, self.u, boundary)
                except Unknowable:
                    if not is_joint or share_facets(self._space, boundary):
                        raise
        if self._heat_flow is None:
            raise ValueError(
                "This solution has no heat flows: only those of a Problem or a Coupled problem have. "
                "Integrate the flux with scikit-fem, on solution.basis."
            )
        return heat_flow_series(self._heat_flow, self.t, self.u, boundary, 0)

    def balance(self) -> Balance:
        """Return the books: where the heat has come from since the start, at each output.

        The run itself has integrated them, so they do not depend on the output times. Those of a steady state
        are rates.

        Returns
        -------
        Balance
            With the arrays ``stored``, ``sources``, ``boundaries[name]`` and ``residual``, each of the shape
            ``(n,)``. It prints as a table.
        """
        self._require_one_field("balance")
        if self._books is None:
            raise ValueError(
                "This solution has no books: complex problems and those with derivatives= keep none, and "
                "nor do runs that began in a file of version 1. Solve such a run again, without resume. "
                "Nor does march, once its loop has steered it."
            )
        return self._books.balance(self.t, steady=self.stats.method == "steady")

    def plot(
        self,
        path: str | os.PathLike[str] | None = None,
        *,
        t: Any = None,
        ax: Any = None,
        cut: tuple[str, float] | None = None,
    ) -> Any:
        """Draw one state: a curve in 1D, colours in 2D, and the coloured surface in 3D.

        Parameters
        ----------
        path
            A ``.png``, ``.pdf`` or ``.svg`` file to save. Without one, ``plt.show()`` shows the figure.
        t
            The time; the last by default. The nearest stored state is drawn, labelled with its own time.
            In 1D, a list of times gives a curve for each.
        ax
            Matplotlib axes to draw in, made with ``projection="3d"`` for a 3D body.
        cut
            An axis and a position, such as ``("z", 0.01)``, to show that section of a 3D body.

        Returns
        -------
        matplotlib.axes.Axes
            The axes. Coupled fields, and the real and imaginary parts of complex values, are drawn side
            by side: then `ax` and the result hold one for each.
        """
        from fempar.plotting.scenes import plot_record

        return plot_record(self._record("plot"), path, t, ax, cut)

    def plot_history(
        self, probes: Mapping[Any, ArrayLike], path: str | os.PathLike[str] | None = None, *, ax: Any = None
    ) -> Any:
        """Draw the values at some points against time.

        Parameters
        ----------
        probes
            A dict from labels to points.
        path, ax
            As for `plot`, which also says what is returned.
        """
        from fempar.plotting.curves import plot_history

        return plot_history(self._record("plot"), self._locator, checked_probes(probes), path, ax)

    def plot_line(
        self,
        start: ArrayLike,
        end: ArrayLike,
        path: str | os.PathLike[str] | None = None,
        t: Any = None,
        *,
        ax: Any = None,
    ) -> Any:
        """Draw the values along a straight line. It shows a jump at a contact, and a gap outside the body.

        Parameters
        ----------
        start, end
            The line's ends.
        path, t, ax
            As for `plot`, which also says what is returned. A list of times gives a curve for each.
        """
        from fempar.plotting.curves import plot_line

        return plot_line(self._record("plot"), self._locator, start, end, path, t, ax)

    def animate(self, path: str | os.PathLike[str]) -> None:
        """Save the states as a film, all on one scale.

        Parameters
        ----------
        path
            A ``.gif`` file. Of more than 120 states, 120 evenly chosen ones are shown.
        """
        from fempar.plotting.scenes import animate_record

        animate_record(self._record("animate"), path)

    def write(self, path: str | os.PathLike[str], *, flux: bool = False) -> None:
        """Store the solution for ParaView and for `load`.

        Parameters
        ----------
        path
            A ``.xdmf`` file, with the data in an ``.h5`` file beside it, or a ``.pvd`` file, with the data
            in a folder beside it. What the path held is replaced only once the new files are complete.
        flux
            Whether to add the heat flux at the centre of each cell, for ParaView.
        """
        stored = write_record(self._record("write"), path, flux)
        self.u, self._heat_flow, self._books = stored.states, stored.heat_flow, stored.books
        self._interior = stored.interior

    def to_csv(self, path: str | os.PathLike[str], probes: Mapping[Any, ArrayLike] | None = None) -> None:
        """Save a row for each time: the probes, the least, mean and greatest value, and the named heat flows.

        Parameters
        ----------
        path
            The file. Coupled fields have their columns side by side, each with the field's name in front.
        probes
            A dict from labels to points. A label that a spreadsheet would take for a formula, a number or a
            date gets the word "probe" in front.
        """
        self._spreadsheet(probes)(path)

    def gather(self) -> "Solution | None":
        """Return the whole solution of a distributed mesh on rank 0, and None on the others.

        Any other solution is whole, and returns itself.
        """
        return self

    def _spreadsheet(self, probes: Any) -> Callable[[Any], None]:
        """Return what saves the columns of `to_csv` at a path."""
        probes, columns = checked_probes({} if probes is None else probes), [("t", self.t)]
        for field, one in [(f"{name} ", self[name]) for name in self.fields] or [("", self)]:
            columns += [
                (field + as_text(label, "probe"), one.probe(point)) for label, point in probes.items()
            ]
            columns += [(field + name, getattr(one, name)()) for name in ("min", "mean", "max")]
            for name in one._heat_flow.names[0] if one._heat_flow else ():
                label = name if isinstance(name, str) else " -> ".join(name)
                columns.append((f"{field}heat flow {label}", one.heat_flow(name)))
        return partial(write_columns, columns=columns)

    def __repr__(self) -> str:
        count = len(self.t)
        if self._steady:
            states = "steady"
        elif count < 2:
            states = f"1 state at t = {self.t[0]:g}" if count else "no states"
        else:
            states = f"{count:,} states from t = {self.t[0]:g} to {self.t[-1]:g}"
        if self.reached:
            states += ", where until was reached"
        unknowns = f"{self._space.whole_size:,} unknowns of degree {self._space.degree}"
        parts = [states, f"fields {listed(self.fields)}, each with {unknowns}" if self.fields else unknowns]
        if self.stats.steps:
            parts.append(f"{self.stats.method}, {self.stats.steps:,} steps in {self.stats.seconds:.3g} s")
        if isinstance(self.u, LazyStates):
            parts.append(f"stored in {self.u._path.name}")
        return f"<Solution: {'; '.join(parts)}>"

    @cached_property
    def _locator(self) -> Locator:
        return Locator(self._space)

    def _last_state(self) -> tuple[Space, np.ndarray]:
        """Return what a problem that starts from this solution takes."""
        if self.fields:
            raise ValueError(
                f"initial is a solution with the fields {listed(self.fields)}. Give each problem its own, as "
                f"in initial=solution[{self.fields[0]!r}]."
            )
        return self._space, np.array(self._record("start from").states[-1])

    def _place(self, region: Any, boundary: Any) -> tuple[Any, Any]:
        """Return a region or a boundary, with None for the other."""
        mesh = self._space.mesh
        if region is not None and boundary is not None:
            raise TypeError("Give a region or a boundary, not both.")
        if callable(region):
            raise TypeError(
                "A function of x can select a boundary: pass it as boundary=. For a part of the body, name a "
                "region, as with mesh.with_subdomains, before you solve."
            )
        if not (region is None or isinstance(region, str | int | np.integer)):
            raise TypeError(f"region must be the name of one region, or None for the body, not {region!r}.")
        regions, boundaries = self._space.group_names
        if region is not None and str(region) in boundaries - regions:
            return None, region
        if region is not None and boundaries and str(region) not in regions:
            raise unknown_name("region or boundary", region, [*(mesh.subdomains or ()), *mesh.boundaries], "")
        return region, boundary

    def _facets(self, boundary: Any) -> np.ndarray:
        return boundary_facets(self._space.mesh, boundary)

    def _weights(self, region: Any, boundary: Any) -> np.ndarray:
        space, key = self._space, (region, boundary)
        if callable(boundary):  # which may be a new function each time
            return boundary_weights(space, self._facets(boundary))
        if key not in self._region_weights:
            self._region_weights[key] = (
                integration_weights(space, space.region_cells(region))
                if boundary is None
                else boundary_weights(space, self._facets(boundary))
            )
        return self._region_weights[key]

    def _extreme(self, sign: float, region: Any, boundary: Any) -> np.ndarray:
        space, question = self._space, "max" if sign > 0 else "min"
        self._require_one_field(question)
        if self.u.dtype.kind == "c":
            raise ValueError(f"Complex values have no {question}. Use abs(solution.u).{question}(axis=1).")
        region, boundary = self._place(region, boundary)
        members = space.region_cells(region) if boundary is None else self._facets(boundary)
        if not space.team.anywhere(len(members)):
            raise ValueError(
                f"The region {region!r} holds no cells, so it has no {question}. Choose another."
            )
        found = np.full(len(self.t), -sign * np.inf)  # for a part that has none of them
        if len(members):
            found = Peaks(space, members if boundary is None else Faces.of(space.mesh, members))(self.u, sign)
        return space.team.combine(found, np.maximum if sign > 0 else np.minimum)

    def _require_one_field(self, method: str) -> None:
        if self.fields:
            raise ValueError(
                f"This solution has the fields {listed(self.fields)}. "
                f"Pick one first, as in solution[{self.fields[0]!r}].{method}(...)."
            )

    def _record(self, action: str) -> Record:
        if not len(self.t):
            raise ValueError(
                f"There is nothing to {action}: the run stopped before its first output time. "
                "Put an earlier time in t_eval."
            )
        return self._as_record()

    def _as_record(self) -> Record:
        return Record(
            self._space,
            self.t,
            self.u,
            self.stats,
            self.fields,
            self._heat_flow,
            self._steady,
            self._name,
            self._books,
            self._interior,
            self._origin,
        )


def load(path: str | os.PathLike[str]) -> Solution:
    """Open a solution that ``output=`` or `Solution.write` stored.

    The run may have finished, may have been killed, or may still be going on.

    Parameters
    ----------
    path
        The ``.pvd`` or ``.xdmf`` file.

    Returns
    -------
    Solution
        The states stored so far. They stay on disk, and are read when they are needed.
    """
    target = checked_path(path)
    return Solution(**vars(read_parts(target) if is_in_parts(target) else read_record(target)))


class _UnknownField(ValueError, KeyError):
    """Wrong input, which code that treats a solution as a mapping can also catch."""

    __str__ = ValueError.__str__
