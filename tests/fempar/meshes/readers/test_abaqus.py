import numpy as np
import pytest

pytestmark = pytest.mark.filterwarnings("error", "ignore:.*were split")

SQUARE = "*Node\n1,0,0\n2,2,0\n3,2,1\n4,0,1\n"
BRICK = "*Node\n1,0,0,0\n2,1,0,0\n3,1,2,0\n4,0,2,0\n5,0,0,3\n6,1,0,3\n7,1,2,3\n8,0,2,3\n"


def corners(mesh, boundary):
    return {tuple(point) for point in mesh.p[:, mesh.facets[:, mesh.boundaries[boundary]].ravel()].T.round(9)}


@pytest.mark.parametrize(
    ("element", "nodes", "faces"),
    [
        ("DC3D8", "1,2,3,4,5,6,7,8", "1234 5876 1562 2673 3784 4851"),
        ("C3D4T", "1,2,3,5", "123 152 253 351"),
        ("DC3D6", "1,2,3,5,6,7", "123 576 1562 2673 3751"),
        ("C3D5", "1,2,3,4,5", "1234 152 253 354 451"),
    ],
)
def test_faces_are_numbered_as_in_the_manual(read_text, element, nodes, faces):
    surfaces = "".join(f"*Surface, name={face}\n7, S{i}\n" for i, face in enumerate(faces.split(), start=1))
    mesh = read_text("a.inp", f"{BRICK}*Element, type={element}\n7,{nodes}\n{surfaces}")
    places = {line[0]: tuple(map(float, line.split(",")[1:])) for line in BRICK.splitlines()[1:]}
    for face in faces.split():
        assert corners(mesh, face) == {places[node] for node in face}


def test_instances_are_moved_and_then_turned_and_keep_their_sets_apart(read_text, sizes):
    mesh = read_text(
        "a.inp",
        f"""*Part, name="Thin plate"\n{SQUARE}*Element, type=DC2D4\n1,1,2,3,4
*Elset, elset=Set-1\n1,
*Elset, elset=_PickedSet2, internal\n1,
*Solid Section, elset=_PickedSet2, material=Steel
*End Part
*Assembly, name=Assembly
*Instance, name=A, part="thin plate"
*End Instance
*Instance, name=B, part="Thin plate"
10., 0., 0.
1., 0., 0., 1., 0., 1., 90.
*End Instance
*Elset, elset=_Hot_S2, internal, instance=B\n1,
*Surface, type=ELEMENT, name=Hot\n_Hot_S2, S2
*Surface, name=Base\nA.Set-1, S1\nB.1, S1
*Surface, name=Both, combine=union\nHot, Base
*Nset, nset=Cold, instance=A\n1, 4
*Nset, nset=_PickedSet7, internal, instance=A\n3, 4
*End Assembly
""",
    )
    assert corners(mesh, "Hot") == {(1, 11), (0, 11)}
    assert sizes(mesh).regions == pytest.approx(
        {"Set-1": 4, "A.Set-1": 2, "B.Set-1": 2, "Steel": 4, "A.Steel": 2, "B.Steel": 2}
    )
    assert sizes(mesh).boundaries == pytest.approx({"Hot": 1, "Base": 4, "Both": 5, "Cold": 1})


def test_includes_continuations_case_and_generate(read_text, tmp_path, sizes):
    (tmp_path / "parts").mkdir()
    (tmp_path / "parts/nodes.txt").write_text("1\n2, 2.D0,\n** a remark\n3,2.,1.\n4, , 1.")
    (tmp_path / "Cells.inp").write_text("10, 1, 2,\n 3\n30, 1, 3, 4\n")
    mesh = read_text(
        "a.inp",
        r"""
        *NODE, NSET=Nall
        *include, input=parts\nodes.txt
        *element, TYPE = dc2d3,
          ELSET=Eall, input=cells.inp
        *ELSET, ELSET=Lower,
          GENERATE
        10, 30, 30
        *elset, elset=wide, generate
        20, 2000000000
        *elset, elset=nested
        LOWER, 30
        *Nset, nset=rim, elset=lower
        *Surface, name=skin
        eall,
        *Surface, name=top, type=node
        3, 1.
        4, 1.
        *Node Print, nset=Nall
        NT
        """,
    )
    assert sizes(mesh).regions == pytest.approx({"Eall": 2, "Lower": 1, "wide": 1, "nested": 2})
    assert sizes(mesh).boundaries == pytest.approx({"Nall": 6, "rim": 3, "skin": 6, "top": 2})


def test_a_node_set_may_be_an_interface(read_text):
    mesh = read_text("a.inp", f"{SQUARE}*Element, type=CPS3\n1,1,2,3\n2,1,3,4\n*Nset, nset=cut\n1,3\n")
    assert corners(mesh, "cut") == {(0, 0), (2, 1)}


def test_three_node_bars_have_their_mid_node_second(read_text):
    mesh = read_text("a.inp", "*Node\n1,0\n2,1\n3,2\n*Element, type=DC1D3\n1,1,2,3\n*Nset, nset=end\n3\n")
    np.testing.assert_array_equal(mesh.p, [[0, 2]])
    assert corners(mesh, "end") == {(2,)}


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("*Element, type=DCAX4\n1,1,2,3,4\n", 'symmetry="cylindrical"'),
        ("*Element, type=CPS4\n1,1,2,3,4\n*Tie, name=t\na, b\n", "ties"),
        ("*Element, type=CPS4\n1,1,2,3,4\n*Element, type=SPRINGA\n2,1,3\n", "SPRINGA elements were left out"),
        (
            "".join(f"{i},{i},5\n" for i in range(5, 20)) + "*Element, type=CPS4\n1,1,2,3,4\n",
            "15 of its nodes",
        ),
    ],
)
def test_warnings(read_text, text, words):
    with pytest.warns(UserWarning, match=words):
        read_text("a.inp", SQUARE + text)


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("*System\n1,0,0, 1,1,0\n", "local coordinate system"),
        ("*Node, system=C\n5,1,90\n", "local coordinate system"),
        ("*Ngen\n1,4\n", "NGEN is not supported"),
        ("*Element, type=U1\n1,1,2\n", "type U1"),
        ("*Element, type=CPS4\n1,1,2,3\n2,1,3,4\n3,1,2,3\n4,1,3,4\n5,1,2,3\n", "do not have 4 nodes"),
        ("*Include, input=a.inp\n", "includes itself"),
        ("*Include, input=b.inp\n", "'b.inp', which is missing"),
        ("*Elset, elset=a\nb\n", "'B' is used before"),
        ("*Part, name=P\n", "ends inside 'P'"),
    ],
)
def test_refusals(read_text, text, words):
    with pytest.raises(ValueError, match=words):
        read_text("a.inp", SQUARE + text)
