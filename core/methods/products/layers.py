"""Stacking any list of rasters. Each keeps its own values, scale and nodata."""

from __future__ import annotations

import math
import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ...base.errors import NoisewiseError
from ...base.progress import Progress
from ...base.sources import Source
from ...data.raster.bands import Band
from ...data.raster.fill import HIGH_MARKERS
from ...data.raster.image import Image
from ...data.raster.inspection import stored_sample
from ...data.raster.opening import MAX_BANDS, open_image, without_fill
from ...data.tiles.tile import Tile
from ...shared.speckle.scale import Scale
from ...shared.speckle.scale_choice import declared_scale
from ...shared.speckle.shape import resembles_decibels
from .stack import FILL, IN_DECIBELS, LookupTable, SourceBand, Stack, StackBand, require_whole, step_table
from .vrt import VrtWriter

_PRODUCT_BAND = re.compile(r"T\d\d[A-Z]{3}_\d{8}T\d{6}_(B\w\w)(_\d\dm)?|L[COTEM]0\d_L\w+_(?:T\d|RT)_((?:S[RT]_)?B\d+)")
_FAR = 3e38
_MOST_CODES, _PATCHY = 64, 0.7  # the share of a class map's pixels that are like their neighbour
_SIGNED_BYTES = (0, 0), (127, 127), (128, -128), (255, -1)


def read_layers(sources: Sequence[Source], vrt: VrtWriter, may_coarsen: bool, progress: Progress) -> Stack:
    images = [open_image(source, progress, as_stored=True) for source, _ in progress.each(sources)]
    if may_coarsen:
        images = [_prepared_for_averaging(image, progress.part(1, 1)) for image in images]
    pairs = [(image, band) for image in images for band in image.bands]
    if len(pairs) > MAX_BANDS:
        raise NoisewiseError(f"LAYERS have {len(pairs):,} bands; the limit is {MAX_BANDS:,}. Choose fewer.")
    for image in images:
        progress.check()
        require_whole(image.open_dataset(), image.name, max(band.number for band in image.bands))
    if any(_PRODUCT_BAND.search(image.path) for image in images):
        progress.warn(
            "raw_product",
            "Some LAYERS are bands of a Sentinel-2 or Landsat product, and keep their raw numbers and clouds. For "
            "reflectance without cloud, give the product's archive or metadata file as PRODUCT.",
        )
    dtype, nodata = _storage([band for _, band in pairs])
    names = [_name(image, band) for image, band in pairs]
    seen: Counter[str] = Counter()
    bands = []
    for (image, band), name in zip(pairs, names, strict=True):
        seen[name] += 1
        own = f"{name} ({seen[name]})" if names.count(name) > 1 else name
        piece = _source_band(image, band, dtype, nodata, vrt)
        unit = "amplitude" if band.dtype.kind == "c" else band.unit
        bands.append(StackBand(own, (piece,), band.scale, band.offset, unit, _resampling(image, band), image.name))
    return Stack("LAYERS", tuple(bands), dtype, nodata, tuple(file for image in images for file in image.files))


def _prepared_for_averaging(image: Image, progress: Progress) -> Image:
    """Detect untagged fill, class codes and decibels in a sample, since plain averaging would corrupt them."""
    first = image.with_bands(image.bands[:1])
    if image.is_class_map or image.is_complex or first.bands[0].palette is not None:
        return image
    first = without_fill(first, progress, named=HIGH_MARKERS)
    added = first.bands[0].nodata_ranges[len(image.bands[0].nodata_ranges) :]
    image = image.with_bands(tuple(replace(band, nodata_ranges=band.nodata_ranges + added) for band in image.bands))
    tiles = stored_sample(first, progress)
    values = np.concatenate([tile.values[0][tile.valid] for tile in tiles])
    if len(values) < 2 or (image.bands[0].scale, image.bands[0].offset) != (1, 0):
        return image
    is_patchy = not (values % 1).any() and np.mean(values[1:] == values[:-1]) > _PATCHY
    if len(image.bands) == 1 and is_patchy and 1 < len(np.unique(values)) <= _MOST_CODES:
        progress.info(f"“{image.name}” holds patches of a few codes, so a larger pixel takes the commonest.")
        return replace(image, is_class_map=True)
    return (
        image.with_bands(tuple(_with_decibels(image, band, progress) for band in image.bands))
        if _are_decibels(tiles)
        else image
    )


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
