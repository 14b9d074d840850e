"""Stacking any list of rasters. Each keeps its own values, scale and nodata."""

from __future__ import annotations

import math
import os
import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import replace
from datetime import datetime

import numpy as np

from ...base.errors import NoisewiseError
from ...base.progress import Progress
from ...base.sources import Source
from ...data.files.dates import acquisition_time, as_dates, time_in
from ...data.raster.bands import Band
from ...data.raster.fill import HIGH_MARKERS
from ...data.raster.image import Image
from ...data.raster.inspection import stored_sample
from ...data.raster.opening import MAX_BANDS, open_image, without_fill
from ...data.tiles.tile import Tile
from ...shared.speckle.scale import Scale
from ...shared.speckle.scale_choice import declared_scale
from ...shared.speckle.shape import resembles_decibels
from ...shared.spectral.roles import roles_of
from .stack import FILL, IN_DECIBELS, LookupTable, SourceBand, Stack, StackBand, require_whole, step_table
from .vrt import VrtWriter

_PRODUCT_BAND = re.compile(r"T\d\d[A-Z]{3}_\d{8}T\d{6}_(B\w\w)(_\d\dm)?|L[COTEM]0\d_L\w+_(?:T\d|RT)_((?:S[RT]_)?B\d+)")
_FAR = 3e38
_MOST_CODES, _PATCHY = 64, 0.7  # the share of a class map's pixels that are like their neighbour
_SIGNED_BYTES = (0, 0), (127, 127), (128, -128), (255, -1)


def read_layers(sources: Sequence[Source], vrt: VrtWriter, may_coarsen: bool, progress: Progress) -> Stack:
    images = [open_image(source, progress, as_stored=True) for source, _ in progress.each(sources)]
    if may_coarsen:
        images = [
            image.with_bands(tuple(replace(b, radar=replace(b.radar, looks=0, correlation=0)) for b in image.bands))
            for image in images
        ]
        images = [_with_class_codes(*inspected(image, progress.part(1, 1)), progress) for image in images]
    if (count := sum(len(image.bands) for image in images)) > MAX_BANDS:
        raise NoisewiseError(f"LAYERS have {count:,} bands; the limit is {MAX_BANDS:,}. Choose fewer.")
    check_layers(images, progress)
    return stack_of(images, vrt)


def check_layers(images: Sequence[Image], progress: Progress) -> None:
    for image in images:
        progress.check()
        require_whole(image.open_dataset(), image.name, max(band.number for band in image.bands))
    bands = [band for image in images for band in image.bands]
    is_unscaled = any(band.name.startswith("SR_B") and band.dtype == np.uint16 and band.scale == 1 for band in bands)
    if is_unscaled or any(_PRODUCT_BAND.search(image.path) for image in images):
        progress.warn(
            "raw_product",
            "Some LAYERS are bands of a Sentinel-2 or Landsat product, and keep their raw numbers and clouds. Those "
            "numbers have an offset, which makes INDICES wrong. For reflectance without cloud, give the product's "
            "archive or metadata file as PRODUCT.",
        )


def stack_of(images: Sequence[Image], vrt: VrtWriter) -> Stack:
    dtype, nodata = _storage([band for image in images for band in image.bands])
    bands, times, dates = [], [], set()
    every = list({_name(image, band) for image in images for band in image.bands})
    for image in images:
        time, names = layer_time(image), [_name(image, band) for band in image.bands]
        dates |= set(image.grid.dates or as_dates([time]))
        for band, name, guess in zip(image.bands, names, roles_of(names, image.path, every), strict=True):
            pieces = (_source_band(image, band, dtype, nodata, vrt),)
            unit = "amplitude" if band.dtype.kind == "c" else band.unit
            stacked = StackBand(name, pieces, band.scale, band.offset, unit, _resampling(image, band), image.name)
            bands.append(replace(stacked, role=band.role or guess, radar=band.radar))
            times.append(time)
    files = tuple(file for image in images for file in image.files)
    return Stack("LAYERS", _named_apart(bands, times), dtype, nodata, files, dates=tuple(sorted(dates)))


def layer_time(image: Image) -> datetime | None:
    """From the metadata, or else from the file's name or the layer's. None for a layer of several dates."""
    if len(image.grid.dates) > 1:
        return None
    names = *image.grid.dates, os.path.basename(image.path), image.name
    return acquisition_time(image.open_dataset()) or next(filter(None, map(time_in, names)), None)


def _named_apart(bands: Sequence[StackBand], times: Sequence[datetime | None]) -> tuple[StackBand, ...]:
    """Bands of the same name get their dates, or else a number."""
    dates = [time and time.date() for time in times]
    dated = Counter(zip((band.name for band in bands), dates, strict=True))
    is_series = len(set(filter(None, dates))) > 1
    names = [
        f"{band.name} {date}"
        if date and is_series and dated[band.name, date] == 1 and not time_in(band.name)
        else band.name
        for band, date in zip(bands, dates, strict=True)
    ]
    seen: Counter[str] = Counter()
    for index, name in enumerate(plain := names.copy()):
        seen[name] += 1
        names[index] = f"{name} ({seen[name]})" if plain.count(name) > 1 else name
    return tuple(replace(band, name=name) for band, name in zip(bands, names, strict=True))


