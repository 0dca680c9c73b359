"""PETSc's solvers for a matrix whose rows the processes share, tried from the cheapest on."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from typing import Any

import numpy as np

from timestepping.linear.direct import SINGULAR
from timestepping.linear.iterative import ScaledMatrix, residual_for
from timestepping.linear.layout import Layout, petsc
from timestepping.linear.petsc_matrices import interpolations, near_null_space, square_matrices
from timestepping.linear.relaxation import relaxation_for
from timestepping.results import StepFailure

Rung = dict[str, Any]  # PETSc's options, which the user's own overrule

_SMALLEST_TO_ITERATE, _LARGEST_FOR_FALLBACK = 5000, 500_000
# In iterations without it: what a solve with algebraic multigrid costs, and what setting it up does.
_MULTIGRID_SOLVE, _MULTIGRID_SETUP = 100, 200
_CONDITION_FOR_LEVELS = 100  # below which sweeps alone are as fast
_EXACT = ("lu", "cholesky", "redundant", "svd")
_BLOCKS: Rung = {"pc_type": "bjacobi", "ksp_max_it": _MULTIGRID_SOLVE + _MULTIGRID_SETUP}
_SWEEPS: Rung = {"mg_levels_ksp_type": "richardson", "mg_levels_pc_type": "sor"}
_LEVELS: Rung = _SWEEPS | {
    "pc_type": "mg",
    "ksp_max_it": 60,
    "pc_mg_galerkin": "both",
    "pc_use_amat": False,
    "mg_levels_ksp_max_it": 1,
    "mg_coarse_ksp_type": "preonly",
}
_MULTIGRID: Rung = {"pc_type": "gamg", "pc_gamg_threshold": 0.05}  # for stretched cells and contrasts
_SMOOTHED: Rung = {"pc_gamg_prolongator_filter": 0.03, "ksp_max_it": 1000}  # or the coarse matrices fill up
_UNSMOOTHED: Rung = {"pc_gamg_agg_nsmooths": 0, "ksp_max_it": 200}  # Smoothing needs a definite matrix.
_GMRES: Rung = {"ksp_type": "gmres", "ksp_gmres_restart": 50}
_OVERLAPS: Rung = {"pc_type": "asm", "sub_pc_factor_levels": 2, "ksp_max_it": 2000}


def _ladder(choice: str, layout: Layout, is_symmetric: bool, condition: float) -> list[Rung]:
    has_mumps = petsc().Sys.hasExternalPackage("mumps")
    direct: Rung = {"ksp_type": "preonly"}
    direct |= (
        {"pc_type": "lu", "pc_factor_mat_solver_type": "mumps"} if has_mumps else {"pc_type": "redundant"}
    )
    if choice == "direct" or (choice == "auto" and layout.total < _SMALLEST_TO_ITERATE):
        return [direct]
    if is_symmetric:
        method, algebraic = {"ksp_type": "cg"}, _MULTIGRID | _SMOOTHED
        cheap = _BLOCKS | method | {"pc_type": "sor", "pc_sor_omega": relaxation_for(condition)}
    else:
        method, algebraic = _GMRES, _MULTIGRID | _SWEEPS | _UNSMOOTHED
        cheap = _BLOCKS | {"ksp_type": "bcgs"}
    coarsest = {f"mg_coarse_{name}": value for name, value in algebraic.items() if name != "ksp_max_it"}
    rungs = [_LEVELS | coarsest | method, cheap, algebraic | method]
    if not (layout.coarser and condition > _CONDITION_FOR_LEVELS):
        del rungs[0]
    may_factorize = choice == "auto" and layout.total <= _LARGEST_FOR_FALLBACK
    return [*rungs, _GMRES | _OVERLAPS] + [direct] * may_factorize


class PetscSolver:
    """Solves with own rows that are zero unless they are free.

    A complex matrix becomes a real one of twice the size, so real scalars will do.
    """

    def __init__(self, layout: Layout, scaled: ScaledMatrix, is_free: np.ndarray, choice: str) -> None:
        api, rows, self._layout = petsc(), scaled.matrix, layout
        api.garbage_cleanup(layout.comm)  # Matrices that are no longer used can only be freed together.
        self._width, self._turns = 1 + (rows.dtype.kind == "c"), 1.0
        if self._width == 2:  # A real diagonal lets a real preconditioner serve a complex matrix.
            self._turns = np.exp(-1j * np.angle(rows.diagonal()))
            rows.data *= self._turns.repeat(np.diff(rows.indptr))
        self._smooth, self._condition = scaled.smooth, scaled.condition
        is_symmetric, self._budget = scaled.symmetric and self._width == 1, _MULTIGRID_SETUP
        self._rungs = _ladder(choice, layout, is_symmetric, scaled.condition)
        if api.Options().hasName("pc_type"):  # The user's choice is final, and has none of our limits.
            first = self._rungs[0]["ksp_type"].replace("preonly", "gmres")
            self._rungs = [{"ksp_type": first, "pc_type": None, "pc_mg_galerkin": "both"}]
        self._matrix, thinned = square_matrices(layout, scaled, is_free, thin=len(self._rungs) > 1)
        for matrix in (self._matrix, thinned) if is_symmetric else ():
            matrix.setOption(api.Mat.Option.SYMMETRIC, True)
        self._solution, self._right_side = self._matrix.createVecs()
        self._climb(thinned)

    def __call__(self, right_side: np.ndarray, tolerance: float) -> np.ndarray:
        """Solve to a relative tolerance."""
        if self._budget < 0 and self._rungs and self._solver.pc.getType() in ("bjacobi", "sor"):
            self._climb()
        self._right_side.array[:] = (self._turns * right_side).view(float)
        if not (unit := self._right_side.norm(petsc().NormType.INFINITY)):
            return np.zeros_like(right_side)
        self._right_side.array[:] /= unit  # or its squares might overflow or vanish
        while not self._converges(residual_for(tolerance, self._condition)):
            if not self._rungs:
                kind = f"{self._solver.getType()} with {self._solver.pc.getType()}"
                raise (
                    StepFailure(SINGULAR)
                    if kind.split()[-1] in _EXACT
                    else StepFailure(
                        f"PETSc's {kind} did not converge (reason {self._solver.getConvergedReason()})",
                        'Pass linear_solver="direct" if memory allows, or give PETSc other options.',
                    )
                )
            self._climb()
        return (unit * self._solution.array_r.real).view(right_side.dtype)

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
        if solver.getType() not in ("bcgs", "preonly") or solver.pc.getType() in _EXACT:
            return True
        # The one keeps no record of the residual, and that of the other drifts after large swings.
        self._matrix.mult(self._solution, residual := self._right_side.duplicate())
        residual.axpy(-1, self._right_side)
        return residual.norm() <= 2 * solver.rtol * self._right_side.norm() + 1e-13 * self._solution.norm()

    def _climb(self, for_preconditioner: Any = None) -> None:
        self._solver, rung = petsc().KSP().create(self._layout.comm), self._rungs.pop(0)
        self._solver.setOperators(self._matrix, for_preconditioner)
        options, preconditioner = petsc().Options(), self._solver.pc
        if (kind := options.getString("pc_type", rung["pc_type"])) == "mg":
            steps = interpolations(self._layout, self._smooth, self._width)
            preconditioner.setType("mg")
            preconditioner.setMGLevels(len(steps) + 1)
            for level, step in enumerate(reversed(steps), 1):
                preconditioner.setMGInterpolation(level, step)
        elif kind not in ("bjacobi", "sor"):
            self._matrix.setNearNullSpace(near_null_space(self._matrix, self._smooth))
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
