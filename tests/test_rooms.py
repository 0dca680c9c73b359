"""Imports run one way, in the order that docs/contributing.md draws."""

import ast
import re
import subprocess
import sys
from graphlib import TopologicalSorter
from pathlib import Path

ROOT = Path(__file__).parents[1]
PACKAGES = ("timestepping", "fempar", "problems")
DOOR = {"timestepping", *(f"timestepping.{room}" for room in ("methods", "numerics", "running", "systems"))}
FILES = {
    ".".join(path.relative_to(ROOT).with_suffix("").parts).removesuffix(".__init__"): path
    for package in PACKAGES
    for path in (ROOT / package).rglob("*.py")
}


def imported_by(path):
    """Yield the modules that a file imports anywhere, inside functions too."""
    for node in ast.walk(ast.parse(path.read_text("utf-8"))):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            inner = (f"{node.module}.{alias.name}" for alias in node.names)
            yield from (name if name in FILES else node.module for name in inner)


IMPORTS = {module: set(imported_by(path)) for module, path in FILES.items()}


def room_of(module):
    return "problems" if module.startswith("problems") else ".".join(module.split(".")[:2])


def test_rooms_import_only_from_those_drawn_below_them():
    page = (ROOT / "docs" / "contributing.md").read_text("utf-8")
    drawn = re.findall(rf"^\| `((?:{'|'.join(PACKAGES)})[\w.]*)` \|", page, re.M)
    assert sorted(drawn) == sorted(set(map(room_of, FILES)))
    upward = [
        (module, other)
        for module, others in IMPORTS.items()
        for other in others & FILES.keys()
        if drawn.index(room_of(other)) < drawn.index(room_of(module))
    ]
    assert upward == []


def test_no_modules_import_each_other_in_a_circle():
    assert set(TopologicalSorter(IMPORTS).static_order()) >= FILES.keys()


def test_fempar_uses_five_modules_of_timestepping():
    used = {other for module, others in IMPORTS.items() if module.startswith("fempar") for other in others}
    assert {name for name in used if name.startswith("timestepping")} == DOOR


def test_timestepping_knows_no_meshes():
    used = {
        other for module, others in IMPORTS.items() if module.startswith("timestepping") for other in others
    }
    assert "numpy" in used and not {name.split(".")[0] for name in used} & {"skfem", "meshio"}


def test_importing_fempar_loads_no_heavy_extras():
    code = "import sys, fempar; print(*{'matplotlib', 'sympy', 'pyamg', 'h5py', 'mpi4py'} & set(sys.modules))"
    assert subprocess.run([sys.executable, "-c", code], capture_output=True, check=True).stdout.strip() == b""
