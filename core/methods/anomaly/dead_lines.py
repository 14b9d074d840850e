"""Find dead detector elements: a column or row that is constant in one band while its neighbours show the scene."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import closing

import numpy as np

from ...base.progress import Progress
from ...data.geo.window import Window
from ...data.raster.bands import list_bands
from ...data.raster.image import Image

_LENGTH, _SHORTEST, _ACROSS = 64, 24, 512  # pixels of a line that are seen, and lines read at once
_FARTHEST = 4  # lines to a live one
_GAP = 4  # times the difference between two live lines
_MOST_SET_ASIDE = 0.25  # of the bands


def without_dead_lines(image: Image, keep_bands: bool, progress: Progress) -> Image:
    """Warn of bands that have dead lines, and drop them unless `keep_bands` or they are too many."""
    dead: dict[int, float] = {}
    with closing(image.open()) as reader:
        for (window, is_of_rows), _ in progress.each(_strips(image.grid.mapped)):
            tile = reader.fetch(window, 0)()
            values, valid = (tile.values.swapaxes(1, 2), tile.valid.T) if is_of_rows else (tile.values, tile.valid)
            dead.update(_dead_columns(values, valid))
    if not dead:
        return image
    found = (
        f"“{image.name}” has columns or rows of one value, such as {next(iter(dead.values())):g}, in "
        f"{list_bands([image.bands[index].number for index in dead])}, as dead detectors leave."
    )
    if keep_bands or len(dead) > _MOST_SET_ASIDE * len(image.bands):
        progress.warn(
            "dead_lines",
            f"{found} They may be marked, and may hide anomalies near them. Give the value as NODATA, or leave those "
            "bands out of BANDS.",
        )
        return image
    progress.warn(
        "dead_line_bands_dropped",
        f"{found} They would hide anomalies, so those bands were left out. To keep them, list all in BANDS.",
    )
    return image.with_bands(tuple(band for index, band in enumerate(image.bands) if index not in dead))


def _strips(area: Window) -> list[tuple[Window, bool]]:
    """Return a cross of strips through the image's middle, which meets every column and every row."""
    top, left = area.row + max(area.height - _LENGTH, 0) // 2, area.column + max(area.width - _LENGTH, 0) // 2
    across = Window(top, area.column, min(_LENGTH, area.height), area.width)
    down = Window(area.row, left, area.height, min(_LENGTH, area.width))
    return [(window, strip is down) for strip in (across, down) for window in strip.split(_ACROSS, _ACROSS)]


def _dead_columns(values: np.ndarray, valid: np.ndarray) -> Iterator[tuple[int, float]]:
    """Yield the index of each band that has a dead column, with that column's value."""
    highest = values.max(axis=1, where=valid, initial=-np.inf)
    is_seen = valid.sum(axis=0) >= _SHORTEST
    is_flat = (highest == values.min(axis=1, where=valid, initial=np.inf)) & is_seen
    for band in np.flatnonzero(is_flat.any(axis=1)):
        live = np.flatnonzero(is_seen & ~is_flat[band])
        for column in np.flatnonzero(is_flat[band]) if len(live) > 1 else ():
            beside = live[np.argsort(np.abs(live - column), kind="stable")[:2]]
            # A line that is constant in every band and has the scene on one side only is a frame or fill.
            is_border = not live[0] < column < live[-1] and is_flat[:, column].all()
            rows = valid[:, beside].all(axis=1)
            if is_border or np.abs(beside - column).max() > _FARTHEST or not rows.any():
                continue
            first, second = values[band][rows][:, beside].astype(float).T
            gap = np.median(np.minimum(np.abs(first - highest[band, column]), np.abs(second - highest[band, column])))
            # In a smooth image of whole numbers, a line may be flat by rounding alone.
            steps = np.diff(np.unique([first, second]))
            if len(steps) and gap > _GAP * max(np.mean(np.abs(first - second)), steps.min()):
                yield int(band), float(highest[band, column])
                break
