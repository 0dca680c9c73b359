"""Describe a mesh file or solve on it, and report."""

import io
import sys
import warnings
from argparse import Namespace
from pathlib import Path

from skfem import Mesh

import fempar as fp
from fempar.command import values
from fempar.command.flags import COEFFICIENTS, CONDITIONS, make_parser
from fempar.command.posing import make_problem
from fempar.command.wording import with_flags
from fempar.meshes.read import as_mesh
from fempar.spaces.location import Locator
from fempar.spaces.space import Space

_SOLVING = [*COEFFICIENTS, *CONDITIONS, "contact", "contact_gap", "periodic", "time", "initial", "symmetry"]
_SOLVING += ["probe", "csv", "cut", "output", "adapt", "max_unknowns"]
_SYMBOLS = {None: "", "kelvin": " K", "celsius": " °C"}


def main(arguments: list[str] | None = None, prog: str | None = None) -> None:
    """Run, showing mistakes and warnings as plain sentences."""
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")  # not every console can show every name
    options = make_parser(prog).parse_args(arguments)
    try:
        with warnings.catch_warnings():
            warnings.showwarning = _show_warning
            _check_files(options)
            is_posed = any(getattr(options, flag) not in (None, []) for flag in _SOLVING)
            (_solve if is_posed else _describe)(options)
    except (ValueError, OSError, fp.IntegrationError) as error:
        raise SystemExit(f"error: {with_flags(error)}") from None


def _show_warning(message: object, *_: object, **__: object) -> None:
    print(f"warning: {with_flags(message)}", file=sys.stderr)


def _check_files(options: Namespace) -> None:
    """Refuse, before any time goes into solving, what could not be written."""
    if options.cut is not None and not options.plot:
        raise ValueError("--cut chooses what --plot shows: add --plot section.png")
    if options.max_unknowns is not None and options.adapt is None:
        raise ValueError("--max-unknowns is the limit for --adapt: add that, or leave it out")
    if options.output and Path(options.output).suffix.lower() not in (".pvd", ".xdmf"):
        raise ValueError(
            f"--output must end in .pvd or .xdmf, not {options.output!r}. For a table, use --csv"
        )
    if options.plot:
        from fempar.plotting.figures import check_picture_path

        check_picture_path(options.plot)
    if options.csv:
        table = Path(options.csv).expanduser().resolve()
        if table.is_dir() or table == Path(options.file).expanduser().resolve():
            raise ValueError(
                f"--csv {options.csv} is a folder, or the mesh itself. Name a file such as run.csv"
            )


def _describe(options: Namespace) -> None:
    mesh = fp.read_mesh(options.file, scale=options.scale)
    print(with_flags(fp.describe_mesh(mesh)))
    if options.plot:
        fp.plot_mesh(mesh, options.plot)


def _solve(options: Namespace) -> None:
    # The problem itself tells of bodies that it leaves unjoined.
    mesh = as_mesh(options.file, is_joined=bool(options.contact or options.periodic), scale=options.scale)
    probes = values.probes(options.probe, mesh.dim())
    cut = None if options.cut is None else values.cut(options.cut)
    problem = make_problem(options, mesh)
    _check_places(mesh, probes, cut)
    if options.adapt is not None:
        problem = _adapted(options, problem)
    solution = fp.solve_steady(problem) if options.time is None else fp.solve(problem, options.time)
    _report(options, solution, probes)
    if options.csv:
        solution.to_csv(options.csv, probes)
    if options.plot:
        solution.plot(options.plot, cut=cut)
    if options.output:
        solution.write(options.output)


def _adapted(options: Namespace, problem: fp.Problem) -> fp.Problem:
    limit = {} if options.max_unknowns is None else {"max_unknowns": options.max_unknowns}
    adapted = fp.adapt(problem, options.time, rtol=options.adapt, **limit)
    print(with_flags(vars(adapted)["adaptation"]))
    return adapted


def _check_places(mesh: Mesh, probes: dict[str, list[float]], cut: tuple[str, float] | None) -> None:
    """Refuse, before solving, what misses the body."""
    locator = Locator(space := Space(mesh))
    for label, point in probes.items():
        try:
            locator.interpolation(point)
        except ValueError as error:
            raise ValueError(f"--probe {label}: {error} They are those after --scale.") from None
    if cut:
        from fempar.plotting.section import Section

        Section(space, cut)


def _report(options: Namespace, solution: fp.Solution, probes: dict[str, list[float]]) -> None:
    unit, books = _SYMBOLS[options.unit], solution.balance()
    low, high, mean = solution.min()[-1], solution.max()[-1], solution.mean()[-1]
    print("steady state" if options.time is None else f"at t = {options.time:g}")
    print(f"temperature from {low:.6g} to {high:.6g}{unit}, mean {mean:.6g}{unit}")
    for label, point in probes.items():
        print(f"temperature at {label}: {solution.probe(point)[-1]:.6g}{unit}")
    texts = [text for flag in CONDITIONS for text in getattr(options, flag)]
    for name in dict.fromkeys(text.rpartition("=")[0] for text in texts):
        flow = f"{solution.heat_flow(name)[-1]:.6g}" if name in books.boundaries else "0 (wholly in contact)"
        print(f"heat flow in through {name}: {flow}")
    for first, second in books.contacts:
        print(f"heat flow from {first} to {second}: {solution.heat_flow((first, second))[-1]:.6g}")
