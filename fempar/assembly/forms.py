"""Terms given as the user's own scikit-fem forms."""

from functools import cached_property
from typing import Any

import numpy as np
import skfem
from scipy import sparse

from fempar.assembly.state import State
from fempar.assembly.terms import Blocks
from timestepping.numerics import Differences
from timestepping.systems import Terms, finite


class FormTerm:
    """A form on the right-hand side, or on the left if it is A."""

    field = 0

    def __init__(self, name: str, form: Any, basis: skfem.CellBasis, t: float, u: np.ndarray) -> None:
        self._name, self._form, self._basis = name, form, basis
        self.part = Terms[name]
        self.is_bilinear = isinstance(form, skfem.BilinearForm)
        self.uses = self._find_uses(t, u)
        self.is_nonlinear = "u" in self.uses
        self.matrix_varies = self.is_nonlinear or (self.is_bilinear and "t" in self.uses)
        if self.part is Terms.A and self.uses:
            raise ValueError(
                f"A must be constant, but it uses w.{min(self.uses)}. Move what varies to B1 or B2."
            )
        self._latest: tuple[float | None, Any] | None = None

    def vector(self, state: State) -> np.ndarray:
        """Return what it adds to the right-hand side."""
        return self._apply(state.t, state.fields[0])

    def blocks(self, state: State) -> Blocks:
        """Yield minus the derivative of `vector`."""
        u = state.fields[0]
        if "u" in self.uses:
            yield 0, -self._differences.jacobian(lambda v: self._apply(state.t, v), u)
        elif self.is_bilinear:
            yield 0, -self._assembled(state.t, u)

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
        is_complex = False

        def watched(*arguments: Any) -> Any:
            nonlocal is_complex
            values = self._form.form(*arguments[:-1], _Watched(arguments[-1], uses, self._name))
            is_complex |= np.iscomplexobj(values)
            return values

        type(self._form)(watched, dtype=complex).assemble(self._basis, **self._parameters(t, u, {"t", "u"}))
        if is_complex:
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
