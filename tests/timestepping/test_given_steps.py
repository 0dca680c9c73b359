"""Steps at any times, the user's own starting values, and the count of what another method took."""

import numpy as np
import pytest

import timestepping as ts

TIMES = np.array([0, 0.05, 0.12, 0.2, 0.26, 0.35, 0.47, 0.6, 0.7, 0.85, 1])
DECAY = ts.System(None, [[2.0]])
GRADED = np.linspace(0, 1, 41) ** 2


def decay(t):
    return np.exp(-2 * np.asarray(t))[..., None]


@pytest.mark.parametrize(
    ("method", "factor"),
    [
        ("bdf1", lambda z: 1 / (1 - z)),
        ("crank-nicolson", lambda z: (2 + z) / (2 - z)),
        (ts.OneLeg([-1, 1], [1 / 4, 3 / 4]), lambda z: (4 + z) / (4 - 3 * z)),
        ("overimplicit1", lambda z: (2 + z) / (2 - z)),
        (ts.Radau(2), lambda z: (6 + 2 * z) / (6 - 4 * z + z**2)),
        ("tr-bdf2", lambda z: (1 + (2**0.5 - 1) * z) / (1 - (1 - 0.5**0.5) * z) ** 2),
        (ts.RKC(2), lambda z: 1 + z + z**2 / 2),
        (ts.Multiderivative([-1, 1], [[-1 / 2, 1 / 12], [1 / 2, 1 / 12]]), None),
        (ts.RungeKutta.gauss(2), None),
    ],
    ids=lambda value: getattr(value, "name", value if isinstance(value, str) else ""),
)
def test_one_step_methods_take_listed_steps_and_the_parts_of_cut_ones(method, factor):
    factor = factor or (lambda z: (12 + 6 * z + z**2) / (12 - 6 * z + z**2))
    run = ts.integrate(DECAY, [1], 1, method=method, steps=TIMES[1:], breaks=[0.4])
    assert run.t.tolist() == TIMES.tolist()
    assert run.u[-1, 0] == pytest.approx(np.prod(factor(-2 * np.diff(np.union1d(TIMES, 0.4)))), rel=1e-13)
    assert (run.stats.steps, run.stats.substituted) == (10, 0)
    assert run.stats.step_times.tolist() == TIMES[1:].tolist()


def test_a_table_that_depends_on_the_step_follows_it():
    rotation = ts.System(None, [[3j]])
    run = ts.integrate(rotation, [1 + 0j], 1, method=ts.Multiderivative.gautschi(3), steps=TIMES)
    assert run.u[:, 0] == pytest.approx(np.exp(-3j * TIMES), abs=1e-14)


def test_uneven_imex_bdf2_is_the_formula_with_the_ratio_of_the_steps():
    u = [1.0, 0.9]
    for before, h in zip(np.diff(TIMES), np.diff(TIMES)[1:], strict=False):
        w = h / before
        known = (1 + w) * u[-1] - w**2 / (1 + w) * u[-2] - h * ((1 + w) * u[-1] ** 2 - w * u[-2] ** 2)
        u.append(known / ((1 + 2 * w) / (1 + w) + 2 * h))
    system = ts.System(None, [[2.0]], B2=lambda t, u: -(u**2))
    for method in ("imex-bdf2", ts.Multistep([1, -4, 3], [0, 0, 2], [-2, 4])):
        run = ts.integrate(system, [1], 1, method=method, steps=TIMES, start=[[0.9]])
        assert run.u[:, 0] == pytest.approx(u, rel=1e-13)
        assert run.stats.substituted == 0


@pytest.mark.parametrize("family", [ts.BDF, ts.IMEXBDF])
@pytest.mark.parametrize("q", range(1, 7))
def test_uneven_bdf_is_exact_on_polynomials_of_its_degree(family, q):
    system = ts.System(None, [[1.0]], B2=lambda t, u: q * t ** (q - 1) + 0 * u, load=lambda t: t**q)
    between = np.linspace(0.7, 1, 7)
    run = ts.integrate(system, [0], 1, method=family(q), steps=TIMES, start=lambda t: [t**q], t_eval=between)
    assert run.u[:, 0] == pytest.approx(between**q, abs=1e-12)


