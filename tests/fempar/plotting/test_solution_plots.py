"""What the pictures of a solution show."""

import colorsys
from dataclasses import replace

import matplotlib.pyplot as plt
import numpy as np
import pytest
import skfem
from mpl_toolkits.mplot3d import proj3d
from PIL import Image

from fempar.meshes import box, interval, rectangle
from fempar.plotting.raster import nearest_triangles
from fempar.solution import Solution
from fempar.spaces.space import Space
from timestepping.results import Stats


@pytest.fixture(autouse=True)
def close_figures():
    yield
    plt.close("all")


def growing(function, space, t=(0.0, 1.0), **options):
    return Solution(space, t, np.outer(t, function(space.doflocs)), Stats(), **options)


def colour_at(ax, point):
    """Read the colour that is drawn at a point in data coordinates."""
    ax.figure.canvas.draw()
    image = np.asarray(ax.figure.canvas.buffer_rgba())[::-1]
    flat = proj3d.proj_transform(*point, ax.get_proj())[:2] if len(point) == 3 else point
    column, row = ax.transData.transform(flat).astype(int)
    return image[row, column, :3] / 255


def assert_shows(ax, point, value):
    """Compare hues, which shading leaves as they are."""
    expected = ax.collections[0].to_rgba(value)[:3]
    hues = [colorsys.rgb_to_hsv(*colour)[0] for colour in (colour_at(ax, point), expected)]
    assert hues[0] == pytest.approx(hues[1], abs=0.015)


def test_a_curve_of_degree_2_is_a_parabola_whatever_the_numbering():
    mesh = skfem.MeshLine1(np.array([[1.0, 0.0, 2.0]]), np.array([[2, 1], [0, 0]]))
    ax = growing(lambda x: x[0] ** 2, Space(mesh, 2, "spherical")).plot()
    x, y = ax.lines[0].get_data()
    assert (np.diff(x) > 0).all()
    assert np.interp([0.2, 1.3], x, y) == pytest.approx([0.04, 1.69], abs=1e-3)
    assert (ax.get_xlabel(), ax.get_ylabel(), ax.get_title()) == ("r", "u", "t = 1")


def test_no_curve_crosses_a_gap_between_bodies():
    mesh = skfem.MeshLine1(np.array([[0.0, 1.0, 2.0, 3.0]]), np.array([[0, 2], [1, 3]]))
    x, _ = growing(lambda x: x[0], Space(mesh)).plot().lines[0].get_data()
    np.testing.assert_array_equal(x, [0, 1, np.nan, 2, 3])


def test_times_are_those_of_the_nearest_states():
    solution = growing(lambda x: x[0], Space(interval(0, 1, 2)), t=[0, 86400, 86400.25])
    ax = solution.plot(t=[10, 86400.2])
    assert [text.get_text() for text in ax.get_legend().get_texts()] == ["t = 0", "t = 86400.2"]
    assert ax.lines[1].get_ydata()[-1] == 86400.25


def test_an_area_shows_degree_2_and_curved_cells():
    ax = growing(lambda x: x[0] ** 2, Space(rectangle(2, 1, 1), 2, "cylindrical")).plot()
    assert_shows(ax, (1.4, 0.3), 1.96)
    assert (ax.get_xlabel(), ax.get_ylabel(), ax.get_aspect()) == ("r", "z", 1)
    assert ax.collections[0].colorbar.ax.get_ylim() == pytest.approx((0, 4))
    ax = growing(lambda x: x[0], Space(skfem.MeshTri2.init_circle(0), 2)).plot()
    assert_shows(ax, (0.65, 0.65), 0.65)  # beyond the chord
    assert (colour_at(ax, (0.8, 0.8)) == 1).all()


def test_a_layer_too_thin_to_see_is_stretched_and_says_so():
    ax = growing(lambda x: 1e4 * x[1], Space(rectangle(1, 1e-4, 2))).plot()
    assert_shows(ax, (0.5, 0.5e-4), 0.5)
    assert (ax.get_xlabel(), ax.get_ylabel()) == ("x", "y (stretched)")


@pytest.mark.parametrize("scale", [1, 1e-9])
def test_nearer_bodies_hide_farther_ones_from_every_side(scale):
    cube = box(1, 1, 1, 1)
    pair = skfem.MeshTet(
        np.hstack([cube.p, cube.p + [[0], [2], [0]]]) * scale, np.hstack([cube.t, cube.t + 8])
    )
    ax = growing(lambda x: x[1] / scale, Space(pair)).plot()
    ax.collections[0].set_clim(-1, 4)
    for azimuth, y in ((-85, 0), (95, 3)):
        ax.view_init(elev=5, azim=azimuth)
        assert_shows(ax, np.array([0.5, y, 0.5]) * scale, y)
    spans = np.ptp([ax.get_xlim(), ax.get_ylim(), ax.get_zlim()], axis=1)
    assert np.ptp(ax.get_box_aspect() / spans * scale) == pytest.approx(0, abs=1e-12)


