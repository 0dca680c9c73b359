"""Our patch assembly against scikit-fem's own forms, and Newton's matrix against differences."""

from dataclasses import replace

import numpy as np
import pytest
import skfem
from skfem.helpers import dot, grad, mul

import fempar as fp
from timestepping.systems.base import Terms


def bent(mesh):
    return replace(mesh, doflocs=mesh.doflocs + 0.04 * np.sin(3 * mesh.doflocs[::-1] + 1))


MESHES = {
    "line": skfem.MeshLine().refined(2),
    "triangle": skfem.MeshTri().refined(1),
    "quadrilateral": skfem.MeshQuad().refined(1),
    "tetrahedron": skfem.MeshTet().refined(1),
    "hexahedron": skfem.MeshHex().refined(1),
    "curved triangle": skfem.MeshTri2.from_mesh(skfem.MeshTri().refined(1)),
    "curved tetrahedron": skfem.MeshTet2.from_mesh(skfem.MeshTet().refined(1)),
}


def named(name):
    mesh = MESHES[name]
    return bent(mesh).with_boundaries({"all": mesh.boundary_facets()})


@pytest.mark.parametrize("degree", [1, 2])
@pytest.mark.parametrize("name", MESHES)
def test_matrices_and_loads_equal_scikit_fem_forms(name, degree):
    mesh = named(name)
    dim = mesh.dim()
    k, b = np.eye(dim) + 0.3, np.arange(1.0, dim + 1)
    problem = fp.Problem(
        mesh,
        conductivity=k,
        capacity=2,
        velocity=b,
        reaction=3,
        source=4,
        boundary={"all": fp.Convection(5, 6)},
        degree=degree,
    )
    system, u = problem.assemble()
    element = problem._space.element
    basis = skfem.Basis(mesh, element, intorder=7)
    surface = skfem.FacetBasis(mesh, element, intorder=7)
    mass = skfem.BilinearForm(lambda u, v, w: u * v)
    load = skfem.LinearForm(lambda v, w: v)
    transport = skfem.BilinearForm(
        lambda u, v, w: dot(mul(k[..., None, None], grad(u)), grad(v)) + dot(b[:, None, None], grad(u)) * v
    )
    M, J = system.matrices(0.0, u)
    expected = transport.assemble(basis) + 3 * mass.assemble(basis) + 5 * mass.assemble(surface)
    # On cells that are not affine the integrands are rational, so two rules differ a little.
    rtol = 1e-12 if mesh.affine else 1e-4
    for ours, theirs in (
        (M.toarray(), 2 * mass.assemble(basis).toarray()),
        (J.toarray(), expected.toarray()),
        (system.rhs(0.0, u), 4 * load.assemble(basis) + 30 * load.assemble(surface)),
    ):
        assert np.abs(ours - theirs).max() < rtol * np.abs(theirs).max()
    assert np.allclose(problem._space.doflocs, basis.doflocs)


@pytest.mark.parametrize("name", ["line", "triangle", "tetrahedron"])
def test_nonlinear_assembly_in_the_loop_equals_scikit_fem_forms(name):
    mesh = named(name)
    problem = fp.Problem(
        mesh,
        conductivity=lambda u: 1 + u**2,
        source=lambda x, t, u: t * x[0] * u,
        boundary={"all": fp.Flux(lambda u: u**3)},
    )
    system, _ = problem.assemble()
    basis = skfem.Basis(mesh, mesh.elem(), intorder=2 if mesh.dim() > 1 else 4)
    surface = skfem.FacetBasis(mesh, mesh.elem(), intorder=4)
    body = skfem.LinearForm(lambda v, w: 0.5 * w.x[0] * w.u * v - (1 + w.u**2) * dot(grad(w.u), grad(v)))
    inflow = skfem.LinearForm(lambda v, w: w.u**3 * v)
    tangent = skfem.BilinearForm(
        lambda d, v, w: dot((1 + w.u**2) * grad(d) + 2 * w.u * d * grad(w.u), grad(v)) - 0.5 * w.x[0] * d * v
    )
    inflow_tangent = skfem.BilinearForm(lambda d, v, w: 3 * w.u**2 * d * v)
    for seed in range(4):  # Later matrices use the places that the first one found.
        u = np.random.default_rng(seed).random(basis.N)
        inside, outside = {"u": basis.interpolate(u)}, {"u": surface.interpolate(u)}
        rhs = body.assemble(basis, **inside) + inflow.assemble(surface, **outside)
        assert np.allclose(system.rhs(0.5, u), rhs, rtol=0, atol=1e-12)
        J = tangent.assemble(basis, **inside) - inflow_tangent.assemble(surface, **outside)
        assert np.abs(system.matrices(0.5, u)[1] - J).max() < 1e-6 * np.abs(J).max()


