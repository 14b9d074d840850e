"""Restore radar intensity whose noise floor N was subtracted and whose dark pixels were then clipped.

The stored value is max(I − N, floor). Its standard deviation is no longer proportional to its mean, so a ratio test
cannot hold a constant false-alarm rate on it.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import optimize, special

from ...data.tiles.random import random_field
from ...data.tiles.tile import Tile
from ...shared.speckle.scale import Scale, to_intensity

_LEAST_SHARE, _MOST_SHARE, _MOST_BELOW = 0.01, 0.92, 0.02
_BLOCK, _FEWEST_LEVELS, _FEWEST_BLOCKS = 32, 32, 4
_LOOKS = 0.7, 60.0
_QUANTILES = 256


@dataclass(frozen=True)
class Clipping:
    scale: Scale
    floor: float  # the intensity that clipped pixels hold
    noise: float  # adding it gives the intensity as it was measured
    share: float
    hidden: np.ndarray  # evenly spaced quantiles of what the clipped pixels held

    def restore(self, tile: Tile) -> np.ndarray:
        """Return the tile's intensity with the noise added back. Clipped pixels are imputed by a random draw."""
        intensity = to_intensity(tile.values[0], tile.valid, self.scale)
        draws = random_field(tile.padded_window, 0, 0, lambda generator, shape: generator.random(shape, np.float32))
        hidden = self.hidden[(draws * _QUANTILES).astype(np.uint8)]
        return np.where(intensity > self.floor * 1.0001, intensity + np.float32(self.noise), hidden) * tile.valid


def find_clipping(tiles: Sequence[Tile], scale: Scale) -> Clipping | None:
    """Return the clipping, if one lowest value is scattered over the sample and the rest fits truncated speckle."""
    values = np.concatenate([tile.core(tile.values[0])[tile.core(tile.valid)][::7] for tile in tiles])
    levels, counts = np.unique(values, return_counts=True)
    if len(levels) < _FEWEST_LEVELS:
        return None
    commonest = counts.argmax()
    if counts[commonest] < _LEAST_SHARE * len(values) or counts[:commonest].sum() > _MOST_BELOW * len(values):
        return None
    for own in (
        (scale,) if scale else (Scale.DECIBELS,) if levels[commonest] < 0 else (Scale.INTENSITY, Scale.AMPLITUDE)
    ):
        if clipping := _fit(tiles, own, float(to_intensity(levels[[commonest]], np.ones(1, bool), own)[0])):
            return clipping
    return None


def _fit(tiles: Sequence[Tile], scale: Scale, floor: float) -> Clipping | None:
    """Fit a censored gamma distribution to each block by its moments, which give the looks and the noise."""
    rows = []
    for tile in tiles:
        excess = np.maximum(tile.core(to_intensity(tile.values[0], tile.valid, scale)).astype(float) - floor, 0)
        for part in tile.window.split(_BLOCK, _BLOCK):
            block = excess[part.within(tile.window)][tile.core(tile.valid)[part.within(tile.window)]]
            if len(block) >= _BLOCK**2 / 2 and (share := np.mean(block == 0)) < _MOST_SHARE:
                rows.append((share, block.mean(), np.mean(block**2)))
    if len(rows) < _FEWEST_BLOCKS:
        return None
    shares, means, squares = np.array(rows).T
    if np.quantile(shares, 0.6) < _LEAST_SHARE:  # a blank border, say
        return None
    shares, means, squares = (each[shares >= _LEAST_SHARE / 2] for each in (shares, means, squares))

    def misfit(log_looks: float) -> float:
        _, mean, square = _excess_moments(np.exp(log_looks), shares)
        return float(np.median(np.log(squares / means**2 * mean**2 / square)))

    low, high = np.log(_LOOKS)
    if not misfit(low) < 0 < misfit(high):
        return None
    looks = float(np.exp(optimize.brentq(misfit, low, high, xtol=1e-3)))
    cuts, mean, _ = _excess_moments(looks, shares)
    cut, share = float(np.median(cuts * means / mean)), float(np.median(shares))
    hidden = special.gammaincinv(looks, share * (np.arange(_QUANTILES) + 0.5) / _QUANTILES)
    return Clipping(scale, floor, cut - floor, share, (hidden * cut / special.gammaincinv(looks, share)).astype("f4"))


def _excess_moments(looks: float, shares: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """For a gamma distribution of unit scale, return the quantiles at `shares` and two moments of max(x − cut, 0)."""
    cuts = special.gammaincinv(looks, shares)
    first, second = looks * special.gammaincc(looks + 1, cuts), looks * (looks + 1) * special.gammaincc(looks + 2, cuts)
    return cuts, first - cuts * (1 - shares), second - 2 * cuts * first + cuts**2 * (1 - shares)
