"""Adding Gaussian noise to tiles, with the rounding and clipping of the image's data type."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ...data.raster.bands import Band
from ...data.raster.image import Image
from ...data.tiles.random import random_field
from ...data.tiles.tile import Tile


@dataclass(frozen=True)
class AdditiveNoise:
    """Independent N(0, σ²) in each band. A pixel draws the same noise in any tile."""

    bands: tuple[Band, ...]
    sigma: float
    seed: int

    def stored(self, tile: Tile, index: int) -> np.ndarray:
        """One noisy band in its stored units, rounded and clipped if its type holds whole numbers."""
        band = self.bands[index]
        noisy = tile.values[index] + np.float32(self.sigma) * random_field(tile.padded_window, self.seed, band.number)
        return _round_into(band, (noisy.astype(np.float64) - band.offset) / band.scale) if band.step else noisy

    def measured(self, stored: np.ndarray, index: int) -> np.ndarray:
        band = self.bands[index]
        return (stored * band.scale + band.offset).astype(np.float32) if band.step else stored

    def __call__(self, tile: Tile) -> Tile:
        planes = [self.measured(self.stored(tile, index), index) * tile.valid for index in range(len(self.bands))]
        return Tile(tile.window, tile.halo, np.stack(planes), tile.valid)


def peak_value(image: Image, tiles: Sequence[Tile]) -> float:
    """The full range that PSNR refers to: 255 for 8-bit data, and otherwise the sample's greatest magnitude."""
    if image.stored_type == np.uint8:
        return 255 * max(abs(band.scale) for band in image.bands)
    return max(float(np.abs(tile.values).max()) for tile in tiles)


def grey_level(image: Image, tiles: Sequence[Tile]) -> float:
    """Return 1/255 of the image's range, to two digits, so that noise levels for 8-bit data can be scaled to it."""
    if image.stored_type == np.uint8:
        return peak_value(image, tiles) / 255
    values = np.concatenate([tile.values[:, tile.valid].ravel() for tile in tiles])
    low, high = np.quantile(values, (0.001, 0.999))
    return float(f"{(high - low) / 255:.2g}") or 1.0


def psnr(mse: float, peak: float) -> float:
    """In decibels; infinite for an unchanged image."""
    return 10 * math.log10(peak**2 / mse) if mse > 0 and peak > 0 else math.inf


def _round_into(band: Band, values: np.ndarray) -> np.ndarray:
    """The nearest whole number that the band can hold and that does not mean nodata."""
    limits, markers = np.iinfo(band.dtype), [int(marker) for marker in band.nodata_values()]
    rounded = np.clip(np.rint(values), limits.min, limits.max)
    for marker in markers:
        free = [v for v in range(marker - 2, marker + 3) if limits.min <= v <= limits.max and v not in markers]
        hit = rounded == marker
        rounded[hit] = np.array(free)[np.abs(values[hit][:, None] - free).argmin(axis=1)]
    return rounded
