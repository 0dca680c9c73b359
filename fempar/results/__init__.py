"""Solutions, and what can be asked of them."""

from fempar.results.solution import Solution

__all__ = ["Solution"]
