"""The characteristic polynomial Φ(ζ, z) of a method, which puts all families on one footing.

On y' = λy with z = λh, a method has the solutions ζⁿ with Φ(ζ, z) = 0, where n counts steps or blocks.
The coefficient of ζⁱ zʲ is the entry [i, j] of an array.
"""

from fractions import Fraction

import numpy as np

from timestepping.analysis.exact import determinant, interpolate, rationals
from timestepping.analysis.tableau import stability_polynomials
from timestepping.methods import RKC, BlockMethod, IMEXRungeKutta, Multiderivative, Overimplicit, RungeKutta
from timestepping.methods.multistep import PolynomialPair

Tabulated = PolynomialPair | BlockMethod | Multiderivative | RKC | RungeKutta | IMEXRungeKutta


def characteristic_polynomials(method: Tabulated, h: float | None) -> list[np.ndarray]:
    """Φ for the step h; without h, for a range of steps from the limit h → 0 up, if Φ depends on it."""
    if isinstance(method, PolynomialPair):
        return [np.column_stack([method.alpha, -method.beta])]
    if isinstance(method, BlockMethod):
        return [_block_determinant(method)]
    if isinstance(method, IMEXRungeKutta):
        return characteristic_polynomials(method.implicit, h)
    if isinstance(method, RungeKutta):
        P, Q = stability_polynomials(method.A, method.b)
        return [np.array([-P, Q])]
    if isinstance(method, RKC):
        factor = method.stability_polynomial().coef
        return [np.array([-factor, np.eye(1, len(factor))[0]])]
    signs = (-1) ** np.arange(1, method.p + 1)
    return [np.column_stack([a, a[:, None] * b * signs]) for a, b in sampled_tables(method, h)]


def sampled_tables(method: Multiderivative, h: float | None) -> list[tuple[np.ndarray, np.ndarray]]:
    """The tables (α, β) for the step h, or else for doubling steps as far as they differ meaningfully."""
    if h is not None:
        return [method.coefficients(h)]
    limit, *others = zip(*method._tables_by_step(), strict=True)

    def change(table: tuple[np.ndarray, np.ndarray]) -> float:
        return max(abs(now - then).max() for now, then in zip(table, limit, strict=True))

    # Below this range the change is round-off; above it, the terms that do not depend on h are.
    return [limit, *(table for table in others if 1e-7 < change(table) < 1e5)]


def _block_determinant(method: BlockMethod) -> np.ndarray:
    """det [[B − zD, I − zC], [ζ y − (the next past values)]] in the past values y and the new ones.

    Exact arithmetic keeps the zeros that decide the behaviour at infinity.
    """
    k, l, s = method.k, method.l, method.s
    tables = method.exact if isinstance(method, Overimplicit) else (method.B, method.C, method.D)
    B, C, D = map(rationals, tables)
    new, past, following = (rationals(np.eye(*shape)) for shape in ((k, k, 0), (l, l + k, 0), (l, l + k, s)))

    def value(zeta: int, z: int) -> Fraction:
        return determinant(np.block([[B - z * D, new - z * C], [zeta * past - following]]))

    values = np.array([[value(zeta, z) for z in range(k + 1)] for zeta in range(l + 1)])
    return interpolate(interpolate(values).T).T.astype(float)
