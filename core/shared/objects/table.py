"""Objects as polygons with attributes."""

from __future__ import annotations

import struct
from collections.abc import Sequence

import numpy as np
from osgeo import ogr

from ...base.progress import Progress
from ...base.vectors import VectorTable
from ...data.geo.grid import Grid
from ...data.geo.shapes import geometries_to_map
from .objects import Objects, measure

_CHUNK = 2000
_RUNS_IN_A_UNION = 1000
_FIELD_TYPES = {"i": int, "f": float, "U": str}


def object_table(objects: Objects, grid: Grid, value_names: Sequence[str], progress: Progress) -> VectorTable:
    """Return one multipolygon for each object, strongest first. `value_names` name the runs' extra values."""
    columns = object_columns(objects, grid, value_names, progress.part(0, 0.2))
    geometries: list[bytes] = []
    groups = np.split(objects.runs.spans, objects.firsts[1:]) if len(objects) else []
    for start, part in progress.part(0.2, 1).each(range(0, len(groups), _CHUNK)):
        geometries += geometries_to_map([_outline(spans, part) for spans in groups[start : start + _CHUNK]], grid)
    return vector_table("MultiPolygon", grid, columns, geometries)


def vector_table(kind: str, grid: Grid, columns: dict[str, np.ndarray], geometries: list[bytes]) -> VectorTable:
    fields = [(name, _FIELD_TYPES[column.dtype.kind]) for name, column in columns.items()]
    # Records take a tenth of the memory of lists.
    rows = np.rec.fromarrays(list(columns.values()), names=list(columns)).view(np.ndarray)
    return VectorTable(kind, grid.map_crs, fields, geometries, rows)


def object_columns(
    objects: Objects, grid: Grid, value_names: Sequence[str], progress: Progress
) -> dict[str, np.ndarray]:
    columns = measure(objects, grid, progress)
    values = columns.pop("values")
    return {**columns, **dict(zip(value_names, values.T, strict=True))}


def _outline(spans: np.ndarray, progress: Progress) -> ogr.Geometry:
    """Return the union of the pixels. Those that touch only at a corner are separate parts, as validity requires."""
    if len(spans) == 1:
        return _rectangles(spans)
    outline = None
    for start in range(0, len(spans), _RUNS_IN_A_UNION):
        progress.check()
        part = _rectangles(spans[start : start + _RUNS_IN_A_UNION]).UnionCascaded()
        outline = part if outline is None else outline.Union(part)
    return ogr.ForceToMultiPolygon(outline)


def _rectangles(spans: np.ndarray) -> ogr.Geometry:
    """Build the runs' rectangles from one WKB string, which avoids an OGR call for every run."""
    parts = [
        struct.pack("<BIII10d", 1, ogr.wkbPolygon, 1, 5, left, y, right, y, right, y + 1, left, y + 1, left, y)
        for y, left, right, _ in spans.tolist()
    ]
    return ogr.CreateGeometryFromWkb(struct.pack("<BII", 1, ogr.wkbMultiPolygon, len(parts)) + b"".join(parts))