def everything_nonlinear(lumped=False):
    mesh = fp.rectangle(1, 1, 3)
    first = fp.Problem(
        mesh,
        conductivity=lambda a, b: [[2 + a, 0.1 * b], [0.1 * b, 2]],
        capacity=lambda x, a: 1 + x[0] * a**2,
        velocity=lambda b, t: [b, t],
        reaction=lambda a, b: a * b,
        boundary={
            "top": [fp.Convection(lambda b: 1 + b, lambda t: t), fp.Radiation(1, 30, absolute_zero=-99)]
        },
        lumped=lumped,
    )
    second = fp.Problem(
        mesh,
        conductivity=lambda t: 1 + t,
        capacity=lambda u: np.exp(u),
        source=lambda a: a**2,
        velocity=(1, 0),
    )
    return fp.Coupled(a=first, b=second).assemble()[0]


@pytest.mark.parametrize("lumped", [False, True])
@pytest.mark.parametrize("terms", [Terms.ALL, Terms.A, Terms.A | Terms.B1, Terms.B2])
def test_matrices_are_the_derivatives(terms, lumped):
    system = everything_nonlinear(lumped)
    u, direction = np.random.default_rng(0).random((2, system.size))
    M, J = system.matrices(0.3, u, terms)
    ahead, behind = u + 1e-5 * direction, u - 1e-5 * direction
    assert np.allclose(M @ direction, (system.mass(0.3, ahead) - system.mass(0.3, behind)) / 2e-5, atol=1e-8)
    change = (system.rhs(0.3, ahead, terms) - system.rhs(0.3, behind, terms)) / 2e-5
    assert np.allclose(J @ direction, -change, atol=1e-6)


def test_the_split_adds_up_and_keeps_the_initial_diffusion_in_a():
    system = everything_nonlinear()
    u = np.random.default_rng(0).random(system.size)
    parts = sum(system.rhs(0.3, u, part) for part in (Terms.A, Terms.B1, Terms.B2))
    assert np.allclose(parts, system.rhs(0.3, u), atol=1e-12)

    mesh = fp.interval(0, 1, 5)
    nonlinear, u = fp.Problem(mesh, conductivity=lambda u: 1 + u, velocity=1, initial=2).assemble()
    frozen, _ = fp.Problem(mesh, conductivity=3).assemble()
    assert np.abs(nonlinear.matrices(0, 5 * u, Terms.A)[1] - frozen.matrices(0, u)[1]).max() < 1e-12


def test_large_meshes_are_assembled_in_batches_to_the_same_matrices(monkeypatch):
    problem = fp.Problem(fp.box(1, 1, 1, 4), conductivity=lambda x: 1 + x[0], source=1)
    whole, u = problem.assemble()
    monkeypatch.setattr("fempar.spaces.patches._ENTRIES_PER_PATCH", 500)
    batched, _ = problem.assemble()
    assert np.abs(whole.matrices(0, u)[1] - batched.matrices(0, u)[1]).max() < 1e-14
    assert np.allclose(whole.rhs(0, u), batched.rhs(0, u), atol=1e-15)
