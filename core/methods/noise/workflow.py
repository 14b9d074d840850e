"""Estimating an image's noise, and adding noise to it, file to file."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
from osgeo import gdal

from ...base.progress import Progress
from ...base.sources import Source
from ...base.summary import summary
from ...data.engine.engine import map_part
from ...data.engine.sampling import sample_tiles
from ...data.files.staging import Staging
from ...data.raster.bands import Band
from ...data.raster.image import Image
from ...data.raster.opening import open_image
from ...data.raster.writer import RasterFormat, RasterWriter, float_format
from ...data.report.data import write_json
from ...data.tiles.tile import Tile
from ...shared.speckle.scale import Scale, from_intensity, to_intensity
from ...shared.speckle.scale_choice import resolve_scales
from ...shared.speckle.speckle import SAMPLE_SIDE, SAMPLE_TILES, Speckle, estimate_speckle, no_speckle, speckle_field
from ...shared.supervised.noise_level import measure_sigmas, sample_for_noise
from .additive import AdditiveNoise, grey_level, peak_value, psnr
from .options import NoiseKind, NoiseOptions

_DEFAULT_LEVELS = 8
_MOST_LOGGED_BANDS = 16


@dataclass(frozen=True)
class NoiseEstimate:
    """Each band's figures by name, and their summary over the bands."""

    bands: list[dict[str, float]]
    sigma: float | None = None  # root mean square
    looks: float | None = None  # median
    correlation: float | None = None  # median

    __repr__ = summary("sigma", "looks", "correlation")


@dataclass(frozen=True)
class Distortion:
    mse: float  # the mean over bands
    psnr: float


def estimate_noise(
    source: Source, kind: NoiseKind, scale: Scale, json: str | None, progress: Progress
) -> NoiseEstimate:
    """Estimate each band's noise from the flattest parts of a raster, and write the optional `json` report.

    Additive noise is given as a standard deviation in the image's units. Speckle is given as the equivalent number of
    looks and the correlation between neighbouring pixels; `scale` says how the radar values are stored.
    """
    image = open_image(source, progress)
    with Staging([json], image.files) as staging:
        scales: list[dict[str, str]]
        if kind == NoiseKind.ADDITIVE:
            estimate, scales = _estimate_additive(image, progress), [{}] * len(image.bands)
        else:
            estimate, found = _estimate_speckle(image, scale, progress)
            scales = [{"scale": each.name.lower()} for each in found]
        for band, figures in list(zip(image.bands, estimate.bands, strict=True))[:_MOST_LOGGED_BANDS]:
            listed = ", ".join(f"{name.replace('_', ' ')} {value:.3g}" for name, value in figures.items())
            progress.info(f"In {band.title}: {listed}.")
        if json:
            each_band = zip(image.bands, scales, estimate.bands, strict=True)
            bands = [{"band": band.number, "name": band.name, **own, **figures} for band, own, figures in each_band]
            contents = {"image": image.name, "noise": kind.name.lower(), **scales[0], **vars(estimate), "bands": bands}
            write_json(staging.path(json), "estimatenoise", contents, progress)
    return estimate


def add_noise(source: Source, output: str, options: NoiseOptions, progress: Progress) -> Distortion:
    """Write a copy of a raster with Gaussian noise or speckle, and return its MSE and its PSNR in decibels.

    Gaussian noise keeps an integer data type. Speckle gives Float32 in the input's radar scale.
    """
    image = open_image(source, progress)
    with Staging([output], image.files) as staging:
        tiles = sample_for_noise(image, progress.part(0, 0.05))
        operation: _AddGaussian | _AddSpeckle
        if options.kind == NoiseKind.ADDITIVE:
            sigma = _DEFAULT_LEVELS * grey_level(image, tiles) if options.sigma is None else options.sigma
            progress.info(f"Adding noise of σ = {sigma:g} to each band.")
            bands, content = _storage(image, progress)
            operation = _AddGaussian(AdditiveNoise(bands, sigma, options.seed), content, 24 + 8 * len(bands))
        else:
            scales = resolve_scales(image, tiles, options.scale, progress, when_unsure=Scale.INTENSITY)
            progress.info(f"Multiplying each band by speckle of {options.looks:g} looks.")
            content = float_format(*(band.name for band in image.bands))
            operation = _AddSpeckle(Speckle(options.looks), scales, options.seed, 24 + 8 * len(image.bands))
        squares, count, peak = 0.0, 0, 0.0
        with RasterWriter(staging.path(output), image.grid, content, progress) as writer:
            for window, (noisy, error) in map_part(operation, [image], progress.part(0.05, 1)):
                writer.write(window, noisy)
                squares, count, peak = squares + error.squares, count + error.count, max(peak, error.peak)
    # Rounding hides the order of summation, which follows the tiles.
    mse = float(f"{squares / count:.10g}")
    peak = peak_value(image, tiles) if image.stored_type == np.uint8 else peak
    progress.info(f"MSE {mse:.4g}; PSNR {psnr(mse, peak):.2f} dB for a peak of {peak:g}.")
    return Distortion(mse, psnr(mse, peak))


