"""The flags, and their help."""

import argparse

from fempar import __version__

# The numbers that each condition takes, and their meaning.
CONDITIONS = {
    "temperature": ("VALUE", "a fixed temperature"),
    "flux": ("INFLOW", "in W/m^2, positive into the body"),
    "convection": ("H,AMBIENT", "H in W/(m^2 K)"),
    "radiation": ("EMISSIVITY,AMBIENT", "needs --kelvin or --celsius"),
}
COEFFICIENTS = {
    "conductivity": "in W/(m K), for one region or for all",
    "capacity": "density times specific heat, in J/(m^3 K); needed with --time",
    "source": "in W/m^3; regions without one have none",
}
COEFFICIENT, CONTACT, PAIR, PROBE, CUT = (
    "[REGION=]VALUE",
    "[A,B=]CONDUCTANCE",
    "A,B",
    "[LABEL=]X,Y,Z",
    "AXIS=POSITION",
)

_DESCRIPTION = """\
Solve a heat problem on your own mesh file; with no materials or conditions, describe the file.

    %(prog)s part.msh --plot mesh.png
    %(prog)s part.msh --conductivity copper=400 --conductivity aluminium=205 \\
        --flux chip=2e5 --convection fins=25,20 --plot steady.png

Repeat a flag for each region, boundary, pair or probe. Boundaries without a condition are
insulated. Without --time, the steady state is found. Lengths are those after --scale.
"""


def make_parser(prog: str | None = None) -> argparse.ArgumentParser:
    """Describe the flags."""
    parser = argparse.ArgumentParser(
        prog,
        usage="%(prog)s file [flags]",
        description=_DESCRIPTION,
        formatter_class=argparse.RawDescriptionHelpFormatter,
    )
    add = parser.add_argument
    add("file", help="a mesh file of any supported format")
    add("--version", action="version", version=f"fempar {__version__}")
    add("--scale", type=float, default=1.0, help="a factor for its coordinates: 1e-3 for millimetres")
    add("--degree", type=int, default=1, help="of the finite elements (default: 1)")
    add("--symmetry", choices=["cylindrical", "spherical"], help="x is then the radius")
    meaning = "grade the mesh until the error in space is this share of the range (alone: 1e-3)"
    add("--adapt", type=float, nargs="?", const=1e-3, metavar="RTOL", help=meaning)
    add("--max-unknowns", type=float, metavar="N", help="the limit for --adapt (default: 500000)")

    def repeated(group: argparse._ArgumentGroup, flag: str, form: str, meaning: str) -> None:
        group.add_argument(f"--{flag}", action="append", default=[], metavar=form, help=meaning)

    group = parser.add_argument_group("materials")
    for name, meaning in COEFFICIENTS.items():
        repeated(group, name, COEFFICIENT, meaning)

    group = parser.add_argument_group("boundaries")
    for name, (numbers, meaning) in CONDITIONS.items():
        repeated(group, name, f"BOUNDARY={numbers}", meaning)
    units = group.add_mutually_exclusive_group()
    for name, unit in (("kelvin", "kelvin"), ("celsius", "degrees Celsius")):
        meaning = f"all temperatures, given and reported, are in {unit}"
        units.add_argument(f"--{name}", dest="unit", action="store_const", const=name, help=meaning)

    group = parser.add_argument_group("joints")
    meaning = "in W/(m^2 K), or 'tie'; between two regions or boundaries, or else all bodies that touch"
    repeated(group, "contact", CONTACT, meaning)
    group.add_argument("--contact-gap", type=float, metavar="LENGTH", help="faces this far apart touch too")
    repeated(group, "periodic", PAIR, "two boundaries that are one and the same surface")

    add = parser.add_argument_group("time").add_argument
    add("--time", type=float, help="the end time of a transient run, in seconds")
    add("--initial", type=float, help="the temperature at the start; needed with --time")

    group = parser.add_argument_group("results")
    repeated(group, "probe", PROBE, "a point to report; give a label if X is negative")
    add = group.add_argument
    add("--csv", help="a row for each time: the probes, least, mean and greatest value, and heat flows")
    add("--plot", metavar="PNG", help="a picture of the solution, or of the mesh if nothing is solved")
    add("--p", dest="plot", help=argparse.SUPPRESS)  # a released abbreviation, which would be ambiguous
    add("--cut", metavar=CUT, help="makes --plot show a section of a 3D body, such as z=0.01")
    add("--output", metavar="PVD", help="a .pvd or .xdmf file for ParaView")
    return parser