def test_steps_of_one_size_share_their_factors_and_serve_any_method():
    steps = np.r_[np.linspace(0, 0.1, 31), np.linspace(0.1, 1, 71)[1:]]
    assert ts.integrate(DECAY, [1], 1, method="crank-nicolson", steps=steps).stats.factorizations == 2
    listed, counted = (
        ts.integrate(DECAY, [1], 1, method="overimplicit3", steps=steps)
        for steps in (np.cumsum([1 / 9] * 9), 9)
    )
    assert listed.u == pytest.approx(counted.u, rel=1e-14)


def test_outputs_within_a_long_step_after_short_ones():
    steps = [*np.arange(1, 9) * 1e-6, 0.25, 0.5]
    run = ts.integrate(DECAY, [1], 0.5, method=ts.RungeKutta.gauss(3), steps=steps, t_eval=[0.1, 0.4])
    assert run.u == pytest.approx(decay(run.t), abs=1e-7)


def test_ratios_that_unsettle_bdf_are_doubted():
    steps = np.cumsum([1, 8] * 60) / 540
    with pytest.warns(ts.AccuracyWarning, match="change too abruptly for bdf6"), np.errstate(all="ignore"):
        ts.integrate(DECAY, [1], 1, method="bdf6", steps=np.cumsum(([1] * 5 + [8]) * 40) / 520)
    for method, times in (("bdf2", steps), ("bdf6", GRADED), ("bdf5", GRADED**2)):
        assert ts.integrate(DECAY, [1], 1, method=method, steps=times).u[-1] == pytest.approx(
            decay(1), rel=1e-3
        )


@pytest.mark.parametrize("start", [decay, decay([0.1, 0.2]), decay([0, 0.1, 0.2]), decay([0.1, 0.2]).ravel()])
def test_own_starting_values(start):
    u = decay([0, 0.1, 0.2]).ravel().tolist()
    for _ in range(8):
        u.append((18 * u[-1] - 9 * u[-2] + 2 * u[-3]) / (11 + 1.2))
    run = ts.integrate(DECAY, [1], 1, method="bdf3", steps=10, start=start)
    assert run.u[:, 0] == pytest.approx(u, rel=1e-14)
    assert (run.stats.steps, run.stats.substituted, run.stats.factorizations) == (10, 0, 1)


@pytest.mark.parametrize(
    ("method", "options", "substituted"),
    [
        ("bdf1", {}, 0),
        ("bdf2", {}, 1),
        ("bdf4", {"start": "plain"}, 3),
        ("bdf4", {"breaks": [0.5]}, 6),
        ("bdf2", {"breaks": [0.52]}, 3),
        ("bdf4", {"breaks": np.arange(1, 10) / 10}, 20),
        ("overimplicit5", {}, 0),
        ("overimplicit3", {}, 2),
        ("radau", {"breaks": [0.52]}, 0),
    ],
)
def test_substituted_steps_are_counted(method, options, substituted):
    stats = ts.integrate(DECAY, [1], 1, method=method, steps=20, **options).stats
    assert (stats.steps, stats.substituted) == (20, substituted)


def test_a_start_that_is_one_state_short_is_doubted():
    with pytest.warns(ts.AccuracyWarning, match="begins with the initial values"):
        ts.integrate(DECAY, [1], 1, method="bdf3", steps=10, start=decay([0, 0.1]))
    assert ts.integrate(DECAY, [1], 1, method="bdf2", steps=10, start=[[1], [1]]).u[1] == 1
    assert not ts.integrate(DECAY, [0], 1, method="bdf2", steps=10, start=[[0]]).u.any()


