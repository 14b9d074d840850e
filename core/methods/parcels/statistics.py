"""The mean and standard deviation of each parcel, in an image's bands or in a model's class probabilities."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from osgeo import ogr

from ...base.progress import Progress
from ...data.engine.engine import map_tiles, plan_tiles
from ...data.geo.geometry import POLYGON, simple_parts
from ...data.geo.shapes import Shapes
from ...data.raster.image import Image
from ...data.tiles.tile import Tile
from ...shared.supervised.mapping import Classifier
from .kernels import zonal_sums


@dataclass(frozen=True)
class ParcelStatistics:
    """For each shape. Means and deviations are (parcels, bands), with NaN where it has no valid pixel in the band."""

    means: np.ndarray
    deviations: np.ndarray
    pixels: np.ndarray  # its valid area
    purity: np.ndarray  # the greatest share that it has of any valid pixel
    areas: np.ndarray  # in pixels, on the image or off it


def measure_parcels(
    image: Image, shapes: Shapes, classifier: Classifier | None, progress: Progress
) -> ParcelStatistics:
    """With a classifier, the bands are each pixel's class probabilities, and then its confidence."""
    operation = _ZonalSums.of(shapes, classifier, len(image.bands), progress.part(0, 0.1))
    bands = len(classifier.model.legend) + 1 if classifier else len(image.bands)
    sums, covers = np.zeros((len(shapes.bounds), 3, bands)), np.zeros((len(shapes.bounds), 2))
    windows = [window for window in plan_tiles(operation, [image]) if len(shapes.touching(window))]
    for _, (chosen, own, cover) in map_tiles(operation, [image], progress.part(0.1, 1), windows):
        sums[chosen] += own
        covers[chosen] = np.column_stack([covers[chosen, 0] + cover[:, 0], np.maximum(covers[chosen, 1], cover[:, 1])])
    weights, means, squares = sums.swapaxes(0, 1)
    weights[weights == 0] = np.nan
    means /= weights
    squares /= weights
    squares -= means**2
    # What is left of a constant parcel's variance is rounding, which follows the tiles.
    squares[squares < 1e-12 * means**2] = 0
    deviations = np.sqrt(squares, out=squares).astype(np.float32)
    return ParcelStatistics(means.astype(np.float32), deviations, covers[:, 0], covers[:, 1], operation.areas)


@dataclass(frozen=True)
class _ZonalSums:
    bounds: np.ndarray  # (parcels, 4): top, left, bottom and right, in whole pixels
    ring_ranges: np.ndarray
    rings: tuple[np.ndarray, np.ndarray, np.ndarray]
    areas: np.ndarray
    classifier: Classifier | None
    bytes_per_pixel: int

    @classmethod
    def of(cls, shapes: Shapes, classifier: Classifier | None, bands: int, progress: Progress) -> _ZonalSums:
        rings, are_holes, firsts = [np.empty((0, 2))], [], [0]
        for wkb in shapes.geometries:
            progress.check()
            for kind, own in simple_parts(ogr.CreateGeometryFromWkb(wkb)):
                if kind == POLYGON:
                    rings += own
                    are_holes += [False, *[True] * (len(own) - 1)]
            firsts.append(len(are_holes))
        points, starts = np.concatenate(rings), np.cumsum([len(ring) for ring in rings])
        terms = np.append((points[:-1, 0] + points[1:, 0]) * np.diff(points[:, 1]), 0)
        terms[starts[1:] - 1] = 0
        ring_areas, owners = np.add.reduceat(terms, starts[:-1]) / 2, np.arange(len(firsts) - 1).repeat(np.diff(firsts))
        signs = np.sign(ring_areas) * np.where(are_holes, 1, -1)
        areas = np.bincount(owners, -signs * ring_areas, len(firsts) - 1)
        bounds = np.floor(shapes.bounds[:, [1, 0, 3, 2]]).astype(np.int64) + np.array([0, 0, 1, 1])
        cost = 24 + (classifier.bytes_per_pixel + 12 * len(classifier.model.legend) if classifier else 4 * bands)
        return cls(bounds, np.column_stack([firsts[:-1], firsts[1:]]), (points, starts, signs), areas, classifier, cost)

    @property
    def halo(self) -> int:
        return self.classifier.halo if self.classifier else 0

    def __call__(self, tile: Tile) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        window = tile.window
        boxes = (self.bounds - 2 * (window.row, window.column)).clip(0, 2 * window.shape)
        chosen = np.flatnonzero((boxes[:, :2] < boxes[:, 2:]).all(axis=1))
        values, valid = _probabilities(self.classifier, tile) if self.classifier else (tile.values, tile.valid)
        origin = window.row, window.column
        return chosen, *zonal_sums(values, valid, origin, boxes[chosen], self.ring_ranges[chosen], self.rings)


def _probabilities(classifier: Classifier, tile: Tile) -> tuple[np.ndarray, np.ndarray]:
    """The class that the map has at a pixel gets its confidence, and the others share the rest by their posteriors."""
    planes = np.empty((len(classifier.model.legend) + 1, *tile.window.shape), np.float32)
    others = planes[:-1]
    indices, planes[-1] = classifier.classify(tile, with_confidence=True, posteriors=others)
    valid, mapped = planes[-1] == planes[-1], np.minimum(indices, len(others) - 1)[None]
    np.put_along_axis(others, mapped, -np.inf, 0)
    np.exp(others - others.max(axis=0), out=others)
    # A pixel that is unlike every class has no confidence, and is no evidence for the other classes either.
    own = np.maximum(planes[-1], 0.51)
    others *= (1 - own) / others.sum(axis=0)
    np.put_along_axis(others, mapped, own[None], 0)
    return planes, valid
