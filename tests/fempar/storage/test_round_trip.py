"""What is written comes back, through fempar and through meshio."""

import shutil
from pathlib import Path

import numpy as np
import pytest
import skfem
from numpy.testing import assert_array_equal

from fempar.meshes import rectangle
from fempar.solution import Solution, load
from fempar.spaces.space import Space
from fempar.storage import xdmf
from fempar.storage.opening import open_output
from timestepping.results import Stats

SPACES = [
    *((mesh, 2) for mesh in ("line", "quadrilateral", "tetrahedron", "hexahedron", "periodic")),
    ("triangle", 4),
    ("curved triangle", 1),
    ("curved triangle", 3),
    ("curved tetrahedron", 2),
]


@pytest.mark.parametrize(("mesh", "degree"), SPACES)
def test_every_kind_of_space(path, make_space, make_solution, mesh, degree):
    solution = make_solution(make_space(mesh, degree))
    solution.write(path)
    loaded = load(path)
    assert_array_equal(loaded.t, solution.t)
    assert_array_equal(loaded.u, solution.u)
    assert loaded.stats == solution.stats
    assert type(loaded.basis.mesh) is type(solution.basis.mesh)
    point = [0.3, 0.2, 0.1][: loaded.basis.mesh.refdom.dim()]
    assert_array_equal(loaded.probe(point), solution.probe(point))
    assert loaded.integral() == pytest.approx(solution.integral(), rel=1e-13)


def test_groups_symmetry_and_heat_flows(path, make_solution):
    mesh = rectangle(1, 1, 4).with_subdomains({"core": lambda x: x[0] < 0.5, "void": lambda x: x[0] < 0})
    mesh = mesh.with_boundaries({"rim": mesh.facets_around("core"), "nowhere": lambda x: x[0] < -1})
    solution = make_solution(Space(mesh, 2, "cylindrical"))
    solution.write(path)
    loaded = load(path)
    assert loaded.mean("core") == pytest.approx(solution.mean("core"), rel=1e-13)
    for name, facets in mesh.boundaries.items():
        assert_array_equal(loaded.basis.mesh.boundaries[name], facets)
        assert_array_equal(loaded.heat_flow(name), solution.heat_flow(name))
    assert_array_equal(loaded.basis.mesh.boundaries["rim"].ori, mesh.boundaries["rim"].ori)
    with pytest.raises(ValueError, match="one of 'left'"):
        loaded.heat_flow("Left")
    with pytest.raises(ValueError, match="only for named boundaries"):
        loaded.heat_flow(lambda x: x[0] == 0)


def test_awkward_names_stay_text(path, make_solution, read_with_meshio):
    names = ('a<b>&"c"', "température ?> -- 温度 'x':/")
    path = path.parent / "new" / "dossier é" / f" R&D <1> 12:00 [é]{path.suffix}"
    mesh = skfem.MeshTri().with_boundaries({"x": lambda x: x[0] == 0, names[1]: lambda x: x[0] == 1})
    solution = make_solution(Space(mesh), fields=names)
    for _ in range(2):
        solution.write(path)
    assert len(list(path.parent.iterdir())) == 2
    times, points, data = read_with_meshio(path)
    assert times == list(solution.t)
    assert_array_equal(points[:, :2], mesh.p.T)
    loaded = load(path)
    assert loaded.fields == names
    for name in names:
        assert_array_equal([state[name] for state in data], solution[name].u)
        assert_array_equal(loaded[name].u, solution[name].u)
        assert_array_equal(loaded[name].heat_flow(names[1]), solution[name].heat_flow(names[1]))


def test_one_field_of_a_loaded_solution_in_the_other_format(path, make_solution, read_with_meshio):
    solution = make_solution(fields=("u", "v"))
    solution.write(path)
    other = path.with_suffix(".pvd" if path.suffix == ".xdmf" else ".xdmf")
    load(path)["v"].write(other)
    assert_array_equal(read_with_meshio(other)[2][-1]["v"], solution["v"].u[-1])
    assert_array_equal(load(other).heat_flow("top"), solution["v"].heat_flow("top"))


