"""Keeping stray values out of the background. Trimming comes too late for them: they swamp the first fit."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from ...base.progress import Progress
from ...data.raster.gaps import ordinary_range
from ...data.raster.image import Image
from ...data.tiles.tile import Tile

_FLOAT32 = np.finfo(np.float32)


@dataclass(frozen=True)
class Ordinary:
    """Each band's range of values, as (bands, 1, 1) ends."""

    lowest: np.ndarray
    highest: np.ndarray

    def strays(self, tile: Tile) -> np.ndarray:
        """A (bands, rows, columns) mask."""
        return ((tile.values < self.lowest) | (tile.values > self.highest)) & tile.valid

    def part_of(self, tile: Tile) -> Tile:
        """The tile with its strays as nodata."""
        is_stray = self.strays(tile).any(axis=0)
        return replace(tile, values=tile.values * ~is_stray, valid=tile.valid & ~is_stray) if is_stray.any() else tile


def learn_ordinary(image: Image, tiles: Sequence[Tile], progress: Progress) -> Ordinary:
    """From a sample of the image, with a warning if that holds strays."""
    ranges = [
        ordinary_range(np.concatenate([tile.values[band][tile.valid] for tile in tiles], dtype=float))
        for band, _ in progress.part(0, 0.7).each(range(len(image.bands)))
    ]
    ordinary = Ordinary(*np.clip(ranges, _FLOAT32.min, _FLOAT32.max).astype(np.float32).T[..., None, None])
    strays = np.concatenate([tile.values[ordinary.strays(tile)] for tile, _ in progress.part(0.7, 1).each(tiles)])
    if len(strays):
        progress.warn(
            "outliers_left_out",
            f"“{image.name}” holds {strays[np.abs(strays).argmax()]:.7g}, far from all other values. The background "
            "was learnt without such pixels, but they may be marked. If they are empty or saturated, give the value as "
            "NODATA.",
        )
    return ordinary
