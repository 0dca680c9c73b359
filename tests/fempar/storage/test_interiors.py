"""Regions, fluxes and the flows between regions, as ParaView and `load` find them in the files."""

import pickle
import shutil
import tracemalloc
from pathlib import Path
from xml.etree import ElementTree

import h5py
import meshio
import numpy as np
import pytest
import skfem
from numpy.testing import assert_allclose, assert_array_equal

import fempar as fp
from fempar.assembly.inside import LiveInterior
from fempar.records.interior import StoredInterior
from fempar.spaces.space import Space
from fempar.storage import xdmf
from fempar.storage.opening import open_output
from fempar.storage.reader import open_run
from timestepping.results import Stats

HERE = Path(__file__).parent
LAYERS = {"a": lambda x: x[0] < 1, "b": lambda x: (x[0] > 1) & (x[0] < 2), "c": lambda x: x[0] > 2}


def wall(scale=1, **changes):
    """u = t + a broken line from 9 down to 0, with a jump of 2 at x = 1. The flux is 4 × scale."""
    options = {
        "conductivity": {"a": scale, "b": 2 * scale, "c": 4 * scale},
        "contact": {("a", "b"): fp.Contact(2 * scale)},
        "source": 1,
        "initial": lambda x: np.where(x[0] < 1, 9 - 4 * x[0], np.maximum(5 - 2 * x[0], 3 - x[0])),
        "boundary": {"left": fp.Dirichlet(lambda t: 9 + t), "right": fp.Dirichlet(lambda t: t)},
    }
    return fp.Problem(fp.interval(0, 3, 6).with_subdomains(LAYERS), **options | changes)


def varying_wall(scale=lambda: 1):
    """The same, with a conductivity that files cannot hold."""
    return wall(conductivity={"a": lambda t: scale() + 0 * t, "b": 2, "c": 4})


def run(problem, end=1, **options):
    return fp.solve(problem, end, t_eval=np.arange(2 * end + 1) / 2, **options)


def cell_data(path):
    """Read the cells' centres, and each state's cell data, by other means than fempar's."""
    if path.suffix == ".xdmf":
        with meshio.xdmf.TimeSeriesReader(path) as reader:
            points, cells = reader.read_points_cells()
            states = [reader.read_data(i)[2] for i in range(reader.num_steps)]
    else:
        entries = ElementTree.parse(path).findall("Collection/DataSet")
        meshes = [meshio.read(path.parent / entry.get("file")) for entry in entries]
        points, cells, states = meshes[0].points, meshes[0].cells, [mesh.cell_data for mesh in meshes]
    data = [{name: np.squeeze(blocks[0]) for name, blocks in state.items()} for state in states]
    return points[cells[0].data].mean(axis=1), data


def assert_fluxes(path, expected, name="flux"):
    centres, data = cell_data(path)
    wanted = [np.tile([q, 0, 0], (len(centres), 1)) for q in expected]
    assert_allclose([state[name] for state in data], wanted, atol=1e-6)


def assert_flows(solution, expected):
    assert_allclose(solution.heat_flow(("a", "b")), expected, atol=1e-6)
    assert_allclose(solution.heat_flow(("c", "b")), np.negative(expected), atol=1e-6)


def assert_is_the_wall(solution):
    assert_flows(solution, [4] * len(solution.t))
    for x in (0.3, 1.7, 2.2):
        assert_allclose(solution.flux(x), np.full((len(solution.t), 1), 4), atol=1e-6)


def contents(folder):
    return {file: file.is_file() and file.read_bytes() for file in folder.rglob("*")}


def other_format(path):
    return path.with_name("other.pvd" if path.suffix == ".xdmf" else "other.xdmf")


@pytest.mark.parametrize("degree", [1, 2, 3, 4])
def test_each_cell_has_its_smallest_region(path, make_solution, degree):
    regions = {
        "west": lambda x: x[0] < 1,
        "most": lambda x: x[0] < 3,
        "void": lambda x: x[0] < 0,
        "spot": lambda x: (x[0] > 2) & (x[0] < 3) & (x[1] < 1),
        "twin": lambda x: x[0] < 1,
    }
    make_solution(Space(fp.rectangle(4, 2, (4, 2)).with_subdomains(regions), degree)).write(path)
    centres, data = cell_data(path)
    expected = np.select([regions[name](centres.T) for name in ("spot", "west", "most")], [3, 0, 1], -1)
    for state in data:
        assert list(state) == ["region"] and state["region"].dtype.kind == "i"
        assert_array_equal(state["region"], expected)


