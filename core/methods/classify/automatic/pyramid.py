"""Multi-scale features from an edge-preserving à trous pyramid.

Each level is a 3 × 3 bilateral filter of the level before, with its taps twice as far apart. A link is the range weight
between two pixels at one level.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from enum import Enum
from functools import cached_property
from typing import Any

import numpy as np

from ....base.progress import Progress
from ....data.engine.sampling import sample_tiles
from ....data.files.modelfile import Section
from ....data.raster.image import Image
from ....data.tiles.tile import Tile
from . import sweep_kernels
from .sweep import Pass, Passes, Sweep
from .sweep_kernels import DIFFER, FEED, LINK, MOMENTS, SMOOTH, SQUARES
from .transform import ChannelTransform, fit_transform

STEPS = (1, 2, 4, 8)
# The features, in order: the channels at each scale (the pixel, each level, and a plain 5 × 5 mean); the local and the
# wider roughness; each channel's mean over 15 × 15; its standard deviation there; and the mean of those deviations.
SCALES, ROUGHNESSES = len(STEPS) + 2, 2
MIDDLE, BOX = 2, SCALES - 1  # the middle scale has lost most noise but keeps small objects
STRONG_REACH = 14  # pixels, at which the noise of the widest scale is still correlated by about a half
_SIDE, _MOST_TILES, _MOST_VALUES = 48, 36, 20_000_000
# Pooling the votes reads links from as far as 26 rows above a block.
BLOCK_ROWS, _BLOCKS = 13, 3
_BANDWIDTH = 3.0  # times the median squared distance between neighbours


class FeatureSet(Enum):
    """The features that one learner sees."""

    PIXEL = "the pixel alone"
    LOCAL = "the pixel and its nearest neighbours"
    MEANS = "the means at all scales"
    MULTI_SCALE = "all scales"
    WIDE = "wide surroundings and texture"


@dataclass(frozen=True)
class Pyramid:
    transform: ChannelTransform
    bandwidths: np.ndarray  # of each level's range kernel, as a squared distance
    halo = sum(STEPS)

    @classmethod
    def read(cls, file: Section, bands: int) -> Pyramid:
        return cls(ChannelTransform.read(file, bands), file.array("softness", (len(STEPS),), 1e-12))

    @property
    def size(self) -> int:
        return self.multi_scale_size + 2 * self.transform.channels + 1

    @property
    def multi_scale_size(self) -> int:
        """The number of features before those of 15 × 15."""
        return SCALES * self.transform.channels + ROUGHNESSES

    @property
    def channel_of(self) -> np.ndarray:
        """For each feature, the channel that it is a mean of; −1 for one of texture."""
        own = np.arange(self.transform.channels)
        return np.concatenate([np.tile(own, SCALES), [-1] * ROUGHNESSES, own, [-1] * (len(own) + 1)])

    def features(self, feature_set: FeatureSet) -> np.ndarray:
        count = self.transform.channels
        if feature_set == FeatureSet.WIDE:
            return np.r_[MIDDLE * count : BOX * count, SCALES * count : self.size]
        scales = {FeatureSet.PIXEL: 1, FeatureSet.LOCAL: 2, FeatureSet.MEANS: SCALES}
        return np.arange(scales[feature_set] * count if feature_set in scales else self.multi_scale_size)

    @property
    def planes(self) -> int:
        """The number of planes in a sweep: features, links, two for roughness, validity, and mean squares."""
        return self.links(len(STEPS)) + 3 + self.transform.channels

    @property
    def bytes_per_pixel(self) -> int:
        return 4 * (2 * self.transform.channels + len(self.transform.centres)) + sweep_bytes(self.planes)

    def to_json(self) -> dict[str, Any]:
        return {**self.transform.to_json(), "softness": self.bandwidths}

    def links(self, level: int) -> int:
        """Return the index of the first of a level's four planes of links."""
        return self.size + 4 * level

    def blocks(self, tile: Tile, extra_planes: int = 0) -> Iterator[tuple[Sweep, int, int]]:
        """Compute the features down the padded tile. Yield the sweep, and the top and end of each finished block."""
        sweep = Sweep(_inputs(self.transform, tile), self.planes + extra_planes, BLOCK_ROWS, _BLOCKS)
        done, last = 0, len(tile.valid) - self.halo
        for top in range(self.halo - self.halo % BLOCK_ROWS, last, BLOCK_ROWS):
            end = min(top + BLOCK_ROWS, last)
            sweep.run(self._passes, done, end + self.halo)
            done = end + self.halo
            yield sweep, top, end

    def feature_count(self, bands: int) -> int:
        return bands + self.size

    def extract(self, tile: Tile, rows: np.ndarray, columns: np.ndarray) -> np.ndarray:
        """Return each pixel's bands followed by its features."""
        first, left = rows.min() - self.halo, columns.min() - self.halo
        part = np.s_[first : rows.max() + self.halo + 1, left : columns.max() + self.halo + 1]
        near = Tile(tile.window, self.halo, np.ascontiguousarray(tile.values[(..., *part)]), tile.valid[part])
        planes = np.empty((self.size, len(rows)), np.float32)
        for sweep, top, end in self.blocks(near):
            here = np.flatnonzero((rows >= first + top) & (rows < first + end))
            places = (rows[here] - first - top) * sweep.length + columns[here] - left
            planes[:, here] = sweep.block(top)[: self.size, places]
        return np.vstack([tile.values[:, rows, columns], planes]).T

    @cached_property
    def _passes(self) -> Passes:
        count, lags = self.transform.channels, np.cumsum(STEPS)
        near, far, wide = SCALES * count + np.arange(3)
        differences, boxed, valid, squares = self.links(len(STEPS)) + np.arange(4)
        passes = [
            *_feeding(count, valid),
            Pass(sweep_kernels.BOX, 2, 2, 0, count, valid, BOX * count),
            Pass(SQUARES, 2, 2, 0, count, valid, squares),
            Pass(MOMENTS, 7, 5, BOX * count, count, valid, wide),
        ]
        for level, (step, lag) in enumerate(zip(STEPS, lags, strict=True)):
            passes += _smoothing(step, lag, level * count, count, valid, self.links(level), self.bandwidths[level])
        passes += [
            Pass(DIFFER, lags[0], 0, 0, count, count, differences),
            Pass(sweep_kernels.BOX, lags[1], 2, differences, 1, valid, boxed),
            Pass(SMOOTH, lags[2], STEPS[2], boxed, 1, self.links(2), near),
            Pass(SMOOTH, lags[3], STEPS[3], near, 1, self.links(3), far),
        ]
        return Passes(passes)


