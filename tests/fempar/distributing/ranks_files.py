"""Runs that are stored in parts."""

import errno

import numpy as np
import pytest
from mpi4py import MPI

import fempar as fp
from fempar.storage.parts_index import PartsIndex
from fempar.storage.reader import open_run
from fempar.storage.writer import Writer

COMM = MPI.COMM_WORLD
WHOLE = fp.rectangle(1, 0.5, (12, 6)).with_subdomains(
    {"a": lambda x: x[0] < 0.25, "b": lambda x: x[0] > 0.25}
)
STEPS = {"method": "bdf3", "steps": 10}
POINT = (0.83, 0.31)

pytestmark = pytest.mark.parametrize("suffix", [".xdmf", ".pvd"])


def heated(mesh, **changes):
    boundary = {"left": fp.Dirichlet(lambda t: t), "right": fp.Convection(4, 0.2)}
    return fp.Problem(mesh, **{"conductivity": {"a": 2, "b": 0.5}, "boundary": boundary} | changes)


def assert_whole(found, expected):
    assert np.array_equal(found.basis.mesh.t, expected.basis.mesh.t) and np.array_equal(found.t, expected.t)
    for ask in (
        lambda one: np.asarray(one.u),
        lambda one: one.heat_flow("left"),
        lambda one: one.heat_flow(("a", "b")),
        lambda one: one.balance().boundaries["right"],
        lambda one: one.flux(POINT),
        lambda one: one.mean("right") + one.max("a"),
    ):
        assert ask(found) == pytest.approx(ask(expected), abs=1e-9)


@pytest.mark.parametrize("degree", [1, 2])
def test_streamed_written_and_gathered_runs_are_the_serial_one(shared, suffix, degree):
    expected, problem = (
        fp.solve(heated(WHOLE, degree=degree), 1, **STEPS),
        heated(fp.distribute(WHOLE), degree=degree),
    )
    streamed = fp.solve(problem, 1, output=shared / f"é 1{suffix}", **STEPS)
    assert streamed.probe(POINT) == pytest.approx(expected.probe(POINT), abs=1e-9)
    assert_whole(loaded := fp.load(shared / f"é 1{suffix}"), expected)
    assert loaded.stats.steps == 10
    fp.solve(problem, 1, **STEPS).write(shared / f"written{suffix}")
    assert_whole(fp.load(shared / f"written{suffix}"), expected)
    if gathered := streamed.gather():
        assert_whole(gathered, expected)
        loaded.write(shared / f"whole{suffix}", flux=True)
        assert_whole(fp.load(shared / f"whole{suffix}"), expected)


def test_coupled_fields_and_a_steady_state(shared, suffix):
    def pose(mesh):
        held = {"left": fp.Dirichlet(1)}
        return fp.Coupled(
            u=heated(mesh, boundary=held, source=1), v=heated(mesh, boundary=held, source=lambda u: u)
        )

    solution, expected = fp.solve_steady(pose(fp.distribute(WHOLE))), fp.solve_steady(pose(WHOLE))
    solution.write(shared / f"both{suffix}")
    solution["v"].write(shared / f"one{suffix}")
    for loaded in (fp.load(shared / f"both{suffix}")["v"], fp.load(shared / f"one{suffix}")):
        assert_whole(loaded, expected["v"])
        assert "steady" in repr(loaded)


def fill_the_disk(monkeypatch, after):
    append = Writer.append

    def full(self, t, *rest):
        if COMM.rank == 1 and t > after:
            raise OSError(errno.ENOSPC, "No space left on device")
        append(self, t, *rest)

    monkeypatch.setattr(Writer, "append", full)


