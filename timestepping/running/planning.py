"""Which engine runs a method, and which method runs when none is named."""

import numpy as np

from timestepping import rules
from timestepping.analysis import analyze
from timestepping.control.controller import AdaptiveStepper
from timestepping.control.tolerance import Tolerance
from timestepping.door.door import Door
from timestepping.engines.adaptive_bdf import AdaptiveBDF
from timestepping.engines.adaptive_block import AdaptiveBlock
from timestepping.engines.block import OverimplicitStepper, RadauStepper
from timestepping.engines.chebyshev import AdaptiveChebyshev, ChebyshevStages
from timestepping.engines.diagonal import AdaptiveDiagonal, DiagonalStages
from timestepping.engines.fixed import FixedStepper
from timestepping.engines.levels import LevelStepper
from timestepping.engines.multiderivative import FirstDerivativeStepper, MultiderivativeStepper
from timestepping.engines.multistep import MultistepStepper
from timestepping.engines.runge_kutta import RungeKuttaStepper
from timestepping.engines.switching import Switching
from timestepping.engines.uneven import check_ratios
from timestepping.methods import (
    BDF,
    IMEXBDF,
    RKC,
    TRBDF2,
    BlockMethod,
    IMEXRungeKutta,
    Krylov,
    Method,
    Multiderivative,
    Multistep,
    OneLeg,
    Overimplicit,
    Radau,
    RungeKutta,
)
from timestepping.numerics.times import Grid

# Below this size Python's overhead outweighs the linear algebra, and Radau's few long steps win.
_SMALLEST_FOR_BDF = 2000
# Measured: order 2 beats Radau down to the first rtol on a smooth capacity, and to the second on a peak.
_TIGHTEST_FOR_ORDER_2, _TIGHTEST_AT_A_PEAK = 3e-5, 1e-6
_PEAK = 5.0  # the ratio of two capacities of one node


def adapts(method: Method) -> bool:
    """Tell whether a method has an error estimate."""
    return isinstance(method, BDF | IMEXBDF | RKC) or (isinstance(method, BlockMethod) and method.adapts)


def objection_to_balance(method: Method, is_lasting: bool) -> str:
    """Say why a method cannot keep equations without a derivative in time, which may come and go, if so."""
    if isinstance(method, Krylov | RKC) or (isinstance(method, Multiderivative) and method.p > 1):
        fault = "needs the inverse of M"
    elif isinstance(method, RungeKutta | IMEXRungeKutta) and not _solves_every_stage(method):
        fault = "has an explicit stage or does not end on its last one, and so needs the inverse of M"
    elif not (damping := analyze(method).damping) < 1 + 1e-9:
        fault = "is unstable on equations that are infinitely stiff"
    elif not (is_lasting or damping < 1 - 1e-9):
        fault = "would ring for ever where a capacity has just vanished"
    else:
        return ""
    return (
        f"{method.name} cannot advance a system with a capacity of zero, since it {fault}. "
        'Use "radau", "bdf2" or "tr-bdf2", or leave method out.'
    )


def _solves_every_stage(method: RungeKutta | IMEXRungeKutta) -> bool:
    """Tell whether all stages but the old value are implicit, and the last is the new value."""
    A = method._halves[0].A
    own = A if A[0].any() else A[1:, 1:]
    return method._ends_on_last_stage and np.linalg.matrix_rank(own) == len(own)


def check_spacing(method: Method, grid: Grid) -> None:
    """Refuse uneven steps for a method that has no formula for them, and doubt those that unsettle BDF."""
    if grid.is_even:
        return
    if isinstance(method, Multistep) and method.q > 1 and method._is_backward_differences:
        check_ratios(method, grid)
    elif _steps_spanned(method) > 1:
        raise ValueError(
            f"{method.name} spans several steps, and its coefficients hold only if those are equal. Give "
            'steps as a number, or use BDF, IMEX BDF or a one-step method such as "radau".'
        )


def _steps_spanned(method: Method) -> int:
    if isinstance(method, Overimplicit):
        return method.l + method.s - 1
    return (
        method.k
        if isinstance(method, Multiderivative)
        else method.q
        if isinstance(method, Multistep | OneLeg)
        else 1
    )


def default_stepping(door: Door, restarts: float, rtol: float) -> Method:
    """Choose the adaptive method for a problem that the Krylov projection does not cover."""
    is_large = door.unknowns >= _SMALLEST_FOR_BDF
    if door.has_faded:
        return BDF(5)  # Newton's method copes best with a single stage where the capacity comes and goes.
    if not door.structure.linear_mass:
        tightest = _TIGHTEST_AT_A_PEAK if door.contrast > _PEAK else _TIGHTEST_FOR_ORDER_2 if is_large else 1
        return TRBDF2() if rtol >= tightest else Radau()
    # BDF needs one real factorization, but must climb from order 1 after every restart.
    return BDF(5) if is_large and restarts <= 4 else Radau()


def adaptive_stepper(door: Door, method: Method, tolerance: Tolerance, is_default: bool) -> AdaptiveStepper:
    """Return the engine for a method that adapts."""
    if isinstance(method, TRBDF2) and is_default and door.system.lumps:
        return Switching(door, tolerance)
    if isinstance(method, TRBDF2):
        return AdaptiveDiagonal(door, method, tolerance)
    if isinstance(method, BlockMethod):
        return AdaptiveBlock(door, method, tolerance)
    if isinstance(method, RKC):
        return AdaptiveChebyshev(door, method, tolerance)
    assert isinstance(method, Multistep)
    return AdaptiveBDF(door, method, tolerance)


def fixed_stepper(door: Door, method: Method, h: float) -> FixedStepper:
    """Return the engine that takes a method's given steps, of which the first has the size h."""
    if isinstance(method, RKC):
        return LevelStepper(door, ChebyshevStages(door, method, rules.FULL_ACCURACY), method.order)
    if isinstance(method, TRBDF2):
        return LevelStepper(door, DiagonalStages(door, method), method.order)
    if isinstance(method, Radau):
        return RadauStepper(door, method)
    if isinstance(method, BlockMethod):
        return OverimplicitStepper(door, method)
    if isinstance(method, Multiderivative):
        return (
            MultiderivativeStepper(door, method) if method.p > 1 else FirstDerivativeStepper(door, method, h)
        )
    if isinstance(method, RungeKutta | IMEXRungeKutta):
        return RungeKuttaStepper(door, method)
    assert isinstance(method, Multistep | OneLeg)
    return MultistepStepper(door, method, method.order)
