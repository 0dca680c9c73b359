"""Replacing, resuming, and files that are damaged, foreign or newer."""

import shutil
from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_array_equal

from fempar.meshes import rectangle
from fempar.solution import load
from fempar.spaces.space import Space
from fempar.storage.opening import open_output
from timestepping.results import Stats


def contents(folder):
    return {file: file.read_bytes() for file in folder.rglob("*") if file.is_file()}


def test_an_earlier_solution_never_reads_a_later_run(path, make_solution):
    make_solution(seed=1).write(path)
    earlier, count = load(path), len(contents(path.parent))
    later = make_solution(seed=2)
    later.write(path)
    assert_array_equal(load(path).u, later.u)
    assert len(contents(path.parent)) == count
    for read in (lambda: earlier.u[0], lambda: earlier.heat_flow("top"), lambda: earlier.write(path)):
        with pytest.raises(ValueError, match="replaced"):
            read()
    assert_array_equal(load(path).u, later.u)


def test_writing_onto_its_own_source(path, make_solution):
    solution = make_solution(fields=("u", "v"))
    solution.write(path)
    loaded = load(path)
    v = loaded["v"]
    loaded.write(path)
    assert_array_equal(loaded.u, solution.u)
    v.write(path)
    for result in (v, load(path)):
        assert_array_equal(result.u, solution["v"].u)
        assert_array_equal(result.heat_flow("top"), solution["v"].heat_flow("top"))


def test_a_run_that_stores_nothing_leaves_the_old_one(path, make_solution):
    solution = make_solution()
    solution.write(path)
    before = contents(path.parent)
    with pytest.raises(ZeroDivisionError), open_output(path, solution._space) as writer:
        raise ZeroDivisionError
    assert contents(path.parent) == before
    assert writer.record(Stats()).states.shape == (0, solution._space.size)


def test_only_the_replaced_run_is_deleted(path, make_solution):
    first = make_solution(seed=1)
    first.write(path)
    copy, kept = path.with_stem("copy"), path.with_stem("kept")
    shutil.copy(path, copy)
    make_solution(seed=2).write(copy)
    path.rename(kept)
    make_solution(seed=3).write(path)
    make_solution(seed=4).write(path)
    assert_array_equal(load(kept).u, first.u)


def test_someone_elses_h5_file_is_left_alone(tmp_path, make_solution):
    (tmp_path / "run.h5").write_text("measurements")
    for _ in range(2):
        make_solution().write(tmp_path / "run.xdmf")
    assert (tmp_path / "run.h5").read_text() == "measurements"
    assert_array_equal(load(tmp_path / "run.xdmf").u, make_solution().u)


def test_two_runs_on_one_path(path, make_solution):
    one, other = make_solution(seed=1), make_solution(seed=2)
    with open_output(path, one._space) as writer:
        writer.append(0, one.u[0])
        other.write(path)
        with pytest.raises(OSError, match="Another run"):
            writer.append(1, one.u[1])
    assert_array_equal(load(path).u, other.u)


def test_resuming(path, make_solution):
    solution = make_solution(count=5)
    for start, end in ((0, 2), (2, 2), (2, 5)):
        with open_output(path, solution._space, heat_flow=solution._heat_flow, resume=True) as writer:
            assert_array_equal(writer.times, solution.t[:start])
            if start:
                assert_array_equal(writer.state(-1), solution.u[start - 1])
                with pytest.raises(ValueError, match="must increase"):
                    writer.append(0, solution.u[0])
            for i in range(start, end):
                writer.append(solution.t[i], solution.u[i])
            writer.finish(Stats(steps=end))
    assert_array_equal(load(path).u, solution.u)
    assert_array_equal(load(path).heat_flow("left"), solution.heat_flow("left"))
    assert load(path).stats.steps == 5


SQUARE = rectangle(1, 1, 2)


@pytest.mark.parametrize(
    ("space", "options", "words"),
    [
        (Space(rectangle(1, 1, 3)), {}, "another mesh"),
        (Space(rectangle(1, 1.000001, 2)), {}, "another mesh"),
        (Space(replace(SQUARE, t=SQUARE.t[:, ::-1].copy())), {}, "another mesh"),
        (Space(SQUARE.with_subdomains({"all": lambda x: x[0] < 2})), {}, "other regions"),
        (Space(SQUARE, 2), {}, "degree 1"),
        (Space(SQUARE, 1, "cylindrical"), {}, "symmetry=None"),
        (Space(SQUARE), {"fields": ("u", "v")}, "fields"),
        (Space(SQUARE), {"dtype": complex}, "real values"),
    ],
)
def test_resume_refuses_another_problem(path, make_solution, space, options, words):
    make_solution(Space(SQUARE)).write(path)
    before = contents(path.parent)
    with pytest.raises(ValueError, match=f"cannot continue.*{words}"):
        open_output(path, space, resume=True, **options)
    assert contents(path.parent) == before


def test_wrong_paths(tmp_path, make_solution):
    with pytest.raises(ValueError, match=r"\.xdmf or \.pvd"):
        make_solution().write(tmp_path / "run.vtk")
    with pytest.raises(TypeError, match="file name"):
        load(3)
    with pytest.raises(FileNotFoundError, match="no file"):
        load(tmp_path / "run.pvd")


@pytest.mark.parametrize(
    ("change", "words"),
    [
        (lambda text: text.replace('"version": 3', '"version": 4'), "Upgrade fempar"),
        (lambda text: "\n".join(text.splitlines()[2:]), "not written by fempar"),
        (lambda text: "", "damaged"),
        (lambda text: text[:-40], "damaged"),
        (lambda text: text.replace('"degree": 1', '"degree": 2'), "damaged"),
        (lambda text: text.replace('"degree": 1, ', ""), "damaged"),
        (lambda text: text.replace('"0.333', '"0.433'), "damaged"),
    ],
)
def test_a_changed_index(path, make_solution, change, words):
    make_solution().write(path)
    path.write_text(change(path.read_text()))
    with pytest.raises(ValueError, match=words):
        np.asarray(load(path).u)


def test_damaged_data_are_never_returned(path, make_solution):
    solution = make_solution()
    solution.write(path)
    for file, whole in contents(path.parent).items():
        if file == path:
            continue
        file.write_bytes(whole[: len(whole) // 3])
        with pytest.raises(ValueError, match="damaged"):
            np.asarray(load(path).u)
        file.unlink()
        with pytest.raises(ValueError, match="missing"):
            np.asarray(load(path).u)
        file.write_bytes(whole)

    if path.suffix == ".xdmf":
        file = path.with_suffix(".h5")
        data = bytearray(file.read_bytes())
        data[data.index(solution.u[1].tobytes()) + 9] ^= 1
    else:
        (file,) = path.parent.glob("*/*000001.vtu")
        data = bytearray(file.read_bytes())
        place = data.index(b"</DataArray>\n</PointData>") - 40
        data[place] = ord("B" if data[place] == ord("A") else "A")
    file.write_bytes(data)
    assert_array_equal(load(path).u[2], solution.u[2])
    with pytest.raises(ValueError, match="damaged"):
        load(path).u[1]
