"""Stiff kinetics stay on the physical root of each step's equations."""

import numpy as np
import pytest

import fempar as fp
import timestepping as ts


def trapping(speed):
    def rate(c, n):
        return speed * c * (100 - n) - 1e-4 * n

    mesh, ends = fp.interval(0, 1, 12), {"left": fp.Dirichlet(1), "right": fp.Dirichlet(0)}
    return fp.Coupled(
        c=fp.Problem(mesh, conductivity=0.01, source=lambda c, n: -rate(c, n), boundary=ends, lumped=True),
        n=fp.Problem(mesh, conductivity=0, source=rate, lumped=True),
    )


@pytest.mark.parametrize("method", [None, "bdf5"])
@pytest.mark.parametrize("speed", [1e4, 1e7])
def test_traps_fill_behind_a_front_and_never_overflow(speed, method):
    trapped = fp.solve(trapping(speed), 1000, method=method, rtol=1e-3)["n"]
    assert trapped.u.max() < 100.01
    assert trapped.mean()[-1] == pytest.approx(100 * np.sqrt(2 * 0.01 * 1000 / 100), rel=0.02)


def test_equal_steps_that_land_on_the_other_root_say_so():
    with pytest.warns(fp.AccuracyWarning, match="At t = .* grow faster than steps of 50"):
        fp.solve(trapping(1e4), 1000, method="bdf2", steps=20)


def test_a_field_that_feeds_on_itself_but_is_held_by_another_takes_long_steps():
    mesh = fp.interval(0, 1, 60)
    brusselator = fp.Coupled(
        u=fp.Problem(mesh, conductivity=1e-6, source=lambda u, v: 1 - 2.5 * u + u**2 * v, initial=1.1),
        v=fp.Problem(mesh, conductivity=1e-6, source=lambda u, v: 1.5 * u - u**2 * v, initial=1.5),
    )
    solution = fp.solve(brusselator, 1e6)
    assert solution["v"].mean()[-1] == pytest.approx(1.5) and solution.stats.steps < 400


def robertson(t, y):
    slow, fast = 0.04 * y[0] - 1e4 * y[1] * y[2], 3e7 * y[1] ** 2
    return np.array([-slow, slow - fast, fast])


@pytest.mark.parametrize("method", ["radau", "bdf5"])
@pytest.mark.parametrize("rtol", [1e-2, 1e-4])
def test_robertson_to_the_end_without_a_jacobian(method, rtol):
    system = ts.System(None, np.zeros((3, 3)), B2=robertson)
    y = ts.integrate(system, [1, 0, 0], 1e11, method=method, rtol=rtol).u[-1]
    assert y == pytest.approx([2.0833e-8, 0, 1], abs=1e-7)


def test_differences_suit_unknowns_of_any_size():
    y = np.array([2e-8, 8e-14, 1.0])
    exact = np.array([robertson(0, y + 1e-100j * e).imag * 1e100 for e in np.eye(3)]).T
    found = -ts.System(None, np.zeros((3, 3)), B2=robertson).matrices(0, y)[1].toarray()
    assert found == pytest.approx(exact, rel=1e-4, abs=1e-20)


def test_bdf_keeps_its_tolerance_across_the_jumps_of_van_der_pol():
    """The value at t = 2 is that of the test set for initial value problems of Bari."""

    def slope(t, y):
        return np.array([y[1], 1e6 * ((1 - y[0] ** 2) * y[1] - y[0])])

    u = ts.integrate(ts.System(None, np.zeros((2, 2)), B2=slope), [2, 0], 2, method="bdf5", rtol=1e-5).u
    assert u[-1] == pytest.approx([1.706167732170483, -0.8928097010247975], abs=1e-5 * np.ptp(u))
