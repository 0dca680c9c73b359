"""A process's own rows as PETSc's matrices. In those of `width` 2, each complex unknown is two real ones."""

from typing import Any

import numpy as np
from scipy import sparse

from timestepping.linear.iterative import ScaledMatrix
from timestepping.linear.layout import Layout, petsc

_WEAK = 0.01  # of the diagonal
_WORTH_THINNING = 0.25  # of all entries


def square_matrices(layout: Layout, scaled: ScaledMatrix, is_free: np.ndarray, thin: bool) -> tuple[Any, Any]:
    """Return that with ones on the diagonal at fixed unknowns, and the one to precondition it with."""
    own, others = _split(layout, scaled.matrix)
    fixed = np.flatnonzero(~is_free)
    if (own.indptr[fixed] < own.indptr[fixed + 1]).all():  # The first entry of each row spares a copy.
        own.indices[own.indptr[fixed]], own.data[own.indptr[fixed]] = fixed, 1
    else:
        own = own + sparse.diags_array(1.0 * ~is_free)
    own.eliminate_zeros()
    thinned = _lumped(own, scaled.smooth) if thin else own
    matrix = _joined(layout, layout, own, others)
    if not layout.comm.allreduce(thinned is not own):
        return matrix, matrix
    return matrix, _joined(layout, layout, thinned, others)


def _lumped(own: sparse.csr_array, smooth: np.ndarray) -> sparse.csr_array:
    """Move the weak entries that stem from the mass onto the diagonal. On a grid, they are half of all."""
    is_kept = (own.data.real < 0) | (np.abs(own.data) >= _WEAK)
    if np.count_nonzero(is_kept) > (1 - _WORTH_THINNING) * own.nnz:
        return own
    kept = np.flatnonzero(is_kept)
    starts = np.searchsorted(kept, own.indptr).astype(own.indptr.dtype)
    thinned = sparse.csr_array((own.data[kept], own.indices[kept], starts), own.shape)
    thinned.setdiag(thinned.diagonal() + (own @ smooth - thinned @ smooth) / smooth)
    return thinned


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
