"""Reading a Sentinel-1 stack on its layout's grid: in radar geometry, on a map, or corrected for the terrain."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from functools import partial
from pathlib import Path

import numpy as np

from ....base.progress import Progress
from ....base.waiting import in_background
from ....data.engine.engine import ReadTile, map_tiles, plan_tiles
from ....data.geo.grid import Grid
from ....data.geo.window import Window
from ....data.raster.writer import RasterWriter, float_format
from ..layout import Layout
from .calibrating import calibrated_strips
from .geocoding import Geocoded, Geocoding, blank_tile
from .grd import Grd
from .illumination import REACH, Illumination
from .nodes import STEP
from .relief import Relief, copy_relief, open_copy

Tiles = Iterator[tuple[Window, np.ndarray]]
_CACHED_BYTES, _BLANK_SIDE = 64 * 2**20, 512


class RadarReader:
    """Gives float32 planes of the named polarisations. Geometry adds the three that `Geocoded` describes."""

    nodata = np.nan

    def __init__(
        self, grd: Grd, names: Sequence[str], layout: Layout, scratch: Path, with_geometry: bool = False
    ) -> None:
        self._grd, self._channels = grd, [grd.channels[name] for name in names]
        self._layout, self._scratch, self._with_geometry = layout, scratch, with_geometry
        self.void_share = 0.0  # the largest that the DEM had in any area that was read

    def tiles(self, area: Window, progress: Progress) -> Tiles:
        """Yield windows that cover `area` in reading order, each with its (planes, rows, columns)."""
        if self._layout.shared:
            yield from self._in_radar_geometry(area, progress)
            return
        paths = [f"{self._scratch}.{name}.tif" for name in ("heights", "backscatter")]
        if layer := self._geocoded(area, paths[0], paths[1], progress.part(0, 0.5)):
            windows = plan_tiles(ReadTile(), [layer], within=area)
            yield from (
                (own, tile.values) for own, tile in map_tiles(ReadTile(), [layer], progress.part(0.5, 1), windows)
            )
        else:
            planes = len(self._channels) + 3 * self._with_geometry
            yield from ((own, blank_tile(own, planes).values) for own in area.split(_BLANK_SIDE, _BLANK_SIDE))
        for path in paths:
            in_background(partial(Path(path).unlink, missing_ok=True))  # gigabytes take seconds

    def _in_radar_geometry(self, area: Window, progress: Progress) -> Tiles:
        left, looks, _, top, _, _ = (round(abs(value)) for value in self._layout.canvas.transform or ())
        row, column = top // looks, left // looks
        window = (
            Window(area.row + row, area.column + column, *area.shape).in_pixels(looks).clipped(self._grd.swath.window)
        )
        for cells, planes in calibrated_strips(self._channels, window, looks, None, False, False, progress):
            yield Window(cells.row - row, cells.column - column, *cells.shape), planes

    def _geocoded(self, area: Window, heights: str, backscatter: str, progress: Progress) -> Geocoded | None:
        """Calibrate what the area needs into a tiled file, from which it is resampled. None if it needs nothing."""
        grd, grid, terrain = self._grd, self._layout.grid, self._grd.terrain
        # A large pixel is averaged partly in radar geometry and partly on the map, so that it follows the terrain.
        ratio = max(grid.pixel_metres() or (grd.spacing,)) / grd.spacing
        looks = max(int(ratio / 2 + 0.01), 1)
        oversampling = max(round(ratio / looks - 0.01), 1)
        fine, window = grid.refined(oversampling), area.in_pixels(oversampling)
        step, flattens = (
            max(round(STEP * oversampling / ratio), 1),
            bool(terrain and terrain.flattens and self._channels),
        )
        is_lit = flattens or self._with_geometry
        relief: Relief | None = None
        if terrain:
            relief = copy_relief(
                terrain.dem, grid.cropped(area), grd.spacing, REACH * is_lit, heights, progress.part(0, 0.1)
            )
            if not relief:
                return None
            self.void_share = max(self.void_share, relief.void_share)
            geocoding = Geocoding.by_terrain(terrain.acquisition, relief, fine, window, step, self._with_geometry)
            needed = geocoding.source(window, relief.lowest, relief.highest)
        else:
            geocoding = Geocoding.by_control_points(grd.swath, fine, window, step)
            needed = geocoding.source(window)
        cells = needed.in_cells(looks).grown(1).clipped(grd.swath.window.in_cells(looks))
        if not all(cells.shape):
            return None
        needed = cells.in_pixels(looks).clipped(grd.swath.window)
        illumination = None
        if terrain and relief and is_lit:
            illumination = Illumination.of(grd.swath, needed, terrain.acquisition, relief, grd.spacing)
        strips = calibrated_strips(
            self._channels, needed, looks, illumination, flattens, self._with_geometry, progress.part(0.1, 1)
        )
        content = float_format(*[""] * (len(self._channels) + 2 * self._with_geometry))
        with RasterWriter(backscatter, Grid(cells.bottom, cells.right, part=cells), content, progress) as writer:
            for strip, planes in strips:
                writer.write(strip, planes)
        image = open_copy(backscatter, _CACHED_BYTES, progress)
        return Geocoded(grid, oversampling, geocoding, image, cells, looks, len(self._channels))
