"""A finned heat sink on a 45 W chip: the first ten minutes, as a picture and as a ParaView series."""

from pathlib import Path

import fempar as fp
from problems import HEAT_SINK_MESH

problem = fp.Problem(
    HEAT_SINK_MESH,
    conductivity={"copper": 400.0, "aluminium": 205.0},
    capacity={"copper": 3.45e6, "aluminium": 2.43e6},
    boundary={"chip": fp.Flux(2e5), "fins": fp.Convection(25.0, ambient=20.0)},
    initial=20.0,
)
solution = fp.solve(problem, 600.0)

books = solution.balance()
gained, shed = books.boundaries["chip"][-1], -books.boundaries["fins"][-1]
print(f"peak temperature  {solution.u.max():8.2f} °C")
print(f"from the chip     {gained:8.1f} J")
print(f"to the air        {shed:8.1f} J")
print(f"stored            {books.stored[-1]:8.1f} J")
print(f"energy balance    {books.residual[-1] / gained:8.1e} of the heat from the chip")

folder = Path("output")
solution.write(folder / "heat_sink.pvd")
axes = solution.plot(folder / "heat_sink.png")

# The hot spot is on the hidden underside, so spend the colours on what can be seen.
surface = axes.collections[0]
surface.set_clim(solution.u[-1].min(), solution.mean("copper")[-1])
surface.colorbar.remove()
axes.figure.colorbar(surface, ax=axes, extend="max", shrink=0.7, label="temperature, °C")
axes.figure.savefig(folder / "heat_sink.png", dpi=150)
print(f"wrote {folder / 'heat_sink.png'} and {folder / 'heat_sink.pvd'}")
