"""Infer a radar image's scale from the shape of its speckle distribution, which does not depend on gain."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
from scipy import special

from ...data.tiles.tile import Tile
from .blocks import block_means, cut_blocks, homogeneous
from .scale import Scale

_LEVELS = np.array([0.03, 0.5, 0.97])
_SINGLE_LOOK_DECIBELS = 5.57  # standard deviation, the most that speckle has
_SINGLE_LOOK_QUARTILES = 6.83  # the interquartile range, in decibels
_CLEAR_SKEW = 0.03


def has_speckle(tiles: Sequence[Tile], side: int = 8) -> bool:
    """Test for speckle: in most bands, even smooth blocks vary by 20% of their mean, and blocks skew bright."""
    found = []
    for tile in tiles:
        planes = np.where(tile.valid, tile.values[:: -(-len(tile.values) // 4)].astype(float), np.nan)
        down, across = (length // side for length in tile.valid.shape)
        blocks = planes[:, : down * side, : across * side].reshape(len(planes), down, side, across, side)
        found.append(blocks.swapaxes(2, 3).reshape(len(planes), -1, side * side))
    blocks = np.concatenate(found, axis=1)
    blocks = blocks[:, (blocks >= 0).all(axis=(0, 2)) & (np.ptp(blocks, axis=2) > 0).all(axis=0)]
    if blocks.shape[1] < 16:
        return False
    means, stds = blocks.mean(axis=2, keepdims=True), blocks.std(axis=2, keepdims=True)
    skews = np.median((((blocks - means) / stds) ** 3).mean(axis=2), axis=1)
    return bool(np.mean((np.quantile(stds / means, 0.1, axis=(1, 2)) > 0.2) & (skews > 0.3)) > 0.5)


def resembles_decibels(tiles: Sequence[Tile], band: int, or_smooth: bool = False) -> bool:
    """Test for speckle in decibels, which has a standard deviation of a few units and a negative skew.

    `or_smooth` also accepts values that vary too little to show a skew, although filtered linear values do so too.
    """
    blocks = np.clip(_blocks(tiles, band), -1e4, 1e4)
    if not len(blocks):
        return False
    deviations = blocks - block_means(blocks)
    flat = homogeneous(deviations)
    low, middle, high = np.nanquantile(deviations[flat], _LEVELS)
    std, level = (high - low) / 3.76, float(np.median(block_means(blocks)))
    if not (0.1 < std < 1.4 * _SINGLE_LOOK_DECIBELS and level < 200):
        return False
    skew = (high + low - 2 * middle) / (high - low)
    error = 2 / np.sqrt(np.isfinite(blocks[flat]).sum())
    # Linear values would need over fifty looks to vary so little, and would then be counts or fractions.
    too_even = std < min(0.07 * level, 2.5) and level < 100 and bool(np.nanmax(blocks % 1) > 0)
    return bool(skew < -2 * error or (skew < 0.03 + 2 * error and ((too_even and or_smooth) or np.nanmin(blocks) < 0)))


def excess_over_speckle(tiles: Sequence[Tile], band: int) -> float:
    """Return the homogeneous blocks' interquartile range over that of single-look speckle, both in decibels."""
    blocks = np.clip(_blocks(tiles, band), -1e4, 1e4)
    if not len(blocks):
        return 0.0
    # Leave out the lowest value, which may stand for an intensity of 0 and be arbitrarily low.
    above = np.where(blocks > np.nanmin(blocks), blocks, np.nan)
    deviations = above - block_means(above)
    deviations = deviations[homogeneous(deviations)]
    # Allow for a small image, which may have no homogeneous block.
    margin = 1 + 4 / np.sqrt(np.isfinite(deviations).sum())
    return float(np.ptp(np.nanquantile(deviations, (0.25, 0.75))) / (_SINGLE_LOOK_QUARTILES * margin))


def has_negative_skew(tiles: Sequence[Tile], band: int) -> bool:
    """Test whether the homogeneous blocks have a clear negative skew, which linear speckle never has."""
    blocks = _blocks(tiles, band).astype(float)
    if not len(blocks):
        return False
    deviations = blocks - block_means(blocks)
    deviations = deviations[homogeneous(deviations)]
    low, middle, high = np.nanquantile(deviations, _LEVELS)
    error = 2 / np.sqrt(np.isfinite(deviations).sum())
    return bool(2 * middle - high - low > (_CLEAR_SKEW + 2 * error) * (high - low))


def detect_linear_scale(tiles: Sequence[Tile], band: int, whole_numbers: bool) -> tuple[Scale, bool]:
    """Decide between amplitude and intensity. Return the scale, and whether the decision is certain.

    The logarithm of speckle has a negative skew that depends only on the number of looks. Log-amplitude is half as wide
    as log-intensity, so at a given width it is twice as skewed.
    """
    blocks = np.sqrt(np.maximum(_blocks(tiles, band), 0))
    blocks = blocks[block_means(blocks).ravel() > 0]
    # Products store amplitude as counts, and calibrated intensity as fractions.
    usual = Scale.AMPLITUDE if whole_numbers or not len(blocks) or np.nanmedian(blocks) > 1 else Scale.INTENSITY
    if not len(blocks):
        return usual, False
    ratios = blocks / block_means(blocks)
    ratios = ratios[homogeneous(ratios - 1)]
    low, middle, high = 2 * np.log(np.maximum(np.nanquantile(ratios, _LEVELS), 1e-9))
    width = high - low
    if width > 1.3 * _log_shape(np.ones(1))[0][0] / 2:
        return (Scale.INTENSITY, True) if low > -20 else (usual, False)  # wider than any amplitude
    widths, skews = _log_shape(np.geomspace(1e4, 0.5, 80))
    if width < widths[0]:
        return usual, False
    as_intensity, as_amplitude = np.interp([width, 2 * width], widths, skews)
    # This is 0 for pure intensity and 1 for pure amplitude. Texture has no skew, and lowers both.
    position = ((2 * middle - high - low) / width - as_intensity) / (as_amplitude - as_intensity)
    error = 2 / np.sqrt(np.isfinite(ratios).sum()) / (as_amplitude - as_intensity)
    if position > 0.35 + error:
        return Scale.AMPLITUDE, True
    if position < -0.6 or error > 1 or (whole_numbers and abs(position) + error > 0.35):
        return usual, False
    return Scale.AMPLITUDE if position > 0.45 else Scale.INTENSITY, bool(position < 0.35 - error)


def _log_shape(looks: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the quantile width and the quantile skewness (positive to the left) of log-intensity speckle."""
    low, middle, high = np.log(special.gammaincinv(looks, _LEVELS[:, None]))
    return high - low, (2 * middle - high - low) / (high - low)


def _blocks(tiles: Sequence[Tile], band: int) -> np.ndarray:
    return cut_blocks((tile.values[band], tile.valid) for tile in tiles)
