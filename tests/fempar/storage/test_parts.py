"""A run that two ranks began and one went on with opens without MPI."""

import shutil
from pathlib import Path
from xml.etree import ElementTree

import numpy as np
import pytest

import fempar as fp

SAMPLE = Path(__file__).parent / "version_4"
MESH = fp.rectangle(1, 1, 2).with_subdomains({"a": lambda x: x[0] < 0.5, "b": lambda x: x[0] > 0.5})
PROBLEM = fp.Problem(MESH, conductivity={"a": 1, "b": 3}, boundary={"left": fp.Dirichlet(1)})

pytestmark = pytest.mark.parametrize("name", ["run.xdmf", "run.pvd"])


@pytest.fixture
def path(name, tmp_path):
    return shutil.copytree(SAMPLE, tmp_path / "copy") / name


def test_the_sample_of_version_4_is_the_serial_run(path):
    loaded, expected = fp.load(path), fp.solve(PROBLEM, 0.2, method="bdf1", steps=2)
    assert np.asarray(loaded.u) == pytest.approx(expected.u)
    assert loaded.heat_flow("left") == pytest.approx(expected.heat_flow("left"))
    assert loaded.heat_flow(("a", "b")) == pytest.approx(expected.heat_flow(("a", "b")))
    assert loaded.balance().stored == pytest.approx(expected.balance().stored)
    assert loaded.flux((0.7, 0.1)) == pytest.approx(expected.flux((0.7, 0.1)))
    loaded.write(path)
    assert np.asarray(fp.load(path).u) == pytest.approx(expected.u)


def test_a_missing_part_and_a_later_version_are_named(path):
    text = path.read_text()
    path.write_text(text.replace('"version": 4', '"version": 5'))
    with pytest.raises(ValueError, match="Upgrade fempar"):
        fp.load(path)
    path.write_text(text)
    next(path.parent.glob(f"run_parts/*/1{path.suffix}")).unlink()
    with pytest.raises(ValueError, match="is damaged: its part .* is missing"):
        fp.load(path)


def test_paraviews_readers_see_every_cell_once(path):
    vtk, run = pytest.importorskip("vtk"), fp.load(path)

    def integrals(reader, file, t):
        reader.SetFileName(str(file))
        reader.UpdateTimeStep(t)
        summing = vtk.vtkIntegrateAttributes()
        summing.SetInputData(reader.GetOutputDataObject(0))
        summing.Update()
        cells, points = summing.GetOutput().GetCellData(), summing.GetOutput().GetPointData()
        return np.array([cells.GetArray("Area").GetValue(0), points.GetArray("u").GetValue(0)])

    for t, mean in zip(run.t.tolist(), run.mean(), strict=True):
        if path.suffix == ".xdmf":
            found = integrals(vtk.vtkXdmfReader(), path, t)
        else:
            listed = ElementTree.parse(path).findall(f".//DataSet[@timestep='{t!r}']")
            found = sum(
                integrals(vtk.vtkXMLUnstructuredGridReader(), path.parent / one.get("file"), t)
                for one in listed
            )
        assert found == pytest.approx([1, mean])
