"""What the picture of a stability region shows."""

import numpy as np
import pytest
from matplotlib.figure import Figure

import timestepping as ts

RK4 = ts.RungeKutta(np.diag([0.5, 0.5, 1], -1), [1 / 6, 1 / 3, 1 / 3, 1 / 6])
ADAMS_BASHFORTH = ts.Multistep([0, 0, 0, -1, 1], np.array([-9, 37, -59, 55, 0]) / 24)


def picture(method):
    """The axes, the points of the lines by their labels, and the legend."""
    ax = ts.analyze(method).plot_region(ax=Figure().add_subplot())
    lines = {item.get_label(): np.vstack(item.get_segments()) @ [1, 1j] for item in ax.collections[1:]}
    return ax, lines, [text.get_text() for text in ax.get_legend().get_texts()]


@pytest.mark.parametrize(("beta", "end"), [([0, 2, 0], 1), ([1 / 3, 4 / 3, 1 / 3], np.sqrt(3))])
def test_leapfrog_and_milne_simpson_are_stable_on_a_segment(beta, end):
    ax, lines, legend = picture(ts.Multistep([-1, 0, 1], beta))
    assert legend == ["stable, without area"]
    z = lines[legend[0]]
    assert (z.imag.min(), z.imag.max(), abs(z.real).max()) == pytest.approx((-end, end, 0), abs=1e-4)
    assert end < ax.get_ylim()[1] < 2 * end


@pytest.mark.parametrize(
    ("alpha", "beta", "remark"),
    [
        ([0, -1, 0, 1], [1 / 3, -2 / 3, 7 / 3, 0], "stable at z = 0 only"),  # Nyström
        ([0, 0, -1, 0, 1], np.array([-1, 4, 24, 124, 29]) / 90, "stable at z = 0 only"),  # Milne–Simpson
        ([-5, 4, 1], [2, 4, 0], "the region is empty"),  # Dahlquist's explicit scheme of order 3
    ],
)
def test_a_region_of_one_point_or_none_says_so(alpha, beta, remark):
    assert picture(ts.Multistep(alpha, beta))[2] == [remark, "rest of the locus"]


def test_loops_of_the_locus_are_told_from_the_boundary():
    ax, lines, _ = picture(ADAMS_BASHFORTH)
    assert lines["rest of the locus"].imag.max() < ax.get_ylim()[1]
    boundary, loops = (
        np.array(
            [abs(np.roots((ADAMS_BASHFORTH.alpha - z * ADAMS_BASHFORTH.beta)[::-1])).max() for z in line]
        )
        for line in (lines["boundary"], lines["rest of the locus"])
    )
    assert boundary == pytest.approx(1) and (loops < 1 + 1e-9).sum() <= 4  # the ends of the two loops
    assert lines["boundary"].real.min() == pytest.approx(-0.3, abs=1e-5)


@pytest.mark.parametrize(
    ("method", "end"),
    [(RK4, -2.785293563), (ts.RKC(16), -0.653 * (16**2 - 1))],
    ids=["rk4", "rkc"],
)
def test_the_region_of_an_explicit_method_fills_the_frame(method, end):
    ax, lines, _ = picture(method)
    z = lines["boundary"]
    assert z.real.min() == pytest.approx(end, rel=2e-3 if isinstance(method, ts.RKC) else 1e-5)
    (left, right), (_, top) = ax.get_xlim(), ax.get_ylim()
    assert left < z.real.min() and z.real.max() < right and z.imag.max() < top
    assert np.ptp(z.real) > 0.25 * (right - left) and z.imag.max() > 0.4 * top


def test_a_far_speck_does_not_widen_the_view():
    """R = 1 + z + z²/1000 is stable on a disc of radius 1 about −999 too."""
    ax, lines, _ = picture(ts.RungeKutta([[0, 0], [0.001, 0]], [0, 1]))
    assert lines["boundary"].real.min() < -999 and ax.get_xlim()[0] > -3


def test_no_line_joins_the_two_ends_of_a_locus_that_passes_through_infinity():
    ax, _, _ = picture("crank-nicolson")
    assert all((np.diff(arc[:, 1]) > 0).all() for arc in ax.collections[1].get_segments())
