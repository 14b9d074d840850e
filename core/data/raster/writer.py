"""Writing a raster tile by tile. Give it a path from `Staging`, so that only a whole file gets its name."""

from __future__ import annotations

import math
import os
import shutil
from collections.abc import Callable
from dataclasses import dataclass
from itertools import product
from pathlib import Path

import numpy as np
from osgeo import gdal, gdal_array

from ...base.errors import NoisewiseError
from ...base.progress import Progress
from ...base.settings import current_settings
from ..files.formats import driver_for
from ..files.gdal_calls import gdal_errors, quiet_gdal
from ..geo.grid import Grid
from ..geo.window import Window
from .conversion import convert, nodata_for, try_format

MASK_NODATA = 255
_BLOCK, _PALETTE_BYTES = 256, 2**19
_FLUSH_BYTES = 4 * 2**20
_MOST_UNFLUSHED_BYTES = 96 * 2**20
_REMEDY = "Check that the disk has room and that the format can hold this data; GeoTIFF (.tif) always can."


@dataclass(frozen=True)
class RasterFormat:
    """What an output holds. `annotate` adds a palette, scale or metadata to the new dataset."""

    dtype: str
    nodata: float | None
    band_names: tuple[str, ...] = ("",)
    compress: bool = False  # worth it for classes and masks; on noisy floats it costs sevenfold the time
    annotate: Callable[[gdal.Dataset], None] | None = None


def float_format(*band_names: str) -> RasterFormat:
    """Describe scores and measurements: Float32, with NaN for nodata."""
    return RasterFormat("float32", np.nan, band_names)


def mask_format(name: str = "detected") -> RasterFormat:
    """Byte: 1 detected, 0 not, 255 nodata."""
    return RasterFormat("uint8", MASK_NODATA, (name,), compress=True)


