"""Handing a mesh out to the processes of an MPI job."""

import os
from collections.abc import Callable
from importlib.util import find_spec
from numbers import Integral
from typing import Any

from skfem import Mesh

from fempar.distributing.cutting import Share
from fempar.equation.places import checked_mesh
from fempar.meshes.part import refuse_distributed
from fempar.meshes.subdivision import linear_element
from fempar.meshes.touching.bodies import Bodies
from timestepping.running import check_capacity, start_petsc
from timestepping.systems import doubt

_CELLS_FOR_BALANCE = 1000  # on each rank: with fewer, the whole is refined before it is cut


def distribute(mesh: Mesh | str | os.PathLike[str] | None, comm: Any = None, *, refine: int = 0) -> Mesh:
    """Return this process's part of a mesh. A problem on it is solved by all the processes together.

    Every rank must call it, and then make the same calls to solve and to ask.

    Parameters
    ----------
    mesh
        A mesh, or the path of a mesh file. Only rank 0 reads it, so the others may pass None.
    comm
        An mpi4py communicator; all processes by default.
    refine
        How often to halve every edge. The parts are refined, so the fine mesh never exists in one place.

    Returns
    -------
    skfem.Mesh
        This rank's cells and the ghost cells around them, with the names of all regions and boundaries.

    Raises
    ------
    ImportError
        Without the extra `mpi`.
    """
    team = _team(comm)
    with team.together(work="fempar.distribute"):
        if isinstance(refine, bool) or not isinstance(refine, Integral) or refine < 0:
            raise ValueError(f"refine must be a whole number, 0 or more, not {refine!r}.")
        share, left = team.handed_out(_shares(mesh, team.size, int(refine)) if team.rank == 0 else None)
        part = share.part(team, left)
        if not team.everywhere(part.part.owns(part.t, part.nvertices).any()):
            raise ValueError(
                f"The mesh has {part.part.cell_count:,} cells, which leaves some of {team.size} ranks "
                "nothing to do. Use fewer ranks, or refine it with refine=."
            )
    return part


def _team(comm: Any) -> Any:
    if missing := [name for name in ("mpi4py", "petsc4py", "pymetis") if not find_spec(name)]:
        raise ImportError(
            f'fempar.distribute needs {", ".join(missing)}. In fempar\'s folder, run: pip install ".[mpi]" '
            "(docs/cluster.md says how to get PETSc and MPI first)."
        )
    from mpi4py import MPI

    from fempar.teams.processes import Processes, end_all_on_an_uncaught_error

    if not isinstance(comm := MPI.COMM_WORLD if comm is None else comm, MPI.Intracomm):
        raise TypeError(f"comm must be an mpi4py communicator, not {comm!r}. Give refine by its name.")
    is_world = comm.size == MPI.COMM_WORLD.size
    start_petsc(MPI.COMM_WORLD if is_world else MPI.COMM_SELF)  # Other ranks may never come here.
    if is_world and comm.size > 1:
        end_all_on_an_uncaught_error()
    return Processes(comm)


def _shares(given: Any, ranks: int, refinements: int) -> Callable[[int], tuple[Share, int]]:
    """Return what gives a rank its share, and how often that is still to be refined."""
    mesh, first = checked_mesh(given), 0
    refuse_distributed(mesh, "fempar.distribute", "Give it the whole mesh.")
    linear_element(mesh)
    if complaint := Bodies(mesh).complaint([]):
        doubt(f"In the mesh, {complaint}.")
    growth = 2 ** (mesh.dim() * refinements)
    vertices = min(mesh.nvertices, mesh.nelements // (1, 2, 6)[mesh.dim() - 1]) * growth  # at the least
    check_capacity(vertices, mesh.nelements * len(mesh.t) * growth // ranks)
    while first < refinements and mesh.nelements * 2 ** (mesh.dim() * first) < _CELLS_FOR_BALANCE * ranks:
        first += 1
    if mesh.nelements * growth < ranks:
        raise ValueError(
            f"The mesh has {mesh.nelements * growth} cells, fewer than the {ranks} ranks. Use fewer ranks, "
            "or refine it with refine=."
        )
    whole = Share.of_whole(mesh, ranks, first)
    return lambda rank: (whole.around(rank), refinements - first)
