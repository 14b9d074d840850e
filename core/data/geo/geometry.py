"""Converting between OGR geometry and coordinate arrays through WKB, because OGR sets only one point per call."""

from __future__ import annotations

import struct
from collections.abc import Callable, Iterator, Sequence

import numpy as np
from osgeo import ogr

from ..files.gdal_calls import quiet_gdal

POINT, LINE, POLYGON = 1, 2, 3


def parse(wkb: bytes) -> ogr.Geometry | None:
    """Read WKB as 2D geometry without curves. Return None if it is empty or unreadable."""
    with quiet_gdal():
        try:
            geometry = ogr.CreateGeometryFromWkb(wkb) if wkb else None
            if geometry is None or geometry.IsEmpty():
                return None
            geometry = geometry.GetLinearGeometry()
            geometry.FlattenTo2D()
            geometry.CloseRings()
            return geometry
        except RuntimeError:
            return None


def repair(geometry: ogr.Geometry) -> ogr.Geometry | None:
    """Return the same object if it is valid, or else a repaired one, or None if nothing is left of it."""
    with quiet_gdal():
        try:
            if geometry.GetDimension() < 2 or geometry.IsValid():
                return geometry
            geometry = geometry.MakeValid()
            if geometry is not None and geometry.GetGeometryType() == ogr.wkbGeometryCollection:
                geometry = geometry.Buffer(0)  # drops the lines that spikes collapse into
            return None if geometry is None or geometry.IsEmpty() else geometry
        except RuntimeError:
            return None


def editable(geometry: ogr.Geometry) -> bytearray:
    return bytearray(geometry.ExportToWkb(ogr.wkbNDR))


def coordinate_runs(wkb: bytearray) -> list[np.ndarray]:
    """Return a writable (n, 2) view, called a run, of each point, line and ring in the WKB from `editable`."""
    runs, offset = [], 0

    def count() -> int:
        nonlocal offset
        offset += 4
        return struct.unpack_from("<I", wkb, offset - 4)[0]

    while offset < len(wkb):
        offset += 1
        kind = count()
        if kind not in (POINT, LINE, POLYGON):
            count()  # a collection: its members follow
            continue
        for _ in range(count() if kind == POLYGON else 1):
            points = 1 if kind == POINT else count()
            runs.append(np.frombuffer(wkb, "<f8", 2 * points, offset).reshape(-1, 2))
            offset += 16 * points
    return runs


def convert_runs(runs: Sequence[np.ndarray], convert: Callable[[np.ndarray], np.ndarray]) -> None:
    """Convert all runs in place, with one call."""
    if runs:
        converted, start = convert(np.concatenate(runs)), 0
        for run in runs:
            run[:] = converted[start : start + len(run)]
            start += len(run)


def simple_parts(geometry: ogr.Geometry | None) -> Iterator[tuple[int, list[np.ndarray]]]:
    """Each point, line or polygon in a geometry, as its kind and its runs."""
    if geometry is None or geometry.IsEmpty():
        return
    kind = ogr.GT_Flatten(geometry.GetGeometryType())
    if kind in (POINT, LINE, POLYGON):
        yield kind, coordinate_runs(editable(geometry))
    else:
        for index in range(geometry.GetGeometryCount()):
            yield from simple_parts(geometry.GetGeometryRef(index))


def build(kind: int, runs: Sequence[np.ndarray]) -> ogr.Geometry:
    """The inverse of `simple_parts`, for one part."""
    head = struct.pack("<BI", 1, kind) + (struct.pack("<I", len(runs)) if kind == POLYGON else b"")
    body = (struct.pack("<I", len(run)) * (kind != POINT) + np.asarray(run, "<f8").tobytes() for run in runs)
    return ogr.CreateGeometryFromWkb(head + b"".join(body))


def as_multipolygon(wkb: bytes) -> bytes:
    """Flat and without curves, as every format can hold it. It is empty if it has no area."""
    geometry = parse(wkb)
    return bytes(editable(ogr.ForceToMultiPolygon(geometry))) if geometry and geometry.GetDimension() == 2 else b""


def points_wkb(places: np.ndarray) -> list[bytes]:
    return [struct.pack("<BIdd", 1, POINT, x, y) for x, y in places.tolist()]


def collect(parts: Sequence[ogr.Geometry], kind: int = ogr.wkbGeometryCollection) -> ogr.Geometry:
    collection = ogr.Geometry(kind)
    for part in parts:
        collection.AddGeometry(part)
    return collection


def rectangle(left: float, bottom: float, right: float, top: float) -> ogr.Geometry:
    return build(POLYGON, [np.array([[left, bottom], [right, bottom], [right, top], [left, top], [left, bottom]])])
