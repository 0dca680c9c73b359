"""The rough jobs as short scripts, each for its job alone. `effort` is what their author would tune."""

from collections.abc import Callable
from functools import cache

import numpy as np
import skfem
from benchmarking import rough
from scipy.integrate import cumulative_trapezoid
from scipy.linalg import expm
from scipy.linalg.lapack import dptsv
from skfem.models import laplace, unit_load

import fempar as fp

Function = Callable[..., np.ndarray]


def casting(effort: float) -> np.ndarray:
    volume, K, rim = _assemble(fp.rectangle(0.05, 0.05, 70), "left", "bottom")
    K = 150 * K
    K.setdiag(K.diagonal() + 2000 * rim)
    supply, radius = 2000 * 25 * rim, (2 * K.diagonal() / volume).max() / 2.6e6
    return _rkc(lambda t, u: supply - K @ u, volume, rough.ALUMINIUM, (0, 700, 750), radius, 40, effort)


def permafrost(effort: float) -> np.ndarray:
    volume, K, _ = _assemble(fp.interval(0, 10, 100), "left")
    potential = _integral(rough.SOIL_CONDUCTIVITY, -30, 30)

    def gain(t: float, u: np.ndarray) -> np.ndarray:
        heat = -(K @ np.interp(u, *potential))
        heat[0] += 10 * (rough.seasons(t) - u[0])
        return heat

    radius = (4 * 2.2 / 0.1**2 + 10 / volume[0]) / 1.9e6
    return _rkc(gain, volume, rough.SOIL, (-30, -3, 30), radius, rough.YEAR, effort)


def weld(effort: float, fineness: int = 1) -> np.ndarray:
    mesh = fp.rectangle(0.02, 0.008, (80 * fineness, 32 * fineness))
    volume, K, _ = _assemble(mesh, "left")
    return _weld(
        lambda t, u: volume * (rough.beam(mesh.p, t, 0.005, 4e5) - rough.glow(u) / 2e-3), volume, K, 1, effort
    )


def fine_weld(effort: float) -> np.ndarray:
    return weld(effort, 4)


def weld_3d(effort: float) -> np.ndarray:
    mesh = fp.box(0.012, 0.004, 0.004, (30, 10, 10))
    volume, K, area = _assemble(mesh, "front")
    top = np.flatnonzero(area > 0)
    x, area = mesh.p[:, top], area[top]

    def supply(t: float, u: np.ndarray) -> np.ndarray:
        heat = np.zeros(len(u))
        heat[top] = area * (rough.beam(x, t, 0.003, 400) - 0.5 * rough.glow(u[top]))
        return heat

    return _weld(supply, volume, K, 0.2, effort)


def wall(effort: float) -> np.ndarray:
    """BDF2 with a tridiagonal solver."""
    (hours, *columns), steps = rough.weather(), round(effort)
    air, sun, h = (np.interp(np.arange(1, 8760 * steps + 1) * 3600 / steps, hours, c) for c in columns)
    mass = 1.5e6 * 0.01 / 6 * steps / 3600
    weights = np.r_[2.0, np.full(29, 4.0), 2.0]
    diagonal, beside = 1.5 * mass * weights + 40 * weights, np.full(30, 1.5 * mass - 80)
    diagonal[-1] += 8
    M = mass * (np.diag(weights) + np.eye(31, k=1) + np.eye(31, k=-1))
    outputs, first = [u := np.full(31, 15.0)], diagonal[0]
    before = u
    for step, (film, load) in enumerate(zip(h.tolist(), (h * air + sun).tolist(), strict=True), 1):
        known = M.dot(2 * u - 0.5 * before)
        if step == 1:  # The first slope stands in for the missing past.
            known[[0, -1]] += (load - film * 15) / 2, (160 - 8 * 15) / 2
        known[0] += load
        known[-1] += 160
        diagonal[0] = first + film
        before, u = u, dptsv(diagonal, beside, known)[2]
        if step % steps == 0:
            outputs.append(u)
    return np.array(outputs)


