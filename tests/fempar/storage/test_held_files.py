"""Windows refuses to replace, rename or delete a file while another program has it open."""

import os
from contextlib import contextmanager, suppress
from itertools import count

import pytest
from numpy.testing import assert_array_equal

import fempar as fp
from fempar.storage import index, patience, xdmf
from fempar.storage.opening import open_output
from timestepping.results import Stats


@pytest.fixture(autouse=True)
def every_operation_soon(monkeypatch):
    monkeypatch.setattr(xdmf, "_BLOCK_STATES", 3)
    monkeypatch.setattr(index, "_LEAST_ROOM", 128)
    monkeypatch.setattr(patience, "_PAUSES", [0, 0])
    monkeypatch.setattr(os, "fsync", lambda _: None)


@contextmanager
def refusing(is_refused):
    """Refuse the operations whose numbers `is_refused` picks, and yield their counter."""
    calls = count()

    def guarded(operation):
        def attempt(*paths):
            if is_refused(next(calls)):
                raise PermissionError(13, "Access is denied")
            return operation(*paths)

        return attempt

    with pytest.MonkeyPatch.context() as patch:
        for name in ("replace", "rename", "unlink", "rmdir"):
            patch.setattr(os, name, guarded(getattr(os, name)))
        yield calls


def stream(solution, path, done):
    with open_output(path, solution._space) as writer:
        for t, state in zip(solution.t, solution.u, strict=True):
            writer.append(t, state)
            done.append(t)
        writer.finish(Stats(steps=1))


@pytest.mark.filterwarnings("error::UserWarning")
def test_brief_refusals_leave_no_trace(path, make_solution, tmp_path_factory):
    calm, solution = tmp_path_factory.mktemp("calm"), make_solution(count=4)
    stream(solution, calm / path.name, [])
    with refusing(lambda call: call % 3 < 2):
        make_solution(seed=1).write(path)
        stream(solution, path, [])
    assert_array_equal(fp.load(path).u, solution.u)
    assert fp.load(path).stats.steps == 1
    assert len(list(path.parent.rglob("*"))) == len(list(calm.rglob("*")))


@pytest.mark.filterwarnings("ignore:.* is stored, but")
def test_a_lasting_refusal_of_any_operation_loses_nothing(path, make_solution):
    old, new = make_solution(seed=1), make_solution(seed=2, count=4)
    for first in count():
        old.write(path)
        done = []
        with suppress(PermissionError), refusing(range(first, first + 3).__contains__) as calls:
            stream(new, path, done)
        loaded = fp.load(path)
        assert_array_equal(loaded.u, new.u[: len(done)] if done else old.u)
        if next(calls) <= first:
            break
    assert first > 5


def test_resuming_is_advised_only_if_the_path_holds_this_run(path):
    def solve(source, **options):
        problem = fp.Problem(fp.interval(0, 1, 3), source=source)
        return fp.solve(problem, 1.0, method="bdf1", steps=20, output=path, **options)

    solve(5.0)
    with refusing(lambda _: True), pytest.raises(fp.IntegrationError, match=r"has it open.*afresh"):
        solve(1.0)
    assert fp.load(path).u[-1] == pytest.approx(5)

    reached = [0.0]

    def source(t):
        reached.append(t)
        return 1.0

    with refusing(lambda _: 0.2 < reached[-1] < 1), pytest.raises(fp.IntegrationError, match="resume=True"):
        solve(source)
    assert solve(1.0, resume=True).u[-1] == pytest.approx(1)
