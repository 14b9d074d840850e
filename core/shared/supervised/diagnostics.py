"""Warnings that a classification shows nothing, whatever its figures say."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
from scipy.spatial import cKDTree

from ...base.progress import Progress, Severity
from ...data.engine.sampling import sample_tiles
from ...data.raster.image import Image
from .folds import make_folds
from .samples import Samples

_MOST_CLASS_VALUES, _FEWEST_REPEATS = 64, 0.5
_CELL, _FEWEST_CELLS = 5, 100
_MOST_PIXELS, _MOST_BANDS, _NEIGHBOURS, _BUFFER = 2400, 12, 25, 2


def warn_of_class_map(image: Image, progress: Progress) -> None:
    """For a class map that does not say that it is one: few whole numbers or colours, in patches."""
    is_picture = len(image.bands) in (3, 4) and image.stored_type == np.uint8
    if not (len(image.bands) == 1 or is_picture) or image.is_class_map:
        return
    tiles = sample_tiles(image, 64, 16, progress)
    planes = [np.tensordot(256.0 ** np.arange(len(tile.values)), tile.values, 1) for tile in tiles]
    levels = np.unique(np.concatenate([plane[tile.valid] for plane, tile in zip(planes, tiles, strict=True)]))
    if not 1 < len(levels) <= _MOST_CLASS_VALUES or ((levels % 1).any() and image.bands[0].palette is None):
        return
    repeats = np.concatenate(
        [(np.diff(plane) == 0)[tile.valid[:, 1:]] for plane, tile in zip(planes, tiles, strict=True)]
    )
    if len(repeats) and repeats.mean() > _FEWEST_REPEATS:
        progress.warn(
            "input_is_class_map",
            f"“{image.name}” holds only {len(levels)} values, in patches, so it looks like a class map and not an "
            "image. If it is one, the accuracy means nothing: choose the image that it was made from.",
            Severity.GRAVE,
        )


def is_pure_noise(image: Image, progress: Progress) -> bool:
    """Means of n pixels of white noise have 1/n of its variance, and those of any real scene have more."""
    parts = [np.empty((len(image.bands), 0, _CELL**2))]
    for tile in sample_tiles(image, 16 * _CELL, 9, progress):
        down, across = (length // _CELL for length in tile.valid.shape)
        values, valid = (
            array[..., : down * _CELL, : across * _CELL]
            .reshape(len(array), down, _CELL, across, _CELL)
            .swapaxes(2, 3)
            .reshape(len(array), down * across, _CELL**2)
            for array in (tile.values, tile.valid[None])
        )
        parts.append(values[:, valid[0].all(axis=1)])
    cells = np.concatenate(parts, axis=1)
    cells = cells[np.ptp(cells, axis=(1, 2)) > 0] if cells.shape[1] >= _FEWEST_CELLS else cells[:0]
    if not len(cells):
        return False
    ratios = _CELL**2 * cells.mean(axis=2).var(axis=1) / cells.var(axis=(1, 2))
    # Four standard errors of a variance.
    return bool(ratios.max() < 1 + 4 * np.sqrt(2 / cells.shape[1]))


def warn_of_alike_classes(samples: Samples, bands: int, progress: Progress) -> None:
    """A quick test that needs no model: are a pixel's nearest matches in other areas of its own class?"""
    few = samples.thinned(max(_MOST_PIXELS // len(samples.legend), 50))
    if few.group_counts().max() == 1:
        few = _quartered(few)
    values = few.values[:, :bands][:, :: -(-bands // _MOST_BANDS)].astype(np.float64)
    values -= values[0]
    values /= values.std(axis=0) + 1e-300
    gains, tested = np.zeros(len(values)), np.zeros(len(values), bool)
    for fold in make_folds(few, _BUFFER, progress).folds:
        classes = few.classes[fold.training]
        counts = np.bincount(classes)
        count = min(_NEIGHBOURS, int(np.median(counts[counts > 0])))
        matches = classes[cKDTree(values[fold.training]).query(values[fold.held], np.arange(1, count + 1))[1]]
        # By chance, a class has its share of the matches.
        own, share = few.classes[fold.held], counts / len(classes)
        gains[fold.held] = ((matches == own[:, None]).mean(axis=1) - share[own]) / (1 - share[own])
        tested |= fold.held
    if not tested.any():
        return
    places = np.unique((few.groups * len(few.legend) + few.classes)[tested], return_inverse=True)[1]
    by_place = np.bincount(places, gains[tested]) / np.bincount(places)
    error = by_place.std() / np.sqrt(max(len(by_place) - 1, 1))
    # Areas are each other's matches, so a very small gain needs more than two standard errors.
    if len(by_place) >= 4 and by_place.mean() < max(min(2 * error, 0.35), min(3 * error, 0.05)):
        progress.warn(
            "classes_alike",
            "Training areas of different classes are as alike in these bands as those of one class, so the map may "
            "be no better than chance. Check the image and the class field, or add areas.",
            Severity.GRAVE,
        )


def _quartered(samples: Samples) -> Samples:
    """With one area for each class, its quarters stand in for areas."""
    middles = np.array([np.median(samples.positions[samples.classes == k], axis=0) for k in range(len(samples.legend))])
    return replace(
        samples,
        groups=4 * samples.classes + (samples.positions > middles[samples.classes]) @ (2, 1),
        are_features=False,
    )
