"""Fluxes in conservation form, and gradients as parameters."""

import numpy as np
import pytest

import fempar as fp

ROD = fp.interval(0, 1, 40)


def test_an_ornstein_uhlenbeck_density_keeps_its_closed_form():
    def density(x, t):
        variance = 1 - 0.75 * np.exp(-2 * t)
        return np.exp(-((x[0] - np.exp(-t)) ** 2) / (2 * variance)) / np.sqrt(2 * np.pi * variance)

    problem = fp.Problem(fp.interval(-6, 6, 90), transport=lambda x, u: -x * u, initial=density, degree=2)
    solution = fp.solve(problem, 2, rtol=1e-5)
    assert np.abs(solution.u - density(solution.basis.doflocs, solution.t[:, None])).max() < 2e-4


@pytest.mark.parametrize("symmetry", [None, "cylindrical", "spherical"])
def test_a_closed_body_settles_on_boltzmanns_distribution(symmetry):
    problem = fp.Problem(ROD, transport=lambda x, u: -4 * x * u, initial=1, degree=2, symmetry=symmetry)
    solution = fp.solve(problem, 10)
    assert solution.probe(1)[-1] / solution.probe(0)[-1] == pytest.approx(np.exp(-2), rel=1e-4)
    assert np.ptp(solution.mean()) < 10 * 80**2 * np.finfo(float).eps  # the round-off of the matrix, times t


@pytest.mark.parametrize("solver", ["auto", "iterative"])
@pytest.mark.parametrize("flux", [lambda x, u: (0.5 - x) * u, lambda x, u: (0.5 - x) * u * (1 + u)])
def test_the_total_is_kept_even_where_solves_are_loose(flux, solver):
    problem = fp.Problem(fp.rectangle(1, 1, 12), conductivity=0.2, transport=flux, initial=lambda x: 1 + x[0])
    assert np.ptp(fp.solve(problem, 1, method="bdf5", rtol=1e-3, linear_solver=solver).integral()) < 1e-13


def test_conditions_and_heat_flows_concern_the_whole_inflow():
    ends = {"left": fp.Flux(3), "right": fp.Dirichlet(1)}
    solution = fp.solve_steady(
        fp.Problem(ROD, transport=lambda u: 2 * u, boundary=ends, initial=50, degree=2)
    )
    assert solution.probe(0) == pytest.approx(1.5 - np.exp(-2) / 2, rel=1e-7)
    assert solution.heat_flow("right") == pytest.approx(-3)


def test_a_transport_without_u_is_a_load():
    problem = fp.Problem(ROD, transport=lambda x, t: t * x, boundary={"left": fp.Dirichlet(0)})
    assert fp.solve_steady(problem, t=3).probe(1) == pytest.approx(1.5)


@pytest.mark.parametrize(
    ("flux", "is_linear"),
    [
        (lambda x, u: np.where(x > 0.5, u, -u / 3) + np.sin(x), True),
        (lambda u, grad_u: np.array([u]) - 0.5 * grad_u, True),
        (lambda x, t, u: np.exp(-t) * np.cos(x - t) * u, True),
        (lambda u: np.minimum(u, 1e30), False),
        (lambda x, u: np.where(x > 2, u * u, u), False),
        (lambda u: u * (u == 7), False),
        (lambda u: abs(u), False),
        (lambda u: 1 / (1 + u), False),
        (lambda u, grad_u: u * grad_u, False),
        (lambda t, u: u * u if t > 5 else u, False),
    ],
)
def test_only_what_is_certain_to_be_linear_counts_as_that(flux, is_linear):
    system, _ = fp.Problem(ROD, transport=flux, initial=1).assemble()
    assert system.structure.is_linear() == is_linear


def test_a_linear_transport_takes_one_solve_a_step():
    problem = fp.Problem(ROD, transport=lambda x, u: x * u, initial=1)
    stats = fp.solve(problem, 1, method="bdf1", steps=30).stats
    assert (stats.factorizations, stats.solves) == (1, 30)


def test_burgers_wave_travels_at_its_speed():
    def wave(x, t):
        return (1 - np.tanh((x[0] - 0.3 - t / 2) / 0.08)) / 2

    ends = dict.fromkeys(["left", "right"], fp.Dirichlet(wave))
    problem = fp.Problem(
        ROD, conductivity=0.02, transport=lambda u: u**2 / 2, boundary=ends, initial=wave, degree=2
    )
    solution = fp.solve(problem, 0.8)
    assert np.abs(solution.u[-1] - wave(solution.basis.doflocs, 0.8)).max() < 3e-4