@pytest.mark.parametrize("order", [1, -1])
def test_long_steps_that_short_ones_make_up_for_are_not_called_unstable(order):
    rates, euler = np.linspace(1, 1000, 60), ts.RungeKutta([[0]], [1])
    roots = 1000 * (0.51 + 0.49 * np.cos(np.pi * (np.arange(5) + 0.5) / 5))
    sizes, system = np.tile(1 / roots[::order], 20), ts.System(None, np.diag(rates))
    run = ts.integrate(system, 1 / rates, sizes.sum(), method=euler, steps=np.cumsum(sizes))
    assert run.u[-1] == pytest.approx(np.prod(1 - np.outer(sizes, rates), axis=0) / rates, abs=1e-12)
    with pytest.raises(ts.IntegrationError, match="unstable"):
        ts.integrate(system, 1 / rates, 1.2 * sizes.sum(), method=euler, steps=1.2 * np.cumsum(sizes))


@pytest.mark.parametrize("method", ["radau", "bdf1", "bdf3", ts.RungeKutta.sdirk(3)], ids=str)
@pytest.mark.parametrize("size", [1e-2, 1e-6])
def test_a_large_unknown_does_not_cut_short_the_iteration_for_a_small_one(method, size):
    both = ts.System(None, np.zeros((2, 2)), B2=lambda t, y: np.array([-y[0], -10 / size * y[1] ** 2]))
    alone = ts.System(None, [[0.0]], B2=lambda t, y: -10 * y**2)
    small = ts.integrate(both, [1, size], 1, method=method, steps=10).u[-1, 1]
    assert small == pytest.approx(
        size * ts.integrate(alone, [1], 1, method=method, steps=10).u[-1, 0], abs=1e-12
    )


def test_a_last_partial_block_costs_no_digits():
    whole, partial = (
        abs(ts.integrate(DECAY, [1], 3, method="overimplicit5", steps=steps).u[-1] - decay(3))
        for steps in (15, 17)
    )
    assert partial < whole


@pytest.mark.parametrize("method", ["bdf2", "crank-nicolson", "modified-bdf2", "bdf3"])
def test_a_term_that_is_zero_changes_nothing(method):
    A, u0 = np.diag([1.0, 10, 1000]), np.ones(3)
    plain = ts.integrate(ts.System(None, A), u0, 1, method=method, steps=10).u
    for terms in ({"B2": lambda t, u: 0 * u}, {"B2": 0 * A}, {"B1": lambda t: 0 * A}):
        assert ts.integrate(ts.System(None, A, **terms), u0, 1, method=method, steps=10).u == pytest.approx(
            plain, abs=1e-14
        )


@pytest.mark.parametrize("method", [None, "radau", "bdf5", "rkc", "tr-bdf2", ts.Overimplicit.l_stable(3)])
def test_adaptive_runs_give_their_step_times(method):
    stats = ts.integrate(DECAY, [1], (1, 3), method=method, breaks=[1.5], t_eval=[1.5, 3]).stats
    times = stats.step_times
    assert len(times) == stats.steps and stats.substituted == 0
    assert np.all(np.diff(times, prepend=1) > 0) and 1.5 in times and times[-1] == 3


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"steps": [0.5, 0.9]}, "its last must be 1"),
        ({"steps": []}, "its last must be 1"),
        ({"steps": [0.25] * 4}, "must increase"),
        ({"steps": [8, 16]}, "time at which each step ends"),
        ({"steps": [0.5, 0.5 + 1e-16, 1]}, "too short"),
        ({"steps": TIMES, "method": "modified-bdf2"}, "only if those are equal"),
        ({"steps": TIMES, "method": "overimplicit2"}, "only if those are equal"),
        ({"start": "damped"}, 'must be "plain"'),
        ({"start": [[0.9]], "steps": None}, "needs both"),
        ({"start": [[0.9]]}, "first 2 steps, but start holds 1"),
        ({"start": [[0.99], [0.9], [0.8]]}, "but start holds 3"),
        ({"start": [[0.9]], "method": "radau"}, "needs no starting values"),
        ({"start": np.ones((2, 2))}, r"shape \(1,\)"),
        ({"start": [[0.9], [np.nan]]}, "NaN"),
        ({"start": [[0.9], [1j]]}, "complex"),
        ({"start": decay, "breaks": [0.1]}, "jump after 1 whole steps"),
    ],
)
def test_mistakes(options, message):
    with pytest.raises(ValueError, match=message):
        ts.integrate(DECAY, [1], 1, **{"method": "bdf3", "steps": 10} | options)
