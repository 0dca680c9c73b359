"""Integrals, fields, heat flows and messages of a Solution."""

import subprocess
import sys

import numpy as np
import pytest

from fempar.meshes import interval, rectangle
from fempar.solution import Solution
from fempar.spaces.space import Space
from timestepping.results import Stats

T = np.array([0.0, 1.0, 3.0])


def growing(space, **options):
    """Return u = (1 + t) x², and for a second field twice that."""
    factors = np.arange(1, max(1, len(options.get("fields", ()))) + 1)
    states = np.outer(1 + T, np.outer(factors, space.doflocs[0] ** 2))
    return Solution(space, T, states, Stats("radau", 12, seconds=0.5), **options)


def test_integral_and_mean_by_region():
    mesh = rectangle(2, 3, 4).with_subdomains({"near": lambda x: x[0] < 1, "none": lambda x: x[0] < 0})
    solution = growing(Space(mesh, 2))
    assert solution.integral() == pytest.approx(8 * (1 + T))
    assert solution.integral("near") == pytest.approx(1 + T)
    assert solution.mean("near") == pytest.approx((1 + T) / 3)
    with pytest.raises(ValueError, match="'near', 'none'"):
        solution.mean("far")
    with pytest.raises(ValueError, match="no cells"):
        solution.mean("none")
    with pytest.raises(TypeError, match="one region"):
        solution.integral(["near"])
    assert "basis" not in vars(solution._space), "the expensive basis was built"


def test_the_mean_of_a_sphere_is_by_volume():
    solution = growing(Space(interval(0, 1, 4), 2, "spherical"))
    assert solution.mean() == pytest.approx(0.6 * (1 + T))
    assert solution.integral() == pytest.approx(0.8 * np.pi * (1 + T))


def test_fields_are_solutions_whose_heat_flows_see_the_whole_state():
    def flow(t, state, boundary, field):
        return 100 * field + state.sum() + t

    flow.names = [["left"], ["left"]]
    coupled = growing(Space(interval(0, 1, 4), 2), fields=("a", "b"), heat_flow=flow)
    assert coupled["b"].probe(0.3) == pytest.approx(2 * 0.09 * (1 + T))
    assert coupled["a"].mean() == pytest.approx((1 + T) / 3)
    assert coupled["b"].heat_flow("left") == pytest.approx(100 + coupled.u.sum(axis=1) + T)
    for ask in (lambda: coupled.probe(0), coupled.mean, coupled.integral, lambda: coupled.heat_flow("left")):
        with pytest.raises(ValueError, match=r"Pick one first, as in solution\['a'\]"):
            ask()
    with pytest.raises(ValueError, match="it has 'a', 'b'"):
        coupled["c"]
    with pytest.raises(ValueError, match="only one field"):
        coupled["a"]["a"]
    with pytest.raises(TypeError, match=r"solution\.u"):
        coupled[-1]


def test_complex_values():
    space = Space(interval(0, 1, 2))
    solution = Solution(space, [0.0], [(1 + 2j) * space.doflocs[0]], Stats())
    assert solution.probe(0.2) == pytest.approx([0.2 + 0.4j])
    assert solution.mean() == pytest.approx([0.5 + 1j])
    with pytest.raises(ValueError, match="no heat flows"):
        solution.heat_flow("left")


def test_a_solution_without_states(tmp_path):
    empty = Solution(Space(interval(0, 1, 2)), [], np.array([]), Stats())
    assert empty.probe(0.5).shape == empty.mean().shape == (0,)
    assert "no states" in repr(empty)
    for action, name in ((empty.plot, "a.png"), (empty.animate, "a.gif"), (empty.write, "a.pvd")):
        with pytest.raises(ValueError, match="before its first output time"):
            action(tmp_path / name)


def test_repr():
    assert repr(growing(Space(interval(0, 1, 600), 2))) == (
        "<Solution: 3 states from t = 0 to 3; 1,201 unknowns of degree 2; radau, 12 steps in 0.5 s>"
    )


def test_importing_results_and_storage_is_light():
    code = "import sys, fempar.solution; print({'matplotlib', 'h5py'} & set(sys.modules))"
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == "set()"
