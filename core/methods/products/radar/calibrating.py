"""Reading a product's numbers in strips, and turning them into backscatter in radar geometry."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from ....base.progress import Progress
from ....base.waiting import in_background
from ....data.engine.engine import map_tiles, plan_tiles
from ....data.geo.grid import Grid
from ....data.geo.window import Window
from ....data.raster.image import Image
from ....data.tiles.tile import Blank, Layer, Storage, Tile
from . import kernels
from .grd import Channel
from .illumination import Illumination
from .multilook import multilook_strips
from .tables import Calibration

_LEAST_CACHE = 8 * 2**20


def calibrated_strips(
    channels: Sequence[Channel],
    window: Window,
    looks: int,
    illumination: Illumination | None,
    flattens: bool,
    with_geometry: bool,
    progress: Progress,
) -> Iterator[tuple[Window, np.ndarray]]:
    """The backscatter of a window in cells of `looks` pixels, followed by the shares that are seen and in layover.

    Strips span the window, because an archive can be unpacked only forwards.
    """
    operation = _Calibrating([channel.calibration for channel in channels], looks, flattens, with_geometry)
    layers: list[Layer] = [illumination or Blank(Grid(0, 0)), *(_Unpacking(channel.numbers) for channel in channels)]
    strips = map_tiles(operation, layers, progress, plan_tiles(operation, layers, full_width=True, within=window))
    return strips if looks == 1 else multilook_strips(strips, window, looks)


@dataclass(frozen=True)
class _Calibrating:
    calibrations: Sequence[Calibration]
    looks: int
    flattens: bool
    with_geometry: bool
    halo = 0

    @property
    def bytes_per_pixel(self) -> int:
        return 24 + 16 * len(self.calibrations)

    def __call__(self, illumination: Tile, *channels: Tile) -> np.ndarray:
        window, bands = illumination.window, len(channels)
        planes = np.empty((bands + 2 * self.with_geometry, *window.shape), np.float32)
        for calibration, tile, plane in zip(self.calibrations, channels, planes, strict=False):
            calibration.apply(tile.values[0], window, plane)
        if self.flattens:
            areas, seen, _ = illumination.values
            planes[:bands] /= np.where(seen == 1, areas, np.float32(np.nan))
        if self.with_geometry:
            planes[bands:] = illumination.values[1:]
        return planes if self.looks == 1 else kernels.sum_across(planes, self.looks)


@dataclass(frozen=True)
class _Unpacking:
    """An image that is read once from top to bottom, and in the background: a read may unpack all that precedes it."""

    image: Image

    @property
    def grid(self) -> Grid:
        return self.image.grid

    @property
    def storage(self) -> Storage:
        return self.image.storage

    def open(self) -> _UnpackingReader:
        row_of_blocks = self.storage.block_shape[0] * self.grid.width * self.storage.stored_bytes
        return _UnpackingReader(replace(self.image, cached_bytes=max(row_of_blocks * 5 // 4, _LEAST_CACHE)))


class _UnpackingReader:
    def __init__(self, image: Image) -> None:
        self._reader = in_background(image.open)

    def fetch(self, window: Window, halo: int) -> Callable[[], Tile]:
        return in_background(partial(self._reader.fetch, window, halo))

    def close(self) -> None:
        self._reader.close()
