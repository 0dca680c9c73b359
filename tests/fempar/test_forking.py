"""A forked child solves, although it inherits none of rslab's threads."""

import os
import subprocess
import sys

import pytest

SCRIPT = """
import multiprocessing, os, signal
from concurrent.futures import ProcessPoolExecutor
import numpy as np
import fempar as fp

problem = fp.Problem(fp.rectangle(1, 1, 75), source=1.0, boundary={"left": fp.Dirichlet(0.0)})

def peak(solver):
    signal.alarm(120)  # so that a child that hangs does not outlive the test
    return fp.solve_steady(problem, linear_solver=solver).u.max()

def in_a_child(check):
    if (child := os.fork()) == 0:
        signal.alarm(120)
        os._exit(0 if check() else 1)
    return os.waitpid(child, 0)[1] == 0

expected, fork = peak("rslab"), multiprocessing.get_context("fork")
with fork.Pool(1) as pool:
    assert np.isclose(pool.apply(peak, ["auto"]), expected)
with ProcessPoolExecutor(1, fork) as pool:
    assert np.isclose(pool.submit(peak, "direct").result(), expected)
assert in_a_child(lambda: in_a_child(lambda: np.isclose(peak("rslab"), expected)))

options = dict(method="bdf1", steps=4, linear_solver="rslab")
last, states = fp.solve(problem, 1.0, **options).u[-1], fp.march(problem, 1.0, **options)
next(states), next(states)
assert in_a_child(lambda: np.allclose(list(states)[-1][1], last))
"""


@pytest.mark.skipif(not hasattr(os, "fork"), reason="needs fork")
def test_children_solve_after_their_parent_has_used_rslab():
    pytest.importorskip("rslab")
    result = subprocess.run([sys.executable, "-c", SCRIPT], capture_output=True, text=True)
    assert result.returncode == 0, result.stderr
