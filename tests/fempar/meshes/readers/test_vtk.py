"""VTK, VTU and XDMF, which hold their groups as cell data."""

import meshio
import numpy as np
import pytest
import skfem

from fempar.meshes import read_mesh, rectangle

pytestmark = pytest.mark.filterwarnings("error")


@pytest.fixture
def read_data(tmp_path):
    def read(**arrays):
        mesh = rectangle(4, 1, (4, 2))
        points = np.column_stack([*mesh.p, 0 * mesh.p[0]])
        x = mesh.p[0, mesh.t].mean(axis=0)
        data = {name: [make(x)] for name, make in arrays.items()}
        meshio.write(tmp_path / "a.vtu", meshio.Mesh(points, [("triangle", mesh.t.T)], cell_data=data))
        return read_mesh(tmp_path / "a.vtu")

    return read


def test_results_and_numberings_are_not_groups(read_data):
    mesh = read_data(
        pressure=np.floor,
        index=lambda x: np.arange(len(x)),
        vtkGhostType=lambda x: (x > 1).astype("u1"),
        flux=lambda x: np.ones((len(x), 3), dtype=int),
    )
    assert mesh.subdomains is None


def test_the_likeliest_labels_win_and_the_others_are_named(read_data, sizes):
    with pytest.warns(UserWarning, match="from the cell data 'MaterialIDs', and not from 'flag'"):
        mesh = read_data(flag=lambda x: (x > 2).astype(int), MaterialIDs=lambda x: 5.0 * (x > 1))
    assert sizes(mesh).regions == pytest.approx({"0": 1, "5": 3})


@pytest.mark.parametrize("kind", [skfem.MeshTet, skfem.MeshHex])
def test_tags_that_scikit_fem_saved(tmp_path, sizes, kind):
    mesh = kind.init_tensor([0, 1, 3], [0, 2], [0, 5]).with_subdomains({"thin": lambda x: x[0] < 1})
    mesh.with_boundaries({"end": lambda x: x[0] == 3, "lid": lambda x: x[2] == 5}).save(tmp_path / "a.vtk")
    assert sizes(read_mesh(tmp_path / "a.vtk"))[1:] == (
        pytest.approx({"thin": 10}),
        pytest.approx({"end": 10, "lid": 6}),
    )


def test_pieces_are_all_kept_and_joined(read_text, sizes):
    pieces = "".join(
        f"""<Piece NumberOfPoints="4" NumberOfCells="1">
        <Points><DataArray type="Float32" NumberOfComponents="3">
        {a} 0 0 {b} 0 0 {a} 1 0 {b} 1 0</DataArray></Points><Cells>
        <DataArray type="Int32" Name="connectivity">0 1 2 3</DataArray>
        <DataArray type="Int32" Name="offsets">4</DataArray><DataArray type="UInt8" Name="types">8</DataArray>
        </Cells><CellData><DataArray type="Int32" Name="region">{b}</DataArray></CellData></Piece>"""
        for a, b in ((0, 1), (1, 3))
    )
    mesh = read_text("a.vtu", f"<VTKFile><UnstructuredGrid>{pieces}</UnstructuredGrid></VTKFile>")
    assert mesh.nvertices == 6
    assert sizes(mesh).regions == pytest.approx({"1": 1, "3": 2})
    listing = '<VTKFile><PUnstructuredGrid><Piece Source="a.vtu"/></PUnstructuredGrid></VTKFile>'
    assert read_text("a.pvtu", listing).nelements == 2


POLYDATA = """
    # vtk DataFile Version 3.0

    ASCII
    DATASET POLYDATA
    FIELD FieldData 1
    note 1 1 string
    made%20up
    POINTS 5 float
    0 0 0 2 0 0 2 1 0 0 1 0 3 0 0
    POLYGONS {}
    LINES 1 3
    2 0 3
    CELL_DATA 3
    VECTORS flux float
    0 0 0 0 0 0 0 0 nan
    SCALARS material int
    LOOKUP_TABLE default
    7 1 2
    """


def test_polygonal_data_lists_lines_before_polygons(read_text, sizes):
    with pytest.warns(UserWarning, match="split"):
        mesh = read_text("a.vtk", POLYDATA.format("2 9\n4 0 1 2 3\n3 1 4 2"))
    assert sizes(mesh)[1:] == (pytest.approx({"1": 2, "2": 0.5}), pytest.approx({"7": 1}))
    with pytest.raises(ValueError, match="polygons"):
        read_text("a.vtk", POLYDATA.format("2 10\n5 0 1 4 2 3\n3 1 4 2"))


def test_structured_points(read_text, sizes):
    text = "# vtk DataFile Version 5.1\nx\nASCII\nDATASET STRUCTURED_POINTS\n"
    text += "DIMENSIONS 3 2 2\nSPACING 1 2 3\nORIGIN 0 0 0\n"
    assert sizes(read_text("a.vtk", text)).total == pytest.approx(12)


def test_xdmf_grids_of_tags_borrow_the_geometry(read_text, sizes):
    def grid(name, topology, cells, values):
        return f"""<Grid Name="{name}">
        <xi:include xpointer="xpointer(/Xdmf/Domain/Grid[@Name='mesh']/Geometry)"/>
        <Topology {topology}><DataItem NumberType="Int">{cells}</DataItem></Topology>
        <Attribute Name="{name}" Center="Cell"><DataItem>{values}</DataItem></Attribute></Grid>"""

    mesh = read_text(
        "a.xdmf",
        f"""<?xml version="1.0"?><!DOCTYPE Xdmf SYSTEM "Xdmf.dtd" []>
        <Xdmf xmlns:xi="https://www.w3.org/2001/XInclude"><Domain>
        <DataItem Name="xy" Dimensions="4 2">0 0 2 0 2 1 0 1</DataItem>
        <Grid Name="mesh">
        <Topology Type="Mixed"><DataItem NumberType="Int">4 0 1 2 3 3 0 2 3</DataItem></Topology>
        <Geometry Type="XY"><DataItem Reference="XML">/Xdmf/Domain/DataItem[@Name="xy"]</DataItem></Geometry>
        </Grid>
        {grid("cell_tags", 'TopologyType="Triangle"', "3 2 0", "4")}
        {grid("facet_tags", 'TopologyType="PolyLine" NodesPerElement="2"', "0 1 1 2", "1 2")}
        </Domain></Xdmf>""",
    )
    assert sizes(mesh) == (pytest.approx(2), pytest.approx({"4": 1}), pytest.approx({"1": 2, "2": 1}))
