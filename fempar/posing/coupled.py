"""Several fields on one mesh."""

from dataclasses import replace
from functools import partial
from itertools import product
from typing import Any

import numpy as np

from fempar.equation.pieces import Kind
from fempar.meshes.overlap import widened
from fempar.meshes.part import part_of
from fempar.posing.base import Solvable
from fempar.posing.problem import Problem
from timestepping.systems import doubt


class Coupled(Solvable):
    """Problems that are solved together, such as `Coupled(u=problem_u, v=problem_v)`.

    Coefficients name the fields that they use: `source=lambda u, v: u**2 * v`. If no field is called `u`,
    that name means each problem's own field. `solution["v"]` is one field's `Solution`.

    Parameters
    ----------
    **problems
        A `Problem` for each field, all with the same mesh, degree and symmetry.
    """

    def __init__(self, **problems: Problem) -> None:
        if not problems:
            raise TypeError("Coupled takes its problems by name, as in Coupled(u=problem_u, v=problem_v).")
        problems = _with_the_same_ghosts(problems)
        first_name, first = next(iter(problems.items()))
        for name, problem in problems.items():
            if not isinstance(problem, Problem):
                raise TypeError(f"Coupled: {name} must be a fempar.Problem, not a {type(problem).__name__}.")
            if name in ("x", "t"):
                raise ValueError(
                    f"Coupled: {name!r} is a coordinate, so it cannot name a field. Choose another name."
                )
            mesh = problem.mesh
            if not (
                np.array_equal(mesh.t, first.mesh.t) and np.array_equal(mesh.doflocs, first.mesh.doflocs)
            ):
                raise ValueError(
                    f"Coupled: {name} and {first_name} are on different meshes. Give both the same mesh."
                )
            for option in ("degree", "symmetry"):
                if getattr(problem, option) != getattr(first, option):
                    raise ValueError(
                        f"Coupled: {name} and {first_name} differ in {option}. Give both the same."
                    )
        self.problems = problems
        self.mesh = first.mesh
        self._fields = tuple(problems)
        _doubt_open_seams(problems)
        # All fields share one space, which is cut wherever any of them may jump.
        jumps = np.unique(np.concatenate([problem._jumps for problem in problems.values()]))
        posed = [
            (one._space, one._equations["u"]) if len(one._jumps) == len(jumps) else one._posed(jumps)
            for one in problems.values()
        ]
        self._space = posed[0][0]
        self._equations = {name: equation for name, (_, equation) in zip(problems, posed, strict=True)}

    def __reduce__(self) -> tuple[Any, ...]:
        """Pickle the problems alone, since what is made of them holds closures."""
        return partial(Coupled, **self.problems), (), self._extras()

    def __repr__(self) -> str:
        return f"Coupled({', '.join(f'{name}={problem!r}' for name, problem in self.problems.items())})"


def _with_the_same_ghosts(problems: dict[str, Problem]) -> dict[str, Problem]:
    """Pose anew those on a part with fewer layers of ghosts than another needs."""
    parts = {
        name: part
        for name, one in problems.items()
        if isinstance(one, Problem) and (part := part_of(one.mesh))
    }
    layers, posed = max((part.layers for part in parts.values()), default=1), dict(problems)
    for name, part in parts.items():
        if part.layers < layers:
            with part.team.together(work="fempar.Coupled"):
                posed[name] = replace(problems[name], mesh=widened(problems[name].mesh, layers))
    return posed


def _doubt_open_seams(problems: dict[str, Problem]) -> None:
    """Warn of a field that diffuses, and has neither a condition nor a pair where another is periodic."""
    seams = {
        name: np.concatenate([[-1], *(joint.common.a.keys for joint in one._joints if joint.is_periodic)])
        for name, one in problems.items()
    }
    for (name, one), (other, keys) in product(problems.items(), seams.items()):
        equation, mesh = one._equations["u"], one._space.mesh
        cells, sides = np.divmod(keys[1:], len(mesh.refdom.facets))
        moves = any(
            not piece.coefficient.is_zero for piece in equation.of_kind(Kind.DIFFUSION, Kind.TRANSPORT)
        )
        taken = np.concatenate(
            [equation.covered, *(piece.indices for piece in equation.pieces if piece.on_facets)]
        )
        if moves and len(cells) and not np.isin(mesh.t2f[sides, cells], taken).any():
            doubt(
                f"Coupled: {other} is periodic where {name} is not, so {name} is insulated there. Give "
                f"{name} the same periodic pairs, or if that is meant, Flux(0) on those boundaries."
            )
            return
