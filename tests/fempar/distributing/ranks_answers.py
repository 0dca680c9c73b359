"""The same script gives the same answers on a distributed mesh."""

import numpy as np
import pytest
import skfem
from mpi4py import MPI

import fempar as fp
from fempar.meshes.refine import refine

COMM = MPI.COMM_WORLD
POINT = (0.83, 0.31)


def plate(cells=(12, 6)):
    return fp.rectangle(1, 0.5, cells).with_subdomains(
        {"a": lambda x: x[0] < 0.25, "b": lambda x: x[0] > 0.25}
    )


def answers(solution, point):
    """All that is asked of one field, as a flat array."""
    names, books = solution.basis.mesh.boundaries, solution.balance()
    found = {"probe": solution.probe(point), "mean": solution.mean(), "integral": solution.integral()}
    found |= {"max": solution.max(), "min": solution.min(boundary="right"), "side": solution.mean("left")}
    found |= {"gradient": solution.gradient(point), "flux": solution.flux(point)}
    found |= {"flows": np.array([solution.heat_flow(name) for name in names])}
    found |= {"books": np.array([books.stored, books.sources, *books.boundaries.values()])}
    if solution.basis.mesh.subdomains:
        found |= {"in a": solution.max("a"), "across": solution.heat_flow(("a", "b"))}
    return found


def assert_same(pose, run, mesh=None, point=POINT, share=1e-9):
    mesh = plate() if mesh is None else mesh
    whole, parts = run(pose(mesh)), run(pose(fp.distribute(mesh)))
    for field in whole.fields or [None]:
        expected, found = (answers(one[field] if field else one, point) for one in (whole, parts))
        for name, values in expected.items():
            # A derivative magnifies the differences, which are shares of the range of u.
            slack = 30 if name in ("gradient", "flux", "flows", "across") else 1
            size = max(np.abs(values).max(), 1e-3 * np.abs(expected["max"]).max())
            assert np.abs(found[name] - values).max() <= slack * share * size, name
            assert all(np.array_equal(found[name], other) for other in COMM.allgather(found[name]))
    gathered = parts.gather()
    assert (gathered is None) == (COMM.rank > 0)
    if gathered:
        assert np.abs(gathered.u - whole.u).max() <= 3 * share * np.abs(whole.u).max()
    return whole, parts


def heated(mesh, **changes):
    given = {
        "conductivity": {"a": 2, "b": 0.5},
        "source": {"a": 3, "b": 0},
        "boundary": {"left": fp.Dirichlet(1), "right": fp.Convection(4, 0.2), "top": fp.Flux(0.5)},
        "initial": lambda x: 0.3 * x[1],
    }
    return fp.Problem(mesh, **given | changes)


def stepped(problem, method="bdf2", steps=8, **options):
    return fp.solve(problem, 0.1, method=method, steps=steps, **options)


@pytest.mark.parametrize(
    "method",
    [
        *("bdf1", "bdf2", "bdf4", "crank-nicolson", "radau", "tr-bdf2", "overimplicit3"),
        *(fp.IMEXBDF(2), fp.ModifiedBDF2(), fp.Overimplicit.pade(4), fp.RungeKutta.gauss(2)),
    ],
    ids=str,
)
@pytest.mark.parametrize("is_linear", [True, False])
def test_given_steps(method, is_linear):
    changes = {} if is_linear else {"conductivity": lambda u: 1 + u / 5, "reaction": lambda u: u**2}
    assert_same(lambda mesh: heated(mesh, **changes), lambda problem: stepped(problem, method))


@pytest.mark.parametrize("method", [None, "krylov", "bdf5", "radau", "rkc", "tr-bdf2"])
def test_adaptive_steps(method):
    swinging = {"left": fp.Dirichlet(lambda t: np.sin(20 * t)), "right": fp.Convection(4, lambda t: t)}
    whole, parts = assert_same(
        lambda mesh: heated(mesh, boundary=swinging, lumped=method == "rkc"),
        lambda problem: fp.solve(problem, 0.1, method=method, t_eval=[0.03, 0.1]),
        share=1e-3,
    )
    assert parts.stats.method == whole.stats.method


