"""The solution at one time, and coefficients evaluated on it."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from fempar.assembly.wiring import Site
from fempar.equation.coefficients import Coefficient
from fempar.equation.mesh_data import SITE

# Elements overshoot near a sharp front by up to about this share of the solution's range.
_OVERSHOOT = 0.4
_DEGENERATE_OVERSHOOT = 0.9
# A change so large that, for a linear function, all else is lost in its round-off.
VAST = 2.0**200


@dataclass
class State:
    """The fields (fields, size) less their offsets, at time t. Wirings also take (fields, states, size).

    Attributes
    ----------
    limits
        The least and greatest initial or fixed value of each field (fields, 2), less its offset.
    strays
        For each coefficient that was undefined where the solution overshot those limits, by how much it did.
    needs_slopes
        Whether a field without a range must be differentiated too, since no mass term could stand in.
    whole
        On a distributed mesh, the least and greatest value (fields, 2) that all parts have lately had.
    """

    t: float
    fields: np.ndarray
    offsets: np.ndarray
    limits: np.ndarray
    strays: dict[str, float] = field(default_factory=dict)
    needs_slopes: bool = False
    whole: np.ndarray | None = None

    def span(self, index: int) -> float:
        """Return the range of a field and its limits."""
        values, (low, high) = (self.fields if self.whole is None else self.whole)[index], self.limits[index]
        span = float(max(values.max(), high) - min(values.min(), low))
        return span or self.needs_slopes * (abs(self.offsets.item(index)) or 1.0)


@dataclass(frozen=True)
class Reading:
    """The names by which a coefficient reads fields and their gradients, each with its place in a state."""

    values: Mapping[str, int] = field(default_factory=dict)
    gradients: Mapping[str, int] = field(default_factory=dict)

    @property
    def fields(self) -> set[int]:
        """All the fields that it reads."""
        return {*self.values.values(), *self.gradients.values()}


class Sample:
    """A coefficient on one site. A stack of `levels` may stand in for a field's values at the points."""

    def __init__(
        self,
        coefficient: Coefficient,
        reading: Reading,
        site: Site,
        state: State,
        levels: tuple[int, np.ndarray] | None = None,
    ) -> None:
        self._coefficient, self._reading, self._state = coefficient, reading, state
        self.variables: dict[str, Any] = {"t": state.t}
        values = site.weights
        for name, index in reading.values.items():
            values, offset = site.interpolate(state.fields[index]), state.offsets.item(index)
            if levels:
                values = levels[1] if index == levels[0] else np.broadcast_to(values, levels[1].shape)
            self.variables[name] = read_only((values + offset if offset else values).ravel())
        for name, index in reading.gradients.items():
            gradient = site.gradient(state.fields[index])
            gradient = (gradient[:, None] if levels else gradient) * np.ones(values.shape)
            self.variables[name], values = read_only(gradient.reshape(len(gradient), -1)), gradient[0]
        self._grid, self._count = values.shape, values.size
        if "x" in coefficient.names:
            x = site.x.reshape(len(site.x), -1)
            self.variables["x"] = read_only(x if x.shape[1] == self._count else np.tile(x, len(values)))
            if coefficient.has_data:
                self.variables[SITE] = site
        self._flat = self._evaluate(self.variables)
        self.values = self._on_grid(self._flat)

    def slopes(self, is_linear: bool = False) -> dict[int, np.ndarray]:
        """Return the derivative by each field's value, by differences at every point."""
        slopes = {}
        for index, names in _by_field(self._reading.values):
            span, values = self._state.span(index), self.variables[names[0]]
            if span == 0 and not is_linear:
                continue  # Nothing tells yet how large a change is small. The next iterate will.
            step = VAST if is_linear else small_step(values, span, self._state.offsets[index])
            slopes[index] = self._difference(names, values + step, step)
        return slopes

    def gradient_slopes(self, is_linear: bool = False) -> dict[int, list[np.ndarray]]:
        """Likewise return the derivatives by the components of each field's gradient."""
        slopes = {}
        for index, names in _by_field(self._reading.gradients):
            gradient = self.variables[names[0]]
            size = np.abs(gradient).max(axis=0)
            step = VAST if is_linear else 1e-7 * np.maximum(size, 1e-4 * size.max() or 1e-4)
            units = np.eye(len(gradient))[..., None]
            slopes[index] = [self._difference(names, gradient + step * unit, step) for unit in units]
        return slopes

    def _difference(self, names: list[str], moved: np.ndarray, step: np.ndarray | float) -> np.ndarray:
        values = self._coefficient.unchecked(self.variables | dict.fromkeys(names, moved), self._count)
        slope = (values - self._flat) / step
        if (bad := self._coefficient.rejects(values)).any():
            slope = np.where(bad, 0.0, slope)
        return self._on_grid(slope)

    def _evaluate(self, variables: dict[str, np.ndarray | float]) -> np.ndarray:
        """Evaluate. Where an overshoot leaves the coefficient's domain, take the value at the limit."""
        coefficient, state = self._coefficient, self._state
        values = coefficient.unchecked(variables, self._count)
        if coefficient.admits(values):
            return values
        bad = coefficient.rejects(values)
        if not self._reading.values or len(bad) != self._count:
            raise coefficient.failure(values, bad, variables, self._count)
        clipped, stray = {}, 0.0
        for name, index in self._reading.values.items():
            inside = np.clip(variables[name], *(state.limits[index] + state.offsets[index]))
            clipped[name] = np.where(bad, inside, variables[name])
            stray = max(stray, np.abs(clipped[name] - variables[name]).max() / (state.span(index) or 1.0))
        mended = coefficient.unchecked({**variables, **clipped}, self._count)
        # A coefficient that vanishes at the limit, as in degenerate diffusion, simply stays zero beyond it.
        vanishes = np.abs(mended[..., bad]).max() <= 1e-9 * np.abs(mended).max()
        if (
            not stray <= (_DEGENERATE_OVERSHOOT if vanishes else _OVERSHOOT)
            or coefficient.rejects(mended).any()
        ):
            raise coefficient.failure(values, bad, variables, self._count)
        if not vanishes:
            state.strays[coefficient.label] = max(state.strays.get(coefficient.label, 0.0), stray)
        return mended

    def _on_grid(self, flat: np.ndarray) -> np.ndarray:
        grid = self._grid if flat.shape[-1] == self._count else (1,) * len(self._grid)
        return flat.reshape(flat.shape[:-1] + grid)


def small_step(values: np.ndarray, span: float, offset: float) -> np.ndarray:
    """Return steps for differences. Where the field is far smaller than its range, so must the step be."""
    step = np.abs(values)
    step.clip(1e-7 * span, 1e-3 * span, out=step)
    step *= 1e-4
    step += 1e-11 * abs(offset)
    return step


def _by_field(indices: Mapping[str, int]) -> Iterator[tuple[int, list[str]]]:
    return ((index, [name for name in indices if indices[name] == index]) for index in set(indices.values()))


def read_only(array: np.ndarray) -> np.ndarray:
    """Return a view that a user's function cannot change."""
    view = array.view()
    view.setflags(write=False)
    return view
