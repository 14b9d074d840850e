"""Despeckling a radar image, file to file."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from osgeo import gdal

from ...base.errors import NoisewiseError
from ...base.progress import Progress
from ...base.sources import Source
from ...data.engine.engine import write_tiles
from ...data.engine.sampling import sample_tiles
from ...data.files.staging import Staging
from ...data.raster.bands import Band
from ...data.raster.image import Image
from ...data.raster.opening import open_image
from ...data.raster.writer import RasterFormat, RasterWriter, float_format
from ...data.tiles.planes import inside
from ...data.tiles.tile import Tile
from ...shared.speckle.scale import Scale, from_intensity
from ...shared.speckle.speckle import SAMPLE_SIDE, Measured, Speckle, detect_band_scales, intensities_of, measure_band
from ...shared.speckle.thermal_noise import with_noise_restored, without_noise
from .adaptive import AdaptiveFilter, bands_with_similar_speckle
from .classic import ClassicFilter
from .joint import JointFilter
from .options import MAX_BANDS, DespeckleOptions, SpeckleFilter
from .record import original_speckle, record_speckles

_JOINT_SAMPLE_TILES = 16


@dataclass(frozen=True)
class DespeckleResult:
    scale: Scale  # of the first band
    speckle: Speckle


def despeckle(source: Source, output: str, options: DespeckleOptions, progress: Progress) -> DespeckleResult:
    """Reduce the speckle of a SAR image, while keeping the mean intensity of homogeneous areas.

    The first band, or every band, is converted to intensity, filtered, and written as Float32 on the same grid in its
    own scale: amplitude, intensity or decibels. Complex input gives amplitude. The scale, looks and speckle correlation
    are estimated from the image unless `options` gives them. A larger `options.window`, in pixels, smooths more.

    References: Lee (1980), Lee (1981) for refined Lee, Frost et al. (1982), Kuan et al. (1985), and Lopes et al. (1990)
    for Gamma-MAP. help/methods-radar.md describes the adaptive filter.
    """
    image = open_image(source, progress)
    if not options.every_band:
        image = image.with_bands(image.bands[:1])
    image = with_noise_restored(image, progress)
    if len(image.bands) > MAX_BANDS:
        raise NoisewiseError(f"BANDS holds {len(image.bands):,} bands; the limit is {MAX_BANDS}. Choose fewer.")
    with Staging([output], image.files) as staging:
        guesses = detect_band_scales(image, options.scale, progress.part(0, 0.01))
        measured = tuple(
            measure_band(image, band, options.scale, options.looks, step, guess, restores_noise=True)
            for (band, step), guess in zip(progress.part(0.01, 0.03).each(image.bands), guesses, strict=True)
        )
        scales, speckles = [each.scale for each in measured], [each.speckle for each in measured]
        filters = tuple(
            _filter_for(speckle, options, image, step) for speckle, step in progress.part(0.03, 0.04).each(speckles)
        )
        operation = _DespeckleTile(filters, measured, image.bands)
        if options.joint and len(filters) > 1:
            operation = _joined(operation, image, progress.part(0.04, 0.05))
        writer = RasterWriter(
            staging.path(output), image.grid, _format(image, scales, speckles, options.every_band), progress
        )
        write_tiles(operation, [image], [writer], progress.part(0.05, 1))
    return DespeckleResult(scales[0], speckles[0])


def _filter_for(
    speckle: Speckle, options: DespeckleOptions, image: Image, progress: Progress
) -> AdaptiveFilter | ClassicFilter:
    if options.method >= SpeckleFilter.ADAPTIVE and options.window != DespeckleOptions.window:
        progress.info("WINDOW has no effect on this filter.")
    if options.method == SpeckleFilter.ADAPTIVE:
        return AdaptiveFilter.for_speckle(speckle)
    classic = ClassicFilter.for_speckle(options, speckle)
    progress.info(f"The window is {image.grid.describe_length(classic.window)} across.")
    if options.method == SpeckleFilter.FROST:
        progress.info(f"The damping is {classic.damping:.3g}.")
    if classic.gain != 1:
        name = "Gamma-MAP's estimates" if options.method == SpeckleFilter.GAMMA_MAP else "Refined Lee's means"
        progress.info(f"{name} are multiplied by {classic.gain:.3f}, to keep the mean intensity.")
    progress.info("The Adaptive filter (METHOD=4) leaves less speckle and keeps more detail.")
    return classic


def _joined(operation: _DespeckleTile, image: Image, progress: Progress) -> _DespeckleTile:
    filters = [each for each in operation.filters if isinstance(each, AdaptiveFilter)]
    if not filters:
        progress.info("Each band is filtered alone: JOINT needs the Adaptive filter.")
        return operation
    alike = bands_with_similar_speckle(filters)
    for band in (band for n, band in enumerate(image.bands) if n not in alike):
        progress.warn(
            "band_filtered_alone",
            f"The speckle of {band.title} is unlike that of the others, so it is filtered alone. If it is not "
            "radar brightness, leave it out of BANDS.",
        )
    if len(alike) < 2:
        return operation
    tiles = sample_tiles(image, SAMPLE_SIDE, _JOINT_SAMPLE_TILES, progress)
    sample = [replace(tile, values=operation.intensities(tile)[alike]) for tile in tiles]
    joint = JointFilter.for_sample([filters[n] for n in alike], sample)
    progress.info(
        f"{len(alike)} bands are filtered jointly. Together they have {joint.shared.speckle.looks:.3g} looks."
    )
    return replace(operation, joint=joint, joint_bands=tuple(alike))


def _format(image: Image, scales: Sequence[Scale], speckles: Sequence[Speckle], keep_names: bool) -> RasterFormat:
    """Record the scale in each band's name or unit, since it cannot be detected from smoothed values."""
    units = [scale.name.lower() for scale in scales]
    former = [original_speckle(image, band, own) or own for band, own in zip(image.bands, speckles, strict=True)]

    def annotate(dataset: gdal.Dataset) -> None:
        record_speckles(dataset, former)
        for number, band in enumerate(image.bands, 1):
            replace(band.radar, looks=0, correlation=0).write(dataset.GetRasterBand(number))
        for number, unit in enumerate(units if keep_names else (), 1):
            dataset.GetRasterBand(number).SetUnitType(unit)

    return replace(float_format(*([band.own_name for band in image.bands] if keep_names else units)), annotate=annotate)


