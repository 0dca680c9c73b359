"""Solve a heat problem on your own mesh file; with no materials or conditions, describe the file.

    python scripts/solve_mesh.py part.msh --plot mesh.png
    python scripts/solve_mesh.py part.msh --conductivity copper=400 --conductivity aluminium=205 \\
        --flux chip=2e5 --convection fins=25,20 --plot steady.png

Repeat a flag for each region or boundary. Boundaries without a condition are insulated. Without --time, the
steady state is found.
"""

import argparse
import sys
import warnings
from typing import Any

import numpy as np

import fempar as fp

# Each flag's condition, and the numbers that it takes.
CONDITIONS = {
    "temperature": (fp.Dirichlet, "VALUE"),
    "flux": (fp.Flux, "INFLOW"),
    "convection": (fp.Convection, "H,AMBIENT"),
}
COEFFICIENTS = {
    "conductivity": "in W/(m K), for one region or for all",
    "capacity": "density times specific heat, in J/(m^3 K); needed with --time",
    "source": "in W/m^3; regions without one have none",
}


def make_parser() -> argparse.ArgumentParser:
    """Describe the flags."""
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    add = parser.add_argument
    add("file", help="a mesh file of any supported format")
    add("--scale", type=float, default=1.0, help="a factor for its coordinates: 1e-3 for millimetres")
    for name, meaning in COEFFICIENTS.items():
        add(f"--{name}", action="append", default=[], metavar="[REGION=]VALUE", help=meaning)
    for name, (_, numbers) in CONDITIONS.items():
        add(f"--{name}", action="append", default=[], metavar=f"BOUNDARY={numbers}")
    add("--time", type=float, help="the end time of a transient run, in seconds")
    add("--initial", type=float, help="the temperature at the start; needed with --time")
    add("--degree", type=int, default=1, help="of the finite elements (default: 1)")
    add("--symmetry", choices=["cylindrical", "spherical"], help="x is then the radius")
    add("--plot", metavar="PNG", help="a picture of the solution, or of the mesh if nothing is solved")
    add("--output", metavar="PVD", help="a .pvd or .xdmf file for ParaView")
    return parser


def parse(flag: str, text: str, form: str) -> tuple[str, list[float]]:
    """Split ``"name=1,2"`` into the name and as many numbers as `form` has."""
    name, _, numbers = text.rpartition("=")
    try:
        values = [float(number) for number in numbers.split(",")]
    except ValueError:
        values = []
    if len(values) != len(form.split(",")) or not (name or form.startswith("[")):
        raise ValueError(f"--{flag} takes {form}, not {text!r}")
    return name, values


def coefficient(flag: str, texts: list[str]) -> float | dict[str, float]:
    """Make one number, or a number for each region."""
    values = {name: value for name, (value,) in (parse(flag, text, "[REGION=]VALUE") for text in texts)}
    if len(values) < len(texts) or ("" in values and len(values) > 1):
        raise ValueError(f"give --{flag} once for all regions, or once for each")
    return values.get("", values)


def make_problem(options: argparse.Namespace, mesh: Any) -> fp.Problem:
    """Turn the flags into a problem."""
    if not options.conductivity:
        raise ValueError("give --conductivity too")
    if len({options.time is None, options.initial is None, not options.capacity}) > 1:
        raise ValueError(
            "give --time, --initial and --capacity together, or none of them for the steady state"
        )
    data: dict[str, Any] = {
        name: coefficient(name, texts) for name in COEFFICIENTS if (texts := getattr(options, name))
    }
    if isinstance(data.get("source"), dict):
        mesh, data["source"] = with_unheated_region(mesh, data["source"])
    boundary: dict[str, list[Any]] = {}
    for flag, (condition, numbers) in CONDITIONS.items():
        for text in getattr(options, flag):
            name, values = parse(flag, text, f"BOUNDARY={numbers}")
            boundary.setdefault(name, []).append(condition(*values))
    return fp.Problem(
        mesh,
        boundary={name: listed[0] if len(listed) == 1 else listed for name, listed in boundary.items()},
        initial=options.initial or 0.0,
        degree=options.degree,
        symmetry=options.symmetry,
        **data,
    )


def with_unheated_region(mesh: Any, sources: dict[str, float]) -> tuple[Any, dict[str, float]]:
    """Name the cells that have no source, since a coefficient by region must cover them all."""
    is_unheated = np.ones(mesh.nelements, dtype=bool)
    for name in sources:
        is_unheated[(mesh.subdomains or {}).get(name, [])] = False
    if not is_unheated.any():
        return mesh, sources
    return mesh.with_subdomains({"(unheated)": np.flatnonzero(is_unheated)}), {**sources, "(unheated)": 0.0}


def run(options: argparse.Namespace) -> None:
    """Describe or solve, and report."""
    mesh = fp.read_mesh(options.file, scale=options.scale)
    solving = [*COEFFICIENTS, *CONDITIONS, "time", "initial", "symmetry", "output"]
    if all(getattr(options, flag) in (None, []) for flag in solving):
        print(fp.describe_mesh(mesh))
        if options.plot:
            fp.plot_mesh(mesh, options.plot)
        return

    problem = make_problem(options, mesh)
    solution = fp.solve_steady(problem) if options.time is None else fp.solve(problem, options.time)
    u = solution.u[-1]
    print("steady state" if options.time is None else f"at t = {options.time:g}")
    print(f"temperature from {u.min():.6g} to {u.max():.6g}, mean {solution.mean()[-1]:.6g}")
    for name in dict.fromkeys(
        text.rpartition("=")[0] for flag in CONDITIONS for text in getattr(options, flag)
    ):
        print(f"heat flow in through {name}: {solution.heat_flow(name)[-1]:.6g}")
    if options.plot:
        solution.plot(options.plot)
    if options.output:
        solution.write(options.output)


def main(arguments: list[str] | None = None) -> None:
    """Run, showing mistakes and warnings as plain sentences."""
    options = make_parser().parse_args(arguments)
    try:
        with warnings.catch_warnings():
            warnings.showwarning = lambda message, *_, **__: print(f"warning: {message}", file=sys.stderr)
            run(options)
    except (ValueError, OSError, fp.IntegrationError) as error:
        raise SystemExit(f"error: {error}") from None


if __name__ == "__main__":
    sys.stdout.reconfigure(errors="backslashreplace")  # not every console can show every name
    main()
