"""The norms in which studies measure errors."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.special import roots_sh_jacobi

from fempar.messages import listed
from fempar.spaces.elements import nodal_element
from fempar.spaces.patches import Patch
from fempar.spaces.quadrature import Quadrature
from fempar.spaces.space import Space
from fempar.verification.linearized import EPSILON

_NAMES = {"l2": "L²", "h1": "H¹", "max": "maximum", "energy": "energy"}
_POINTS_PER_PATCH = 100_000
# A central difference of order 4: offsets and weights.
_STENCIL = ((-2, 1 / 12), (-1, -2 / 3), (1, 2 / 3), (2, -1 / 12))

Exact = Sequence[Callable[..., np.ndarray]] | None  # for each field on a mesh, or one for a whole system


@dataclass(frozen=True)
class Norm:
    """A norm in space, and whether it is taken at the end or is the largest over time."""

    kind: str
    when: str

    @classmethod
    def checked(cls, norm: Any, when: Any) -> "Norm":
        """Build it from the options of a study."""
        if not isinstance(norm, str) or norm.lower() not in _NAMES:
            raise ValueError(f"norm must be one of {listed(['L2', 'H1', 'max', 'energy'])}, not {norm!r}.")
        if not isinstance(when, str) or when.lower() not in ("end", "max"):
            raise ValueError(f"when must be 'end', or 'max' for the largest error over time, not {when!r}.")
        return cls(norm.lower(), when.lower())

    @property
    def needs_every_step(self) -> bool:
        """Whether states before the last count."""
        return self.when == "max" or self.kind == "energy"

    def caption(self, end: float | None, coupled: bool) -> str:
        """Name the quantity, for the head of a table or an axis. A steady problem has no `end`."""
        time = "" if end is None else f" at t = {end:g}" if self.when == "end" else ", largest over time"
        return f"{'scaled ' * coupled}{_NAMES[self.kind]} error{time}"


def field_ranges(states: np.ndarray, size: int) -> np.ndarray:
    """Return the range that each field spans, or else its magnitude, or else 1."""
    values = states.reshape(len(states), -1, size)
    ranges = np.maximum(np.ptp(values.real, axis=(0, 2)), np.ptp(values.imag, axis=(0, 2)))
    magnitudes = np.abs(values).max(axis=(0, 2))
    return np.where(ranges > 1e-13 * magnitudes, ranges, np.where(magnitudes > 0, magnitudes, 1.0))


def rounded(states: np.ndarray) -> np.ndarray:
    """Return an error such as a few roundings leave in these states."""
    return 4 * EPSILON * np.abs(states) * np.random.default_rng(0).choice([-1, 1], states.shape[-1])


class Gauge(ABC):
    """Measures errors, each field in units of its range so that no square overflows.

    A field has `size` unknowns. The energy norm sums from the time `start`, with the `matrices` M and A.
    """

    def __init__(self, norm: Norm, ranges: np.ndarray, size: int, start: float, matrices: Any) -> None:
        self._norm, self._ranges, self._start, self._matrices = norm, ranges, start, matrices
        # The norm of an error that is as large as the range everywhere.
        self._whole = self._root_of_squares(np.repeat(ranges, size)[None], [start], None)
        if not self._whole and norm.kind == "energy":
            raise ValueError(
                "norm='energy' needs a capacity, but that is 0 everywhere. Use norm='L2' or 'H1'."
            )
        self._whole = self._whole or 1.0  # Every unknown may be fixed.
        self.unit = self._whole * (float(ranges[0]) if len(ranges) == 1 else 1.0)

    def __call__(self, states: np.ndarray, times: Any, exact: Exact = None) -> float:
        """Return the norm of `states`, less `exact` if given, as a share of `unit`."""
        with np.errstate(over="ignore", invalid="ignore"):
            size = self._root_of_squares(states, times, exact) / self._whole
        return np.inf if np.isnan(size) else size

    def lasting(self, state: np.ndarray, times: Any) -> float:
        """Do likewise for an error that is the same at all these times."""
        return self(state[None], times[-1:])

    def _root_of_squares(self, states: np.ndarray, times: Any, exact: Exact) -> float:
        squares = self._squares(states.reshape(len(states), len(self._ranges), -1), times, exact)
        return float(np.sqrt(squares.max() if self._norm.when == "max" else squares[-1]))

    @abstractmethod
    def _squares(self, states: np.ndarray, times: Any, exact: Exact) -> np.ndarray:
        """Return the square of the norm at each time."""

    def _energies(self, errors: np.ndarray, times: Any) -> np.ndarray:
        """Give |eⁿ|² + Σ kₗ ‖eˡ‖² for each n, the left side of Akrivis's (6.6) with steps of any size."""
        steps = np.diff(times, prepend=self._start)
        mass, stiffness = (np.vecdot(errors, (matrix @ errors.T).T).real for matrix in self._matrices)
        round_off = 1e-10 * (np.abs(errors) ** 2 @ np.abs(self._matrices[1].diagonal()))
        if np.any((stiffness < -round_off) & (steps > 0)):
            raise ValueError(
                "norm='energy' needs an operator A that is not negative, but this one is, as after a "
                "negative reaction. Use another norm, or move that term to B1 or to the source."
            )
        return mass + np.cumsum(steps * np.maximum(stiffness, 0))


