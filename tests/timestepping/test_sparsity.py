"""Jacobians by differences on a given pattern."""

import numpy as np
import pytest
from scipy import sparse
from scipy.integrate import solve_ivp

import timestepping as ts


class Brusselator:
    """Two species on a line, all in one function that counts its calls."""

    def __init__(self, nodes):
        self.nodes, self.calls = nodes, 0
        x = np.arange(1, nodes + 1) / (nodes + 1)
        self.start = np.r_[1 + np.sin(2 * np.pi * x), np.full(nodes, 3.0)]
        line, same = (
            sparse.diags_array([1.0] * 3, offsets=[-1, 0, 1], shape=(nodes,) * 2),
            sparse.eye_array(nodes),
        )
        self.pattern = sparse.block_array([[line, same], [same, line]], format="lil")

    def __call__(self, t, y):
        self.calls += 1
        (u, v), rate = y.reshape(2, -1), (self.nodes + 1) ** 2 / 50
        spread_u, spread_v = rate * np.diff(np.r_[1, u, 1], 2), rate * np.diff(np.r_[3, v, 3], 2)
        return np.r_[1 + u * u * v - 4 * u + spread_u, 3 * u - u * u * v + spread_v]


def system_of(apply, size, pattern):
    return ts.System(None, sparse.csr_array((size, size)), B2=ts.Nonlinear(apply, sparsity=pattern))


@pytest.mark.parametrize("atol", [None, np.full(4000, 1e-8)], ids=["range", "components"])
def test_a_large_system_costs_fewer_calls_than_one_jacobian_by_columns(atol):
    model = Brusselator(2000)
    system = system_of(lambda t, y: model(0, y), 4000, model.pattern)  # plainly free of t, so not surveyed
    result = ts.integrate(system, model.start, 10, atol=atol, t_eval=[10])
    assert model.calls < 4000
    options = {"jac_sparsity": model.pattern, "rtol": 1e-8, "atol": 1e-10, "t_eval": [10]}
    assert result.u[-1] == pytest.approx(
        solve_ivp(model, (0, 10), model.start, "BDF", **options).y[:, 0], rel=1e-4
    )


@pytest.mark.parametrize("kind", [np.array, np.ndarray.tolist, sparse.coo_matrix, sparse.csc_array])
def test_the_entries_are_the_derivatives(kind):
    B = np.eye(30, k=2) - 3 * np.eye(30, k=-1) + 2j * np.eye(30, k=7)
    u = np.linspace(1, 2, 30) + 0j
    found = -system_of(lambda t, u: B @ u**2, 30, kind(B != 0)).matrices(0, u)[1].toarray()
    assert found == pytest.approx(2 * B * u, rel=1e-5)


def test_a_stored_zero_marks_an_entry():
    pattern = sparse.csr_array(([0.0], ([0], [1])), shape=(2, 2))
    assert system_of(lambda t, u: [3 * u[1], 0], 2, pattern).matrices(0, np.ones(2))[1][
        0, 1
    ] == pytest.approx(-3)


@pytest.mark.parametrize("column", range(100, 130))
def test_any_one_missing_entry_is_named_at_once(column):
    def slope(t, u):
        return -u + 5 * u[column] * (np.arange(3000) == 7)

    with pytest.raises(ValueError, match=rf"sparsity of B2 lacks the entry \(7, {column}\)"):
        system_of(slope, 3000, sparse.eye_array(3000)).matrices(0, np.linspace(1, column, 3000))


def test_an_entry_that_is_zero_at_first_is_missed_later():
    system = system_of(lambda t, u: [-1e3 * max(u[1] - 0.5, 0) * u[0], 1], 2, np.eye(2))
    with pytest.raises(ValueError, match=r"lacks the entry \(0, 1\)"):
        ts.integrate(system, [1, 0], 1)


def test_kinks_are_not_taken_for_missing_entries():
    system = system_of(lambda t, u: -np.abs(u - np.roll(u, 1)), 50, np.eye(50) + np.roll(np.eye(50), -1, 1))
    assert ts.integrate(system, np.ones(50), 1).u[-1] == pytest.approx(1)


def test_a_large_run_that_fails_without_a_pattern_asks_for_one():
    failing = system_of(lambda t, u: np.roll(u, 1) - u + np.where(t > 1e-3, np.nan, 0), 2600, None)
    with pytest.raises(ts.IntegrationError, match="sparsity"):
        ts.integrate(failing, np.arange(2600), 1)


@pytest.mark.parametrize(
    ("mistake", "message"),
    [
        (lambda: system_of(min, 2, np.ones((3, 3))), r"sparsity of B2 must be of shape \(2, 2\)"),
        (lambda: system_of(min, 2, "banded"), "sparsity of B2 must be a sparse or dense matrix"),
        (lambda: ts.Nonlinear(min, min, sparsity=np.eye(2)), "not both"),
    ],
)
def test_mistakes(mistake, message):
    with pytest.raises((ValueError, TypeError), match=message):
        mistake()
