"""Two runs on one path never mix, whatever the order of events."""

import multiprocessing
import shutil
from contextlib import ExitStack, suppress
from itertools import combinations

import numpy as np
import pytest
from numpy.testing import assert_array_equal

import fempar as fp
from fempar.storage import turns, xdmf
from fempar.storage.opening import open_output
from fempar.storage.turns import PathTaken
from timestepping.results import Stats

ROD = fp.interval(0, 1, 3)


@pytest.fixture(autouse=True)
def small_blocks(monkeypatch):
    monkeypatch.setattr(xdmf, "_BLOCK_STATES", 3)


def solve(path, end, source=0.0, **options):
    problem = fp.Problem(ROD, initial=1.0, source=source, boundary={"left": fp.Flux(0.0)})
    return fp.solve(problem, end, method="bdf1", steps=round(4 * end), output=path, **options)


def life_of_a_writer(path, space, resume, mark, results):
    """Open, store two states and finish, pausing after each."""
    with suppress(PathTaken), open_output(path, space, resume=resume) as writer:
        expected = [writer.state(i)[0] for i in range(len(writer.times))]
        for _ in range(2):
            yield
            writer.append(len(expected), np.full(space.size, mark))
            expected.append(mark)
        yield
        writer.finish(Stats())
        results.append((writer.record(Stats()).states, expected))


@pytest.mark.filterwarnings("ignore:Every state is stored")
@pytest.mark.parametrize("resumes", [(True, True), (True, False), (False, False)])
def test_every_order_of_events(path, make_solution, resumes):
    old = make_solution(count=1)
    old._heat_flow = None
    for turns_of_first in list(combinations(range(8), 4))[::3]:
        old.write(path)
        results = []
        lives = [life_of_a_writer(path, old._space, resumes[k], k, results) for k in range(2)]
        for event in range(8):
            next(lives[event not in turns_of_first], None)
        assert list(fp.load(path).u[:, 0]) in [expected for _, expected in results]
        for states, expected in results:
            try:
                assert list(states[:, 0]) == expected
            except ValueError as error:
                assert not all(resumes) and "replaced" in str(error)


@pytest.mark.parametrize("resume", [False, True])
def test_an_overtaken_run_is_not_told_to_resume(path, resume):
    solve(path, 1.0)
    others = []

    def source(t):
        if t > 1.1 and not others:
            others.append(solve(path, 2.0, 8.0, resume=resume))
        return 0.0

    with pytest.raises(fp.IntegrationError, match="own output") as caught:
        solve(path, 2.0, source, resume=True)
    assert "resume" not in str(caught.value).replace(str(path), "")
    assert others[0].u[-1] == pytest.approx(9 if resume else 17)
    assert_array_equal(fp.load(path).u, others[0].u)


def test_a_run_that_starts_while_heat_flows_are_computed(path, make_solution):
    one, other = make_solution(seed=1), make_solution(seed=2)

    def flow(t, *_):
        if t:
            other.write(path)
        return 0.0

    flow.names = [["left"]]
    with open_output(path, one._space, heat_flow=flow) as writer:
        writer.append(0, one.u[0])
        with pytest.raises(PathTaken):
            writer.append(1, one.u[1])
    assert_array_equal(fp.load(path).u, other.u)


def test_a_run_that_is_replaced_after_its_last_state_does_not_finish(path, make_solution):
    solution = make_solution()
    with open_output(path, solution._space) as writer:
        writer.append(0, solution.u[0])
        solution.write(path)
        with pytest.raises(PathTaken):
            writer.finish(Stats())


def test_resuming_never_replaces_a_run_that_appeared_meanwhile(path, make_solution):
    solution = make_solution()
    with open_output(path, solution._space, resume=True) as writer:
        solution.write(path)
        with pytest.raises(PathTaken):
            writer.append(0, solution.u[1])
    assert_array_equal(fp.load(path).u, solution.u)


def test_a_run_whose_index_is_moved_away_keeps_its_data(path, make_solution):
    solution = make_solution()
    with open_output(path, solution._space) as writer:
        writer.append(0, solution.u[0])
        moved = path.rename(path.with_stem("moved"))
        with pytest.raises(PathTaken):
            writer.append(1, solution.u[1])
    assert_array_equal(fp.load(moved).u, solution.u[:1])


def test_a_copied_index_and_its_original_go_their_own_ways(path):
    solve(path, 1.0)
    copy = shutil.copy(path, path.with_stem("copy"))
    warm, cold = solve(path, 2.0, 8.0, resume=True), solve(copy, 2.0, resume=True)
    assert [warm.u[-1, 0], cold.u[-1, 0]] == pytest.approx([9, 1])


def test_a_solution_notices_that_an_earlier_index_was_resumed_over_it(path):
    solve(path, 1.0)
    earlier = path.read_bytes()
    warm = solve(path, 2.0, 8.0, resume=True)
    path.write_bytes(earlier)
    solve(path, 2.0, resume=True)
    with pytest.raises(ValueError, match="replaced"):
        warm.u[-1]


def test_a_writer_waits_for_its_turn_but_not_for_ever(path, make_solution, monkeypatch):
    fcntl = pytest.importorskip("fcntl")
    monkeypatch.setattr(turns, "_ATTEMPTS", 3)
    with ExitStack() as holder:
        fcntl.flock(holder.enter_context(path.with_name(f".{path.name}.lock").open("ab")), fcntl.LOCK_EX)
        with pytest.raises(PathTaken, match="in the middle"):
            make_solution().write(path)
        monkeypatch.setattr(turns.time, "sleep", lambda _: holder.close())
        make_solution().write(path)
    assert not list(path.parent.glob(".*"))


def add_states(path, space, mark):
    for _ in range(8):
        with suppress(PathTaken), open_output(path, space, resume=True) as writer:
            for i in range(len(writer.times), len(writer.times) + 2):
                writer.append(i, np.full(space.size, mark))
                assert writer.state(i)[0] == mark


@pytest.mark.skipif("fork" not in multiprocessing.get_all_start_methods(), reason="needs fork")
def test_processes_that_race(path, make_space):
    context = multiprocessing.get_context("fork")
    processes = [context.Process(target=add_states, args=(path, make_space(), mark)) for mark in range(3)]
    for process in processes:
        process.start()
    for process in processes:
        process.join()
    assert [process.exitcode for process in processes] == [0, 0, 0]
    loaded = fp.load(path)
    assert_array_equal(loaded.t, range(len(np.asarray(loaded.u))))
