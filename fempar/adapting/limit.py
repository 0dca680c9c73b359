"""Counting unknowns, and the limit on them."""

from math import comb
from numbers import Real
from typing import Any

from fempar.meshes.topology import prime_edges, prime_facets
from fempar.posing.base import Solvable

_LARGEST_CHECK = 1_000_000  # unknowns, to which the solve that checks a mesh may go if the limit is lower


def unknowns(problem: Solvable) -> int:
    """Count those of all fields."""
    return problem._space.size * len(problem._equations)


def unknowns_when_halved(problem: Solvable) -> int:
    """Count those of the uniform refinement, which has the nodes of twice the degree."""
    mesh = problem._space.mesh
    prime_facets(mesh)
    prime_edges(mesh)
    edges = [mesh.edges.shape[1]] if mesh.dim() == 3 else []
    parts = [mesh.nvertices, *edges, *[mesh.nfacets] * (mesh.dim() > 1), mesh.nelements]
    inside = (comb(2 * problem._space.degree - 1, dim) * int(count) for dim, count in enumerate(parts))
    return sum(inside) * len(problem._equations)


class Limit:
    """Bounds every solve. Where the first mesh is too large for that, it bounds only the result."""

    def __init__(self, most: Any, first: Solvable) -> None:
        if isinstance(most, bool) or not isinstance(most, Real):
            raise TypeError(f"max_unknowns must be a number, not {most!r}.")
        if not float(most) >= 1:
            raise ValueError(f"max_unknowns must be at least 1, not {most!r}. The default is 500,000.")
        self.most = int(min(float(most), 2.0**62))
        self.allows_halving = unknowns_when_halved(first) <= self.most
        self._check = self.most if self.allows_halving else max(self.most, _LARGEST_CHECK)
        self.allows_check = unknowns_when_halved(first) <= self._check

    def filling(self, problem: Solvable) -> float:
        """Return the share of the limit that a round on this mesh takes."""
        return max(unknowns(problem) / self.most, unknowns_when_halved(problem) / self._check)
