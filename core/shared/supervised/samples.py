"""Reading labelled pixels and their features. Large classes are subsampled by position, so results are repeatable."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Protocol

import numpy as np

from ...base.errors import NoisewiseError
from ...base.progress import Progress
from ...data.engine.engine import map_tiles, plan_tiles
from ...data.engine.sampling import read_window
from ...data.geo.window import Window
from ...data.labels.labels import CLASS, CONTESTED, GROUP, FeatureLabels, Labels, RasterLabels, warn_of_contested
from ...data.labels.legend import Legend
from ...data.raster.image import Image
from ...data.tiles.random import position_keys
from ...data.tiles.tile import Tile
from .sample_kernels import pick_labelled

MOST_FOR_A_CLASS = 20_000
_MOST_VALUES = 8_000_000


class FeatureExtractor(Protocol):
    """Computes the feature vector of a pixel from its neighbourhood."""

    @property
    def halo(self) -> int: ...

    @property
    def bytes_per_pixel(self) -> int:
        """Working memory for each pixel of a tile, beyond a few copies of its bands."""

    def feature_count(self, bands: int) -> int: ...

    def extract(self, tile: Tile, rows: np.ndarray, columns: np.ndarray) -> np.ndarray:
        """Return float32 (pixels, features) at these positions in the tile's arrays. NaN marks an unusable pixel."""


@dataclass(frozen=True)
class SpectralFeatures:
    """The features are the pixel's own band values."""

    halo = bytes_per_pixel = 0

    def feature_count(self, bands: int) -> int:
        return bands

    def extract(self, tile: Tile, rows: np.ndarray, columns: np.ndarray) -> np.ndarray:
        return tile.values[:, rows, columns].T


@dataclass(frozen=True)
class Samples:
    legend: Legend
    values: np.ndarray  # (pixels, features)
    classes: np.ndarray  # indices in the legend
    groups: np.ndarray  # the feature or block that each pixel came from
    positions: np.ndarray  # (pixels, 2): row, column
    totals: np.ndarray  # each class's usable pixels, of which these are a sample
    are_features: bool = True  # whether the groups are vector features, and not blocks of a raster
    unmapped: np.ndarray | None = None  # each class's labelled pixels that are invalid in the image
    unmapped_share: float = 0.0  # of all labelled pixels, those of dropped classes too

    def counts(self) -> np.ndarray:
        return np.bincount(self.classes, minlength=len(self.legend))

    def group_counts(self) -> np.ndarray:
        return np.array([len(np.unique(self.groups[self.classes == k])) for k in range(len(self.legend))])

    def weights(self) -> np.ndarray:
        """How many labelled pixels each sample represents."""
        return (self.totals / np.maximum(self.counts(), 1))[self.classes]

    def where(self, chosen: np.ndarray) -> Samples:
        """Select these pixels, and drop the classes that have none from the legend."""
        present, classes = _renumbered(self.classes[chosen])
        totals = np.bincount(classes, self.weights()[chosen])
        legend = self.legend.subset(present)
        groups, positions = self.groups[chosen], self.positions[chosen]
        unmapped = None if self.unmapped is None else self.unmapped[present]
        own = legend, self.values[chosen], classes, groups, positions, totals
        return Samples(*own, self.are_features, unmapped, self.unmapped_share)

    def thinned(self, most_for_a_class: int) -> Samples:
        """Take a repeatable random subsample of each class."""
        return self.where(_lowest_keys(self.classes, self.positions, most_for_a_class))


