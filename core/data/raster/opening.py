"""Opening a raster: what its bands mean, and which of its pixels are valid."""

from __future__ import annotations

import os
from collections.abc import Container, Sequence
from contextlib import closing
from dataclasses import replace
from functools import partial

import numpy as np
from osgeo import gdal

from ...base.errors import NoisewiseError
from ...base.progress import Progress
from ...base.sources import Features, Source
from ..files.gdal_calls import open_dataset
from ..files.sidecars import files_behind
from ..files.stamps import stamp
from ..geo.alignment import align
from ..geo.grid import Grid
from ..geo.shapes import place_features
from ..geo.window import Window
from ..tiles.tile import Storage, Tile
from . import inspection
from .bands import Band, bad_bands, describe_band, is_named_as_complex_part, join_complex, list_bands
from .conversion import LEGEND_ITEM
from .exclusion import Mask, place_excluded
from .fill import HIGH_MARKERS, LOW_MARKERS, find_fill, find_marker
from .image import Image, read_stored
from .left_out import report_left_out
from .metadata import own_item
from .missing import MissingBands

MAX_BANDS = 1024
_BORDER_RUN, _INSPECTED_BANDS = 48, 8
_COSTLY_GAPS, _COSTLY_BEYOND_IMPUTING = 0.3, 0.1


def open_image(
    source: Source,
    progress: Progress,
    as_stored: bool = False,
    missing: MissingBands | None = None,
    onto: Image | None = None,
) -> Image:
    """Describe `source` for reading. Use `as_stored` for class maps, masks and scores, where 0 is ordinary.

    With `onto`, the image, its excluded areas and its mask are read on that image's grid.
    """
    path, name = os.fspath(source.path), source.title
    path = os.path.abspath(path) if os.path.exists(path) else path
    dataset = open_dataset(path, name, source.open_options)
    grid = Grid.of(dataset)
    if source.crs and (grid.transform or grid.control_points):
        grid = replace(grid, crs=source.crs)
    if not grid.is_georeferenced and dataset.GetMetadata("GEOLOCATION"):
        progress.warn(
            "no_geolocation", f"The geolocation arrays of “{name}” cannot be opened, so the results have no position."
        )
    bands, alpha_bands = _choose_bands(dataset, source, grid, as_stored, missing, progress)
    alignment = align(name, grid, onto.name, onto.grid, progress) if onto else None
    grid = replace(onto.grid, dates=grid.dates) if onto else grid
    excluded = place_excluded(source.exclude, source.exclude_buffer, grid, progress) if source.exclude else None
    if source.extent:
        grid = replace(grid, part=part_within(source.extent, grid, name, progress))
    storage = _describe_storage(dataset, bands)
    files = tuple(files_behind([*storage.files, *grid.array_files]))
    storage = replace(storage, files=files, stamps=stamp(files))
    first = dataset.GetRasterBand(bands[0].number)
    is_class_map = len(bands) == 1 and bool(
        own_item(dataset, first, LEGEND_ITEM) or any(first.GetCategoryNames() or ())
    )
    image = Image(path, name, grid, bands, dataset.RasterCount, storage, alpha_bands, excluded, as_stored)
    image = replace(
        image, open_options=source.open_options, is_class_map=is_class_map, missing=missing, alignment=alignment
    )
    del first, dataset  # with the blocks that were sampled
    if source.mask:
        mask = _open_mask(source.mask, source.mask_values, source.mask_bits, image, progress)
        files, stamps = files + mask.layer.storage.files, storage.stamps + mask.layer.storage.stamps
        image = replace(image, mask=mask, storage=replace(storage, files=files, stamps=stamps))
    if grid.part and not _has_valid_pixels(image, grid.part, progress):
        raise NoisewiseError(f"“{name}” has no valid pixels within EXTENT. Move it, or leave it empty.")
    if not as_stored or image.mask or image.excluded is not None:
        report_left_out(image, progress)
    if is_class_map and not as_stored:
        progress.warn(
            "input_is_class_map",
            f"“{name}” is a class map, not an image, so the results mean nothing. Choose the image that it was made "
            "from: QGIS offers the newest layer first.",
        )
    elif not as_stored:
        _warn_of_fill(replace(image, missing=None), progress)
    return image


