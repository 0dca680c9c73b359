"""What goes wrong on one rank is raised on all, and said once."""

import pickle
import warnings
from contextlib import nullcontext

import numpy as np
import pytest
import skfem
from mpi4py import MPI

import fempar as fp

COMM = MPI.COMM_WORLD
HELD = {"left": fp.Dirichlet(1)}


@pytest.fixture
def mesh():
    return fp.distribute(fp.rectangle(3, 0.5, (18, 3)))


def raised_alike(kind, words, action):
    with pytest.raises(kind, match=words) as caught:
        action()
    assert len(set(COMM.allgather(str(caught.value)))) == 1
    return caught.value


def at_the_far_end(then, bad):
    """A source that fails on the rank that holds x = 3, from some time on."""

    def source(x, t):
        return np.where(x[0] > 2.9, bad(), 1.0) if t > then and x[0].max() > 2.9 else 1 + 0 * x[0]

    return source


@pytest.mark.parametrize("options", [{}, {"method": "bdf2", "steps": 10}], ids=["adaptive", "given"])
@pytest.mark.parametrize("then", [-1, 0.5])
def test_a_function_that_raises_on_one_rank(mesh, then, options):
    class OwnError(ArithmeticError):
        pass

    def bad():
        raise OwnError("no data there")

    problem = fp.Problem(mesh, source=at_the_far_end(then, bad), boundary=HELD)
    with pytest.raises(Exception, match="no data there"):
        fp.solve(problem, 1, **options)
    assert fp.solve_steady(fp.Problem(mesh, boundary=HELD)).mean() == pytest.approx(1)


@pytest.mark.parametrize("options", [{}, {"method": "bdf2", "steps": 10}], ids=["adaptive", "given"])
def test_a_function_that_gives_nan_on_one_rank(mesh, options):
    problem = fp.Problem(mesh, source=at_the_far_end(0.55, lambda: np.nan))
    error = raised_alike(
        fp.IntegrationError, "source is NaN", lambda: fp.solve(problem, 1, t_eval=[0.2, 0.4, 1], **options)
    )
    assert error.partial.mean() == pytest.approx([0.2, 0.4])


def test_a_run_that_blows_up_on_one_rank(mesh):
    problem = fp.Problem(
        mesh, conductivity=1e-3, source=lambda x, u: u**2 * (x[0] > 2.5), initial=1, lumped=True
    )
    raised_alike(fp.IntegrationError, r"stopped at t = (0\.9|1)", lambda: fp.solve(problem, 2, rtol=1e-2))


def test_mistakes_that_only_some_ranks_can_see(mesh):
    def pose(**given):
        return lambda: fp.solve(fp.Problem(mesh, **given), 1)

    raised_alike(ValueError, "must be positive", pose(conductivity=lambda x: 2.5 - x[0]))
    raised_alike(ValueError, r"no outer facet.*\[3.  0.5\]", pose(boundary={lambda x: x[0] > 9: fp.Flux(1)}))
    raised_alike(ValueError, "holds at no node", pose(fixed={lambda x: x[0] > 9: 1}))
    raised_alike(ValueError, r"spans \(0, 0\) to \(3, 0.5\)", pose(source=fp.PointSource((4, 0), 1)))
    raised_alike(ValueError, "each of the mesh's 108 cells", pose(source=fp.PerCell(np.ones(5))))
    raised_alike(ValueError, "no unique solution", lambda: fp.solve_steady(fp.Problem(mesh)))


def test_ranks_that_pose_different_problems(mesh):
    def pose(end=1, **given):
        return lambda: fp.solve(fp.Problem(mesh, **given), end)

    raised_alike(ValueError, "source differs from rank to rank", pose(source=1 / mesh.p[0].mean()))
    raised_alike(ValueError, "initial differs", pose(initial=lambda x: x[0] / x[0].max()))
    raised_alike(
        ValueError,
        "fixed value.* differs",
        pose(boundary={"top": fp.Dirichlet(lambda x: x[0] - x[0].mean())}),
    )
    raised_alike(ValueError, "t_span differs", pose(1 + COMM.rank))
    far = fp.Flux(1)
    for key in (lambda x: np.isclose(x[0], x[0].max()), lambda x: x[0] > mesh.p[0].mean()):
        raised_alike(ValueError, "chooses a boundary differs", pose(boundary={key: far}))
        raised_alike(ValueError, "chooses nodes for fixed differs", pose(fixed={key: 1}))
    solution = pose()()
    raised_alike(ValueError, "point differs", lambda: solution.probe(mesh.p.mean(axis=1)))
    raised_alike(ValueError, "points differs", lambda: solution.sample(mesh.p))
    noise = pose(initial=lambda x: np.random.default_rng().random(x.shape[1]))
    with warnings.catch_warnings(action="ignore"):
        assert np.ptp(noise().mean()) < 1e-9


