"""Recognise 8-bit quicklooks, and choose the floor that their local standard deviations need."""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np

from ...base.progress import Progress
from ...data.raster.image import Image
from ...data.tiles.tile import Tile
from .clutter import StdFloor
from .residuals import Residuals

_LEVELS = 256
_SMOOTHED_CORRELATION = 0.2
_EVEN_STDS = 1.35  # the 75th percentile over the 10th
_HIDDEN_STEPS = 2.5  # grey levels of clutter that compression may remove from a flat area


def quicklook_step(image: Image, tiles: Sequence[Tile]) -> float:
    """Return the spacing of grey levels if the values are an 8-bit quicklook's, at any gain; otherwise 0."""
    levels = np.empty(0, np.float32)
    for tile in tiles:
        levels = np.union1d(levels, tile.values[0][tile.valid])
        if len(levels) > _LEVELS:
            return 0.0
    band, stored = image.bands[0], image.stored_type
    if stored.kind in "iu" and stored.itemsize > 1 and np.abs(levels).max() > _LEVELS * band.step:
        return 0.0  # raw sensor counts, even if a quiet frame spans few of them
    span = float(levels[-1]) - float(levels[0])
    if len(levels) < 8:
        return float((levels % 1 == 0).all() and span < _LEVELS)
    step = float(np.quantile(np.diff(levels.astype(float)), 0.1))
    return step if span < 1.01 * _LEVELS * step else 0.0


def quicklook_floor(residuals: Residuals | None, step: float, is_gaussian: bool, progress: Progress) -> StdFloor:
    """Choose a floor for the rings' standard deviations, which smoothing and compression make too low in flat parts.

    The floor combines a few grey levels with the variation of the standard deviation over the image. That second part
    only evens out the estimates, so the threshold is lowered by what it adds to a typical one. An image that
    `is_gaussian` with one standard deviation throughout needs no floor.
    """
    hidden = _HIDDEN_STEPS * step
    floor = StdFloor(hidden)
    if residuals:
        low, typical, high = np.quantile(residuals.stds, (0.1, 0.5, 0.75)).tolist()
        is_even = is_gaussian and high < _EVEN_STDS * low and low > step / 2
        if is_even or (residuals.correlation.correlation < _SMOOTHED_CORRELATION and typical > step):
            return StdFloor()
        value = math.hypot(hidden, min(high - low, typical))
        freedom_gain = (1 + (value / typical) ** 2) ** 2  # Satterthwaite
        floor = StdFloor(value, freedom_gain, math.hypot(typical, value) / math.hypot(typical, hidden))
    progress.info(
        f"This is a smoothed 8-bit quicklook, so every ring's standard deviation has a floor of {floor.value:.3g}. "
        "SPREAD_FLOOR sets another."
    )
    return floor