def part_within(extent: Features, grid: Grid, name: str, progress: Progress) -> Window:
    bounds = place_features(extent, grid, progress.quiet()).bounds
    # An extent that follows the pixels' edges gains no row by rounding.
    left, top = np.floor(bounds[:, :2].min(axis=0, initial=grid.width + grid.height) + 1e-3).astype(int).tolist()
    right, bottom = np.ceil(bounds[:, 2:].max(axis=0, initial=0) - 1e-3).astype(int).tolist()
    part = Window(top, left, bottom - top, right - left).clipped(grid.window)
    if not (part.height and part.width):
        raise NoisewiseError(f"EXTENT does not overlap “{name}”. Check its CRS, or leave it empty to map everything.")
    progress.info(f"EXTENT maps {part.width:,} × {part.height:,} of the {grid.width:,} × {grid.height:,} pixels.")
    return part


def _has_valid_pixels(image: Image, part: Window, progress: Progress) -> bool:
    with closing(replace(image, as_stored=True).open()) as reader:
        return any(
            reader.fetch(window, 0)().valid.any() for window, _ in progress.part(0, 0).each(part.split(256, 256))
        )


def _open_mask(
    source: Source, values: tuple[float, ...], bits: tuple[int, ...], image: Image, progress: Progress
) -> Mask:
    layer = open_image(source, progress, as_stored=True).aligned_to(image, progress)
    if len(layer.bands) > 1:
        progress.warn(
            "first_mask_band_only",
            f"The mask “{layer.name}” has {len(layer.bands)} bands. Only the first was used: see MASK_BAND.",
        )
    width = min(8 * layer.bands[0].dtype.itemsize, 63)
    if not all(0 <= bit < width for bit in bits):
        raise NoisewiseError(f"MASK_BITS must be from 0 to {width - 1} for “{layer.name}”. Give values as MASK_VALUES.")
    # A listed value or bit counts even where the file calls it nodata, as masks of 0 and 1 and QA_PIXEL do.
    band = layer.bands[0]
    if values or bits:  # round an area of interest, other nodata stays so that it can be warned of
        band = replace(
            band, nodata=band.nodata if values == (0,) and band.nodata and not bits else None, nodata_ranges=()
        )
    return Mask(layer.with_bands((replace(band, palette=None),)), values, sum(1 << bit for bit in set(bits)))


def _choose_bands(
    dataset: gdal.Dataset, source: Source, grid: Grid, as_stored: bool, missing: MissingBands | None, progress: Progress
) -> tuple[tuple[Band, ...], tuple[int, ...]]:
    """Return the bands to use, and the numbers of the alpha bands that mask them."""
    name, all_numbers = source.title, range(1, dataset.RasterCount + 1)
    for number in source.bands:
        if number not in all_numbers:
            raise NoisewiseError(f"“{name}” has no band {number}. Choose from 1 to {dataset.RasterCount}.")
    if (count := len(source.bands or all_numbers)) > MAX_BANDS:
        raise NoisewiseError(f"“{name}” has {count:,} bands; the limit is {MAX_BANDS:,}. Choose fewer.")
    bands = tuple(describe_band(dataset, number, source) for number in source.bands or all_numbers)
    read = partial(read_stored, dataset, name)
    windows = inspection.sample_windows(grid.window, _describe_storage(dataset, bands))

    alpha = []
    for number in all_numbers:
        # Programs often tag the fourth of four bands as alpha. One that the user chose is data.
        if dataset.GetRasterBand(number).GetColorInterpretation() != gdal.GCI_AlphaBand or number in source.bands:
            continue
        if len(all_numbers) > 1 and not inspection.is_measurement(read, number, windows):
            alpha.append(number)
            progress.info(f"Band {number} of “{name}” is tagged as alpha, so it masks the other bands.")
        elif not source.bands:
            progress.info(f"Band {number} of “{name}” is tagged as alpha, but varies as an image does, so it is used.")
    bands = tuple(band for band in bands if band.number not in alpha)
    if as_stored:
        return bands, tuple(alpha)

    if bad := sorted(bad_bands(dataset) & {band.number for band in bands}):
        if source.bands or len(bad) == len(bands):
            progress.warn(
                "bad_bands_used", f"“{name}” marks {list_bands(bad)} as bad. They are used, since they were chosen."
            )
        else:
            progress.info(f"“{name}” marks {list_bands(bad)} as bad, so they were dropped. BANDS can include them.")
            bands = tuple(band for band in bands if band.number not in bad)
    if len(bands) > 1:
        cover = inspection.band_coverage(read, bands, windows, bool(source.bands), missing)
        _name_sparse_bands(cover, name, bool(missing), progress)
        bands = tuple(band for band in bands if band.number not in cover.sparse)
    bands = join_complex(dataset, bands, source)
    for band in bands:
        if band.imaginary:
            progress.info(f"Bands {band.number} and {band.imaginary} of “{name}” are i and q of one complex band.")
    if len(bands) == 1 and bands[0].dtype.kind in "if":
        _warn_of_complex_part(read, bands[0], len(all_numbers), windows, name, progress)
    return bands, tuple(alpha)


