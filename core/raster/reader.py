"""Reading an image's tiles, with the one validity mask."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import TYPE_CHECKING

import numpy as np

from .gdal_calls import gdal_errors, open_dataset
from .tiles import Tile, Window

if TYPE_CHECKING:
    from .alignment import Alignment
    from .image import Image

# GDAL keeps decoded blocks in a cache that may grow to gigabytes and whose size is not ours to set. Neighbouring
# tiles share blocks, so ours are dropped only once there are this many bytes of them.
CACHED_BYTES = 128 * 2**20
# The many spellings of "the largest float32" as nodata, with NaN and infinity, all fail |value| < this.
_LARGEST_VALUE = 1e38
_LUMINANCE = np.array([299, 587, 114])


@dataclass(frozen=True)
class Band:
    number: int
    name: str
    dtype: np.dtype
    nodata: float | None = None
    extra_nodata: float | None = None
    nodata_ranges: tuple[tuple[float, float], ...] = ()
    scale: float = 1.0
    offset: float = 0.0
    unit: str = ""
    palette: np.ndarray | None = None  # (entries, 4): red, green, blue, alpha
    has_mask: bool = False
    shares_mask: bool = False

    @property
    def title(self) -> str:
        return f"band {self.number} ({self.name})" if self.name else f"band {self.number}"

    @property
    def step(self) -> float:
        """The distance between the values that an integer band can hold; 0 for other types."""
        return abs(self.scale) if self.dtype.kind in "iu" and self.palette is None else 0.0

    def nodata_values(self) -> list[np.generic]:
        """The markers of nodata that this band's type can hold."""
        markers = [value for value in (self.nodata, self.extra_nodata) if value is not None]
        if self.dtype.kind in "iu":
            limits = np.iinfo(self.dtype)
            markers = [m for m in markers if limits.min <= m <= limits.max and float(m).is_integer()]
        return [self.dtype.type(marker) for marker in markers if abs(marker) < _LARGEST_VALUE]


class ImageReader:
    def __init__(self, image: Image) -> None:
        self._image = image
        self._dataset = open_dataset(image.path, image.name)
        self._cached_blocks: set[tuple[int, int]] = set()

    def fetch(self, window: Window, halo: int) -> Callable[[], Tile]:
        image, padded = self._image, window.grown(halo)
        inside = padded.clipped(image.grid.window)
        stored = np.zeros((len(image.bands), *padded.shape), image.stored_type)
        valid = np.zeros(padded.shape, bool)
        if inside.height and inside.width:
            part = inside.within(padded)
            read = partial(self._read_aligned, image.alignment) if image.alignment else self._read
            valid[part] = read(inside, stored[(slice(None), *part)])
        return partial(_finish, image, window, halo, stored, valid)

    def close(self) -> None:
        self._dataset = None

    def _read(self, window: Window, into: np.ndarray) -> np.ndarray | bool:
        """Fill `into` with the stored values, and return what the mask and alpha bands allow."""
        image, dataset = self._image, self._dataset
        area = window.column, window.row, window.width, window.height
        self._limit_cache(window)
        remedy = "The file may be truncated or damaged: copy or download it again."
        with gdal_errors(f"Cannot read “{image.name}”", remedy):
            if len(image.bands) == 1:
                result = dataset.GetRasterBand(image.bands[0].number).ReadAsArray(*area, buf_obj=into[0])
            else:
                result = dataset.ReadAsArray(*area, buf_obj=into, band_list=[b.number for b in image.bands])
            if result is None:
                raise RuntimeError("GDAL returned no pixels")
            owners = {0 if band.shares_mask else band.number: band for band in image.bands if band.has_mask}
            masks = [dataset.GetRasterBand(band.number).GetMaskBand() for band in owners.values()]
            allowed: np.ndarray | bool = True
            for mask in (*masks, *map(dataset.GetRasterBand, image.alpha_bands)):
                allowed = allowed & (mask.ReadAsArray(*area) > 0)
        return allowed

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
            if len(self._cached_blocks | blocks) * height * width * storage.stored_bytes > CACHED_BYTES:
                self._dataset.FlushCache()
                self._cached_blocks.clear()
            self._cached_blocks |= blocks


def _finish(image: Image, window: Window, halo: int, stored: np.ndarray, valid: np.ndarray) -> Tile:
    for band, plane in zip(image.bands, stored, strict=True):
        for marker in band.nodata_values():
            valid &= plane != marker
        for lowest, highest in band.nodata_ranges:
            valid &= (plane.real < lowest) | (plane.real > highest)
        if plane.dtype.kind in "fc":
            valid &= np.abs(plane) < _LARGEST_VALUE
        if band.palette is not None and not image.as_stored:
            valid &= np.take(band.palette[:, 3], plane.astype(np.intp), mode="clip") > 0
    if image.excluded is not None and len(touching := image.excluded.touching(window.grown(halo))):
        valid &= image.excluded.burn(window.grown(halo), touching) < 0
    invalid = None if valid.all() else ~valid
    if invalid is not None:
        np.copyto(stored, 0, where=invalid)
    return Tile(window, halo, stored if image.as_stored else _measurements(image, stored, invalid), valid)


def _measurements(image: Image, stored: np.ndarray, invalid: np.ndarray | None) -> np.ndarray:
    values = (np.abs(stored) if image.is_complex else stored).astype(np.float32, copy=False)
    for band, plane in zip(image.bands, values, strict=True):
        if band.palette is not None:
            plane[:] = np.take(band.palette[:, :3] @ _LUMINANCE / 1000, plane.astype(np.intp), mode="clip")
        elif (band.scale, band.offset) != (1.0, 0.0):
            plane[:] = plane * np.float64(band.scale).reshape(1) + band.offset
        else:
            continue
        if invalid is not None:
            plane[invalid] = 0
    return values