class RasterWriter:
    """A context manager. The format follows the extension; tiles are expected in reading order.

    The file holds the grid's mapped part, and whatever is written outside that is dropped.
    """

    def __init__(self, path: str, grid: Grid, content: RasterFormat, progress: Progress) -> None:
        self._path, self._content, self._progress = path, content, progress
        self._part, self._grid = grid.mapped, grid.cropped(grid.mapped)
        self._what = f"Cannot write “{Path(path).name}”"
        self._driver = driver_for(path)
        self._nodata = nodata_for(self._driver, content.nodata)
        self._tiff = path if self._driver == "GTiff" else path + ".tiles.tif"
        self._dataset: gdal.Dataset = None
        self._unflushed = 0

    def __enter__(self) -> RasterWriter:
        content, grid = self._content, self._grid
        dtype, bands = np.dtype(content.dtype), len(content.band_names)
        size = grid.height * grid.width * bands * dtype.itemsize
        if not content.compress and size > shutil.disk_usage(Path(self._path).parent).free:
            raise NoisewiseError(
                f"{self._what}: it needs {size / 2**20:,.0f} MB, and the disk has no room. Choose another disk."
            )
        if content.compress and content.annotate and dtype == np.uint16:
            self._require_room_for_palette()
        # Without the photometric option, a fourth Byte band would be tagged as alpha.
        options = ["TILED=YES", "BIGTIFF=IF_SAFER"]
        options += ["INTERLEAVE=BAND", "PHOTOMETRIC=MINISBLACK"] if bands > 1 else []
        options += (
            ["COMPRESS=DEFLATE", "ZLEVEL=1", f"NUM_THREADS={min(current_settings().threads, 4)}"]
            if content.compress
            else []
        )
        kind = gdal_array.NumericTypeCodeToGDALTypeCode(dtype.type)
        with gdal_errors(self._what, _REMEDY):
            dataset = gdal.GetDriverByName("GTiff").Create(self._tiff, grid.width, grid.height, bands, kind, options)
            grid.apply_to(dataset)
            for number, name in enumerate(content.band_names, 1):
                dataset.GetRasterBand(number).SetDescription(name)
                if self._nodata is not None:
                    dataset.GetRasterBand(number).SetNoDataValue(float(self._nodata))
            if content.annotate:
                content.annotate(dataset)
        self._dataset = dataset
        if self._tiff != self._path:
            try:
                with gdal_errors(self._what, _REMEDY):
                    try_format(dataset, self._path, self._driver, self._progress)
            except BaseException:
                self._abandon()
                raise
        return self

    def write(self, window: Window, array: np.ndarray, first_band: int = 1) -> None:
        """Write (rows, columns) or (bands, rows, columns)."""
        planes = array.reshape(-1, *window.shape) if array.ndim == 2 else array
        kept = window.clipped(self._part)
        if not (kept.height and kept.width):
            return
        planes = planes[(..., *kept.within(window))]
        window = Window(kept.row - self._part.row, kept.column - self._part.column, *kept.shape)
        if self._nodata is not self._content.nodata:
            planes = np.nan_to_num(planes, nan=self._nodata)
        with gdal_errors(self._what, _REMEDY):
            for number, plane in enumerate(planes, first_band):
                self._dataset.GetRasterBand(number).WriteArray(plane, window.column, window.row)
            self._unflushed += array.nbytes
            # Flush whole blocks only: a compressed block that is written twice takes its room twice.
            if self._unflushed > (_FLUSH_BYTES if self._ends_blocks(window) else _MOST_UNFLUSHED_BYTES):
                self._dataset.FlushCache()
                self._unflushed = 0

    def annotate(self, annotation: Callable[[gdal.Dataset], None]) -> None:
        """Add metadata that is known only once the pixels are."""
        with gdal_errors(self._what, _REMEDY):
            annotation(self._dataset)

    def __exit__(self, kind: object, error: BaseException | None, *_: object) -> None:
        if error is not None:
            self._abandon()
            return
        try:
            with gdal_errors(self._what, _REMEDY):
                self._dataset.FlushCache()
                self._close()
                self._dataset = gdal.Open(self._tiff)
                self._require_last_blocks()
                if self._tiff != self._path:
                    convert(self._dataset, self._path, self._driver, self._progress)
                self._close()
        finally:
            self._abandon()
            self._progress.check()
        if self._tiff != self._path:
            for leftover in (self._tiff, self._tiff + ".aux.xml"):
                Path(leftover).unlink(missing_ok=True)

    def _close(self) -> None:
        # Not Dataset.Close(): when that fails, GDAL 3.10 frees the dataset twice and QGIS crashes.
        self._dataset = None

    def _require_room_for_palette(self) -> None:
        """If the disk fills up within a 16-bit palette, libtiff 4.5 never returns from closing the file."""
        try:
            Path(self._tiff).write_bytes(bytes(_PALETTE_BYTES))
        except OSError as error:
            raise NoisewiseError(f"{self._what}: {error.strerror}. {_REMEDY}") from None
        finally:
            Path(self._tiff).unlink(missing_ok=True)

    def _require_last_blocks(self) -> None:
        """GDAL 3.10 does not report a failure of the last, buffered write, and leaves the file cut short."""
        size, rows = os.path.getsize(self._tiff), range(math.ceil(self._grid.height / _BLOCK))[-4:]
        for band in map(self._dataset.GetRasterBand, range(1, self._dataset.RasterCount + 1)):
            for row, column in product(rows, range(math.ceil(self._grid.width / _BLOCK))):
                place = [band.GetMetadataItem(f"BLOCK_{item}_{column}_{row}", "TIFF") for item in ("OFFSET", "SIZE")]
                if not all(place) or sum(map(int, place)) > size:
                    raise RuntimeError("the file was cut short")

    def _ends_blocks(self, window: Window) -> bool:
        if window.bottom % _BLOCK and window.bottom < self._grid.height:
            return False
        return window.right == self._grid.width or not (window.row % _BLOCK or window.right % _BLOCK)

    def _abandon(self) -> None:
        if self._dataset is None:
            return
        # Closing fills every unwritten block, which for a large image would delay cancelling by seconds.
        # GDAL skips that for a dataset that it is to delete.
        if hasattr(self._dataset, "MarkSuppressOnClose"):
            self._dataset.MarkSuppressOnClose()
        with quiet_gdal():
            self._close()
