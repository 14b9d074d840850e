"""Opening a raster: what its bands mean, and which of its pixels are valid."""

from __future__ import annotations

import os
import re
from dataclasses import dataclass, replace

import numpy as np
from osgeo import gdal, gdal_array

from ..errors import NoisewiseError
from ..progress import Progress
from .alignment import Alignment, align
from .gdal_calls import open_dataset
from .grid import Grid
from .reader import Band, ImageReader
from .shapes import Shapes, place_features
from .sources import Source
from .tiles import Storage, Window

MAX_BANDS = 1024
_BORDER_RUN = 48


@dataclass(frozen=True)
class Image:
    """A raster as a layer for the tile engine.

    Tiles hold float32 measurements: scale and offset applied, a palette expanded to brightness, complex values
    as amplitude. With `as_stored` they hold the file's own numbers in its own type.
    """

    path: str
    name: str
    grid: Grid
    bands: tuple[Band, ...]
    band_count: int  # in the file
    storage: Storage
    alpha_bands: tuple[int, ...] = ()
    excluded: Shapes | None = None
    as_stored: bool = False
    alignment: Alignment | None = None

    @property
    def files(self) -> tuple[str, ...]:
        return self.storage.files

    @property
    def stored_type(self) -> np.dtype:
        return np.result_type(*{band.dtype for band in self.bands})

    @property
    def is_complex(self) -> bool:
        return self.stored_type.kind == "c"

    def open(self) -> ImageReader:
        return ImageReader(self)

    def with_bands(self, bands: tuple[Band, ...]) -> Image:
        return replace(self, bands=bands)

    def aligned_to(self, other: Image, progress: Progress) -> Image:
        """This raster on the other's grid, by nearest neighbour."""
        alignment = align(self.name, self.grid, other.name, other.grid, progress)
        return replace(self, grid=other.grid, alignment=alignment)


def open_image(source: Source, progress: Progress, as_stored: bool = False) -> Image:
    """Describe `source` for reading. Use `as_stored` for class maps, masks and scores, where 0 is ordinary."""
    path, name = os.fspath(source.path), source.title
    path = os.path.abspath(path) if os.path.exists(path) else path
    dataset = open_dataset(path, name)
    all_numbers = range(1, dataset.RasterCount + 1)
    alpha = [n for n in all_numbers if dataset.GetRasterBand(n).GetColorInterpretation() == gdal.GCI_AlphaBand]
    numbers = source.bands or tuple(n for n in all_numbers if n not in alpha) or tuple(all_numbers)
    for number in numbers:
        if number not in all_numbers:
            raise NoisewiseError(f"“{name}” has no band {number}. Choose from 1 to {dataset.RasterCount}.")
    if len(numbers) > MAX_BANDS:
        raise NoisewiseError(f"“{name}” has {len(numbers):,} bands; the limit is {MAX_BANDS:,}. Choose fewer.")
    # Programs often tag the fourth of four bands as alpha; one that the user chose is data.
    alpha_bands = tuple(n for n in alpha if n not in numbers)
    for number in alpha_bands:
        progress.info(f"Band {number} of “{name}” is tagged as alpha, so it masks the other bands.")

    grid = Grid.of(dataset)
    if source.crs and grid.transform:
        grid = replace(grid, crs=source.crs)
    bands = tuple(_describe_band(dataset, number, source) for number in numbers)
    excluded = place_features(source.exclude, grid, progress) if source.exclude else None
    storage = _describe_storage(dataset, bands)
    image = Image(path, name, grid, bands, dataset.RasterCount, storage, alpha_bands, excluded, as_stored)
    if not as_stored and _has_zero_border(image):
        progress.warn(
            f"“{name}” has zeros along its border, and they count as data. If they are empty pixels, set "
            "NODATA (“Additional nodata value”) to 0."
        )
    return image


def _describe_band(dataset: gdal.Dataset, number: int, source: Source) -> Band:
    band = dataset.GetRasterBand(number)
    dtype = np.dtype(gdal_array.GDALTypeCodeToNumericTypeCode(band.DataType))
    before_int8 = not hasattr(gdal, "GDT_Int8")
    if before_int8 and dtype == np.uint8 and band.GetMetadataItem("PIXELTYPE", "IMAGE_STRUCTURE") == "SIGNEDBYTE":
        dtype = np.dtype(np.int8)
    table = band.GetColorTable() if dtype.kind == "u" else None
    flags = band.GetMaskFlags()
    return Band(
        number=number,
        name=band.GetDescription().encode("utf-8", "replace").decode(),
        dtype=dtype,
        nodata=band.GetNoDataValue(),
        extra_nodata=source.nodata,
        nodata_ranges=tuple((low, high) for owner, low, high in source.nodata_ranges if owner == number),
        scale=band.GetScale() or 1.0,
        offset=band.GetOffset() or 0.0,
        unit=band.GetUnitType() or "",
        palette=np.array([table.GetColorEntry(i) for i in range(table.GetCount())], np.uint8) if table else None,
        has_mask=not flags & (gdal.GMF_ALL_VALID | gdal.GMF_ALPHA) and flags != gdal.GMF_NODATA,
        shares_mask=bool(flags & gdal.GMF_PER_DATASET),
    )


def _describe_storage(dataset: gdal.Dataset, bands: tuple[Band, ...]) -> Storage:
    block_width, block_height = dataset.GetRasterBand(bands[0].number).GetBlockSize()
    size = max(band.dtype.itemsize for band in bands)
    by_pixel = dataset.GetMetadataItem("INTERLEAVE", "IMAGE_STRUCTURE") == "PIXEL"
    files = list(dataset.GetFileList() or ())
    files += [match[1] for file in files if (match := re.match(r"/vsi\w+/\{?(.+?\.(zip|tar|gz))", file, re.I))]
    return Storage(
        files=tuple(files),
        block_shape=(block_height, block_width),
        stored_bytes=size * (dataset.RasterCount if by_pixel else len(bands)),
        tile_bytes=(size + 4) * len(bands) + 2,
    )


def _has_zero_border(image: Image) -> bool:
    """Whether a long run of untagged zeros lies along an edge, at a corner or half way along it."""
    height, width = image.grid.height, image.grid.width
    run = min(_BORDER_RUN, height, width)
    if run < _BORDER_RUN // 3:
        return False
    columns, rows = ((0, (side - run) // 2, side - run) for side in (width, height))
    windows = [Window(row, column, 1, run) for row in (0, height - 1) for column in columns]
    windows += [Window(row, column, run, 1) for row in rows for column in (0, width - 1)]
    reader = replace(image, as_stored=True).open()
    try:
        tiles = (reader.fetch(window, 0)() for window in sorted(windows, key=lambda window: window.row))
        return any(tile.valid.all() and not tile.values.any() for tile in tiles)
    finally:
        reader.close()
