"""Draw stability regions and the (λ1, λ2) plane. Only the plotting methods import this module."""

from collections.abc import Iterator
from contextlib import contextmanager
from os import PathLike
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.figure import Figure
from matplotlib.patches import Patch

from timestepping.analysis.boundary import trace, window
from timestepping.analysis.region import StabilityRegion
from timestepping.analysis.split_conditions import SplitCheck, SplitConditions, Strength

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


def draw_region(ax: Axes, region: StabilityRegion, angle: float, zero_stable: bool, title: str) -> None:
    """Shade the stable z, draw the boundary locus, and mark the widest stable sector short of 90°."""
    curves = trace(region)
    centre, width, height = window(region, curves)
    x, y = centre + np.linspace(-width, width, 300), np.linspace(0, height, 151)
    # Real coefficients make the region symmetric. The logarithm keeps the contour smooth near a pole.
    upper = np.log(np.clip(region.growth(x + 1j * y[:, None]), 1e-6, 1e6)) - 1e-9
    y, growth = np.r_[-y[:0:-1], y], np.vstack([upper[:0:-1], upper])
    ax.contourf(x, y, growth, levels=[-20, 0], colors=[_STABLE])
    has_area = (upper[1:] < 0).any()
    handles: list = [Patch(facecolor=_STABLE, edgecolor=_EDGE, label="stable")] if has_area else []

    boundary, rest = ([arc for curve in curves for arc in curve.arcs(kind)] for kind in (True, False))
    if has_area:
        _lines(ax, boundary, color=_EDGE, linewidth=1.2, label="boundary")
    elif boundary:
        handles.append(_lines(ax, boundary, color=_EDGE, linewidth=2.5, label="stable, without area"))
    elif zero_stable:
        handles += ax.plot([0], [0], "o", color=_EDGE, zorder=3, label="stable at z = 0 only")
    else:
        handles.append(Patch(visible=False, label="the region is empty"))
    if any(((abs(arc.real - centre) < width) & (abs(arc.imag) < height)).any() for arc in rest):
        label = "rest of the locus"
        handles.append(_lines(ax, rest, color="0.35", linewidth=1, linestyle=":", label=label))

    ax.axhline(0, color="0.4", linewidth=0.5, zorder=1)
    ax.axvline(0, color="0.4", linewidth=0.5, zorder=1)
    if 0 < angle < 90:
        ray = -3 * width * np.exp(1j * np.radians(angle))
        handles += ax.plot(
            [ray.real, 0, ray.real], [ray.imag, 0, -ray.imag], "k--", linewidth=0.9, label=f"ϑ = {angle:.2f}°"
        )
    ax.set(xlim=x[[0, -1]], ylim=y[[0, -1]], xlabel="Re λh", ylabel="Im λh", title=title)
    ax.set_box_aspect(1)
    ax.legend(handles=handles, loc="upper right", fontsize="small")


def _lines(ax: Axes, arcs: list[np.ndarray], **style: Any) -> LineCollection:
    lines = LineCollection([np.column_stack([arc.real, arc.imag]) for arc in arcs], **style)
    ax.add_collection(lines, autolim=False)
    return lines


def draw_split(ax: Axes, conditions: SplitConditions, title: str) -> None:
    """Shade where the sufficient condition holds, and where only the necessary one does."""

    def check(first: float, lambda2: float) -> SplitCheck:
        one_sided = conditions.takes_one_sided
        return conditions.check(Strength(np.inf, first) if one_sided else Strength(first), lambda2)

    corner = np.array([1 / check(1, 0).upper, 1 / check(0, 1).upper])
    share = np.linspace(0, 1.5 if conditions.takes_one_sided else 1, 101)
    edge = np.column_stack([1 - share, share]) * corner
    left, top = edge[-1]
    # Both conditions are homogeneous, so one evaluation finds where a ray leaves the region, or the picture.
    outer = np.array([point / max(check(*point).lower, 0.1) for point in edge])
    proven = check(0, 0).sufficient
    if not proven or not np.allclose(outer, edge):
        ax.fill(*np.vstack([[left, 0], outer]).T, color=_UNDECIDED, linewidth=0, label="undecided")
    if proven:
        ax.fill([left, corner[0], left], [0, 0, top], facecolor=_STABLE, edgecolor=_EDGE, label="stable")
    ax.fill([], [], facecolor="white", edgecolor="0.4", label="may be unstable")
    ax.set(xlim=(left, 1.1 * corner[0]), ylim=(0, 1.1 * top), title=title)
    ax.set(xlabel="λ1 (strength of B1)", ylabel="λ2 (strength of B2)")
    if conditions.takes_one_sided:
        ax.axvline(0, color="0.4", linewidth=0.5)
        ax.set(xlabel="λ1, or a one-sided bound ν of B1")
    ax.legend(loc="upper right", fontsize="small")
