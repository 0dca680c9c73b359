"""How a system's data vary in time, in the forms that step control and the Krylov method use."""

from collections.abc import Sequence
from numbers import Real

import numpy as np

from fempar.assembly.state import State
from fempar.assembly.terms import Term
from fempar.equation.coefficients import Coefficient, Shape
from timestepping.systems import Signal

_SAMPLE_POINTS = 500


def separate(coefficient: Coefficient) -> tuple[list[Coefficient], list[Coefficient]] | None:
    """Split a product into factors of x alone and of t alone, or return None if it is no such product."""
    if coefficient.names <= {"x"}:
        return [coefficient], []
    if coefficient.names == {"t"}:
        return [], [coefficient]
    halves = [separate(part) for part in coefficient.parts] if coefficient.is_product else [None]
    if None in halves:
        return None
    of_x, of_t = zip(*halves, strict=True)
    return sum(of_x, []), sum(of_t, [])


def product_at(factors: Sequence[Coefficient], t: float) -> float:
    """Multiply factors of t alone."""
    product = 1.0
    for factor in factors:
        product *= factor({"t": t}, 1)[0]
    return product


def time_signal(factors: Sequence[Coefficient]) -> Signal:
    """Return the product of factors of t alone as a signal."""

    def values(factor: Coefficient, times: np.ndarray) -> np.ndarray:
        if factor.table is not None:
            return factor.table(times)
        if factor.is_product:
            return np.prod([values(part, times) for part in factor.parts], axis=0)
        if not factor.names:
            return np.full(len(times), _mix(factor({}, 1)))
        if not factor.parts and factor.shape is not Shape.VECTOR:
            # Thousands of calls are made, so plain numbers are checked together.
            results = [factor.formula({"t": t}) for t in times.tolist()]
            if all(isinstance(result, Real) for result in results):
                plain = np.array(results, dtype=float)
                if not factor.rejects(plain).any():
                    return plain
        return np.array([_mix(factor({"t": t}, 1)) for t in times.tolist()])

    return Signal(lambda times: np.prod([values(factor, times) for factor in factors], axis=0))


def signals_of(
    coefficient: Coefficient, x: np.ndarray, ranges: dict[str, tuple[float, float]], start: float
) -> list[Signal]:
    """Return a signal for each of the user's functions of t, sampled over points x and ranges of u."""
    count = max(min(x.shape[1], _SAMPLE_POINTS), 16 if ranges else 1)
    x = x[:, np.linspace(0, x.shape[1] - 1, count).astype(int)]
    variables = {"x": x}
    for index, (name, (low, high)) in enumerate(sorted(ranges.items())):
        variables[name] = low + (high - low) * (np.arange(1, count + 1) * np.sqrt(2 + index / 7) % 1)

    def summary(leaf: Coefficient) -> Signal:
        def at(t: float) -> np.ndarray:
            return np.nan_to_num(leaf.unchecked({**variables, "t": t}, x.shape[1]), posinf=0, neginf=0)

        first = at(start)
        return Signal(
            lambda times: np.array([np.abs(at(t) - first).sum() for t in times.tolist()]), indicative=True
        )

    leaves = [leaf for leaf in coefficient.leaves() if "t" in leaf.names]
    return [time_signal([leaf]) if leaf.names == {"t"} else summary(leaf) for leaf in leaves]


def term_signals(term: Term, state: State) -> list[Signal]:
    """Return the signals of a term, with the fields in and around their initial ranges."""
    if "t" not in term.coefficient.names:
        return []
    x = np.zeros((0, 1))
    if "x" in term.coefficient.names:
        x = np.hstack([patch.x[:, 0] for patch in term.support.patches])
    ranges = {}
    for name, index in term.indices.items():
        low, high = state.limits[index] + state.offsets[index]
        margin = (high - low or abs(high) or 1.0) / 2
        ranges[name] = low - margin, high + margin
    return signals_of(term.coefficient, x, ranges, state.t)


def _mix(values: np.ndarray) -> float:
    """Sum up the components of a vector or matrix so that no change in them cancels."""
    return float(values.ravel() @ np.sqrt(np.arange(1, values.size + 1)))