HELD = {"left": fp.Dirichlet(1)}
CASES = {
    "degree 2": {"degree": 2},
    "lumped": {"lumped": True},
    "cylinder": {"symmetry": "cylindrical"},
    "matrix": {"conductivity": [[2, 0.5], [0.5, 1]]},
    "entries by region": {"conductivity": [{"a": 1, "b": 3}, 2]},
    "velocity": {"velocity": [2, 0]},
    "upwind": {"velocity": [200, 0], "upwind": True, "lumped": True},
    "streamline": {"velocity": [200, 30], "upwind": True},
    "streamline, degree 2": {"motion": {"a": [90, 0], "b": [0, 0]}, "upwind": True, "degree": 2},
    "streamline of u": {"transport": lambda u: [4 * u * u, 0 * u], "upwind": True},
    "transport": {"transport": lambda u: [u * u / 2, 0 * u]},
    "motion": {"motion": {"a": [1, 0], "b": [0, 0]}},
    "capacity of u": {"capacity": {"a": lambda u: 1 + u**2, "b": 2}},
    "capacity of t": {"capacity": {"a": lambda t: 1 + t, "b": 2}},
    "no capacity": {"capacity": {"a": 1, "b": 0}},
    "melting": {"capacity": fp.Table(u=[0.5, 0.55, 0.6], values=[1, 20, 1]), "lumped": True},
    "k jumps": {"conductivity": lambda u: np.where(u > 0.6, 3.0, 1.0)},
    "source of x and t": {"source": lambda x, t: np.sin(3 * x[0] + 9 * t)},
    "point": {"source": fp.PointSource((0.52, 0.2), lambda t: 1 + t)},
    "moving point": {"source": fp.PointSource(lambda t: (0.1 + 8 * t, 0.26), 1)},
    "held region": {"fixed": {"a": lambda t: 1 + t}, "boundary": None},
    "held nodes": {"fixed": {lambda x: (x[0] > 0.9) & (x[1] < 0.1): 2}},
    "radiation": {"boundary": HELD | {"right": [fp.Radiation(0.9, 300), fp.Flux(1)]}},
    "robin": {"boundary": {"top": fp.Robin(1, lambda x: 1.0 * (x[0] > 0.25), 2)}},
    "by region": {"boundary": {"top": fp.Convection({"a": 3, "b": 1}, 1)}, "initial": {"a": 1, "b": 0}},
    "two meet": {"boundary": {"top": fp.Dirichlet(lambda x, t: x[0] + t), "left": fp.Dirichlet(2)}},
    "by functions": {
        "boundary": {(lambda x: x[0] < 1e-9): fp.Dirichlet(1), (lambda x: x[0] > 0.999): fp.Flux(2)}
    },
    "per cell": {"conductivity": fp.PerCell(1 + np.arange(144) % 5), "source": fp.PerNode(np.arange(91) % 3)},
    "nodal start": {"initial": np.arange(91) / 91},
}


@pytest.mark.parametrize("changes", CASES.values(), ids=CASES)
def test_coefficients_and_conditions(changes):
    assert_same(lambda mesh: heated(mesh, **changes), stepped)


@pytest.mark.parametrize("name", ["melting", "k jumps", "source of x and t", "moving point", "no capacity"])
def test_the_default_method_on_them(name):
    assert_same(
        lambda mesh: heated(mesh, **CASES[name]),
        lambda problem: fp.solve(problem, 0.03, rtol=1e-3, t_eval=[0.03]),
        share=5e-3,
    )


@pytest.mark.parametrize("conductivity", [lambda u: u, lambda u: np.sqrt(u)], ids=["linear", "root"])
@pytest.mark.parametrize("inlet", [fp.Dirichlet(1), fp.Flux(2)], ids=["held", "flux"])
def test_a_front_that_has_not_yet_reached_some_ranks(conductivity, inlet):
    whole, parts = (
        fp.solve(
            fp.Problem(mesh, conductivity=conductivity, lumped=True, boundary={"left": inlet}), 0.2, rtol=1e-3
        )
        for mesh in (fp.interval(0, 1, 40), fp.distribute(fp.interval(0, 1, 40)))
    )
    assert parts.probe(0.4) == pytest.approx(whole.probe(0.4), abs=5e-3)


