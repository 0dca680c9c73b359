"""rtol is a promise. scripts/tolerance_table.py measures all methods and tolerances; this guards the ends."""

import pytest

import fempar as fp
import problems


@pytest.mark.parametrize("make", problems.TRANSIENT)
def test_the_error_at_every_output_is_below_three_times_rtol(make):
    case = make()
    reference = case.solve(method=fp.Radau(5), rtol=1e-8)
    for method, rtol in ((None, 1e-3), (None, 1e-6), ("bdf5", 1e-3), ("bdf5", 1e-6)):
        assert problems.time_error(case.solve(method=method, rtol=rtol), reference) < 3 * rtol
