"""The floor that thermal noise removal leaves, where it sets what falls below 0 to one tiny value."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import special

from ...data.tiles.tile import Tile
from .blocks import cut_blocks
from .scale import Scale, to_intensity

_SHARES = 0.03, 0.7  # of a block's pixels, between which the floor's share can be measured
_MOST_JOINED = 0.8  # of floor pixels beside another; more is fill or a dead line
_FEWEST_BLOCKS, _LEAST_BLOCK_SHARE = 3, 0.01


@dataclass(frozen=True)
class NoiseFloor:
    """Intensity is (σ + N) × speckle − N, cut off at `level`. The arrays have an entry for each block that meets it."""

    level: float
    shares: np.ndarray  # of its pixels, at the floor
    medians: np.ndarray  # of its other pixels, above the floor

    def noise(self, looks: float) -> float:
        """N. The floor and the median are two quantiles of one gamma distribution, whose ratio the looks fix."""
        lower, upper = special.gammaincinv(looks, np.array([self.shares, (1 + self.shares) / 2]))
        return max(float(np.median(self.medians * lower / (upper - lower))) - self.level, 0.0)


def find_noise_floor(tiles: Sequence[Tile], scale: Scale) -> NoiseFloor | None:
    """In the first band: the lowest value, if pixels scattered all through some blocks hold it."""
    if scale != Scale.DECIBELS and not any((tile.values[0] % 1).any() for tile in tiles):
        return None  # the zeros of counts come from rounding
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