@pytest.mark.parametrize(
    "name",
    ["degree 2", "motion", "upwind", "streamline", "moving point", "robin", "by functions", "held nodes"],
)
def test_a_part_that_reaches_no_boundary(name, monkeypatch):
    def with_a_core(mesh, count):
        x, y = mesh.p[:, mesh.t].mean(axis=1)
        return np.where((abs(x - 0.5) < 0.25) & (abs(y - 0.25) < 0.083), 0, 1 + (x > 0.5) * (count > 2))

    monkeypatch.setattr("fempar.distributing.cutting._partition", with_a_core)
    assert_same(
        lambda mesh: heated(mesh, **CASES[name]), lambda problem: stepped(problem, steps=3), plate((12, 12))
    )


def test_pulses_that_only_one_rank_sees_are_told_apart():
    def pulsed(mesh):
        ends = {
            (lambda x: x[0] < 1e-9): fp.Flux(lambda t: 100.0 * (0.2 < t < 0.201)),
            (lambda x: x[0] > 0.999): fp.Flux(lambda t: 300.0 * (0.7 < t < 0.701)),
        }
        return fp.Problem(mesh, boundary=ends)

    assert fp.solve(pulsed(fp.distribute(plate())), 1, t_eval=[0.5, 1]).integral() == pytest.approx(
        [0.05, 0.2]
    )


def joule(mesh):
    return fp.Coupled(
        T=fp.Problem(mesh, source=lambda grad_v: (grad_v**2).sum(axis=0), boundary={"left": fp.Dirichlet(0)}),
        v=fp.Problem(
            mesh,
            capacity=0,
            conductivity=lambda T: 1 / (1 + T),
            boundary={"left": fp.Dirichlet(0), "right": fp.Dirichlet(1)},
        ),
    )


def test_coupled_fields():
    assert_same(joule, stepped)


@pytest.mark.parametrize("sigma", [1e-5, 6e7])
def test_multigrid_on_fields_in_very_different_units(sigma):
    mesh, ends = fp.distribute(fp.rectangle(0.01, 0.01, 10), refine=3), ("left", "right")
    volts = dict(zip(ends, (fp.Dirichlet(0), fp.Dirichlet(np.sqrt(400 / sigma))), strict=True))
    problem = fp.Coupled(
        T=fp.Problem(
            mesh,
            conductivity=2,
            capacity=3e6,
            source=lambda grad_v: sigma * (grad_v**2).sum(axis=0),
            boundary=dict.fromkeys(ends, fp.Dirichlet(0)),
        ),
        v=fp.Problem(mesh, capacity=0, conductivity=sigma, boundary=volts),
    )
    solution = fp.solve(problem, 1e4, method="bdf1", steps=4, start="plain")
    assert solution["T"].max()[-1] == pytest.approx(400 / (8 * 2), rel=1e-3)  # Kohlrausch's σ V² / (8 k)


@pytest.mark.parametrize("pose", [heated, joule, lambda mesh: heated(mesh, **CASES["radiation"], degree=2)])
def test_steady_states(pose):
    assert_same(pose, fp.solve_steady)


@pytest.mark.parametrize("degree", [1, 2])
@pytest.mark.parametrize("refinements", [0, 1])
def test_streamline_upwinding_takes_data_for_the_part_and_other_fields(refinements, degree, monkeypatch):
    monkeypatch.setattr("fempar.distributing.entry._CELLS_FOR_BALANCE", 1)

    def run(mesh):
        mesh = mesh.with_boundaries({"wall": lambda x: (x[1] > 0.499) & (x[0] > 0.3)})
        calm = fp.solve_steady(heated(mesh, degree=degree))
        given = {"degree": degree, "boundary": HELD | {"wall": fp.Dirichlet(0)}, "velocity": [300, 200]}
        given |= {"conductivity": fp.PerCell(1 + mesh.p[0, mesh.t].mean(axis=0)), "upwind": True}
        swept = heated(mesh, source=fp.PerNode(np.sin(9 * mesh.p[0])), initial=calm.u[-1], **given)
        both = stepped(
            fp.Coupled(u=swept, v=heated(mesh, degree=degree, source=lambda u: u, initial=calm)), steps=2
        )
        after = stepped(heated(mesh, degree=degree, initial=both["u"]), steps=2)
        points = np.random.default_rng(0).uniform(0, 0.5, (2, 200)) * [[2], [1]]
        return np.r_[both["u"].sample(points), both["v"].sample(points), after.sample(points)]

    whole = plate((36, 6))
    expected = run(refine(whole) if refinements else whole)
    assert run(fp.distribute(whole, refine=refinements)) == pytest.approx(expected, abs=1e-9)


