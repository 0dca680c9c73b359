"""Every call that worked in a release still works. tests/public_names.txt records them, and may only grow."""

import inspect
import re
import subprocess
import sys
from functools import cache
from pathlib import Path

import pytest

import fempar
import problems
import timestepping

ROOT = Path(__file__).parents[1]
RECORD = (ROOT / "tests" / "public_names.txt").read_text("utf-8").splitlines()


@cache
def owners():
    """The packages, and an object of each kind whose attributes exist only on instances."""
    mesh = fempar.interval(0, 1, 1)
    problem = fempar.Problem(mesh, source=1)
    comparison = fempar.compare_methods(problem, 1, ["bdf1"], [1, 2])
    solution = fempar.solve(problem, 1)
    report = fempar.analyze("imex-bdf1")
    objects = [problem, fempar.Coupled(u=problem), solution, comparison, comparison["bdf1"]]
    objects += [report, report.check_split(0, 0), fempar.Overimplicit.pade(1), fempar.IMEXBDF(1)]
    objects += [
        fempar.SplitProblem(solution.basis, A=lambda u, v, w: u * v),
        fempar.Table(t=[0], values=[0]),
        problems.wilson(),
    ]
    packages = {package.__name__: package for package in (fempar, problems, timestepping)}
    return packages | {type(thing).__name__: thing for thing in objects}


def breaks(released, function):
    """List the ways in which a call that fits the released signature could fail, or mean something else."""
    namespace = {}
    exec(f"def old{released}: pass", namespace)
    old, new = (
        {name: p for name, p in inspect.signature(f).parameters.items() if name != "self"}
        for f in (namespace["old"], function)
    )
    found = []
    for position, (name, was) in enumerate(old.items()):
        now = new.get(name)
        if was.kind in (was.VAR_POSITIONAL, was.VAR_KEYWORD):
            found += [] if any(p.kind is was.kind for p in new.values()) else [f"{was} is gone"]
        elif now is None or now.kind not in (was.kind, was.POSITIONAL_OR_KEYWORD):
            found.append(f"{name} cannot be passed as before")
        elif was.kind is not was.KEYWORD_ONLY and list(new).index(name) != position:
            found.append(f"{name} has moved")
        elif was.default is not was.empty and repr(was.default) != repr(now.default):
            found.append(f"{name} has another default")
    named = [p for p in new.values() if p.kind not in (p.VAR_POSITIONAL, p.VAR_KEYWORD)]
    return found + [f"{p.name} is required" for p in named if p.name not in old and p.default is p.empty]


def test_released_names_and_calls_still_work():
    for line in (line for line in RECORD if not line.startswith("scripts/")):
        path, bracket, parameters = line.partition("(")
        first, *rest = path.split(".")
        thing = owners()[first]
        assert not inspect.ismodule(thing) or rest[0] in thing.__all__, line
        for name in rest:
            thing = getattr(thing, name)
        assert not bracket or breaks(bracket + parameters, thing) == [], line


def test_released_scripts_keep_their_flags():
    for script, *flags in (line.split() for line in RECORD if line.startswith("scripts/")):
        usage = subprocess.check_output([sys.executable, ROOT / script, "--help"], text=True)
        assert set(flags) <= set(re.findall(r"--[\w-]+", usage)), script


@pytest.mark.parametrize(
    ("function", "complaint"),
    [
        (lambda a, b=1, *, c=2, **rest: 0, None),
        (lambda a=0, b=1, c=2, added=3, *, more=4, **rest: 0, None),
        (lambda a, *, c=2, **rest: 0, "b cannot"),
        (lambda a, *, b=1, c=2, **rest: 0, "b cannot"),
        (lambda a, /, b=1, *, c=2, **rest: 0, "a cannot"),
        (lambda a, added=0, b=1, *, c=2, **rest: 0, "b has moved"),
        (lambda a, b=2, *, c=2, **rest: 0, "b has another default"),
        (lambda a, b=1, *, c, **rest: 0, "c has another default"),
        (lambda a, b=1, *, c=2, added, **rest: 0, "added is required"),
        (lambda a, b=1, *, c=2: 0, "**rest is gone"),
    ],
)
def test_additions_pass_and_breaks_do_not(function, complaint):
    found = breaks("(a, b=1, *, c=2, **rest)", function)
    assert [text[: len(complaint or "")] for text in found] == ([complaint] if complaint else [])
