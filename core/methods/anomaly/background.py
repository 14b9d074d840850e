"""Estimate the joint covariance of footprint and ring from the image, with the anomalies trimmed."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import reduce

import numpy as np
from scipy import special

from ...base.errors import NoisewiseError
from ...base.progress import Progress
from ...data.raster.image import Image
from ...data.tiles.boxes import Counts, area
from ...data.tiles.random import position_keys
from ...data.tiles.tile import Tile
from .components import Components, Moments
from .features import Features
from .layout import Layout
from .rules import RuleFilters

_HELD_VALUES, _CHUNK_VALUES = 20_000_000, 1_000_000
_FEWEST_FOR_A_FEATURE = 4
_TRIMMED_SHARE, _REFITS = 1e-4, 4
_RIDGE = 1e-9
_LEAST_VALID = (1.0, 0.9, 0.75, 0.5)


@dataclass(frozen=True)
class Background:
    moments: Moments  # of the untrimmed positions whose ring is whole
    cut: list[list[np.ndarray]]  # for each fallback, the features of the positions that take it
    fallbacks: np.ndarray
    weights: np.ndarray
    positions: int  # with a whole ring
    unseen: float  # the share of the image that was not sampled

    @property
    def trimmed(self) -> int:
        return self.positions - self.moments.count

    def predictors(self, progress: Progress) -> Iterator[tuple[RuleFilters, np.ndarray]]:
        """Yield the statistics and the feature means for each fallback predictor, fitted to all positions it could
        serve.

        A small, smooth image has few independent positions, and a fit to its centre alone fails near its border.
        """
        plain: list[list[np.ndarray]] = []
        for index, part in progress.each(range(len(self.fallbacks))):
            used, own = self.fallbacks[index], self.cut[index]
            fuller = [c for chunks, has in zip(plain, self.fallbacks, strict=False) if has[used].all() for c in chunks]
            learnt = (Moments.of(chunk) for chunk, _ in part.part(0, 0.7).each(fuller + own))
            moments = reduce(Moments.merged, learnt, self.moments)
            rules = _rules(moments, self.weights, used)
            rare = _rare(own, rules, moments, part.part(0.7, 1))
            plain.append([chunk[:, ~flags] for chunk, flags in zip(own, rare, strict=True)])
            if any(flags.any() for flags in rare):
                moments = _without(moments, [chunk[:, flags] for chunk, flags in zip(own, rare, strict=True)], part)
                rules = _rules(moments, self.weights, used)
            yield self._widened(rules, moments.count), moments.mean

    def _widened(self, rules: RuleFilters, count: int) -> RuleFilters:
        # Trimming also shrinks the background's variance, along the level estimates and by a known factor.
        freedom, narrowing = len(rules.active), 1.0
        if self.trimmed:
            narrowing = special.chdtr(freedom + 2, special.chdtri(freedom, _TRIMMED_SHARE)) / (1 - _TRIMMED_SHARE)
        # A fit has larger errors on positions outside its sample.
        widening = (1 + 2 * self.unseen * rules.residual.shape[1] / count) / narrowing - 1
        along = np.linalg.solve(rules.root, rules.shapes.T)
        return replace(rules, covariance=rules.covariance + widening * along.T @ along)


def tolerating_gaps(layout: Layout, tiles: Sequence[Tile], progress: Progress) -> Layout:
    """Choose the share of a pool that must be valid. A partial mean predicts badly, so it is as high as gaps allow."""
    whole_rings = np.zeros(len(_LEAST_VALID))
    for tile, _ in progress.each(tiles):
        counts = Counts(tile.valid, tile.window, tile.halo)
        emptiest = reduce(np.minimum, (counts.over([box]) / area([box]) for box in layout.boxes))
        whole_rings += [np.broadcast_to(emptiest >= share, tile.window.shape).sum() for share in _LEAST_VALID]
    return replace(layout, least_valid=_LEAST_VALID[np.argmax(whole_rings >= whole_rings[-1] / 2)])


def correlation_area(tiles: Sequence[Tile], components: Components) -> float:
    """Return how many correlated pixels are worth one independent pixel for estimating a covariance."""
    squares, steps = np.zeros(len(components)), np.zeros(len(components))
    for tile in tiles[:: math.ceil(len(tiles) / 4)]:
        values, valid = components.of(np.ascontiguousarray(tile.core(tile.values))), tile.core(tile.valid)
        pairs = valid[1:, 1:] & valid[:-1, 1:] & valid[1:, :-1]
        if pairs.any():
            own, above, left = (
                v[:, pairs].astype(float) for v in (values[:, 1:, 1:], values[:, :-1, 1:], values[:, 1:, :-1])
            )
            squares += 4 * own.var(axis=1) * own.shape[1]
            steps += (np.square(own - above) + np.square(own - left)).sum(axis=1)
    correlation = np.clip(1 - np.median(steps / np.maximum(squares, 1e-300)), 1e-3, 0.999)
    return max(-math.pi / (2 * math.log(correlation)), 1)  # the sum of ρ² over all lags, for a Gaussian falloff


def learn_background(
    image: Image, tiles: Sequence[Tile], components: Components, layout: Layout, weights: np.ndarray, progress: Progress
) -> Background:
    """Fit the background, trim the positions that the fit detects, and refit. `tiles` has the layout's halo."""
    size, fallbacks = len(layout.boxes) * len(components), layout.fallbacks()
    chunks, *cut = _gather(tiles, components, layout, size, progress.part(0, 0.4))
    found = sum(chunk.shape[1] for chunk in chunks)
    if found < _FEWEST_FOR_A_FEATURE * size:
        raise NoisewiseError(
            f"“{image.name}” has only {found:,} positions with valid pixels all around, and the background needs "
            f"{_FEWEST_FOR_A_FEATURE * size:,} to be learnt. Use a smaller WINDOW, TARGET or number of COMPONENTS, "
            "or global RX."
        )
    moments = whole = reduce(Moments.merged, (Moments.of(chunk) for chunk, _ in progress.part(0.4, 0.7).each(chunks)))
    for _, part in progress.part(0.7, 1).each(range(_REFITS)):
        rare = _rare(chunks, _rules(moments, weights), moments, part.part(0, 0.5))
        outliers = [chunk[:, flags] for chunk, flags in zip(chunks, rare, strict=True)]
        if not 0 < sum(chunk.shape[1] for chunk in outliers) <= found / 2:
            break
        moments = _without(whole, outliers, part.part(0.5, 1))
    sampled = found + sum(chunk.shape[1] for group in cut for chunk in group)
    unseen = max(1 - sampled / (image.grid.height * image.grid.width), 0)
    return Background(moments, [[], *cut], fallbacks, weights, found, unseen)


