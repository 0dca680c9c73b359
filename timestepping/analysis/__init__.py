"""Order and stability of a method, computed from its table, and the strength of a system's split."""

from .report import analyze
from .split_strength import estimate_split

__all__ = ["analyze", "estimate_split"]
