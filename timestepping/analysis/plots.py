"""Draw stability regions and the (λ1, λ2) plane. Only the plotting methods import this module."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from os import PathLike

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.patches import Patch

from timestepping.analysis.region import StabilityRegion
from timestepping.analysis.split_conditions import SplitCheck

_STABLE, _UNDECIDED, _EDGE = "#bcd9ee", "#f5b55f", "#1f5f8b"


@contextmanager
def drawing(path: str | PathLike | None, ax: Axes | None) -> Iterator[Axes]:
    """Provide axes and save their figure afterwards. A figure meant for a file stays out of pyplot."""
    if ax is None and path is None:
        from matplotlib import pyplot

        ax = pyplot.figure(layout="constrained").add_subplot()
    elif ax is None:
        ax = Figure(figsize=(5.5, 5), layout="constrained").add_subplot()
    yield ax
    if path is not None:
        figure = ax.figure
        while not isinstance(figure, Figure):
            figure = figure.figure
        figure.savefig(path, dpi=150)


def draw_region(ax: Axes, region: StabilityRegion, angle: float, title: str) -> None:
    """Shade the stable z, and mark the widest stable sector if it is less than the half-plane."""
    centre, radius = _window(region)
    x = centre + np.linspace(-radius, radius, 200)
    y = np.linspace(0, radius, 101)
    # Real coefficients make the region symmetric. The logarithm keeps the contour smooth near a pole.
    upper = np.log(np.clip(region.growth(x + 1j * y[:, None]), 1e-6, 1e6)) - 1e-9
    y, growth = np.r_[-y[:0:-1], y], np.vstack([upper[:0:-1], upper])
    ax.contourf(x, y, growth, levels=[-20, 0], colors=[_STABLE])
    if growth.min() < 0 < growth.max():
        ax.contour(x, y, growth, levels=[0], colors=[_EDGE], linewidths=1.2)
    ax.axhline(0, color="0.4", linewidth=0.5)
    ax.axvline(0, color="0.4", linewidth=0.5)
    handles: list = [Patch(facecolor=_STABLE, edgecolor=_EDGE, label="stable")]
    if 0 < angle < 90:
        ray = -3 * radius * np.exp(1j * np.radians(angle))
        handles += ax.plot(
            [ray.real, 0, ray.real], [ray.imag, 0, -ray.imag], "k--", linewidth=0.9, label=f"ϑ = {angle:.2f}°"
        )
    ax.set(xlim=x[[0, -1]], ylim=y[[0, -1]], xlabel="Re λh", ylabel="Im λh", title=title, aspect="equal")
    ax.legend(handles=handles, loc="upper right", fontsize="small")


def _window(region: StabilityRegion) -> tuple[float, float]:
    """The centre and half-width of a square that holds the boundary, or its main part if it is unbounded."""
    boundary = region.locus(np.exp(1j * np.linspace(0, np.pi, 400))).ravel()
    scale = abs(region.poles()).max(initial=1)
    if not boundary.size or abs(boundary).max() > 200 * scale:
        return 0.0, 2 * scale
    left, right = min(boundary.real.min(), 0), max(boundary.real.max(), 0)
    return (left + right) / 2, 1.35 * max((right - left) / 2, abs(boundary.imag).max(), 0.1)


def draw_split(ax: Axes, check: Callable[[float, float], SplitCheck], title: str) -> None:
    """Shade where the sufficient condition holds, and where only the necessary one does."""
    corner = np.array([1 / check(1, 0).upper, 1 / check(0, 1).upper])
    share = np.linspace(0, 1, 101)
    edge = np.column_stack([1 - share, share]) * corner
    # Both conditions are homogeneous, so one evaluation finds where a ray leaves the region.
    outer = np.array([point / check(*point).lower for point in edge])
    proven = check(0, 0).sufficient
    if not proven or not np.allclose(outer, edge):
        ax.fill(*np.vstack([[0, 0], outer]).T, color=_UNDECIDED, linewidth=0, label="undecided")
    if proven:
        ax.fill([0, corner[0], 0], [0, 0, corner[1]], facecolor=_STABLE, edgecolor=_EDGE, label="stable")
    ax.fill([], [], facecolor="white", edgecolor="0.4", label="may be unstable")
    ax.set(xlim=(0, 1.1 * corner[0]), ylim=(0, 1.1 * corner[1]), title=title)
    ax.set(xlabel="λ1 (strength of B1)", ylabel="λ2 (strength of B2)")
    ax.legend(loc="upper right", fontsize="small")
