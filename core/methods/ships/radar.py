"""Learning from a sample how an image's bands become amplitude, and how fine its resolution is."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import permutations

import numpy as np

from ...base.errors import NoisewiseError
from ...base.progress import Progress
from ...data.engine.sampling import sample_tiles
from ...data.raster.bands import list_bands
from ...data.raster.image import Image
from ...data.tiles.tile import Tile
from ...shared.objects.detections import require_variation
from ...shared.speckle.scale import Scale, to_intensity
from ...shared.speckle.scale_choice import detect_scales, resolve_scale
from .sea import BLACK_LEVEL, WHITE

MAX_BANDS = 4
_SAMPLE_SIDE, _SAMPLE_TILES, _JUDGED_TILES = 128, 24, 8
_BLOCK, _LONGEST_LAG = 32, 12
_FINE_GROWTH = 1.7  # of the squared step, from one pixel to two; an enlarged image has at least 2
_LARGEST_AMPLITUDE = np.float32(1e15)
_ALIKE = 0.98  # the correlation of two bands' speckle, at which they are one
_LEAST_GRAIN = 1e-3  # between neighbours, as a share of the value


@dataclass(frozen=True)
class Radiometry:
    scales: tuple[Scale, ...]  # of each band
    is_quicklook: bool  # 8 bits under an unknown stretch, so that grey levels are no ratios
    resolution: float  # the width of a resolution cell, in pixels

    def amplitude(self, tile: Tile) -> np.ndarray:
        """Float32 (bands, rows, columns), with 0 where the tile is invalid. It takes the place of the tile's values."""
        for plane, scale in zip(tile.values, self.scales, strict=True):
            if scale == Scale.DECIBELS:
                plane[:] = to_intensity(plane, tile.valid, scale)
            if plane.min() < 0 or plane.max() > _LARGEST_AMPLITUDE:
                np.clip(plane, 0, _LARGEST_AMPLITUDE ** (1 if scale == Scale.AMPLITUDE else 2), out=plane)
            if scale != Scale.AMPLITUDE:
                np.sqrt(plane, out=plane)
            if self.is_quicklook:
                plane += tile.valid * np.float32(BLACK_LEVEL)
        return tile.values