def collect_samples(image: Image, labels: Labels, extractor: FeatureExtractor, progress: Progress) -> Samples:
    """Read the labelled pixels. A class with no usable pixel is dropped with a warning."""
    classes, width = len(labels.legend), extractor.feature_count(len(image.bands))
    most = int(np.clip(_MOST_VALUES // (classes * width), 200, MOST_FOR_A_CLASS))
    operation = _Collect(extractor, np.ones(classes), most, 16 * len(image.bands) + 48 + extractor.bytes_per_pixel)
    if isinstance(labels, RasterLabels):
        # A label raster has far more pixels than are kept, so features are extracted for only twice the number kept.
        pixels = np.array([labels.census.pixels.get(code, 0) for code in labels.legend.codes])
        operation = replace(operation, shares=np.minimum(2 * most / np.maximum(pixels, 1), 1))
    found = _gather(operation, image, labels, progress)
    if (is_short := (operation.shares < 1) & (found.extracted[1] < np.minimum(most, found.valid))).any():
        found = _gather(replace(operation, shares=np.where(is_short, 1, operation.shares)), image, labels, progress)
    warn_of_contested(found.contested, labels, progress)
    for index in np.flatnonzero(found.totals == 0):
        cause = _why_lost(image, found.lost.get(index))
        progress.warn(
            "class_dropped",
            f"The class “{labels.legend.names[index]}” of “{labels.name}” was dropped: {cause}. It will not be in the "
            "result. Add areas of it on valid pixels.",
        )
    if not found.totals.any():
        raise NoisewiseError(
            f"No label of “{labels.name}” lies on a valid pixel of “{image.name}”. Check the nodata value, the "
            "chosen bands and the excluded areas."
        )
    present, indices = _renumbered((table := found.table)[:, 0])
    groups, positions = table[:, 1], table[:, 2:]
    legend, are_features = labels.legend.subset(present), isinstance(labels, FeatureLabels)
    unmapped = found.invalid[present], float(found.invalid.sum() / (found.invalid + found.valid).sum())
    return Samples(legend, found.values, indices, groups, positions, found.totals[present], are_features, *unmapped)


def _gather(operation: _Collect, image: Image, labels: Labels, progress: Progress) -> _Found:
    found = _Found.nothing(len(labels.legend), operation.extractor.feature_count(len(image.bands)))
    windows = labels.narrow(plan_tiles(operation, [image, labels]))
    for _, part in map_tiles(operation, [image, labels], progress, windows):
        found = found.joined(part, operation.most)
    return found.limited(operation.most)


@dataclass(frozen=True)
class _Found:
    parts: tuple[tuple[np.ndarray, np.ndarray], ...]  # values, and a table of class, group, row and column
    valid: np.ndarray  # each class's pixels
    invalid: np.ndarray
    extracted: np.ndarray  # (2, classes): those that were tried, and those that proved usable
    contested: int
    lost: dict[int, tuple[int, int]]  # for a class, its first labelled pixel that is unusable

    @classmethod
    def nothing(cls, classes: int, width: int) -> _Found:
        parts = ((np.empty((0, width), np.float32), np.empty((0, 4), np.int64)),)
        return cls(parts, np.zeros(classes, int), np.zeros(classes, int), np.zeros((2, classes), int), 0, {})

    @property
    def totals(self) -> np.ndarray:
        return np.rint(self.valid * (self.extracted[1] / np.maximum(self.extracted[0], 1))).astype(int)

    @property
    def values(self) -> np.ndarray:
        return np.concatenate([values for values, _ in self.parts])

    @property
    def table(self) -> np.ndarray:
        return np.concatenate([table for _, table in self.parts])

    def joined(self, other: _Found, most: int) -> _Found:
        lost = {**other.lost, **{k: min(at, other.lost.get(k, at)) for k, at in self.lost.items()}}
        counts = self.valid + other.valid, self.invalid + other.invalid, self.extracted + other.extracted
        both = _Found(self.parts + other.parts, *counts, self.contested + other.contested, lost)
        return both.limited(most) if sum(len(t) for _, t in both.parts) > 2 * most * len(self.valid) else both

    def limited(self, most: int) -> _Found:
        table = self.table
        kept = _lowest_keys(table[:, 0], table[:, 2:], most)
        return replace(self, parts=((self.values[kept], table[kept]),))


@dataclass(frozen=True)
class _Collect:
    extractor: FeatureExtractor
    shares: np.ndarray  # the share of each class's pixels to use: those with the lowest position keys
    most: int
    bytes_per_pixel: int

    @property
    def halo(self) -> int:
        return self.extractor.halo

    def __call__(self, tile: Tile, labels: Tile) -> _Found:
        window, count = tile.window, len(self.shares)
        limits = np.array([min(int(share * 2.0**64), 2**64 - 1) for share in self.shares], np.uint64)
        codes, labelled = (np.ascontiguousarray(labels.core(plane)) for plane in (labels.values[CLASS], labels.valid))
        is_valid = np.ascontiguousarray(tile.core(tile.valid))
        picked, tally = np.empty(codes.size, np.int64), np.repeat([[0], [codes.size], [0]], count, 1).astype(np.int64)
        picked = picked[: pick_labelled(codes, labelled, is_valid, (window.row, window.column), limits, picked, tally)]
        valid, first, invalid = tally
        rows, columns = np.divmod(picked, window.width)
        classes, groups = (labels.core(labels.values[band])[rows, columns] for band in (CLASS, GROUP))
        table = np.column_stack([classes, groups, rows + window.row, columns + window.column])
        # Working in batches bounds memory when feature vectors are long, as patches are.
        kept, usable = _Found.nothing(count, self.extractor.feature_count(len(tile.values))), np.ones(len(rows), bool)
        for start in range(0, len(rows), 32768):
            part = slice(start, start + 32768)
            values = self.extractor.extract(tile, rows[part] + self.halo, columns[part] + self.halo)
            usable[part] = np.isfinite(values).all(axis=1)
            kept = kept.joined(replace(kept, parts=((values[usable[part]], table[part][usable[part]]),)), self.most)
        np.minimum.at(first, classes[~usable], picked[~usable])
        places = np.column_stack(np.divmod(first, window.width)) + np.array([window.row, window.column])
        lost = {k: (row, column) for k, (row, column) in enumerate(places.tolist()) if row < window.bottom}
        extracted = np.array([np.bincount(chosen, minlength=count) for chosen in (classes, classes[usable])])
        contested = int(labels.core(labels.values[CONTESTED]).sum())
        return _Found(kept.limited(self.most).parts, valid, invalid, extracted, contested, lost)


def _renumbered(classes: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The classes that are present, and each pixel's index among them."""
    is_present = np.bincount(classes) > 0
    return np.flatnonzero(is_present), (np.cumsum(is_present) - 1)[classes]


def _lowest_keys(classes: np.ndarray, positions: np.ndarray, most: int) -> np.ndarray:
    """Indices of up to `most` pixels of each class, in an order that depends on their positions alone."""
    order = np.argsort(position_keys(positions[:, 0], positions[:, 1]))
    order = order[np.argsort(classes[order].astype(np.uint8), kind="stable")]
    in_order = classes[order]
    return order[np.arange(len(order)) - np.searchsorted(in_order, in_order) < most]


def _why_lost(image: Image, position: tuple[int, int] | None) -> str:
    if position is None:
        return "it covers no pixel of the image on its own"
    pixel = Window(*position, 1, 1)
    alone = [replace(image, bands=(band,), excluded=None, mask=None, missing=None) for band in image.bands[:32]]
    missing = [one.bands[0].title for one in alone if not read_window(one, pixel).valid.all()]
    if not missing:
        return "its pixels are excluded, or too near nodata or the border"
    return "it lies wholly on nodata in " + ("every band" if len(missing) == len(alone) > 1 else ", ".join(missing))
