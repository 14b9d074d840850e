"""Choose the bands that hold radar brightness, estimate their speckle, and derive the merge criterion."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ...base.errors import NoisewiseError
from ...base.progress import Progress
from ...data.engine.sampling import sample_tiles
from ...data.raster.bands import Band, list_bands
from ...data.raster.image import Image
from ...data.tiles.tile import Tile
from ...shared.speckle.scale import Scale
from ...shared.speckle.speckle import (
    SAMPLE_SIDE,
    SAMPLE_TILES,
    Speckle,
    detect_band_scales,
    estimate_speckle,
    intensities_of,
    measure_band,
)
from ..despeckle.adaptive import AdaptiveFilter, bands_with_similar_speckle
from ..despeckle.record import original_speckle
from .blocks import BandModel
from .graph import MergeCriterion
from .options import RegionOptions

_Measured = tuple[Band, Scale, AdaptiveFilter]
# The log-likelihood penalty for a border: a constant, and one for each pixel of length in uncorrelated speckle.
_BORDER_PENALTY, _LENGTH_PENALTY = 13.0, 0.25
_SOFT_EDGE_PENALTY = 0.15  # added for each look, or with weak speckle a field's blurred rim would become a region
_LEAST_CONTRAST = 0.1  # in log intensity (about 0.4 dB); real fields vary this much within themselves
_WIDE = 33
_SQUARE = 12
_FILTERED_LOOKS, _FILTERED_CORRELATION, _HEAVILY_FILTERED_LOOKS = 7.0, 0.52, 100.0
# Filtering adds long-range correlation that the speckle model misses, so a filtered band's weight is reduced.
_FILTERED_SHARE, _SQUARES_SHARE = 0.4, 0.2


def estimate_bands(
    image: Image, are_chosen: bool, options: RegionOptions, progress: Progress
) -> tuple[Image, BandModel]:
    """Estimate each band's scale and speckle. Unless the user chose the bands, drop those without radar speckle."""
    measured, refusals = [], []
    guesses = detect_band_scales(image, options.scale, progress.part(0, 0.1))
    for (band, step), guess in zip(progress.part(0.1, 0.7).each(image.bands), guesses, strict=True):
        try:
            found = measure_band(image, band, options.scale, options.looks, step, guess)
            scale, speckle = found.scale, found.speckle
            if not options.looks and (former := original_speckle(image, band, speckle)):
                progress.info(
                    f"“{image.name}” was despeckled, so borders are judged by the speckle that it had before."
                )
                speckle = former
            measured.append((band, scale, AdaptiveFilter.uncalibrated(speckle)))
        except NoisewiseError as refusal:
            refusals.append(refusal)
    if refusals and (are_chosen or not measured):
        raise refusals[0]
    bands, scales, filters = zip(*(measured if are_chosen else _like_the_first(measured)), strict=True)
    if unused := {band.number for band in image.bands} - {band.number for band in bands}:
        progress.warn(
            "bands_without_speckle",
            f"“{image.name}” seems to hold no radar brightness in {list_bands(sorted(unused))}, which had to be left "
            "out. The regions come from the other bands. To use them all, list them in BANDS.",
        )
    image, speckles = image.with_bands(bands), [each.speckle for each in filters]
    if any(map(is_filtered, speckles)):
        progress.warn(
            "smoother_than_speckle",
            f"“{image.name}” is smoother than radar speckle, as if filtered or enlarged, so its noise is uncertain. If "
            "the regions are too many or too few, change MERGING or use the original.",
        )
    tiles = sample_tiles(
        image, SAMPLE_SIDE, SAMPLE_TILES // 2 if len(bands) > 8 else SAMPLE_TILES, progress.part(0.7, 1)
    )
    sample = [replace(tile, values=intensities_of(tile, scales)) for tile in tiles]
    return image, BandModel(scales, filters, merge_criterion(speckles, sample, options.merging))