@pytest.mark.parametrize("p", [3, 4])
@pytest.mark.parametrize("as_transport", [False, True])
def test_the_p_laplacian_in_a_disc(p, as_transport):
    def k(grad_u):
        return np.linalg.norm(grad_u, axis=0) ** (p - 2)

    terms = (
        {"conductivity": 0, "transport": lambda grad_u: -k(grad_u) * grad_u}
        if as_transport
        else {"conductivity": k}
    )
    problem = fp.Problem(
        ROD, source=2, boundary={"right": fp.Dirichlet(0)}, symmetry="cylindrical", degree=2, **terms
    )
    assert fp.solve_steady(problem).probe(0.5) == pytest.approx(
        (1 - 1 / p) * (1 - 0.5 ** (p / (p - 1))), rel=1e-5
    )


def test_cross_diffusion_turns_one_mode_into_another():
    problem = fp.Coupled(
        a=fp.Problem(ROD, transport=lambda grad_b: -grad_b, initial=lambda x: np.cos(np.pi * x[0]), degree=2),
        b=fp.Problem(ROD, transport=lambda grad_a: grad_a, degree=2),
    )
    solution = fp.solve(problem, 0.2, rtol=1e-6)
    found = solution["a"].probe(0) + 1j * solution["b"].probe(0)
    assert np.abs(found - np.exp((1j - 1) * np.pi**2 * solution.t)).max() < 1e-5


def test_a_field_may_be_called_like_a_gradient():
    problem = fp.Coupled(p=fp.Problem(ROD, source=lambda grad_p: grad_p), grad_p=fp.Problem(ROD, initial=3))
    assert fp.solve(problem, 1)["p"].probe(0)[-1] == pytest.approx(3)


def test_a_steered_drift_is_assembled_anew():
    drift = {"speed": 0.0}
    problem = fp.Problem(ROD, transport=lambda u: drift["speed"] * u, initial=1, degree=2)
    for _, u in fp.march(problem, 10):
        drift["speed"], ratio = 2.0, u.max() / u.min()
    assert ratio == pytest.approx(np.exp(2), rel=1e-3)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"capacity": lambda grad_u: 1 + grad_u[0]}, "Only conductivity, .* take grad_u"),
        ({"motion": lambda grad_u: grad_u}, "Only conductivity, .* take grad_u"),
        ({"boundary": {"left": fp.Flux(lambda grad_u: grad_u[0])}}, "Only conductivity, .* take grad_u"),
        ({"source": lambda grad_v: grad_v[0]}, "x, t, u, grad_u"),
        ({"conductivity": lambda grad_u: 1 + np.linalg.norm(grad_u)}, "axis=0"),
        ({"transport": lambda u: np.array([1, 0]) * u}, "np.outer"),
        ({"conductivity": 0, "motion": (1, 0)}, "upwind=True"),
        ({"transport": lambda u: u}, "a vector of 2 components"),
    ],
)
def test_mistakes(options, message):
    with pytest.raises(ValueError, match=message):
        fp.solve(fp.Problem(fp.rectangle(1, 1, 3), **options), 1)


def test_a_steady_drift_into_a_dead_end_is_doubted_once_round_off_spoils_it():
    def settled(peclet):
        options = {"boundary": {"left": fp.Dirichlet(1)}, "upwind": True, "lumped": True}
        return fp.solve_steady(fp.Problem(ROD, conductivity=1 / peclet, transport=lambda u: u, **options))

    assert settled(20).probe(1) == pytest.approx(np.exp(20), rel=1e-4)
    with pytest.warns(fp.AccuracyWarning, match="lost in round-off.*outflow"):
        settled(36)


def test_a_first_guess_has_no_peclet_number():
    ends = {"left": fp.Dirichlet(1), "right": fp.Dirichlet(0)}
    problem = fp.Coupled(
        c=fp.Problem(ROD, conductivity=0.1, transport=lambda c, grad_V: -c * grad_V, boundary=ends, degree=2),
        V=fp.Problem(ROD, capacity=0, boundary=ends, degree=2),
    )
    assert fp.solve(problem, 9)["c"].probe(0.9)[-1] == pytest.approx(
        (1 - np.exp(-1)) / (1 - np.exp(-10)), rel=1e-4
    )
