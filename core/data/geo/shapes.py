"""Vector features in pixel coordinates, and burning them into a window."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np
from osgeo import gdal, ogr

from ...base.progress import Progress
from ...base.sources import Features
from ..files.gdal_calls import gdal_errors, memory_vectors
from . import crs
from .geometry import convert_runs, coordinate_runs, editable, parse, repair
from .grid import Grid
from .projecting import Projection
from .window import Window

_SMALL_POLYGON_PIXELS = 16
_LONGEST_SWATH_EDGE = 32  # pixels


@dataclass(frozen=True)
class Shapes:
    """The features that touch a grid. Each has its WKB, bounds, and position in the layer it came from."""

    geometries: tuple[bytes, ...]
    bounds: np.ndarray  # (n, 4): left, top, right, bottom
    positions: np.ndarray

    def touching(self, window: Window) -> np.ndarray:
        left, top, right, bottom = self.bounds.T
        return np.flatnonzero(
            (right >= window.column) & (left <= window.right) & (bottom >= window.row) & (top <= window.bottom)
        )

    def burn(self, window: Window, chosen: np.ndarray | None = None) -> np.ndarray:
        """Rasterise the `chosen` shapes. A pixel gets the index of the last that covers its centre, or -1."""
        chosen = self.touching(window) if chosen is None else chosen
        return _burn([self.geometries[index] for index in chosen], chosen, window)


def place_features(
    features: Features, grid: Grid, progress: Progress, expect_all: bool = True, as_drawn: bool = False
) -> Shapes:
    """Bring features onto the grid, repairing or skipping faulty ones with a warning that counts them.

    Without `expect_all`, as for a world's land, features off the raster are ordinary unless all of them are.
    A polygon that covers no pixel's centre becomes a point, unless the shapes are wanted `as_drawn`.
    """
    if features.crs and not grid.map_crs:
        progress.warn("assumed_crs", f"The raster has no CRS, and is assumed to have that of “{features.name}”.")
    elif features.crs and not crs.is_same(features.crs, grid.map_crs):
        progress.info(f"“{features.name}” was reprojected to the raster's CRS.")
    usable, moved = _in_pixels(features, grid, progress)
    geometries, bounds, positions, repaired = [], [], [], 0
    for position, (geometry, needs_check) in sorted(moved.items()):
        progress.check()
        if not _is_on(geometry, grid):
            continue
        valid = repair(geometry) if needs_check else geometry
        usable, repaired = usable - (valid is None), repaired + (valid is not None and valid is not geometry)
        if valid is not None:
            left, right, top, bottom = valid.GetEnvelope()
            wkb = bytes(editable(valid))
            geometries.append(wkb if as_drawn else _at_least_one_pixel(wkb, *np.array([[left, top], [right, bottom]])))
            bounds.append((left, top, right, bottom))
            positions.append(position)
    for count, what in (
        (repaired, "had invalid geometry and were repaired"),
        (len(features.geometries) - usable, "have no usable geometry and were skipped"),
        ((usable - len(positions)) * (expect_all or not positions), "lie off the raster and were skipped"),
    ):
        if count:
            progress.warn(
                "features_skipped_or_repaired",
                f"{count:,} of the {len(features.geometries):,} features of “{features.name}” {what}.",
            )
    return Shapes(tuple(geometries), np.array(bounds, float).reshape(-1, 4), np.array(positions, np.int64))


def geometries_to_map(geometries: Sequence[ogr.Geometry], grid: Grid) -> list[bytes]:
    """Convert 2D geometries from pixel coordinates to WKB in the grid's map coordinates."""
    if grid.is_swath:
        for geometry in geometries:
            geometry.Segmentize(_LONGEST_SWATH_EDGE)
    buffers = [editable(geometry) for geometry in geometries]
    features = [coordinate_runs(buffer) for buffer in buffers]
    convert_runs([run for runs in features for run in runs], grid.to_map)
    if grid.is_swath and crs.is_geographic(grid.map_crs):
        # One that crosses 180° runs on past it, rather than back round the world.
        turn = crs.full_turn(grid.map_crs)
        for runs in features:
            for run in runs:
                run[:, 0] = crs.nearest_turn(run[:, 0], runs[0][0, 0], turn)
    return [bytes(buffer) for buffer in buffers]


