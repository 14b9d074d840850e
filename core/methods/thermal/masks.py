"""Writing the objects' pixels as rasters, with a band for each frame."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ...base.progress import Progress
from ...data.engine.engine import ReadValidity, map_part
from ...data.raster.writer import RasterFormat, RasterWriter
from .frames import Frame
from .search import Spot


def write_spots(
    path: str, content: RasterFormat, frames: Sequence[Frame], spots: Sequence[Spot], progress: Progress
) -> None:
    """Each object's pixels hold its confidence in a float raster, or else 1. Other valid pixels hold 0."""
    if len(frames) > 1:
        content = replace(
            content, band_names=tuple(f"{content.band_names[0]} in {f.image.bands[0].title}" for f in frames)
        )
    with RasterWriter(path, frames[0].image.grid, content, progress) as writer:
        for index, (frame, part) in enumerate(progress.each(frames)):
            own = [spot for spot in spots if spot.band == frame.number]
            rows, columns = np.hstack([np.empty((2, 0), int), *(spot.pixels for spot in own)])
            values = np.repeat([spot.confidence for spot in own], [spot.pixels.shape[1] for spot in own])
            values = values if content.dtype == "float32" else np.ones_like(values)
            for window, valid in map_part(ReadValidity(), [frame.image], part):
                plane = np.where(valid, 0, content.nodata or 0).astype(content.dtype)
                y, x = rows - window.row, columns - window.column
                is_here = (y >= 0) & (y < window.height) & (x >= 0) & (x < window.width)
                plane[y[is_here], x[is_here]] = values[is_here]
                writer.write(window, plane, first_band=index + 1)