def _estimate_additive(image: Image, progress: Progress) -> NoiseEstimate:
    sigmas = measure_sigmas(image, progress)
    return NoiseEstimate([{"sigma": float(sigma)} for sigma in sigmas], sigma=math.sqrt(np.mean(sigmas**2)))


def _estimate_speckle(image: Image, scale: Scale, progress: Progress) -> tuple[NoiseEstimate, tuple[Scale, ...]]:
    most = max(min(SAMPLE_TILES, 12 * SAMPLE_TILES // len(image.bands)), 2)
    tiles = sample_tiles(image, SAMPLE_SIDE, most, progress.part(0, 0.5))
    scales = resolve_scales(image, tiles, scale, progress)
    found = [estimate_speckle(tiles, scales[band], band) for band, _ in progress.part(0.5, 1).each(range(len(scales)))]
    measured = [speckle for speckle in found if speckle]
    if not measured:
        raise no_speckle(image, "Check the bands and their nodata value.")
    names = "looks", "correlation", "correlation_x", "correlation_y"
    bands = [{name: getattr(speckle, name, math.nan) for name in names} for speckle in found]
    looks, correlation = np.median([(speckle.looks, speckle.correlation) for speckle in measured], axis=0).tolist()
    return NoiseEstimate(bands, looks=looks, correlation=correlation), scales


def _storage(image: Image, progress: Progress) -> tuple[tuple[Band, ...], RasterFormat]:
    """The bands as they will be stored: in the input's whole-number type where one file can hold them so."""
    names, first, dtype = tuple(band.name for band in image.bands), image.bands[0], image.stored_type
    masked = image.excluded or image.mask or image.alpha_bands or any(band.has_mask for band in image.bands)
    if dtype.kind not in "iu" or dtype == np.int8 or dtype.itemsize > 4 or first.palette is not None:
        return tuple(replace(band, dtype=np.dtype(np.float32)) for band in image.bands), float_format(*names)
    markers = [float(marker) for band in image.bands for marker in band.nodata_values()]
    markers += [marker for band in image.bands for marker in band.range_markers(dtype)]
    nodata = markers[0] if markers else float(np.iinfo(dtype).max) if masked else None
    if masked and not markers:
        progress.info(f"Masked pixels are written as the nodata value {nodata:g}.")
    bands = tuple(replace(band, dtype=dtype, nodata=nodata, extra_nodata=None) for band in image.bands)
    return bands, RasterFormat(dtype.name, nodata, names, annotate=partial(_copy_scaling, bands))


def _copy_scaling(bands: tuple[Band, ...], dataset: gdal.Dataset) -> None:
    for number, band in enumerate(bands, 1):
        if (band.scale, band.offset) != (1, 0):
            dataset.GetRasterBand(number).SetScale(band.scale)
            dataset.GetRasterBand(number).SetOffset(band.offset)


@dataclass(frozen=True)
class _SquaredError:
    squares: float
    count: int
    peak: float

    @classmethod
    def of(cls, tile: Tile, noisy_planes: list[np.ndarray]) -> _SquaredError:
        pairs = zip(noisy_planes, tile.values, strict=True)
        squares = sum(np.square(noisy - clean, dtype=np.float64).sum(where=tile.valid) for noisy, clean in pairs)
        return cls(float(squares), int(tile.valid.sum()) * len(tile.values), float(np.abs(tile.values).max()))


@dataclass(frozen=True)
class _AddGaussian:
    noise: AdditiveNoise
    content: RasterFormat
    bytes_per_pixel: int
    halo = 0

    def __call__(self, tile: Tile) -> tuple[np.ndarray, _SquaredError]:
        stored, measured = np.empty(tile.values.shape, self.content.dtype), []
        for index in range(len(stored)):
            stored[index] = plane = self.noise.stored(tile, index)
            measured.append(self.noise.measured(plane, index))
        if self.content.nodata is not None:
            stored[:, ~tile.valid] = self.content.nodata
        return stored, _SquaredError.of(tile, measured)


@dataclass(frozen=True)
class _AddSpeckle:
    speckle: Speckle
    scales: tuple[Scale, ...]
    seed: int
    bytes_per_pixel: int
    halo = 0

    def __call__(self, tile: Tile) -> tuple[np.ndarray, _SquaredError]:
        planes = []
        for index, (values, scale) in enumerate(zip(tile.values, self.scales, strict=True)):
            speckle = speckle_field(tile.window, self.speckle, self.seed, index)
            planes.append(from_intensity(to_intensity(values, tile.valid, scale) * speckle, tile.valid, scale))
        return np.stack(planes), _SquaredError.of(tile, planes)
