"""Properties that hold for every problem."""

import numpy as np
import skfem
from hypothesis import given, settings
from hypothesis import strategies as st

import fempar as fp

MESH = fp.rectangle(2, 1, (4, 3))
sizes = st.floats(0.1, 10)
values = st.floats(-10, 10).map(lambda value: round(value, 3))
data = st.tuples(values, values, values, values)
methods = st.sampled_from(["bdf1", "bdf3", "radau", "overimplicit3", "imex-bdf2"])


def solve(mesh, data, k, method, metre=1.0, second=1.0):
    source, fixed, ambient, initial = data
    problem = fp.Problem(
        mesh.scaled([metre] * 2),
        conductivity=k * metre**2 / second,
        source=lambda x, t: source * x[0] / metre * t / second**2,
        boundary={
            (lambda x: x[0] == 0): fp.Dirichlet(fixed),
            (lambda x: x[1] == metre): fp.Convection(metre / second, ambient),
        },
        initial=initial,
    )
    return fp.solve(problem, 0.5 * second, method=method, steps=6)


@settings(max_examples=25)
@given(data, data, sizes, st.sampled_from(["bdf1", "radau"]))
def test_solutions_superpose(first, second, k, method):
    both = solve(MESH, np.add(first, second), k, method)
    assert np.allclose(both.u, solve(MESH, first, k, method).u + solve(MESH, second, k, method).u, atol=1e-9)


@settings(max_examples=25)
@given(data, sizes, methods, st.integers(-9, 9), st.integers(-9, 20))
def test_units_do_not_matter(data, k, method, length, time):
    scaled = solve(MESH, data, k, method, 10.0**length, 10.0**time)
    assert np.allclose(scaled.u, solve(MESH, data, k, method).u, atol=1e-9)


@settings(max_examples=25)
@given(data, sizes, methods, st.permutations(range(MESH.nvertices)))
def test_node_numbers_do_not_matter(data, k, method, order):
    renumbered = skfem.MeshTri(np.ascontiguousarray(MESH.p[:, order]), np.argsort(order)[MESH.t])
    assert np.allclose(
        solve(renumbered, data, k, method).u, solve(MESH, data, k, method).u[:, order], atol=1e-9
    )


@settings(max_examples=25)
@given(values, values, sizes, sizes, st.none() | methods, st.booleans())
def test_an_insulated_body_gains_just_what_flows_in(flux, slope, k, c, method, lumped):
    problem = fp.Problem(
        MESH,
        conductivity=lambda x: k * (1 + x[1]),
        capacity=c,
        boundary={"left": fp.Flux(flux)},
        initial=lambda x: slope * x[0] ** 2,
        lumped=lumped,
    )
    solution = fp.solve(problem, 3, method=method, steps=method and 7)
    assert np.allclose(c * (solution.integral() - solution.integral()[0]), flux * solution.t, atol=1e-8)
