"""Recognising 8-bit pictures, and the floor that their rings' spreads need."""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np

from ...base.progress import Progress
from ...data.raster.image import Image
from ...data.tiles.tile import Tile
from .clutter import SpreadFloor
from .residuals import Residuals

_LEVELS = 256
_SMOOTHED_CORRELATION = 0.2
_EVEN_SPREADS = 1.35  # the 75th percentile over the 10th
_HIDDEN_STEPS = 2.5  # of clutter, which compression wipes from a flat area and leaves beside it


def picture_step(image: Image, tiles: Sequence[Tile]) -> float:
    """The distance between grey levels if the values are those of an 8-bit picture, at any gain; otherwise 0."""
    levels = np.empty(0, np.float32)
    for tile in tiles:
        levels = np.union1d(levels, tile.values[0][tile.valid])
        if len(levels) > _LEVELS:
            return 0.0
    band, stored = image.bands[0], image.stored_type
    if stored.kind in "iu" and stored.itemsize > 1 and np.abs(levels).max() > _LEVELS * band.step:
        return 0.0  # a sensor's counts, however few of them a quiet frame spans
    span = float(levels[-1]) - float(levels[0])
    if len(levels) < 8:
        return float((levels % 1 == 0).all() and span < _LEVELS)
    step = float(np.quantile(np.diff(levels.astype(float)), 0.1))
    return step if span < 1.01 * _LEVELS * step else 0.0


def picture_floor(residuals: Residuals | None, step: float, is_gaussian: bool, progress: Progress) -> SpreadFloor:
    """Smoothing and compression flatten parts of a picture, where a ring then understates what clutter can do.

    The floor is a few grey levels, and as much again as the rings' spreads differ over the picture. The second
    part only draws the spreads together, so the threshold is lowered by what it adds to a typical one.
    A picture that `is_gaussian` throughout has no such parts.
    """
    hidden = _HIDDEN_STEPS * step
    floor = SpreadFloor(hidden)
    if residuals:
        low, typical, high = np.quantile(residuals.spreads, (0.1, 0.5, 0.75)).tolist()
        is_even = is_gaussian and high < _EVEN_SPREADS * low and low > step / 2
        if is_even or (residuals.correlation.correlation < _SMOOTHED_CORRELATION and typical > step):
            return SpreadFloor()
        value = math.hypot(hidden, min(high - low, typical))
        steadiness = (1 + (value / typical) ** 2) ** 2  # Satterthwaite
        floor = SpreadFloor(value, steadiness, math.hypot(typical, value) / math.hypot(typical, hidden))
    progress.info(
        f"This is a smoothed 8-bit picture, so every ring's spread has a floor of {floor.value:.3g}. "
        "SPREAD_FLOOR sets another."
    )
    return floor
