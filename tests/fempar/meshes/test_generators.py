import numpy as np
import pytest

from fempar.meshes import box, interval, rectangle

SIDES = ["left", "right", "bottom", "top", "back", "front"]


@pytest.mark.parametrize("unit", [1e-9, 1.0, 1e12])
def test_a_box_has_its_volume_and_each_side_its_place(sizes, unit):
    lengths = unit * np.array([1, 2, 3])
    mesh = box(*lengths, (2, 3, 4))
    found = sizes(mesh)
    assert mesh.nelements == 6 * 24
    assert found.total == pytest.approx(6 * unit**3, rel=1e-12, abs=0)
    assert len(mesh.boundary_facets()) == sum(map(len, mesh.boundaries.values()))
    for i, name in enumerate(SIDES):
        axis = i // 2
        assert (mesh.p[axis, mesh.facets[:, mesh.boundaries[name]]] == i % 2 * lengths[axis]).all()
        assert found.boundaries[name] == pytest.approx(lengths.prod() / lengths[axis], rel=1e-12, abs=0)


def test_tetrahedra_are_all_right_handed():
    assert (box(1, 1, 1, 2).mapping().detA > 0).all()


def test_a_rectangle_takes_divisions_per_axis(sizes):
    mesh = rectangle(2, 0.5, np.array([4, 1]))
    assert [len(np.unique(x)) for x in mesh.p] == [5, 2]
    assert sizes(mesh).boundaries == pytest.approx({"left": 0.5, "right": 0.5, "bottom": 2, "top": 2})


def test_an_interval_names_its_ends():
    mesh = interval(-1, np.float32(3), np.int64(8))
    assert np.allclose(mesh.p[0], np.linspace(-1, 3, 9))
    assert {name: mesh.p[0, mesh.facets[0, end]].item() for name, end in mesh.boundaries.items()} == {
        "left": -1,
        "right": 3,
    }


@pytest.mark.parametrize(
    ("make", "arguments", "error", "words"),
    [
        (interval, (1, 0, 4), ValueError, "a < b"),
        (interval, (0, np.inf, 4), ValueError, "b must be finite"),
        (interval, (0, 1, 0), ValueError, "at least 1"),
        (interval, (1e16, 1e16 + 2, 10), ValueError, "too small"),
        (rectangle, (1, -1, 4), ValueError, "height must be positive"),
        (rectangle, ("1", 1, 4), TypeError, "width must be a number"),
        (rectangle, (1, 1, 0.1), TypeError, "whole number"),
        (rectangle, (1, 1, (2, 3, 4)), ValueError, "one per axis"),
        (box, (1, 1, 1, 100_000), ValueError, "along each axis"),
    ],
)
def test_bad_arguments_are_named(make, arguments, error, words):
    with pytest.raises(error, match=words):
        make(*arguments)
