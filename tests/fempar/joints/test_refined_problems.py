"""A problem on a bisected mesh is the same problem."""

import pickle
from dataclasses import replace

import numpy as np
import pytest
import skfem
from parts import DIMS, SIDES, assembly, block, halves, ring, side_by_side

import fempar as fp
from fempar.posing.refinement import on_simplices, refined

PAIR = ("a", "b")
RADIAL = {"a.inner": fp.Dirichlet(1), "b.outer": fp.Dirichlet(0)}


def steps(problem, rounds=3, near=None):
    """Yield each problem with its refinement: of a few cells at random, or of those nearest to a point."""
    rng, problem = np.random.default_rng(0), on_simplices(problem)
    for _ in range(rounds):
        mesh = problem.mesh
        keys = rng.random(mesh.nelements)
        if near is not None:
            keys = np.linalg.norm(mesh.p[:, mesh.t].mean(axis=1).T - near[: mesh.dim()], axis=1)
        levels = rng.integers(1, 5, mesh.nelements) * (keys <= np.sort(keys)[:8].max())
        yield problem, (result := refined(problem, levels))
        problem = result.problem


def graded(problem, rounds=3, near=None):
    return [*steps(problem, rounds, near)][-1][1].problem


def start(problem):
    return problem.assemble()[1]


@pytest.mark.parametrize(
    ("kind", "degree"), [("line", 2), ("tri", 1), ("tri", 2), ("tri", 3), ("tri", 4), ("tet", 1), ("tet", 2)]
)
def test_polynomials_that_jump_at_a_contact_are_carried_exactly(kind, degree):
    mesh = block(kind, 0, 1, 2)
    mesh = halves(type(mesh)(mesh.p, mesh.t[::-1].copy(), sort_t=False))
    initial = {"a": lambda x: (1 + x.sum(axis=0)) ** degree, "b": lambda x: (x[0] - 2 * x[-1]) ** degree}
    problem = fp.Problem(mesh, degree=degree, contact={PAIR: fp.Contact(1)}, initial=initial)
    for coarse, (fine, carry) in steps(problem):
        assert carry @ start(coarse) == pytest.approx(start(fine), abs=1e-9)
    assert start(graded(replace(problem, initial=start(problem)))) == pytest.approx(start(fine), abs=1e-9)
    earlier = fp.solve(replace(problem, conductivity=1e-30, contact={PAIR: fp.Contact(0)}), 1, steps=1)
    assert start(graded(replace(problem, initial=earlier))) == pytest.approx(start(fine), abs=1e-8)


@pytest.mark.parametrize("kind", DIMS)
@pytest.mark.parametrize("meshed", ["as one", "alike", "apart"])
@pytest.mark.parametrize("conductance", [4, np.inf])
def test_patch_test_across_a_contact(kind, meshed, conductance):
    if meshed == "as one":
        mesh = halves(block(kind, 0, 1, 2))
    else:
        mesh = side_by_side(kind, (1, 2, 2), (2, 2, 2) if meshed == "alike" else (2, 3, 1))
    ends = {lambda x: x[0] == 0: fp.Dirichlet(1), lambda x: x[0] == 1: fp.Dirichlet(0)}
    conductivity = fp.PerCell(np.where(mesh.p[0, mesh.t].mean(axis=0) < 0.5, 1.0, 5.0))
    problem = fp.Problem(
        mesh, conductivity=conductivity, contact={PAIR: fp.Contact(conductance)}, boundary=ends
    )
    fine, flow = graded(problem, near=[0.5, 0.2, 0.3]), 1 / (0.5 + 0.1 + 1 / conductance)
    exact = {"a": lambda x: 1 - flow * x[0], "b": lambda x: flow / 5 * (1 - x[0])}
    solution = fp.solve_steady(fine)
    assert solution.u[0] == pytest.approx(start(replace(fine, initial=exact, boundary=None)), abs=1e-9)
    assert solution.heat_flow(PAIR)[0] == pytest.approx(flow)
    assert meshed == "apart" or all(joint.common.coincide.all() for joint in fine._joints)