def drive_cycle(effort: float) -> np.ndarray:
    edges, (samples, flux), steps = np.linspace(0, 8.5e-6, 101), rough.current(), 500 * round(effort)
    inflow = np.interp(np.linspace(0, 5e3, steps + 1), samples, flux) * edges[-1] ** 2
    conductivity = lambda u: 1e-14 / 25458**2 * u * u  # noqa: E731
    return _rod(edges, 2, 1.0, conductivity, 25458.0, -1, inflow, 0.0, 5e3 / steps, steps)[:: steps // 100]


def pulses(effort: float) -> np.ndarray:
    steps = round(effort)
    inflow = np.r_[1e6, np.tile(np.repeat([1e6, 0], steps), 100)[: 199 * steps]]
    conductivity = lambda u: 130 - 0.4 * u  # noqa: E731
    states = _rod(np.linspace(0, 3e-3, 61), 0, 1.6e6, conductivity, 0.0, 0, inflow, 2e4, 5e-3 / steps, steps)
    return states[steps :: 2 * steps]


def controlled(effort: float) -> np.ndarray:
    """The exponential of the matrix, with the power as one more unknown."""
    beside = np.eye(41, k=1) + np.eye(41, k=-1)
    M, K = 2e3 / 6 * (np.diag(2 * beside.sum(1)) + beside), 3e4 * (np.diag(beside.sum(1)) - beside)
    step = expm(np.vstack([np.linalg.solve(M, np.c_[-K, np.eye(41, 1)]), np.zeros(42)]))[:41]
    states = [np.zeros(41)]
    for _ in range(4000):
        states.append(step.dot(np.append(states[-1], 2000 * (80 - states[-1][-1]))))
    return np.array(states)


def _rod(
    edges: np.ndarray,
    power: int,
    capacity: float,
    conductivity: Function,
    start: float,
    heated: int,
    inflow: np.ndarray,
    film: float,
    h: float,
    steps_per_piece: int,
) -> np.ndarray:
    """BDF2 with the conductivity of the extrapolated state, and an Euler step after each jump."""
    nodes, weights = np.polynomial.legendre.leggauss(3)
    share, width = (nodes + 1) / 2, edges[1]
    weights = (edges[:-1, None] + width * share) ** power * weights * width / 2
    left, beside, right = (
        capacity / h * np.array([(1 - share) ** 2, share * (1 - share), share**2]) @ weights.T
    )
    diagonal, gauge = np.r_[left, 0] + np.r_[0, right], weights.sum(axis=1) / width**2
    M = np.diag(diagonal) + np.diag(beside, 1) + np.diag(beside, -1)
    states = [np.full(len(edges), start)] * 2
    for step, load in enumerate(inflow[1:].tolist()):
        u, change = states[-1], states[-1] - states[-2]
        factor, change = (1.5, change) if step % steps_per_piece else (1.0, 0 * change)
        ahead = u + change
        links = gauge * conductivity((ahead[1:] + ahead[:-1]) / 2)
        known, main = M.dot(factor * u + 0.5 * change), factor * diagonal
        known[heated] += load
        main[1:] += links
        main[:-1] += links
        main[-1] += film
        states.append(dptsv(main, factor * beside - links, known)[2])
    return np.array(states[1:])


def _weld(supply: Function, volume: np.ndarray, K: np.ndarray, end: float, effort: float) -> np.ndarray:
    potential = _integral(rough.STEEL_CONDUCTIVITY, 0, 4000)
    radius = (2 * K.diagonal() / volume).max() * 35 / 4e6

    def gain(t: float, u: np.ndarray) -> np.ndarray:
        return supply(t, u) - K @ np.interp(u, *potential)

    return _rkc(gain, volume, rough.STEEL, (0, 20, 4000), radius, end, effort)


def _assemble(mesh: skfem.Mesh, *sides: str) -> tuple[np.ndarray, ...]:
    """Return each node's volume, the Laplacian, and each node's area on these sides."""
    basis = skfem.Basis(mesh, mesh.elem())
    K = laplace.assemble(basis)
    K.eliminate_zeros()
    return unit_load.assemble(basis), K, unit_load.assemble(basis.boundary(set(sides)))


def _integral(table: dict[str, list[float]], low: float, high: float) -> tuple[np.ndarray, np.ndarray]:
    u = np.r_[low, np.linspace(table["u"][0], table["u"][-1], 501), high]
    return u, cumulative_trapezoid(np.interp(u, table["u"], table["values"]), u, initial=0)


def _rkc(
    gain: Function,
    volume: np.ndarray,
    capacity: dict[str, list[float]],
    values: tuple[float, float, float],
    radius: float,
    end: float,
    effort: float,
) -> np.ndarray:
    """Advance the enthalpy from the middle of `values`, with a local error of 1 / effort of their range."""
    temperatures, enthalpies = _integral(capacity, values[0], values[2])
    allowed = min(capacity["values"]) * (values[2] - values[0]) / effort

    def slope(t: float, H: np.ndarray) -> np.ndarray:
        return gain(t, np.interp(H, enthalpies, temperatures)) / volume

    t, h, H = 0.0, 1 / radius, np.full(len(volume), np.interp(values[1], temperatures, enthalpies))
    first, outputs = slope(t, H), [H]
    while len(outputs) < 101:
        older, change, latest, time = 0.0, 0.0, first, 0.0
        for mu, nu, new, old, time in _chebyshev(1 + int(np.sqrt(1 + 1.54 * h * radius))):
            older, change = change, mu * change + nu * older + h * new * latest + h * old * first
            latest = slope(t + time * h, H + change)
        error = np.sqrt(np.mean((0.4 * h * (first + latest) - 0.8 * change) ** 2)) / allowed
        if error <= 1:
            while (s := (len(outputs) * end / 100 - t) / h) <= 1 and len(outputs) < 101:
                bend = (1 - s) * (h * first - change) - s * (h * latest - change)
                outputs.append(H + s * (change + (1 - s) * bend))
            t, H, first = t + h, H + change, latest
        h *= min(max(0.8 * (error + 1e-9) ** (-1 / 3), 0.1), 3)
    return np.interp(outputs, enthalpies, temperatures)


@cache
def _chebyshev(stages: int) -> list[tuple[float, ...]]:
    """Return the coefficients of Sommeijer, Shampine and Verwer, and the time, for each stage."""
    w0, T = 1 + 2 / 13 / stages**2, [(1.0, 0.0, 0.0)]
    T.append((w0, 1.0, 0.0))
    for _ in range(stages - 1):
        (a, da, dda), (b, db, ddb) = T[-2:]
        T.append((2 * w0 * b - a, 2 * w0 * db - da + 2 * b, 2 * w0 * ddb - dda + 4 * db))
    w1, b = T[-1][1] / T[-1][2], [dd / d**2 for _, d, dd in [T[2], T[2], *T[2:]]]
    rows = [(0.0, 0.0, 0.0, b[1] * w1, b[1] * w1)]
    for j in range(2, stages + 1):
        new = 2 * w1 * b[j] / b[j - 1]
        old = (b[j - 1] * T[j - 1][0] - 1) * new
        rows.append((new * w0 / w1, -b[j] / b[j - 2], new, old, w1 * T[j][2] / T[j][1]))
    return rows
