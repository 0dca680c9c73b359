"""The narrow door through which engines see a system."""

import weakref
from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

import numpy as np

from timestepping import rules
from timestepping.door.scale import Scale
from timestepping.linear.backend import Backend, LinearSolver
from timestepping.linear.banded import Band, BandLinearization
from timestepping.linear.distributed import DistributedBackend, DistributedLinearization
from timestepping.linear.family import BandFamily
from timestepping.linear.linearization import Linearization
from timestepping.numerics.interpolation import time_derivative
from timestepping.numerics.times import time_margin
from timestepping.results import Stats, StepFailure
from timestepping.systems.base import BaseSystem, Terms, leading


class Door:
    """A system during one run: its terms, its solvers, its reductions and the work counted so far.

    Step control sets `amplification`, by which an error in each unknown is expected to grow. Where the
    capacity depends on u, `contrast` tells by what factor it has varied at some node, and `has_faded`
    whether it has vanished at one.
    """

    def __init__(
        self,
        system: BaseSystem,
        u: np.ndarray,
        window: tuple[float, float],
        linear_solver: LinearSolver,
        accuracy: float,
        scale: Scale | None = None,
    ) -> None:
        self.system, self.structure, self.reduce = system, system.structure, system.reduce
        self.unknowns, self.fixed_unknowns = self.reduce.combine(
            np.array([len(u) - system.tallies, len(system.fixed)]), np.add
        )
        self.open(*window)
        self.stats = Stats()
        self.scale = scale or Scale(system, u)
        self.is_complex = u.dtype.kind == "c"
        self._linear_solver = linear_solver
        self._accuracy = accuracy
        self.amplification: np.ndarray | float = 1.0
        self.peak: np.ndarray | float = 1.0
        self._least_capacity = np.full(system.size, np.inf)
        self._first_capacity: np.ndarray | None = None
        self.contrast, self._contrast_at_look = 1.0, np.inf
        self.has_faded = False
        self._anchor: tuple[np.ndarray, float] | None = None
        self._backend: Backend | DistributedBackend | None = None
        if system.layout is not None:
            self._backend = DistributedBackend(linear_solver, system.layout, self.reduce, *self._unknowns())
        self._band: Band | None = None
        self.is_tiny = False  # whether factors cost next to nothing
        self._seeks_band = linear_solver in ("auto", "direct") and system.layout is None
        self._local_rates: weakref.WeakKeyDictionary[Linearization, np.ndarray | None] = (
            weakref.WeakKeyDictionary()
        )
        self._constant: dict[Terms, Linearization] = {}
        self.latest_linearization: Callable[[], Linearization | None] = lambda: None

    def open(self, start: float, end: float) -> None:
        """Set the window: the stretch of time being crossed, on which the data are smooth."""
        self.window = start, end
        self._edges = start + time_margin(start), end - time_margin(end), end + time_margin(end)

    def reach(self, t: float) -> None:
        """Count a time just after the window as its end."""
        first, last, beyond = self._edges
        self._edges = first, last, max(beyond, t + time_margin(t))

    def inside(self, t: float) -> float:
        """Move a time on an edge of the window just inside, to get this side's data at a jump."""
        first, last, beyond = self._edges
        return first if t <= first else last if last < t <= beyond else t

    def anchor(self, u: np.ndarray, h: float) -> None:
        """Begin a step from u. If m depends on t, this changes m and F, so none of their values may be kept.

        Steppers then advance m(t, ·) - m(t, u), with its drift in time added to F. That drift is only of the
        size of one step's change, and so is the harm where m changes faster than the step can see.
        """
        if self.structure.drifting_mass:
            self._anchor = u, h

    def release(self) -> None:
        """Go back to m and F as they are, for a formula that takes all its mass terms at one time."""
        self._anchor = None

    def drift(self, start: float, end: float, last: np.ndarray, u: np.ndarray) -> float:
        """Return by what factor the heat between two states differs at two times."""
        heats = np.array([self.system.mass(self.inside(t), v) for t in (start, end) for v in (u, last)])
        before, after = self.reduce.sum(np.abs(self.without_tallies(heats[::2] - heats[1::2])))
        return float(max(before / after, after / before)) if before and after else 1.0

    def mass(self, t: float, u: np.ndarray) -> np.ndarray:
        """Evaluate m(t, u)."""
        mass, t = self.system.mass, self.inside(t)
        if self._anchor is None:
            return mass(t, u)
        return (
            mass(t, u - self._anchor[0])
            if self.structure.linear_mass
            else mass(t, u) - mass(t, self._anchor[0])
        )

    def rhs(self, t: float, u: np.ndarray, terms: Terms = Terms.ALL) -> np.ndarray:
        """Evaluate these terms of the right-hand side."""
        t = self.inside(t)
        rhs = self.system.rhs(t, u, terms)
        if self._anchor is None or Terms.A not in terms:
            return rhs
        return rhs + time_derivative(
            partial(self.mass, u=u), t, 2e-3 * self._anchor[1], self.window, self.reduce
        )

    def masses(self, times: Sequence[float], states: np.ndarray) -> np.ndarray:
        """Evaluate m for a stack of states."""
        if self._anchor is not None:
            return np.array([self.mass(t, u) for t, u in zip(times, states, strict=True)])
        return self.system.masses(tuple(map(self.inside, times)), states)

    def slopes(self, times: Sequence[float], states: np.ndarray) -> np.ndarray:
        """Evaluate F likewise."""
        if self._anchor is not None:
            return np.array([self.rhs(t, u) for t, u in zip(times, states, strict=True)])
        return self.system.slopes(tuple(map(self.inside, times)), states)

    def impose_each(self, times: Sequence[float], states: np.ndarray) -> np.ndarray:
        """Return a stack of states with the fixed values of their times."""
        if not self.fixed_unknowns:
            return states
        return np.array([self.impose(t, u) for t, u in zip(times, states, strict=True)])

    def impose(self, t: float, u: np.ndarray) -> np.ndarray:
        """Return a copy of u with the fixed values of time t."""
        u = u.copy()
        if self.fixed_unknowns:
            u[self.system.fixed] = self.system.fixed_values(self.inside(t))
        return u

    def skipped_peak(self, t: float, last: np.ndarray, u: np.ndarray, grossly: bool = False) -> str:
        """Name a peak of F that the free unknowns have leapt over in a step from `last` to u."""
        if not self.structure.nonlinear:
            return ""
        return self.system.skipped_peak(self.inside(t), u, self.without_fixed(u - last), grossly)

    def without_fixed(self, vector: np.ndarray) -> np.ndarray:
        """Return a copy of a vector, or a stack of them, that is zero at the fixed unknowns."""
        vector = vector.copy()
        vector[..., self.system.fixed] = 0
        return vector

    def without_tallies(self, vector: np.ndarray) -> np.ndarray:
        """Return a copy of a vector, or a stack of them, that is zero at the tallies."""
        vector = vector.copy()
        vector[..., self.system.size - self.system.tallies :] = 0
        return vector

    def residual_measure(
        self, start: np.ndarray, inverse: Callable[[np.ndarray], np.ndarray], u: np.ndarray
    ) -> Callable[[np.ndarray], float]:
        """Return a norm for residuals near this one, scaled so that squaring cannot overflow.

        Equations without a mass term shrink with the step, so there the change of u is measured (Deuflhard).
        """
        if self.structure.singular_mass:
            span = self.scale.span(u)
            return lambda residual: self.scale.norm(inverse(residual), span)

        def free(residual: np.ndarray) -> np.ndarray:
            return self.scale.by_field(self.without_fixed(residual)).ravel()

        unit = self.reduce.max(np.abs(free(start))) or 1.0
        return lambda residual: float(self.reduce.norm(free(residual) / unit))

    def local_rates(self, t: float, u: np.ndarray, capacity: np.ndarray) -> np.ndarray | None:
        """Return the rates at which pointwise terms amplify errors, if any may."""
        gain = self.system.local_growth(self.inside(t), u) if self.structure.may_grow else None
        return None if gain is None else gain / capacity.real

    def rates_for(self, t: float, u: np.ndarray, linearization: Linearization | None) -> np.ndarray | None:
        """Do likewise, but only once for each linearization."""
        if linearization is None or not self.structure.may_grow:
            return None
        if linearization not in self._local_rates:
            self._local_rates[linearization] = self.local_rates(t, u, linearization.inertia)
        return self._local_rates[linearization]

    def linearize(self, t: float, u: np.ndarray, terms: Terms = Terms.ALL) -> Linearization:
        """Return the matrices at a state. Constant ones are made once, and keep their factors."""
        if terms in self._constant:
            return self._constant[terms]
        mass, jacobian = self.system.matrices(self.inside(t), u, terms)
        if self._backend is None:
            pattern = abs(leading(mass, self.system.tallies)) + abs(leading(jacobian, self.system.tallies))
            self._backend = Backend(self._linear_solver, pattern, *self._unknowns())
        linearization = self._arranged(mass, jacobian, self._backend)
        linearization.guard = self.scale.guard(mass, jacobian, self._accuracy)
        self.is_tiny = self._band is not None and self._band.is_tiny()
        if not self.structure.linear_mass:
            self._note_capacity(t, u, linearization.capacity)
        if self.structure.is_constant(terms):
            self._constant[terms] = linearization
        self.latest_linearization = weakref.ref(linearization)
        return linearization

    def _unknowns(self) -> tuple[np.ndarray, int, np.ndarray | None]:
        """Return the fixed ones, the number of fields, and the held ones if totals are to be kept."""
        system = self.system
        held = np.setdiff1d(system.fixed, system.idle) if self.structure.conserving else None
        return system.fixed, system.fields, held

    def _arranged(self, mass: Any, jacobian: Any, backend: Backend | DistributedBackend) -> Linearization:
        """Put the matrices in a band for as long as a narrow one holds them."""
        if isinstance(backend, DistributedBackend):
            return DistributedLinearization(mass, jacobian, backend, self.stats, self._accuracy, self.reduce)
        arguments = mass, jacobian, backend, self.stats, self._accuracy, self.reduce
        while self._seeks_band:
            if self._band and all(arranged := [self._band.arrange(mass), self._band.arrange(jacobian)]):
                return BandLinearization(self._band, arranged, *arguments)
            self._band = Band.around([mass, jacobian], np.sort(backend.order), backend.size)
            self._seeks_band = self._band is not None
        return Linearization(*arguments)

    def band_family(self, t: float, u: np.ndarray, stages: int) -> BandFamily | None:
        """Return the matrices for all times, if they are a sum of constant ones in a tiny band."""
        if not (self._seeks_band and (timed := self.system.timed_matrices())):
            return None
        mass, jacobian = self.system.matrices(self.inside(t), u)
        size = self.system.size - self.system.tallies
        matrices = [mass, jacobian, *(matrix for _, matrix in timed)]
        band = Band.around(matrices, np.setdiff1d(np.arange(size), self.system.fixed), size)
        if band is None or not band.is_tiny(stages):
            return None
        return BandFamily(band, matrices, [signal for signal, _ in timed], self.inside(t), self.stats)

    def decay_rates(self, error: np.ndarray, linearization: Linearization | None) -> list[float] | None:
        """Return the rate at which each field's part of an error is smoothed, if the fields diffuse."""
        if linearization is None or not self.structure.diffusive:
            return None
        error = self.without_tallies(error)
        error[self.system.fixed] = 0
        error /= self.reduce.bounds(np.abs(error))[1] or 1.0
        return self.quotients(error, linearization.apply(0, 1, error), linearization.apply(1, 0, error))

    def quotients(self, x: np.ndarray, pushed: np.ndarray, stored: np.ndarray) -> list[float]:
        """Return Rayleigh's quotient for each field, given J x and M x."""
        by_field = self.scale.by_field
        stiffness, mass = self.reduce.inner(by_field(x), by_field(np.array([pushed, stored]))).real.tolist()
        return [k / m if m > 0 else 0.0 for k, m in zip(stiffness, mass, strict=True)]

    def growth_rate(self, t: float, u: np.ndarray, suspects: np.ndarray) -> float:
        """Return the fastest rate at which a mode grows that lives on these unknowns and their neighbours."""
        latest = self.latest_linearization
        rate = self.linearize(t, u).growth_rate(suspects)
        self.latest_linearization = latest
        return rate

    def is_at_a_switch(self, t: float, u: np.ndarray) -> bool:
        """Tell whether F falls by a jump as some unknown rises through its value, which may hold it there."""
        nudge = self.scale.spread(self.scale.tolerance(u, rules.SWITCH_DISTANCE))
        nudge = self.without_tallies(self.without_fixed(nudge))
        try:
            slopes = np.array([self.rhs(t, u + n * nudge).real for n in (-1, -10, 1, 10)])
        except StepFailure:
            return False
        slopes = self.without_tallies(self.without_fixed(slopes))
        near, far = slopes[:2] - slopes[2:]
        least = self.reduce.max(np.maximum(np.abs(near) / 10, 1e-6 * np.abs(slopes[0])))
        return self.reduce.any((near > far / 2) & (far > 0) & (near > least))

    def look_at_capacity(self, t: float, u: np.ndarray) -> None:
        """Count the `contrast` afresh, from this look and the one before."""
        self._first_capacity, self.contrast, before = None, 1.0, self._contrast_at_look
        self.linearize(t, u, Terms(0))
        self._contrast_at_look = self.contrast
        self.contrast = max(self.contrast, before)

    def _note_capacity(self, t: float, u: np.ndarray, capacity: np.ndarray) -> None:
        """Keep each unknown's least capacity, but forget one that is far below its mean over the range."""
        span = self.scale.spread(self.scale.span(u))
        mean = np.abs(self.system.mass(self.inside(t), u)) / span
        if self.has_faded:  # Beside a capacity that fades away, any other would be a peak.
            self._least_capacity, self.peak = np.maximum(capacity, mean) + 1e-300, 1.0
            return
        least = np.minimum(np.maximum(self._least_capacity, mean / rules.CAPACITY_RANGE), capacity)
        self._least_capacity = np.where(capacity > 0, least, np.inf)
        self.peak = np.maximum(capacity / self._least_capacity, 1)
        self._first_capacity = capacity if self._first_capacity is None else self._first_capacity
        greatest = np.maximum(capacity, self._first_capacity)
        self.contrast = max(self.contrast, self.reduce.max(greatest / self._least_capacity))

    def presence(self, t: float, u: np.ndarray) -> np.ndarray | float:
        """Return each unknown's capacity as a share of a usual one, once any has faded away."""
        shares = self.system.presence(self.inside(t), u)
        self.has_faded |= self.reduce.any(shares == 0)
        return shares if self.has_faded else 1.0

    @property
    def emphasis(self) -> np.ndarray | float:
        """The weight of an error in each unknown.

        In a peak of capacity a small error stands for much heat, and it grows once the peak is passed.
        """
        return self.peak * self.amplification

    @property
    def setup_cost(self) -> float:
        """About how many solves one factorization is worth."""
        if self._band:
            return 2 + self._band.width / 4
        return self._backend.setup_cost if self._backend else 1.0

    def heat_norm(self, heat: np.ndarray, unit: np.ndarray) -> float:
        """Measure a change of the mass term by the most that it could change u."""
        return self.scale.norm(self.without_fixed(heat) / self._least_capacity, unit)

    def felt(self, change: np.ndarray, linearization: Linearization) -> np.ndarray:
        """Return a change, or where that is more, what its heat would make of it outside any peak."""
        if self.structure.linear_mass or self.system.lumps:
            return change * self.peak
        # A peak at one point of a cell resists only some changes.
        by_heat = linearization.apply(1, 0, change) / self._least_capacity
        return np.where(np.abs(by_heat) > np.abs(change), by_heat, change)

    def rise_by(self, change: np.ndarray, linearization: Linearization) -> np.ndarray:
        """Return the rise that a change's heat would make in the field's mean material, outside any peak."""
        if self.structure.linear_mass:
            return change
        weights = self.system.weights.reshape(self.system.fields, -1)
        (heat,), (capacity,) = map(
            self.scale.by_field, (linearization.apply(1, 0, change), self._least_capacity)
        )
        rise = heat / weights * (self.reduce.sum(weights) / self.reduce.sum(capacity))[:, None]
        return rise.ravel()

    def differ(self, u: np.ndarray, other: np.ndarray) -> bool:
        """Tell whether two states differ anywhere by more than round-off in the data can explain."""
        return self.exceeds(u - other, other, 1e-9)

    def exceeds(self, change: np.ndarray, u: np.ndarray, share: float) -> bool:
        """Tell whether a change is anywhere larger than this share of its field's range."""
        return self.reduce.any(np.abs(change) > self.scale.spread(self.scale.tolerance(u, share)))

    def transient(self, t: float, u: np.ndarray, linearization: Linearization) -> tuple[np.ndarray, float]:
        """Estimate the part of u that is out of balance, and the rate at which it decays."""
        velocity, rate = linearization.fastest_change(self.rhs(t, u))
        return (velocity / rate if rate else 0 * velocity), rate