@pytest.mark.parametrize("kind", ["tri", "quad", "tet", "hex"])
@pytest.mark.parametrize(("cells", "jitter"), [(1, 0), (2, 0), (3, 0), (3, 0.2)])
def test_patch_test_across_periodic_seams_whose_nodes_go_on_matching(kind, cells, jitter):
    mesh = block(kind, 0, 1, cells, jitter)
    order = np.random.default_rng(1).permutation(mesh.nvertices) if cells == 3 else np.arange(mesh.nvertices)
    mesh = type(mesh)(mesh.p[:, order], np.argsort(order)[mesh.t])
    sides = [[lambda x, i=i, end=end: x[i] == end for end in (0, 1)] for i in range(mesh.dim())]
    # With so skew a conductivity, heat crosses the seams.
    problem = fp.Problem(
        mesh,
        conductivity=np.eye(mesh.dim()) + 0.5,
        periodic=sides[1:],
        boundary={sides[0][0]: fp.Dirichlet(0), sides[0][1]: fp.Dirichlet(1)},
    )
    fine = graded(problem, near=[0.4, 0, 0.1])
    solution = fp.solve_steady(fine)
    assert solution.u[0] == pytest.approx(fine.mesh.p[0], abs=1e-9)
    assert jitter or all(joint.shares_nodes for joint in fine._joints)


@pytest.mark.parametrize("kind", ["quad", "hex"])
def test_the_turned_sides_of_a_sector_go_on_matching(kind):
    mesh = block(kind, [1, 0, 0], [2, 1, 1], 3)
    x, y, *z = mesh.p
    mesh = replace(mesh, doflocs=np.array([x * np.cos(y), x * np.sin(y), *z]))
    fine = graded(fp.Problem(mesh, periodic=SIDES[1 : mesh.dim()]), 6, near=[1.4, 0, 0])
    assert all(joint.shares_nodes for joint in fine._joints)
    assert len(fine.mesh.boundaries["top"]) > 3 * len(mesh.boundaries["top"])


@pytest.mark.parametrize(("kind", "curved"), [("tri", False), ("quad", True), ("tet", False), ("hex", True)])
@pytest.mark.parametrize("contact", [fp.Contact(2), {PAIR: fp.Contact(2, gap=1e-6)}], ids=["lone", "named"])
def test_a_shaft_stays_in_its_sleeve(kind, curved, contact):
    mesh = assembly(
        a=ring(kind, 1, 2, (1, 16, 1), curved=curved), b=ring(kind, 2, 3, (1, 21, 1), 0.1, curved=curved)
    )
    problem = fp.Problem(mesh, contact=contact, boundary=RADIAL, degree=2)
    fine = graded(problem, 5 if DIMS[kind] == 2 else 3, near=[1.95, 0.3, 0.4])
    flow = fp.solve_steady(fine).heat_flow(PAIR)[0]
    assert flow == pytest.approx(2 * np.pi / (np.log(3) + 1 / 4), rel=2e-3 if curved else 1e-2)


def joined(problem, *pair):
    held = replace(problem, fixed=dict(zip(pair, (1, 0), strict=True)))
    return fp.solve_steady(held).heat_flow(pair)[0]


def foil(curved=False):
    return assembly(
        a=ring("quad", 15, 20, (1, 25), curved=curved),
        foil=ring("quad", 20, 20.1, (1, 30), twist=0.05, curved=curved),
        b=ring("quad", 20.1, 25, (1, 27), twist=0.1, curved=curved),
    )


@pytest.mark.filterwarnings("ignore:In the mesh, bodies overlap")
@pytest.mark.parametrize("curved", [False, True])
def test_no_contact_reaches_through_a_foil_that_is_thinner_than_the_chords_sag(curved):
    problem = on_simplices(fp.Problem(foil(curved), contact=fp.Contact(1)))
    for _ in range(3):
        problem = refined(problem, 2 * (np.arange(problem.mesh.nelements) % 3 == 0)).problem
    for pair in (("a", "foil"), ("foil", "b")):
        assert joined(problem, *pair) == pytest.approx(40 * np.pi, rel=0.01)