def sweep_bytes(planes: int) -> int:
    """Return a sweep's memory for each pixel of a tile of 128 rows or more."""
    return 4 * planes * BLOCK_ROWS * _BLOCKS // 128


def _inputs(transform: ChannelTransform, tile: Tile) -> np.ndarray:
    """The channels, and then validity."""
    inputs = np.empty((transform.channels + 1, tile.valid.size), np.float32)
    inputs[-1] = tile.valid.ravel()
    transform.apply(tile.values.reshape(len(tile.values), -1), inputs[-1], inputs[:-1])
    return inputs.reshape(-1, *tile.valid.shape)


def _feeding(count: int, valid: int) -> list[Pass]:
    return [Pass(FEED, 0, 0, 0, count, 0, 0), Pass(FEED, 0, 0, count, 1, 0, valid)]


def _smoothing(step: int, lag: int, source: int, count: int, valid: int, links: int, bandwidths: float) -> list[Pass]:
    """Return the passes that compute the next level into the planes after `source`."""
    return [
        Pass(LINK, lag, step, source, count, valid, links, 1 / bandwidths),
        Pass(SMOOTH, lag, step, source, count, links, source + count),
    ]


def sample_for_pyramid(image: Image, progress: Progress) -> list[Tile]:
    most = int(np.clip(_MOST_VALUES // ((_SIDE + 2 * Pyramid.halo) ** 2 * len(image.bands)), 4, _MOST_TILES))
    return sample_tiles(image, _SIDE, most, progress, Pyramid.halo)


def fit_pyramid(tiles: Sequence[Tile], progress: Progress) -> Pyramid:
    """Fit the channel transform and each level's range bandwidth to sample tiles that have the pyramid's halo.

    A bandwidth is a multiple of the median squared difference between neighbours, so larger steps count as edges.
    """
    transform, progress = fit_transform(tiles, progress.part(0, 0.7)), progress.part(0.7, 1)
    count, levels = transform.channels, [_inputs(transform, tile) for tile in tiles]
    bandwidths = []
    for step, _ in progress.each(STEPS):
        pairs = zip(tiles, levels, strict=True)
        squares = np.concatenate([_squared_steps(tile, planes[:-1], step) for tile, planes in pairs])
        squares = squares[squares > 1e-10]
        bandwidths.append(_BANDWIDTH * float(np.median(squares)) if len(squares) else 1.0)
        valid = 2 * count
        passes = Passes(_feeding(count, valid) + _smoothing(step, step, 0, count, valid, valid + 1, bandwidths[-1]))
        for planes in levels:
            height, width = planes.shape[1:]
            sweep = Sweep(planes, valid + 5, height)
            sweep.run(passes, 0, height)
            planes[:-1] = sweep.block(0)[count:valid].reshape(count, height, -1)[..., :width]
    return Pyramid(transform, np.array(bandwidths))


def _squared_steps(tile: Tile, planes: np.ndarray, step: int) -> np.ndarray:
    width, planes = tile.valid.shape[1], planes.reshape(len(planes), -1)
    places, valid = tile.core(np.arange(tile.valid.size).reshape(-1, width))[::2, ::2].ravel(), tile.valid.ravel()
    here = np.concatenate([places, places])
    there = np.concatenate([places + step, places + step * width])
    both = valid[here] & valid[there]
    return ((planes[:, here[both]] - planes[:, there[both]]) ** 2).sum(axis=0)
