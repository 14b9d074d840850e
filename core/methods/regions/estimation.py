"""Choosing the bands that hold radar brightness, and measuring them."""

from __future__ import annotations

from dataclasses import replace

from ...base.errors import NoisewiseError
from ...base.progress import Progress
from ...data.engine.sampling import sample_tiles
from ...data.raster.bands import Band, list_bands
from ...data.raster.image import Image
from ...shared.speckle.scale import Scale
from ...shared.speckle.speckle import SAMPLE_SIDE, SAMPLE_TILES, intensities_of, judge_bands, measure_band
from ..despeckle.adaptive import AdaptiveFilter, alike_in_speckle
from ..despeckle.record import former_speckle
from .blocks import Ground
from .evidence import is_filtered, make_rule
from .options import RegionOptions

_Measured = tuple[Band, Scale, AdaptiveFilter]


def survey(image: Image, are_chosen: bool, options: RegionOptions, progress: Progress) -> tuple[Image, Ground]:
    """Unless the user chose them, bands that are no brightness are left out of the image returned."""
    measured, refusals = [], []
    verdicts = judge_bands(image, options.scale, progress.part(0, 0.1))
    for (band, step), verdict in zip(progress.part(0.1, 0.7).each(image.bands), verdicts, strict=True):
        try:
            found = measure_band(image, band, options.scale, options.looks, step, verdict)
            scale, speckle = found.scale, found.speckle
            if not options.looks and (former := former_speckle(image, band, speckle)):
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
            f"“{image.name}” seems to hold no radar brightness in {list_bands(sorted(unused))}, which had to be set "
            "aside. BANDS overrides that.",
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
    return image, Ground(scales, filters, make_rule(speckles, sample, options.merging))


def _like_the_first(measured: list[_Measured]) -> list[_Measured]:
    """Beside linear bands, a signed one such as a polarimetric correlation would pass for decibels."""
    alike = [measured[n] for n in alike_in_speckle([each for _, _, each in measured])]
    return [each for each in alike if (each[1] == Scale.DECIBELS) == (alike[0][1] == Scale.DECIBELS)]
