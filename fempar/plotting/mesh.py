"""Draw a mesh with its regions and boundaries labelled.

``import fempar`` loads this module, so whatever needs matplotlib is imported where it is used.
"""

import os
from typing import Any, NamedTuple

import numpy as np
from skfem import Mesh

from fempar.meshes.part import refuse_distributed
from fempar.meshes.read import as_mesh
from fempar.meshes.topology import prime_facets
from fempar.spaces.space import Space

_PALE = ["#fdc98a", "#a6cee3", "#b9e0a5", "#d5c0e3", "#f7b8b8", "#f3eea0", "#9fdcd2", "#d9bfa5", "#f5c8e6"]
_PALE += ["#8fa8d6", "#c9cf8a", "#b5b5b5"]
_STRONG = ["#d62728", "#1f6fc4", "#2ca02c", "#9445c9", "#ff8c00", "#17b3c7", "#e352b5", "#8c564b", "#a5a800"]
_STRONG += ["#00695c", "#1a237e", "#f0c800"]
_UNNAMED = "#e4e4e4"
_MOST_LABELS = len(_PALE)
_MOST_OUTLINED = 30_000  # more outlines than this would merge into grey
_ABOVE, _BELOW = (24, -58), (-28, 122)


class _Painting(NamedTuple):
    """A colour for each cell or facet: one for each combination of groups that occurs."""

    codes: np.ndarray  # indices into the lists below; 0 for no group
    labels: list[str]
    colours: list[str]


def plot_mesh(
    mesh: Mesh | str | os.PathLike[str], path: str | os.PathLike[str] | None = None, *, ax: Any = None
) -> Any:
    """Draw a mesh, with a legend of its regions and boundaries.

    A 3D mesh is shown from above and from below, and its regions apart from its boundaries.

    Parameters
    ----------
    mesh
        A mesh, or the name of a mesh file.
    path
        A ``.png``, ``.pdf`` or ``.svg`` file to save the picture in. Without it the figure is pyplot's.
    ax
        Matplotlib axes to draw everything on; for a 3D mesh they need ``projection="3d"``.

    Returns
    -------
    matplotlib.axes.Axes
        The axes. For a 3D mesh these are the first view's; the others are in ``.figure.axes``.
    """
    from fempar.plotting.figures import save_figure

    mesh = as_mesh(mesh)
    refuse_distributed(mesh, "plot_mesh", "Draw the whole mesh, or its file.")
    prime_facets(mesh)
    regions = _paint(mesh.subdomains, mesh.nelements, _PALE)
    boundaries = _paint(mesh.boundaries, mesh.nfacets, _STRONG)
    draw = (_draw_line, _draw_area, _draw_body)[mesh.dim() - 1]
    ax = draw(Space(mesh), regions, boundaries, path, ax)
    save_figure(ax, path)
    return ax


def _paint(groups: dict[str, np.ndarray] | None, count: int, palette: list[str]) -> _Painting:
    index = np.zeros(count, dtype=int)
    labels = [""]
    for name, members in (groups or {}).items():
        members = np.asarray(members, dtype=int)
        earlier, new = np.unique(index[members], return_inverse=True)
        index[members] = len(labels) + new
        labels += [f"{labels[i]} + {name}" if i else str(name) for i in earlier]
    used, index = np.unique(np.append(index, 0), return_inverse=True)
    colours = [_UNNAMED, *(palette[i % len(palette)] for i in range(len(used) - 1))]
    return _Painting(index[:-1], [labels[i] for i in used], colours)


