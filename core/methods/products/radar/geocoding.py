"""Where each pixel of a map lies in a radar image, and resampling the image there."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np

from ....data.geo.grid import Grid
from ....data.geo.window import Window
from ....data.raster.image import Image, ImageReader
from ....data.tiles.tile import Storage, Tile
from . import kernels
from .dem import degrees_at, pixels_of
from .multilook import multilook
from .nodes import Nodes, window_around
from .orbit import Acquisition, degrees_of, dot, length, on_ellipsoid, perpendicular, unit
from .relief import Patch, Relief

_MARGIN = 4  # radar pixels, for the curvature between nodes
_OVERSHOOT = 0.3  # of a cubic, as a share of its data's range
_RISE, _RUN = 1000.0, 5.0  # metres, over which the change with height and the slope are measured


@dataclass(frozen=True)
class Geocoding:
    """With no `relief`, the nodes hold the line and the sample. With one, they hold the fields of `_solve`."""

    nodes: Nodes
    acquisition: Acquisition | None = None
    relief: Relief | None = None

    @classmethod
    def by_control_points(cls, swath: Grid, grid: Grid, window: Window, step: int) -> Geocoding:
        return cls(Nodes.over(window, step, lambda *pixels: list(pixels_of(swath, degrees_at(grid, *pixels)))))

    @classmethod
    def by_terrain(
        cls, acquisition: Acquisition, relief: Relief, grid: Grid, window: Window, step: int, with_slopes: bool
    ) -> Geocoding:
        return cls(
            Nodes.over(window, step, partial(_solve, acquisition, relief, grid, with_slopes)), acquisition, relief
        )

    def source(self, window: Window, lowest: float = 0.0, highest: float = 0.0) -> Window:
        """The radar pixels that a window of the map needs, if its heights lie between these."""
        nodes, spare = self.nodes.around(window), _OVERSHOOT * (highest - lowest)
        ends = [self.positions(nodes, np.full(nodes.shape[1:], height)) for height in (lowest - spare, highest + spare)]
        lines, samples = np.hstack(ends)
        return window_around(lines, samples, _MARGIN)

    def positions(self, fields: np.ndarray, heights: np.ndarray | None) -> np.ndarray:
        if self.acquisition is None or heights is None:
            return fields
        return kernels.radar_positions(fields[2:6], heights, tuple(self.acquisition.ground_ranges))


@dataclass(frozen=True)
class Geocoded:
    """A radar image as a layer on a map grid. Each pixel is the mean of `oversampling`² interpolated points.

    The image's planes are `bands` of backscatter, and then perhaps the shares that are seen and in layover. Tiles
    have the local incidence angle before those two.
    """

    grid: Grid
    oversampling: int
    geocoding: Geocoding  # of the oversampled grid
    image: Image
    cells: Window  # the part of the multilooked product that `image` holds
    looks: int  # the side of a cell, in the product's pixels
    bands: int

    @property
    def planes(self) -> int:
        return self.bands + 3 * (len(self.image.bands) > self.bands)

    @property
    def storage(self) -> Storage:
        files = self.image.files + (self.geocoding.relief.image.files if self.geocoding.relief else ())
        return Storage(
            files, tile_bytes=(8 * len(self.geocoding.nodes.values) + 16 * self.planes) * self.oversampling**2
        )

    def open(self) -> _Reader:
        return _Reader(self)

    def draw(self, window: Window, patch: Patch | None, origin: tuple[int, int], radar: np.ndarray) -> Tile:
        fields = self.geocoding.nodes.at(window.in_pixels(self.oversampling))
        positions = self.geocoding.positions(fields, patch.heights(fields[:2]) if patch else None)
        if self.looks > 1:
            positions = (positions + 0.5) / self.looks - 0.5
        planes = kernels.resample(radar, origin, positions, self.bands)
        if patch and len(planes) > self.bands:
            angles = np.where(np.isnan(planes[-1]), np.nan, _local_incidence(fields, patch))
            planes[-1, angles >= 90] = 0  # ground that faces away is in shadow, whatever else shares its range
            planes = np.insert(planes, self.bands, angles, axis=0)
        return Tile(window, 0, multilook(planes, self.oversampling), np.ones(window.shape, bool))


class _Reader:
    def __init__(self, layer: Geocoded) -> None:
        relief = layer.geocoding.relief
        self._layer, self._radar = layer, layer.image.open()
        self._heights: ImageReader | None = relief.image.open() if relief else None

    def fetch(self, window: Window, halo: int) -> Callable[[], Tile]:
        layer, geocoding, fine = self._layer, self._layer.geocoding, window.in_pixels(self._layer.oversampling)
        patch, limits = None, (0.0, 0.0)
        if geocoding.relief and self._heights:
            if not (patch := geocoding.relief.patch(self._heights, *geocoding.nodes.around(fine)[:2])):
                return partial(blank_tile, window, layer.planes)
            limits = float(np.nanmin(patch.extended)), float(np.nanmax(patch.extended))
        cells = geocoding.source(fine, *limits).in_cells(layer.looks).grown(1).clipped(layer.cells.grown(1))
        if not all(cells.clipped(layer.cells).shape):
            return partial(blank_tile, window, layer.planes)
        own = Window(cells.row - layer.cells.row, cells.column - layer.cells.column, *cells.shape)
        return partial(layer.draw, window, patch, (cells.row, cells.column), self._radar.read_floats(own))

    def close(self) -> None:
        for reader in filter(None, (self._radar, self._heights)):
            reader.close()


def blank_tile(window: Window, planes: int) -> Tile:
    return Tile(window, 0, np.full((planes, *window.shape), np.nan, np.float32), np.ones(window.shape, bool))


def _solve(
    acquisition: Acquisition, relief: Relief, grid: Grid, with_slopes: bool, rows: np.ndarray, columns: np.ndarray
) -> list[np.ndarray]:
    """At the DEM's zero: its row and column, the line and its change with height, the slant range and cos θ.

    Then, for slopes, the steps in the DEM that go `_RUN` away from the sensor, and along its track.
    """
    degrees = degrees_at(grid, rows, columns)
    (surface, up), pixels = on_ellipsoid(degrees), pixels_of(relief.grid, degrees)
    places = surface + relief.dem.geoid(degrees)[..., None] * up
    (lines, sight), (higher, _) = acquisition.locate(places), acquisition.locate(places + _RISE * up)
    fields = [*pixels, lines, (higher - lines) / _RISE, length(sight), -dot(unit(sight), up)]
    away = unit(perpendicular(sight, up))
    for way in (away, np.cross(up, away)) if with_slopes else ():
        fields += list(pixels_of(relief.grid, degrees_of(surface + _RUN * way)) - pixels)
    return fields


def _local_incidence(fields: np.ndarray, patch: Patch) -> np.ndarray:
    """In degrees, between the line of sight and the terrain's normal."""
    pixels, cosine = fields[:2], fields[5]
    away, along = (
        (patch.heights(pixels + step, may_extend=True) - patch.heights(pixels - step, may_extend=True)) / (2 * _RUN)
        for step in (fields[6:8], fields[8:10])
    )
    local = (cosine + np.sqrt(1 - cosine**2) * away) / np.sqrt(1 + away**2 + along**2)
    return np.degrees(np.arccos(np.clip(local, -1, 1)))