def estimate_radar(image: Image, scale: Scale, progress: Progress) -> tuple[Image, Radiometry]:
    """The image with only the bands that add something, and how to read them."""
    if len(image.bands) > 2 * MAX_BANDS:
        raise _too_many_bands(image)
    tiles = sample_tiles(image, _SAMPLE_SIDE, _SAMPLE_TILES, progress.part(0, 0.5))
    require_variation(image, [tile.values[:, tile.valid] for tile in tiles], progress.part(0.5, 0.6))
    is_quicklook = not scale and _is_quicklook(image, tiles)
    kept = _useful_bands(tiles)
    if dropped := [band.number for index, band in enumerate(image.bands) if index not in kept]:
        progress.info(
            f"In “{image.name}”, {list_bands(dropped)} added no speckle to the other bands, and had to be dropped."
        )
    if len(kept) > MAX_BANDS:
        raise _too_many_bands(image)
    image = image.with_bands(tuple(image.bands[index] for index in kept))
    tiles = [replace(tile, values=tile.values[kept]) for tile in tiles]
    if is_quicklook:
        scales = (Scale.AMPLITUDE,) * len(kept)
        progress.info(
            f"“{image.name}” is an 8-bit quicklook of unknown stretch. For faint boats, use the original "
            "data, or set SCALE."
        )
    else:
        few = tiles[:: -(-len(tiles) // _JUDGED_TILES)]
        bands = progress.part(0.6, 1).each(range(len(kept)))
        guesses = detect_scales(image, few, progress)
        scales = tuple(resolve_scale(image, few, scale, part, band, guess=guesses[band]) for band, part in bands)
    radar = Radiometry(scales, is_quicklook, 1.0)
    planes = [np.where(tile.valid, radar.amplitude(tile)[0], np.nan) for tile in tiles]
    radar = replace(radar, resolution=_resolution(planes, is_quicklook))
    progress.info(f"A resolution cell is about {image.grid.describe_length(radar.resolution)} across.")
    return image, radar


def _too_many_bands(image: Image) -> NoisewiseError:
    return NoisewiseError(
        f"“{image.name}” has {len(image.bands)} bands, and ships are sought in at most {MAX_BANDS}: the "
        "polarisations of one radar image. Choose them in BANDS."
    )


def _is_quicklook(image: Image, tiles: Sequence[Tile]) -> bool:
    """Bytes with no scale of their own, or their values in a wider type."""
    values = np.concatenate([tile.values[:, tile.valid].ravel() for tile in tiles])
    if image.is_complex or values.min() < 0 or values.max() > WHITE:
        return False
    if any(band.palette is not None for band in image.bands):
        return True
    is_clipped = np.count_nonzero(values == WHITE) > 2 * np.count_nonzero(values == WHITE - 1) + 2
    return bool((values % 1 == 0).all() and (image.stored_type == np.uint8 or is_clipped))


def _useful_bands(tiles: Sequence[Tile]) -> list[int]:
    """Not the copies in a grey RGB quicklook, a smooth band such as the incidence angle, nor a ratio of two others."""
    if len(tiles[0].values) == 1:
        return [0]
    pairs = [(tile.values, tile.valid[:, 1:] & tile.valid[:, :-1]) for tile in tiles]
    left, right = (np.hstack([v[:, :, part][:, both] for v, both in pairs]) for part in (np.s_[:-1], np.s_[1:]))
    steps = (right.astype(float) - left) / np.maximum(np.abs(right.astype(float)) + np.abs(left), 1e-300)
    grain = np.sqrt(np.square(steps).sum(axis=1))
    kept: list[int] = []
    for band in np.flatnonzero(grain > _LEAST_GRAIN * np.sqrt(steps.shape[1])).tolist():
        if all(steps[band] @ steps[other] < _ALIKE * grain[band] * grain[other] for other in kept):
            kept.append(band)
    if len(kept) > 2:
        values = np.hstack([tile.values[:, tile.valid] for tile in tiles]).astype(float)
        for band in kept[::-1]:
            if any(_is_ratio(values[band], values[a], values[b]) for a, b in permutations(set(kept) - {band}, 2)):
                kept.remove(band)
    return kept or [0]


def _is_ratio(values: np.ndarray, over: np.ndarray, under: np.ndarray) -> bool:
    """Whether a band is a power of the ratio of two others. Its speckle has a tail that passes for boats."""
    usable = (values > 0) & (over > 0) & (under > 0)
    if np.count_nonzero(usable) < len(values) / 2:
        return False
    own, ratio = np.log(values[usable]), np.log(over[usable] / under[usable])
    # In a = b / c, b is a product and c is a ratio too, but the true ratio varies the most.
    is_widest = _log_step(values[usable]) > max(_log_step(over[usable]), _log_step(under[usable]))
    return bool(is_widest and np.ptp(ratio) > 0 and np.corrcoef(own, ratio)[0, 1] > _ALIKE)


def _log_step(values: np.ndarray) -> float:
    return float(np.median(np.abs(np.diff(np.log(values)))))


def _resolution(planes: Sequence[np.ndarray], is_quicklook: bool) -> float:
    """The width at half height of the speckle's correlation, in the darker half of the blocks."""
    cut = [
        plane[row : row + _BLOCK, column : column + _BLOCK]
        for plane in planes
        for row in range(0, plane.shape[0] - _BLOCK + 1, _BLOCK)
        for column in range(0, plane.shape[1] - _BLOCK + 1, _BLOCK)
    ]
    blocks = np.array([block for block in cut if np.ptp(block) > 0])  # neither flat nor with nodata
    if not len(blocks):
        return 1.0
    means = blocks.mean(axis=(1, 2))
    blocks = blocks[means <= np.median(means)]
    steps = np.array(
        [
            np.abs(blocks[:, lag:] - blocks[:, :-lag]).mean(axis=(1, 2))
            + np.abs(blocks[:, :, lag:] - blocks[:, :, :-lag]).mean(axis=(1, 2))
            for lag in range(1, _LONGEST_LAG + 1)
        ],
        float,
    )
    variogram = np.median(np.square(steps / np.maximum(steps[-4:].mean(axis=0), 1e-300)), axis=1)
    half = np.interp(0.5, np.maximum.accumulate([0, *variogram]), np.arange(_LONGEST_LAG + 1))
    grain = max(round(2 * float(half), 1), 1.0)
    # Swell widens the correlation, but fine speckle shows in that the second step adds little to the first.
    if not is_quicklook and grain > 2 and variogram[1] < _FINE_GROWTH * variogram[0]:
        return max(round(float(variogram[1] / variogram[0]), 1), 1.0)
    return grain
