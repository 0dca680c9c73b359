"""Which engine runs a method, and which method runs when none is named."""

from timestepping.control.controller import AdaptiveStepper
from timestepping.control.tolerance import Tolerance
from timestepping.engines.adaptive_bdf import AdaptiveBDF
from timestepping.engines.adaptive_block import AdaptiveBlock
from timestepping.engines.block import OverimplicitStepper, RadauStepper
from timestepping.engines.fixed import FixedStepper
from timestepping.engines.multiderivative import MultiderivativeStepper, signed_table
from timestepping.engines.multistep import MultistepStepper
from timestepping.equations import Equations
from timestepping.methods import BDF, IMEXBDF, BlockMethod, Method, Multiderivative, Multistep, OneLeg, Radau

# Below this size Python's overhead outweighs the linear algebra, and Radau's few long steps win.
_SMALLEST_FOR_BDF = 2000


def adapts(method: Method) -> bool:
    """Tell whether a method has an error estimate."""
    return isinstance(method, BDF | IMEXBDF) or (isinstance(method, BlockMethod) and method.adapts)


def default_stepping(equations: Equations, restarts: int) -> Method:
    """Choose the adaptive method for a problem that the Krylov projection does not cover."""
    # BDF needs one real factorization, but must climb from order 1 after every restart, and falls back to
    # it whenever a node passes a corner of a capacity that depends on u.
    dynamics = equations.dynamics
    return (
        BDF(5) if dynamics.size >= _SMALLEST_FOR_BDF and restarts <= 4 and dynamics.linear_mass else Radau()
    )


def adaptive_stepper(equations: Equations, method: Method, tolerance: Tolerance) -> AdaptiveStepper:
    """Return the engine for a method that adapts."""
    if isinstance(method, BlockMethod):
        return AdaptiveBlock(equations, method, tolerance)
    assert isinstance(method, Multistep)
    return AdaptiveBDF(equations, method, tolerance)


def fixed_stepper(equations: Equations, method: Method, h: float) -> FixedStepper:
    """Return the engine that takes a method's equal steps."""
    if isinstance(method, Radau):
        return RadauStepper(equations, method)
    if isinstance(method, BlockMethod):
        return OverimplicitStepper(equations, method)
    if isinstance(method, Multiderivative):
        if method.p > 1:
            return MultiderivativeStepper(equations, method, h)
        # With first derivatives alone it is a linear multistep scheme, though one that depends on h.
        table = signed_table(method, h)
        return MultistepStepper(equations, Multistep(table[:, 0], -table[:, 1]), method.order)
    assert isinstance(method, Multistep | OneLeg)
    return MultistepStepper(equations, method, method.order)