def _name_sparse_bands(cover: inspection.BandCoverage, name: str, is_imputed: bool, progress: Progress) -> None:
    if cover.sparse:
        progress.warn(
            "sparse_bands_dropped",
            f"“{name}” has too few valid pixels in {list_bands(cover.sparse)}, which had to be dropped.",
        )
    is_costly = cover.lost >= (_COSTLY_BEYOND_IMPUTING if is_imputed else _COSTLY_GAPS)
    if is_imputed and (imputed := cover.incomplete - cover.lost) >= 0.005:
        progress.info(
            f"About {imputed:.0%} of the pixels of “{name}” lack some bands. Those are estimated from the others, and "
            "the confidence is lower there."
        )
    if is_imputed and cover.patchy:
        progress.warn_if(
            is_costly,
            "pixels_lack_bands",
            f"About {cover.lost:.0%} of the pixels of “{name}” lack more bands than MAX_MISSING allows, and stay "
            "unmapped. Raise it to map them.",
        )
    elif cover.patchy:
        progress.warn_if(
            is_costly,
            "pixels_lack_bands",
            f"About {cover.lost:.0%} of what most bands of “{name}” cover is nodata in {list_bands(cover.patchy)}, "
            "and so in the results. To use those pixels, choose the other bands with BANDS.",
        )


def _warn_of_complex_part(
    read: inspection.Read, band: Band, band_count: int, windows: list[Window], name: str, progress: Progress
) -> None:
    if not inspection.is_centred_on_zero(read, band.number, windows):
        return
    if is_named_as_complex_part(band):
        progress.warn(
            "incomplete_complex_pair",
            f"“{name}” has only one of i and q of a complex radar image in {band.title}, and one alone is no "
            "brightness. Put both in one file, or compute the intensity i² + q² first.",
        )
        return
    for first in (band.number, band.number - 1) if band.number % 2 else (band.number - 1, band.number):
        if 0 < first < band_count and inspection.looks_like_complex_parts(read, [first, first + 1], windows):
            progress.warn(
                "unnamed_complex_pair",
                f"Bands {first} and {first + 1} of “{name}” look like i and q of a complex radar image, and one alone "
                "is no brightness. If so, name them i and q, or compute the intensity i² + q² first.",
            )
            return


def _describe_storage(dataset: gdal.Dataset, bands: tuple[Band, ...]) -> Storage:
    block_width, block_height = dataset.GetRasterBand(bands[0].number).GetBlockSize()
    size = max(band.dtype.itemsize for band in bands)
    by_pixel = dataset.GetMetadataItem("INTERLEAVE", "IMAGE_STRUCTURE") == "PIXEL"
    return Storage(
        files=tuple(dataset.GetFileList() or ()),
        block_shape=(block_height, block_width),
        stored_bytes=size * (dataset.RasterCount if by_pixel else len(bands)),
        tile_bytes=(size + 4) * len(bands) + 2,
    )


