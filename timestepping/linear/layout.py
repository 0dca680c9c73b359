"""How processes share the unknowns, and exchange the values that their equations read of each other."""

import sys
from collections.abc import Callable
from typing import Any

import numpy as np
from scipy import sparse

_LOCAL_LIMIT = 2**31 - 1  # SciPy's kernels, and the meshes, count in 32 bits


def start_petsc(comm: Any) -> None:
    """Have PETSc read its options, from the command line and from PETSC_OPTIONS, unless it has done so."""
    import petsc4py

    if "petsc4py.PETSc" not in sys.modules:
        petsc4py.init(sys.argv, comm=comm)
        if not (options := petsc().Options()).hasName("options_left"):
            options["options_left"] = 0  # The script's own flags are none of PETSc's concern.


def end_petsc() -> None:
    """Do now what petsc4py does at exit, which is too late once MPI has ended."""
    petsc()._finalize()


def petsc() -> Any:
    """Return PETSc, which is not imported unless it is used."""
    from petsc4py import PETSc

    return PETSc


def check_capacity(unknowns: int, entries_on_a_rank: int) -> None:
    """Refuse a problem that outgrows the integers."""
    if unknowns > (most := int(np.iinfo(petsc().IntType).max)):
        raise ValueError(
            f"The problem has {unknowns:,} unknowns or more, and this PETSc counts only to {most:,}. Build "
            "it with --with-64-bit-indices, or refine less."
        )
    if entries_on_a_rank > _LOCAL_LIMIT:
        raise ValueError(
            f"Each rank would hold {entries_on_a_rank:,} entries in one array, and can count only to "
            f"{_LOCAL_LIMIT:,}. Use more ranks, or refine less."
        )


class Layout:
    """Each process has a run of the unknowns, and *ghosts*: copies of those of others.

    Attributes
    ----------
    numbers
        The number in the whole of each of its own unknowns, and then of each ghost.
    coarser
        If the unknowns refine others: what gives their layout, and the own rows that interpolate from them.
    work
        Counts of the ghost values received, and of the iterations of PETSc's solvers.
    """

    coarser: "Callable[[], tuple[Layout, sparse.csr_array]] | None" = None

    def __init__(self, comm: Any, counts: np.ndarray, ranks: np.ndarray, places: np.ndarray) -> None:
        self.comm, self.count, self.total = comm, int(counts[comm.rank]), int(counts.sum())
        self.ghosts, starts = len(ranks), np.cumsum(counts, dtype=np.int64) - counts
        check_capacity(self.total, int(counts.max()))
        self.numbers = np.r_[starts[comm.rank] + np.arange(self.count), starts[ranks] + places]
        self.work = dict.fromkeys(("ghost values", "iterations"), 0)
        self._forest = petsc().SF().create(comm)
        self._forest.setGraph(self.count, None, np.c_[ranks, places].astype(petsc().IntType))

    def extended(self, x: np.ndarray) -> np.ndarray:
        """Return a vector that begins with the own unknowns, with the values of the ghosts after it."""
        from mpi4py import MPI

        whole = np.empty(len(x) + self.ghosts, np.result_type(x, float))
        whole[: len(x)] = x
        unit = MPI.C_DOUBLE_COMPLEX if whole.dtype.kind == "c" else MPI.DOUBLE
        arguments = unit, whole[: self.count], whole[len(x) :], MPI.REPLACE
        self._forest.bcastBegin(*arguments)
        self._forest.bcastEnd(*arguments)
        self.work["ghost values"] += self.ghosts
        return whole

    def folded(self, whole: np.ndarray) -> np.ndarray:
        """Return the own entries of a real vector, with those added that other processes have as ghosts."""
        from mpi4py import MPI

        own, ghosts = whole[: self.count].astype(float), whole[len(whole) - self.ghosts :].astype(float)
        self._forest.reduceBegin(MPI.DOUBLE, ghosts, own, MPI.SUM)
        self._forest.reduceEnd(MPI.DOUBLE, ghosts, own, MPI.SUM)
        self.work["ghost values"] += self.ghosts
        return own
