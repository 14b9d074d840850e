"""Learning the background from the image: the joint covariance of footprint and ring, without the anomalies."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import reduce

import numpy as np
from scipy import special

from ..errors import NoisewiseError
from ..progress import Progress
from ..raster.image import Image
from ..raster.random import position_keys
from ..raster.tiles import Tile
from .components import Components, Moments
from .features import Features
from .layout import Layout
from .rules import Rules

_HELD_VALUES, _CHUNK_VALUES = 20_000_000, 1_000_000
_FEWEST_FOR_A_FEATURE = 4
_TRIMMED_SHARE, _REFITS = 1e-4, 4
_RIDGE = 1e-9


@dataclass(frozen=True)
class Background:
    mean: np.ndarray
    covariance: np.ndarray
    positions: int  # learnt from
    trimmed: int


def learn_background(
    image: Image, tiles: Sequence[Tile], components: Components, layout: Layout, weights: np.ndarray, progress: Progress
) -> Background:
    """Fit, drop what the fit detects, and fit again. `tiles` is a sample with the layout's halo."""
    size = len(layout.boxes) * len(components)
    chunks = _gather(tiles, components, layout, size, progress.part(0, 0.4))
    found = sum(chunk.shape[1] for chunk in chunks)
    if found < _FEWEST_FOR_A_FEATURE * size:
        raise NoisewiseError(
            f"“{image.name}” has only {found:,} positions with valid pixels all around, and the background needs "
            f"{_FEWEST_FOR_A_FEATURE * size:,} to be learnt. Use a smaller WINDOW, TARGET or number of COMPONENTS, "
            "or global RX."
        )
    moments = whole = reduce(Moments.merged, (Moments.of(chunk) for chunk, _ in progress.part(0.4, 0.7).each(chunks)))
    ridge = np.diag(_RIDGE * np.maximum(np.diag(whole.covariance), 1e-9))
    covariance = whole.covariance + ridge
    rules = Rules.of(covariance, weights)
    limit = special.chdtri(len(rules.active), _TRIMMED_SHARE)
    for _, part in progress.part(0.7, 1).each(range(_REFITS)):
        filters, centre = rules.whitened.astype(np.float32), (rules.whitened @ moments.mean)[:, None]
        outliers = [c[:, np.square(filters @ c - centre).sum(axis=0) > limit] for c, _ in part.each(chunks)]
        if sum(chunk.shape[1] for chunk in outliers) > found / 2:
            break
        moments = whole
        for chunk in outliers:
            moments = moments.merged(Moments.of(chunk), -1) if chunk.size else moments
            part.check()
        covariance = moments.covariance + ridge
        rules = Rules.of(covariance, weights)
    # Trimming narrows plain background too, but only along the level estimates, and by a known factor.
    narrowing = special.chdtr(len(rules.active) + 2, limit) / (1 - _TRIMMED_SHARE)
    # A fit errs more on the positions that it has not seen.
    unseen = max(1 - found / (image.grid.height * image.grid.width), 0)
    along = np.linalg.solve(rules.root, rules.shapes.T)
    widening = (1 + 2 * unseen * size / moments.count) / narrowing - 1
    covariance[: weights.size, : weights.size] += widening * along.T @ along
    return Background(moments.mean, covariance, found, found - moments.count)


def _gather(
    tiles: Sequence[Tile], components: Components, layout: Layout, size: int, progress: Progress
) -> list[np.ndarray]:
    """(features, positions) in chunks, for a fair sample of the positions whose ring is whole."""
    share = _HELD_VALUES / size / sum(np.count_nonzero(tile.core(tile.valid)) for tile in tiles)
    whole_ring, varied, flat = layout.fallbacks(), [], []
    for tile, part in progress.each(tiles):
        features = Features.of(components.of(tile.values), tile.valid, tile.window, layout, whole_ring)
        rows, columns = np.nonzero(features.choices == 0)
        drawn = np.flatnonzero(position_keys(rows + tile.window.row, columns + tile.window.column) < share * 2.0**64)
        for chosen in np.array_split(drawn, math.ceil((len(drawn) * size + 1) / _CHUNK_VALUES)):
            part.check()
            chunk = features.at(rows[chosen], columns[chosen])
            first = chunk[:: len(components)]
            is_flat = np.ptp(first, axis=0) <= 1e-5 * np.abs(first[0])
            varied.append(chunk[:, ~is_flat] if is_flat.any() else chunk)
            flat.append(chunk[:, is_flat])
    # An untagged border or a saturated area would make the rest look anomalous.
    enough = sum(chunk.shape[1] for chunk in varied) >= 10 * _FEWEST_FOR_A_FEATURE * size
    return [chunk for chunk in (varied if enough else varied + flat) if chunk.size]
