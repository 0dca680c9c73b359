"""The files as ParaView's library reads them. Runs where the vtk package is installed."""

from xml.etree import ElementTree

import numpy as np
import pytest

import fempar as fp
from fempar.solution import Solution, load
from fempar.storage import xdmf
from fempar.storage.opening import open_output
from timestepping.results import Stats

pytest.importorskip("vtkmodules")

from vtkmodules.util.numpy_support import vtk_to_numpy  # noqa: E402
from vtkmodules.vtkCommonCore import reference  # noqa: E402
from vtkmodules.vtkFiltersParallel import vtkIntegrateAttributes  # noqa: E402
from vtkmodules.vtkIOXdmf2 import vtkXdmfReader  # noqa: E402
from vtkmodules.vtkIOXML import vtkXMLUnstructuredGridReader  # noqa: E402


def grid_at(path, t):
    if path.suffix == ".xdmf":
        reader = vtkXdmfReader()
        reader.SetFileName(str(path))
        reader.UpdateInformation()
        reader.UpdateTimeStep(t)
    else:
        reader = vtkXMLUnstructuredGridReader()
        entry = ElementTree.parse(path).find(f"Collection/DataSet[@timestep='{t}']")
        reader.SetFileName(str(path.parent / entry.get("file")))
        reader.Update()
    return reader.GetOutputDataObject(0)


@pytest.mark.parametrize(
    ("mesh", "degree"),
    [
        *((m, d) for m in ("line", "triangle", "quadrilateral", "tetrahedron", "hexahedron") for d in (1, 2)),
        ("triangle", 3),
        ("periodic", 2),
    ],
)
def test_vtk_interpolates_and_integrates_as_fempar_does(path, make_space, mesh, degree):
    space = make_space(mesh, degree)
    dim = len(space.doflocs)

    def exact(x):
        return (1 + np.array([0 if mesh == "periodic" else 1, 2, 3])[:dim] @ x[:dim]) ** (1 + (degree == 2))

    state = np.append(np.ones(space.size), exact(space.doflocs))
    Solution(space, [0, 0.5], [0 * state, state], Stats(), fields=("one", "v <é> & 'w'")).write(path)
    grid = grid_at(path, 0.5)
    values = vtk_to_numpy(grid.GetPointData().GetArray("v <é> & 'w'"))
    for i in range(grid.GetNumberOfCells()):
        cell = grid.GetCell(i)
        x, weights = np.zeros(3), np.zeros(cell.GetNumberOfPoints())
        cell.EvaluateLocation(reference(0), (0.1, 0.2, 0.35), x, weights)
        nodes = [cell.GetPointId(k) for k in range(len(weights))]
        assert weights @ values[nodes] == pytest.approx(exact(x), rel=1e-12)
    if (mesh, degree) == ("line", 2):
        return  # VTK's integrator skips quadratic edges
    integrator = vtkIntegrateAttributes()
    integrator.SetInputData(grid)
    integrator.Update()
    assert integrator.GetOutput().GetPointData().GetArray("one").GetValue(0) == pytest.approx(1)


@pytest.mark.parametrize("stem", ["Übung", "温度", "🔥", "\u3000é "])
def test_names_in_any_script(path, make_solution, read_with_meshio, monkeypatch, stem):
    monkeypatch.setattr(xdmf, "_BLOCK_STATES", 2)
    path = path.parent / stem / f"{stem}{path.suffix}"
    solution = make_solution(fields=(stem, "v"))
    for _ in range(2):
        solution.write(path)
    last = solution[stem].u[-1]
    values = grid_at(path, float(solution.t[-1])).GetPointData().GetArray(stem)
    for read in (vtk_to_numpy(values), read_with_meshio(path)[2][-1][stem], load(path)[stem].u[-1]):
        np.testing.assert_array_equal(read, last)


def test_vtk_reads_a_run_that_is_still_open(path, make_solution):
    path = path.with_name(f"R&D 12:00 é{path.suffix}")
    solution = make_solution()
    with open_output(path, solution._space, heat_flow=solution._heat_flow) as writer:
        for t, state in enumerate(solution.u):
            writer.append(t, state)
            values = vtk_to_numpy(grid_at(path, float(t)).GetPointData().GetArray("u"))
            np.testing.assert_array_equal(values, state)


@pytest.mark.parametrize("degree", [1, 2, 3])
def test_vtk_reads_regions_and_fluxes(path, degree):
    mesh = fp.rectangle(2, 1, (4, 2)).with_subdomains(
        {"west": lambda x: x[0] < 1, "east": lambda x: x[0] > 1}
    )
    problem = fp.Problem(
        mesh, conductivity={"west": 2, "east": 5}, initial=lambda x: x[0] + 3 * x[1], degree=degree
    )
    fp.solve(problem, 1.0, steps=1).write(path, flux=True)
    grid = grid_at(path, 0.0)
    is_east = np.array([grid.GetCell(i).GetBounds()[1] > 1.01 for i in range(grid.GetNumberOfCells())])
    region, flux = (vtk_to_numpy(grid.GetCellData().GetArray(name)) for name in ("region", "flux"))
    assert region.dtype.kind == "i"
    np.testing.assert_array_equal(region, is_east)
    assert flux == pytest.approx(-np.outer(np.where(is_east, 5, 2), [1, 3, 0]))
