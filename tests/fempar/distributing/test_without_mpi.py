"""Without the extra, nothing changes."""

import pytest

import fempar as fp


def test_distribute_names_the_install_command(monkeypatch):
    monkeypatch.setattr("fempar.distributing.entry.find_spec", lambda name: name != "petsc4py")
    with pytest.raises(ImportError, match=r'needs petsc4py.*pip install "\.\[mpi\]"'):
        fp.distribute(fp.interval(0, 1, 4))


def test_a_whole_solution_gathers_to_itself():
    solution = fp.solve(fp.Problem(fp.interval(0, 1, 4), source=1), 1)
    assert solution.gather() is solution