@pytest.mark.parametrize(
    "mesh", [box(1, 1, 1, 1), skfem.MeshHex(), skfem.MeshHex2.from_mesh(skfem.MeshHex())]
)
def test_a_surface_shows_degree_2_in_a_users_axes(mesh):
    mirrored = replace(mesh, doflocs=mesh.doflocs[::-1].copy())
    ax = plt.figure(figsize=(5, 4)).add_subplot(projection="3d")
    assert growing(lambda x: x[0] ** 2, Space(mirrored, 2)).plot(ax=ax) is ax
    assert_shows(ax, (0.7, 0.4, 1), 0.49)
    assert_shows(ax, (0.6, 0, 0.3), 0.36)


def test_the_depth_buffer_against_testing_every_pixel():
    corners = np.random.default_rng(0).uniform(-10, 50, (30, 3, 3))
    row, column = np.indices((35, 40)).reshape(2, -1)
    planes = np.concatenate([corners[:, :, :2], np.ones((30, 3, 1))], axis=2).transpose(0, 2, 1)
    weights = np.linalg.solve(planes, np.array([[column, row, np.ones_like(row)]]))
    depths = np.where((weights >= 0).all(axis=1), np.einsum("tcp,tc->tp", weights, corners[:, :, 2]), np.inf)
    nearest, depth = nearest_triangles(corners, (35, 40))
    np.testing.assert_allclose(depth.ravel(), depths.min(axis=0), atol=1e-9)
    assert (nearest.ravel() == np.where(np.isinf(depths).all(axis=0), -1, depths.argmin(axis=0))).all()


def test_fields_and_complex_parts_stand_side_by_side():
    space = Space(interval(0, 1, 2))
    coupled = growing(lambda x: np.append(x[0], 2j * x[0]), space, fields=("a", "b"))
    axes = coupled.plot()
    assert [ax.get_ylabel() for ax in axes] == ["Re a", "Im a", "Re b", "Im b"]
    assert [ax.lines[0].get_ydata()[-1] for ax in axes] == [1, 0, 0, 2]
    assert coupled["b"].plot()[1].get_ylabel() == "Im b"


def test_a_steady_constant_has_no_time_and_one_colour(tmp_path):
    space = Space(rectangle(1, 1, 3), 2)
    noise = 1e-14 * np.random.default_rng(0).normal(size=(1, space.size))
    solution = Solution(space, [0.0], 20 + noise, Stats(), steady=True)
    ax = solution.plot()
    assert ax.get_title() == ""
    assert ax.collections[0].get_clim() == pytest.approx((19, 21))
    with pytest.raises(ValueError, match="nothing to animate"):
        solution.animate(tmp_path / "film.gif")


@pytest.mark.parametrize(("suffix", "start"), [("png", b"\x89PNG"), ("pdf", b"%PDF"), ("svg", b"<?xml")])
@pytest.mark.parametrize("mesh", [rectangle(1, 1, 2), box(1, 1, 1, 1)], ids=["2D", "3D"])
def test_saving_leaves_a_small_file_and_no_figure(tmp_path, mesh, suffix, start):
    path = tmp_path / "new" / f"picture.{suffix}"
    growing(lambda x: x[0], Space(mesh)).plot(path)
    assert path.read_bytes().startswith(start)
    assert path.stat().st_size < 300_000
    assert list(path.parent.iterdir()) == [path]
    assert not plt.get_fignums()


@pytest.mark.parametrize(
    "mesh", [interval(0, 1, 2), rectangle(1, 1, 2), box(1, 1, 1, 1)], ids=["1D", "2D", "3D"]
)
def test_a_film_keeps_one_scale(tmp_path, mesh):
    growing(lambda x: x[0], Space(mesh), t=[1, 2, 3]).animate(tmp_path / "film.gif")
    with Image.open(tmp_path / "film.gif") as film:
        assert film.n_frames == 3
        first = np.array(film.convert("RGB"), dtype=int)
        film.seek(2)
        changed = np.abs(np.array(film.convert("RGB")) - first).max(axis=2) > 60
    # Rescaled, every frame of this solution would look the same, and only its labels would change.
    rows, columns = changed.shape
    assert changed[rows // 4 : 3 * rows // 4, columns // 3 : 2 * columns // 3].sum() > 200
    assert not changed[:, : columns // 20].any()
    assert not plt.get_fignums()


def test_mistakes(tmp_path):
    solution = growing(lambda x: x[0], Space(rectangle(1, 1, 1)))
    for options, error, words in [
        ({"t": 1.5}, ValueError, "outside the stored times, 0 to 1"),
        ({"t": np.nan}, ValueError, "outside"),
        ({"t": "end"}, TypeError, "must be a time"),
        ({"t": [0, 1]}, ValueError, "one time"),
        ({"path": tmp_path / "picture"}, ValueError, r"\.png"),
        ({"path": 0.5}, TypeError, "by name"),
        ({"ax": plt.figure()}, TypeError, "Axes"),
        ({"ax": plt.subplots(1, 2)[1]}, ValueError, "1 panel"),
        ({"ax": plt.figure().add_subplot(projection="3d")}, ValueError, "without projection"),
    ]:
        with pytest.raises(error, match=words):
            solution.plot(**options)
    with pytest.raises(ValueError, match=r"\.gif"):
        solution.animate(tmp_path / "film.mp4")