def test_no_cell_data_without_regions(path):
    run(fp.Problem(fp.rectangle(1, 1, 2), source=1), output=path)
    assert cell_data(path)[1] == [{}] * 3


@pytest.mark.parametrize(
    ("mesh", "degree"),
    [(fp.rectangle(1, 1, 2), 2), (fp.rectangle(1, 1, 2), 4), (fp.box(1, 1, 1, 1), 2)],
)
def test_the_flux_of_a_tensor_at_the_centres(path, mesh, degree):
    dim = mesh.dim()
    k = np.array([[2, 0.5, 0], [0.5, 3, 1], [0, 1, 4]])[:dim, :dim]
    problem = fp.Problem(mesh, conductivity=k, initial=lambda x: (x**2).sum(axis=0), degree=degree)
    run(problem).write(path, flux=True)
    flux = cell_data(path)[1][0]["flux"]
    expected = -2 * (k @ mesh.p[:, mesh.t].mean(axis=1)).T
    assert_allclose(flux[:, :dim], np.repeat(expected, degree**2 if degree > 2 else 1, axis=0), atol=1e-11)
    assert not flux[:, dim:].any()
    point = np.array([0.3, 0.2, 0.6])[:dim]
    assert_allclose(fp.load(path).flux(point)[0], -2 * k @ point)


@pytest.mark.parametrize("how", ["write", "stream", "pickle", "load"])
def test_a_loaded_solution_knows_its_interior(path, how):
    solution = run(wall(), output=path if how == "stream" else other_format(path) if how == "load" else None)
    assert_is_the_wall(solution)
    if how in ("pickle", "load"):
        solution = fp.load(other_format(path)) if how == "load" else pickle.loads(pickle.dumps(solution))
    if how != "stream":
        solution.write(path, flux=True)
        assert_fluxes(path, [4] * 3)
    assert_is_the_wall(fp.load(path))
    assert_is_the_wall(pickle.loads(pickle.dumps(fp.load(path))))
    assert_allclose(fp.load(path).balance().contacts["a", "b"], [0, 2, 4], atol=1e-6)


def test_write_asks_for_all_flows_at_once(path, monkeypatch):
    solution, calls, original = run(wall()), [], LiveInterior.border_flows
    monkeypatch.setattr(LiveInterior, "border_flows", lambda *args: calls.append(1) or original(*args))
    solution.write(path)
    assert len(calls) == 1


@pytest.mark.parametrize(
    ("conductivity", "values"),
    [(2.0, 1), ({"a": 1, "b": 2, "c": 2}, 3), ({"a": 1, "b": np.diag([2.0, 7.0]), "c": 2}, 12)],
)
def test_a_conductivity_takes_little_room(path, conductivity, values):
    mesh = fp.rectangle(3, 1, (12, 4)).with_subdomains(LAYERS)
    run(fp.Problem(mesh, conductivity=conductivity, initial=lambda x: x[0]), output=path)
    with h5py.File(open_run(path).mesh_path) as file:
        assert file["conductivities/0"].size == values
    assert_allclose(fp.load(path).flux((1.6, 0.3))[0], [-2, 0], atol=1e-12)


def test_a_conductivity_for_each_cell(path):
    space, k = Space(fp.interval(0, 4, 4)), np.array([1.0, 5, 3, 5])
    interior = StoredInterior(space, [[]], np.zeros(1), lambda: np.zeros((1, 0)), lambda _: k)
    fp.Solution(space, [0], space.doflocs, Stats(), interior=interior).write(path)
    assert_allclose([fp.load(path).flux(x + 0.5).item() for x in range(4)], -k)


def test_coupled_fields_together_and_alone(path):
    solution = run(fp.Coupled(u=wall(), v=wall(3)))
    solution.write(path, flux=True)
    assert_fluxes(path, [4] * 3, "u_flux")
    assert_fluxes(path, [12] * 3, "v_flux")
    assert_is_the_wall(fp.load(path)["u"])
    other = other_format(path)
    for source, target in ((solution, other), (fp.load(path), other), (fp.load(path), path)):
        (one := source["v"]).write(target, flux=True)
        assert_fluxes(target, [12] * 3)
        for result in (one, fp.load(target)):
            assert_flows(result, [12] * 3)
            assert_allclose(result.flux(2.5), 12)


def test_one_streamed_field_onto_its_own_path(path):
    one = run(fp.Coupled(u=wall(3), v=wall()), output=path)["v"]
    one.write(path)
    assert_is_the_wall(one)