@dataclass(frozen=True)
class _DespeckleTile:
    filters: tuple[AdaptiveFilter | ClassicFilter, ...]
    bands: tuple[Measured, ...]
    stored: tuple[Band, ...]
    joint: JointFilter | None = None
    joint_bands: tuple[int, ...] = ()

    @property
    def halo(self) -> int:
        return (self.joint or self.filters[0]).reach

    @property
    def bytes_per_pixel(self) -> int:
        working = 56 if isinstance(self.filters[0], AdaptiveFilter) else 20
        return working + 8 * len(self.filters) + 5 * len(self.joint_bands)

    def intensities(self, tile: Tile) -> np.ndarray:
        """Return intensities with any subtracted noise added back, so that the speckle is multiplicative again."""
        planes = intensities_of(tile, [band.scale for band in self.bands])
        for plane, band in zip(planes, self.bands, strict=True):
            if band.noise:
                plane += np.float32(band.noise) * tile.valid
        return planes

    def __call__(self, tile: Tile) -> tuple[np.ndarray]:
        valid, out = tile.core(tile.valid), np.full((len(self.bands), *tile.window.shape), np.nan, np.float32)
        if not valid.any():
            return (out,)
        intensities = self.intensities(tile)
        if self.joint:
            chosen = intensities if len(self.joint_bands) == len(out) else intensities[list(self.joint_bands)]
            out[list(self.joint_bands)] = self.joint(chosen, tile.valid, *_origin(tile, tile.halo))
        for index, (alone, band) in enumerate(zip(self.filters, self.bands, strict=True)):
            smooth, spare = out[index], tile.halo - alone.reach
            if index not in self.joint_bands:
                smooth = alone(
                    inside(intensities[index], spare), inside(tile.valid, spare), *_origin(tile, alone.reach)
                )
            if band.noise:
                smooth = np.maximum(smooth - np.float32(band.noise), np.float32(band.floor))
            out[index] = from_intensity(without_noise(smooth, self.stored[index]), valid, band.scale)
        return (out,)


def _origin(tile: Tile, halo: int) -> tuple[int, int]:
    return tile.window.row - halo, tile.window.column - halo
