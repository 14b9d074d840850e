"""Novelty detection: how much of an image is unlike the training areas, or unlike the training image."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from ...base.progress import Progress, Severity
from ...data.engine.sampling import sample_tiles
from ...data.raster.image import Image
from .mapping import Classifier
from .model import BandRecord, Model
from .options import MappingOptions

_SIDE, _MOST_TILES, _MOST_VALUES = 64, 36, 3_000_000
# As shares of a band's range in the training image.
_BEYOND, _BOTH_ENDS, _FAR_OUTSIDE = 0.3, (0.05, 0.2), 0.5
_MORE_NOVEL, _MUCH_NOVEL, _MOSTLY_NOVEL = 0.15, 0.25, 0.5
_WORTH_A_WARNING = 0.1  # of the image
_REMEDY = "The map may be badly wrong: train on this image, or correct it to match the other."


def _sample_inlier_probabilities(image: Image, model: Model, progress: Progress) -> list[np.ndarray]:
    """For each tile of a sample, return the probability that each valid pixel belongs to any trained class."""
    rule, parts = Classifier(model, MappingOptions(context=0)).rule, []
    most = int(np.clip(_MOST_VALUES // ((_SIDE + 2 * rule.halo) ** 2 * len(image.bands)), 4, _MOST_TILES))
    for tile, _ in progress.part(0.5, 1).each(sample_tiles(image, _SIDE, most, progress.part(0, 0.5), rule.halo)):
        values, valid = tile.core(tile.values).copy(), tile.core(tile.valid)
        inlier_probability = rule.evidence(tile, True).inlier_probability
        parts.append((~_far_outside(values, model.bands) if inlier_probability is None else inlier_probability)[valid])
    return parts


def _novel_share(parts: Sequence[np.ndarray]) -> float:
    return float(np.mean(np.concatenate(parts) < 0.5))


def report_novelty(image: Image, model: Model, progress: Progress) -> float:
    """Log and return the share of the training image that is unlike the training areas.

    Scattered novel pixels are normal, so a warning is given only when they fill whole regions.
    """
    parts = _sample_inlier_probabilities(image, model, progress)
    share = _novel_share(parts)
    regions = np.average([1 - part.mean() > _MUCH_NOVEL for part in parts], weights=list(map(len, parts)))
    message = f"About {share:.0%} of “{image.name}” is unlike the training areas, and the confidence is low there."
    if min(share, regions) < _WORTH_A_WARNING:
        progress.info(message)
    else:
        progress.warn(
            "unfamiliar_regions",
            f"{message} Whole regions are affected, as by a cover that has no class, cloud, or another date in a "
            "mosaic, and their classes are guesses. Add training areas where the confidence is lowest, or mask them.",
            Severity.CRITICAL,
        )
    return share


def compare_images(image: Image, model: Model, found: Sequence[BandRecord], progress: Progress) -> float:
    """Warn if the image differs from the training image in level, scale or content. Return its novel share."""
    share, own = _novel_share(_sample_inlier_probabilities(image, model, progress)), model.unfamiliar_share
    unlike = f"About {share:.0%} of its pixels are unlike every class"
    unlike += "." if own is None else f", against {own:.0%} in the training image."
    is_same = all((old.low, old.high) == (new.low, new.high) for old, new in zip(model.bands, found, strict=True))
    if shift := _describe_shift(model.bands, found, image):
        progress.warn(
            "unlike_training_image",
            f"“{image.name}” is unlike the image that trained the model: {shift} {unlike} {_REMEDY}",
            Severity.CRITICAL,
        )
    elif not is_same and all(band.low == band.high for band in found):
        progress.warn(
            "constant_image",
            f"“{image.name}” holds one value nearly everywhere, so its map means nothing. Check the image and its "
            "bands.",
            Severity.CRITICAL,
        )
    elif not is_same and share > (_MOSTLY_NOVEL if own is None else own + _MORE_NOVEL):
        progress.warn(
            "unfamiliar_pixels",
            f"“{image.name}” holds much that the model has not seen, such as cloud or another season. {unlike} "
            "They get the nearest class, unless REJECT is set.",
            Severity.CRITICAL,
        )
    else:
        progress.info(f"“{image.name}” has the levels of the training image. {unlike}")
    return share


def _far_outside(values: np.ndarray, bands: Sequence[BandRecord]) -> np.ndarray:
    """Flag pixels far outside the training range. This serves old model files, which have no novelty model."""
    outside = np.zeros(values.shape[1:], bool)
    for plane, band in zip(values, bands, strict=False):
        if band.low < band.high:
            outside |= np.abs(plane - (band.low + band.high) / 2) > (0.5 + _FAR_OUTSIDE) * (band.high - band.low)
    return outside


def _describe_shift(trained: Sequence[BandRecord], found: Sequence[BandRecord], image: Image) -> str:
    """Describe how the bands' ranges differ from those in training, or return an empty string.

    A narrower range does not count, since any subset of the training image has one.
    """
    old, new = (np.array([(band.low, band.high) for band in bands]) for bands in (trained, found))
    spans = old[:, 1] - old[:, 0]
    if not (spans > 0).any():
        return ""
    # Extra noise widens the range without changing the units.
    slack = 3 * np.sqrt([max(now.sigma**2 - then.sigma**2, 0) for then, now in zip(trained, found, strict=True)])
    moves = new - old
    sizes = np.maximum(np.abs(moves) - slack[:, None], 0) / np.where(spans > 0, spans, np.inf)[:, None]
    beyond = np.where(moves * (-1, 1) > 0, sizes, 0).max(axis=1)
    together = (moves.prod(axis=1) > 0) & (sizes > _BOTH_ENDS).all(axis=1) & (abs(moves[:, 0]) > 0.1 * abs(old[:, 0]))
    # Haze moves both ends of the range by the same amount, which a subset of the image would not.
    is_rigid = (sizes.min(axis=1) > _BOTH_ENDS[0]) & (np.ptp(moves, axis=1) < 0.3 * np.abs(moves).max(axis=1))
    together |= is_rigid & (sizes[is_rigid].max(initial=0) > 2 * _BOTH_ENDS[0])
    # Among hundreds of bands, a few that hold only noise always differ.
    if np.mean(beyond > _BEYOND) <= 0.05 and together.mean() < 0.5:
        return ""
    worst = int(np.argmax(beyond + together))
    example = (
        f"{image.bands[worst].title} runs from {new[worst, 0]:.4g} to {new[worst, 1]:.4g}, where it ran from "
        f"{old[worst, 0]:.4g} to {old[worst, 1]:.4g}."
    )
    for offset in (1000, 0.1):
        if np.mean(np.abs(np.abs(moves[:, 0]) / offset - 1) < 0.15) > 0.7:
            way = "higher" if moves[worst, 0] > 0 else "lower"
            return (
                f"{example} Its values are about {offset:g} {way}. Haze would do that, and so would the "
                "offset of Sentinel-2 since 2022."
            )
    is_brighter_in_places = moves[worst, 1] > 0 and sizes[worst, 1] > 4 * sizes[worst, 0]
    causes = "Cloud, snow or haze" if is_brighter_in_places else "Another season, haze, or other units or calibration"
    return f"{example} {causes} would do that."
