"""The part of a DEM that a job needs, copied once so that tiles read it quickly, and interpolated in patches."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from ....base.errors import NoisewiseError
from ....base.progress import Progress
from ....base.sources import Source
from ....data.engine.engine import map_tiles
from ....data.geo.grid import Grid
from ....data.geo.window import Window
from ....data.raster.image import Image, ImageReader
from ....data.raster.opening import open_image
from ....data.raster.writer import RasterWriter, float_format
from ....data.tiles.tile import Tile
from . import kernels
from .dem import Dem, degrees_over, pixels_of
from .multilook import multilook
from .nodes import window_around

_MARGIN = 10  # pixels: a cubic's reach, that of extending the heights, and the shift of a high point
_SIDE, _CACHED_BYTES = 512, 32 * 2**20


@dataclass(frozen=True)
class Relief:
    dem: Dem
    grid: Grid  # of the whole DEM, with pixels no finer than the radar's
    window: Window  # the part that `image` holds
    image: Image
    lowest: float
    highest: float
    void_share: float  # within the mapped area

    def patch(self, reader: ImageReader, rows: np.ndarray, columns: np.ndarray) -> Patch | None:
        """The heights around these positions on `grid`. None if there are none."""
        window = window_around(rows, columns, _MARGIN).clipped(self.window.grown(_MARGIN))
        if not all(window.clipped(self.window).shape):
            return None
        own = Window(window.row - self.window.row, window.column - self.window.column, *window.shape)
        tile = reader.fetch(own, 0)()
        if not tile.valid.any():
            return None
        known = self.dem.heights(tile)
        return Patch((window.row, window.column), known, known if tile.valid.all() else _extended(known))


@dataclass(frozen=True)
class Patch:
    origin: tuple[int, int]
    known: np.ndarray
    extended: np.ndarray  # by two pixels into voids, so that interpolation keeps the slope up to their edges

    def heights(self, pixels: np.ndarray, may_extend: bool = False) -> np.ndarray:
        return kernels.heights_at(self.extended if may_extend else self.known, self.extended, self.origin, *pixels)


def copy_relief(dem: Dem, area: Grid, spacing: float, reach: float, path: str, progress: Progress) -> Relief | None:
    """Copy the heights within `reach` metres of an area, averaged if finer than `spacing`. None if it has none."""
    sizes = dem.image.grid.pixel_metres() or (spacing,)
    factor = max(int(spacing / max(sizes) + 0.01), 1)
    grid = dem.image.grid.coarsened(factor)
    rows, columns = pixels_of(grid, degrees_over(area))
    if grid.transform and grid.period and np.ptp(columns) * abs(grid.transform[1]) > grid.period / 2:
        raise NoisewiseError(
            f"The scene crosses the edge of “{dem.image.name}” at 180°. Warp that part of the DEM to a UTM zone first."
        )
    core = window_around(rows, columns, 0).clipped(grid.window)
    window = core.grown(int(reach / factor / min(sizes)) + _MARGIN).clipped(grid.window)
    if not all(core.shape):
        return None
    lowest, highest, voids, side = np.inf, -np.inf, 0, max(_SIDE // factor, 1)
    windows = [part.in_pixels(factor) for part in window.split(side, side)]
    with RasterWriter(path, Grid(*grid.window.shape, part=window), float_format(""), progress) as writer:
        for part, heights in map_tiles(_Averaging(dem, factor), [dem.image], progress, windows):
            writer.write(cells := part.in_cells(factor), heights)
            lowest = np.fmin(lowest, np.fmin.reduce(heights, axis=None))
            highest = np.fmax(highest, np.fmax.reduce(heights, axis=None))
            if all((inside := cells.clipped(core)).shape):
                voids += np.count_nonzero(np.isnan(heights[inside.within(cells)]))
    if (share := voids / (core.height * core.width)) == 1:
        return None
    image = open_copy(path, _CACHED_BYTES, progress)
    return Relief(dem, grid, window, image, float(lowest), float(highest), share)


def open_copy(path: str, cached_bytes: int, progress: Progress) -> Image:
    return replace(open_image(Source(path), progress.quiet(), as_stored=True), cached_bytes=cached_bytes)


@dataclass(frozen=True)
class _Averaging:
    dem: Dem
    factor: int
    halo = 0
    bytes_per_pixel = 16

    def __call__(self, tile: Tile) -> np.ndarray:
        return multilook(self.dem.heights(tile)[None], self.factor)[0]


def _extended(heights: np.ndarray) -> np.ndarray:
    """Continue the heights in straight lines, along the rows and then along the columns."""
    for axis in (1, 1, 0, 0):
        guesses = []
        for way in (1, -1):
            near, far = np.roll(heights, way, axis), np.roll(heights, 2 * way, axis)
            guesses.append(np.where(np.isnan(far), near, 2 * near - far))
        heights = np.where(np.isnan(heights), (np.fmin(*guesses) + np.fmax(*guesses)) / 2, heights)
    return heights