def _rules(moments: Moments, weights: np.ndarray, used_pools: np.ndarray | None = None) -> RuleFilters:
    covariance = moments.covariance
    return RuleFilters.of(covariance + np.diag(_RIDGE * np.maximum(np.diag(covariance), 1e-9)), weights, used_pools)


def _rare(chunks: Sequence[np.ndarray], rules: RuleFilters, moments: Moments, progress: Progress) -> list[np.ndarray]:
    """Return a mask, for each chunk, of the positions to trim."""
    filters, centre = rules.whitened.astype(np.float32), (rules.whitened @ moments.mean)[:, None]
    limit = special.chdtri(len(rules.active), _TRIMMED_SHARE)
    return [np.square(filters @ chunk - centre).sum(axis=0) > limit for chunk, _ in progress.each(chunks)]


def _without(moments: Moments, chunks: Sequence[np.ndarray], progress: Progress) -> Moments:
    for chunk in chunks:
        moments = moments.merged(Moments.of(chunk), -1) if chunk.size else moments
        progress.check()
    return moments


def _gather(
    tiles: Sequence[Tile], components: Components, layout: Layout, size: int, progress: Progress
) -> list[list[np.ndarray]]:
    """Sample the features of the positions that use each fallback predictor, as (features, positions) chunks."""
    share = _HELD_VALUES / size / sum(np.count_nonzero(tile.core(tile.valid)) for tile in tiles)
    fallbacks, flat = layout.fallbacks(), []
    varied: list[list[np.ndarray]] = [[] for _ in fallbacks]
    for tile, part in progress.each(tiles):
        features = Features.of(components.of(tile.values), tile.valid, tile.window, layout, fallbacks)
        rows, columns = np.nonzero(features.choices >= 0)
        drawn = position_keys(rows + tile.window.row, columns + tile.window.column) < share * 2.0**64
        rows, columns = rows[drawn], columns[drawn]
        choices = features.choices[rows, columns]
        for choice in np.unique(choices):
            alike = np.flatnonzero(choices == choice)
            is_read = np.concatenate([np.ones(len(layout.cells), bool), fallbacks[choice]])
            for chosen in np.array_split(alike, math.ceil(len(alike) * size / _CHUNK_VALUES)):
                part.check()
                chunk = features.at(rows[chosen], columns[chosen])
                first = chunk[:: len(components)][is_read]
                is_flat = (np.ptp(first, axis=0) <= 1e-5 * np.abs(first[0])) & (len(first) > 1)
                varied[choice].append(chunk[:, ~is_flat] if is_flat.any() else chunk)
                flat += [] if choice else [chunk[:, is_flat]]
    # An untagged border or a saturated area would make the rest look anomalous.
    if sum(chunk.shape[1] for chunk in varied[0]) < 10 * _FEWEST_FOR_A_FEATURE * size:
        varied[0] += flat
    return [[chunk for chunk in group if chunk.size] for group in varied]
