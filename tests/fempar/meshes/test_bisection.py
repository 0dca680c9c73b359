from itertools import combinations

import numpy as np
import pytest
import skfem

from fempar.meshes import box, interval, read_mesh, rectangle
from fempar.meshes.bisection import bisected
from fempar.meshes.split import split_cells

KINDS = [skfem.MeshLine1, skfem.MeshTri1, skfem.MeshTet1]


def uneven(kind):
    """A unit cube with a plane at x = 0.3, whose other inner nodes are out of line."""
    mesh = kind.init_tensor(*[np.array([0, 0.3, 0.6, 1])] * kind().dim())
    moves = np.random.default_rng(0).uniform(-0.07, 0.07, mesh.p.shape)
    mesh = kind(mesh.p + moves * (mesh.p == 0.6), mesh.t)
    planes = {"end": lambda x: abs(x[0] - 1) < 1e-12, "joint": lambda x: abs(x[0] - 0.3) < 1e-12}
    return mesh.with_boundaries(planes, boundaries_only=False).with_subdomains({"thin": lambda x: x[0] < 0.3})


def volumes(mesh):
    x = mesh.p[:, mesh.t]
    return np.linalg.det((x[:, 1:] - x[:, :1]).T)


def shapes(mesh):
    """The volume over the cube of the mean edge, or likewise in 2D."""
    x = mesh.p[:, mesh.t]
    squares = [((x[:, i] - x[:, j]) ** 2).sum(axis=0) for i, j in combinations(range(len(mesh.t)), 2)]
    return np.abs(volumes(mesh)) / np.mean(squares, axis=0) ** (mesh.dim() / 2)


def some_levels(mesh, seed):
    rng = np.random.default_rng(seed)
    return rng.integers(1, 6, mesh.nelements) * (rng.permutation(mesh.nelements) < 6)


def assert_fills_the_cube(mesh, sizes):
    """A hanging node would leave facets with one cell inside the cube."""
    assert np.isin(mesh.p[:, mesh.facets[:, mesh.boundary_facets()]].mean(axis=1), (0, 1)).any(axis=0).all()
    assert np.bincount(mesh.t2f.ravel()).max() == 2
    total, regions, boundaries = sizes(mesh)
    assert [total, regions["thin"], *boundaries.values()] == pytest.approx([1, 0.3, 1, 1], rel=1e-12)
    assert (mesh.p[0, mesh.t[:, mesh.subdomains["thin"]]] <= 0.3).all()
    assert (mesh.p[0, mesh.facets[:, mesh.boundaries["joint"]]] == 0.3).all()


@pytest.mark.parametrize("kind", KINDS)
def test_bisection_conforms_keeps_groups_and_goes_as_deep_as_asked(kind, sizes):
    mesh = uneven(kind)
    for seed in range(4):
        levels = some_levels(mesh, seed)
        children = bisected(mesh, levels)
        fine, parent = children.of(mesh), children.parent
        assert_fills_the_cube(fine, sizes)
        shares = np.abs(volumes(fine) / volumes(mesh)[parent])
        assert (shares <= (1 + 1e-9) * 0.5 ** levels[parent]).all()
        assert np.bincount(parent, shares) == pytest.approx(1)
        centres = fine.p[:, fine.t].mean(axis=1)[..., None]
        within = mesh.mapping().invF(centres, tind=parent)
        assert within.min() > 0 and within.sum(axis=0).max() < 1
        mesh = fine


@pytest.mark.parametrize("kind", [skfem.MeshQuad1, skfem.MeshHex1])
def test_splitting_conforms_and_keeps_groups(kind, sizes):
    mesh = uneven(kind)
    order = np.random.default_rng(0).permutation(mesh.nvertices)
    shuffled = kind(mesh.p[:, order], np.argsort(order)[mesh.t]).with_subdomains(mesh.subdomains)
    planes = {"end": lambda x: x[0] == 1, "joint": lambda x: abs(x[0] - 0.3) < 1e-12}
    shuffled = shuffled.with_boundaries(planes, boundaries_only=False)
    split = split_cells(shuffled, np.zeros((2, 0), dtype=int)).of(shuffled)
    assert_fills_the_cube(split, sizes)
    assert kind is skfem.MeshQuad1 or (volumes(split) > 0).all()


