"""A motion's frames as an animated GIF."""

from __future__ import annotations

from collections.abc import Iterator
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from parsob.report.frames import FrameView, Picture, frame_views, pictures
from parsob.report.plot_motion import draw_picture, time_text
from parsob.report.plot_style import styled
from parsob.storage.atomic import atomic_write

if TYPE_CHECKING:
    from parsob.storage.result import Result

_MOST_FRAMES = 500  # Pillow holds them all; of more, every few are shown
_SECONDS, _FRAME_SECONDS = 6.0, (0.04, 0.4)  # of the whole film, and the limits for one frame
_ONE_SCALE = 6.0  # if the peak changes by more, each frame has a colour scale of its own
_DPI, _COLOURS = 80, 128
_WIDEST_COVER = 1  # Pillow's MAXCOVERAGE: a rare colour counts as much as the background


def write_film(result: Result, path: Path) -> None:
    stride = -(-(result.summary.get("evolution", {}).get("frames", 0) + 1) // _MOST_FRAMES)

    def views() -> Iterator[FrameView]:
        every = enumerate(frame_views(result, "-o"))
        end = result.summary["evolution"]["time"]
        return (view for k, view in every if k % stride == 0 or view.time == end)

    boxes, peaks = [], []
    for view in views():
        shown = _shown(view)
        boxes.append([picture.box for picture, _ in shown])
        peaks.append([picture.density.sum(axis=0).max() for picture, _ in shown])
    low, high = np.min(boxes, axis=0)[..., 0], np.max(boxes, axis=0)[..., 1]
    tops = np.max(peaks, axis=0)
    tops[tops > _ONE_SCALE * np.min(peaks, axis=0)] = 0
    images: list[Any] = []
    for view in views():
        image = _image(view, np.stack([low, high], axis=-1), tops)
        # The first one's palette, which has the whole colour bar, or the colours would flicker.
        palette = images[0] if images else image.quantize(_COLOURS, method=_WIDEST_COVER)
        images.append(image.quantize(palette=palette, dither=0))
    pause = float(np.clip(_SECONDS / len(images), *_FRAME_SECONDS))
    with atomic_write(path) as draft:
        options: Any = {"save_all": True, "loop": 0, "duration": round(100 * pause) * 10}
        images[0].save(draft, "GIF", append_images=images[1:], **options)


def _shown(view: FrameView) -> list[tuple[Picture, int | None]]:
    components = view.components if view.dimension == 2 else [None]
    return [(picture, j) for picture in pictures(view) for j in components]


def _image(view: FrameView, boxes: np.ndarray, tops: np.ndarray) -> Any:
    from matplotlib.backends.backend_agg import FigureCanvasAgg
    from matplotlib.figure import Figure
    from PIL import Image

    shown = _shown(view)
    columns = min(len(shown), 3)
    rows, when = -(-len(shown) // columns), time_text(view.result, view.time)
    with styled():
        # Fixed margins, or the axes would jump as the labels change.
        figure = Figure(figsize=(5.4 * columns, 4.2 * rows), dpi=_DPI)
        for k, ((picture, j), box, top) in enumerate(zip(shown, boxes, tops, strict=True)):
            row, column = divmod(k, columns)
            place = ((column + 0.14) / columns, (rows - 1 - row + 0.12) / rows)
            ax = figure.add_axes(
                (*place, (0.66 + 0.16 * (view.dimension == 1)) / columns, 0.8 / rows)
            )
            draw_picture(view, picture, j, when, box, top or None, ax)
        canvas = FigureCanvasAgg(figure)
        canvas.draw()
    return Image.fromarray(np.asarray(canvas.buffer_rgba())[..., :3])
