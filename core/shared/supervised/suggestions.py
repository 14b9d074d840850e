"""Active learning: suggesting places to label, by uncertainty and diversity sampling."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
from scipy import ndimage

from ...base.progress import Progress
from ...base.vectors import VectorTable
from ...data.engine.sampling import sample_tiles
from ...data.geo.geometry import points_wkb
from ...data.raster.image import Image
from ...data.tiles.tile import Tile
from .fold_masks import distances_to
from .mapping import Classifier
from .samples import Samples

_SIDE, _MOST_TILES, _MOST_VALUES = 96, 64, 20_000_000
_PATCH = 3  # a single uncertain pixel is usually mixed, and no training area could be drawn around it
_SURE, _NEAR = 0.7, 5
_MOST_POINTS, _MOST_CANDIDATES = 20, 1500
_FIELDS = ("class", str), ("runner_up", str), ("confidence", float)


def suggest_areas(image: Image, classifier: Classifier, training: Samples, progress: Progress) -> VectorTable:
    """Return points at which a new training area would help most, best first. There may be none."""
    classifier = replace(classifier, options=replace(classifier.options, reject=0))
    most = int(np.clip(_MOST_VALUES // ((_SIDE + 2 * classifier.halo) ** 2 * len(image.bands)), 4, _MOST_TILES))
    tiles = sample_tiles(image, _SIDE, most, progress.part(0, 0.3), classifier.halo, image.grid.mapped)
    found = [_candidates(classifier, tile) for tile, _ in progress.part(0.3, 1).each(tiles)]
    positions, classes, confidence, spectra = (np.concatenate(parts) for parts in zip(*found, strict=True))
    free = np.flatnonzero(np.isinf(distances_to(training.positions, positions, _NEAR)))
    free = np.random.default_rng(0).permutation(free)[:_MOST_CANDIDATES]
    scales = np.hstack([tile.values[:, tile.valid][:, ::16] for tile in tiles]).std(axis=1, dtype=float) + 1e-30
    chosen = free[_representatives(spectra[free] / scales, 1 - confidence[free], positions[free])]
    points = points_wkb(image.grid.to_map(positions[chosen, ::-1] + 0.5))
    names = classifier.model.legend.names
    rows = [(names[classes[i, 0]], names[classes[i, 1]], float(confidence[i])) for i in chosen]
    return VectorTable("Point", image.grid.map_crs, _FIELDS, points, rows)


def _candidates(classifier: Classifier, tile: Tile) -> tuple[np.ndarray, ...]:
    """Find pixels whose whole patch has low confidence: positions, two best classes, confidence and spectra."""
    spectra = tile.core(tile.values).copy()
    scores = np.empty((len(classifier.model.legend), *tile.window.shape), np.float32)
    indices, confidence = classifier.classify(tile, with_confidence=True, posteriors=scores)
    confidence_or_one = np.nan_to_num(confidence, nan=1)  # type: ignore[arg-type]
    rows, columns = np.nonzero(ndimage.maximum_filter(confidence_or_one, _PATCH, mode="constant", cval=1) < _SURE)
    classes, rivals = indices[rows, columns], scores[:, rows, columns]
    rivals[classes, np.arange(len(classes))] = -np.inf
    positions = np.column_stack([rows + tile.window.row, columns + tile.window.column])
    pairs = np.column_stack([classes, rivals.argmax(axis=0)])
    return positions, pairs, confidence_or_one[rows, columns], spectra[:, rows, columns].T


def _representatives(spectra: np.ndarray, uncertainties: np.ndarray, positions: np.ndarray) -> list[int]:
    """Choose points greedily, each similar in spectrum to the most uncertainty that is not yet covered."""
    if not len(spectra):
        return []
    spectra = spectra - spectra.mean(axis=0)
    lengths = (spectra**2).sum(axis=1)
    squares = np.maximum(lengths[:, None] + lengths - 2 * spectra @ spectra.T, 0)
    similarity = np.exp(-squares / (np.quantile(squares, 0.1) + 1e-9))
    chosen: list[int] = []
    left, is_free = uncertainties.astype(float), np.ones(len(uncertainties), bool)
    while is_free.any() and len(chosen) < _MOST_POINTS:
        best = int(np.argmax(np.where(is_free, similarity @ left * uncertainties, -1)))
        left *= 1 - similarity[best]
        is_free &= np.abs(positions - positions[best]).max(axis=1) > 2 * _NEAR
        chosen.append(best)
    return chosen
