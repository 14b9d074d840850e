"""Azimuth ambiguities: faint copies of a bright ship, some kilometres before and after it along the track."""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np

from ...base.progress import Progress
from ...data.geo.grid import Grid
from .merging import Ship

_LEAST_LOSS = 15 * math.log(10) / 20  # 15 dB, as a logarithm of amplitude; an antenna's ambiguities are weaker still
_SENTINEL_METRES = 4200, 6000  # in its three wide swaths
_OTHER_METRES = 3500, 12_000  # from other orbits and pulse rates


def ghost_reach(grid: Grid) -> float:
    """The farthest, in pixels, that a ship can lie from a ghost by which it is known."""
    return _OTHER_METRES[1] / metres[1] if grid.is_swath and (metres := grid.pixel_metres()) else 0


def find_ghosts(ships: Sequence[Ship], grid: Grid, progress: Progress) -> np.ndarray:
    """Flag detections in the columns of a far brighter ship: at Sentinel-1's distance, or as a symmetric pair.

    The track is known only in an image that is not yet mapped, where it runs down the columns.
    """
    is_ghost, metres = np.zeros(len(ships), bool), grid.pixel_metres()
    if not grid.is_swath or not metres or not ships:
        return is_ghost
    x, y, contrast = np.array([(ship.outline.x, ship.outline.y, ship.contrast) for ship in ships]).T
    for source in ships:
        progress.check()
        across, along = np.ptp(source.outline.corners, axis=0) / 2 + 2
        near = np.flatnonzero((np.abs(x - source.outline.x) < across) & (contrast < source.contrast - _LEAST_LOSS))
        shifts = y[near] - source.outline.y
        distances, is_paired = np.abs(shifts) * metres[1], (np.abs(shifts[:, None] + shifts) < along).any(axis=1)
        nearest, farthest = np.where(is_paired[:, None], _OTHER_METRES, _SENTINEL_METRES).T
        is_ghost[near] |= (distances > nearest) & (distances < farthest)
    return is_ghost
