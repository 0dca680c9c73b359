"""PETSc's solvers for a matrix whose rows the processes share, tried from the cheapest on."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from typing import Any

import numpy as np
from scipy import sparse

from timestepping.linear.direct import SINGULAR
from timestepping.linear.layout import Layout, petsc
from timestepping.linear.relaxation import relaxation_for
from timestepping.results import StepFailure

Rung = dict[str, Any]  # PETSc's options, which the user's own overrule

_SMALLEST_TO_ITERATE, _LARGEST_FOR_FALLBACK = 5000, 500_000
# In iterations without it: what a solve with multigrid costs, and what setting it up does.
_MULTIGRID_SOLVE, _MULTIGRID_SETUP = 100, 200
_WEAK = 0.01  # of the diagonal
_BLOCKS: Rung = {"pc_type": "bjacobi", "ksp_max_it": _MULTIGRID_SOLVE + _MULTIGRID_SETUP}
_MULTIGRID: Rung = {"pc_type": "gamg", "ksp_max_it": 100}
_WEAK_LINKS: Rung = {"pc_gamg_threshold": 0.05, "ksp_max_it": 400}  # for stretched cells and contrasts
_GMRES: Rung = {"ksp_type": "gmres", "ksp_gmres_restart": 50}
_SWEEPS: Rung = {"mg_levels_ksp_type": "richardson", "mg_levels_pc_type": "sor"}
_OVERLAPS: Rung = {"pc_type": "asm", "sub_pc_factor_levels": 2, "ksp_max_it": 2000}


def _ladder(choice: str, unknowns: int, is_symmetric: bool, condition: float) -> list[Rung]:
    has_mumps = petsc().Sys.hasExternalPackage("mumps")
    direct: Rung = {"ksp_type": "preonly"}
    direct |= (
        {"pc_type": "lu", "pc_factor_mat_solver_type": "mumps"} if has_mumps else {"pc_type": "redundant"}
    )
    if choice == "direct" or (choice == "auto" and unknowns < _SMALLEST_TO_ITERATE):
        return [direct]
    rungs = [_BLOCKS | {"ksp_type": "bcgs"}, _MULTIGRID | _GMRES | _SWEEPS]
    if is_symmetric:
        sweeps = _BLOCKS | {"pc_type": "sor", "pc_sor_omega": relaxation_for(condition)}
        rungs = [rung | {"ksp_type": "cg"} for rung in (sweeps, _MULTIGRID, _MULTIGRID | _WEAK_LINKS)]
    return [*rungs, _GMRES | _OVERLAPS] + [direct] * (choice == "auto" and unknowns <= _LARGEST_FOR_FALLBACK)


class PetscSolver:
    """Solves with own rows whose columns have these `numbers` in the whole, and whose diagonal is about 1.

    A complex matrix becomes a real one of twice the size, so real scalars will do. `smooth` is the vector
    that it nearly annihilates.
    """

    def __init__(
        self,
        layout: Layout,
        rows: sparse.csr_array,
        numbers: np.ndarray,
        smooth: np.ndarray,
        is_symmetric: bool,
        condition: float,
        choice: str,
    ) -> None:
        api, self._layout, self.is_complex = petsc(), layout, rows.dtype.kind == "c"
        api.garbage_cleanup(layout.comm)  # Matrices that are no longer used can only be freed together.
        width, self._matrix = 1 + self.is_complex, _as_petsc(layout, rows, numbers)
        if is_symmetric := is_symmetric and not self.is_complex:
            self._matrix.setOption(api.Mat.Option.SYMMETRIC, True)
        self._solution, self._right_side = self._matrix.createVecs()
        modes = [self._matrix.createVecRight() for _ in range(width)]
        for part, mode in enumerate(modes):
            mode.array[part::width] = smooth
            mode.normalize()
        self._matrix.setNearNullSpace(api.NullSpace().create(vectors=modes, comm=layout.comm))
        self._rungs = _ladder(choice, layout.total, is_symmetric, condition)
        self._budget, thinned = _MULTIGRID_SETUP, None
        if self._rungs[1:] and not petsc().Options().hasName("pc_type"):
            thinned = _as_petsc(layout, _without_weak_links(rows), numbers)
        self._climb(thinned)

    def __call__(self, right_side: np.ndarray, tolerance: float) -> np.ndarray:
        """Solve to a relative residual."""
        if self._budget < 0 and self._rungs and self._solver.pc.getType() in ("bjacobi", "sor"):
            self._climb()
        self._right_side.array[:] = right_side.astype(complex).view(float) if self.is_complex else right_side
        while not self._converges(tolerance):
            if not self._rungs:
                kind = f"{self._solver.getType()} with {self._solver.pc.getType()}"
                raise (
                    StepFailure(SINGULAR)
                    if "preonly" in kind
                    else StepFailure(
                        f"PETSc's {kind} did not converge (reason {self._solver.getConvergedReason()})",
                        'Pass linear_solver="direct" if memory allows, or give PETSc other options.',
                    )
                )
            self._climb()
        solution = self._solution.array_r.real.copy()
        return solution.view(complex) if self.is_complex else solution

    def _converges(self, tolerance: float) -> bool:
        solver = self._solver
        if not petsc().Options().hasName("ksp_rtol"):
            solver.setTolerances(rtol=tolerance)
        with _defaults(self._rung):  # Some parts read their options only now.
            solver.solve(self._right_side, self._solution)
        self._layout.work["iterations"] += solver.its
        self._budget -= max(solver.its - _MULTIGRID_SOLVE, 0)
        if solver.getConvergedReason() <= 0:
            return False
        if solver.getType() != "bcgs":
            return True
        # Its own record of the residual drifts, after large swings on the way.
        self._matrix.mult(self._solution, residual := self._right_side.duplicate())
        residual.axpy(-1, self._right_side)
        return residual.norm() <= 2 * solver.rtol * self._right_side.norm() + 1e-13 * self._solution.norm()

    def _climb(self, for_preconditioner: Any = None) -> None:
        self._solver, rung = petsc().KSP().create(self._layout.comm), self._rungs.pop(0)
        self._solver.setOperators(self._matrix, for_preconditioner)
        options = petsc().Options()
        if options.hasName("pc_type"):  # The user's choice is final, and has none of our limits.
            self._rungs, rung = [], {"ksp_type": rung["ksp_type"].replace("preonly", "gmres")}
        self._rung = rung | {"ksp_atol": 0}
        if options.getString("ksp_type", rung["ksp_type"]) in ("cg", "bcgs", "gmres"):
            self._rung["ksp_norm_type"] = "unpreconditioned"
        with _defaults(self._rung):
            self._solver.setFromOptions()


def _without_weak_links(rows: sparse.csr_array) -> sparse.csr_array:
    """Drop the entries that a sweep or an incomplete factor gains next to nothing from, often half of all."""
    is_kept = np.abs(rows.data) >= _WEAK
    pointers = np.r_[0, np.cumsum(is_kept, dtype=rows.indptr.dtype)][rows.indptr].astype(rows.indptr.dtype)
    return sparse.csr_array((rows.data[is_kept], rows.indices[is_kept], pointers), rows.shape)


def _as_petsc(layout: Layout, rows: sparse.csr_array, numbers: np.ndarray) -> Any:
    """Return a matrix that works in NumPy's arrays, which spares a copy."""
    api, width, arrays = petsc(), 1 + (rows.dtype.kind == "c"), []
    own, others = rows[:, : layout.count], rows[:, layout.count :]
    others = sparse.csr_array(
        (others.data, numbers[layout.count :][others.indices], others.indptr), (layout.count, layout.total)
    )
    for part in (own, others)[: 1 + (layout.comm.size > 1)]:
        part.sort_indices()
        if width == 2:
            blocks = np.stack([part.data.real, -part.data.imag, part.data.imag, part.data.real], axis=1)
            shape = 2 * part.shape[0], 2 * part.shape[1]
            part = sparse.bsr_array((blocks.reshape(-1, 2, 2), part.indices, part.indptr), shape).tocsr()
        integers = (array.astype(api.IntType, copy=False) for array in (part.indptr, part.indices))
        arrays.append((*integers, part.data.astype(api.ScalarType, copy=False)))
    sizes = width * layout.count, width * layout.total
    return api.Mat().createAIJWithArrays(
        (sizes, sizes), arrays if arrays[1:] else arrays[0], width, layout.comm
    )


