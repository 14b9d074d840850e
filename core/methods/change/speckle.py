"""Telling speckle from texture, for two dates whose bands do not say whether they are radar."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from ...base.progress import Progress
from ...data.tiles.tile import Tile
from ...shared.speckle.shape import resembles_decibels
from .registration import measure_shift

_BLOCK, _FEWEST_BLOCKS, _MOST_TILES = 8, 4, 16
_LEAST_SPECKLE = 0.15  # the unshared contrast between pixels two apart; that of amplitude with about 14 looks
_TEXTURE, _COPY = 0.55, 0.99  # correlations of detail: more than speckle leaves, and that of a repeated band


def has_speckle(samples: Sequence[tuple[Tile, Tile]], progress: Progress) -> bool:
    """Whether the first band is decibels, or has strong noise that grows with its brightness.

    Texture may do so too, but another date or band shares it, while speckle is independent.
    """
    dates = [[sample[date].with_halo(0) for sample in samples] for date in range(2)]
    levels = [np.median(np.concatenate([tile.values[0][tile.valid] for tile in tiles])) for tiles in dates]
    if any(level < -1 and resembles_decibels(own, 0, or_smooth=True) for level, own in zip(levels, dates, strict=True)):
        return True
    blocks = _blocks(samples, 0, 0)
    if min(levels) < 0 or blocks.shape[2] < _FEWEST_BLOCKS:
        return False
    contrast = max(_multiplicative_contrast(own[0]) for own in blocks)
    are_decibels = all(resembles_decibels(own, 0) for own in dates) and bool((blocks % 1).any())
    if not (are_decibels or contrast > _LEAST_SPECKLE):
        return False
    if blocks.shape[1] > 1 and all(_TEXTURE < _correlation(*own) < _COPY for own in blocks):
        return False
    shift = measure_shift(samples[:: -(-len(samples) // _MOST_TILES)], progress) or (0, 0)
    shared = _correlation(*_blocks(samples, round(shift[0]), round(shift[1]))[:, 0])
    return shared < _TEXTURE and (are_decibels or contrast**2 * (1 - shared) > _LEAST_SPECKLE**2)


def _blocks(samples: Sequence[tuple[Tile, Tile]], down: int, across: int) -> np.ndarray:
    """(dates, up to two bands, blocks, rows, columns), wholly valid in both dates. The second is read at a shift."""
    found = []
    for first, second in samples:
        rows, columns = (side // _BLOCK for side in first.window.shape)
        planes = [
            np.concatenate([tile.values[:2], tile.valid[None]])[
                :, top : top + rows * _BLOCK, left : left + columns * _BLOCK
            ]
            for tile, top, left in ((first, first.halo, first.halo), (second, first.halo + down, first.halo + across))
        ]
        blocks = np.reshape(planes, (2, len(planes[0]), rows, _BLOCK, columns, _BLOCK)).swapaxes(3, 4)
        found.append(blocks[:, :-1, blocks[:, -1].all(axis=(0, 3, 4))])
    return np.concatenate(found, axis=2, dtype=float)


def _detail(blocks: np.ndarray) -> np.ndarray:
    """Differences of pixels two apart, since the speckle of neighbours is correlated."""
    return blocks[:, :, 2:] - blocks[:, :, :-2]


def _correlation(first: np.ndarray, second: np.ndarray) -> float:
    """Of the detail in the median block."""
    ours, theirs = _detail(first), _detail(second)
    shared, *powers = (each.sum(axis=(1, 2)) for each in (ours * theirs, ours**2, theirs**2))
    return float(np.median(shared / np.sqrt(powers[0] * powers[1] + 1e-300))) if len(shared) else 0.0


def _multiplicative_contrast(blocks: np.ndarray) -> float:
    """The median block's detail over its mean, or 0 if the detail does not grow with the brightness."""
    means, noises = blocks.mean(axis=(1, 2)), np.abs(_detail(blocks)).mean(axis=(1, 2))
    means, noises = means[means > 0], noises[means > 0]
    if len(means) < _FEWEST_BLOCKS:
        return 0.0
    dark, _, _, bright = np.array_split(np.argsort(means), 4)
    growth, contrast = (np.median(each[bright]) / max(np.median(each[dark]), 1e-30) for each in (noises, means))
    return float(np.median(noises / means)) if growth > contrast**0.6 else 0.0
