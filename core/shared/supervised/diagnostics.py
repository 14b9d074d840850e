"""Checks for inputs that would make a classification meaningless, however good its accuracy looks."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np
from scipy.spatial import cKDTree

from ...base.progress import Progress, Severity
from ...data.engine.sampling import sample_tiles
from ...data.raster.bands import list_bands
from ...data.raster.image import Image
from ...data.tiles.tile import Tile
from .folds import make_folds
from .mapping import at_pixels
from .noise_level import split_blocks
from .samples import Samples

_MOST_CLASS_VALUES, _FEWEST_REPEATS = 64, 0.5
_CELL, _FEWEST_CELLS = 5, 100
_MOST_PIXELS, _MOST_BANDS, _NEIGHBOURS, _BUFFER = 2400, 12, 25, 2
_PIXELS_FOR_A_CLASS = 100
_UNEVEN = 0.8  # the difference between two classes in the share of their pixels that lack a band
_MANY_BANDS = 0.2  # of all bands; gaps in fewer have little effect


def warn_of_class_map(image: Image, progress: Progress) -> None:
    """Warn if the image looks like an untagged class map: few integer values or colours, in patches."""
    is_rgb = len(image.bands) in (3, 4) and image.stored_type == np.uint8
    if not (len(image.bands) == 1 or is_rgb) or image.is_class_map:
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
            Severity.CRITICAL,
        )


def is_pure_noise(image: Image, progress: Progress) -> bool:
    """Test whether every band is white noise.

    Means of n pixels of white noise have 1/n of its variance. In a real scene they have more.
    """
    parts = [np.empty((len(image.bands), 0, _CELL**2))]
    for tile in sample_tiles(image, 16 * _CELL, 9, progress):
        parts.append(split_blocks(tile.values, _CELL)[:, split_blocks(tile.valid, _CELL).all(axis=1)])
    cells = np.concatenate(parts, axis=1)
    cells = cells[np.ptp(cells, axis=(1, 2)) > 0] if cells.shape[1] >= _FEWEST_CELLS else cells[:0]
    if not len(cells):
        return False
    ratios = _CELL**2 * cells.mean(axis=2).var(axis=1) / cells.var(axis=(1, 2))
    # Four standard errors of a variance.
    return bool(ratios.max() < 1 + 4 * np.sqrt(2 / cells.shape[1]))


def warn_of_alike_classes(samples: Samples, bands: int, progress: Progress) -> None:
    """Warn if a nearest-neighbour classifier does no better than chance on held-out training areas."""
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
        # By chance, a class gets its training share of the neighbours.
        own, share = few.classes[fold.held], counts / len(classes)
        gains[fold.held] = ((matches == own[:, None]).mean(axis=1) - share[own]) / (1 - share[own])
        tested |= fold.held
    if not tested.any():
        return
    areas = np.unique((few.groups * len(few.legend) + few.classes)[tested], return_inverse=True)[1]
    by_area = np.bincount(areas, gains[tested]) / np.bincount(areas)
    error = by_area.std() / np.sqrt(max(len(by_area) - 1, 1))
    # Areas are not independent tests, since they train each other, so a very small gain needs three standard errors.
    if len(by_area) >= 4 and by_area.mean() < max(min(2 * error, 0.35), min(3 * error, 0.05)):
        progress.warn(
            "classes_alike",
            "Training areas of different classes are as alike in these bands as those of one class, so the map may "
            "be no better than chance. Check the image and the class field, or add areas.",
            Severity.CRITICAL,
        )


def _quartered(samples: Samples) -> Samples:
    """Split each class into quadrants, which serve as its areas when it has only one."""
    middles = np.array([np.median(samples.positions[samples.classes == k], axis=0) for k in range(len(samples.legend))])
    quadrants = (samples.positions > middles[samples.classes]) @ (2, 1)
    return replace(samples, groups=4 * samples.classes + quadrants, are_features=False)


@dataclass(frozen=True)
class _Gaps:
    halo = 0
    bytes_per_pixel = 16

    def __call__(self, tile: Tile) -> np.ndarray:
        return np.isnan(tile.values)


def warn_of_uneven_gaps(image: Image, samples: Samples, progress: Progress) -> None:
    """Warn if one class lacks bands that others have, since the gap itself could be learned as that class."""
    if not (image.missing and image.missing.seen_in_sample):
        return
    few, unfilled = samples.thinned(_PIXELS_FOR_A_CLASS), replace(image, missing=replace(image.missing, imputer=None))
    gaps = at_pixels(unfilled, _Gaps(), few.positions, progress)
    shares = np.array([gaps[:, few.classes == k].mean(axis=1) for k in range(len(few.legend))])
    lacking = shares - shares.min(axis=0) >= _UNEVEN
    worst = int(lacking.sum(axis=1).argmax())
    if lacking[worst].mean() >= _MANY_BANDS:
        bands = list_bands([band.number for band, lacks in zip(image.bands, lacking[worst], strict=True) if lacks])
        progress.warn(
            "gaps_follow_class",
            f"Nearly all training pixels of “{few.legend.names[worst]}” lack {bands}, which other classes have. The "
            "gap itself may be learned as that class, and cross-validation would not notice. Add areas of it where "
            "those bands are clear, or leave them out with BANDS.",
            Severity.CRITICAL,
        )