def test_ranks_that_ask_different_questions(mesh):
    problem = fp.Problem(mesh, boundary=HELD, source=1)
    solution, is_first = fp.solve_steady(problem), COMM.rank == 0
    for words, first, others in [
        (
            r"at solution.max\(\) of run \w+, while rank 1 is at a solve",
            solution.max,
            lambda: fp.solve(problem, 1),
        ),
        (r"mean\(\).* while .*integral", solution.mean, solution.integral),
        ("mean.* while .*mean", solution.mean, fp.solve_steady(problem).mean),
        ("'left'.*'top'", lambda: solution.heat_flow("left"), lambda: solution.heat_flow("top")),
        ("probe.*fempar.Problem", lambda: solution.probe((1, 0)), lambda: fp.Problem(mesh)),
    ]:
        raised_alike(RuntimeError, words, first if is_first else others)
    raised_alike(
        RuntimeError, "same calls", lambda: fp.solve(problem, 1, until=lambda now: is_first and now.max() > 9)
    )
    assert solution.heat_flow("left") == pytest.approx(-1.5)


def test_a_communicator_that_has_been_freed():
    comm = COMM.Dup()
    solution = fp.solve(fp.Problem(fp.distribute(fp.interval(0, 1, 9), comm)), 1)
    comm.Free()
    raised_alike(RuntimeError, "has been freed", solution.mean)


def test_a_loop_that_some_ranks_steer_or_leave(mesh):
    power = [1.0]
    problem = fp.Problem(mesh, source=lambda t: power[0])

    def steered():
        for _ in fp.march(problem, 1):
            power[0] = 1.0 + COMM.rank

    def left(ranks):
        for t, _ in fp.march(problem, 1):
            if t > 0.3 and COMM.rank in ranks:
                break

    left(range(COMM.size))
    with pytest.raises(RuntimeError, match="left the loop") if COMM.rank != 1 else nullcontext():
        left([1])
    raised_alike(ValueError, "source differs", steered)


def test_a_body_that_nothing_holds():
    line = skfem.MeshLine(np.r_[0:9, 20:29][None] * 1.0, np.array([np.r_[0:8, 9:17], np.r_[1:9, 10:18]]))
    problem = fp.Problem(fp.distribute(line), boundary={lambda x: x[0] < 0.5: fp.Dirichlet(1)})
    raised_alike(ValueError, "1 of the mesh's 2 separate bodies", lambda: fp.solve_steady(problem))


def test_questions_without_an_answer(mesh, shared):
    solution = fp.solve_steady(fp.Problem(mesh, boundary=HELD))
    raised_alike(ValueError, r"nearest node is at \(3, 0\)", lambda: solution.probe((4, 0)))
    raised_alike(ValueError, "1 of the 2 points", lambda: solution.sample([[1, 4], [0, 0]]))
    raised_alike(ValueError, "nowhere", lambda: solution.heat_flow("nowhere"))
    raised_alike(OSError, "", lambda: solution.to_csv(shared))
    raised_alike(TypeError, "gather", lambda: pickle.dumps(solution))


def test_a_condition_that_raises_on_one_rank(mesh):
    def until(now):
        return 1 / (COMM.rank != 1 or now.t < 0.3) > 0 and now.max() > 9

    problem = fp.Problem(mesh, boundary=HELD)
    raised_alike(ZeroDivisionError, "", lambda: fp.solve(problem, 1, until=until))


def test_mistakes_in_handing_out(tmp_path):
    raised_alike(FileNotFoundError, "none.msh", lambda: fp.distribute("none.msh"))
    raised_alike(ValueError, "fewer than the . ranks", lambda: fp.distribute(fp.interval(0, 1, 1)))
    raised_alike(ValueError, "refine must be", lambda: fp.distribute(fp.interval(0, 1, 9), refine=-1))
    raised_alike(TypeError, "communicator", lambda: fp.distribute(fp.interval(0, 1, 9), 2))
    raised_alike(ValueError, "counts? only to", lambda: fp.distribute(fp.box(1, 1, 1, 9), refine=9))
    assert fp.distribute(fp.interval(0, 1, 1), refine=3).nelements < 8


