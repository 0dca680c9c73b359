"""Whole runs with output=: killed, interrupted, out of disk, resumed, and long."""

import runpy
import signal
import subprocess
import sys
import time
import tracemalloc
from contextlib import contextmanager

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import fempar as fp

posix_only = pytest.mark.skipif(sys.platform == "win32", reason="needs POSIX signals and limits")

SCRIPT = """
import sys, time
import numpy as np
import fempar as fp
from fempar.storage.writer import Writer

OPTIONS = {"default": {}, "bdf": {"method": "bdf3", "steps": 100}}

def solve(method, **output):
    problem = fp.Problem(
        fp.rectangle(1, 1, 6),
        conductivity=lambda u: 1 + u**2,
        source=lambda t: 5 * np.cos(9 * t),
        boundary={"left": fp.Dirichlet(lambda t: np.sin(4 * t)), "top": fp.Convection(2.0, 1.0)},
    )
    return fp.solve(problem, 1.0, **OPTIONS[method], **output)

def slowly(writer, t, *data, append=Writer.append):
    append(writer, t, *data)
    time.sleep(t**4)  # so that the run is still going when the signal comes

if __name__ == "__main__":
    Writer.append = slowly
    solve(sys.argv[1], output=sys.argv[2])
"""


@posix_only
@pytest.mark.parametrize(
    ("stop", "method", "name"),
    [
        ("SIGKILL", "default", "run.xdmf"),
        ("SIGKILL", "bdf", "run.pvd"),
        ("SIGKILL", "bdf", "run.xdmf"),
        ("SIGINT", "default", "run.pvd"),
    ],
)
def test_a_stopped_process_is_resumed(tmp_path, read_with_meshio, stop, method, name):
    script, path = tmp_path / "script.py", tmp_path / name
    script.write_text(SCRIPT)
    with subprocess.Popen(
        [sys.executable, script, method, path],
        stderr=subprocess.PIPE,
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),  # background jobs ignore it
    ) as process:
        try:
            while not path.exists() or len(fp.load(path).t) < 12:
                assert process.poll() is None, process.stderr.read()
                time.sleep(0.02)
            process.send_signal(getattr(signal, stop))
            process.communicate(timeout=60)
        finally:
            process.kill()
    solve = runpy.run_path(str(script))["solve"]
    whole, stopped = solve(method), fp.load(path)
    count = len(stopped.t)
    assert 12 <= count < 101
    assert_allclose(stopped.u, whole.u[:count], atol=1e-12)
    assert_array_equal([state["u"] for state in read_with_meshio(path)[2]], stopped.u)

    resumed = solve(method, output=path, resume=True)
    assert resumed.stats.steps < whole.stats.steps
    assert_array_equal(resumed.t, whole.t)
    assert_array_equal(resumed.u[:count], stopped.u)
    # An adaptive run takes other steps after the restart; a multistep one finds its history in the file.
    assert_allclose(
        fp.load(path).u, whole.u, rtol=0, atol=1e-8 if method == "bdf" else 1e-4 * np.ptp(whole.u)
    )


@contextmanager
def file_size_limit():
    """Yield a function that makes writes beyond a size fail, as they do on a full disk."""
    import resource

    before = resource.getrlimit(resource.RLIMIT_FSIZE)
    try:
        yield lambda size: resource.setrlimit(resource.RLIMIT_FSIZE, (size, before[1]))
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, before)


def rod(cells=200, source=1.0):
    return fp.Problem(fp.interval(0, 1, cells), source=source, boundary={"left": fp.Dirichlet(0.0)})


@posix_only
def test_a_disk_that_fills_up(path, read_with_meshio):
    options = {"method": "bdf2", "steps": 40}
    with file_size_limit() as limit, pytest.raises(fp.IntegrationError, match="resume=True") as caught:

        def source(t):
            if 0.5 < t < 0.6:
                limit(1000)
            return 1.0

        fp.solve(rod(source=source), 1.0, output=path, **options)
    whole, partial = fp.solve(rod(), 1.0, **options), caught.value.partial
    assert 15 < len(partial.t) < 25
    for states in (partial.u, fp.load(path).u, [state["u"] for state in read_with_meshio(path)[2]]):
        assert_allclose(states, whole.u[: len(partial.t)], atol=1e-12)
    assert_allclose(fp.solve(rod(), 1.0, output=path, resume=True, **options).u, whole.u, atol=1e-12)


@posix_only
def test_a_write_that_does_not_fit_leaves_the_old_files(path):
    old, new = fp.solve(rod(4), 1.0, steps=2), fp.solve(rod(3000), 1.0, steps=2)
    old.write(path)
    before = set(path.parent.rglob("*"))
    for size in (100, 5000, 40_000):
        with file_size_limit() as limit, pytest.raises(OSError, match="too large"):
            limit(size)
            new.write(path)
        assert set(path.parent.rglob("*")) == before
        assert_array_equal(fp.load(path).u, old.u)


def test_a_loaded_run_closes_its_energy_balance(path):
    boundary = {"left": fp.Dirichlet(0.0), "right": fp.Flux(3.0)}
    problem = fp.Problem(fp.interval(0, 1, 8), source=2.0, boundary=boundary, degree=2)
    fp.solve(problem, 20.0, t_eval=[10, 20], output=path)
    loaded = fp.load(path)
    assert loaded.heat_flow("right") == pytest.approx([3, 3])
    assert loaded.heat_flow("left") == pytest.approx([-5, -5], rel=1e-3)
    assert loaded.probe(0.3) == pytest.approx([5 * 0.3 - 0.3**2] * 2, rel=1e-3)


def test_memory_does_not_grow_with_the_length_of_a_run(path):
    def peak(steps):
        tracemalloc.start()
        try:
            solution = fp.solve(problem, 1.0, method="bdf2", steps=steps, output=path)
            solution.probe(0.5), solution.mean(), solution.u.max(), solution.u[-1]
            return tracemalloc.get_traced_memory()[1]
        finally:
            tracemalloc.stop()

    problem, state_bytes = fp.Problem(fp.interval(0, 1, 5000), source=1.0), 40_000
    peak(5)  # imports and caches
    short, long = peak(15), peak(150)
    assert long - short < 5 * state_bytes