def test_a_flux_that_is_not_known_touches_nothing(path, make_solution):
    scale = [1]
    changed = run(varying_wall(lambda: scale[0]))
    changed.write(path)
    scale[0] = 2
    before = contents(path.parent)
    for solution in (changed, fp.load(path), make_solution()):
        for target in (path, path.parent / "new" / path.name):
            with pytest.raises(ValueError, match="conductivity"):
                solution.write(target, flux=True)
    assert contents(path.parent) == before
    assert_flows(fp.load(path), [4] * 3)
    changed.write(path)
    with pytest.raises(ValueError, match="had changed"):
        fp.load(path).heat_flow(("b", "c"))


def test_a_split_problem_has_regions_but_no_flux(path):
    basis = skfem.Basis(fp.interval(0, 3, 3).with_subdomains(LAYERS), skfem.ElementLineP1())
    problem = fp.SplitProblem(basis, A=skfem.BilinearForm(lambda u, v, w: u * v), initial=1.0)
    with pytest.raises(ValueError, match="SplitProblem"):
        run(problem, output=path).write(path, flux=True)
    assert_array_equal(cell_data(path)[1][-1]["region"], [0, 1, 2])
    with pytest.raises(ValueError, match="does not hold the flow"):
        run(problem, 2, output=path, resume=True).heat_flow(("a", "b"))


def test_a_streamed_run_adds_its_flux_and_stays_live(path):
    solution = run(varying_wall(), output=path)
    assert_is_the_wall(solution)
    solution.write(path, flux=True)
    assert_fluxes(path, [4] * 3)
    assert_is_the_wall(solution)
    assert_allclose(solution.heat_flow(lambda x: x[0] == 0), 4)


def test_stored_fluxes_outlive_their_functions(path):
    run(varying_wall()).write(path, flux=True)
    loaded, before = fp.load(path), contents(path.parent)
    for flux in (True, False):
        loaded.write(path, flux=flux)
    assert contents(path.parent) == before
    loaded.write(other_format(path), flux=True)
    assert_fluxes(other_format(path), [4] * 3)
    loaded.write(other_format(path))
    assert list(cell_data(other_format(path))[1][0]) == ["region"]


@pytest.mark.parametrize("is_copy", [False, True])
def test_resuming_keeps_the_interior_and_the_fluxes(path, monkeypatch, is_copy):
    monkeypatch.setattr(xdmf, "_BLOCK_STATES", 4)
    run(wall()).write(path, flux=True)
    if is_copy:
        path = Path(shutil.copy(path, path.with_stem("copy")))
    # With until, the number of states is not known, so the last block is trimmed.
    assert_is_the_wall(run(wall(), 4, output=path, resume=True, until=lambda now: now.t > 99))
    assert_is_the_wall(fp.load(path))
    assert_fluxes(path, [4] * 9)
    assert_array_equal(cell_data(path)[1][-1]["region"], [0, 0, 1, 1, 2, 2])


def test_resuming_with_another_conductivity(path):
    run(wall()).write(path, flux=True)
    earlier = fp.load(path)
    assert_is_the_wall(run(wall(3), output=path, resume=True))  # which adds no state
    assert_is_the_wall(fp.load(path))
    for end, scale, expected in ((2, 3, [4, 4, 4, 12, 12]), (3, 1, [4, 4, 4, 12, 12, 4, 4])):
        for solution in (run(wall(scale), end, output=path, resume=True), fp.load(path)):
            assert_flows(solution, expected)
            with pytest.raises(ValueError, match="across every resume"):
                solution.flux(0.3)
        assert_fluxes(path, expected)
    assert_is_the_wall(earlier)


def test_a_conductivity_is_dropped_before_the_first_state_that_it_does_not_fit(path):
    def look(now):
        if len((loaded := fp.load(path)).t) > 3:
            with pytest.raises(ValueError, match="across every resume"):
                loaded["v"].flux(0.3)
            assert_is_the_wall(loaded["u"])
            seen.append(now.t)
        return False

    seen = []
    run(fp.Coupled(u=wall(), v=wall()), output=path)
    run(fp.Coupled(u=wall(), v=wall(3)), 3, output=path, resume=True, until=look, steps=6)
    assert seen


def test_a_resumed_run_does_not_vouch_for_earlier_functions(path):
    assert_is_the_wall(run(varying_wall(), output=path, resume=True))
    resumed = run(varying_wall(), 2, output=path, resume=True)
    assert_flows(resumed, [4] * 5)
    with pytest.raises(ValueError, match="resumed"):
        resumed.flux(0.3)