def _like_the_first(measured: list[_Measured]) -> list[_Measured]:
    """Keep the bands that resemble the first. A signed band, such as a correlation, would pass for decibels."""
    alike = [measured[n] for n in bands_with_similar_speckle([each for _, _, each in measured])]
    return [each for each in alike if (each[1] == Scale.DECIBELS) == (alike[0][1] == Scale.DECIBELS)]


def is_filtered(speckle: Speckle) -> bool:
    return speckle.looks > _FILTERED_LOOKS and speckle.correlation > _FILTERED_CORRELATION


def merge_criterion(speckles: Sequence[Speckle], sample: Sequence[Tile], merging: float) -> MergeCriterion:
    """Build the criterion from each band's speckle. `sample` holds the bands' intensities."""
    grains = np.array([_WIDE**2 / speckle.independent_pixels(_WIDE, _WIDE) for speckle in speckles])
    weights = np.array([speckle.looks for speckle in speckles]) / grains
    for band, speckle in enumerate(speckles):
        if is_filtered(speckle):
            weights[band] *= _FILTERED_SHARE
            if speckle.looks > _HEAVILY_FILTERED_LOOKS:
                weights[band] = min(weights[band], _SQUARES_SHARE * _looks_between_squares(sample, band))
            grains[band] = min(grains[band], 3)
    weights *= _independence(speckles, sample)
    # Each band adds chance differences of its own.
    penalties = np.array([_BORDER_PENALTY, _LENGTH_PENALTY / grains.mean() ** 0.75, 0.0]) * (
        1 + 0.12 * (len(weights) - 1)
    )
    penalties[1] += _SOFT_EDGE_PENALTY * weights.sum()
    penalties[2] = weights.mean() * len(weights) ** 0.5 * _LEAST_CONTRAST**2 / 2
    return MergeCriterion(weights, merging * penalties)


def _looks_between_squares(sample: Sequence[Tile], band: int) -> float:
    """Estimate a pixel's looks from the differences between adjacent squares' means, ignoring pairs across borders."""
    steps = []
    for tile in sample:
        height, width = (side // _SQUARE for side in tile.valid.shape)
        plane = np.where(tile.valid, tile.values[band], np.nan)[: height * _SQUARE, : width * _SQUARE]
        with np.errstate(divide="ignore", invalid="ignore"):
            logs = np.log(plane.reshape(height, _SQUARE, width, _SQUARE).mean(axis=(1, 3), dtype=float))
            steps += [np.diff(logs, axis=axis).ravel() for axis in (0, 1)]
    sizes = np.abs(np.concatenate(steps))
    sizes = np.sort(sizes[np.isfinite(sizes) & (sizes > 0)])
    if len(sizes) < 8:
        return np.inf
    kept = max(len(sizes) // 5, 8)
    # The half-normal distribution's median is 0.6745 σ, and nearly all of it lies below 2.5 σ.
    while (more := int(np.searchsorted(sizes, 2.5 * sizes[kept // 2] / 0.6745))) > kept:
        kept = more
    return float(f"{2 / (sizes[kept // 2] / 0.6745 * _SQUARE) ** 2:.3g}")


def _independence(speckles: Sequence[Speckle], sample: Sequence[Tile]) -> float:
    """1 if the bands' speckle is independent, and 1/n if n bands have the same."""
    if len(speckles) == 1:
        return 1.0
    levels = sum(np.sqrt(tile.values).sum(axis=(1, 2), dtype=float) for tile in sample) ** 2 + 1e-30
    looks = np.array([speckle.looks for speckle in speckles])
    shares = (looks / levels * levels.min() / looks.max()).astype(np.float32)
    means = [replace(tile, values=np.tensordot(shares, tile.values, 1)[None]) for tile in sample]
    together = estimate_speckle(means, Scale.INTENSITY)
    # Texture, which bands share, lowers the looks of their mean a little too.
    return float(np.clip(1.25 * together.looks / looks.sum(), 1 / len(looks), 1)) if together else 1.0
