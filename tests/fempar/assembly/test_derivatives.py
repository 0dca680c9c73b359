"""Newton's matrix of each term that carries or reads a gradient, tallies included, against differences."""

import numpy as np
import pytest
import skfem

import fempar as fp
from fempar.assembly.system import AssembledSystem
from timestepping.systems import Terms

LINEAR = {
    "drift": {"transport": lambda x, u: np.array([x[1], 1 + x[0]]) * u + 1},
    "drift in time": {"transport": lambda t, u, grad_u: [np.sin(t) * u - grad_u[1], 0 * u]},
    "motion": {"motion": (1, 2), "capacity": 3},
}
NONLINEAR = {
    "flux of u": {"transport": lambda u: [u * u / 2, u]},
    "conductivity": {"velocity": (30, 1), "conductivity": lambda grad_u: [[2 + grad_u[0] ** 2, 1], [1, 2]]},
    "source": {"source": lambda grad_u: grad_u[0] * grad_u[1], "reaction": lambda u, grad_u: u * grad_u[0]},
    "enthalpy": {"motion": lambda x: [1 + x[1], x[0]], "capacity": lambda u: 1 + u * u},
    "enthalpy of x": {"motion": lambda u: [u, 1], "capacity": lambda u, x: 1 + u * u * x[0]},
}
MESHES = [fp.rectangle(1, 1, 4), skfem.MeshQuad().refined(2).with_defaults()]


@pytest.mark.filterwarnings("ignore:The cell Péclet number")
@pytest.mark.parametrize("mesh", MESHES, ids=["triangles", "quadrilaterals"])
@pytest.mark.parametrize(
    "options",
    [{}, {"upwind": True}, {"upwind": True, "lumped": True}, {"upwind": True, "degree": 2}],
    ids=str,
)
@pytest.mark.parametrize("name", LINEAR | NONLINEAR)
def test_the_matrix_is_the_derivative_and_has_its_place_in_the_split(name, options, mesh):
    terms = {"conductivity": 0.1} | (LINEAR | NONLINEAR)[name] | options
    problem = fp.Problem(
        mesh, initial=lambda x: 2 + x[0] + x[1] ** 2, boundary={"left": fp.Dirichlet(2)}, **terms
    )
    system, rng = AssembledSystem(problem._space, problem._equations, 0.0, books=[]), np.random.default_rng(1)
    u, change = (
        system.shift(system.initial) + 0.1 * rng.random(system.size),
        1e-6 * rng.normal(size=system.size),
    )
    expected = (system.rhs(0.3, u - change) - system.rhs(0.3, u + change)) / 2
    assert np.abs(system.matrices(0.3, u)[1] @ change - expected).max() < 2e-5 * np.abs(expected).max()
    assert np.allclose(system.slopes((0.3, 0.3), np.array([u, 2 * u]))[0], system.rhs(0.3, u), 0, 1e-12)
    assert system.structure.nonlinear == (Terms.B2 if name in NONLINEAR else Terms(0))
    assert system.rhs(0.3, u, Terms.B2 if name in NONLINEAR else Terms.B1).any()
