"""Mask extreme outliers before the background is fitted. They would swamp the first fit, so trimming is too late."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from ...base.progress import Progress
from ...data.raster.image import Image
from ...data.raster.outliers import ordinary_range
from ...data.tiles.tile import Tile

_FLOAT32 = np.finfo(np.float32)


@dataclass(frozen=True)
class InlierRange:
    """Each band's range of values, as (bands, 1, 1) ends."""

    lowest: np.ndarray
    highest: np.ndarray

    def outliers(self, tile: Tile) -> np.ndarray:
        """A (bands, rows, columns) mask."""
        return ((tile.values < self.lowest) | (tile.values > self.highest)) & tile.valid

    def part_of(self, tile: Tile) -> Tile:
        """Return the tile with its outliers as nodata."""
        is_outlier = self.outliers(tile).any(axis=0)
        return (
            replace(tile, values=tile.values * ~is_outlier, valid=tile.valid & ~is_outlier)
            if is_outlier.any()
            else tile
        )


def estimate_inlier_range(image: Image, tiles: Sequence[Tile], progress: Progress) -> InlierRange:
    """Estimate each band's inlier range from a sample of the image, and warn if the sample holds outliers."""
    ranges = [
        ordinary_range(np.concatenate([tile.values[band][tile.valid] for tile in tiles], dtype=float))
        for band, _ in progress.part(0, 0.7).each(range(len(image.bands)))
    ]
    inliers = InlierRange(*np.clip(ranges, _FLOAT32.min, _FLOAT32.max).astype(np.float32).T[..., None, None])
    outliers = np.concatenate([tile.values[inliers.outliers(tile)] for tile, _ in progress.part(0.7, 1).each(tiles)])
    if len(outliers):
        progress.warn(
            "outliers_left_out",
            f"“{image.name}” holds {outliers[np.abs(outliers).argmax()]:.7g}, far from all other values. The "
            "background was learnt without such pixels, but they may be marked. If they are empty or saturated, give "
            "the value as NODATA.",
        )
    return inliers
