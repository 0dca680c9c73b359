"""What every kind of problem offers to the solver."""

from typing import Any, Self

import numpy as np

from fempar.assembly.tied_system import assembled
from fempar.equation.pieces import Equation
from fempar.meshes.part import refuse_distributed
from fempar.spaces.space import Space
from timestepping.systems import BaseSystem


class Solvable:
    """A `Problem`, `Coupled` or `SplitProblem`: an equation for each field, on one space."""

    _space: Space
    _equations: dict[str, Equation]
    _fields: tuple[str, ...] = ()  # their names, if the user gave any
    _scaling: np.ndarray | None = None  # by which bisection measures the edges of each cell

    def _with(self, **attributes: Any) -> Self:
        """Return a copy that shares everything else."""
        other = object.__new__(type(self))
        vars(other).update(vars(self), **attributes)
        return other

    def _extras(self) -> dict[str, Any]:
        """Return what `adapt` has added, which a pickle keeps along with the arguments."""
        return {name: value for name, value in vars(self).items() if name == "adaptation"}

    def assemble(self, t: float = 0.0) -> tuple[BaseSystem, np.ndarray]:
        """Return the system and its initial values at time t, for `timestepping.integrate` and its kin."""
        refuse_distributed(self._space.mesh, "A study, like problem.assemble,")
        system = assembled(self._space, self._equations, float(t), shifted=False)
        return system, system.initial


def checked_problem(problem: Any) -> Solvable:
    """Refuse what is no problem."""
    if not isinstance(problem, Solvable):
        raise TypeError(
            f"problem must be a fempar.Problem, Coupled or SplitProblem, not a {type(problem).__name__}. "
            "Wrap a mesh in fempar.Problem(mesh, ...); for matrices use timestepping.integrate."
        )
    return problem
