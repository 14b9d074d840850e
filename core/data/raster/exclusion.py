"""Pixels that the user leaves out: by a raster on any grid, or by polygons with a margin round them."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace

import numpy as np
from osgeo import ogr

from ...base.progress import Progress
from ...base.sources import Features
from ..geo.geometry import convert_runs, coordinate_runs, editable, rectangle
from ..geo.grid import Grid
from ..geo.shapes import Shapes, place_features
from ..tiles.tile import Layer, Tile

_ARC_STEPS = 12  # in a quarter circle, which is then true to 0.3% of the margin


@dataclass(frozen=True)
class Mask:
    """A raster on the image's grid. Pixels that it does not reach are kept."""

    layer: Layer
    values: tuple[float, ...]  # those to leave out; empty, with no bits: all but 0
    bits: int = 0  # a value with any of these is left out too

    def covers(self, tile: Tile) -> np.ndarray:
        stored = tile.values[0]
        # A typed 0.1 means the Float32 nearest to it.
        listed = np.array(self.values, stored.dtype if stored.dtype.kind == "f" else float)
        chosen = np.isin(stored, listed) if self.values or self.bits else stored != 0
        if self.bits:
            chosen |= stored.astype(np.int64) & self.bits != 0
        return tile.valid & chosen


def place_excluded(features: Features, margin: float, grid: Grid, progress: Progress) -> Shapes:
    """Buffer the polygons by `margin` metres on the ground, or by that many pixels if the raster has no CRS."""
    if not margin:
        return place_features(features, grid, progress, expect_all=False)
    metres = grid.pixel_metres()
    if metres is None:
        progress.warn("buffer_in_pixels", f"The raster has no CRS, so EXCLUDE_BUFFER was taken as {margin:g} pixels.")
    # A polygon off the raster may still reach into it.
    rim = math.ceil(2 * margin / min(metres or (1,)))
    wider = grid.cropped(grid.window.grown(rim))
    shapes = place_features(features, wider, progress, expect_all=False)
    frame = rectangle(0, 0, wider.width, wider.height)
    grown = []
    for wkb, bounds in zip(shapes.geometries, shapes.bounds, strict=True):
        progress.check()
        middle = (bounds.reshape(2, 2) - rim).clip(0, (grid.width, grid.height)).mean(axis=0)
        ground = grid.ground_steps(middle[None])
        steps = np.eye(2) if ground is None else ground[0]
        near = ogr.CreateGeometryFromWkb(wkb).Intersection(frame)
        grown.append(_moved(_moved(near, steps, 0).Buffer(margin, _ARC_STEPS), np.linalg.inv(steps), -rim))
    bounds = np.array([geometry.GetEnvelope() for geometry in grown]).reshape(-1, 4)[:, [0, 2, 1, 3]]
    return replace(shapes, geometries=tuple(bytes(editable(geometry)) for geometry in grown), bounds=bounds)


def _moved(geometry: ogr.Geometry, matrix: np.ndarray, shift: float) -> ogr.Geometry:
    wkb = editable(geometry)
    convert_runs(coordinate_runs(wkb), lambda points: points @ matrix.T + shift)
    return ogr.CreateGeometryFromWkb(bytes(wkb))
