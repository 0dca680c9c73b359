"""The stability of a Runge–Kutta tableau whose entries are known only to some digits."""

import numpy as np

from timestepping.analysis.exact import rationals, resolvent
from timestepping.methods import TRBDF2, IMEXRungeKutta, Method, Radau, RungeKutta

_TYPING = 1e-9  # the error of an entry that was typed to ten digits, with room to spare


def as_tableau(method: Method) -> RungeKutta | None:
    """The tableau by which a Runge–Kutta method is judged, however it is stored; None for other methods."""
    if isinstance(method, IMEXRungeKutta):
        return method.implicit
    if isinstance(method, Radau | TRBDF2):
        A = method.C
        if method.D.any():  # the slope at the start is a first, explicit stage
            A = np.pad(np.hstack([method.D, A]), ((1, 0), (0, 0)))
        return RungeKutta(A, A[-1])
    return method if isinstance(method, RungeKutta) else None


def stability_polynomials(A: np.ndarray, b: np.ndarray) -> np.ndarray:
    """The rows P and Q of R = P/Q = det(I − zA + z 1 bᵀ) / det(I − zA), lowest power first.

    The leading coefficients decide the behaviour at infinity. Where the errors of the entries could account
    for one of them, it is taken to be 0, and where they could for the difference of the two, |R(∞)| is 1.
    """
    P, of_P = resolvent(rationals(A) - rationals(b))
    Q, of_Q = resolvent(rationals(A))
    # The derivative of the coefficient n + 1 by an entry (i, j) is −adjugate[n, j, i].
    P_error = np.r_[0, (abs(of_P) * _error(A).T).sum(axis=(1, 2)) + abs(of_P.sum(axis=2)) @ _error(b)]
    Q_error = np.r_[0, (abs(of_Q) * _error(A).T).sum(axis=(1, 2))]
    p, q = (np.flatnonzero(abs(row) > error)[-1] for row, error in ((P, P_error), (Q, Q_error)))
    P[p + 1 :], Q[q + 1 :] = 0, 0
    if p == q and abs(abs(P[p]) - abs(Q[q])) <= P_error[p] + Q_error[q]:
        P[p] = np.copysign(Q[q], P[p])
    return np.array([P, Q])


def is_algebraically_stable(A: np.ndarray, b: np.ndarray) -> bool:
    """Burrage and Butcher's criterion: b ≥ 0, and bᵢ aᵢⱼ + bⱼ aⱼᵢ − bᵢ bⱼ is positive semidefinite."""
    weighted = b[:, None] * A
    error = abs(b)[:, None] * (_error(A) + _error(b)) + _error(b)[:, None] * abs(A)
    least = np.linalg.eigvalsh(weighted + weighted.T - np.outer(b, b))[0]
    return bool((b >= -_error(b)).all() and least >= -np.linalg.norm(error + error.T, 2))


def _error(entries: np.ndarray) -> np.ndarray:
    """How far each entry may be from what was meant. A zero is meant."""
    return _TYPING * np.maximum(abs(entries), 1) * (entries != 0)