def test_a_contact_that_changes_is_doubted():
    problem = fp.Problem(replace(foil(), _subdomains=None), contact=fp.Contact(1))
    with pytest.warns(fp.AccuracyWarning, match="Name each pair"):
        refined(refined(refined(problem).problem).problem)


@pytest.mark.parametrize(("gap", "length"), [(0, 1 / 8), (0.01, 1 / 2)])
def test_a_contact_does_not_creep_into_a_wedge(gap, length):
    leaning = block("tri", [0.5, 0], 1, (2, 8))
    leaning = replace(leaning, doflocs=leaning.p + [[0.02], [0]] * leaning.p[1])
    mesh = assembly(a=block("tri", 0, [0.5, 1], (2, 7)), b=leaning)
    fine = graded(fp.Problem(mesh, contact=fp.Contact(1, gap=gap)), 5, near=[0.5, length])
    assert sum(joint.common.areas.sum() for joint in fine._joints) == pytest.approx(length, rel=1e-3)


@pytest.mark.parametrize(
    ("mesh", "inside"),
    [
        (skfem.MeshTri.init_circle(0), 1e-9),
        (skfem.MeshTri.init_circle(2), 1e-9),
        (skfem.MeshTri2.init_circle(1), 1e-9),
        (skfem.MeshTet.init_ball(1), 1e-9),
        (skfem.MeshTet.init_ball(1), 0.186),
    ],
)
def test_a_function_keeps_a_curved_boundary_that_new_vertices_miss(mesh, inside):
    rim = {lambda x: np.linalg.norm(x, axis=0) > 1 - inside: fp.Dirichlet(0)}
    fine = graded(fp.Problem(mesh, boundary=rim), 4, near=[0.6, 0.6, 0.3])
    assert np.array_equal(np.sort(fine.assemble()[0].dirichlet.indices), fine.mesh.boundary_nodes())


def on_patch(x):
    return (x[1] == 0) & (x[0] < 0.3)


def on_rim(x):
    return np.hypot(*x) > 1 - 1e-9


@pytest.mark.parametrize("contact", [None, {("a", "b"): fp.Contact(1)}])
def test_any_function_finds_such_a_boundary_in_the_solution(contact):
    disc = halves(skfem.MeshTri.init_circle(2), at=0)
    problem = fp.Problem(disc, source=1, boundary={on_rim: fp.Dirichlet(0)}, contact=contact)
    solution = fp.solve_steady(graded(problem, near=[0.6, 0.8]))
    polygon = 8 * np.sin(np.pi / 8)
    assert solution.heat_flow(lambda x: np.hypot(*x) > 0.9999)[0] == pytest.approx(-polygon, rel=1e-3)


def test_periodic_ends_with_unlike_rims_stay_a_pair():
    low, high = ring("hex", 1, 2, (1, 12, 1)), ring("hex", 1, 2, (1, 17, 1))
    mesh = assembly(a=low, b=replace(high, doflocs=high.p + [[0], [0], [1]]))
    ends = [(lambda x: x[2] < 1e-9, lambda x: x[2] > 2 - 1e-9)]
    problem = fp.Problem(mesh, contact=fp.Contact(), periodic=ends, reaction=1, source=2)
    for _ in range(2):
        problem = refined(problem).problem
    assert fp.solve_steady(problem).u[0] == pytest.approx(2)


def test_a_patch_comes_nearer_to_what_its_function_says():
    problem = fp.Problem(fp.rectangle(1, 1, 2), boundary={on_patch: fp.Flux(1)})
    solution = fp.solve(graded(problem, 10, near=[0.3, 0]), 1)
    assert solution.integral()[-1] == pytest.approx(0.3, abs=2e-3)


