import h5py
import numpy as np
import pytest
from scipy.io import netcdf_file

from fempar.meshes import read_mesh

pytestmark = pytest.mark.filterwarnings("error", "ignore:.*were split")

BRICK = np.array([(x, y, z) for z in (0, 3) for x, y in [(0, 0), (1, 0), (1, 2), (0, 2)]], dtype=float)


def names(*texts):
    return np.array(texts, dtype="S33").view("S1").reshape(len(texts), 33)


def write_netcdf(path, arrays, types):
    with netcdf_file(path, "w", version=2) as file:
        for name, values in arrays.items():
            for axis, length in enumerate(values.shape):
                file.createDimension(f"{name}_{axis}", length)
            axes = [f"{name}_{axis}" for axis in range(values.ndim)]
            variable = file.createVariable(name, {"S": "c", "i": "i", "f": "d"}[values.dtype.kind], axes)
            variable[:] = values
            if name in types:
                variable.elem_type = types[name]


def write_hdf5(path, arrays, types):
    with h5py.File(path, "w") as file:
        file.update(arrays)
        for name, kind in types.items():
            file[name].attrs["elem_type"] = np.bytes_(kind)


@pytest.fixture(params=[write_netcdf, write_hdf5])
def read_arrays(request, tmp_path):
    def read(types, **arrays):
        request.param(
            tmp_path / "a.exo", {name: np.asarray(values) for name, values in arrays.items()}, types
        )
        return read_mesh(tmp_path / "a.exo")

    return read


@pytest.mark.parametrize(
    ("kind", "nodes", "sides"),
    [
        ("HEX8", "12345678", "1265 2376 3487 1584 1432 5678"),
        ("tetra", "1235", "125 235 153 132"),
        ("WEDGE6", "123567", "1265 2376 1573 132 567"),
        ("PYRAMID5", "12345", "125 235 345 415 1432"),
        ("QUAD4", "1234", "12 23 34 41"),
        ("SHELL4", "1234", "- - 12 23 34 41"),
        ("TRI3", "123", "- - 12 23 31"),
    ],
)
def test_sides_are_numbered_as_in_the_manual(read_arrays, kind, nodes, sides):
    numbered = [(number, side) for number, side in enumerate(sides.split(), start=1) if side != "-"]
    arrays = {"ss_names": names(*(side for _, side in numbered))}
    for index, (number, _) in enumerate(numbered, start=1):
        arrays |= {f"elem_ss{index}": [1], f"side_ss{index}": [number]}
    mesh = read_arrays({"connect1": kind}, coord=BRICK.T, connect1=[list(map(int, nodes))], **arrays)
    for _, side in numbered:
        found = mesh.p[:, mesh.facets[:, mesh.boundaries[side]].ravel()].T
        assert set(map(tuple, found)) == {tuple(BRICK[int(node) - 1, : mesh.dim()]) for node in side}


def test_unnamed_sets_take_their_numbers_and_stay_apart(read_arrays, sizes):
    mesh = read_arrays(
        {"connect1": "TRI3", "connect2": "TRI3"},
        coordx=BRICK[:4, 0],
        coordy=BRICK[:4, 1],
        connect1=[[1, 2, 3]],
        connect2=[[1, 3, 4]],
        eb_prop1=[10, 20],
        eb_names=names("", "steel"),
        ss_prop1=[5],
        elem_ss1=[2],
        side_ss1=[3],
        ns_prop1=[5, 6],
        node_ns1=[1, 2],
        node_ns2=[2, 3, 4],
    )
    assert sizes(mesh).regions == pytest.approx({"10": 1, "steel": 1})
    assert sizes(mesh).boundaries == pytest.approx({"5": 2, "nodeset 5": 1, "6": 3})


def test_a_side_that_does_not_exist_is_refused(read_arrays):
    with pytest.raises(ValueError, match="side that does not exist"):
        read_arrays({"connect1": "TETRA"}, coord=BRICK.T, connect1=[[1, 2, 3, 5]], elem_ss1=[1], side_ss1=[5])
