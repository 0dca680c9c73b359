"""Log–log plots of studies."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.lines import Line2D
from matplotlib.ticker import LogLocator, NullFormatter

from fempar.plotting.figures import PathLike, plain_text, save_figure, take_axes
from fempar.verification.findings import Findings

# Okabe and Ito's colours, which colour-blind readers can tell apart. The two lengths share no factor.
_COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000")
_MARKERS = "os^DvP<X>p*h"
_STUDY, _SLOPE, _HOLLOW = "study", "slope", "hollow"
_KEYS: dict[str, dict[str, Any]] = {
    _SLOPE: {"label": "expected slope", "linestyle": "--", "linewidth": 0.9},
    _HOLLOW: {"label": "shows no order", "linestyle": "none", "marker": "o", "markerfacecolor": "white"},
}


def plot_studies(
    studies: Sequence[Findings], panels: Sequence[str], path: PathLike | None, ax: Any
) -> list[Any]:
    """Draw the errors against each attribute in `panels`, "h" or "seconds"."""
    axes = take_axes(path, ax, count=len(panels), size=(5.8, 4.6))
    for panel, one in zip(panels, axes, strict=True):
        one.set(xscale="log", yscale="log")
        for study in studies:
            colour = _draw_errors(one, study, getattr(study, panel))
            if panel == "h":
                _draw_slope(one, study, colour)
        size = f"{studies[0]._size_name} h"
        _finish(one, size if panel == "h" else "seconds", studies[0]._caption)
    save_figure(axes[0], path)
    return axes


def _drawn(ax: Any, kind: str) -> list[Any]:
    return [line for line in ax.lines if (line.get_gid() or "").startswith(kind)]


def _draw_errors(ax: Any, study: Findings, x: np.ndarray) -> str:
    """Draw in the next style that these axes have not used, and return its colour."""
    number = len(_drawn(ax, _STUDY))
    colour = _COLOURS[number % len(_COLOURS)]
    style = {"color": colour, "marker": _MARKERS[number % len(_MARKERS)], "ms": 5.5}
    errors = np.where(np.isfinite(study.errors) & (study.errors > 0), study.errors, np.nan)
    label = plain_text(str(study.label))
    # A legend leaves out labels that start with an underscore.
    label = " " + label if label.startswith("_") else label
    ax.plot(x, errors, linewidth=1.3, label=label, gid=f"{_STUDY}{number}", **style)
    hidden = np.array([not row.shows_order for row in study._rows]) & np.isfinite(errors)
    if hidden.any():
        ax.plot(
            x[hidden],
            errors[hidden],
            linestyle="none",
            markerfacecolor="white",
            gid=f"{_HOLLOW}{number}",
            **style,
        )
    return colour


def _draw_slope(ax: Any, study: Findings, colour: str) -> None:
    """Draw the expected slope just below the finest pair of runs that shows an order."""
    pairs = np.flatnonzero(np.isfinite(study.orders))
    if not len(pairs):
        return
    h, errors = study.h[pairs[-1] : pairs[-1] + 2], study.errors[pairs[-1] : pairs[-1] + 2]
    powers = (h / h[1]) ** study.expected
    heights = 0.5 * (errors / powers).min() * powers
    ax.plot(h, heights, linestyle="--", linewidth=0.9, color=colour, gid=f"{_SLOPE}{len(ax.lines)}")
    middle = np.exp(np.log([h, heights]).mean(axis=1))
    place = {"xytext": (2, -1), "textcoords": "offset points", "va": "top"}
    ax.annotate(str(study.expected), middle, color=colour, fontsize="small", **place)


def _finish(ax: Any, across: str, up: str) -> None:
    ax.set(xlabel=across, ylabel=up)
    ax.grid(True, color="0.9", linewidth=0.6)
    low, high = ax.get_xlim()
    if high < 200 * low:  # Whole decades would leave one or two labels.
        steps = (1, 2, 5) if high > 10 * low else (1, 1.5, 2, 3, 5, 7)
        ax.xaxis.set_major_locator(LogLocator(subs=tuple(steps)))
        ax.xaxis.set_major_formatter("{x:g}")
        ax.xaxis.set_minor_formatter(NullFormatter())
    keys = [Line2D([], [], color="0.35", **style) for kind, style in _KEYS.items() if _drawn(ax, kind)]
    ax.legend(handles=ax.get_legend_handles_labels()[0] + keys, fontsize="small")