@pytest.mark.parametrize("kind", ["line", "quad", "tet"])
def test_data_on_the_mesh_follow(kind):
    mesh = halves(block(kind, 0, 1, 2))
    slope = np.arange(1.0, mesh.dim() + 1)
    common = {"fixed": {"b": 2}, "lumped": True, "symmetry": "cylindrical" if mesh.dim() < 3 else None}
    heater = fp.PointSource([0.3] * mesh.dim(), 1)

    def posed(mesh, linear, steps):
        surface = {"left": fp.Convection(linear, steps)}
        return fp.Problem(mesh, source=[heater, linear], capacity=steps, boundary=surface, **common)

    per_cell = fp.PerCell(1 + (mesh.p[0, mesh.t].mean(axis=0) > 0.5))
    fine = graded(posed(mesh, fp.PerNode(1 + slope @ mesh.p), per_cell))
    direct = posed(fine.mesh, lambda x: 1 + slope @ x, {"a": 1, "b": 2})
    assert fp.solve(fine, 0.1, steps=2).u == pytest.approx(fp.solve(direct, 0.1, steps=2).u, abs=1e-9)


def test_coupled_fields_share_the_new_mesh_and_keep_their_own_groups_and_cuts():
    plain = block("quad", 0, 1, 2)
    parted = halves(plain)
    parted.file_pairs = [("tie", "a", "b")]
    u = fp.Problem(parted, contact={PAIR: fp.Contact(0)}, initial={"a": 1, "b": 3})
    v = fp.Problem(plain, source=lambda u: u, initial=plain.p[1])
    w = fp.Problem(plain.with_subdomains({"a": lambda x: x[1] < 0.5}), source={"a": 4, ...: 0})
    for coarse, (fine, carry) in steps(fp.Coupled(u=u, v=v, w=w, again=v)):
        assert (carry @ start(coarse).reshape(4, -1).T).T.ravel() == pytest.approx(start(fine))
    assert fine.problems["v"].mesh is fine.problems["again"].mesh
    assert fine.mesh.file_pairs == parted.file_pairs
    solution = fp.solve(fine, 1)
    assert [solution[name].mean()[-1] for name in "uvw"] == pytest.approx([2, 2.5, 2], rel=1e-6)


def test_forms_move_to_the_new_mesh():
    basis = skfem.Basis(block("quad", 0, 1, 2), skfem.ElementQuad2())
    problem = fp.SplitProblem(
        basis,
        A=lambda u, v, w: (u.grad * v.grad).sum(axis=0),
        B2=lambda v, w: 2 * v,
        initial=basis.doflocs[0] * (1 - basis.doflocs[0]),
        boundary={side: fp.Dirichlet(0) for side in SIDES[0]},
    )
    fine = graded(problem)
    x = fine.basis.doflocs[0]
    assert np.abs(fp.solve(fine, 0.1).u - x * (1 - x)).max() < 1e-9
    assert on_simplices(fine) is fine


@pytest.mark.parametrize("suffix", [".xdmf", ".pvd"])
@pytest.mark.parametrize("kind", ["tri", "tet"])
def test_a_graded_mesh_is_stored_and_drawn(tmp_path, kind, suffix):
    mesh = ring(kind, 1, 2, (1, 8, 1), curved=True)
    problem = graded(fp.Problem(mesh, source=1, boundary={"inner": fp.Dirichlet(0)}, degree=2), 2)
    solution = fp.solve(problem, 1, steps=2)
    solution.write(tmp_path / f"u{suffix}")
    loaded = fp.load(tmp_path / f"u{suffix}")
    assert loaded.mean(boundary="outer") == pytest.approx(solution.mean(boundary="outer"))
    loaded.plot(tmp_path / "u.png")
    assert (tmp_path / "u.png").stat().st_size > 10_000


def test_a_graded_problem_can_be_pickled():
    problem = graded(fp.Problem(skfem.MeshTri.init_circle(1), source=1, boundary={on_rim: fp.Dirichlet(0)}))
    assert fp.solve_steady(pickle.loads(pickle.dumps(problem))).u == pytest.approx(fp.solve_steady(problem).u)
