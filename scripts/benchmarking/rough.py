"""The rough jobs, as fempar's user would write them: melting, weather, pulses and a controller."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np
import skfem

import fempar as fp

YEAR = 365 * 86400.0
Job = tuple[fp.Problem, np.ndarray]  # with its output times

ALUMINIUM = {"u": [600, 610, 620], "values": [2.6e6, 1.026e8, 2.6e6]}
SOIL = {"u": [-0.5, -0.25, 0], "values": [1.9e6, 4.824e8, 2.9e6]}
SOIL_CONDUCTIVITY = {"u": [-0.5, 0], "values": [2.2, 1.2]}
STEEL = {"u": [1400, 1425, 1450], "values": [4e6, 8.4e7, 4e6]}
STEEL_CONDUCTIVITY = {"u": [20, 1500], "values": [15, 35]}


def seasons(t: float) -> float:
    return -3 + 15 * np.sin(2 * np.pi * t / YEAR)


def beam(x: np.ndarray, t: float, start: float, power: float) -> np.ndarray:
    return power / (2e-6 * np.pi) * np.exp(-((x[0] - start - 0.01 * t) ** 2 + x[1] ** 2) / 2e-6)


def glow(u: np.ndarray) -> np.ndarray:
    return 5.670374419e-8 * ((u + 273.15) ** 4 - 293.15**4)


def weather() -> tuple[np.ndarray, ...]:
    """Return the hours of a year, with the air's temperature, the sun and h at each."""
    random, t = np.random.default_rng(0), np.arange(24 * 365 + 1) * 3600.0
    day = -np.cos(2 * np.pi * t / 86400)
    air, sun = 4 * day + random.normal(size=t.size), np.maximum(day, 0) * random.uniform(150, 500, t.size)
    return t, air, sun, random.uniform(12, 24, t.size)


def current() -> tuple[np.ndarray, np.ndarray]:
    """Return the times and values of the flux into a battery's particle."""
    return np.linspace(0, 5e3, 500), 1.537e-5 * np.random.default_rng(0).normal(0.03, 0.5, 500)


def casting(mesh: skfem.Mesh | None = None) -> Job:
    """A quarter of an aluminium bar freezes."""
    cooled = {(lambda x: np.minimum(*x) < 1e-12): fp.Convection(2000, 25)}
    material = {"conductivity": 150, "capacity": fp.Table(**ALUMINIUM), "lumped": True}
    mesh = mesh or fp.rectangle(0.05, 0.05, 70)
    return fp.Problem(mesh, **material, boundary=cooled, initial=700), np.linspace(0, 40, 101)


def graded_casting() -> Job:
    """The same, on cells whose widths span a ratio of 600."""
    edges = 0.05 * (1.18 ** np.arange(41) - 1) / (1.18**40 - 1)
    return casting(skfem.MeshTri.init_tensor(edges, edges))


def permafrost() -> Job:
    """Ten metres of ground thaw and freeze through a year."""
    material = {"conductivity": fp.Table(**SOIL_CONDUCTIVITY), "capacity": fp.Table(**SOIL), "lumped": True}
    surface = {"left": fp.Convection(10, seasons)}
    problem = fp.Problem(fp.interval(0, 10, 100), **material, boundary=surface, initial=-3)
    return problem, np.linspace(0, YEAR, 101)


def consistent_permafrost() -> Job:
    """The same, without lumping."""
    problem, times = permafrost()
    return replace(problem, lumped=False), times


def weld(fineness: int = 1) -> Job:
    """A beam moves along a plate 2 mm thick, which radiates."""
    problem = _steel(
        fp.rectangle(0.02, 0.008, (80 * fineness, 32 * fineness)),
        source=lambda x, t: beam(x, t, 0.005, 4e5),
        reaction=lambda u: glow(u) / 2e-3 / np.maximum(u, 1),
    )
    return problem, np.linspace(0, 1, 101)


def fine_weld() -> Job:
    """The same, with 16 times the cells."""
    return weld(4)


def weld_3d() -> Job:
    """A beam moves over a block."""
    top = [fp.Flux(lambda x, t: beam(x, t, 0.003, 400)), fp.Radiation(0.5, 20, absolute_zero=-273.15)]
    return _steel(fp.box(0.012, 0.004, 0.004, (30, 10, 10)), boundary={"front": top}), np.linspace(
        0, 0.2, 101
    )


def wall() -> Job:
    """A wall stands in a year of hourly weather, whose wind sets h."""
    t, *columns = weather()
    air, sun, h = (fp.Table(t=t, values=values) for values in columns)
    sides = {"left": [fp.Convection(h, air), fp.Flux(sun)], "right": fp.Convection(8, 20)}
    return fp.Problem(
        fp.interval(0, 0.3, 30), conductivity=0.8, capacity=1.5e6, boundary=sides, initial=15
    ), t


def drive_cycle() -> Job:
    """A particle whose diffusivity depends on its concentration follows a measured current."""
    t, flux = current()
    problem = fp.Problem(
        fp.interval(0, 8.5e-6, 100),
        symmetry="spherical",
        conductivity=lambda u: 1e-14 * (u / 25458) ** 2,
        boundary={"right": fp.Flux(fp.Table(t=t, values=flux))},
        initial=25458,
    )
    return problem, np.linspace(0, 5e3, 101)


def pulses() -> Job:
    """A chip is switched on and off a hundred times."""
    sides = {"left": fp.Flux(lambda t: 1e6 * (t % 1e-2 < 5e-3)), "right": fp.Convection(2e4, 0)}
    material = {"conductivity": lambda u: 130 - 0.4 * u, "capacity": 1.6e6}
    return fp.Problem(fp.interval(0, 3e-3, 60), **material, boundary=sides), (np.arange(100) + 0.5) * 1e-2


def controlled(rtol: float = 1e-4) -> np.ndarray:
    """A heater on one side of a plate is set each second from the other side's temperature, 4,000 times."""
    heater, states = {"power": 0.0}, []
    side = {"left": fp.Flux(lambda t: heater["power"])}
    problem = fp.Problem(fp.interval(0, 0.02, 40), conductivity=15, capacity=4e6, boundary=side)
    for _, u in fp.march(problem, 4000, t_eval=np.arange(4001), rtol=rtol):
        heater["power"] = 2000 * (80 - u[-1])
        states.append(u)
    return np.array(states)


def solve(name: str, **options: Any) -> np.ndarray:
    """Go from nothing to the outputs of a job."""
    if name == "controlled":
        return controlled(**options)
    job: Callable[[], Job] = globals()[name]
    problem, times = job()
    return fp.solve(problem, times[-1], t_eval=times, **options).u


def volumes(name: str) -> np.ndarray:
    """Return the share of the body that belongs to each node of a job."""
    if name == "controlled":
        return np.r_[0.5, np.ones(39), 0.5] / 40
    problem, _ = globals()[name]()
    power = 2 if problem.symmetry == "spherical" else 0
    form = skfem.LinearForm(lambda v, w: w.x[0] ** power * v)
    weights = form.assemble(skfem.Basis(problem.mesh, problem.mesh.elem()))
    return weights / weights.sum()


def _steel(mesh: skfem.Mesh, **terms: Any) -> fp.Problem:
    material = {"conductivity": fp.Table(**STEEL_CONDUCTIVITY), "capacity": fp.Table(**STEEL)}
    return fp.Problem(mesh, **material, **terms, initial=20, lumped=True)
