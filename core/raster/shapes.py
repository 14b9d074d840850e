"""Vector features in pixel coordinates, and burning them into a window."""

from __future__ import annotations

import struct
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
from osgeo import gdal, ogr

from ..progress import Progress
from .gdal_calls import gdal_errors, memory_vectors, quiet_gdal
from .grid import Grid
from .sources import Features
from .tiles import Window

_SMALL_POLYGON_PIXELS = 16
_POINT, _LINE, _POLYGON = 1, 2, 3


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
        """For each pixel the index of the last of the `chosen` shapes that covers its centre, or -1."""
        chosen = self.touching(window) if chosen is None else chosen
        return _burn([self.geometries[index] for index in chosen], chosen, window)


def place_features(features: Features, grid: Grid, progress: Progress) -> Shapes:
    """Bring features onto the grid, repairing or skipping faulty ones with a warning that counts them."""
    cleaned: dict[int, bytearray] = {}
    repaired = 0
    for position, wkb in enumerate(features.geometries):
        progress.check()
        geometry, was_repaired = _clean(wkb)
        if geometry is not None:
            cleaned[position] = bytearray(geometry.ExportToWkb(ogr.wkbNDR))
            repaired += was_repaired
    runs = {position: _coordinate_runs(wkb) for position, wkb in cleaned.items()}
    _convert([run for parts in runs.values() for run in parts], lambda points: _to_pixels(points, grid))

    geometries, bounds, positions = [], [], []
    for position, parts in runs.items():
        progress.check()
        points = np.concatenate(parts)
        low, high = points.min(axis=0), points.max(axis=0)
        if np.isfinite(points).all() and (high >= 0).all() and (low < (grid.width, grid.height)).all():
            geometries.append(_at_least_one_pixel(bytes(cleaned[position]), low, high))
            bounds.append((*low, *high))
            positions.append(position)
    for count, what in (
        (repaired, "had invalid geometry and were repaired"),
        (len(features.geometries) - len(cleaned), "have no usable geometry and were skipped"),
        (len(cleaned) - len(positions), "lie off the raster and were skipped"),
    ):
        if count:
            progress.warn(f"{count:,} of the {len(features.geometries):,} features of “{features.name}” {what}.")
    return Shapes(tuple(geometries), np.array(bounds, float).reshape(-1, 4), np.array(positions, np.int64))


def geometries_to_map(geometries: Sequence[ogr.Geometry], grid: Grid) -> list[bytes]:
    """Flat, linear geometries in pixel coordinates as WKB in the grid's map coordinates."""
    buffers = [bytearray(geometry.ExportToWkb(ogr.wkbNDR)) for geometry in geometries]
    _convert([run for buffer in buffers for run in _coordinate_runs(buffer)], grid.to_map)
    return [bytes(buffer) for buffer in buffers]


def outline_pixels(wkb: bytes, grid: Grid) -> list[np.ndarray]:
    """A geometry's lines and rings as (n, 2) pixel coordinates, wherever it lies.

    Rings run so that the polygon's inside is always on the same hand.
    """
    geometry, _ = _clean(wkb)
    if geometry is None:
        return []
    if geometry.GetDimension() == 2:
        geometry = geometry.Buffer(0)
    return [grid.to_pixels(run) for run in _coordinate_runs(bytearray(geometry.ExportToWkb(ogr.wkbNDR)))]


def _to_pixels(points: np.ndarray, grid: Grid) -> np.ndarray:
    if not grid.is_georeferenced and np.median(points[:, 1]) > 0:
        return points  # column and row as GDAL counts them; QGIS draws such a raster below the x axis
    with np.errstate(invalid="ignore"):
        return grid.to_pixels(points)


def _convert(runs: list[np.ndarray], convert: Callable[[np.ndarray], np.ndarray]) -> None:
    """Convert all runs in place with one call, since a transformer from control points is slow to make."""
    if runs:
        converted, start = convert(np.concatenate(runs)), 0
        for run in runs:
            run[:] = converted[start : start + len(run)]
            start += len(run)


def _clean(wkb: bytes) -> tuple[ogr.Geometry | None, bool]:
    """A flat, linear, valid geometry or None, and whether it needed repair."""
    with quiet_gdal():
        try:
            geometry = ogr.CreateGeometryFromWkb(wkb) if wkb else None
            if geometry is None or geometry.IsEmpty():
                return None, False
            geometry = geometry.GetLinearGeometry()
            geometry.FlattenTo2D()
            if geometry.GetDimension() < 2 or geometry.IsValid():
                return geometry, False
            geometry.CloseRings()
            geometry = geometry.MakeValid()
            if geometry is not None and geometry.GetGeometryType() == ogr.wkbGeometryCollection:
                geometry = geometry.Buffer(0)  # drops the lines that spikes collapse into
            return (None, False) if geometry is None or geometry.IsEmpty() else (geometry, True)
        except RuntimeError:
            return None, False


def _coordinate_runs(wkb: bytearray) -> list[np.ndarray]:
    """Writable (n, 2) views of the coordinates in flat little-endian WKB; OGR moves one point a call."""
    runs, offset = [], 0

    def count() -> int:
        nonlocal offset
        offset += 4
        return struct.unpack_from("<I", wkb, offset - 4)[0]

    while offset < len(wkb):
        offset += 1
        kind = count()
        if kind not in (_POINT, _LINE, _POLYGON):
            count()  # a collection: its members follow
            continue
        for _ in range(count() if kind == _POLYGON else 1):
            points = 1 if kind == _POINT else count()
            runs.append(np.frombuffer(wkb, "<f8", 2 * points, offset).reshape(-1, 2))
            offset += 16 * points
    return runs


def _at_least_one_pixel(wkb: bytes, low: np.ndarray, high: np.ndarray) -> bytes:
    """A polygon that covers no pixel's centre stands for the pixel that it lies in."""
    if (high - low).max() > 4 * _SMALL_POLYGON_PIXELS or (high == low).all():
        return wkb
    geometry = ogr.CreateGeometryFromWkb(wkb)
    if geometry.GetDimension() < 2 or geometry.GetArea() > _SMALL_POLYGON_PIXELS:
        return wkb
    (left, top), (right, bottom) = np.floor(low).astype(int).tolist(), np.ceil(high).astype(int).tolist()
    if (_burn([wkb], [0], Window(top, left, bottom - top + 1, right - left + 1)) == 0).any():
        return wkb
    return bytes(geometry.PointOnSurface().ExportToWkb(ogr.wkbNDR))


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
