"""An opened raster, and reading its tiles with their validity mask."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
from osgeo import gdal

from ...base.progress import Progress
from ..files.gdal_calls import gdal_errors, open_dataset
from ..geo.alignment import Alignment, align
from ..geo.grid import Grid
from ..geo.shapes import Shapes
from ..geo.window import Window
from ..tiles.tile import Storage, Tile
from .bands import Band
from .exclusion import Mask
from .missing import MissingBands

# GDAL keeps decoded blocks in a cache that may grow to gigabytes and whose size is not ours to set. Neighbouring
# tiles share blocks, so ours are dropped only once there are this many bytes of them.
CACHED_BYTES = 128 * 2**20
_REMEDY = "The file may be truncated or damaged: copy or download it again."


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
    open_options: tuple[str, ...] = ()
    is_class_map: bool = False  # according to its metadata
    mask: Mask | None = None
    bounds: Window | None = None  # pixels outside are invalid
    missing: MissingBands | None = None  # without it, a pixel needs every band
    cached_bytes: int = CACHED_BYTES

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

    def open_dataset(self) -> gdal.Dataset:
        return open_dataset(self.path, self.name, self.open_options)

    def with_bands(self, bands: tuple[Band, ...]) -> Image:
        return replace(self, bands=bands)

    def aligned_to(self, other: Image, progress: Progress) -> Image:
        """This raster on the other's grid, by nearest neighbour."""
        alignment = align(self.name, self.grid, other.name, other.grid, progress)
        return replace(self, grid=other.grid, alignment=alignment)


def read_stored(
    dataset: gdal.Dataset, name: str, numbers: Sequence[int], window: Window, into: np.ndarray | None = None
) -> np.ndarray:
    """The (bands, rows, columns) numbers that the file holds."""
    area = window.column, window.row, window.width, window.height
    with gdal_errors(f"Cannot read “{name}”", _REMEDY):
        if len(numbers) == 1:
            result = dataset.GetRasterBand(numbers[0]).ReadAsArray(*area, buf_obj=None if into is None else into[0])
        else:
            result = dataset.ReadAsArray(*area, buf_obj=into, band_list=list(numbers))
        if result is None:
            raise RuntimeError("GDAL returned no pixels")
    return result.reshape(-1, *window.shape) if into is None else into


