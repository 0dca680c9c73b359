"""What a system provides in order to be advanced, and how it reports a bad value."""

from timestepping.results import BLOWN_UP, StepFailure
from timestepping.systems.base import BaseSystem, Derivative, Input, Signal, Structure, Terms
from timestepping.systems.matrices import check_derivatives, finite

__all__ = ["BLOWN_UP", "BaseSystem", "Derivative", "Input", "Signal", "StepFailure", "Structure", "Terms"]
__all__ += ["check_derivatives", "finite"]