@pytest.mark.parametrize("mesh", [interval(0, 1, 3), rectangle(1, 0.01, 3), box(1, 0.1, 0.01, 2)])
def test_dim_levels_halve_every_edge_and_none_change_nothing(mesh):
    fine = bisected(mesh, np.full(mesh.nelements, mesh.dim())).of(mesh)
    assert fine.nelements == mesh.nelements * 2 ** mesh.dim()
    assert np.array_equal(np.unique(fine.p, axis=1), np.unique(mesh.refined().p, axis=1))
    same = bisected(mesh, np.zeros(mesh.nelements, dtype=int)).of(mesh)
    assert np.array_equal(same.p, mesh.p) and np.array_equal(same.t, mesh.t)


@pytest.mark.parametrize(("kind", "least"), [(skfem.MeshTri1, 0.5), (skfem.MeshTet1, 0.25)])
def test_cells_keep_their_shape_and_refinement_stays_local_over_many_rounds(kind, least):
    mesh, rng, counts = uneven(kind), np.random.default_rng(0), []
    first = shapes(mesh).min()
    for _ in range(40):
        at_corner = (mesh.p[:, mesh.t] == 0).all(axis=0).any(axis=0)
        mesh = bisected(mesh, at_corner * rng.integers(1, 4, mesh.nelements)).of(mesh)
        counts.append(mesh.nelements)
        assert shapes(mesh).min() > least * first
    assert counts[39] - counts[29] < 1.5 * (counts[19] - counts[9])


def test_equal_edges_do_not_carry_a_cut_across_the_mesh():
    mesh = rectangle(1, 1, 40)
    mesh = skfem.MeshTri(np.array([[1, -0.5], [0, 0.75**0.5]]) @ mesh.p, mesh.t)  # equilateral
    for cell in range(0, mesh.nelements, 321):
        assert len(bisected(mesh, np.arange(mesh.nelements) == cell).parent) < mesh.nelements + 20


@pytest.mark.parametrize("shape", ["tri", "quad", "tet", "hex"])
def test_curved_geometry_is_kept(files, sizes, shape):
    mesh = read_mesh(files / f"exported/ring_{shape}.msh")
    if shape in ("quad", "hex"):
        whole, mesh = mesh, split_cells(mesh, np.zeros((2, 0), dtype=int)).of(mesh)
        assert sizes(mesh).regions == pytest.approx(sizes(whole).regions, rel=1e-9)
    fine = bisected(mesh, np.arange(mesh.nelements) % 5).of(mesh)
    assert sizes(fine).regions == pytest.approx(sizes(mesh).regions, rel=1e-12)
    assert sizes(fine).boundaries == pytest.approx(sizes(mesh).boundaries, rel=1e-5)
    rim = fine.doflocs[:2, skfem.Basis(fine, fine.elem()).get_dofs("arc").all()]
    assert np.abs(np.hypot(*rim) - 2).max() < 1e-3


def test_mistakes():
    mesh = interval(1, 2, 2)
    for levels in ([1], [1.0, 0.0], [-1, 1]):
        with pytest.raises(ValueError, match="for each of 2 cells"):
            bisected(mesh, np.array(levels))
    with pytest.raises(TypeError, match="split its cells"):
        bisected(skfem.MeshQuad(), np.array([1]))
    with pytest.raises(ValueError, match="too small for floating point"):
        for _ in range(60):
            mesh = bisected(mesh, np.arange(mesh.nelements) == 0).of(mesh)
    cube = skfem.MeshHex()
    dented = skfem.MeshHex(np.where((cube.p == 0).all(axis=0), [[0.9], [0.9], [1.1]], cube.p), cube.t)
    with pytest.raises(ValueError, match="so warped"):
        split_cells(dented, np.zeros((2, 0), dtype=int))