class Meter(Gauge):
    """Measures errors on one mesh."""

    def __init__(
        self, space: Space, norm: Norm, ranges: np.ndarray, start: float = 0.0, matrices: Any = None
    ) -> None:
        self._space = space
        self._length = float(np.ptp(space.mesh.doflocs, axis=1).max())
        self._points, self._weights = _gauss_rule(space)
        if norm.kind == "max":  # The error of linear elements peaks halfway between the corners.
            middles = nodal_element(space.mesh, 2).doflocs[len(space.mesh.t) :].T
            # A hair inside, where an exact solution with a jump has this cell's value.
            middles = middles + 1e-9 * (space.element.doflocs.mean(axis=0)[:, None] - middles)
            self._points = np.hstack([self._points, middles])
            self._weights = np.r_[self._weights, np.zeros(middles.shape[1])]
        super().__init__(norm, ranges, space.size, start, matrices)

    def _squares(self, states: np.ndarray, times: Any, exact: Exact) -> np.ndarray:
        if self._norm.kind == "energy":
            return self._energies(self._at_nodes(states, times, exact).reshape(len(states), -1), times)
        if self._norm.kind == "max":
            return self._peaks(states, times, exact) ** 2
        return self._integrals(states, times, exact)

    def _peaks(self, states: np.ndarray, times: Any, exact: Exact) -> np.ndarray:
        """Look between the nodes too, since the error is often far smaller at them."""
        peaks = np.abs(self._at_nodes(states, times, exact)).max(axis=(1, 2))
        for patch in self._patches():
            for n, field in np.ndindex(states.shape[:2]):
                error = self._inside(patch, states[n, field], times[n], exact[field] if exact else None)
                peaks[n] = np.maximum(peaks[n], np.abs(error).max() / self._ranges[field])
        return peaks

    def _integrals(self, states: np.ndarray, times: Any, exact: Exact) -> np.ndarray:
        squares = np.zeros(len(states))
        for patch in self._patches():
            for n, field in np.ndindex(states.shape[:2]):
                u, known, unit = states[n, field], exact[field] if exact else None, self._ranges[field]
                density = np.abs(self._inside(patch, u, times[n], known) / unit) ** 2
                if self._norm.kind == "h1":
                    slope = patch.gradient(u) - (self._slope(patch, known, times[n]) if known else 0)
                    # The body's length gives both terms one unit.
                    density = density / self._length**2 + (np.abs(slope / unit) ** 2).sum(axis=0)
                squares[n] += (density * patch.weights).sum()
        return squares

    def _at_nodes(self, states: np.ndarray, times: Any, exact: Exact) -> np.ndarray:
        if exact:
            states = states - np.array([[field(self._space.sampled_at, t) for field in exact] for t in times])
        return states / self._ranges[:, None]

    @staticmethod
    def _inside(patch: Patch, u: np.ndarray, t: float, exact: Any) -> np.ndarray:
        return patch.interpolate(u) - (exact(patch.x, t) if exact else 0)

    def _slope(self, patch: Patch, exact: Any, t: float) -> np.ndarray:
        """Differentiate within each cell, so that a kink between two materials does no harm."""
        points, dim = self._points, len(self._points)
        is_simplex = len(self._space.mesh.t) == dim + 1
        delta = min(points.min(), 1 - (points.sum(axis=0) if is_simplex else points).max(), 0.015) / 3
        changes = [
            sum(
                weight * exact(self._space.map(points + offset * delta * axis[:, None], patch.cells), t)
                for offset, weight in _STENCIL
            )
            for axis in np.eye(dim)
        ]
        return np.einsum("iaqc,aqc->iqc", patch._pullback, np.array(changes) / delta)

    def _patches(self) -> Iterator[Patch]:
        cells, rule = np.arange(self._space.mesh.nelements), Quadrature(self._points, self._weights)
        batch = _POINTS_PER_PATCH // len(self._weights)
        for start in range(0, len(cells), batch):
            yield Patch(self._space, cells[start : start + batch], rule)


def _gauss_rule(space: Space) -> tuple[np.ndarray, np.ndarray]:
    """Return Stroud's product rule, with all weights positive and all points inside the cell.

    It is finer than the solver's rule, at whose points the error can be unusually small.
    """
    dim = space.mesh.dim()
    is_simplex = len(space.mesh.t) == dim + 1
    count = space.degree + 2 + (dim == 1)
    rules = [roots_sh_jacobi(count, dim - axis if is_simplex else 1, 1) for axis in range(dim)]
    points, weights = (
        np.array(np.meshgrid(*parts, indexing="ij")).reshape(dim, -1) for parts in zip(*rules, strict=True)
    )
    if is_simplex:
        points[1:] *= np.cumprod(1 - points[:-1], axis=0)
    return points, weights.prod(axis=0)
