"""Under mpiexec, a test that fails on one rank must not leave the others waiting."""

import sys

import pytest


def pytest_runtest_logreport(report):
    if report.failed and "ranks_" in report.nodeid.partition("::")[0]:
        from mpi4py import MPI

        print(report.nodeid, report.longreprtext, file=sys.__stderr__, flush=True)
        MPI.COMM_WORLD.Abort(1)


@pytest.fixture
def shared(tmp_path_factory):
    """A folder that all ranks see."""
    from mpi4py import MPI

    comm = MPI.COMM_WORLD
    return comm.bcast(tmp_path_factory.mktemp("shared") if comm.rank == 0 else None)
