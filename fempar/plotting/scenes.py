"""Pictures and films of a solution."""

import os
from collections.abc import Iterable
from pathlib import Path
from typing import Any

import numpy as np
from PIL import Image

from fempar.plotting.figures import PathLike, plain_text, replacing, save_figure, take_axes
from fempar.plotting.panels import (
    COLOUR_MAP,
    Limits,
    Show,
    draw_area,
    draw_body,
    draw_curve,
    figure_size,
    proportions,
)
from fempar.plotting.samples import Samples
from fempar.records.record import Record

_MOST_FRAMES = 120
_FILM_SECONDS = 6
_FILM_DOTS_PER_INCH = 100


def plot_record(record: Record, path: PathLike | None, t: Any, ax: Any) -> Any:
    """Draw the states nearest to `t`, and return the axes."""
    indices = _nearest_states(record, t)
    scene = _Scene(record, path, ax)
    for i in indices:
        scene.draw(i)
    for one in scene.axes:
        if scene.dim == 1 and len(one.get_legend_handles_labels()[0]) > 1:
            one.set_title("")
            one.legend()
    save_figure(scene.axes[0], path)
    return scene.axes[0] if len(scene.axes) == 1 else np.array(scene.axes, dtype=object)


def animate_record(record: Record, path: PathLike) -> None:
    """Save the states as a GIF."""
    if not isinstance(path, str | os.PathLike) or Path(path).suffix.lower() != ".gif":
        raise ValueError(
            f"path must be the name of a .gif file, not {path!r}. For video, use write and ParaView."
        )
    if record.steady:
        raise ValueError("A steady solution has only one state, so there is nothing to animate. Use plot.")
    count = len(record.t)
    frames = np.linspace(0, count - 1, min(count, _MOST_FRAMES)).round().astype(int)
    scene = _Scene(record, path=Path(path).with_suffix(".png"), ax=None)
    limits = scene.limits(frames)
    shows = scene.draw(frames[0], limits)
    if scene.dim == 1:
        for ax, (low, high) in zip(scene.axes, limits, strict=True):
            ax.set_ylim(low - (high - low) / 20, high + (high - low) / 20)
    figure = scene.axes[0].figure
    figure.set_dpi(_FILM_DOTS_PER_INCH)
    figure.draw_without_rendering()
    figure.set_layout_engine(None)  # or the axes would tremble as the title changes

    def picture(i: int) -> Image.Image:
        for show, values in zip(shows, scene.values(i), strict=True):
            show(values)
        scene.set_titles(i)
        figure.canvas.draw()
        return _in_256_colours(np.asarray(figure.canvas.buffer_rgba())[..., :3])

    images = map(picture, frames)
    milliseconds = 10 * round(np.clip(100 * _FILM_SECONDS / len(frames), 5, 50))
    with replacing(path) as draft:
        next(images).save(draft, save_all=True, append_images=images, duration=milliseconds, loop=0)


def _in_256_colours(pixels: np.ndarray) -> Image.Image:
    """Reduce a frame for GIF, keeping colours for the text and the thin colour bar, which would flicker."""
    greys = np.repeat(np.linspace(255, 0, 16).astype(int), 3).tolist()
    bar = COLOUR_MAP(np.linspace(0, 1, 96), bytes=True)[:, :3].ravel().tolist()
    palette = Image.fromarray(pixels[::3, ::3]).quantize(256 - 16 - 96)
    own = np.reshape(palette.getpalette() or [], (-1, 3))[: 256 - 16 - 96]
    palette.putpalette(greys + bar + own[np.ptp(own, axis=1) > 16].ravel().tolist())
    return Image.fromarray(pixels).quantize(palette=palette, dither=Image.Dither.NONE)


