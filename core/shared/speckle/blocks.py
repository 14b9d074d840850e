"""Statistics of small blocks of a radar image: which are homogeneous, and which are clipped at a noise floor.

The noise floor is the one tiny value to which thermal noise removal clips negative intensities.
"""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from dataclasses import dataclass

import numpy as np
from scipy import special

from ...data.tiles.tile import Tile
from .scale import Scale, to_intensity

BLOCK, _CELL = 16, 4
_FEWEST_PIXELS = 24
_FLAT_OVER_MEDIAN = 1.6  # holds nine in ten blocks of pure speckle
_SHARES = 0.03, 0.7  # of a block's pixels, between which the floor's share can be measured
_MOST_JOINED = 0.8  # largest share of floor pixels that touch another; more suggests fill or a dead line
_FEWEST_BLOCKS, _LEAST_BLOCK_SHARE = 3, 0.01


def cut_blocks(planes: Iterable[tuple[np.ndarray, np.ndarray]]) -> np.ndarray:
    """Cut (values, valid) pairs into (n, BLOCK, BLOCK) blocks, with NaN where invalid.

    Constant blocks, and those with many invalid pixels, are left out.
    """
    parts = []
    for values, valid in planes:
        padding = [(0, -side % BLOCK) for side in valid.shape]
        plane = np.pad(np.where(valid, values, np.float32(np.nan)), padding, constant_values=np.nan)
        parts.append(plane.reshape(-1, BLOCK, plane.shape[1] // BLOCK, BLOCK).swapaxes(1, 2).reshape(-1, BLOCK, BLOCK))
    blocks = np.concatenate(parts)
    varied = np.fmax.reduce(blocks, axis=(1, 2)) > np.fmin.reduce(blocks, axis=(1, 2))
    counts = np.isfinite(blocks).sum(axis=(1, 2)) * varied
    return blocks[counts >= max(0.7 * counts.max(), _FEWEST_PIXELS)]


def block_means(blocks: np.ndarray) -> np.ndarray:
    """Return the mean of each block's valid pixels, as (n, 1, 1)."""
    return np.nanmean(blocks, axis=(1, 2), keepdims=True)


def homogeneous(deviations: np.ndarray, slack: float = 1.0) -> np.ndarray:
    """Return a mask of the homogeneous blocks, given each pixel's deviation from its block's mean.

    The variance of 4 × 4 cell means is about equal in all homogeneous blocks and higher in any other, so they form the
    lowest cluster of that variance. A `slack` above 1 widens the cluster.
    """
    cells = np.nan_to_num(deviations).reshape(-1, BLOCK // _CELL, _CELL, BLOCK // _CELL, _CELL)
    variation = np.square(cells.sum(axis=2).sum(axis=3)).sum(axis=(1, 2)) / np.isfinite(deviations).sum(axis=(1, 2))
    ranked = np.sort(variation)
    kept = min(max(len(ranked) // 12, 4), len(ranked))
    while (more := int(np.searchsorted(ranked, _FLAT_OVER_MEDIAN * ranked[kept // 2], "right"))) > kept:
        kept = more
    return variation <= slack * ranked[kept - 1]


@dataclass(frozen=True)
class NoiseFloor:
    """The model I = (σ + N) × speckle − N, clipped at `level`. The arrays have one entry for each clipped block."""

    level: float
    shares: np.ndarray  # the share of the block's pixels that are at the floor
    medians: np.ndarray  # the median excess of its other pixels over the floor

    def noise(self, looks: float) -> float:
        """Estimate N. The floor and the median are two quantiles of a gamma distribution whose shape is `looks`."""
        lower, upper = special.gammaincinv(looks, np.array([self.shares, (1 + self.shares) / 2]))
        return max(float(np.median(self.medians * lower / (upper - lower))) - self.level, 0.0)


def find_noise_floor(tiles: Sequence[Tile], scale: Scale) -> NoiseFloor | None:
    """Return the first band's noise floor, if its lowest value is scattered through enough blocks."""
    if scale != Scale.DECIBELS and not any((tile.values[0] % 1).any() for tile in tiles):
        return None  # in integer data, zeros come from rounding
    blocks = cut_blocks((to_intensity(tile.values[0], tile.valid, scale), tile.valid) for tile in tiles)
    if not len(blocks):
        return None
    level = float(np.nanmin(blocks))
    at_floor = blocks == level
    counts = at_floor.sum(axis=(1, 2))
    shares = counts / np.isfinite(blocks).sum(axis=(1, 2))
    down, across = ((each[:, 1:] & each[:, :-1]).sum(axis=(1, 2)) for each in (at_floor, at_floor.swapaxes(1, 2)))
    meets = (shares > _SHARES[0]) & (shares < _SHARES[1]) & (np.maximum(down, across) < _MOST_JOINED * counts)
    if meets.sum() < max(_FEWEST_BLOCKS, _LEAST_BLOCK_SHARE * len(blocks)):
        return None
    medians = np.nanmedian(np.where(at_floor, np.nan, blocks)[meets], axis=(1, 2)) - level
    # A smooth image that was rounded has a commonest lowest value too, but close to the rest.
    return NoiseFloor(level, shares[meets], medians) if np.median(medians) > level else None
