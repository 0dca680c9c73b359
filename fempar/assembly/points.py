"""The place of a point source, as a rule of quadrature with one point of weight 1."""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from fempar.assembly.support import Support
from fempar.assembly.timing import history
from fempar.equation.coefficients import Coefficient
from fempar.spaces.location import Locator
from fempar.spaces.patches import Patch
from fempar.spaces.quadrature import Quadrature
from fempar.spaces.space import Space
from timestepping.numerics import scattered
from timestepping.systems import Signal, doubt


class PointSupport(Support):
    """One point, which has no patch while it is outside the body."""

    wiring = None

    def __init__(self, space: Space, at: Coefficient, locator: Locator, is_periodic: bool) -> None:
        super().__init__(space, np.zeros(1, dtype=int), on_facets=False, lumped=False)
        self._at, self._locator, self.travels = at, locator, bool(at.names)
        self._latest: tuple[bytes, list[Patch]] = b"", []
        self._was_checked, self._is_periodic = False, is_periodic

    def patches(self, t: float) -> Sequence[Patch]:
        x = self._at({"t": t}, 1)[:, 0]
        if x.tobytes() != self._latest[0]:
            self._latest = x.tobytes(), []
            cells, reference = self._locator.locate(x[:, None])
            if cells[0] >= 0:
                patch = Patch(self.space, cells, Quadrature(reference, np.ones(1)))
                patch.weights = np.ones((1, 1))  # with a symmetry too, since the power is that of the whole
                self._latest[1].append(patch)
        return self._latest[1]

    def cover(self, quadrature: Quadrature | None = None, members: Any = slice(None)) -> Iterator[Patch]:
        return iter(() if self.travels else self.patches(0.0))

    def presence(self, start: float, end: float, looks: int, may_be_steered: bool) -> Signal:
        """Return the signal of whether it is in the body, so that no step leaps over a visit."""

        def values(times: np.ndarray) -> np.ndarray:
            return 1.0 * (self._locator.locate(history(self._at, times).T)[0] >= 0) if len(times) else times

        is_settled = self._was_checked or may_be_steered
        is_inside = np.ones(1) if is_settled else values(np.r_[scattered(start, end, 4 * looks), start])
        if self._is_periodic and is_inside.any() and not is_inside.all():
            doubt(
                f"{self._at.label} leaves the body, and gives no heat while it is outside, also beyond a "
                "periodic side. To bring it back in at the other, take its coordinate modulo the period."
            )
        if not self.space.team.any(is_inside):
            doubt(
                f"{self._at.label} was not seen inside the body from t = {start:g} to {end:g}, so it may "
                "give no heat. Check its coordinates and their units; list a brief visit in breaks."
            )
        self._was_checked = True
        return Signal(values, self._at.label, self._at.landmarks(start, end), 4 * looks, sources=[self._at])
