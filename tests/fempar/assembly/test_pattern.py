"""Local entries add up to the matrix that SciPy makes of them."""

import numpy as np
import pytest
from scipy import sparse

from fempar.spaces.pattern import MatrixSum, Pattern


@pytest.mark.parametrize("unit", [1, 1j])
@pytest.mark.parametrize("size", [12, 100_000])
@pytest.mark.parametrize("nodes", [1, 2, 4, 10])
def test_batches_add_up_even_where_a_cell_repeats_an_unknown(nodes, size, unit):
    rng = np.random.default_rng(0)
    dofs, cells = rng.integers(size, size=(nodes, 60), dtype=np.int32), np.arange(0, 60, 2)
    local = rng.normal(size=(nodes**2, 30)) * np.r_[np.ones(20), np.full(10, unit)]
    pattern, total = Pattern(dofs, size, cells), MatrixSum(size)
    for batch in (slice(0, 20), slice(20, 40)):
        total.add_local(pattern, pattern.places(batch), np.real_if_close(local[:, batch]))
    rows, columns = dofs[:, cells].repeat(nodes, axis=0), np.tile(dofs[:, cells], (nodes, 1))
    expected = sparse.csr_array((local.ravel(), (rows.ravel(), columns.ravel())), (size, size))
    found = total.total()
    assert found.has_canonical_format and found.nnz == expected.nnz
    assert abs(found - expected).max() < 1e-13
