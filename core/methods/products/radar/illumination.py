"""The illuminated area of each radar pixel (Small, 2011), with layover and shadow, as a layer in radar geometry.

Each line of the image sees one profile of the terrain. Its points are numbered by the slant range that they would have
at height 0.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np

from ....data.geo.grid import Grid
from ....data.geo.window import Window
from ....data.tiles.tile import Storage, Tile
from . import kernels
from .dem import pixels_of
from .nodes import STEP, Nodes
from .orbit import Acquisition, degrees_of, dot, length, on_ellipsoid, perpendicular
from .relief import Patch, Relief

REACH = 10_000.0  # metres from which terrain can lie over a pixel or shade it: a relief of 5 km at 27°
_RANGE_STEP = 0.6  # of a pixel, in slant range; about one pixel on the ground
_LEAST_AREA = 0.05  # of the slant-range area. Ground that is lit at under 3° returns only noise.
_SPARE_METRES, _POINTS_AT_ONCE = 500, 512


@dataclass(frozen=True)
class Illumination:
    """Its tiles hold the area over the slant-range area, 1 where the ground is seen, and 1 where there is layover.

    All three are NaN where the DEM has no heights. What is neither seen nor in layover is in shadow.
    """

    grid: Grid
    acquisition: Acquisition
    relief: Relief
    points: range
    nodes: Nodes

    @classmethod
    def of(cls, grid: Grid, window: Window, acquisition: Acquisition, relief: Relief, spacing: float) -> Illumination:
        near, far = acquisition.slant_ranges(window.row + window.height / 2, np.array([window.column, window.right]))
        # Nearer terrain may shade the window, and farther terrain may lie over it.
        near += 2 * relief.lowest - relief.highest - _SPARE_METRES
        step = _RANGE_STEP * spacing
        points = range(int(near / step), int((far + relief.highest + _SPARE_METRES) / step))
        lattice = Window(window.row, points.start, window.height, len(points))
        return cls(
            grid, acquisition, relief, points, Nodes.over(lattice, STEP, partial(_solve, acquisition, relief, step))
        )

    @property
    def storage(self) -> Storage:
        return Storage(self.relief.image.files, tile_bytes=16)

    def open(self) -> _Reader:
        return _Reader(self)

    def draw(self, window: Window, patches: list[tuple[Window, Patch | None]]) -> Tile:
        profiles = np.full((2, window.height, len(self.points)), np.nan)
        for part, patch in patches:
            if patch:
                first = part.column - self.points.start
                kernels.trace_profiles(patch.extended, patch.origin, self.nodes.at(part), profiles, first)
        corner = window.row, window.column
        areas, folds = kernels.illuminate(profiles, tuple(self.acquisition.ground_ranges), corner, window.width)
        is_layover = folds > np.where(areas > 0, np.float32(0), np.float32(0.5))
        is_known = is_layover | ~np.isnan(areas)
        planes = np.array([areas, (areas >= _LEAST_AREA) & ~is_layover, is_layover], np.float32)
        np.copyto(planes, np.float32(np.nan), where=~is_known)
        return Tile(window, 0, planes, is_known)


class _Reader:
    def __init__(self, layer: Illumination) -> None:
        self._layer, self._heights = layer, layer.relief.image.open()

    def fetch(self, window: Window, halo: int) -> Callable[[], Tile]:
        layer = self._layer
        parts = Window(window.row, layer.points.start, window.height, len(layer.points)).split(
            window.height, _POINTS_AT_ONCE
        )
        patches = [(part, layer.relief.patch(self._heights, *layer.nodes.around(part)[:2])) for part in parts]
        return partial(layer.draw, window, patches)

    def close(self) -> None:
        self._heights.close()


def _solve(
    acquisition: Acquisition, relief: Relief, step: float, lines: np.ndarray, points: np.ndarray
) -> list[np.ndarray]:
    """The fields that `trace_profiles` takes."""
    ranges = points * step
    sensor, forward, down, right = acquisition.axes(lines, ranges)
    degrees = degrees_of(acquisition.ground(lines, ranges))
    places, up = on_ellipsoid(degrees)
    pixels = pixels_of(relief.grid, degrees)
    pixels_a_metre = np.gradient(pixels, axis=1) / length(np.gradient(places, axis=0))
    sight = places + relief.dem.geoid(degrees)[..., None] * perpendicular(up, forward) - sensor
    cosine, look = -dot(sight, up) / length(sight), np.arctan2(dot(sight, right), dot(sight, down))
    return [*pixels, *-dot(up, forward) * pixels_a_metre, length(sight), cosine, np.sqrt(1 - cosine**2), look]
