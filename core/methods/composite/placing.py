"""Choosing the composite's grid, and bringing each scene onto it."""

from __future__ import annotations

import shutil
from collections import Counter
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager
from dataclasses import replace

import numpy as np

from ...base.progress import Progress
from ...base.sources import Features, Source
from ...data.engine.engine import map_tiles, plan_tiles
from ...data.files.dates import as_dates
from ...data.geo import crs
from ...data.geo.grid import Grid
from ...data.geo.window import Window
from ...data.raster.image import Image
from ...data.raster.opening import open_image, part_within
from ...data.raster.writer import RasterWriter
from ..products.layout import Layout, footprint, lay_out
from ..products.options import StackOptions
from ..products.radar.reader import RadarReader
from ..products.reading import StackReader, band_format
from ..products.stack import SourceBand, Stack, StackBand
from .combining import Combine, Combined
from .cube import Cube, PlacedScene
from .matching import radar_scales
from .scenes import Scene

_COPIED_BYTES = 4 * 2**30  # of temporary files at one time
_STRIP_ROWS = 1024  # the side of Sentinel-2's blocks
_SMALL = 4 * 2**20  # bytes of a row of tiles, up to which a striped file is read in place


def common_layout(
    scenes: Sequence[Scene], options: StackOptions, places: Sequence[Features], progress: Progress
) -> Layout:
    """The finest pixels in the commonest CRS, over all the scenes, cut to each of `places`."""
    grids = [grid for scene in scenes for grid in scene.grids]
    systems = Counter(crs.title_of(grid.map_crs) for grid in grids if grid.map_crs)
    grids.sort(key=lambda grid: -systems[crs.title_of(grid.map_crs)] if grid.map_crs else 0)
    # Sentinel-1 has its CRS and its pixels already.
    system, resolution = ("", 0.0) if scenes[0].stack.grd else (crs.parse_crs(options.crs), options.resolution)
    if not system and len(set(grids)) > 1 and all(grid.is_swath and crs.is_geographic(grid.map_crs) for grid in grids):
        system = crs.utm_zone(*grids[0].to_map(grids[0].corners.mean(axis=0))[0])
    pieces = tuple(SourceBand("", grid) for grid in dict.fromkeys(grids))
    dates = as_dates(scene.time for scene in scenes) or grids[0].dates
    layout = lay_out(Stack("", (StackBand("", pieces),), "", 0, (), dates=dates), resolution, None, progress, system)
    for features in places:
        layout = layout.cropped(part_within(features, layout.grid, "the scenes", progress.quiet()))
    return layout


class Placement:
    """A scene on the composite's grid. A layer with the grid's pixels is read in place, and any other is copied."""

    def __init__(self, scene: Scene, layout: Layout, cloud_buffer: float) -> None:
        self.scene, grid = scene, layout.grid
        self._reader: StackReader | RadarReader | None = None
        if scene.image and _is_quick(scene.image) and (window := _same_pixels(scene.image.grid, grid)):
            self._window = window
            return
        self._window = _around([footprint(own, grid) for own in scene.grids])
        if self._window.height and self._window.width:
            self._grid = grid.cropped(self._window)
            self._reader = _reader_of(scene, layout.cropped(self._window), cloud_buffer)

    @property
    def void_share(self) -> float:
        return self._reader.void_share if isinstance(self._reader, RadarReader) else 0.0

    def copied_bytes(self, strip: Window) -> int:
        part, stack = strip.clipped(self._window), self.scene.stack
        return part.height * part.width * len(stack.bands) * np.dtype(stack.dtype).itemsize * bool(self._reader)

    @contextmanager
    def within(self, strip: Window, progress: Progress) -> Iterator[tuple[Image, Window] | None]:
        """An image that holds the scene's pixels in `strip`, and its place on the grid. None if there are none."""
        part = strip.clipped(self._window)
        if not (part.height and part.width):
            yield None
        elif self._reader is None:
            yield (self.scene.image, self._window) if self.scene.image else None
        else:
            own = Window(part.row - self._window.row, part.column - self._window.column, *part.shape)
            stack, path = self.scene.stack, self.scene.vrt.path.with_suffix(f".{strip.row}.tif")
            content = band_format(stack.bands, stack.dtype, self._reader.nodata)
            with RasterWriter(str(path), replace(self._grid, part=own), content, progress) as writer:
                for window, values in self._reader.tiles(own, progress):
                    writer.write(window, values)
            yield open_image(Source(str(path), name=self.scene.name), progress, as_stored=True), part
            path.unlink()


def _reader_of(scene: Scene, layout: Layout, cloud_buffer: float) -> StackReader | RadarReader:
    if not (grd := scene.stack.grd):
        return StackReader(scene.stack, layout, scene.vrt, cloud_buffer)
    names = [name for name in scene.stack.names if name in grd.channels]
    return RadarReader(grd, names, layout, scene.vrt.path, with_geometry=not names)


def combined_tiles(
    placements: Sequence[Placement], observations: Sequence[int], operation: Combine, grid: Grid, progress: Progress
) -> Iterator[tuple[Window, Combined]]:
    """Strip by strip, copy the scenes that need it, and combine them. So each product is decoded alone, and once."""
    for strip, step in progress.each(_plan_strips(placements, grid)):
        copied_by = 0.8 * any(placement.copied_bytes(strip) for placement in placements)
        with ExitStack() as copies:
            placed = []
            for (placement, part), number in zip(step.part(0, copied_by).each(placements), observations, strict=True):
                if found := copies.enter_context(placement.within(strip, part)):
                    placed.append(PlacedScene(*found, number, radar_scales(placement.scene)))
            cube = Cube(grid, placed, observations[-1] + 1, operation.bands)
            yield from map_tiles(
                operation, [cube], step.part(copied_by, 1), plan_tiles(operation, [cube], within=strip)
            )


def _plan_strips(placements: Sequence[Placement], grid: Grid) -> list[Window]:
    """Strips of the grid whose copied scenes fit a budget on disk."""
    strips: list[Window] = []
    # A strip of the map crosses a radar image aslant, and needs far more of it. So radar takes as few as it can.
    first = placements[0].scene
    budget = max(_COPIED_BYTES, shutil.disk_usage(first.vrt.path.parent).free // 3 * bool(first.stack.grd))
    for rows in grid.window.split(_STRIP_ROWS, grid.width):
        joined = _around([*strips[-1:], rows])
        fits = sum(placement.copied_bytes(joined) for placement in placements) <= budget
        strips[-1:] = [joined] if fits else [*strips[-1:], rows]
    return strips


def _around(windows: Sequence[Window]) -> Window:
    windows = [window for window in windows if window.height and window.width] or windows
    top, left = min(window.row for window in windows), min(window.column for window in windows)
    return Window(top, left, max(w.bottom for w in windows) - top, max(w.right for w in windows) - left)


def _is_quick(image: Image) -> bool:
    """Whether its blocks are small enough to be decoded again, since many scenes must share one cache."""
    (height, width), size = image.storage.block_shape, image.storage.stored_bytes
    return max(height, 256) * width * size <= _SMALL


def _same_pixels(own: Grid, grid: Grid) -> Window | None:
    """Where a grid lies on another, if it is only shifted by whole pixels."""
    if own.same_pixels_as(grid):
        return grid.window
    if not (own.transform and grid.transform):
        return None
    column, row = np.rint(grid.to_pixels(own.to_map(own.corners[:1]), wrap=False))[0].astype(int).tolist()
    window = Window(row, column, own.height, own.width)
    return window if own.same_pixels_as(grid.cropped(window)) else None