def warn_of_zero_border(image: Image, progress: Progress) -> bool:
    if has_one := _has_zero_border(image):
        progress.warn(
            "zero_border",
            f"“{image.name}” has zeros along its border, and they count as data. If they are empty pixels, set "
            "NODATA to 0.",
        )
    return has_one


def _warn_of_fill(image: Image, progress: Progress) -> None:
    if warn_of_zero_border(image, progress):
        return
    bands = image.bands[:: -(-len(image.bands) // _INSPECTED_BANDS)]
    tiles = inspection.stored_sample(image.with_bands(bands), progress)
    is_lossy = "JPEG" in (image.open_dataset().GetMetadataItem("COMPRESSION", "IMAGE_STRUCTURE") or "")
    for index, band in enumerate(bands):
        if band.palette is None and (value := find_fill(tiles, index, is_lossy)) is not None:
            where = f" in {band.title}" * (len(bands) > 1)
            progress.warn(
                "possible_fill_value",
                f"Many pixels of “{image.name}” hold the one value {value:.9g}{where}, and they count as data. If "
                f"they are empty pixels, set NODATA to {value:.9g}.",
            )
            return


def with_background(mask: Image, progress: Progress) -> Image:
    """Treat a mask's 0 as background, even if it was tagged as nodata in order to be drawn transparent."""
    if mask.bands[0].nodata != 0:
        return mask
    progress.warn("zero_is_background", f"The nodata value of “{mask.name}” is 0. Those pixels count as background.")
    return mask.with_bands((replace(mask.bands[0], nodata=None),))


def without_fill(
    image: Image, progress: Progress, named: Container[int] = (), are_labels: bool = False, tiles: Sequence[Tile] = ()
) -> Image:
    """Classes, a mask or scores, less an untagged value such as -9999. A code that is `named` is a class.

    255 and its like may be a class too, so they are left out only where they are the background of labels.
    `tiles` is the image's `stored_sample`, if the caller has it.
    """
    band = image.bands[0]
    values = np.concatenate([tile.values[0][tile.valid] for tile in tiles or inspection.stored_sample(image, progress)])
    marker = find_marker(values, [marker for marker in LOW_MARKERS if marker not in named])
    if marker is None and band.nodata is None:
        marker = find_marker(values, [marker for marker in HIGH_MARKERS if marker not in named])
        # With one other value, it is the "yes" of a mask.
        if marker is not None and len(np.unique(values)) < 3:
            return image
        if marker is not None and not (are_labels and np.mean(values == marker) > 0.5):
            progress.warn(
                "possible_fill_value",
                f"The value {marker} of “{image.name}” is far from its others, and counts as data. If it marks empty "
                "pixels, set it as nodata in the layer's properties.",
            )
            return image
    if marker is None:
        return image
    progress.warn(
        "fill_value_assumed",
        f"The value {marker} of “{image.name}” was taken for empty pixels, though it is not tagged as nodata. If it "
        "is data, give it another value.",
    )
    return image.with_bands((replace(band, nodata_ranges=(*band.nodata_ranges, (marker, marker))), *image.bands[1:]))


def _has_zero_border(image: Image) -> bool:
    """Whether a long run of untagged zeros lies along an edge, at a corner or half way along it."""
    height, width = image.grid.height, image.grid.width
    run = min(_BORDER_RUN, height, width)
    if run < _BORDER_RUN // 3:
        return False
    columns, rows = ((0, (side - run) // 2, side - run) for side in (width, height))
    windows = [Window(row, column, 1, run) for row in (0, height - 1) for column in columns]
    windows += [Window(row, column, run, 1) for row in rows for column in (0, width - 1)]
    with closing(replace(image, as_stored=True).open()) as reader:
        tiles = (reader.fetch(window, 0)() for window in sorted(windows, key=lambda window: window.row))
        return any(tile.valid.all() and not tile.values.any() for tile in tiles)
