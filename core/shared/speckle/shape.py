"""Telling a radar image's scale from the shape of its speckle, which no gain changes."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
from scipy import special

from ...data.tiles.tile import Tile
from .blocks import block_means, cut_blocks, flattest
from .scale import Scale

_LEVELS = np.array([0.03, 0.5, 0.97])
_SINGLE_LOOK_DECIBELS = 5.57  # standard deviation, the most that speckle has
_SINGLE_LOOK_QUARTILES = 6.83  # decibels apart
_CLEAR_LEAN = 0.03


def has_speckle(tiles: Sequence[Tile], side: int = 8) -> bool:
    """Whether, in most bands, even the calmer places vary by a fifth of their level, and most have a bright tail."""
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
    means, spreads = blocks.mean(axis=2, keepdims=True), blocks.std(axis=2, keepdims=True)
    skews = np.median((((blocks - means) / spreads) ** 3).mean(axis=2), axis=1)
    return bool(np.mean((np.quantile(spreads / means, 0.1, axis=(1, 2)) > 0.2) & (skews > 0.3)) > 0.5)


def resembles_decibels(tiles: Sequence[Tile], band: int, or_smooth: bool = False) -> bool:
    """In decibels speckle spreads by a few units at any level, and its longer tail is the lower.

    `or_smooth` also accepts values that vary too little to show a tail, which filtered linear ones do too.
    """
    blocks = np.clip(_blocks(tiles, band), -1e4, 1e4)
    if not len(blocks):
        return False
    deviations = blocks - block_means(blocks)
    flat = flattest(deviations)
    low, middle, high = np.nanquantile(deviations[flat], _LEVELS)
    spread, level = (high - low) / 3.76, float(np.median(block_means(blocks)))
    if not (0.1 < spread < 1.4 * _SINGLE_LOOK_DECIBELS and level < 200):
        return False
    lean = (high + low - 2 * middle) / (high - low)
    error = 2 / np.sqrt(np.isfinite(blocks[flat]).sum())
    # Linear values would need over fifty looks to vary so little, and would then be counts or fractions.
    too_even = spread < min(0.07 * level, 2.5) and level < 100 and bool(np.nanmax(blocks % 1) > 0)
    return bool(lean < -2 * error or (lean < 0.03 + 2 * error and ((too_even and or_smooth) or np.nanmin(blocks) < 0)))


def excess_over_speckle(tiles: Sequence[Tile], band: int) -> float:
    """How many times as widely as single-look speckle the flat blocks vary, if their values are decibels."""
    blocks = np.clip(_blocks(tiles, band), -1e4, 1e4)
    if not len(blocks):
        return 0.0
    # A floor, which stands for an intensity of 0, may lie any distance below.
    above = np.where(blocks > np.nanmin(blocks), blocks, np.nan)
    deviations = above - block_means(above)
    deviations = deviations[flattest(deviations)]
    # A chip of a block or two may have no flat one.
    doubt = 1 + 4 / np.sqrt(np.isfinite(deviations).sum())
    return float(np.ptp(np.nanquantile(deviations, (0.25, 0.75))) / (_SINGLE_LOOK_QUARTILES * doubt))


def leans_downward(tiles: Sequence[Tile], band: int) -> bool:
    """Whether the flat blocks' longer tail is plainly the lower, which no amplitude or intensity of speckle has."""
    blocks = _blocks(tiles, band).astype(float)
    if not len(blocks):
        return False
    deviations = blocks - block_means(blocks)
    deviations = deviations[flattest(deviations)]
    low, middle, high = np.nanquantile(deviations, _LEVELS)
    error = 2 / np.sqrt(np.isfinite(deviations).sum())
    return bool(2 * middle - high - low > (_CLEAR_LEAN + 2 * error) * (high - low))


def judge_linear_scale(tiles: Sequence[Tile], band: int, whole_numbers: bool) -> tuple[Scale, bool]:
    """Amplitude or intensity, and whether the speckle settles it.

    The logarithm of speckle leans to the left, by an amount that only the looks decide. Amplitude has half
    the logarithmic width of intensity, so at a given width it leans twice as much.
    """
    blocks = np.sqrt(np.maximum(_blocks(tiles, band), 0))
    blocks = blocks[block_means(blocks).ravel() > 0]
    # Products store amplitude as counts, and calibrated intensity as fractions.
    usual = Scale.AMPLITUDE if whole_numbers or not len(blocks) or np.nanmedian(blocks) > 1 else Scale.INTENSITY
    if not len(blocks):
        return usual, False
    ratios = blocks / block_means(blocks)
    ratios = ratios[flattest(ratios - 1)]
    low, middle, high = 2 * np.log(np.maximum(np.nanquantile(ratios, _LEVELS), 1e-9))
    width = high - low
    if width > 1.3 * _log_shape(np.ones(1))[0][0] / 2:
        return (Scale.INTENSITY, True) if low > -20 else (usual, False)  # wider than any amplitude
    widths, leans = _log_shape(np.geomspace(1e4, 0.5, 80))
    if width < widths[0]:
        return usual, False
    as_intensity, as_amplitude = np.interp([width, 2 * width], widths, leans)
    # 0 for pure intensity and 1 for pure amplitude. Texture is symmetric, and lowers both.
    position = ((2 * middle - high - low) / width - as_intensity) / (as_amplitude - as_intensity)
    error = 2 / np.sqrt(np.isfinite(ratios).sum()) / (as_amplitude - as_intensity)
    if position > 0.35 + error:
        return Scale.AMPLITUDE, True
    if position < -0.6 or error > 1 or (whole_numbers and abs(position) + error > 0.35):
        return usual, False
    return Scale.AMPLITUDE if position > 0.45 else Scale.INTENSITY, bool(position < 0.35 - error)


def _log_shape(looks: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The width and leftward lean of the logarithm of intensity speckle."""
    low, middle, high = np.log(special.gammaincinv(looks, _LEVELS[:, None]))
    return high - low, (2 * middle - high - low) / (high - low)


def _blocks(tiles: Sequence[Tile], band: int) -> np.ndarray:
    return cut_blocks((tile.values[band], tile.valid) for tile in tiles)