def inspected(image: Image, progress: Progress) -> tuple[Image, list[Tile]]:
    """The image with its untagged fill and its decibels marked, which averaging would corrupt, and a sample of it."""
    if image.is_class_map or image.is_complex or image.bands[0].palette is not None:
        return image, []
    first = image.with_bands(image.bands[:1])
    tiles = stored_sample(first, progress)
    marked = without_fill(first, progress, named=HIGH_MARKERS, tiles=tiles)
    if added := marked.bands[0].nodata_ranges[len(first.bands[0].nodata_ranges) :]:
        image = image.with_bands(tuple(replace(b, nodata_ranges=b.nodata_ranges + added) for b in image.bands))
        tiles = stored_sample(marked, progress)
    if (image.bands[0].scale, image.bands[0].offset) != (1, 0):
        return image, tiles
    if _are_decibels(tiles):
        image = image.with_bands(tuple(_with_decibels(image, band, progress) for band in image.bands))
    return image, tiles


def _with_class_codes(image: Image, tiles: Sequence[Tile], progress: Progress) -> Image:
    values = np.concatenate([np.empty(0), *(tile.values[0][tile.valid] for tile in tiles)])
    if len(values) < 2 or len(image.bands) > 1 or (image.bands[0].scale, image.bands[0].offset) != (1, 0):
        return image
    if (
        (values % 1).any()
        or np.mean(values[1:] == values[:-1]) <= _PATCHY
        or not 1 < len(np.unique(values)) <= _MOST_CODES
    ):
        return image
    progress.info(f"“{image.name}” holds patches of a few codes, so a larger pixel takes the commonest.")
    return replace(image, is_class_map=True)


def _with_decibels(image: Image, band: Band, progress: Progress) -> Band:
    """Test each band separately, because a radar file may also hold incidence angles."""
    if band.unit or not _are_decibels(stored_sample(image.with_bands((band,)), progress)):
        return band
    progress.info(f"In “{image.name}”, {band.title} was judged to be decibels, and is averaged as power.")
    return replace(band, unit="dB")


def _are_decibels(tiles: Sequence[Tile]) -> bool:
    values = np.concatenate([tile.values[0][tile.valid] for tile in tiles])
    return bool(np.count_nonzero(values < -1) > 0.75 * len(values)) and resembles_decibels(tiles, 0)


def _storage(bands: Sequence[Band]) -> tuple[str, float]:
    """Choose the stack's type and nodata: the layers' own if they all agree, and otherwise floats with NaN."""
    first = bands[0]
    is_alike = all((band.dtype, band.nodata) == (first.dtype, first.nodata) and band.palette is None for band in bands)
    if is_alike and first.dtype.name in ("uint8", "uint16", "int16", "uint32", "int32") and first.nodata_values():
        return first.dtype.name, float(first.nodata_values()[0])
    return np.result_type(np.float32, *(band.dtype for band in bands if band.dtype.kind != "c")).name, math.nan


def _resampling(image: Image, band: Band) -> str:
    """Choose how a band is downsampled. Radar is averaged as power, since the mean amplitude or dB is too low."""
    if image.is_class_map:
        return "mode"
    if band.dtype.kind == "c" or (declared_scale(band) == Scale.AMPLITUDE and not band.offset):
        return "rms"
    return IN_DECIBELS if declared_scale(band) == Scale.DECIBELS else "average"


def _name(image: Image, band: Band) -> str:
    if band.name:
        return band.name
    if len(image.bands) > 1:
        return f"{image.name} {band.number}"
    match = _PRODUCT_BAND.search(image.name)
    return match[1] or match[3] if match else image.name


def _source_band(image: Image, band: Band, dtype: str, nodata: float, vrt: VrtWriter) -> SourceBand:
    grid, is_striped = image.grid, image.storage.block_shape[1] >= image.grid.width
    stored = raw = SourceBand(
        image.path, grid, str(band.number), open_options=image.open_options, is_striped=is_striped
    )
    if band.is_unsigned_to_gdal:
        signed = vrt.mosaic("signed", grid, "int16", -999, [vrt.source(replace(raw, table=_SIGNED_BYTES), grid)])
        stored = replace(signed, nodata=None, is_striped=is_striped)
    piece = replace(stored, nodata=band.nodata)
    if band.dtype == np.float64 and _FAR < abs(band.nodata or 0) < math.inf and not band.has_mask:
        # To store statistics, GDAL rewrites a VRT with 16 digits, which make the lowest double infinite.
        piece = replace(stored, uses_mask=True)
    if band.dtype.kind == "c":
        piece = replace(piece, path=vrt.derived("amplitude", "mod", dtype, [stored], None), band="1", open_options=())
    holes = [replace(stored, table=_within(*limits)) for limits in band.nodata_ranges]
    masks = [*map(str, image.alpha_bands), *[f"mask,{band.number}"] * band.has_mask]
    holes += [replace(raw, band=mask, table=((0, FILL), (1, 0))) for mask in masks]
    if band.brightness is not None and not image.is_class_map:
        piece = replace(piece, table=step_table(band.brightness.tolist()))
    if not holes:
        return piece
    painted = [vrt.mosaic("mask", grid, "uint8", 0, [vrt.source(hole, grid)]) for hole in holes]
    sources = [vrt.source(piece, grid), *(vrt.source(hole, grid, nodata) for hole in painted)]
    return replace(vrt.mosaic("band", grid, dtype, nodata, sources), is_striped=is_striped)


def _within(lowest: float, highest: float) -> LookupTable:
    low, high = np.float32(max(lowest, -_FAR)), np.float32(min(highest, _FAR))
    below, above = np.nextafter(low, np.float32(-np.inf)), np.nextafter(high, np.float32(np.inf))
    return (
        (float(below), FILL * (low <= -_FAR)),
        (float(low), FILL),
        (float(high), FILL),
        (float(above), FILL * (high >= _FAR)),
    )