def with_sides(mesh):
    return mesh.with_boundaries({"left": lambda x: x[0] < -0.5, "right": lambda x: x[0] > 0.5})


MESHES = {
    "line": (fp.interval(0, 1, 7), 0.83),
    "quadrilaterals": (skfem.MeshQuad().refined(2).with_defaults(), POINT),
    "tetrahedra": (fp.box(1, 1, 1, 3), (0.83, 0.31, 0.4)),
    "hexahedra": (skfem.MeshHex().refined(2).with_defaults(), (0.83, 0.31, 0.4)),
    "curved": (with_sides(skfem.MeshTri2.init_circle(2)), POINT),
}


def plain(mesh, degree=1):
    return fp.Problem(mesh, source=1, degree=degree, boundary=HELD | {"right": fp.Convection(2, 0)})


@pytest.mark.parametrize("degree", [1, 2])
@pytest.mark.parametrize("name", MESHES)
def test_kinds_of_cell(name, degree):
    assert_same(lambda mesh: plain(mesh, degree), stepped, *MESHES[name])


@pytest.mark.parametrize("name", MESHES)
def test_refining_the_parts_is_refining_the_whole(name, monkeypatch):
    monkeypatch.setattr("fempar.distributing.entry._CELLS_FOR_BALANCE", 1)
    (mesh, point), degree = MESHES[name], 1 + (name in ("line", "curved"))
    fine = refine(refine(mesh))
    part = fp.distribute(mesh if COMM.rank == 0 else None, refine=2)
    assert part.nelements < 0.9 * fine.nelements
    whole, parts = (fp.solve_steady(plain(one, degree)) for one in (fine, part))
    found = answers(parts, point)
    for key, values in answers(whole, point).items():
        assert found[key] == pytest.approx(values, abs=1e-8), key
    if gathered := parts.gather():
        assert gathered.sample(fine.p[:, fine.t].mean(axis=1)) == pytest.approx(
            whole.sample(fine.p[:, fine.t].mean(axis=1)), abs=1e-9
        )


@pytest.mark.parametrize(
    ("method", "changes"),
    [("bdf2", {}), ("radau", {}), (fp.Overimplicit.pade(3), {}), ("radau", CASES["velocity"])],
    ids=str,
)
def test_iterative_solvers_with_real_and_complex_shifts(method, changes):
    assert_same(
        lambda mesh: heated(mesh, **changes),
        lambda problem: stepped(problem, method, 3, linear_solver="iterative"),
        share=1e-7,
    )


def test_multigrid_takes_over_where_incomplete_factors_are_slow(monkeypatch):
    from timestepping.linear import petsc_solvers

    monkeypatch.setitem(petsc_solvers._BLOCKS, "ksp_max_it", 3)
    for run in (fp.solve_steady, lambda problem: stepped(problem, "radau", 1)):
        assert_same(heated, run, plate((104, 52)), share=1e-6)


@pytest.mark.parametrize(
    ("changes", "method"),
    [
        ({}, "bdf2"),
        ({}, "radau"),
        ({"degree": 2}, "bdf2"),
        (CASES["velocity"], "bdf2"),
        (CASES["held region"], "bdf2"),
    ],
    ids=["plain", "complex", "degree 2", "velocity", "held region"],
)
def test_iterations_do_not_grow_with_refining(changes, method, monkeypatch):
    monkeypatch.setattr("fempar.distributing.entry._CELLS_FOR_BALANCE", 1)
    problem, whole = heated(fp.distribute(plate(), refine=3), **changes), refine(refine(refine(plate())))
    found, expected = (
        stepped(one, method, 3, linear_solver=solver)
        for one, solver in ((problem, "iterative"), (heated(whole, **changes), "direct"))
    )
    assert found.probe(POINT) == pytest.approx(expected.probe(POINT), abs=1e-7)
    # Sweeps alone take over 100.
    assert problem._space.sharing.layout(1).work["iterations"] < 25 * found.stats.solves


