"""Masks that prevent leakage when training and held-out pixels are closer than a classifier's neighbourhood.

Each pixel of the image is given to the nearer of the two sets, and is treated as nodata by the other.
"""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np
from scipy import ndimage
from scipy.spatial import cKDTree

from ...base.progress import Progress
from ...data.raster.image import Image
from ...data.tiles.tile import Tile
from .mapping import TileClassifier, at_pixels
from .samples import FeatureExtractor, Samples


@dataclass(frozen=True)
class VoronoiMask:
    """Masks the pixels that are not nearer to `own` than to `others`. Both are (n, 2) rows and columns."""

    own: np.ndarray
    others: np.ndarray

    def __call__(self, tile: Tile) -> Tile:
        # Only pixels within the halo of an `own` pixel matter, so positions beyond twice the halo are ignored.
        area, distances = tile.padded_window.grown(tile.halo), []
        for positions in (self.own, self.others):
            at, is_far = positions - (area.row, area.column), np.ones(area.shape, bool)
            is_far[tuple(at[((at >= 0) & (at < area.shape)).all(axis=1)].T)] = False
            if is_far.all():
                return tile
            distances.append(ndimage.distance_transform_cdt(is_far)[tile.padded_window.within(area)])
        valid = tile.valid & (distances[0] < distances[1])
        return replace(tile, values=tile.values * valid, valid=valid)


@dataclass(frozen=True)
class MaskedClassifier:
    classifier: TileClassifier
    mask: VoronoiMask

    @property
    def halo(self) -> int:
        return self.classifier.halo

    @property
    def bytes_per_pixel(self) -> int:
        return self.classifier.bytes_per_pixel + 32

    def label(self, tile: Tile) -> np.ndarray:
        return self.classifier.label(self.mask(tile))


def extract_masked(
    image: Image, samples: Samples, extractor: FeatureExtractor, held: np.ndarray, progress: Progress
) -> Samples:
    """Extract the samples' features again, without the pixels that are nearer to the `held` positions."""
    near = distances_to(held, samples.positions, 2 * extractor.halo) < np.inf
    if not near.any():
        return samples
    operation = _MaskedExtraction(extractor, VoronoiMask(samples.positions, held), samples.positions[near])
    values = samples.values.copy()
    values[near] = at_pixels(image, operation, operation.positions, progress).T
    return replace(samples, values=values)


def distances_to(targets: np.ndarray, positions: np.ndarray, most: int) -> np.ndarray:
    """Return the Chebyshev distance from each position to the nearest target, or infinity beyond `most`."""
    return cKDTree(targets).query(positions, p=np.inf, distance_upper_bound=most + 0.5)[0]


@dataclass(frozen=True)
class _MaskedExtraction:
    extractor: FeatureExtractor
    mask: VoronoiMask
    positions: np.ndarray

    @property
    def halo(self) -> int:
        return self.extractor.halo

    @property
    def bytes_per_pixel(self) -> int:
        return 3 * self.extractor.bytes_per_pixel + 32

    def __call__(self, tile: Tile) -> np.ndarray:
        at = self.positions - (tile.window.row, tile.window.column)
        rows, columns = at[((at >= 0) & (at < tile.window.shape)).all(axis=1)].T
        planes = np.zeros((self.extractor.feature_count(len(tile.values)), *tile.window.shape), np.float32)
        planes[:, rows, columns] = self.extractor.extract(self.mask(tile), rows + self.halo, columns + self.halo).T
        return planes
