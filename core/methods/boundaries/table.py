"""Fitted boundaries as features in map coordinates."""

from __future__ import annotations

import numpy as np
from osgeo import ogr

from ...base.vectors import VectorTable
from ...data.geo.geometry import LINE, build, collect
from ...data.geo.shapes import geometries_to_map
from .curves import SAMPLES, Circle, Curve, PlacedTemplate, bearing, path_length, sample_paths, unit
from .options import Shape
from .plane import Plane
from .significance import AssessedBoundary

_COMMON_FIELDS = ("rank", int), ("shape", str), ("class", str), ("support", float), ("length", float), ("unit", str)
_SHAPE_FIELDS = {
    Shape.LINE: ("bearing", "start_x", "start_y", "end_x", "end_y"),
    Shape.CIRCLE: ("centre_x", "centre_y", "radius", "radius_px", "from_deg", "sweep_deg"),
    Shape.POLYLINE: ("vertices",),
    Shape.TEMPLATE: ("centre_x", "centre_y", "rotation"),
}


def boundary_table(findings: list[AssessedBoundary], shape: Shape, plane: Plane) -> VectorTable:
    """Lengths are in metres, or in pixels for a raster with no CRS; `unit` says which."""
    fields: list[tuple[str, type]] = list(_COMMON_FIELDS)
    fields += [(name, int if name == "vertices" else float) for name in _SHAPE_FIELDS[shape]]
    fields += [("significance", float), ("doubt", str)]
    is_multi = any(len(finding.boundary.curve.paths()) > 1 for finding in findings)
    rows, geometries = [], []
    for rank, finding in enumerate(findings, 1):
        boundary, curve = finding.boundary, finding.boundary.curve
        kind = "arc" if isinstance(curve, Circle) and curve.sweep < 2 * np.pi else shape.name.lower()
        length = _length(curve, plane)
        name, length_unit = boundary.candidate.evidence.name or None, "m" if plane.metres else "pixel"
        common = [rank, kind, name, boundary.support, length, length_unit]
        rows.append([*common, *_parameters(curve, shape, plane), finding.significance, finding.diagnostic or None])
        lines = [build(LINE, [plane.to_pixels(path)]) for path in curve.paths()]
        geometries.append(collect(lines, ogr.wkbMultiLineString) if is_multi else lines[-1])
    kind = "MultiLineString" if is_multi else "LineString"
    return VectorTable(kind, plane.grid.map_crs, fields, geometries_to_map(geometries, plane.grid), rows)


def _length(curve: Curve, plane: Plane) -> float:
    points, normals = sample_paths(curve.paths(), SAMPLES)
    scales = np.linalg.norm(plane.on_ground(points, normals[:, ::-1] * (-1, 1)), axis=1)
    return path_length(curve.paths()) * float(scales.mean())


def _parameters(curve: Curve, shape: Shape, plane: Plane) -> list[float]:
    def on_map(points: np.ndarray) -> list[float]:
        return plane.grid.to_map(plane.to_pixels(points)).ravel().tolist()

    def bearing_at(point: np.ndarray, direction: np.ndarray) -> float:
        return bearing(plane.on_ground(point[None], direction[None])[0])

    if isinstance(curve, Circle):
        outwards = unit(curve.start + curve.sweep)
        # A shallow arc's centre may lie far off the raster.
        at = curve.centre if plane.contains(curve.centre) else curve.centre + curve.radius * outwards
        begins = bearing_at(at, outwards) if curve.sweep < 2 * np.pi else 0.0
        radius = curve.radius * _length(curve, plane) / path_length(curve.paths())
        return [*on_map(curve.centre), radius, curve.radius, begins, np.degrees(curve.sweep)]
    if isinstance(curve, PlacedTemplate):
        return [*on_map(curve.centre), bearing_at(curve.centre, unit(np.pi / 2 + curve.rotation))]
    if shape == Shape.POLYLINE:
        return [len(curve.vertices)]
    start, end = curve.vertices
    return [bearing_at((start + end) / 2, end - start) % 180, *on_map(curve.vertices)]
