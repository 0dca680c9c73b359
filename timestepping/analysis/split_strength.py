"""Estimate how strong B1 and B2 are against A in an assembled system."""

from typing import Any

import numpy as np
from scipy import sparse

from timestepping.analysis.pencils import Metric, NotDefinite
from timestepping.analysis.split_conditions import Strength
from timestepping.systems.base import BaseSystem, Terms

_SHIFT = 1e-2  # relative to the diagonal of A; hides the modes that are smooth over some 20 cells
_STRICT_SHIFT = 1e-12  # only keeps a singular A invertible
_INDEFINITE = (
    "A is not positive semidefinite ({}), so λ1 and λ2 are not defined. Move the negative part, "
    "such as a growth term, to B1."
)


def estimate_split(
    system: Any, u: np.ndarray | None = None, t: float = 0.0, *, strict: bool = False
) -> tuple[Strength, float]:
    """Estimate the constants λ1 and λ2 of Akrivis's conditions, at one time and state.

    They are defined by ``‖B(v) − B(w)‖⋆ ≤ λ ‖v − w‖ + μ |v − w|``, with ‖·‖ the energy norm of A, ‖·‖⋆
    its dual and |·| the L² norm. Only λ limits stability; terms of lower order than A belong to μ.

    The estimate is the norm of ``S^(−1/2) J S^(−1/2)``, where J is the Jacobian of B1 or B2 without the
    fixed unknowns, and ``S = (A + ε diag A) / (1 + ε)`` with ε = 0.01. The diagonal hides the smooth
    modes, on which lower-order terms are strong, and makes a singular A harmless. A diffusion term comes
    out up to 1 % high. Advection adds about 3.5 times the cell Péclet number, which vanishes as the mesh
    is refined.

    λ1 carries along a one-sided bound ν ≤ λ1, with ``Re (B1(v) − B1(w), v − w) ≤ ν ‖v − w‖²`` but for
    terms of lower order. The skew part of B1 adds nothing to it, and a part that damps makes it negative.

    Parameters
    ----------
    system : System or problem
        A `System`, or anything with a method ``assemble(t)`` that returns one and its initial state.
    u : ndarray, optional
        The state at which nonlinear terms are linearised; a problem's initial state by default. Check the
        split at each of the states that the solution passes through.
    t : float
        The time. A problem is split as for a run that starts then; for one that starts at 0, pass
        ``problem.assemble()[0]``.
    strict : bool
        Count lower-order terms too (ε = 0, μ = 0). This is an upper bound, and the one to use if A is so
        anisotropic that its weak direction is hidden along with the smooth modes. It is huge if B acts
        on the null space of A.

    Returns
    -------
    lambda1, lambda2 : float
        Ready for ``analyze(method).check_split(lambda1, lambda2)``. ν is ``lambda1.one_sided``.
        Arithmetic drops it, and ``max`` of several λ1 need not pick the largest ν.
    """
    system, state = _system_and_state(system, u, t)
    free = np.setdiff1d(np.arange(system.size), system.fixed)

    def restricted(terms: Terms) -> list[sparse.csr_array]:
        matrices = [sparse.csr_array(matrix)[free][:, free] for matrix in system.matrices(t, state, terms)]
        if not all(np.isfinite(matrix.data).all() for matrix in matrices):
            raise ValueError(f"The Jacobian of {terms.name} is not finite at t = {t:g} and this state u.")
        return matrices

    jacobians = [restricted(terms)[1] for terms in (Terms.B1, Terms.B2)]
    if not any(J.count_nonzero() for J in jacobians):
        return Strength(0.0, 0.0), 0.0
    M, A = restricted(Terms.A)
    diagonal = _diagonal(M, A)
    # With a unit diagonal, neither the units nor the grading of the mesh affect the tolerances.
    scale = sparse.diags_array(diagonal**-0.5)
    shift = _STRICT_SHIFT if strict else _SHIFT
    A, J1, J2 = (scale @ matrix @ scale for matrix in (A, *jacobians))
    S = (A + shift * sparse.eye_array(len(free))) / (1 + shift)
    if abs(S - S.conj().T).max() > 1e-8:
        raise ValueError("A must be self-adjoint for λ1 and λ2 to be defined. Move its skew part to B1.")
    damping = (J1 + J1.conj().T) / 2  # the Jacobians are those of −B
    try:
        metric = Metric(S.astype(np.result_type(S.dtype, J1.dtype, J2.dtype)), diagonal**0.5)
        lambda1, lambda2, symmetric = map(metric.norm, (J1, J2, damping))
    except NotDefinite as reason:
        remedy = " A large A must be definite for strict=True." if strict else ""
        raise ValueError(_INDEFINITE.format(reason) + remedy) from None
    bound = min(symmetric, lambda1)
    one_sided = np.clip(_one_sided(A, damping, shift, diagonal**0.5), -bound, bound) if bound else 0.0
    return Strength(lambda1, float(one_sided)), lambda2


def _one_sided(A: sparse.csr_array, damping: sparse.csr_array, shift: float, smooth: np.ndarray) -> float:
    """The least ν with (1 − ν) A ≤ A + damping + ε (diag A − A); infinity if none is less than 1.

    An eigenvalue solver finds 1 − ν to a relative accuracy, however much stronger the damping is elsewhere.
    """
    identity = sparse.eye_array(A.shape[0])
    total = (1 - shift) * A + shift * identity + damping
    if ((diagonal := total.diagonal().real) <= 0).any():
        return np.inf
    # Where A does not act, B2 was measured against the shift, so B1 must damp that to earn a ν < 0.
    A = A + shift * sparse.diags_array(1 - A.diagonal())
    scale = sparse.diags_array(diagonal**-0.5)
    try:
        metric = Metric(scale @ total @ scale, smooth * diagonal**0.5, doubtful=True)
        return 1 - 1 / metric.largest_quotient(scale @ A @ scale)
    except NotDefinite:
        return np.inf


def _system_and_state(system: Any, u: np.ndarray | None, t: float) -> tuple[BaseSystem, np.ndarray]:
    start = None
    if hasattr(system, "assemble"):
        system, start = system.assemble(t)
    if not isinstance(system, BaseSystem):
        raise TypeError(f"system must be a System or a problem; got {type(system).__name__}.")
    if u is None:
        if start is None and system.structure.nonlinear:
            raise ValueError("This system is nonlinear, so pass the state u at which to linearise it.")
        return system, np.zeros(system.size) if start is None else start
    u = np.asarray(u)
    if u.shape != (system.size,):
        raise ValueError(f"u must be one state, of shape ({system.size},); got the shape {u.shape}.")
    return system, system.shift(u)


def _diagonal(M: sparse.csr_array, A: sparse.csr_array) -> np.ndarray:
    """The diagonal of A. An unknown that A does not act on gets the typical rate of the others."""
    diagonal, mass = A.diagonal().real, abs(M.diagonal())
    if (diagonal < 0).any():
        raise ValueError(_INDEFINITE.format("its diagonal has a negative entry"))
    if not diagonal.any():
        raise ValueError("A is zero, so nothing bounds B1 and B2. Put the leading diffusion term in A.")
    acts = diagonal > 0
    if acts.all():
        return diagonal
    return np.where(acts, diagonal, mass / np.median(mass[acts] / diagonal[acts]))
