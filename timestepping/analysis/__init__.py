"""Order and stability of a method, computed from its table, and the strength of a system's split."""

from timestepping.analysis.report import analyze
from timestepping.analysis.split_strength import estimate_split

__all__ = ["analyze", "estimate_split"]