@contextmanager
def _defaults(rung: Rung) -> Iterator[None]:
    """Give PETSc those of some options that the user has not, for a while."""
    options = petsc().Options()
    added = [name for name in rung if not options.hasName(name)]
    for name in added:
        options[name] = rung[name]
    try:
        yield
    except petsc().Error as error:
        raise ValueError(f"PETSc has failed; check any options that you have given it.\n{error}") from None
    finally:
        for name in added:
            del options[name]


def solve_by_products(
    layout: Layout, apply: Callable[[np.ndarray], np.ndarray], right_side: np.ndarray
) -> np.ndarray:
    """Solve by GMRES with a well-conditioned real matrix that is known only by its products."""
    api, shape, failures = petsc(), right_side.shape, []

    class Products:
        def mult(self, matrix: Any, x: Any, y: Any) -> None:
            try:
                y.array[:] = apply(x.array_r.real.reshape(shape)).ravel()
            except Exception as failure:  # which all processes have, and PETSc would turn into its own
                failures.append(failure)
                y.array[:] = 0

    sizes = right_side.size, api.DETERMINE
    matrix = api.Mat().createPython((sizes, sizes), Products(), comm=layout.comm)
    solver, (solution, given) = api.KSP().create(layout.comm), matrix.createVecs()
    solver.setOperators(matrix)
    solver.setType("gmres")
    solver.pc.setType("none")
    solver.setTolerances(rtol=1e-7, atol=0, max_it=90)
    given.array[:] = right_side.ravel()
    with suppress(api.Error):  # The caller judges the result.
        solver.solve(given, solution)
    if failures:
        raise failures[0]
    return solution.array_r.real.reshape(shape).copy()