def _draw_line(space: Space, regions: _Painting, boundaries: _Painting, path: Any, ax: Any) -> Any:
    from matplotlib.collections import LineCollection

    entries = _entries("regions", regions) + _entries("boundaries", boundaries, is_line=True)
    (ax,) = _axes_beside_legend(path, ax, (6.0, 1.5), entries)
    mesh = space.mesh
    x = mesh.p[0]
    cells = np.stack([x[mesh.t.T], np.zeros(mesh.t.T.shape)], axis=-1)
    ax.add_collection(
        LineCollection(list(cells), colors=np.take(regions.colours, regions.codes), linewidths=14)
    )
    ax.plot(x, np.zeros(len(x)), "|", color="0.3", markersize=14, markeredgewidth=0.5)
    for i, colour in enumerate(boundaries.colours[1:], start=1):
        ends = x[mesh.facets[0, boundaries.codes == i]]
        ax.plot(ends, np.zeros(len(ends)), "|", color=colour, markersize=26, markeredgewidth=3)
    ax.set(xlabel="x", yticks=[])
    ax.spines[["left", "right", "top"]].set_visible(False)
    _legend(ax, entries)
    return ax


def _draw_area(space: Space, regions: _Painting, boundaries: _Painting, path: Any, ax: Any) -> Any:
    from matplotlib.collections import LineCollection, PolyCollection
    from matplotlib.colors import to_rgba_array

    mesh = space.mesh
    width, height = np.ptp(mesh.p, axis=1)
    inches = min(5.6 / width, 5.0 / height)
    entries = _entries("regions", regions) + _entries("boundaries", boundaries, is_line=True)
    (ax,) = _axes_beside_legend(path, ax, (inches * width + 0.9, inches * height + 0.8), entries)

    along = np.linspace(0, 1, 2 if len(mesh.elem.doflocs) == len(mesh.t) else 7)
    corners = mesh.refdom.p
    # Side i of both reference cells runs from corner i to the next.
    sides = [corners[:, [i, (i + 1) % len(mesh.t)]] @ [1 - along, along] for i in range(len(mesh.t))]
    traces = np.array([space.map(side, slice(None)).T for side in sides])  # (side, cell, point, axis)
    fill = to_rgba_array(regions.colours)[regions.codes]
    is_fine = mesh.nelements > _MOST_OUTLINED
    cells = PolyCollection(
        np.concatenate(traces[:, :, :-1], axis=1),  # type: ignore[arg-type]
        facecolors=fill,
        edgecolors=fill if is_fine else (0.2, 0.2, 0.2, 0.55),
        linewidths=min(0.6, 14 / np.sqrt(mesh.nelements)),
        rasterized=is_fine,
    )
    ax.add_collection(cells)

    facets = np.empty((mesh.nfacets, len(along), 2))
    facets[mesh.t2f] = traces
    ax.add_collection(LineCollection(list(facets[mesh.boundary_facets()]), colors="0.2", linewidths=0.8))
    for i, colour in enumerate(boundaries.colours[1:], start=1):
        lines = list(facets[boundaries.codes == i])
        ax.add_collection(LineCollection(lines, colors=colour, linewidths=2.5, capstyle="round"))
    margin = 0.03 * max(width, height)
    low, high = mesh.p.min(axis=1) - margin, mesh.p.max(axis=1) + margin
    ax.set(xlabel="x", ylabel="y", xlim=(low[0], high[0]), ylim=(low[1], high[1]), aspect="equal")
    _legend(ax, entries)
    return ax


