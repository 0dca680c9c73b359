"""Whenever writing stops, and for whatever reason, the path holds one whole run."""

import errno
import os
import shutil
import sys
from contextlib import contextmanager, suppress
from itertools import count
from pathlib import Path
from xml.etree import ElementTree

import pytest
from numpy.testing import assert_array_equal

import fempar.storage
from fempar.solution import load
from fempar.storage import index, xdmf
from fempar.storage.opening import open_output
from timestepping.results import Stats

STORAGE = str(Path(fempar.storage.__file__).parent)
OPERATIONS = {"write", "writelines", "flush", "seek", "replace", "rename", "link", "unlink", "mkdir", "rmdir"}


@pytest.fixture(autouse=True)
def tiny_blocks(monkeypatch):
    """Make four states enough to outgrow a block and the index's room."""
    monkeypatch.setattr(xdmf, "_BLOCK_STATES", 3)
    monkeypatch.setattr(index, "_LEAST_ROOM", 128)
    monkeypatch.setattr(os, "fsync", lambda _: None)


def stream(solution, path, done, resume=False):
    with open_output(path, solution._space, resume=resume) as writer:
        for i in range(len(writer.times), len(solution.t)):
            writer.append(solution.t[i], solution.u[i])
            done.append(i)
        writer.finish(Stats())


@contextmanager
def after_each_file_operation(action):
    """Call `action` whenever a system call that can change a file has returned."""

    def watch(frame, event, function):
        if event == "c_return" and function.__name__ in OPERATIONS:
            is_file = frame.f_code.co_filename.startswith(STORAGE) or function.__module__ == os.name
            if is_file and not isinstance(function.__self__, str):
                action()

    sys.setprofile(watch)
    try:
        yield
    finally:
        sys.setprofile(None)


def assert_old_or_new(path, old, new, least):
    """Check that the path holds all of the old run, or at least so many states of the new one."""
    loaded = load(path)
    is_old = loaded.u[0, 0] == old.u[0, 0]
    assert not (is_old and least)
    assert_array_equal(loaded.u, old.u if is_old else new.u[: max(least, len(loaded.t))])
    return loaded, is_old


@pytest.mark.parametrize("how", ["stream", "write"])
def test_a_kill_between_any_two_system_calls(path, tmp_path_factory, make_solution, read_with_meshio, how):
    old, new = make_solution(seed=1, count=2), make_solution(seed=2, count=4)
    old.write(path)
    done, snapshots = [], {}

    def take_snapshot():
        files = {f: f.read_bytes() for f in path.parent.rglob("*") if f.is_file() and f.suffix != ".tmp"}
        key = tuple(sorted(files.items()))
        if key not in snapshots:
            copy = shutil.copytree(path.parent, tmp_path_factory.mktemp("killed"), dirs_exist_ok=True)
            snapshots[key] = (copy / path.name, len(done))

    with after_each_file_operation(take_snapshot):
        stream(new, path, done) if how == "stream" else new.write(path)
    assert len(snapshots) > 8
    for copy, least in snapshots.values():
        loaded, is_old = assert_old_or_new(copy, old, new, least)
        assert_array_equal([state["u"] for state in read_with_meshio(copy)[2]], loaded.u)
        if how == "write":
            assert is_old or len(loaded.t) == 4
        elif not is_old:
            stream(new, copy, [], resume=True)
            assert_array_equal(load(copy).u, new.u)


@pytest.mark.filterwarnings("ignore:Every state is stored")
@pytest.mark.parametrize("error", [KeyboardInterrupt(), OSError(errno.ENOSPC, "No space left on device")])
def test_an_error_after_any_system_call(path, make_solution, error):
    old, new = make_solution(seed=1, count=2), make_solution(seed=2, count=4)
    for fatal in count():
        old.write(path)
        done, calls = [], count()

        def fail(calls=calls, fatal=fatal):
            if next(calls) == fatal:
                raise error

        with suppress(type(error)), after_each_file_operation(fail):
            stream(new, path, done)
        assert_old_or_new(path, old, new, len(done))
        if next(calls) <= fatal:
            break
    assert fatal > 30


def test_an_entry_cut_short_at_any_byte_does_not_count(path, make_solution, monkeypatch):
    monkeypatch.setattr(index, "_LEAST_ROOM", 2048)
    solution = make_solution(fields=("é?>",))
    with open_output(path, solution._space, fields=solution.fields) as writer:
        writer.append(0, solution.u[0])
        before = path.read_bytes()
        writer.append(1, solution.u[1])
        after = path.read_bytes()
    marker, end = before.index(b"<?room"), after.index(b"<?room") + 8
    assert marker % 8 == 0
    assert len(before) == len(after), "the index was rewritten"
    expected = len(list(ElementTree.fromstring(before).iter()))
    for cut in range(marker + 8, end + 1):
        torn = before[: marker + 8] + after[marker + 8 : cut] + before[cut:]
        assert len(list(ElementTree.fromstring(torn).iter())) == expected
