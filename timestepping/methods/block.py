"""Methods that compute several new values at once."""

from functools import cached_property
from typing import Any

import numpy as np

from timestepping.methods.base import Method
from timestepping.methods.conditions import unbounded_powers
from timestepping.methods.tables import frozen_array


class BlockMethod(Method):
    """A method that finds k new values Y from l past values y: ``Y + B y = h C f(Y) + h D f(y)``.

    Attributes
    ----------
    B, D : ndarray, shape (k, l)
        The weights of the past values, oldest first, and of their slopes.
    C : ndarray, shape (k, k)
        The weights of the new slopes.
    nodes : ndarray, shape (k,)
        The times of the new values after the latest past one, in steps.
    s : int
        The number of new values that are kept; the next block starts from the s-th.
    k, l : int
    """

    def __init__(self, B: Any, C: Any, D: Any, s: int, nodes: Any) -> None:
        self.B, self.C, self.D, self.nodes = map(frozen_array, (B, C, D, nodes))
        self.s = s
        self.k, self.l = self.B.shape

    def stability_function(self, z: Any) -> Any:
        """The factor by which one block multiplies the solution of ``y' = λ y``.

        Parameters
        ----------
        z : complex or array of complex
            λh, with h the step.

        Returns
        -------
        scalar or ndarray
            R(z) for a self-starting method. For l > 1, the eigenvalue of largest modulus of the matrix
            that maps one block's past values to those of the next.
        """
        z = np.asarray(z)
        if not np.isfinite(z).all():
            raise ValueError("z must be finite; ts.analyze(method).damping is the modulus at infinity.")
        try:
            with np.errstate(divide="raise", invalid="raise"):
                return self._factor(z)[()]
        except (np.linalg.LinAlgError, FloatingPointError):
            raise ValueError(f"z is a pole of the stability function of {self.name}.") from None

    def _factor(self, z: np.ndarray) -> np.ndarray:
        transition = self._transition(z)
        if self.l == 1:
            return transition[..., 0, 0]
        eigenvalues = np.linalg.eigvals(transition)
        return np.take_along_axis(eigenvalues, abs(eigenvalues).argmax(-1)[..., None], -1)[..., 0]

    def _transition(self, z: np.ndarray) -> np.ndarray:
        """The l × l matrices that take one block's past values to the next one's, for y' = λ y."""
        z = z[..., None, None]
        new = np.linalg.solve(np.eye(self.k) - z * self.C, z * self.D - self.B)
        past = np.broadcast_to(np.eye(self.l), (*new.shape[:-2], self.l, self.l))
        return np.concatenate([past, new[..., : self.s, :]], axis=-2)[..., -self.l :, :]

    def _instability(self) -> str | None:
        # At z = 0 this is the matrix E of Práger, Taufer and Vitásek, less the zeros that pad it if l > s.
        eigenvalue = unbounded_powers(self._transition(np.array(0.0)))
        return eigenvalue and f"the matrix E, which B and s determine, has the eigenvalue {eigenvalue}"

    @cached_property
    def adapts(self) -> bool:
        """Whether the method can choose its own steps: it starts itself, keeps all values, is L-stable."""
        if self.l > 1 or self.s < self.k:
            return False
        rates = np.linalg.eigvals(self.C)  # the reciprocals of the poles
        if rates.real.min() <= 1e-12 * abs(rates).max():
            return False
        at_infinity = np.linalg.solve(self.C, self.D)[-1, 0]
        # With no pole on the left, |R| is greatest on the imaginary axis, where sharp peaks face poles.
        heights = np.concatenate([np.geomspace(1e-3, 1e3, 400) / self.nodes[-1], abs((1 / rates).imag)])
        return bool(abs(at_infinity) < 1e-9 and abs(self._transition(1j * heights)).max() < 1 + 1e-9)