def test_levels_on_which_a_rank_owns_nothing(monkeypatch):
    monkeypatch.setattr("fempar.distributing.entry._CELLS_FOR_BALANCE", 0)
    mesh = fp.distribute(fp.box(1, 1, 1, 1), refine=3)
    solution = fp.solve_steady(fp.Problem(mesh, source=2, boundary=HELD, degree=2), linear_solver="iterative")
    assert solution.probe((0.3, 0.2, 0.9)) == pytest.approx(1 + 2 * 0.3 - 0.3**2)


def test_multigrid_stays_sparse_on_stretched_cells():
    from petsc4py import PETSc

    problem = fp.Problem(fp.distribute(fp.box(1, 1, 0.01, 20)), source=2, boundary=HELD)
    PETSc.Log.begin()
    before = PETSc.Log.getFlops()
    assert fp.solve_steady(problem).mean() == pytest.approx(5 / 3, rel=1e-3)
    assert 0 < PETSc.Log.getFlops() - before < 30_000 * problem._space.size


def test_iterating_conserves_what_a_transport_does():
    drifting = {"transport": lambda u: [u * u, 0 * u], "initial": lambda x: 1 + np.cos(3 * x[0])}
    problem = fp.Problem(fp.distribute(plate((40, 20))), conductivity=0.3, **drifting)
    totals = fp.solve(problem, 1, rtol=1e-2, linear_solver="iterative").integral()
    assert np.ptp(totals) < 1e-12


def test_a_large_mesh_is_cut_evenly_and_along_few_facets():
    part = fp.distribute(fp.box(1, 1, 1, 34) if COMM.rank == 0 else None)
    share = 6 * 34**3 / COMM.size
    assert len(part.part.own) < 1.05 * share and part.nelements < 1.2 * share


def test_until_ends_all_ranks_at_the_same_instant():
    def run(problem):
        return fp.solve(
            problem, 5, rtol=1e-7, t_eval=[5], until=lambda now: now.probe(POINT) > 0.5 and now.max() > 0
        )

    whole, parts = run(heated(plate())), run(heated(fp.distribute(plate())))
    assert parts.reached and parts.t[-1] == pytest.approx(whole.t[-1], rel=1e-5)
    assert len(set(COMM.allgather(parts.t[-1]))) == 1


def test_a_loop_that_steers_on_some_ranks():
    def run(mesh):
        power = [1.0]
        problem = heated(mesh, source={"a": lambda t: power[0], "b": 0})
        for t, u in fp.march(problem, 0.4, rtol=1e-6, t_eval=[0.1, 0.2, 0.3, 0.4]):
            if t == 0.1:
                u[mesh.p[0] > 0.9] += 1
            power[0] = 9.0 if t >= 0.2 else 1.0
        return u.max()

    assert COMM.allreduce(run(fp.distribute(plate())), MPI.MAX) == pytest.approx(run(plate()), rel=1e-5)


def test_groups_that_are_named_on_the_part_and_a_solution_as_the_start():
    def run(mesh):
        mesh = mesh.with_boundaries({"middle": lambda x: abs(x[0] - 0.5) < 0.3})
        first = fp.solve_steady(heated(mesh, boundary={"middle": fp.Dirichlet(1)}))
        later = stepped(heated(mesh, initial=first, degree=2))
        points = np.array([np.linspace(-0.1, 1, 9), np.full(9, 0.2)])
        flow = later.heat_flow(lambda x: (x[0] < 1e-9) & (x[1] < 0.25))
        return np.r_[first.heat_flow("middle"), flow, later.sample(points, outside=7)[-1]]

    assert run(fp.distribute(plate())) == pytest.approx(run(plate()), abs=1e-8)


def test_a_communicator_for_each_rank_and_a_mesh_that_stays_whole():
    own = fp.distribute(fp.interval(0, 1 + COMM.rank, 8), MPI.COMM_SELF)
    for mesh in (own, fp.interval(0, 1 + COMM.rank, 8)):
        solution = fp.solve_steady(fp.Problem(mesh, source=1, boundary=HELD))
        assert solution.heat_flow("left") == pytest.approx(-1 - COMM.rank)
