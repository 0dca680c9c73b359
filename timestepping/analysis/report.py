"""Analyse a method, and hold the results."""

import math
from collections.abc import Callable
from os import PathLike
from typing import TYPE_CHECKING, Any

import numpy as np

from timestepping.analysis.arguments import checked_number, checked_strength
from timestepping.analysis.characteristic import Tabulated, characteristic_polynomials, sampled_tables
from timestepping.analysis.contractivity import as_multiderivative, contraction_factor, is_contractive
from timestepping.analysis.g_stability import block_g_stability, multistep_g_stability
from timestepping.analysis.region import StabilityRegion
from timestepping.analysis.split_conditions import SplitCheck, SplitConditions, weight_ratio
from timestepping.analysis.tableau import as_tableau, is_algebraically_stable
from timestepping.methods import (
    RKC,
    IMEXRungeKutta,
    Method,
    Multiderivative,
    Multistep,
    Overimplicit,
    find_method,
)
from timestepping.methods.multistep import PolynomialPair

if TYPE_CHECKING:
    from matplotlib.axes import Axes


def analyze(method: Method | str, *, h: float | None = None) -> "Report":
    """Compute the order and the stability properties of a method from its coefficients.

    Parameters
    ----------
    method : method or str
        It need not be consistent or zero-stable.
    h : float, optional
        The step, for a method whose coefficients depend on it. Without it, such a method is given the
        worst of its properties over all steps.

    Returns
    -------
    Report
        Prints as a table.

    Examples
    --------
    >>> round(analyze("bdf3").angle, 2)
    86.03
    """
    return Report(find_method(method), None if h is None else checked_number(h, "h", zero=False))