def outline_pixels(wkb: bytes, grid: Grid, own_crs: str = "") -> list[np.ndarray]:
    """A geometry's lines and rings as (n, 2) pixel coordinates, moved to the grid's centre from wherever it was
    drawn, with its true size and bearings.

    Rings run so that the polygon's inside is always on the same hand.
    """
    geometry = (parsed := parse(wkb)) and repair(parsed)
    if geometry is None:
        return []
    if geometry.GetDimension() == 2:
        geometry = geometry.Buffer(0)
    runs = coordinate_runs(editable(geometry))
    if not runs:
        return []
    system, first = own_crs or grid.map_crs, runs[0][0]
    runs = [np.column_stack([crs.nearest_turn(run[:, 0], first[0], crs.period_of(system)), run[:, 1]]) for run in runs]
    low, high = np.concatenate(runs).min(axis=0), np.concatenate(runs).max(axis=0)
    steps, side = grid.ground_steps(), float((high - low).max()) / 100
    if steps is None or not side > 0:
        return [grid.to_pixels(run) for run in runs]
    (x, y), centre = (low + high) / 2, np.array([grid.width, grid.height]) / 2
    drawn_on = Grid(2, 2, (x - side, side, 0, y - side, 0, side), system)
    matrix = np.linalg.solve(steps[0], drawn_on.ground_steps()[0])  # type: ignore[index]
    return [(drawn_on.to_pixels(run) - 1) @ matrix.T + centre for run in runs]


def _in_pixels(features: Features, grid: Grid, progress: Progress) -> tuple[int, dict[int, tuple[ogr.Geometry, bool]]]:
    """Count the features with geometry, and map the index of each near the grid to (geometry, may be invalid)."""
    parsed = {}
    for position, wkb in enumerate(features.geometries):
        progress.check()
        if (geometry := parse(wkb)) is not None:
            parsed[position] = geometry
    projection = Projection(features.crs, grid, features.operation)
    envelopes = np.array([geometry.GetEnvelope() for geometry in parsed.values()]).reshape(-1, 4)
    near = {at: editable(parsed[at]) for at in np.array(list(parsed), int)[projection.may_touch(envelopes)].tolist()}
    runs = {position: coordinate_runs(wkb) for position, wkb in near.items()}
    is_simple = dict(zip(runs, projection.keeps_shape(list(runs.values())), strict=True))
    convert_runs([run for at in runs if is_simple[at] for run in runs[at]], partial(_to_pixels, projection, grid))
    moved = {}
    for position, wkb in near.items():
        progress.check()
        if not is_simple[position]:
            if (geometry := projection.cut(parsed[position])) is not None:
                moved[position] = geometry, False
        elif all(np.isfinite(run).all() for run in runs[position]):
            moved[position] = ogr.CreateGeometryFromWkb(bytes(wkb)), True
    return len(parsed), moved


def _to_pixels(projection: Projection, grid: Grid, points: np.ndarray) -> np.ndarray:
    if not grid.is_georeferenced and np.median(points[:, 1]) > 0:
        return points  # column and row as GDAL counts them; QGIS draws such a raster below the x axis
    return projection.to_pixels(points)


def _is_on(geometry: ogr.Geometry, grid: Grid) -> bool:
    left, right, top, bottom = geometry.GetEnvelope()
    return right >= 0 and bottom >= 0 and left < grid.width and top < grid.height


def _at_least_one_pixel(wkb: bytes, low: np.ndarray, high: np.ndarray) -> bytes:
    """Replace a polygon that covers no pixel's centre with a point inside it."""
    if (high - low).max() > 4 * _SMALL_POLYGON_PIXELS or (high == low).all():
        return wkb
    geometry = ogr.CreateGeometryFromWkb(wkb)
    if geometry.GetDimension() < 2 or geometry.GetArea() > _SMALL_POLYGON_PIXELS:
        return wkb
    (left, top), (right, bottom) = np.floor(low).astype(int).tolist(), np.ceil(high).astype(int).tolist()
    if (_burn([wkb], [0], Window(top, left, bottom - top + 1, right - left + 1)) == 0).any():
        return wkb
    return bytes(editable(geometry.PointOnSurface()))


def _burn(geometries: Sequence[bytes], numbers: Sequence[int], window: Window) -> np.ndarray:
    if not geometries:
        return np.full(window.shape, -1, np.int32)
    with gdal_errors("Cannot rasterise the features", "Check their geometry."):
        store = memory_vectors()
        layer = store.CreateLayer("shapes")
        layer.CreateField(ogr.FieldDefn("number", ogr.OFTInteger))
        for wkb, number in zip(geometries, numbers, strict=True):
            feature = ogr.Feature(layer.GetLayerDefn())
            feature.SetField(0, int(number) + 1)
            feature.SetGeometryDirectly(ogr.CreateGeometryFromWkb(wkb))
            layer.CreateFeature(feature)
        canvas = gdal.GetDriverByName("MEM").Create("", window.width, window.height, 1, gdal.GDT_Int32)
        canvas.SetGeoTransform((window.column, 1, 0, window.row, 0, 1))
        gdal.RasterizeLayer(canvas, [1], layer, options=["ATTRIBUTE=number"])
        return canvas.ReadAsArray() - 1