def test_resuming_refuses_what_would_leave_gaps(path):
    run(wall()).write(path, flux=True)
    loaded, before = fp.load(path), contents(path.parent)
    options = {"heat_flow": loaded._heat_flow, "resume": True}
    with pytest.raises(ValueError, match="holds the flux of each state"):
        open_output(path, loaded._space, **options)
    apart = StoredInterior(loaded._space, [[]], loaded.t, list, lambda _: None)
    with pytest.raises(ValueError, match="between other regions"):
        open_output(path, loaded._space, interior=apart, **options)
    assert contents(path.parent) == before


def test_damage_to_the_interior_is_noticed(path):
    run(wall()).write(path, flux=True)
    with h5py.File(open_run(path).mesh_path, "r+") as file:
        file["conductivities/0"][0] = 7
        if path.suffix == ".xdmf":
            file["fluxes/0/1"][0, 0] = file["records"][1, -1] = 7
    if path.suffix == ".pvd":  # another state's arrays are sound in themselves
        run(wall(3)).write(other := path.with_stem("other"), flux=True)
        shutil.copy(*(next(path.parent.glob(f"{one.stem}_files/*1.vtu")) for one in (other, path)))
    for ask in (
        lambda loaded: loaded._interior.conductivity(0),
        lambda loaded: loaded.heat_flow(("b", "c")),
        lambda loaded: loaded.u._source.fluxes(1),
    ):
        with pytest.raises(ValueError, match="damaged"):
            ask(fp.load(path))


def test_memory_does_not_grow_with_the_fluxes(path):
    def peak(steps):
        solution = fp.solve(problem, 1.0, method="bdf2", steps=steps, output=path)
        tracemalloc.start()
        try:
            solution.write(path, flux=True)
            return tracemalloc.get_traced_memory()[1]
        finally:
            tracemalloc.stop()

    problem = fp.Problem(fp.interval(0, 3, 5000).with_subdomains(LAYERS), source=1.0)
    peak(3)
    assert peak(80) - peak(6) < 5 * 160_000  # the bytes of a state with its flux


def test_files_of_version_3_still_open_and_resume(path, tmp_path):
    """They hold `run(wall())`, with its flux."""
    shutil.copytree(HERE / "version_3", tmp_path, dirs_exist_ok=True)
    solution = fp.load(path)
    assert_allclose(solution.probe(1.5), [2, 2.5, 3])
    assert_allclose(solution.balance().contacts["a", "b"], [0, 2, 4], atol=1e-6)
    assert_is_the_wall(solution)
    solution.write(other_format(path), flux=True)
    assert_fluxes(other_format(path), [4] * 3)
    assert_is_the_wall(run(wall(), 2, output=path, resume=True))
    assert_fluxes(path, [4] * 5)
    assert_array_equal([state["region"] for state in cell_data(path)[1]], [[0, 0, 1, 1, 2, 2]] * 5)


def test_a_run_of_version_2_goes_on_without_an_interior(path, tmp_path):
    shutil.copytree(HERE / "version_2", tmp_path, dirs_exist_ok=True)
    boundary = {"left": fp.Dirichlet(lambda t: t), "right": fp.Flux(2.0)}
    problem = fp.Problem(fp.load(path).basis.mesh, source=-1, boundary=boundary, degree=2)
    for solution in (run(problem, output=path, resume=True), fp.load(path)):
        assert_allclose(solution.probe(0.3), [0.09, 0.59, 1.09])
        assert_allclose(solution.balance().boundaries["right"], [0, 1, 2])
        with pytest.raises(ValueError, match="earlier release"):
            solution.flux(0.3)


def test_a_run_of_version_1_gets_its_regions_when_it_is_written(path, tmp_path):
    shutil.copytree(HERE / "version_1", tmp_path, dirs_exist_ok=True)
    old = fp.load(path)
    interior = StoredInterior(old._space, [[(0, 1)]] * 2, old.t, list, lambda _: None)

    def flow(*_):
        return 7.0

    flow.names = old._heat_flow.names
    options = {"fields": old.fields, "heat_flow": flow, "interior": interior, "resume": True}
    with open_output(path, old._space, **options) as writer:
        writer.append(0.75, old.u[1])
    assert writer.record(Stats()).interior is None
    assert cell_data(path)[1] == [{}] * 3
    fp.load(path).write(path)
    assert [list(state) for state in cell_data(path)[1]] == [["region"]] * 3
