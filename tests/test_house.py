"""The promises about names and imports."""

import ast
import inspect
import subprocess
import sys
from pathlib import Path

import pytest

import fempar
import problems
import timestepping

ROOT = Path(__file__).parents[1]


def bare_signature(function):
    signature = inspect.signature(function)
    parameters = [p.replace(annotation=p.empty) for p in signature.parameters.values() if p.name != "self"]
    return str(signature.replace(parameters=parameters, return_annotation=signature.empty))


def describe(name, thing, constructed=True):
    if not callable(thing):
        yield name
        return
    is_error = inspect.isclass(thing) and issubclass(thing, Exception)
    yield name + (bare_signature(thing) if constructed and not is_error else "")
    # A System's methods serve the engines, not its users.
    if inspect.isclass(thing) and not is_error and thing is not timestepping.System:
        for member, value in inspect.getmembers(thing):
            if not member.startswith("_"):
                yield f"{name}.{member}" + (
                    bare_signature(value) if inspect.isroutine(value) and callable(value) else ""
                )


def public_names():
    for package in (fempar, timestepping, problems):
        for name in package.__all__:
            label, thing = f"{package.__name__}.{name}", getattr(package, name)
            if package is fempar and name in timestepping.__all__:
                yield label
            else:
                yield from describe(label, thing, constructed=thing is not fempar.Solution)
    comparison = fempar.compare_methods(
        fempar.Problem(fempar.interval(0, 1, 1), source=1), 1, ["bdf1"], [1, 2]
    )
    for thing in (comparison, comparison["bdf1"], fempar.analyze("bdf1")):
        yield from describe(type(thing).__name__, type(thing), constructed=False)


def test_public_names_and_signatures_are_as_recorded():
    """Lines may be added to the record. Changing or removing one breaks users' programs."""
    assert list(public_names()) == (ROOT / "tests" / "public_names.txt").read_text("utf-8").splitlines()


@pytest.mark.parametrize(
    ("package", "forbidden"),
    [("timestepping", {"fempar", "problems", "skfem", "meshio"}), ("fempar", {"problems"})],
)
def test_imports_run_one_way(package, forbidden):
    imported = set()
    for path in (ROOT / package).rglob("*.py"):
        for node in ast.walk(ast.parse(path.read_text("utf-8"))):
            if isinstance(node, ast.Import):
                imported |= {alias.name.split(".")[0] for alias in node.names}
            elif isinstance(node, ast.ImportFrom) and not node.level:
                imported.add(node.module.split(".")[0])
    assert "numpy" in imported and not imported & forbidden


def test_importing_fempar_loads_no_heavy_extras():
    code = "import sys, fempar; print(*{'matplotlib', 'sympy', 'pyamg', 'h5py'} & set(sys.modules))"
    assert subprocess.run([sys.executable, "-c", code], capture_output=True, check=True).stdout.strip() == b""
