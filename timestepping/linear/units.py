"""Fields in very different units, whose couplings would dwarf the diagonal and mislead the pivoting."""

import numpy as np
from scipy.linalg.lapack import dgebal

from timestepping.numerics.reductions import Reductions

_HARMLESS = 1e4
_ALONE = Reductions()


def field_units(
    sizes: np.ndarray,
    row_fields: np.ndarray,
    column_fields: np.ndarray,
    fields: int,
    reduce: Reductions = _ALONE,
) -> np.ndarray:
    """Return a unit for each field that balances the blocks of a matrix with a diagonal of about 1."""
    blocks = np.eye(fields)
    if _HARMLESS < sizes.max(initial=0) < np.inf:
        np.maximum.at(blocks, (row_fields, column_fields), sizes)
    return dgebal(reduce.combine(blocks, np.maximum), scale=1, permute=0)[3]
