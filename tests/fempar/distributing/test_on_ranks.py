"""Runs the `ranks_*.py` files, whose tests need several processes, and whole scripts under mpiexec."""

import os
import re
import shutil
import signal
import subprocess
import sys
from importlib.util import find_spec
from pathlib import Path

import pytest

import fempar as fp
import problems

HERE = Path(__file__).parent
MPIEXEC = shutil.which(
    "mpiexec", path=os.pathsep.join([str(Path(sys.executable).parent), os.environ["PATH"]])
)

pytestmark = pytest.mark.skipif(
    not (MPIEXEC and all(map(find_spec, ("mpi4py", "petsc4py", "pymetis")))), reason="needs the extra mpi"
)


def launch(ranks, *arguments, cwd=None):
    """Run Python on so many ranks. A hang fails, and leaves no process behind."""
    command = [MPIEXEC, "-n", str(ranks), sys.executable, *map(str, arguments)]
    with subprocess.Popen(
        command, stdout=subprocess.PIPE, stderr=subprocess.STDOUT, text=True, cwd=cwd, start_new_session=True
    ) as job:
        try:
            return job.communicate(timeout=900)[0], job.returncode
        finally:
            if job.poll() is None:
                os.killpg(job.pid, signal.SIGTERM)


def script(tmp_path, ranks, text, *arguments):
    (tmp_path / "job.py").write_text("import os\nimport fempar as fp\nfrom mpi4py import MPI\n" + text)
    return launch(ranks, "job.py", *arguments, cwd=tmp_path)


@pytest.mark.parametrize("ranks", [2, 3])
@pytest.mark.parametrize("name", sorted(path.name for path in HERE.glob("ranks_*.py")))
def test_on_ranks(name, ranks):
    printed, code = launch(
        ranks, "-m", "pytest", "-xq", "-p", "no:cacheprovider", "-p", "no:xdist", HERE / name
    )
    assert code == 0 and printed.count(" passed") == ranks, printed


PLATE = """
mesh = fp.distribute(fp.rectangle(1, 1, 8))
problem = fp.Problem(mesh, boundary={"left": fp.Dirichlet(1)}, source=lambda t: source(t))
"""


def test_a_script_that_fails_on_one_rank_ends_all(tmp_path):
    text = (
        "source = lambda t: 1"
        + PLATE
        + "assert MPI.COMM_WORLD.rank == 0, 'my own fault'\nfp.solve(problem, 1)"
    )
    printed, code = script(tmp_path, 2, text)
    assert code and printed.count("AssertionError: my own fault") == 1


@pytest.mark.parametrize(
    "last",
    [
        "if MPI.COMM_WORLD.rank == 0: print(solution.max())",
        "MPI.COMM_WORLD.rank == 1 and exit(); solution.max()",
    ],
    ids=["asked on one", "exit"],
)
def test_a_rank_that_has_ended_is_not_waited_for(tmp_path, last):
    text = "source = lambda t: 1" + PLATE + "solution = fp.solve(problem, 1)\n" + last
    printed, code = script(tmp_path, 3, text)
    assert code and "The script has ended on other ranks" in printed


def test_a_function_that_exits_on_one_rank_ends_all(tmp_path):
    source = "source = lambda t: exit(7) if MPI.COMM_WORLD.rank == 1 and t > 0.5 else 1"
    assert script(tmp_path, 3, source + PLATE + "fp.solve(problem, 1)") == ("", 7)


def test_one_rank_may_work_on_alone(tmp_path):
    alone = "if whole := fp.solve_steady(problem, t=0).gather(): time.sleep(6); print(whole.mean().round(2))"
    assert script(tmp_path, 2, "import time\nsource = lambda t: 0" + PLATE + alone) == ("[1.]\n", 0)


def test_a_script_may_finalize_mpi_itself(tmp_path):
    text = (
        "source = lambda t: 1"
        + PLATE
        + "kept = fp.solve(problem, 1, linear_solver='iterative')\nMPI.Finalize()"
    )
    assert script(tmp_path, 2, text) == ("", 0)


def test_an_error_of_all_ranks_is_printed_once(tmp_path):
    printed, code = script(tmp_path, 3, "source = lambda t: 1" + PLATE + "fp.solve(problem, 1).probe((2, 2))")
    assert code and printed.count("lies outside the mesh") == 1


def test_a_run_that_is_killed_resumes_on_other_ranks(tmp_path):
    run = PLATE + "solution = fp.solve(problem, 1, method='bdf2', steps=20, output='run.xdmf', resume=True)"
    killing = "source = lambda t: os.kill(os.getpid(), 9) if 0.52 < t < 0.58 and MPI.COMM_WORLD.rank else t"
    assert script(tmp_path, 2, killing + run)[1]
    assert len(fp.load(tmp_path / "run.xdmf").t) == 11
    assert script(tmp_path, 3, "source = lambda t: t" + run) == ("", 0)
    whole = fp.Problem(fp.rectangle(1, 1, 8), boundary={"left": fp.Dirichlet(1)}, source=lambda t: t)
    expected = fp.solve(whole, 1, method="bdf2", steps=20)
    assert fp.load(tmp_path / "run.xdmf").u[:] == pytest.approx(expected.u, abs=1e-10)


def test_petscs_options_reach_its_solvers(tmp_path):
    text = "source = lambda t: 1" + PLATE + "print(fp.solve_steady(problem, t=0).heat_flow('left').round(6))"
    printed, code = script(tmp_path, 2, text, "-ksp_type", "minres", "-pc_type", "jacobi", "-ksp_view")
    assert not code and "type: minres" in printed and "type: jacobi" in printed and "[-1.]" in printed


def test_a_preconditioner_alone_is_not_taken_for_a_solver(tmp_path):
    text = "source = lambda t: 1" + PLATE + "fp.solve_steady(problem, t=0)"
    printed, code = script(tmp_path, 2, text, "-ksp_type", "preonly", "-pc_type", "jacobi")
    assert code and "preonly with jacobi did not converge" in printed


def test_the_manuals_script(tmp_path):
    text = re.search(r"```py\n(.*?)```", (HERE.parents[2] / "docs/cluster.md").read_text("utf-8"), re.S)[1]
    text = text.replace('"part.msh"', repr(str(problems.HEAT_SINK_MESH))).replace('"base"', '"chip"')
    printed, code = script(tmp_path, 2, text.replace("refine=1", "refine=0"))
    assert not code and len(fp.load(tmp_path / "run.xdmf").t) == 101, printed
