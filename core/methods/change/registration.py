"""The detail that two dates share: their shift, and the places where they most surely show the same ground."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
from scipy import ndimage

from ...base.fourier import fft
from ...base.progress import Progress
from ...data.tiles.tile import Tile
from . import kernels

MOST_SHIFT = 12  # pixels
_MOST_BANDS = 3
_WIDE = np.exp(-(np.arange(-5, 6) ** 2) / 12.5, dtype=np.float32)
_LEAST_PEAK, _LEAST_CORRELATION = 6, 0.03  # the former in standard deviations of the other lags
_INNER, _OUTER = 7, 17  # the sides of a ring, which leaves out a pixel's own noise
_CHANCE = 0.35  # a correlation in that ring which noise seldom reaches
_BARE = 0.03  # of the ring's power; a centre with less is sea beside a coast, whose detail is not its own


def detail(tile: Tile) -> np.ndarray:
    """A few bands less their local means. It is 0 where invalid."""
    weights = tile.valid.astype(np.float32)
    planes = tile.values[:: -(-len(tile.values) // _MOST_BANDS)] * weights
    return (planes - kernels.blur(planes, weights, _WIDE, _WIDE)) * weights


def standardised_detail(samples: Sequence[tuple[Tile, Tile]], progress: Progress) -> list[np.ndarray]:
    """(dates, bands, rows, columns) for each sample. It is clipped, so that no one object decides."""
    details = [np.array([detail(tile) for tile in sample]) for sample, _ in progress.each(samples)]
    pairs = zip(samples, details, strict=True)
    sizes = np.concatenate(
        [np.abs(first.core(own)[..., first.core(first.valid)]) for (first, _), own in pairs], axis=-1
    )
    limits = np.quantile(sizes[..., :: sizes.shape[-1] // 20_000 | 1], 0.99, axis=-1)[..., None, None] + 1e-30
    return [np.clip(own / limits, -1, 1).astype(np.float32) for own in details]


def measure_shift(samples: Sequence[tuple[Tile, Tile]], progress: Progress) -> tuple[float, float] | None:
    """The rows and columns by which the second date lies from the first, or None if they share no detail.

    It is the peak of the cross-correlation, refined by a parabola along each axis.
    """
    lags, powers = np.arange(-MOST_SHIFT - 1, MOST_SHIFT + 2), np.zeros(2)
    surface = np.zeros((len(lags),) * 2)
    for (tile, _), own in zip(samples, standardised_detail(samples, progress), strict=True):
        first, second = np.zeros_like(own[0]), own[1]
        tile.core(first)[:] = tile.core(own[0])
        shape = [fft.next_fast_len(side, True) for side in tile.valid.shape]
        spectrum = (fft.rfft2(first, shape).conj() * fft.rfft2(second, shape)).sum(axis=0)
        surface += fft.irfft2(spectrum, shape)[np.ix_(lags, lags)]
        powers += (first**2).sum(), (tile.core(second) ** 2).sum()
    row, column = np.array(np.unravel_index(surface[1:-1, 1:-1].argmax(), (len(lags) - 2,) * 2)) + 1
    peak, others = surface[row, column], 1.48 * np.median(np.abs(surface))
    if peak <= max(_LEAST_PEAK * others, _LEAST_CORRELATION * np.sqrt(powers.prod())) or peak < surface.max():
        return None
    down, across = surface[row - 1 : row + 2, column], surface[row, column - 1 : column + 2]
    return float(lags[row] + _vertex(*down)), float(lags[column] + _vertex(*across))


def invariance_weights(samples: Sequence[tuple[Tile, Tile]], progress: Progress) -> list[np.ndarray]:
    """A weight for each pixel of the samples, which is high where both dates have the same detail around it.

    Changed ground gets little. A featureless sea says nothing of the land's radiometry, and gets none.
    """
    weights = []
    for first, second in standardised_detail(samples, progress):
        products = np.array([(first * second).sum(axis=0), (first**2).sum(axis=0), (second**2).sum(axis=0)], float)
        outer, inner = (ndimage.uniform_filter(products, (1, side, side)) * side**2 for side in (_OUTER, _INNER))
        shared, *powers = outer - inner
        correlations = shared / np.sqrt(np.maximum(powers[0] * powers[1], 1e-12))
        correlations *= np.minimum(inner[1:].min(axis=0) / (_BARE * np.minimum(*powers) + 1e-12), 1)
        weights.append(np.clip(correlations - _CHANCE, 0, 1))
    return weights


def _vertex(before: float, peak: float, after: float) -> float:
    return (after - before) / (2 * max(2 * peak - before - after, 1e-30))
