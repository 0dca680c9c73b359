"""A process's own rows as PETSc's matrices. In those of `width` 2, each complex unknown is two real ones."""

from typing import Any

import numpy as np
from scipy import sparse

from timestepping.linear.layout import Layout, petsc


def square_matrix(layout: Layout, rows: sparse.csr_array, is_free: np.ndarray, least: float = 0.0) -> Any:
    """Return that with ones on the diagonal at fixed unknowns, and without entries below the `least`."""
    own, others = _split(layout, rows)
    fixed = np.flatnonzero(~is_free)
    if (own.indptr[fixed] < own.indptr[fixed + 1]).all():  # The first entry of each row spares a copy.
        own.indices[own.indptr[fixed]], own.data[own.indptr[fixed]] = fixed, 1
    else:
        own = own + sparse.diags_array(1.0 * ~is_free)
    for part in (own, others):
        if least:
            part.data[np.abs(part.data) < least] = 0
        part.eliminate_zeros()
    return _joined(layout, layout, own, others)


def interpolations(layout: Layout, smooth: np.ndarray, width: int) -> list[Any]:
    """Return those from each coarser level, the finest first. They turn a constant into `smooth`."""
    if layout.coarser is None:
        return []
    coarse, rows = layout.coarser()
    parts = _split(coarse, sparse.diags_array(smooth, dtype=(float, complex)[width - 1]) @ rows)
    return [_joined(layout, coarse, *parts), *interpolations(coarse, np.ones(coarse.count), width)]


def near_null_space(matrix: Any, smooth: np.ndarray) -> Any:
    """Return that of a matrix which nearly annihilates a real vector."""
    modes = [matrix.createVecRight() for _ in range(matrix.getBlockSize())]
    for part, mode in enumerate(modes):
        mode.array[part :: len(modes)] = smooth
        mode.normalize()
    return petsc().NullSpace().create(vectors=modes, comm=matrix.comm)


def _split(columns: Layout, rows: sparse.csr_array) -> tuple[sparse.csr_array, sparse.csr_array]:
    """Return the entries in own columns, and those of the ghosts under their numbers in the whole."""
    others = rows[:, rows.shape[1] - columns.ghosts :]
    numbers, shape = columns.numbers[columns.count :][others.indices], (rows.shape[0], columns.total)
    return rows[:, : columns.count], sparse.csr_array((others.data, numbers, others.indptr), shape)


def _joined(layout: Layout, columns: Layout, own: sparse.csr_array, others: sparse.csr_array) -> Any:
    """Return a matrix that works in NumPy's arrays, which spares a copy."""
    api, width, arrays = petsc(), 1 + (own.dtype.kind == "c"), []
    for part in (own, others)[: 1 + (layout.comm.size > 1)]:
        part.sort_indices()
        if width == 2:
            blocks = np.stack([part.data.real, -part.data.imag, part.data.imag, part.data.real], axis=1)
            shape = 2 * part.shape[0], 2 * part.shape[1]
            part = sparse.bsr_array((blocks.reshape(-1, 2, 2), part.indices, part.indptr), shape).tocsr()
        integers = (array.astype(api.IntType, copy=False) for array in (part.indptr, part.indices))
        arrays.append((*integers, part.data.astype(api.ScalarType, copy=False)))
    sizes = [(width * one.count, width * one.total) for one in (layout, columns)]
    return api.Mat().createAIJWithArrays(sizes, arrays if arrays[1:] else arrays[0], width, layout.comm)
