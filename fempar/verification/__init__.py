"""Convergence studies and manufactured solutions."""

from fempar.verification.in_space import convergence_in_space
from fempar.verification.in_time import compare_methods, convergence_in_time
from fempar.verification.manufacturing import manufacture

__all__ = ["compare_methods", "convergence_in_space", "convergence_in_time", "manufacture"]