class _Scene:
    """A row of panels: one for each field, or two for the parts of a complex one."""

    def __init__(self, record: Record, path: PathLike | None, ax: Any) -> None:
        self._record = record
        self._space = record.space
        self._is_complex = record.states.dtype.kind == "c"
        self._names = [plain_text(name) for name in record.fields or [record.name]]
        if self._is_complex:
            self._names = [f"{part} {name}" for name in self._names for part in ("Re", "Im")]
        self.dim, count = self._space.mesh.refdom.dim(), len(self._names)
        self.axes = take_axes(
            path, ax, count=count, three_d=self.dim == 3, size=figure_size(self._space, count)
        )
        if self.dim == 2 and ax is None and 0.2 < proportions(self._space)[0] < 4:
            self.axes[0].figure.set_layout_engine("compressed")  # makes the colour bar as tall as the body
        if self.dim == 3 and ax is None:
            for one in self.axes:
                one.view_init(elev=27, azim=-65)
        self._samples = Samples(self._space)

    def values(self, i: int) -> list[np.ndarray]:
        """Sample state `i` for each panel."""
        fields = self._record.states[i].reshape(-1, self._space.size)
        parts = (np.real, np.imag) if self._is_complex else (np.real,)
        return [self._samples.values(part(field)) for field in fields for part in parts]

    def limits(self, indices: Iterable[int]) -> list[Limits]:
        """Find for each panel the range of what can be seen of these states."""
        ranges = np.array([[(values.min(), values.max()) for values in self.values(i)] for i in indices])
        return list(map(_widened, ranges[:, :, 0].min(axis=0), ranges[:, :, 1].max(axis=0)))

    def time_label(self, i: int) -> str:
        """Write a state's time, with enough digits to tell it from its neighbours."""
        if self._record.steady:
            return ""
        around = self._record.t[max(i - 1, 0) : i + 2]
        digits = next((n for n in range(4, 17) if len({f"{t:.{n}g}" for t in around}) == len(around)), 17)
        return f"t = {float(f'{self._record.t[i]:.{digits}g}'):.{max(digits, 7)}g}"

    def draw(self, i: int, limits: list[Limits] | None = None) -> list[Show]:
        """Draw state `i`, and return for each panel the function that shows other values in it."""
        shows, label = [], self.time_label(i)
        panels = zip(self.axes, self.values(i), self._names, limits or self.limits([i]), strict=True)
        for ax, values, name, span in panels:
            if self.dim == 1:
                shows.append(draw_curve(ax, self._space, self._samples, values, name, label))
            else:
                draw = draw_area if self.dim == 2 else draw_body
                shows.append(draw(ax, self._space, self._samples, values, name, span))
        self.set_titles(i)
        return shows

    def set_titles(self, i: int) -> None:
        """Show the time, and each panel's name if there are several."""
        for ax, name in zip(self.axes, self._names, strict=True):
            ax.set_title(", ".join(filter(None, [name if len(self.axes) > 1 else "", self.time_label(i)])))


def _widened(low: float, high: float) -> Limits:
    """Give a constant field a range, so that its rounding errors are not painted in every colour."""
    size = max(abs(low), abs(high))
    if high - low > 1e-11 * size:
        return low, high
    return low - (0.05 * size or 1), high + (0.05 * size or 1)


def _nearest_states(record: Record, t: Any) -> list[int]:
    times = record.t
    if t is None:
        return [len(times) - 1]
    if record.steady:
        raise ValueError("A steady solution has no times. Leave out t.")
    wanted = np.atleast_1d(t)
    if wanted.dtype.kind not in "iuf" or wanted.ndim != 1 or not wanted.size:
        raise TypeError(f"t must be a time, or in 1D a list of times, not {t!r}.")
    if len(wanted) > 1 and record.space.mesh.refdom.dim() > 1:
        raise ValueError("t must be one time, except in 1D. Call plot for each time, or use animate.")
    slack = 1e-9 * (np.ptp(times) or abs(times[0])) + 4 * np.spacing(np.abs(times).max())
    for time in wanted:
        if not times[0] - slack <= time <= times[-1] + slack:
            raise ValueError(
                f"t = {time:g} lies outside the stored times, {times[0]:g} to {times[-1]:g}. "
                "Give a time between them, or leave out t for the last."
            )
    return [int(np.abs(times - time).argmin()) for time in wanted]