def test_complex_values(path, make_solution, read_with_meshio):
    solution = make_solution(dtype=complex)
    solution.write(path)
    assert_array_equal(load(path).u, solution.u)
    assert_array_equal(read_with_meshio(path)[2][1]["u_imag"], solution.u[1].imag)
    with open_output(path, solution._space) as writer, pytest.raises(ValueError, match="is complex"):
        writer.append(0, solution.u[0])


def test_a_steady_solution_stays_steady(path, make_space):
    space = make_space()
    Solution(space, [0.0], np.ones((1, space.size)), Stats(), steady=True).write(path)
    assert "steady" in repr(load(path))
    with pytest.raises(ValueError, match="steady"):
        open_output(path, space, resume=True)


def test_the_files_can_be_moved_and_the_working_directory_changed(path, make_solution, monkeypatch):
    solution = make_solution()
    monkeypatch.chdir(path.parent)
    solution.write(Path("here") / path.name)
    Path("here").rename("there")
    loaded = load(f"there/{path.name}")
    monkeypatch.chdir("there")
    assert_array_equal(loaded.u, solution.u)
    assert {entry.name for entry in Path().iterdir()} in ({"run.xdmf", "run.h5"}, {"run.pvd", "run_files"})


def test_a_stream_longer_than_its_blocks_and_its_room(path, make_solution, read_with_meshio, monkeypatch):
    monkeypatch.setattr(xdmf, "_BLOCK_STATES", 64)
    solution = make_solution(count=300)
    with open_output(path, solution._space, heat_flow=solution._heat_flow) as writer:
        for t, state in zip(solution.t, solution.u, strict=True):
            writer.append(t, state)
        assert read_with_meshio(path)[0] == list(solution.t)
        writer.finish(solution.stats)
    assert_array_equal(writer.record(solution.stats).states, solution.u)
    loaded = load(path)
    assert_array_equal(loaded.u[::-7], solution.u[::-7])
    assert_array_equal(loaded.heat_flow("top"), solution.heat_flow("top"))
    assert loaded.stats == solution.stats


def test_finishing_gives_back_the_reserved_room(path, make_solution):
    solution = make_solution()
    with open_output(path, solution._space) as writer:
        writer.append(0, solution.u[0])
        writer.finish(Stats())
    assert sum(file.stat().st_size for file in path.parent.rglob("*.*")) < 30_000


def test_files_of_version_1_still_open(path, tmp_path):
    """They hold u = (1 + t) r² and v = t z on a cylinder, with the heat flow t + 10 × field."""
    shutil.copytree(Path(__file__).parent / "version_1", tmp_path, dirs_exist_ok=True)
    solution = load(path)
    t = np.array([0, 0.5])
    assert_array_equal(solution.t, t)
    assert solution["u"].probe((0.3, 0.7)) == pytest.approx(0.09 * (1 + t))
    assert solution["u"].integral("inner") == pytest.approx(np.pi / 16 * (1 + t))
    assert solution["v"].mean() == pytest.approx(t)
    assert_array_equal(solution["v"].heat_flow("top"), t + 10)
    assert solution.basis.doflocs[1, solution.basis.get_dofs("top").all()] == pytest.approx(2)
    assert solution.stats == Stats("radau", 6, 1, 4, 30, 0.125)


def test_files_of_version_2_still_open(path, tmp_path):
    """They hold u = t + x², held on the left and heated on the right, with the source -1."""
    shutil.copytree(Path(__file__).parent / "version_2", tmp_path, dirs_exist_ok=True)
    solution = load(path)
    t, books = np.array([0, 0.5]), solution.balance()
    assert_array_equal(solution.t, t)
    assert solution.probe(0.3) == pytest.approx(t + 0.09)
    assert solution.heat_flow("right") == pytest.approx([2, 2])
    assert np.array([books.stored, books.sources, books.boundaries["right"]]) == pytest.approx(
        np.outer([1, -1, 2], t)
    )
    assert books.boundaries["left"] == pytest.approx(0, abs=1e-12)
