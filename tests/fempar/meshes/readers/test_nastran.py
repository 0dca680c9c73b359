import numpy as np
import pytest

pytestmark = pytest.mark.filterwarnings("error")


def test_all_three_field_widths_in_one_file(read_text, tmp_path, sizes):
    (tmp_path / "more.dat").write_text("ctria3\t2\t8\t1\t3\t4\n")
    mesh = read_text(
        "a.nas",
        """
        SOL 153
        TITLE = GRID, test
        CEND
        BEGIN BULK
        GRID           1              0.      0.      0. $ a remark, with commas
        GRID*                  2                           20.-1              0.*A
        *A                    0.
        GRID,3,,2.,.1+1
        GRID    4               -0.     1.D0
        GRID,5,,1.,-.15,0.
        CTRIA6,1,7,1,2,3,5,,,+B
        +B,0.
        INCLUDE 'more.dat'
        ENDDATA
        CTRIA3,3,9,1,2,4
        """,
    )
    assert sizes(mesh).regions == pytest.approx({"7": 1 + 2 / 3 * 2 * 0.15, "8": 1})


def test_local_coordinate_systems_may_be_nested(read_text):
    mesh = read_text(
        "a.bdf",
        """
        CORD2R,1,,10.,0.,0.,11.,0.,0.
        ,10.,1.,0.
        CORD2C,2,1,0.,0.,0.,0.,0.,1.
        ,1.,0.,0.
        CORD2S,3,,0.,0.,0.,0.,0.,1.
        ,1.,0.,1.
        GRDSET,,1
        GRID,1,,1.,2.,3.
        GRID,2,2,2.,90.,1.
        GRID,3,3,2.,90.,180.
        GRID,4,0,0.,0.,-1.
        CTETRA,1,1,1,2,3,4
        """,
    )
    np.testing.assert_allclose(mesh.p.T, [(13, 1, 2), (11, 0, 2), (-2, 0, 0), (0, 0, -1)], atol=1e-14)


def test_an_unknown_coordinate_system_is_refused(read_text):
    with pytest.raises(ValueError, match="local coordinate system 4"):
        read_text("a.bdf", "GRID,1,4,0.\nGRID,2,4,1.\nCROD,1,1,1,2\n")


def test_a_missing_end_is_warned_of(read_text):
    with pytest.warns(UserWarning, match="ENDDATA"):
        read_text("a.bdf", "BEGIN BULK\nGRID,1,,0.\nGRID,2,,1.\nCROD,1,1,1,2\n")