class Report:
    """The properties of a method; None where one does not apply.

    Attributes
    ----------
    order : int
        0 if the method is inconsistent.
    stage_order : int
        Of a Runge–Kutta method, Radau and TR-BDF2 included; of a pair, the lower one.
    zero_stable, a_stable, l_stable : bool
        Here and in the next three, an implicit-explicit scheme is judged by its implicit half.
    angle : float
        The largest ϑ, in degrees, for which the method is A(ϑ)-stable; 0 if there is none.
    damping : float
        The factor by which a step, or a block, multiplies an infinitely stiff component.
    strongly_a0_stable : bool
        Whether ``angle > 0`` and ``damping < 1``.
    algebraically_stable : bool
        Burrage and Butcher's criterion, for a Runge–Kutta method or the implicit half of a pair.
    K_implicit, K_explicit : float
        Akrivis's ``sup |xβ / (α + xβ)|`` and ``sup |xγ / (α + xβ)|`` over x > 0 and the unit circle.
    c_star : float
        ``|γ/β|`` at the point of the circle that gives ``K_implicit``, if that exceeds 1.
    g_stable : bool
        Dahlquist's G-stability; for a self-starting overimplicit method, Vanselow's G̃-stability.
    G : ndarray
        The matrix of the norm that does not grow, oldest value first.
    contractive : bool
        Whether Li and Ruan's criterion for contractivity on nonlinear problems holds.
    """

    # "| Any" stands for None here, so that type checkers do not demand a test before every use.
    order: int | Any = None
    stage_order: int | Any = None
    zero_stable: bool | None = None
    a_stable: bool | None = None
    l_stable: bool | None = None
    angle: float | Any = None
    damping: float | Any = None
    strongly_a0_stable: bool | None = None
    algebraically_stable: bool | None = None
    K_implicit: float | Any = None
    K_explicit: float | Any = None
    c_star: float | Any = None
    g_stable: bool | None = None
    G: np.ndarray | Any = None
    contractive: bool | None = None

    def __init__(self, method: Method, h: float | None) -> None:
        self._method, self._title = method, method.name
        self._regions: list[StabilityRegion] = []
        self._split: SplitConditions | None = None
        if not isinstance(method, Tabulated):
            return
        self._regions = [StabilityRegion(phi) for phi in characteristic_polynomials(method, h)]
        if isinstance(method, RKC) and method.stages is None:
            self._title += f" with {method.stability_polynomial().degree()} stages"
        if h is not None:
            self._title += f" at h = {h:g}"
        self.order = method.order
        self.zero_stable = method._instability() is None
        angle, touching = min((region.widest_sector() for region in self._regions), key=lambda pair: pair[0])
        self.angle = angle if self.zero_stable else 0.0
        self.damping = max(region.damping() for region in self._regions)
        self.a_stable = self.angle == 90
        self.l_stable = self.a_stable and self.damping == 0
        self.strongly_a0_stable = self.angle > 0 and self.damping < 1

        if tableau := as_tableau(method):
            self.stage_order = (method if isinstance(method, IMEXRungeKutta) else tableau).stage_order
            self.algebraically_stable = is_algebraically_stable(tableau.A, tableau.b)
        if isinstance(method, PolynomialPair):
            self.g_stable, self.G = multistep_g_stability(method.alpha, method.beta)
        if isinstance(method, Overimplicit):
            self.g_stable, self.G = block_g_stability(method)
        if isinstance(method, Multiderivative):
            self.contractive = all(is_contractive(*table) for table in sampled_tables(method, h))
        if isinstance(method, Multistep):
            self._split = SplitConditions(method, self.angle, self.damping)
            self.K_implicit, self.K_explicit = self._split.K_implicit, self._split.K_explicit
            if method.gamma is None:
                self.contractive = is_contractive(*as_multiderivative(method))
            else:
                self.c_star = weight_ratio(method, touching) if self.angle else None

    def check_split(self, lambda1: float, lambda2: float, *, one_sided: float | None = None) -> SplitCheck:
        """Tell whether a multistep scheme is stable for B1 and B2 of the given strengths, by Akrivis.

        Sufficient is ``K_implicit λ1 + K_explicit λ2 < 1``. Necessary is that
        ``x (λ1 |β| + λ2 |γ|) / |α + xβ| ≤ 1`` for x > 0 on the unit circle. A scheme that treats B1
        and B2 alike has the sum λ1 + λ2 in the place of one and 0 in that of the other.

        For implicit-explicit Euler and BDF2, a one-sided bound ν on B1 may take the place of λ1: sufficient
        is ``ν + λ2 Σ |γᵢ/β_q| < 1``. So it is for any A-stable scheme that takes B1 at the new time alone.

        Parameters
        ----------
        lambda1, lambda2 : float
            The Lipschitz constants of B1 and B2 relative to A, such as `estimate_split` returns.
        one_sided : float, optional
            A ν with ``Re (B1(v) − B1(w), v − w) ≤ ν ‖v − w‖²``, but for terms of lower order. It is 0 for
            a dispersive B1 and may be negative. With it, `lambda1` may be ``math.inf``. By default it is
            what `estimate_split` found, or `lambda1` if that is a plain number.

        Returns
        -------
        SplitCheck
            With the verdicts ``.sufficient`` and ``.necessary``; true if the first is.
        """
        return self._conditions().check(
            checked_strength(lambda1, one_sided), checked_number(lambda2, "lambda2")
        )

    def C_h(self, h: float, decay: float | Callable[[np.ndarray], float]) -> float:
        """Li and Ruan's bound on the factor by which two solutions approach each other in k steps.

        ``C_h = A (1 + r₀ φ(ξ)) / (1 + φ(ξ))`` with ``ξ_q = h^q βₖ_q``, ``A = Σ |αᵢ/αₖ|`` and
        ``r₀ = max |βᵢ_q| / βₖ_q``, both over i < k.

        Parameters
        ----------
        h : float
            The step.
        decay : float or callable
            For a linear symmetric problem, the least eigenvalue μ of M⁻¹A, so that ``φ = Σ ξ_q μ^q``.
            For any other problem, its function φ.

        Returns
        -------
        float
            Infinite if r₀ > 1, where the theory gives no bound.
        """
        h = checked_number(h, "h", zero=False)
        if isinstance(self._method, Multiderivative):
            alpha, beta = self._method.coefficients(h)
        elif isinstance(self._method, Multistep) and self._method.gamma is None:
            alpha, beta = as_multiderivative(self._method)
        else:
            raise TypeError(f"C_h needs a multiderivative or implicit multistep method, not {self._title}.")
        if callable(decay):
            return contraction_factor(alpha, beta, h, decay)
        powers = checked_number(decay, "decay") ** np.arange(1, beta.shape[1] + 1)
        return contraction_factor(alpha, beta, h, lambda xi: xi @ powers)

    def plot_region(self, path: str | PathLike | None = None, *, ax: "Axes | None" = None) -> "Axes":
        """Draw the stability region in the plane of z = λh, with the boundary locus.

        The locus is solid where it bounds the region and dotted elsewhere. The legend tells if the region
        has no area, is the origin alone, or is empty.

        Parameters
        ----------
        path : str or path, optional
            The picture file to write.
        ax : matplotlib.axes.Axes, optional
            Where to draw; a new figure by default.
        """
        from timestepping.analysis.plots import draw_region, drawing

        if not self._regions:
            raise TypeError(f"{self._title} takes no steps, so it has no stability region.")
        limit = " as h → 0" if len(self._regions) > 1 else ""
        half = ", implicit half" if isinstance(self._method, IMEXRungeKutta) else ""
        with drawing(path, ax) as axes:
            angle = 0 if limit else self.angle
            draw_region(axes, self._regions[0], angle, bool(self.zero_stable), self._title + limit + half)
        return axes

    def plot_split(self, path: str | PathLike | None = None, *, ax: "Axes | None" = None) -> "Axes":
        """Draw the (λ1, λ2) for which a multistep scheme is stable, undecided and unstable.

        If a one-sided bound on B1 is enough for the scheme, that is the abscissa, and it may be negative.

        Parameters
        ----------
        path : str or path, optional
            The picture file to write.
        ax : matplotlib.axes.Axes, optional
            Where to draw; a new figure by default.
        """
        from timestepping.analysis.plots import draw_split, drawing

        if math.isinf(self.check_split(1, 1).upper):
            raise ValueError(f"{self._title} has an infinite constant K, so there is no stable area to draw.")
        with drawing(path, ax) as axes:
            draw_split(axes, self._conditions(), self._title)
        return axes

    def _conditions(self) -> SplitConditions:
        if self._split is None:
            raise TypeError(
                f"The conditions on λ1 and λ2 need a multistep scheme such as 'imex-bdf2', not {self._title}."
            )
        return self._split

    def __repr__(self) -> str:
        if not self._regions:
            return f"{self._title}: exact in time on its subspace, so it has no order or stability region"
        rows = {
            "order": self.order,
            "stage order": self.stage_order,
            "zero-stable": self.zero_stable,
            "A-stable": self.a_stable,
            "L-stable": self.l_stable,
            "strongly A(0)-stable": self.strongly_a0_stable,
            "angle (degrees)": self.angle,
            "damping at infinity": self.damping,
            "algebraically stable": self.algebraically_stable,
            "K implicit": self.K_implicit,
            "K explicit": self.K_explicit,
            "c*": self.c_star,
            "G̃-stable" if isinstance(self._method, Overimplicit) else "G-stable": self.g_stable,
            "G": self.G,
            "contractive": self.contractive,
        }
        scope = ", at its worst step" if len(self._regions) > 1 else ""
        if isinstance(self._method, IMEXRungeKutta):
            scope = ", with the stability of its implicit half"
        lines = [
            f"  {label:<{22 + label.count('̃')}}{_cell(value)}"  # the tilde takes no column
            for label, value in rows.items()
            if value is not None
        ]
        return "\n".join([self._title + scope, *lines])


def _cell(value: Any) -> str:
    if isinstance(value, np.ndarray):
        return "[" + ", ".join(map(_cell, value)) + "]"
    if isinstance(value, bool):
        return "yes" if value else "no"
    return f"{value:.7g}"
