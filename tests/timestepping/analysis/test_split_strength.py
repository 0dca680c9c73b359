import numpy as np
import pytest
from scipy import linalg, sparse

import timestepping as ts


def line(cells, conductivity=np.ones_like, *, insulated=False, grading=1):
    """The mass, stiffness and advection matrices of linear elements on (0, 1)."""
    x = np.linspace(0, 1, cells + 1) ** grading
    left, right = (sparse.eye_array(cells, cells + 1, k=k) for k in (0, 1))
    difference, mean, width = right - left, (right + left) / 2, np.diff(x)
    stiffness = difference.T @ sparse.diags_array(conductivity(mean @ x) / width) @ difference
    matrices = sparse.diags_array(mean.T @ width), stiffness, mean.T @ difference
    kept = slice(None) if insulated else slice(1, -1)
    return [sparse.csr_array(matrix)[kept, kept] for matrix in matrices]


@pytest.mark.parametrize(("cells", "insulated"), [(40, False), (40, True), (2000, True), (5100, True)])
def test_multiples_of_A(cells, insulated):
    M, A, _ = line(cells, insulated=insulated)
    system = ts.System(M, A, B1=lambda t: 0.4j * t * A, B2=-0.1 * A)
    for strict in (False, True):
        assert ts.estimate_split(system, t=2.0, strict=strict) == pytest.approx((0.8, 0.1), rel=0.01)


@pytest.mark.parametrize("unit", [1e-12, 1e12])
def test_a_change_in_the_coarse_and_insulating_part_of_a_graded_mesh_is_seen(unit):
    M, A, _ = line(1000, lambda x: np.where(x < 0.5, 1e4, 1), grading=3)
    _, change, _ = line(1000, lambda x: np.where(x < 0.9, 0, 0.6), grading=3)
    assert ts.estimate_split(ts.System(M, unit * A, B2=unit * change)) == pytest.approx((0, 0.6), rel=0.01)


def test_lower_order_terms_vanish_under_refinement_unless_strict():
    estimates = []
    for cells in (100, 1000):
        M, A, advection = line(cells)
        system = ts.System(M, A, B1=2 * advection, B2=5 * M)
        estimates.append(ts.estimate_split(system))
        assert estimates[-1][0] == pytest.approx(3.5 * 2 / cells, rel=0.05)
        assert ts.estimate_split(system, strict=True) == pytest.approx((1 / np.pi, 5 / np.pi**2), rel=0.005)
    assert estimates[1][1] < estimates[0][1] / 50


def test_strict_estimate_is_the_operator_norm():
    M, A, advection = line(300)
    B = advection @ sparse.diags_array(np.random.default_rng(0).standard_normal(299))
    root = linalg.inv(linalg.sqrtm(A.toarray()))
    norm = linalg.norm(root @ B @ root, 2)
    assert ts.estimate_split(ts.System(M, A, B1=B), strict=True)[0] == pytest.approx(norm, rel=1e-3)


def test_a_large_system_from_a_three_dimensional_mesh():
    M, A, _ = line(18, insulated=True)
    M = M - A / 18**2 / 6  # the consistent mass matrix
    parts = [sparse.kron(a, sparse.kron(b, c)) for a, b, c in ((A, M, M), (M, A, M), (M, M, A))]
    system = ts.System(None, sum(parts), B2=0.3 * parts[0])
    assert ts.estimate_split(system) == pytest.approx((0, 0.3), rel=0.01)


def test_a_nonlinear_term_is_linearised_at_the_state():
    M, A, _ = line(50)
    system = ts.System(M, A, B2=lambda t, u: -A @ u**2)
    assert ts.estimate_split(system, np.full(49, 0.2))[1] == pytest.approx(0.4, rel=0.01)
    with pytest.raises(ValueError, match="pass the state u"):
        ts.estimate_split(system)
    with pytest.raises(ValueError, match=r"shape \(49,\)"):
        ts.estimate_split(system, np.zeros((2, 49)))


def test_a_field_without_diffusion_counts_its_reaction_as_lower_order():
    M, A, _ = line(100)
    system = ts.System(
        sparse.block_diag([M, M]), sparse.block_diag([A, 0 * A]), B2=sparse.kron(np.ones((2, 2)), M)
    )
    assert 0 < ts.estimate_split(system)[1] < 0.02


@pytest.mark.parametrize("cells", [20, 400])
def test_an_A_outside_the_theory_is_refused(cells):
    M, A, advection = line(cells)
    cases = (A + advection, "self-adjoint"), (A - cells**2 * M, "positive semidefinite"), (0 * A, "A is zero")
    for operator, message in cases:
        with pytest.raises(ValueError, match=message):
            ts.estimate_split(ts.System(M, operator, B1=A))
    with pytest.raises(TypeError, match="System or a problem"):
        ts.estimate_split(A)


@pytest.mark.parametrize(
    ("cells", "nu"), [(40, -3), (40, 0.6), (40, 1.2), (600, -3), (600, 1.2), (5100, 0.6), (5100, 1.2)]
)
def test_the_weakest_place_decides_however_strong_the_damping_is_elsewhere(cells, nu):
    insulated = cells > 40
    M, A, _ = line(cells, insulated=insulated)
    _, B1, _ = line(cells, lambda x: np.where(abs(x - 0.5) < 8 / cells, nu, -200), insulated=insulated)
    found = ts.estimate_split(ts.System(M, A, B1=B1 + 500j * A))[0].one_sided
    assert found == pytest.approx(nu, abs=0.02) if nu < 1 else found > nu


def test_damping_in_one_direction_or_field_earns_nothing_for_another():
    M, A, _ = line(20)
    along, across = sparse.kron(A, M), 0.1 * sparse.kron(M, A)
    lambda1, _ = ts.estimate_split(ts.System(None, along + across, B1=-100 * along), strict=True)
    true = linalg.eigvalsh(-100 * along.toarray(), (along + across).toarray())[-1]
    assert lambda1.one_sided == pytest.approx(true, rel=0.01)
    assert ts.estimate_split(ts.System(None, along + across, B1=-100 * along))[0].one_sided > 1.1 * true
    first = sparse.block_diag([A, 0 * A])
    assert ts.estimate_split(ts.System(None, first, B1=-100 * first))[0].one_sided >= -1e-9
