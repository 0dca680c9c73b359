"""PETSc's solvers for a matrix whose rows the processes share, tried from the cheapest on."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from typing import Any

import numpy as np
from scipy import sparse

from timestepping.linear.direct import SINGULAR
from timestepping.linear.layout import Layout, petsc
from timestepping.results import StepFailure

Rung = dict[str, Any]  # PETSc's options, which the user's own overrule

_SMALLEST_TO_ITERATE, _LARGEST_FOR_FALLBACK = 5000, 500_000
# In iterations with incomplete factors: what a solve with multigrid costs, and what setting it up does.
_MULTIGRID_SOLVE, _MULTIGRID_SETUP = 100, 200
_BLOCKS: Rung = {"pc_type": "bjacobi", "ksp_max_it": _MULTIGRID_SOLVE + _MULTIGRID_SETUP}
_MULTIGRID: Rung = {"pc_type": "gamg", "ksp_max_it": 100}
_WEAK_LINKS: Rung = {"pc_gamg_threshold": 0.05, "ksp_max_it": 400}  # for stretched cells and contrasts
_GMRES: Rung = {"ksp_type": "gmres", "ksp_gmres_restart": 50}
_SWEEPS: Rung = {"mg_levels_ksp_type": "richardson", "mg_levels_pc_type": "sor"}
_OVERLAPS: Rung = {"pc_type": "asm", "sub_pc_factor_levels": 2, "ksp_max_it": 2000}


def _ladder(choice: str, unknowns: int, is_symmetric: bool) -> list[Rung]:
    has_mumps = petsc().Sys.hasExternalPackage("mumps")
    direct: Rung = {"ksp_type": "preonly"}
    direct |= (
        {"pc_type": "lu", "pc_factor_mat_solver_type": "mumps"} if has_mumps else {"pc_type": "redundant"}
    )
    if choice == "direct" or (choice == "auto" and unknowns < _SMALLEST_TO_ITERATE):
        return [direct]
    rungs = [_BLOCKS | {"ksp_type": "bcgs"}, _MULTIGRID | _GMRES | _SWEEPS]
    if is_symmetric:
        rungs = [rung | {"ksp_type": "cg"} for rung in (_BLOCKS, _MULTIGRID, _MULTIGRID | _WEAK_LINKS)]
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
        choice: str,
    ) -> None:
        api, self._layout, self.is_complex = petsc(), layout, rows.dtype.kind == "c"
        api.garbage_cleanup(layout.comm)  # Matrices that are no longer used can only be freed together.
        width, columns = 1 + self.is_complex, numbers[rows.indices]
        data, pointers = rows.data, rows.indptr
        if self.is_complex:
            blocks = np.stack([data.real, -data.imag, data.imag, data.real], axis=1).reshape(-1, 2, 2)
            shape = 2 * layout.count, 2 * layout.total
            real = sparse.bsr_array((blocks, columns, pointers), shape).tocsr()
            data, columns, pointers = real.data, real.indices, real.indptr
        sizes = width * layout.count, width * layout.total
        arrays = pointers.astype(api.IntType, copy=False), columns.astype(api.IntType, copy=False), data
        self._matrix = api.Mat().createAIJ((sizes, sizes), width, csr=arrays, comm=layout.comm)
        if is_symmetric := is_symmetric and not self.is_complex:
            self._matrix.setOption(api.Mat.Option.SYMMETRIC, True)
        self._solution, self._right_side = self._matrix.createVecs()
        modes = [self._matrix.createVecRight() for _ in range(width)]
        for part, mode in enumerate(modes):
            mode.array[part::width] = smooth
            mode.normalize()
        self._matrix.setNearNullSpace(api.NullSpace().create(vectors=modes, comm=layout.comm))
        self._rungs = _ladder(choice, layout.total, is_symmetric)
        self._budget = _MULTIGRID_SETUP
        self._climb()

    def __call__(self, right_side: np.ndarray, tolerance: float) -> np.ndarray:
        """Solve to a relative residual."""
        if self._budget < 0 and self._rungs and self._solver.pc.getType() == "bjacobi":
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

    def _climb(self) -> None:
        self._solver, rung = petsc().KSP().create(self._layout.comm), self._rungs.pop(0)
        self._solver.setOperators(self._matrix)
        options = petsc().Options()
        if options.hasName("pc_type"):  # The user's choice is final, and has none of our limits.
            self._rungs, rung = [], {"ksp_type": rung["ksp_type"].replace("preonly", "gmres")}
        self._rung = rung | {"ksp_atol": 0}
        if options.getString("ksp_type", rung["ksp_type"]) in ("cg", "bcgs", "gmres"):
            self._rung["ksp_norm_type"] = "unpreconditioned"
        with _defaults(self._rung):
            self._solver.setFromOptions()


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