def test_what_is_not_distributed_is_refused_by_name(mesh):
    problem = fp.Problem(mesh, boundary=HELD)
    form = skfem.BilinearForm(lambda u, v, w: u * v)
    for words, action in {
        "contact=": lambda: fp.Problem(mesh, contact=fp.Contact(1)),
        "periodic=": lambda: fp.Problem(mesh, periodic=[("left", "right")]),
        "degree=3": lambda: fp.Problem(mesh, degree=3),
        "SplitProblem": lambda: fp.SplitProblem(skfem.Basis(mesh, skfem.ElementTriP1()), A=form),
        "adapt": lambda: fp.adapt(problem),
        "A study": lambda: fp.convergence_in_time(problem, 1, "bdf2"),
        "A study does": lambda: fp.convergence_in_space(problem, 1),
        "now.u": lambda: fp.solve(problem, 1, until=lambda now: now.u.max() > 2),
        "start with": lambda: fp.solve(problem, 1, method="bdf2", steps=4, start=lambda x, t: x[0]),
        "Starting another": lambda: fp.Problem(fp.rectangle(3, 0.5, 2), initial=fp.solve_steady(problem)),
        "describe_mesh": lambda: fp.describe_mesh(mesh),
        "plot_mesh": lambda: fp.plot_mesh(mesh),
        "fempar.distribute does": lambda: fp.distribute(mesh),
        "have been changed": lambda: fp.Problem(mesh.refined()),
        "PETSc's own options": lambda: fp.solve(problem, 1, linear_solver="superlu"),
    }.items():
        raised_alike(ValueError, words, action)


def test_a_warning_appears_once_or_is_an_error_on_all(mesh):
    for velocity in ([500, 0], lambda x: [500 * (x[0] > 2.8), 0 * x[0]]):
        problem = fp.Problem(mesh, velocity=velocity, boundary=HELD)
        with warnings.catch_warnings(record=True, action="always") as caught:
            fp.solve(problem, 0.01, steps=2)
        assert [(one.filename, "Péclet" in str(one.message)) for one in caught] == [(__file__, True)] * (
            not COMM.rank
        )
        raised_alike(fp.AccuracyWarning, "Péclet", lambda problem=problem: fp.solve_steady(problem))


def test_progress_and_pictures_appear_once(mesh, capsys, shared):
    solution = fp.solve(fp.Problem(mesh, boundary=HELD), 1, progress=True)
    assert ("100%" in capsys.readouterr().err) == (COMM.rank == 0)
    assert (solution.plot(shared / f"{COMM.rank}.png") is None) == (COMM.rank > 0)
    solution.plot_history({"far": (3, 0)}, shared / f"history {COMM.rank}.png")
    solution.to_csv(shared / f"{COMM.rank}.csv", {"far": (3, 0)})
    assert sorted(path.name for path in shared.iterdir()) == ["0.csv", "0.png", "history 0.png"]
    assert "76 unknowns" in repr(solution)


def test_pictures_are_the_serial_ones_without_all_states_on_one_rank(mesh, monkeypatch):
    def curves(solution):
        pictures = (
            solution.plot_history({"near": (0.2, 0.1)}),
            solution.plot_line((0, 0), (3, 0), t=[0.3, 0.7]),
        )
        return [(line.get_label(), line.get_ydata()) for ax in pictures if ax for line in ax.lines]

    whole, parts = (
        fp.solve(fp.Problem(one, boundary=HELD), 1, steps=50) for one in (fp.rectangle(3, 0.5, (18, 3)), mesh)
    )
    team, sent = mesh.part.team, []
    on_rank_0 = team.on_rank_0
    monkeypatch.setattr(team, "on_rank_0", lambda item: sent.append(len(item[0].t)) or on_rank_0(item))
    found = curves(parts)
    assert sent == [8] and len(found) == 3 * (COMM.rank == 0)
    for (label, values), expected in zip(found, curves(whole), strict=False):
        assert label == expected[0] and values == pytest.approx(expected[1], abs=1e-9)
