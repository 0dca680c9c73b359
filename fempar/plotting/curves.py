"""Curves of a solution: against time at some points, and against distance along a line."""

from collections.abc import Callable, Iterable, Mapping
from typing import Any
from weakref import WeakSet

import numpy as np
from numpy.typing import ArrayLike

from fempar.messages import written
from fempar.plotting.figures import PathLike, finished, plain_text, take_axes
from fempar.plotting.panels import curve_size, style_curves, widened
from fempar.plotting.states import nearest_states, panel_names, panel_values, time_label
from fempar.plotting.time_axis import label_times
from fempar.plotting.transect import Transect
from fempar.records.record import Record
from fempar.spaces.location import Locator

_COLOURS = 10  # in matplotlib's cycle
_DASHES = ["-", "--", ":", "-."]
_MOST_INSIDE = 6  # A longer legend would hide the curves.
_ROWS = 16
_LABELLED: WeakSet[Any] = WeakSet()  # the curves drawn here, which stay in a legend whatever their label


def plot_history(
    record: Record, locator: Locator, probes: Mapping[Any, ArrayLike], path: PathLike | None, ax: Any
) -> Any:
    """Draw the values at some points against time, and return the axes."""
    unknowns, weights = map(np.array, zip(*at_each_probe(record, probes, locator.interpolation), strict=True))
    values = np.array(
        [[(part[unknowns] * weights).sum(axis=1) for part in panel_values(record, u)] for u in record.states]
    )
    return draw_history(record, probes, values.transpose(1, 2, 0), path, ax)


def at_each_probe(record: Record, probes: Mapping[Any, ArrayLike], ask: Callable[[Any], Any]) -> list[Any]:
    """Ask about each point of a history, and name the one that is at fault."""
    if record.steady:
        raise ValueError("A steady solution has no history. Use probe for a value, or plot_line for a curve.")
    if not probes:
        raise ValueError('probes is empty. Give at least one label and point, as in {"core": point}.')
    answers = []
    for label, point in probes.items():
        try:
            answers.append(ask(point))
        except (TypeError, ValueError) as error:
            raise type(error)(f"probes[{label!r}]: {error}") from None
    return answers


def draw_history(
    record: Record, probes: Iterable[Any], values: np.ndarray, path: PathLike | None, ax: Any
) -> Any:
    """Draw values (panels, probes, times), and return the axes."""
    names, labels = panel_names(record), [plain_text(str(label)) for label in probes]
    axes = _axes(path, ax, names, labels)
    for one, name, curves in zip(axes, names, values, strict=True):
        _draw(one, record.t, curves, labels, name)
        label_times(one)
        _legend(one, is_beside=ax is None and len(labels) > _MOST_INSIDE)
    return finished(axes, path)


def plot_line(
    record: Record, locator: Locator, start: ArrayLike, end: ArrayLike, path: PathLike | None, t: Any, ax: Any
) -> Any:
    """Draw the states nearest to `t` along a line, and return the axes."""
    indices = nearest_states(record, t, several=True)
    line = Transect(record.space, locator, start, end)
    names, labels = panel_names(record), [time_label(record, i) for i in indices]
    axes = _axes(path, ax, names, labels)
    values = np.array([list(map(line.values, panel_values(record, record.states[i]))) for i in indices])
    for one, name, curves in zip(axes, names, values.swapaxes(0, 1), strict=True):
        _draw(one, line.distances, curves, labels, name)
        one.update_datalim([(0, 0), (line.length, 0)], updatey=False)  # so that a gap at an end shows
        one.set_xlabel(f"distance from {written(line.start)} towards {written(line.end)}")
        if len(one.get_legend_handles_labels()[0]) > 1:
            one.set_title("")
            _legend(one, is_beside=ax is None and len(labels) > _MOST_INSIDE)
        else:
            one.set_title(labels[0])
    return finished(axes, path)


def _axes(path: PathLike | None, ax: Any, names: list[str], labels: list[str]) -> list[Any]:
    width, height = curve_size(len(names))
    if len(labels) > _MOST_INSIDE:
        width += np.ceil(len(labels) / _ROWS) * (0.7 + 0.085 * max(map(len, labels)))
    return take_axes(path, ax, count=len(names), size=(width, height))


def _draw(ax: Any, x: np.ndarray, curves: np.ndarray, labels: list[str], name: str) -> None:
    is_fresh = not ax.has_data()
    for i, (values, label) in enumerate(zip(curves, labels, strict=True)):
        style = {"linestyle": _DASHES[i // _COLOURS % len(_DASHES)]} if i >= _COLOURS else {}
        (line,) = ax.plot(x, values, **style, **{"marker": "o"} if len(x) == 1 else {})
        line.set_label(label)
        if label:
            _LABELLED.add(line)
    style_curves(ax, name)
    if is_fresh and np.isfinite(curves).any():  # or the round-off in a constant would fill the picture
        ax.update_datalim([(0, y) for y in widened(np.nanmin(curves), np.nanmax(curves))], updatex=False)


def _legend(ax: Any, is_beside: bool) -> None:
    handles = ax.get_legend_handles_labels()[0]
    lines = [line for line in ax.lines if line in _LABELLED or line in handles]
    handles = lines + [handle for handle in handles if handle not in lines]
    beside = {"loc": "center left", "bbox_to_anchor": (1.02, 0.5), "frameon": False}
    place = {**beside, "ncols": -(-len(handles) // _ROWS)} if is_beside else {"loc": "best"}
    # Matplotlib drops a label that starts with an underscore, so the texts are put in afterwards.
    legend = ax.legend(handles, ["-"] * len(handles), **place)
    for handle, text in zip(handles, legend.get_texts(), strict=True):
        text.set_text(handle.get_label())
