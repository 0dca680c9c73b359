"""Terms given as the user's own scikit-fem forms."""

from functools import cached_property
from typing import Any

import numpy as np
import skfem
from scipy import sparse

from fempar.assembly.state import State
from timestepping.numerics import Differences, landmarks
from timestepping.systems import Signal, Terms, finite

_CHECKS = 64  # Each assembles the form anew.


class FormTerm:
    """A form on the right-hand side, or on the left if it is A."""

    def __init__(self, name: str, form: Any, basis: skfem.CellBasis, t: float, u: np.ndarray) -> None:
        self._name, self._form, self._basis = name, form, basis
        self._function = form.form
        self.part = Terms[name]
        self.is_bilinear = isinstance(form, skfem.BilinearForm)
        self.uses = self._find_uses(t, u)
        self.is_nonlinear = "u" in self.uses
        self.matrix_varies = self.is_nonlinear or (self.is_bilinear and "t" in self.uses)
        if self.part is Terms.A and self.uses:
            raise ValueError(
                f"A must be constant, but it uses w.{min(self.uses)}. Move what varies to B1 or B2."
            )
        self.forget()

    def forget(self) -> None:
        """Drop what was last assembled."""
        self._latest: tuple[float | None, Any] | None = None

    def vector(self, state: State) -> np.ndarray:
        """Return what it adds to the right-hand side."""
        return self._apply(state.t, state.fields[0])

    def matrix(self, state: State) -> sparse.csr_array | None:
        """Return minus the derivative of `vector`, unless it has none."""
        u = state.fields[0]
        if "u" in self.uses:
            return -self._differences.jacobian(lambda v: self._apply(state.t, v), u)
        return -self._assembled(state.t, u) if self.is_bilinear else None

    def signal(self, start: float, end: float, state: State) -> Signal:
        """Return a generic mix of its entries, with u held near its first value."""
        mix = 2 + np.sin(np.arange(self._basis.N) ** 1.5)
        u = state.fields[0] + 1e-3 * (np.abs(state.fields[0]).max() or 1.0) * (mix - 1)

        def values(times: np.ndarray) -> np.ndarray:
            mixed = np.array([mix @ self._apply(t, u) for t in times.tolist()])
            return mixed.real + mixed.imag

        return Signal(values, self._name, landmarks(self._function, start, end)[:_CHECKS], _CHECKS, True)

    def _apply(self, t: float, u: np.ndarray) -> np.ndarray:
        assembled = self._assembled(t, u)
        return finite(self._name, assembled @ u if self.is_bilinear else assembled)

    def _assembled(self, t: float, u: np.ndarray) -> Any:
        key = t if "t" in self.uses else None
        if "u" in self.uses or self._latest is None or self._latest[0] != key:
            form = self._form
            if u.dtype.kind == "c" and "u" in self.uses:
                form = type(form)(form.form, dtype=complex)
            assembled = form.assemble(self._basis, **self._parameters(t, u, self.uses))
            assembled = sparse.csr_array(assembled) if self.is_bilinear else assembled
            self._latest = key, -assembled if self.part is Terms.A else assembled
        return self._latest[1]

    def _parameters(self, t: float, u: np.ndarray, names: set[str]) -> dict[str, Any]:
        return {name: t if name == "t" else self._basis.interpolate(u) for name in names}

    def _find_uses(self, t: float, u: np.ndarray) -> set[str]:
        """See which of w.t and w.u the form reads, and whether its values are complex."""
        uses: set[str] = set()
        self.is_complex = False

        def watched(*arguments: Any) -> Any:
            values = self._form.form(*arguments[:-1], _Watched(arguments[-1], uses, self._name))
            self.is_complex |= np.iscomplexobj(values)
            return values

        type(self._form)(watched, dtype=complex).assemble(self._basis, **self._parameters(t, u, {"t", "u"}))
        if self.is_complex:
            self._form = type(self._form)(self._form.form, dtype=complex)
        return uses

    @cached_property
    def _differences(self) -> Differences:
        neighbours = skfem.BilinearForm(lambda u, v, w: 1.0 + 0 * u).assemble(self._basis)
        return Differences(sparse.csr_array(neighbours))


class _Watched:
    """A form's `w`, which notes the names that are read from it."""

    def __init__(self, parameters: dict[str, Any], uses: set[str], name: str) -> None:
        self._parameters, self._uses, self._name = parameters, uses, name

    def __getitem__(self, key: str) -> Any:
        if key not in self._parameters:
            raise ValueError(
                f"{self._name} uses w.{key}, but forms see only w.{', w.'.join(self._parameters)}."
            )
        self._uses.update({key} & {"t", "u"})
        return self._parameters[key]

    __getattr__ = __getitem__