class ImageReader:
    def __init__(self, image: Image) -> None:
        self._image = image
        self._dataset = image.open_dataset()
        self._cached_blocks: set[tuple[int, int]] = set()
        self._mask = image.mask.layer.open() if image.mask else None

    def fetch(self, window: Window, halo: int) -> Callable[[], Tile]:
        image, padded = self._image, window.grown(halo)
        inside = padded.clipped(image.bounds or image.grid.window)
        stored = np.zeros((len(image.bands), *padded.shape), image.stored_type)
        valid = np.zeros(padded.shape, bool)
        # Where a pixel may lack a band, that band's own mask hides no other.
        own_masks = {i: valid.copy() for i, band in enumerate(image.bands) if image.missing and band.has_own_mask}
        if inside.height and inside.width:
            part = inside.within(padded)
            read = partial(self._read_aligned, image.alignment) if image.alignment else self._read
            valid[part] = read(inside, stored[(slice(None), *part)])
            for index, plane in own_masks.items():
                plane[part] = self._read_mask(image.bands[index].number, inside)
        mask = self._mask.fetch(window, halo) if self._mask else None
        return partial(_finish, image, window, halo, stored, valid, own_masks, mask)

    def read_floats(self, window: Window) -> np.ndarray:
        """The bands of one of our own float rasters, each with its own NaN, which also lies beyond the image."""
        planes = np.full((len(self._image.bands), *window.shape), np.nan, np.float32)
        inside = window.clipped(self._image.grid.window)
        self._read(inside, planes[(slice(None), *inside.within(window))])
        return planes

    def close(self) -> None:
        self._dataset = None
        if self._mask:
            self._mask.close()

    def _read(self, window: Window, into: np.ndarray) -> np.ndarray | bool:
        """Fill `into` with the stored values, and return what the mask and alpha bands allow."""
        image, dataset = self._image, self._dataset
        self._limit_cache(window)
        read_stored(dataset, image.name, [band.number for band in image.bands], window, into)
        for band, plane in zip(image.bands, into, strict=True):
            if band.imaginary:
                plane.imag = read_stored(dataset, image.name, [band.imaginary], window)[0]
        masked = (band for band in image.bands if band.has_mask and not (image.missing and band.has_own_mask))
        allowed: np.ndarray | bool = True
        for band in {0 if band.shares_mask else band.number: band for band in masked}.values():
            allowed = allowed & self._read_mask(band.number, window)
        for number in image.alpha_bands:
            allowed = allowed & (read_stored(dataset, image.name, [number], window)[0] > 0)
        return allowed

    def _read_mask(self, number: int, window: Window) -> np.ndarray:
        with gdal_errors(f"Cannot read “{self._image.name}”", _REMEDY):
            mask = self._dataset.GetRasterBand(number).GetMaskBand()
            return mask.ReadAsArray(window.column, window.row, window.width, window.height) > 0

    def _read_aligned(self, alignment: Alignment, window: Window, into: np.ndarray) -> np.ndarray:
        rows, columns, allowed = alignment.source_pixels(window)
        if not allowed.any():
            return allowed
        top, left = int(rows[allowed].min()), int(columns[allowed].min())
        needed = Window(top, left, int(rows.max()) - top + 1, int(columns.max()) - left + 1)
        # A much finer source is read in pieces, to keep memory bounded.
        for piece in needed.split(2048, 2048):
            here = (rows >= piece.row) & (rows < piece.bottom) & (columns >= piece.column) & (columns < piece.right)
            here &= allowed
            if not here.any():
                continue
            stored = np.zeros((len(into), *piece.shape), into.dtype)
            unmasked = np.broadcast_to(self._read(piece, stored), piece.shape)
            at = rows[here] - piece.row, columns[here] - piece.column
            into[:, here] = stored[(slice(None), *at)]
            allowed[here] = unmasked[at]
        return allowed

    def _limit_cache(self, window: Window) -> None:
        storage = self._image.storage
        height, width = storage.block_shape
        blocks = {
            (row, column)
            for row in range(window.row // height, (window.bottom - 1) // height + 1)
            for column in range(window.column // width, (window.right - 1) // width + 1)
        }
        if not blocks <= self._cached_blocks:
            if len(self._cached_blocks | blocks) * height * width * storage.stored_bytes > self._image.cached_bytes:
                self._dataset.FlushCache()
                self._cached_blocks.clear()
            self._cached_blocks |= blocks


def _finish(
    image: Image,
    window: Window,
    halo: int,
    stored: np.ndarray,
    valid: np.ndarray,
    own_masks: dict[int, np.ndarray],
    mask: Callable[[], Tile] | None,
) -> Tile:
    if image.mask and mask:
        valid &= ~image.mask.covers(mask())
    if image.excluded is not None and len(touching := image.excluded.touching(window.grown(halo))):
        valid &= image.excluded.burn(window.grown(halo), touching) < 0
    missing = _mark_nodata(image, stored, valid, own_masks)
    invalid = None if valid.all() else ~valid
    for empty in (invalid, missing):
        if empty is not None:
            np.copyto(stored, 0, where=empty)
    if image.as_stored:
        return Tile(window, halo, stored, valid)
    values = _measurements(image, stored, invalid)
    uncertainty = image.missing.fill(values, missing) if image.missing and missing is not None else None
    return Tile(window, halo, values, valid, uncertainty)


def _mark_nodata(
    image: Image, stored: np.ndarray, valid: np.ndarray, own_masks: dict[int, np.ndarray]
) -> np.ndarray | None:
    """Clear `valid` where a pixel lacks too many bands. Returns the bands that the valid pixels lack, if any do."""

    def mark(index: int, plane: np.ndarray) -> None:
        band = image.bands[index]
        band.mark_nodata(stored[index], plane)
        if band.palette is not None and not image.as_stored:
            plane &= np.take(band.palette[:, 3], stored[index].astype(np.intp), mode="clip") > 0
        if index in own_masks:
            plane &= own_masks[index]

    allowed = image.missing.allowed(len(stored)) if image.missing else 0
    complete = valid.copy() if allowed else valid
    for index in range(len(stored)):
        mark(index, complete)
    if not allowed or np.array_equal(complete, valid):
        return None
    present = np.ones(stored.shape, bool)
    for index, plane in enumerate(present):
        mark(index, plane)
    valid &= present.sum(axis=0, dtype=np.int16) >= len(stored) - allowed
    return None if np.array_equal(complete, valid) else ~present & valid


def _measurements(image: Image, stored: np.ndarray, invalid: np.ndarray | None) -> np.ndarray:
    values = (np.abs(stored) if image.is_complex else stored).astype(np.float32, copy=False)
    for band, plane, own in zip(image.bands, values, stored, strict=True):
        if image.is_complex and band.dtype.kind != "c":
            plane[:] = own.real
        if (brightness := band.brightness) is not None:
            plane[:] = np.take(brightness, plane.astype(np.intp), mode="clip")
        elif (band.scale, band.offset) != (1.0, 0.0):
            plane[:] = plane * np.float64(band.scale).reshape(1) + band.offset
        elif not band.adjust:
            continue
        if band.adjust:
            plane[:] = band.adjust(plane)
        if invalid is not None:
            plane[invalid] = 0
    return values
