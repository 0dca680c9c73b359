"""The choice of projection instead of time steps."""

from timestepping.methods.base import Method


class Krylov(Method):
    """Shift-and-invert Krylov projection, for linear problems with constant symmetric operators.

    The projected problem is solved exactly in time, so the method has no table and no step size.
    """

    name = "krylov"

    @property
    def order(self) -> int:
        """0, since the error depends on the size of the subspace and not on a step."""
        return 0

    def check(self) -> None:
        """Accept the method: it has no coefficients that could be wrong."""

    def __repr__(self) -> str:
        return "Krylov()"
