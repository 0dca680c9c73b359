"""The solution at one time, and coefficients evaluated on it."""

from dataclasses import dataclass, field

import numpy as np

from fempar.assembly.wiring import Site
from fempar.equation.coefficients import Coefficient

# Elements overshoot near a sharp front by up to about this share of the solution's range.
_OVERSHOOT = 0.4
_DEGENERATE_OVERSHOOT = 0.9


@dataclass
class State:
    """The fields (fields, size) less their offsets, at time t. Wirings also take (fields, states, size).

    Attributes
    ----------
    limits
        The least and greatest initial or fixed value of each field (fields, 2), less its offset.
    strays
        For each coefficient that was undefined where the solution overshot those limits, by how much it did.
    """

    t: float
    fields: np.ndarray
    offsets: np.ndarray
    limits: np.ndarray
    strays: dict[str, float] = field(default_factory=dict)

    def span(self, index: int) -> float:
        """Return the range of a field and its limits."""
        values, (low, high) = self.fields[index], self.limits[index]
        return float(max(values.max(), high) - min(values.min(), low))


class Sample:
    """A coefficient on one site. `indices` maps the names of its fields to their places in a state."""

    def __init__(self, coefficient: Coefficient, indices: dict[str, int], site: Site, state: State) -> None:
        self._coefficient, self._indices, self._state = coefficient, indices, state
        self.variables: dict[str, np.ndarray | float] = {"t": state.t}
        values = site.weights
        for name, index in indices.items():
            values, offset = site.interpolate(state.fields[index]), state.offsets.item(index)
            self.variables[name] = read_only((values + offset if offset else values).ravel())
        self._grid, self._count = values.shape, values.size
        if "x" in coefficient.names:
            x = site.x.reshape(len(site.x), -1)
            self.variables["x"] = read_only(x if x.shape[1] == self._count else np.tile(x, len(values)))
        self._flat = self._evaluate(self.variables)
        self.values = self._on_grid(self._flat)

    def slopes(self) -> dict[int, np.ndarray]:
        """Return the derivative by each field that it depends on, by differences at every point."""
        slopes = {}
        for index in set(self._indices.values()):
            span = self._state.span(index)
            if span == 0:
                continue  # Nothing tells yet how large a change is small. The next iterate will.
            names = [name for name in self._indices if self._indices[name] == index]
            # Where the field is far smaller than its range, so must the step be.
            step = np.abs(self.variables[names[0]])
            step.clip(1e-7 * span, 1e-3 * span, out=step)
            step *= 1e-4
            step += 1e-11 * abs(self._state.offsets[index])
            moved = dict.fromkeys(names, self.variables[names[0]] + step)
            values = self._coefficient.unchecked({**self.variables, **moved}, self._count)
            slope = (values - self._flat) / step
            if (bad := self._coefficient.rejects(values)).any():
                slope = np.where(bad, 0.0, slope)
            slopes[index] = self._on_grid(slope)
        return slopes

    def _evaluate(self, variables: dict[str, np.ndarray | float]) -> np.ndarray:
        """Evaluate. Where an overshoot leaves the coefficient's domain, take the value at the limit."""
        coefficient, state = self._coefficient, self._state
        values = coefficient.unchecked(variables, self._count)
        if coefficient.admits(values):
            return values
        bad = coefficient.rejects(values)
        if not self._indices or len(bad) != self._count:
            raise coefficient.failure(values, bad, variables, self._count)
        clipped, stray = {}, 0.0
        for name, index in self._indices.items():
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


def read_only(array: np.ndarray) -> np.ndarray:
    """Return a view that a user's function cannot change."""
    view = array.view()
    view.setflags(write=False)
    return view
