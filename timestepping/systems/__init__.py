"""What a system provides in order to be advanced, and how it reports a bad value or a doubt."""

from timestepping.results import BLOWN_UP, StepFailure, doubt, warn_user
from timestepping.systems.base import (
    LOOKS,
    BaseSystem,
    Derivative,
    Input,
    Signal,
    Structure,
    Terms,
    Times,
    leading,
)
from timestepping.systems.checks import check_derivatives, finite

__all__ = [
    "BLOWN_UP",
    "LOOKS",
    "BaseSystem",
    "Derivative",
    "Input",
    "Signal",
    "StepFailure",
    "Structure",
    "Terms",
    "Times",
]
__all__ += ["check_derivatives", "doubt", "finite", "leading", "warn_user"]
