import numpy as np
import pytest
import skfem

from fempar.meshes import box, read_mesh
from fempar.meshes.refine import refine

KINDS = [skfem.MeshLine1, skfem.MeshTri1, skfem.MeshQuad1, skfem.MeshTet1, skfem.MeshHex1]


@pytest.mark.parametrize("kind", KINDS)
def test_groups_stay_where_they_were(kind):
    mesh = kind.init_tensor(*[np.array([0, 0.25, 1])] * kind().dim())
    planes = {"end": lambda x: x[0] == 1, "joint": lambda x: x[0] == 0.25}
    mesh = mesh.with_boundaries(planes, boundaries_only=False).with_subdomains(
        {"thin": lambda x: x[0] < 0.25}
    )
    fine = refine(refine(mesh))
    assert type(fine) is kind
    assert fine.nelements == mesh.nelements * 4 ** mesh.dim()
    assert len(fine.boundary_facets()) == len(mesh.boundary_facets()) * 4 ** (mesh.dim() - 1)
    np.testing.assert_array_equal(fine.subdomains["thin"], fine.elements_satisfying(lambda x: x[0] < 0.25))
    for name, plane in planes.items():
        np.testing.assert_array_equal(fine.boundaries[name], fine.facets_satisfying(plane))


@pytest.mark.parametrize("shape", ["tri", "quad", "tet", "hex"])
def test_curved_geometry_is_kept(files, sizes, shape):
    mesh = read_mesh(files / f"exported/ring_{shape}.msh")
    fine = refine(mesh)
    assert type(fine) is type(mesh)
    assert sizes(fine).regions == pytest.approx(sizes(mesh).regions, rel=1e-12)
    # Straight edges would cut the rim by 0.07; parabolas through three of its points stray by 3e-4.
    rim = fine.doflocs[:2, skfem.Basis(fine, fine.elem()).get_dofs("arc").all()]
    assert np.abs(np.hypot(*rim) - 2).max() < 4e-4


def test_tetrahedra_keep_their_orientation_and_do_not_degenerate():
    mesh = box(1, 1, 1, 1)
    slenderness = []
    for _ in range(4):
        mesh = refine(mesh)
        volumes = mesh.mapping().detA
        assert (volumes > 0).all()
        slenderness.append((mesh.params() ** 3 / volumes).max())
    assert slenderness[-1] <= 1.001 * slenderness[0]


def test_a_refined_box_is_the_finer_box():
    def cells(mesh):
        return {frozenset(map(tuple, corners)) for corners in mesh.p[:, mesh.t].T.round(9).tolist()}

    assert cells(refine(refine(box(1, 2, 0.3, 3)))) == cells(box(1, 2, 0.3, 12))


def test_wedges_are_refused():
    with pytest.raises(TypeError, match="cannot refine a MeshWedge1"):
        refine(skfem.MeshTri() * skfem.MeshLine())
