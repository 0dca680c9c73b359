"""Published tableaux with their orders, and a Runge–Kutta step written straight from the definition."""

import numpy as np
from scipy.optimize import root

import timestepping as ts

RK = ts.RungeKutta
_G3 = (3 + 3**0.5) / 6
_G4 = 0.5 + np.cos(np.pi / 18) / 3**0.5
_D4 = 1 / (6 * (2 * _G4 - 1) ** 2)
RK4 = RK(np.diag([1 / 2, 1 / 2, 1], -1), [1 / 6, 1 / 3, 1 / 3, 1 / 6], name="classical")
CROUZEIX4 = RK(
    [[_G4, 0, 0], [0.5 - _G4, _G4, 0], [2 * _G4, 1 - 4 * _G4, _G4]],
    [_D4, 1 - 2 * _D4, _D4],
    name="Crouzeix 4",
)
_SIMPSON = [1 / 6, 2 / 3, 1 / 6]
LOBATTO_IIIA = RK([[0, 0, 0], [5 / 24, 1 / 3, -1 / 24], _SIMPSON], _SIMPSON, name="Lobatto IIIA")
_DORMAND_PRINCE = [
    [],
    [1 / 5],
    [3 / 40, 9 / 40],
    [44 / 45, -56 / 15, 32 / 9],
    [19372 / 6561, -25360 / 2187, 64448 / 6561, -212 / 729],
    [9017 / 3168, -355 / 33, 46732 / 5247, 49 / 176, -5103 / 18656],
    [35 / 384, 0, 500 / 1113, 125 / 192, -2187 / 6784, 11 / 84],
]
_DORMAND_PRINCE = [row + [0] * (7 - len(row)) for row in _DORMAND_PRINCE]

SINGLE = [
    (RK([[0]], [1], name="forward Euler"), 1),
    (RK4, 4),
    (RK(_DORMAND_PRINCE, _DORMAND_PRINCE[-1], name="Dormand-Prince"), 5),
    (RK([[_G3, 0], [1 - 2 * _G3, _G3]], [0.5, 0.5], name="Crouzeix 3"), 3),
    (CROUZEIX4, 4),
    (LOBATTO_IIIA, 4),
    (RK([[1 / 6, -1 / 6, 0], [1 / 6, 1 / 3, 0], [1 / 6, 5 / 6, 0]], _SIMPSON, name="Lobatto IIIB"), 4),
    (RK([[1 / 4, -1 / 4], [1 / 4, 5 / 12]], [1 / 4, 3 / 4], name="Radau IA"), 3),
    (RK([[1 / 2, 0], [1 / 2, 0]], [1 / 2, 1 / 2], [0, 1], name="Lobatto IIIB, 2 stages"), 2),
    (RK([[1 / 3, 0], [3 / 4, 1 / 4]], [3 / 4, 1 / 4], name="two diagonals"), 2),
    (RK([[1 / 2, 1 / 2], [0, 0]], [1 / 2, 1 / 2], name="trapezoid, backwards"), 2),
    *((RK.gauss(s), 2 * s) for s in (1, 2, 3)),
    *((RK.lobatto_iiic(s), 2 * s - 2) for s in (2, 3, 4)),
    *((RK.sdirk(order), order) for order in (1, 2, 3, 4)),
]

_A, _B1, _B2, _S = 0.4358665215, 1.208496649, -0.644363171, 1 - 0.5**0.5
PAIRS = [
    *((ts.IMEXRungeKutta.ars(order), order) for order in (1, 2, 3)),
    (ts.IMEXRungeKutta.ars(2, terms="B"), 2),
    (ts.IMEXRungeKutta(([[1 / 2]], [1]), ([[0, 0], [1 / 2, 0]], [0, 1]), name="ARS (1,2,2)"), 2),
    (
        ts.IMEXRungeKutta(
            ([[_A, 0, 0], [0.2820667392, _A, 0], [_B1, _B2, _A]], [_B1, _B2, _A]),
            (
                [
                    [0, 0, 0, 0],
                    [_A, 0, 0, 0],
                    [0.3212788860, 0.3966543747, 0, 0],
                    [-0.105858296, 0.5529291479, 0.5529291479, 0],
                ],
                [0, _B1, _B2, _A],
            ),
            name="ARS (3,4,3), as printed",
        ),
        3,
    ),
    (
        ts.IMEXRungeKutta(
            ([[_S, 0], [1 - 2 * _S, _S]], [0.5, 0.5]), ([[0, 0], [1, 0]], [0.5, 0.5]), name="Pareschi-Russo"
        ),
        2,
    ),
]


def by_definition(M, parts, u, times):
    """Step M u' = Σ f(t, u) for pairs of a tableau and its f, with all stages in one call to MINPACK."""
    for t, h in zip(times, np.diff(times), strict=False):

        def sums(stages, rows, t=t, h=h):
            slopes = (
                (rows(method), [f(t + c * h, v) for c, v in zip(method.c, stages, strict=True)])
                for method, f in parts
            )
            return h * np.linalg.solve(M, sum(weights @ values for weights, values in slopes).T).T

        def residual(flat, u=u, sums=sums):
            stages = flat.reshape(-1, len(u))
            return (stages - u - sums(stages, lambda method: method.A)).ravel()

        stages = root(residual, np.tile(u, parts[0][0].stages), tol=1e-15).x.reshape(-1, len(u))
        u = u + sums(stages, lambda method: method.b)
    return u