@pytest.mark.parametrize("refine", [0, 1])
def test_a_full_disk_stops_all_and_other_ranks_resume(shared, suffix, refine, monkeypatch):
    monkeypatch.setattr("fempar.distributing.entry._CELLS_FOR_BALANCE", 1)
    path, problem = shared / f"run{suffix}", heated(fp.distribute(WHOLE, refine=refine))
    with monkeypatch.context() as patch:
        fill_the_disk(patch, 0.45)
        with pytest.raises(fp.IntegrationError, match="t = 0.5.*No space.*resume=True") as caught:
            fp.solve(problem, 1, output=path, **STEPS)
    assert len(caught.value.partial.mean()) == len(fp.load(path).t) == 5
    COMM.Barrier()
    if (fewer := COMM.Split(0 if COMM.rank else MPI.UNDEFINED)) != MPI.COMM_NULL:
        with monkeypatch.context() as patch, pytest.raises(fp.IntegrationError):
            patch.setattr("fempar.assembly.ledger.Ledger.note", stop_after(0.75))
            fp.solve(heated(fp.distribute(WHOLE, fewer, refine=refine)), 1, output=path, resume=True, **STEPS)
    COMM.Barrier()
    resumed, expected = fp.solve(problem, 1, output=path, resume=True, **STEPS), fp.solve(problem, 1, **STEPS)
    assert resumed.stats.steps == 3
    assert resumed.probe(POINT) == pytest.approx(expected.probe(POINT), abs=1e-9)
    assert resumed.balance().stored == pytest.approx(expected.balance().stored, abs=1e-9)
    assert resumed.heat_flow(("b", "a")) == pytest.approx(expected.heat_flow(("b", "a")), abs=1e-9)
    assert resumed.flux(POINT) == pytest.approx(expected.flux(POINT), abs=1e-9)
    resumed.write(path)
    resumed.write(shared / f"copy{suffix}")
    if gathered := expected.gather():
        assert_whole(fp.load(path), gathered)
        assert_whole(fp.load(shared / f"copy{suffix}"), gathered)
    assert len(fp.solve(problem, 1, output=path, resume=True, **STEPS).t) == 11


def test_a_conductivity_that_has_changed_gives_no_flux(shared, suffix):
    path, mesh = shared / f"run{suffix}", fp.distribute(WHOLE)
    fp.solve(heated(mesh), 0.5, output=path, **STEPS)
    resumed = fp.solve(heated(mesh, conductivity=3), 1, output=path, resume=True)
    with pytest.raises(ValueError, match="across every resume"):
        resumed.flux(POINT)


def test_fluxes_for_paraview(shared, suffix):
    def by_place(run):
        files = open_run(run)
        centres = (mesh := fp.load(run).basis.mesh).p[:, mesh.t].mean(axis=1).round(9)
        return dict(zip(map(tuple, centres.T), files.fluxes(len(files.times) - 1)[0], strict=True))

    path, own = shared / f"run{suffix}", shared / f"{COMM.rank}{suffix}"
    whole, parts = (heated(mesh, conductivity=lambda u: 1 + u) for mesh in (WHOLE, fp.distribute(WHOLE)))
    for problem, output in ((whole, own), (parts, path)):
        fp.solve(problem, 0.5, output=output, **STEPS).write(output, flux=True)
        fp.solve(problem, 1, output=output, resume=True, **STEPS)
    index = PartsIndex.read(path)
    expected, found = by_place(own), by_place(index.piece_path(index.stretches[-1], COMM.rank))
    assert COMM.allreduce(len(found)) == len(expected)
    assert np.array([*found.values()]) == pytest.approx(np.array([expected[x] for x in found]), abs=1e-6)


def stop_after(end):
    from fempar.assembly.ledger import Ledger

    note = Ledger.note

    def stopping(self, t, values):
        if t > end:
            raise fp.IntegrationError("Stopped.")
        return note(self, t, values)

    return stopping


def test_another_problem_does_not_resume(shared, suffix):
    path, mesh = shared / f"run{suffix}", fp.distribute(WHOLE)
    fp.solve(heated(mesh), 0.5, output=path, **STEPS)
    for words, problem in {
        "degree 1, and this problem has degree 2": heated(mesh, degree=2),
        "holds another mesh": heated(mesh.scaled([2, 2])),
        "another mesh": heated(fp.distribute(WHOLE, refine=1)),
        "other regions": heated(mesh.with_subdomains({"a": lambda x: x[0] < 0.5, "b": lambda x: x[0] > 0.5})),
        "stored from a distributed mesh": heated(WHOLE),
    }.items():
        with pytest.raises(ValueError, match=words):
            fp.solve(problem, 1, output=path, resume=True)
    assert len(fp.load(path).t) == 11


def test_a_run_is_replaced_only_by_one_that_is_stored_and_then_leaves_no_files(shared, suffix, monkeypatch):
    path, problem = shared / f"run{suffix}", heated(fp.distribute(WHOLE))
    fp.solve(problem, 1, output=path, **STEPS)
    first = fp.solve(problem, 1, **STEPS)
    with monkeypatch.context() as patch:
        fill_the_disk(patch, 0.45)
        with pytest.raises(OSError, match="No space"):
            first.write(path)
    before = fp.load(path).mean()
    first.write(path)
    assert first.mean() == pytest.approx(before) and fp.load(path).mean() == pytest.approx(before)
    COMM.Barrier()
    assert len(list((shared / "run_parts").iterdir())) == 1
    COMM.Barrier()
    if COMM.rank == 0:
        fp.solve(heated(WHOLE), 1, output=path, **STEPS)
        assert not (shared / "run_parts").exists()