def _draw_body(space: Space, regions: _Painting, boundaries: _Painting, path: Any, ax: Any) -> Any:
    from matplotlib.colors import ListedColormap, Normalize

    from fempar.plotting.frame import frame_axes, turn_for
    from fempar.plotting.samples import Samples
    from fempar.plotting.shaded_surface import COSINE_OF_EDGE, ShadedSurface

    mesh = space.mesh
    samples = Samples(space)
    facets = mesh.t2f[mesh.f2t[1, mesh.t2f] < 0]  # in the order of the samples' patches
    of_regions, of_boundaries = regions.codes[samples.cells], boundaries.codes[facets]
    region_entries = _entries("regions", regions, seen=of_regions)
    boundary_entries = _entries("boundaries", boundaries, seen=of_boundaries)
    # Both paintings share one list of colours, in which the boundaries' come second.
    colours = regions.colours + boundaries.colours
    of_boundaries = np.where(of_boundaries > 0, len(regions.colours) + of_boundaries, 0)
    if ax is not None:
        views = [("", _ABOVE, np.where(of_boundaries > 0, of_boundaries, of_regions))]
    elif boundary_entries:
        views = [("regions", _ABOVE, of_regions)] * bool(region_entries)
        views += [
            ("boundaries, from above", _ABOVE, of_boundaries),
            ("from below and behind", _BELOW, of_boundaries),
        ]
    else:
        views = [("from above", _ABOVE, of_regions), ("from below and behind", _BELOW, of_regions)]
    entries = region_entries + boundary_entries
    axes = _axes_beside_legend(path, ax, (4.8 * len(views), 4.6), entries, count=len(views), three_d=True)

    points, normals = samples.points.reshape(-1, 3), samples.normals(COSINE_OF_EDGE).reshape(-1, 3)
    colouring = {"cmap": ListedColormap(colours), "norm": Normalize(-0.5, len(colours) - 0.5)}
    for view, (title, angles, index) in zip(axes, views, strict=True):
        outlined = np.repeat(facets if len(facets) <= _MOST_OUTLINED / 2 else index, len(samples.pieces))
        surface = ShadedSurface(points, normals, samples.simplices, outlined, **colouring)
        surface.set_array(np.repeat(index, samples.points.shape[1]).astype(float))
        view.add_collection(surface, autolim=False)
        frame_axes(view, points.min(axis=0), points.max(axis=0))
        if ax is None:
            view.view_init(angles[0], angles[1] + turn_for(np.ptp(points, axis=0)))
            view.set_title(title)
    _legend(axes[-1], entries, gap=0.2)
    return axes[0]


def _entries(
    heading: str, painting: _Painting, *, is_line: bool = False, seen: np.ndarray | None = None
) -> list[Any]:
    """Make the legend's handles for one painting; colours that are not among those `seen` lie inside."""
    from matplotlib.lines import Line2D
    from matplotlib.patches import Patch

    from fempar.plotting.figures import plain_text

    count = len(painting.labels) - 1
    entries: list[Any] = [Patch(visible=False, label=heading)] * (count > 0)
    for i in range(1, min(count, _MOST_LABELS) + 1):
        label = painting.labels[i] if len(painting.labels[i]) <= 36 else painting.labels[i][:35] + "…"
        label = plain_text(label) + " (inside)" * (seen is not None and i not in seen)
        colour = painting.colours[i]
        if is_line:
            entries.append(Line2D([], [], color=colour, linewidth=2.5, label=label))
        else:
            entries.append(Patch(facecolor=colour, edgecolor="0.3", linewidth=0.5, label=label))
    if count > _MOST_LABELS:
        entries.append(Patch(visible=False, label=f"and {count - _MOST_LABELS} more"))
    return entries


def _axes_beside_legend(
    path: Any, ax: Any, inches: tuple[float, float], entries: list[Any], count: int = 1, three_d: bool = False
) -> list[Any]:
    """Take the user's axes, or make a figure in which the legend adds to the drawing's `inches`."""
    from fempar.plotting.figures import take_axes

    legend_width = max((0.9 + 0.085 * len(entry.get_label()) for entry in entries), default=0)
    size = ((inches[0] + legend_width) / count, max(inches[1], 0.22 * len(entries) + 0.8))
    axes = take_axes(path, ax, count=count, three_d=three_d, size=size)
    if ax is None:
        # The usual layout clips what stands beside axes of fixed proportions, and the labels of 3D axes.
        axes[0].figure.set_layout_engine("compressed", **{"w_pad": 0.36} if three_d else {})
    return axes


def _legend(ax: Any, entries: list[Any], gap: float = 0.04) -> None:
    if not entries:
        return
    labels = [entry.get_label() for entry in entries]
    legend = ax.legend(entries, labels, loc="center left", bbox_to_anchor=(1 + gap, 0.5), frameon=False)
    for entry, text in zip(entries, legend.get_texts(), strict=True):
        if not entry.get_visible():
            text.set_fontweight("bold")
